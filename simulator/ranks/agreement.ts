/** Finds the collectives that cannot meet, and reports them as `ranks-disagree`. */
import type { TilecError } from "../../core/errors.js";
import { overlapping, failureText, notInTeam, worksInPlace } from "../../core/ranks/checks.js";
import { bytesMoved } from "../../core/ranks/model.js";
import { HOST } from "../../core/ranks/simulated.js";
import type { Heap } from "./heap.js";
import type { Arrival, Team, Teams } from "./teams.js";
import {
  addressText,
  callText,
  isAtScriptEnd,
  isFinalizing,
  listOf,
  report,
  sideText,
  teamText,
  type Finding,
} from "./wording.js";

const SAME_CALLS = "every rank of a team must make the same calls in the same order";

const disagreement = (headline: string, findings: readonly Finding[], hint: string): TilecError =>
  report("ranks-disagree", headline, findings, hint);

function findingOf(arrival: Arrival, detail = ""): Finding {
  const { origin, kernel } = arrival;
  if (isAtScriptEnd(arrival)) return { text: `rank ${origin.rank} has reached the end of the script` };
  const text = `rank ${origin.rank}, ${sideText(origin, kernel)}, calls ${callText(arrival)}${detail}`;
  return { text, location: origin.location };
}

interface Difference {
  /** Completes "the ranks of the world ...". */
  readonly what: string;
  readonly hint: string;
  /** What to say of each call, where `callText` does not show the difference. */
  readonly detail?: (arrival: Arrival) => string;
}

const scopeOf = ({ request }: Arrival): string | undefined => (request.kind === "host" ? undefined : request.scope);

function differenceOf(heap: Heap, first: Arrival, second: Arrival): Difference | undefined {
  const a = first.request.call;
  const b = second.request.call;
  if (a.name !== b.name) {
    const [unmet] = [first, second].filter((each) => !isAtScriptEnd(each));
    const what = [first, second].some(isAtScriptEnd)
      ? `do not all call ${callText(unmet)}`
      : "are in different collectives";
    return { what, hint: `${SAME_CALLS}; look for one that only some ranks reach` };
  }
  if ((first.origin.block === HOST) !== (second.origin.block === HOST)) {
    const hint = "a collective in a kernel meets only those in kernels, and one from the host only those from hosts";
    return { what: `call ${a.name}() both in a kernel and on the host`, hint };
  }
  const differing = (what: string, detail?: Difference["detail"]): Difference => ({
    what: `call ${a.name}() with different ${what}`,
    hint: `${SAME_CALLS}, with the same arguments`,
    detail,
  });
  // NVSHMEM picks a collective's algorithm by its scope, and two algorithms do not meet.
  if (scopeOf(first) !== scopeOf(second)) return differing("scopes", (each) => `, with scope "${scopeOf(each)}"`);
  if (!("count" in a && "count" in b)) return undefined;
  if (a.dtype !== b.dtype) return differing("dtypes");
  if (a.count !== b.count) return differing("numbers of elements");
  if (a.reduction !== b.reduction) return differing("operations");
  if (a.root !== b.root) return differing("roots");
  const moved = (["to", "from"] as const).find((side) => a[side] !== b[side]);
  if (!moved || a.count === 0) return undefined;
  return {
    ...differing(`places for \`${moved}\``),
    hint: "every rank must pass the same part of the same symmetric tensor, so no slice may depend on the rank",
    detail: (each) => `, with \`${moved}\` at ${addressText(heap, (each === first ? a : b)[moved])}`,
  };
}

function checkTensors(heap: Heap, team: Team, arrival: Arrival): void {
  const { call } = arrival.request;
  if (!("count" in call) || call.count === 0) return;
  const bytes = bytesMoved(call, team.members.length);
  for (const side of ["to", "from"] as const) {
    if (heap.find(call[side], bytes[side])) continue;
    const detail = `, with ${bytes[side]} bytes at ${addressText(heap, call[side])}`;
    const headline = `\`${side}\` of ${call.name}() is not within one symmetric tensor`;
    throw disagreement(headline, [findingOf(arrival, detail)], "other ranks reach only what dist.symmetric has made");
  }
  const areApart = call.to + bytes.to <= call.from || call.from + bytes.from <= call.to;
  if (areApart || (worksInPlace(call.name) && call.to === call.from)) return;
  const check = overlapping(call.name);
  const detail = `, from ${addressText(heap, call.from)} to ${addressText(heap, call.to)}`;
  throw disagreement(failureText(check), [findingOf(arrival, detail)], check.hint);
}

/** Two calls on one rank, of which the second may start before the first has returned. */
export function twoCollectives(teams: Teams, team: Team, earlier: Arrival, later: Arrival): TilecError {
  const { rank, block } = later.origin;
  const isOneBlock = earlier.origin.block === block;
  const callers = isOneBlock ? "two warps or threads of one block" : "two blocks";
  const remedy = isOneBlock
    ? 'let all the threads make one call with scope "block", or only one warp or thread make it'
    : "let one block call it, as in `if (t.bid(0) === 0)`";
  const are = team.arrivals.has(rank) ? "are" : "may be";
  return disagreement(
    `${callers} of rank ${rank} ${are} in collectives of ${teamText(teams, team)} at once`,
    [findingOf(earlier), findingOf(later)],
    `a team runs one collective at a time: ${remedy}, or give each a team of its own`,
  );
}

/** Gives the team, once the call has been found fit to join those that wait in it. */
export function checkArrival(heap: Heap, teams: Teams, arrival: Arrival): Team {
  const { rank } = arrival.origin;
  const { call } = arrival.request;
  const team = teams.find(rank, call.team);
  if (!team) {
    const check = notInTeam(call.name);
    throw disagreement(failureText(check, [call.team]), [findingOf(arrival)], check.hint);
  }
  const earlier = team.arrivals.get(rank);
  if (earlier) throw twoCollectives(teams, team, earlier, arrival);
  checkTensors(heap, team, arrival);
  const [other] = team.arrivals.values();
  const difference = other && differenceOf(heap, other, arrival);
  if (!difference) return team;
  const both = [other, arrival].sort((a, b) => a.origin.rank - b.origin.rank);
  const findings = both.map((each) => findingOf(each, difference.detail?.(each)));
  throw disagreement(`the ranks of ${teamText(teams, team)} ${difference.what}`, findings, difference.hint);
}

/** A member that has ended, or that waits for all ranks to finalise, will never join those that wait for it. */
export function checkAbsentees(teams: Teams, team: Team, hasEnded: (rank: number) => boolean): void {
  const waiting = team.members.flatMap((rank) => team.arrivals.get(rank) ?? []);
  if (waiting.length === 0) return;
  const absent = team.members.filter((rank) => !team.arrivals.has(rank));
  const ended = absent.filter(hasEnded);
  const headline = `the ranks of ${teamText(teams, team)} do not all call ${callText(waiting[0])}`;
  if (ended.length > 0) {
    const text = `${listOf("rank", ended)} ${ended.length === 1 ? "has" : "have"} reached the end of the script`;
    throw disagreement(headline, [findingOf(waiting[0]), { text }], `${SAME_CALLS}, from dist.init() on`);
  }
  const finalizing = absent.flatMap((rank) => teams.world.arrivals.get(rank) ?? []).find(isFinalizing);
  if (finalizing) throw disagreement(headline, [findingOf(waiting[0]), findingOf(finalizing)], SAME_CALLS);
}
