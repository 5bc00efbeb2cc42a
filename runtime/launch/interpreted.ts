import { describeSlots } from "../../compiler/argument-paths.js";
import type { RankUse } from "../../compiler/artifact.js";
import type { Constants, TracedProgram } from "../../compiler/frontend/index.js";
import { watchedWraps, type WrapKind } from "../../compiler/frontend/wraps.js";
import { interpret } from "../../compiler/interpreter/index.js";
import { rankUseOf } from "../../compiler/ir/rank-use.js";
import type { Param, Value } from "../../compiler/ir/tile.js";
import { writtenSlots } from "../../compiler/ir/walk.js";
import type { Slot } from "../../compiler/signature.js";
import type { Scalar } from "../../core/dtypes.js";
import { internalError } from "../../core/errors.js";
import type { Device } from "../devices/device.js";
import { checkRankLaunch } from "../ranks/launch.js";
import { TensorView } from "../tensor/view.js";
import { scalarArgument } from "./arguments.js";
import type { Executable } from "./executable.js";
import { ArgumentLayout } from "./layout.js";

function scalarOf({ source, value }: Param, slots: readonly unknown[]): Scalar {
  if (source.kind === "scalar") return scalarArgument(slots[source.slot], value.dtype);
  if (source.kind === "address" || source.kind === "log") throw internalError("the interpreter asked for an address");
  const { sizes, steps } = slots[source.slot] as TensorView;
  return scalarArgument((source.kind === "size" ? sizes : steps)[source.axis], value.dtype);
}

function bytesOfTensor({ storage, byteOffset, start, end }: TensorView): Uint8Array {
  const { host } = storage.live();
  if (!host) throw internalError(`${storage.device.name} has the target "ref", but its memory is not the host's`);
  return host.subarray(byteOffset, byteOffset + end - start);
}

/** A traced kernel on a device whose target is `ref`. */
export class InterpretedExecutable implements Executable {
  readonly layout: ArgumentLayout;
  readonly written: readonly Slot[];
  readonly logs = false;
  private readonly watchedWraps: ReadonlyMap<Value, WrapKind>;
  readonly ranks: RankUse | undefined;

  constructor(
    readonly device: Device,
    private readonly program: TracedProgram,
    readonly constants: () => Constants,
  ) {
    this.layout = new ArgumentLayout(program.signature);
    this.written = writtenSlots(program.body);
    this.ranks = rankUseOf(program);
    this.watchedWraps = watchedWraps(program.body, program.wraps);
  }

  run(slots: readonly unknown[], x: number, y: number, z: number): void {
    const tensors = slots.map((value) => (value instanceof TensorView ? bytesOfTensor(value) : undefined));
    if (this.ranks) {
      const memories = slots.map((value) => (value instanceof TensorView ? value.storage.live() : undefined));
      const slotNames = describeSlots(this.program.signature);
      checkRankLaunch(this.device, this.ranks, { memories, slotNames }, () => this.program);
    }
    const scalar = (param: Param): Scalar => scalarOf(param, slots);
    interpret(this.program, { grid: [x, y, z], tensors, scalar, watchedWraps: this.watchedWraps });
  }

  runAsync(slots: readonly unknown[], x: number, y: number, z: number): Promise<void> {
    this.run(slots, x, y, z);
    return Promise.resolve();
  }
}
