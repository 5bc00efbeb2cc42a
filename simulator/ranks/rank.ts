/** A rank's own side of the simulation. It knows nothing of threads: `exchange` takes a turn to the coordinator. */
import { WORLD } from "../../core/ranks/model.js";
import type { Caller, Note, Request, SimulatedRank, SymmetricRegion, Ticket } from "../../core/ranks/simulated.js";
import { internalError, type SourceLocation } from "../../core/errors.js";
import { LogWriter } from "./log.js";
import type { Allocation, HostCall, HostRequest, HostResult, Reply, Turn } from "./protocol.js";

export interface RankPlace {
  readonly rank: number;
  readonly size: number;
  /** Consecutive ranks share a machine. */
  readonly ranksPerMachine: number;
}

interface OpenTicket {
  isDone: boolean;
  value: bigint;
  result?: HostResult;
}

export class Rank implements SimulatedRank {
  readonly rank: number;
  readonly size: number;
  regions: readonly SymmetricRegion[] = [];
  private readonly ranksPerMachine: number;
  private readonly copies = new Map<number, readonly Uint8Array[]>();
  private readonly teams = new Map<number, readonly number[]>();
  private readonly log = new LogWriter();
  private readonly tickets = new Map<number, OpenTicket>();
  private nextTicket = 0;
  private isInKernel = false;

  constructor(
    { rank, size, ranksPerMachine }: RankPlace,
    private readonly exchange: (turn: Turn) => Reply,
  ) {
    this.rank = rank;
    this.size = size;
    this.ranksPerMachine = ranksPerMachine;
    this.teams.set(WORLD, [...Array(size).keys()]);
  }

  bytesOf({ address }: SymmetricRegion, rank: number): Uint8Array {
    const bytes = this.copies.get(address)?.[rank];
    if (!bytes) throw internalError(`rank ${rank} has no symmetric allocation at ${address}`);
    return bytes;
  }

  isNear(rank: number): boolean {
    return Math.floor(rank / this.ranksPerMachine) === Math.floor(this.rank / this.ranksPerMachine);
  }

  membersOf(team: number): readonly number[] | undefined {
    return this.teams.get(team);
  }

  beginKernel(name: string, grid: readonly number[]): void {
    this.leaveKernel();
    this.log.add({ kind: "beginKernel", kernel: { name, grid: [...grid] } });
    this.isInKernel = true;
  }

  /** It takes a turn, so that the kernel's atomics are carried out and its faults are reported before the host goes on. */
  endKernel(): void {
    this.leaveKernel();
    this.takeTurns([], false);
  }

  /** A kernel that has thrown never reaches `endKernel`, so whatever the host does next ends it. */
  leaveKernel(): void {
    if (this.isInKernel) this.log.add({ kind: "endKernel" });
    this.isInKernel = false;
  }

  note(caller: Caller, note: Note): void {
    if (isAccess(note)) this.log.addAccess(caller, note);
    else this.log.add({ kind: "note", ...this.log.callerOf(caller), note });
  }

  post(caller: Caller, request: Request | HostRequest): Ticket & Pick<OpenTicket, "result"> {
    const ticket: OpenTicket = { isDone: false, value: 0n };
    this.tickets.set(this.nextTicket, ticket);
    this.log.add({ kind: "post", ...this.log.callerOf(caller), ticket: this.nextTicket++, request });
    return ticket;
  }

  takeTurns(polling: readonly Caller[], isStuck: boolean): boolean {
    const pollers = polling.map((caller) => this.log.callerOf(caller));
    const { outcomes, hasChanged } = this.exchange({ log: this.log.take(), polling: pollers, isStuck });
    for (const { ticket, value, result } of outcomes) {
      Object.assign(this.tickets.get(ticket) as OpenTicket, { isDone: true, value, result });
      this.tickets.delete(ticket);
    }
    return hasChanged;
  }

  locate(site: number): SourceLocation | undefined {
    return this.log.locate(site);
  }

  /** Posts a request of the host's, and blocks until it is done. */
  waitFor(caller: Caller, request: Request | HostRequest): HostResult {
    this.leaveKernel();
    const ticket = this.post(caller, request);
    while (!ticket.isDone) this.takeTurns([], true);
    return ticket.result ?? {};
  }

  /** As `waitFor`, and this rank's heap and teams then are what the call has made them. */
  call(caller: Caller, call: HostCall): HostResult {
    const result = this.waitFor(caller, { kind: "host", call });
    if (result.allocation) this.addRegion(result.allocation);
    if (result.team) this.teams.set(result.team.handle, result.team.members);
    if (call.name === "destroyTeam") this.teams.delete(call.team);
    if (call.name === "release") {
      this.regions = this.regions.filter(({ address }) => address !== call.address);
      this.copies.delete(call.address);
    }
    if (call.name === "finalize") {
      this.regions = [];
      this.copies.clear();
      for (const team of this.teams.keys()) if (team !== WORLD) this.teams.delete(team);
    }
    return result;
  }

  private addRegion({ address, byteLength, copies }: Allocation): void {
    const views = copies.map((buffer) => new Uint8Array(buffer, 0, byteLength));
    this.copies.set(address, views);
    this.regions = [...this.regions, { address, byteLength }];
  }
}

function isAccess(note: Note): note is Extract<Note, { kind: "read" | "write" }> {
  return note.kind === "read" || note.kind === "write";
}
