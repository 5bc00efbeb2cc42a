/** Collectives that the host queues. */
import type { ScopeOptions } from "../../compiler/api/ranks.js";
import { elementCount } from "../../compiler/ir/tile.js";
import { isPacked, type DTypeName } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { notContiguous, overlapping, rankOutside, worksInPlace, wrongCounts } from "../../core/ranks/checks.js";
import { dtypesWanted, partsOf, reductionNamed, REDUCTIONS } from "../../core/ranks/model.js";
import type { Collective, Exchange, Meeting, Reduction } from "../../core/ranks/model.js";
import { checkOptionNames, isCount, show } from "../checks.js";
import type { Stream } from "../devices/device.js";
import { checkStream } from "../devices/registry.js";
import { launches, noteWork } from "../launch/recording.js";
import { TensorView } from "../tensor/view.js";
import { checkFailure } from "./failures.js";
import { current, currentJob, NOT_SYMMETRIC_HINT, type Job } from "./job.js";
import { ownTeam } from "./teams.js";

/** The options of a collective. */
export interface CollectiveOptions extends ScopeOptions {
  /** On the host, the stream in which it is queued. By default the device's default stream. */
  readonly stream?: Stream;
}

const OPTIONS = ["team", "scope", "stream"];

function queue(job: Job, call: Collective, tensors: readonly TensorView[], given: Stream | undefined): void {
  const { engine } = job;
  const stream = checkStream(given, engine.device);
  noteWork(engine.device, stream);
  current.uses++;
  if (!launches.recording) return engine.collective(call, stream);
  const replay = (inStream: Stream | undefined): void => {
    // The graph may outlive the job, a team or a tensor.
    ownTeam(currentJob(`${call.name}()`), call.name, call.team);
    for (const { storage } of tensors) storage.live();
    engine.collective(call, inStream);
  };
  launches.recording.add(engine.device, replay, tensors);
}

export function queueMeeting(name: Meeting, options: CollectiveOptions = {}): void {
  checkOptionNames(name, options, OPTIONS);
  const job = currentJob(`dist.${name}()`);
  queue(job, { name, team: ownTeam(job, name, options.team).id }, [], options.stream);
}

function checkRun({ heap }: Job, name: Exchange, what: string, tensor: unknown): TensorView {
  if (!(tensor instanceof TensorView)) {
    throw new TilecError("bad-argument", `\`${what}\` of ${name}() must be a tensor, but is ${show(tensor)}`);
  }
  if (!heap.has(tensor.storage.live())) {
    throw new TilecError("not-symmetric", `\`${what}\` of ${name}() is not symmetric`, { hint: NOT_SYMMETRIC_HINT });
  }
  if (isPacked(tensor.dtypeName)) {
    throw new TilecError("bad-dtype", `${name}() cannot work on ${tensor.dtypeName}, which is narrower than a byte`, {
      hint: "pass its bytes, with x.bitcast(u8)",
    });
  }
  if (!tensor.isContiguous) throw checkFailure(notContiguous(name, what));
  return tensor;
}

function checkReduction(name: Exchange, given: unknown, dtype: DTypeName): Reduction {
  const reduction = reductionNamed(given);
  if (!reduction) {
    const wanted = `one of "${REDUCTIONS.join('", "')}"`;
    throw new TilecError("bad-argument", `the operation of ${name}() must be ${wanted}, but is ${show(given)}`);
  }
  const wanted = dtypesWanted(reduction, dtype);
  if (wanted === undefined) return reduction;
  throw new TilecError("bad-dtype", `${name}() has no "${reduction}" of ${dtype}`, {
    hint: `"${reduction}" takes ${wanted}`,
  });
}

function checkRoot(root: unknown, size: number): number {
  if (isCount(root) && root < size) return root;
  if (typeof root === "number") throw checkFailure(rankOutside("broadcast", "root"), [root, size]);
  throw new TilecError("bad-argument", `the root of broadcast() must be a rank, but is ${show(root)}`);
}

/** `operand` is the operation of a reduction, or the root of a broadcast. */
export function queueExchange(
  name: Exchange,
  toArgument: unknown,
  fromArgument: unknown,
  operand: unknown,
  options: CollectiveOptions = {},
): void {
  checkOptionNames(name, options, OPTIONS);
  const job = currentJob(`dist.${name}()`);
  const { id: team, size } = ownTeam(job, name, options.team);
  const to = checkRun(job, name, "to", toArgument);
  const from = checkRun(job, name, "from", fromArgument);
  const dtype = to.dtypeName;
  if (dtype !== from.dtypeName) {
    throw new TilecError("dtype-mismatch", `${name}() got \`to\` of ${dtype} and \`from\` of ${from.dtypeName}`);
  }
  const reduction = name === "allReduce" || name === "reduceScatter" ? checkReduction(name, operand, dtype) : undefined;
  const root = name === "broadcast" ? checkRoot(operand, size) : undefined;
  const parts = partsOf(name, size);
  const count = elementCount(to.sizes) / parts.to;
  if (!Number.isInteger(count) || count * parts.from !== elementCount(from.sizes)) {
    throw checkFailure(wrongCounts(name), [elementCount(to.sizes), elementCount(from.sizes), size]);
  }
  const areApart = to.end <= from.start || from.end <= to.start;
  if (!areApart && !(worksInPlace(name) && to.start === from.start)) throw checkFailure(overlapping(name));
  queue(job, { name, team, dtype, to: to.start, from: from.start, count, reduction, root }, [to, from], options.stream);
}
