/** Turns what the checker finds into errors, or into warnings if the user has asked for that. */
import type { TilecError } from "../../../core/errors.js";
import { HOST } from "../../../core/ranks/simulated.js";
import { warn } from "../../../core/warnings.js";
import { twoCollectives } from "../agreement.js";
import type { Heap, HeapEntry } from "../heap.js";
import type { Origin } from "../protocol.js";
import type { Arrival, Team, Teams } from "../teams.js";
import { callText, placeText, report, sideText, tensorText, type Finding } from "../wording.js";
import type { Access } from "./accesses.js";
import { hintFor } from "./hints.js";
import type { Faults, Race } from "./index.js";

function actionText({ kind, origin, target, isTransfer, collective }: Access): string {
  if (collective) return `calls ${callText(collective)}, which ${kind === "write" ? "writes" : "reads"} them`;
  if (kind === "atomicRead") return "waits on them, or reads them atomically";
  if (kind === "atomicWrite")
    return isTransfer ? "updates them with a signal or a remote atomic" : "updates them atomically";
  if (target !== origin.rank) return kind === "write" ? "writes them with a put" : "reads them with a get";
  return `${kind}s them${isTransfer ? " as its own side of a put or a get" : ""}`;
}

function findingOf(access: Access): Finding {
  const { origin, kernel } = access;
  return { text: `rank ${origin.rank}, ${sideText(origin, kernel)}, ${actionText(access)}`, location: origin.location };
}

function raceError(heap: Heap, race: Race): TilecError {
  const { earlier, later, address, bytes } = race;
  const entry = heap.find(address, 0) as HeapEntry;
  const first = address - entry.address;
  const range = bytes === 1 ? `byte ${first}` : `bytes ${first} to ${first + bytes - 1}`;
  const place = `${range} of ${tensorText(entry)} on rank ${later.target}`;
  const inKernel = [later, earlier].find(({ collective, block }) => collective && block !== HOST);
  if (!inKernel) {
    const headline = `nothing orders two accesses to ${place}`;
    return report("rank-race", headline, [later, earlier].map(findingOf), hintFor(race));
  }
  const headline = `${inKernel.collective?.request.call.name}() may touch ${place} while they are in use`;
  const findings = [inKernel, inKernel === later ? earlier : later].map(findingOf);
  if (inKernel === later && race.start.rank !== later.target) {
    findings.push({ text: `rank ${race.start.rank} may call it sooner, and so start on them before that is done` });
  }
  return report("missing-barrier", headline, findings, hintFor(race));
}

export class Reports implements Faults {
  /** The pairs of sites that have been warned of. Finding their lines is slow. */
  private readonly warned = new Set<string>();

  constructor(
    private readonly heap: Heap,
    private readonly teams: Teams,
    private readonly policy: "error" | "warn",
  ) {}

  race(race: Race): void {
    this.raise([race.earlier.origin, race.later.origin], () => raceError(this.heap, race));
  }

  unorderedCollectives(team: Team, earlier: Arrival, later: Arrival): void {
    this.raise([earlier.origin, later.origin], () => twoCollectives(this.teams, team, earlier, later));
  }

  private raise(origins: readonly Origin[], describe: () => TilecError): void {
    if (this.policy === "error") throw describe();
    const key = origins.map(({ rank, site }) => `${rank} ${site}`).join();
    if (this.warned.has(key)) return;
    this.warned.add(key);
    const { code, message, hint, location } = describe();
    const lines = origins.map((origin) => (origin.location ? placeText(origin.location) : ""));
    const text = `${code}: ${message.replace(`\nhint: ${hint}`, "")}`;
    warn("unordered-access", text, { hint, location, site: lines.sort().join() });
  }
}
