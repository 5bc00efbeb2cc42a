/** The errors for what the native functions have recorded of a launch that failed. */
import { MOST_FACTS } from "../../../compiler/ir/ranks.js";
import { decodeKind } from "../../../compiler/targets/cpu/mpi.js";
import { bytesOf } from "../../../core/dtypes.js";
import { internalError, TilecError } from "../../../core/errors.js";
import { partsOf, WORLD } from "../../../core/ranks/model.js";
import { callerLocation } from "../../../core/warnings.js";
import { describeGathered, disagreement } from "../agreement.js";
import { GATHERED_BYTES, type FailureOf } from "../engine.js";
import type { Heap } from "./heap.js";
import { CALL, FAILURE, NOTICE, type LAUNCH } from "./native/layout.js";
import { Structures, type StructuresOf } from "./native/structure.js";
import type { MpiTeam, Teams } from "./teams.js";

type Calls = StructuresOf<typeof CALL>;

export interface Scene {
  readonly heap: Heap;
  readonly teams: Teams;
  readonly notices: StructuresOf<typeof NOTICE>;
}

export function payloadOf(calls: Calls, member: number): Uint8Array {
  const start = calls.offsetOf("payload", member);
  return calls.bytes.subarray(start, start + GATHERED_BYTES);
}

function describeCall({ heap }: Scene, calls: Calls, member: number, size: number): string {
  const { name, dtype, reduction } = decodeKind(calls.get("kind", member));
  if (name === "gather") return describeGathered(payloadOf(calls, member));
  if (name === "sync" || name === "barrier") return `${name}()`;
  const count = calls.get("count", member);
  const [to, from] = (["to", "from"] as const).map((side) =>
    count === 0 ? "an empty tensor" : heap.describe(calls.get(side, member), bytesOf(dtype)),
  );
  const reduces = name === "allReduce" || name === "reduceScatter";
  const operand = reduces ? `, "${reduction}"` : name === "broadcast" ? `, ${calls.get("root", member)}` : "";
  return `${name}(${to}, ${from}${operand}), into ${count * partsOf(name, size).to} of ${dtype}`;
}

const describeTeam = (handle: number, { members }: MpiTeam): string =>
  handle === WORLD ? "the world" : `the team of ranks ${members.join(", ")}`;

/** The lower rank comes first, so that every rank prints the same. */
const inOrder = (calls: readonly (readonly [rank: number, call: string])[]): TilecError =>
  disagreement(calls.toSorted(([a], [b]) => a - b));

function disagreed(scene: Scene, { rank, members, calls }: MpiTeam, other: number): TilecError {
  return inOrder([rank, other].map((member) => [members[member], describeCall(scene, calls, member, members.length)]));
}

function crossed(scene: Scene, handle: number, sender: number): TilecError {
  const own = scene.teams.get(handle);
  const start = scene.notices.offsetOf("call", sender);
  const call = new Structures(CALL, 1, scene.notices.bytes.slice(start, start + CALL.bytes));
  const theirs = scene.teams.get(call.get("handle"));
  const describe = (team: MpiTeam, calls: Calls, member: number): string =>
    `${describeCall(scene, calls, member, team.members.length)}, on ${describeTeam(calls.get("handle", member), team)}`;
  return inOrder([
    [own.members[own.rank], describe(own, own.calls, own.rank)],
    [sender, describe(theirs, call, 0)],
  ]);
}

const located = (code: string, message: string, hint: string): TilecError =>
  new TilecError(code, message, { hint, location: callerLocation() });

/** `failureOf` is absent for a collective of the host, which has no checks. */
export function launchFailure(scene: Scene, launch: StructuresOf<typeof LAUNCH>, failureOf?: FailureOf): TilecError {
  const subject = launch.get("subject");
  const facts = launch.words("facts", MOST_FACTS);
  switch (launch.get("failure")) {
    case FAILURE.check:
      return failureOf?.(subject, facts) ?? internalError("a check failed outside a kernel");
    case FAILURE.disagreed:
      return disagreed(scene, scene.teams.get(subject), Number(facts[0]));
    case FAILURE.crossed:
      return crossed(scene, subject, Number(facts[0]));
    case FAILURE.busy:
      return located(
        "rank-race",
        `two blocks call a collective on ${describeTeam(subject, scene.teams.get(subject))} at once`,
        "a team runs one collective at a time: call it from one block, or give each block a team of its own",
      );
    case FAILURE.exhausted:
      return located(
        "out-of-memory",
        `the system has no memory or thread for one more block, beside the ${subject} that wait`,
        "each block that waits needs a thread, so launch fewer blocks and loop within them",
      );
    case FAILURE.noWindow:
      return located(
        "driver-error",
        `MPI has no one-sided component that reaches rank ${subject}, which puts, gets, signals and atomics need`,
        "over TCP, Open MPI 4 needs the `osc` component `pt2pt`: pass `--mca osc sm,pt2pt`, and no MPI_THREAD_MULTIPLE",
      );
    default:
      return internalError("a launch failed for no known reason");
  }
}

export const outOfStep = (): TilecError =>
  located(
    "rank-failed",
    "this rank has left a collective before the other ranks came, so the job cannot go on",
    "mend the cause of the earlier error",
  );
