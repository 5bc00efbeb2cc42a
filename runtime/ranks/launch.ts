/** What a launch adds for a kernel that uses `tilec/dist`. */
import type { CompiledKernel, RankUse } from "../../compiler/artifact.js";
import { kernelError } from "../../compiler/diagnostics/index.js";
import { checksIn, symmetricSlotsOf, waitsIn } from "../../compiler/ir/rank-use.js";
import type { Op, TileProgram } from "../../compiler/ir/tile.js";
import { walk } from "../../compiler/ir/walk.js";
import { TilecError } from "../../core/errors.js";
import type { Device, Dispatch, KernelResources, LoadedKernel, ParameterBlock } from "../devices/device.js";
import type { Engine, FailureOf, SpanOf } from "./engine.js";
import { checkFailure } from "./failures.js";
import { jobOn, NOT_SYMMETRIC_HINT } from "./job.js";

/** Traces the kernel again, for the line of an error. A kernel from a bundle has no source. */
export type Source = (() => TileProgram) | undefined;

function notSymmetric(slot: number, place: string, source: Source): TilecError {
  const program = source?.();
  const parameter = program?.params.find(({ source }) => source.kind === "address" && source.slot === slot);
  // The place of a member of an object or a tuple has its name already.
  const name = parameter?.value.name && !place.includes("(") ? `${place} (${parameter.value.name})` : place;
  const message = `${name} is not symmetric, but the kernel shares it with other ranks`;
  const uses: Op[] = [];
  if (program) walk(program.body, (op) => symmetricSlotsOf(op).includes(slot) && uses.push(op));
  if (uses.length > 0) return kernelError("not-symmetric", message, uses[0].span, { hint: NOT_SYMMETRIC_HINT });
  return new TilecError("not-symmetric", message, { hint: NOT_SYMMETRIC_HINT });
}

/** Gives the engine, once the launch's tensors have been found fit for it. */
export function checkRankLaunch(
  device: Device,
  { symmetric }: RankUse,
  { memories, slotNames }: Pick<Dispatch, "memories" | "slotNames">,
  source: Source,
): Engine {
  const { engine, heap } = jobOn(device);
  for (const slot of symmetric) {
    const memory = memories[slot];
    if (!memory || !heap.has(memory)) throw notSymmetric(slot, slotNames?.[slot] ?? `argument ${slot}`, source);
  }
  return engine;
}

/** The engine loads it, at its first launch in each job. */
export class RankKernel implements LoadedKernel {
  private last: { readonly engine: Engine; readonly loaded: LoadedKernel } | undefined;

  constructor(
    private readonly device: Device,
    private readonly kernel: CompiledKernel,
    private readonly use: RankUse,
    private readonly parameters: ParameterBlock,
    private readonly source: Source,
  ) {}

  launch(dispatch: Dispatch): void {
    this.loadedBy(checkRankLaunch(this.device, this.use, dispatch, this.source)).launch(dispatch);
  }

  launchAsync(dispatch: Dispatch): Promise<void> {
    const loaded = this.loadedBy(checkRankLaunch(this.device, this.use, dispatch, this.source));
    if (loaded.launchAsync) return loaded.launchAsync(dispatch);
    loaded.launch(dispatch);
    return (dispatch.stream ?? this.device.defaultStream).finished();
  }

  /** Loads it ahead of its first launch. */
  load(): void {
    this.loadedBy(jobOn(this.device).engine);
  }

  resources(): KernelResources {
    return this.loadedBy(jobOn(this.device).engine).resources?.() ?? { sharedBytes: this.kernel.sharedBytes };
  }

  private readonly failureOf: FailureOf = (index, facts) =>
    checkFailure(this.use.checks[index], facts, this.source && checksIn(this.source())[index].span);

  private readonly spanOf: SpanOf = (site) => this.source && waitsIn(this.source())[site].span;

  private loadedBy(engine: Engine): LoadedKernel {
    if (this.last?.engine !== engine) {
      this.last = { engine, loaded: engine.load(this.kernel, this.parameters, this.failureOf, this.spanOf) };
    }
    return this.last.loaded;
  }
}
