/** The report of a deadlock: what every rank waits for, and where. */
import type { TilecError } from "../../core/errors.js";
import { HOST, type Request } from "../../core/ranks/simulated.js";
import type { Heap, HeapEntry } from "./heap.js";
import type { Origin, RunningKernel } from "./protocol.js";
import type { Pending, Teams } from "./teams.js";
import {
  blockText,
  callText,
  isAtScriptEnd,
  listOf,
  placeText,
  report,
  teamText,
  tensorText,
  type Finding,
} from "./wording.js";

export type Wait = Pending<Extract<Request, { kind: "wait" }>>;

/** Something that waits in a loop of its own. */
export interface Poller {
  readonly origin: Origin;
  readonly kernel: RunningKernel | undefined;
}

export interface Standstill {
  readonly heap: Heap;
  readonly teams: Teams;
  readonly waits: readonly Wait[];
  readonly pollers: readonly Poller[];
  readonly hasEnded: (rank: number) => boolean;
  /** Whether a signal has set the wait's flag to what it held already. */
  readonly isSetTwice: (wait: Wait) => boolean;
}

/** `what` completes "rank 0, in block 1 of step, ...". */
type Waiter = Poller & { readonly what: string };

const BLOCKS_SHOWN = 6;
const FINDINGS_FOR_A_RANK = 4;

function waitersOf({ heap, teams, waits, pollers }: Standstill): Waiter[] {
  const inTeams = [...teams.all].flatMap((team) =>
    [...team.arrivals.values()].map((arrival) => {
      const absent = team.members.filter((rank) => !team.arrivals.has(rank));
      return {
        ...arrival,
        what: `waits for ${listOf("rank", absent)} in ${callText(arrival)}, on ${teamText(teams, team)}`,
      };
    }),
  );
  const onFlags = waits.map((wait) => {
    const { address, comparison, value } = wait.request;
    const present = heap.wordAt(wait.origin.rank, address, 8);
    const entry = heap.find(address, 8) as HeapEntry;
    const flag = `flag ${(address - entry.address) / 8} of ${tensorText(entry)}`;
    return { ...wait, what: `waits for a signal: ${flag} is ${present}, and must be ${comparison} ${value}` };
  });
  const inLoops = pollers.map((poller) => ({ ...poller, what: "loops on memory that nothing changes" }));
  return [...onFlags, ...inLoops, ...inTeams];
}

/** The blocks of a rank that wait for the same thing on the same line get one sentence. */
function findingsOf(rank: number, waiters: readonly Waiter[]): Finding[] {
  const groups = new Map<string, Waiter[]>();
  for (const waiter of waiters.toSorted((a, b) => a.origin.block - b.origin.block)) {
    const key = `${waiter.what} ${waiter.origin.location && placeText(waiter.origin.location)}`;
    groups.set(key, groups.get(key) ?? []);
    groups.get(key)?.push(waiter);
  }
  const findings = [...groups.values()].map((group): Finding => {
    const [{ origin, kernel, what }] = group;
    if (origin.block === HOST || !kernel)
      return { text: `rank ${rank}, on the host, ${what}`, location: origin.location };
    const blocks = [...new Set(group.map((waiter) => blockText(waiter.origin.block, kernel)))];
    const shown =
      blocks.length > BLOCKS_SHOWN
        ? [...blocks.slice(0, BLOCKS_SHOWN), `${blocks.length - BLOCKS_SHOWN} more`]
        : blocks;
    return { text: `rank ${rank}, in ${listOf("block", shown)} of ${kernel.name}, ${what}`, location: origin.location };
  });
  const left = findings.length - FINDINGS_FOR_A_RANK;
  if (left <= 1) return findings;
  return [...findings.slice(0, FINDINGS_FOR_A_RANK), { text: `rank ${rank} has ${left} more such waits` }];
}

function hintFor({ heap, waits, pollers, isSetTwice }: Standstill): string {
  const isPassed = ({ origin, request }: Wait): boolean =>
    request.comparison === "==" && heap.wordAt(origin.rank, request.address, 8) > request.value;
  if (waits.some(isPassed)) {
    return 'a flag can pass a value before its wait has seen it; wait with ">=", which is the default, and check that no signal is sent twice';
  }
  if (waits.some(isSetTwice)) {
    return 'a signal has set such a flag to the value that it already held; to count signals, send them with { update: "add" }';
  }
  return waits.length + pollers.length > 0
    ? "check that each signal goes to the right rank and flag, and is sent before its sender waits for anything, even in another stream"
    : "ranks must call the collectives of the teams that they share in the same order";
}

export function deadlock(standstill: Standstill): TilecError {
  const waiters = waitersOf(standstill);
  const findings = standstill.teams.world.members.flatMap((rank): Finding[] => {
    const arrival = standstill.teams.world.arrivals.get(rank);
    if (standstill.hasEnded(rank) || (arrival && isAtScriptEnd(arrival)))
      return [{ text: `rank ${rank} has reached the end of the script` }];
    const own = waiters.filter(({ origin }) => origin.rank === rank);
    return own.length > 0 ? findingsOf(rank, own) : [{ text: `rank ${rank} waits within its kernel` }];
  });
  return report("deadlock", "every rank waits, and none can go on", findings, hintFor(standstill));
}
