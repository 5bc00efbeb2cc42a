/** The errors for what the native functions have recorded of a launch that failed. */
import type { Span } from "../../../compiler/diagnostics/index.js";
import { MOST_FACTS } from "../../../compiler/ir/ranks.js";
import { COMPARISON_CODES, decodeKind } from "../../../compiler/targets/cpu/mpi.js";
import { bytesOf } from "../../../core/dtypes.js";
import { internalError, type TilecError } from "../../../core/errors.js";
import { partsOf, WORLD } from "../../../core/ranks/model.js";
import { describeGathered, disagreement } from "../agreement.js";
import { GATHERED_BYTES, type FailureOf, type SpanOf } from "../engine.js";
import { located } from "../failures.js";
import type { Heap } from "./heap.js";
import { CALL, FAILURE, NO_SITE, type LAUNCH, type NOTICE } from "./native/layout.js";
import { Structures, type StructuresOf } from "./native/structure.js";
import type { MpiTeam, Teams } from "./teams.js";

type Calls = StructuresOf<typeof CALL>;

/** A deadlock shows so many different waits. */
const WAITS_SHOWN = 8;

/** What a kernel brings to the errors of its launches. */
export interface KernelSource {
  readonly failureOf: FailureOf;
  readonly spanOf: SpanOf;
}

export interface Scene {
  readonly size: number;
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
  const [to, from] = (["to", "from"] as const).map((side) => {
    if (count === 0) return "an empty tensor";
    const { number, element } = heap.find(calls.get(side, member), bytesOf(dtype));
    return `symmetric tensor ${number}${element > 0 ? ` from element ${element}` : ""}`;
  });
  const reduces = name === "allReduce" || name === "reduceScatter";
  const operand = reduces ? `, "${reduction}"` : name === "broadcast" ? `, ${calls.get("root", member)}` : "";
  return `${name}(${to}, ${from}${operand}), into ${count * partsOf(name, size).to} of ${dtype}`;
}

const describeTeam = (handle: number, members: ArrayLike<number>): string =>
  handle === WORLD ? "the world" : `the team of ranks ${Array.from(members).join(", ")}`;

/** The lower rank comes first, so that every rank prints the same. */
function disagreed(scene: Scene, { rank, members, calls }: MpiTeam, other: number, span?: Span): TilecError {
  const describe = (member: number): [number, string] => [
    members[member],
    describeCall(scene, calls, member, members.length),
  ];
  return disagreement([Math.min(rank, other), Math.max(rank, other)].map(describe), span);
}

function describeMeeting(scene: Scene, rank: number): string {
  const { notices } = scene;
  const start = notices.offsetOf("call", rank);
  const call = new Structures(CALL, 1, notices.bytes.slice(start, start + CALL.bytes));
  const size = notices.get("teamSize", rank);
  const first = notices.get("firstMember", rank);
  const stride = (notices.get("lastMember", rank) - first) / Math.max(size - 1, 1);
  const members = Array.from({ length: size }, (_, i) => first + i * stride);
  return `${describeCall(scene, call, 0, size)}, on ${describeTeam(call.get("handle"), members)}`;
}

function describeSignal({ heap, notices }: Scene, rank: number): string {
  const word = (name: "seen" | "wanted"): bigint => notices.view.getBigUint64(notices.offsetOf(name, rank), true);
  const { number, element } = heap.find(notices.get("flag", rank), bytesOf("u64"));
  const comparison = COMPARISON_CODES[notices.get("comparison", rank)];
  return `flag ${element} of symmetric tensor ${number} is ${word("seen")}, and must be ${comparison} ${word("wanted")}`;
}

/** Ranks that all wait in collectives have made different calls. `span` is that of this rank's wait. */
function deadlocked(scene: Scene, span?: Span): TilecError {
  const ranks = Array.from({ length: scene.size }, (_, rank) => rank);
  const meets = (rank: number): boolean => scene.notices.get("teamSize", rank) > 0;
  const waits = ranks.map((rank) => (meets(rank) ? describeMeeting(scene, rank) : describeSignal(scene, rank)));
  const shown = [...new Set(waits)].slice(0, WAITS_SHOWN).map((wait): [number, string] => {
    const count = waits.filter((each) => each === wait).length;
    return [waits.indexOf(wait), count === 1 ? wait : `${wait} (the same on ${count} ranks)`];
  });
  if (ranks.every(meets)) return disagreement(shown, span);
  const lines = shown.map(([rank, wait]) => `  rank ${rank} ${meets(rank) ? "calls" : "waits for a signal:"} ${wait}`);
  const hint =
    "check that each signal goes to the right rank and flag, and is sent before its sender waits for anything";
  return located("deadlock", ["every rank waits, and none can go on:", ...lines].join("\n"), hint, span);
}

/** `source` is absent for a collective of the host. A failed assertion gives nothing here, since the log reports it. */
export function launchFailure(
  scene: Scene,
  launch: StructuresOf<typeof LAUNCH>,
  source?: KernelSource,
): TilecError | undefined {
  const subject = launch.get("subject");
  const facts = launch.words("facts", MOST_FACTS);
  const span = (): Span | undefined => (Number(facts[1]) === NO_SITE ? undefined : source?.spanOf(Number(facts[1])));
  switch (launch.get("failure")) {
    case FAILURE.assertion:
      return undefined;
    case FAILURE.check:
      return source?.failureOf(subject, facts) ?? internalError("a check failed outside a kernel");
    case FAILURE.disagreed:
      return disagreed(scene, scene.teams.get(subject), Number(facts[0]), span());
    case FAILURE.deadlock:
      return deadlocked(scene, span());
    case FAILURE.busy:
      return located(
        "ranks-disagree",
        `two blocks call a collective on ${describeTeam(subject, scene.teams.get(subject).members)} at once`,
        "a team runs one collective at a time: call it from one block, or give each block a team of its own",
        span(),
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

/** A `finally` that calls `finalize` throws this in place of the earlier error, so it repeats that. */
export const outOfStep = (earlier?: TilecError): TilecError =>
  located(
    "rank-failed",
    `this rank has stopped waiting for the others, so the job cannot go on${earlier ? `. The earlier error was: ${earlier.message}` : ""}`,
    "mend the cause of the earlier error",
  );
