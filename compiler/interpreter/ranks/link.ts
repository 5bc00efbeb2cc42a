/** What joins a launch on a simulated rank to the other ranks. */
import type { SourceLocation } from "../../../core/errors.js";
import { isOwnFile } from "../../../core/package.js";
import type { Caller, Note, Request, SimulatedRank, Site } from "../../../core/ranks/simulated.js";
import type { SymmetricRegion, Ticket } from "../../../core/ranks/simulated.js";
import { locate, type Span } from "../../diagnostics/index.js";
import type { Op, TileProgram } from "../../ir/tile.js";
import { findLive } from "../../passes/dead-code.js";

/** Where a tensor argument is in its device's memory. */
export interface TensorPlace {
  /** That of its first element. */
  readonly address: number;
  /** Its allocation, if it is symmetric. */
  readonly region: SymmetricRegion | undefined;
}

/** What a launch on a simulated rank tells the interpreter. */
export interface RankInvocation {
  readonly rank: SimulatedRank;
  /** By slot. */
  readonly places: readonly (TensorPlace | undefined)[];
  /** The user's call on the host, which stands for the lines of a kernel that is part of tilec. */
  readonly launchSite: Site;
}

/** A span has one site for each line that launches its kernel. */
const sites = new WeakMap<Span, Map<Site, Site>>();

function usersLocation(span: Span): SourceLocation | undefined {
  const location = locate(span);
  return location && !isOwnFile(location.file) ? location : undefined;
}

function siteOf(span: Span, launchSite: Site): Site {
  const known = sites.get(span)?.get(launchSite);
  if (known) return known;
  const site: Site = () => usersLocation(span) ?? launchSite();
  sites.set(span, (sites.get(span) ?? new Map<Site, Site>()).set(launchSite, site));
  return site;
}

const liveValues = new WeakMap<TileProgram, ReturnType<typeof findLive>>();

export class RankLink {
  readonly rank: SimulatedRank;
  private readonly places: RankInvocation["places"];
  private readonly launchSite: Site;
  /** Whether anything has been asked of the other ranks since the last turn. */
  private hasPosted = false;

  constructor(
    private readonly program: TileProgram,
    private readonly grid: readonly number[],
    { rank, places, launchSite }: RankInvocation,
  ) {
    this.rank = rank;
    this.places = places;
    this.launchSite = launchSite;
  }

  get needsTurn(): boolean {
    return this.hasPosted;
  }

  /** `handle` is what the interpreter has for a tensor's address. */
  placeOf(handle: number | bigint): TensorPlace | undefined {
    return this.places[Number(handle)];
  }

  /** The position of a block in the grid, x fastest. */
  numberOf([x, y, z]: readonly number[]): number {
    return x + this.grid[0] * (y + this.grid[1] * z);
  }

  callerAt(blockIndex: readonly number[], span: Span): Caller {
    return { block: this.numberOf(blockIndex), site: siteOf(span, this.launchSite) };
  }

  /** A compiled kernel does not fetch what it does not use, and then learns nothing from the word. */
  isResultUsed({ results }: Op): boolean {
    const live = liveValues.get(this.program) ?? findLive(this.program.body);
    liveValues.set(this.program, live);
    return results.some((result) => live.has(result));
  }

  note(caller: Caller, note: Note): void {
    this.rank.note(caller, note);
  }

  post(caller: Caller, request: Request): Ticket {
    this.hasPosted = true;
    return this.rank.post(caller, request);
  }

  takeTurns(polling: readonly Caller[], isStuck: boolean): boolean {
    this.hasPosted = false;
    return this.rank.takeTurns(polling, isStuck);
  }
}
