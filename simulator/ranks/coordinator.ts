/**
 * Holds the heap, the teams and the waits of a simulated job. Ranks run side by side until each needs the others. Then
 * comes a turn, in which no rank runs:
 *
 *   1. Each rank's log is read in its own order, and the ranks in a seeded one. Collectives are checked as they arrive.
 *   2. Atomics are carried out in that order, and waits end as soon as their flags allow.
 *   3. The collectives whose members have all arrived move their data.
 *
 * Nothing here depends on time or on threads, so a run with the same seed is the same run.
 */
import { unreachable, type SourceLocation } from "../../core/errors.js";
import type { Note } from "../../core/ranks/simulated.js";
import { environmentRacePolicy } from "../race-policy.js";
import { checkAbsentees, checkArrival } from "./agreement.js";
import { deadlock, type Poller, type Wait } from "./deadlock.js";
import { exchange } from "./exchange.js";
import { Heap, type HeapEntry } from "./heap.js";
import { eventsOf } from "./log.js";
import type {
  Event,
  HostCall,
  HostResult,
  Locate,
  Origin,
  Outcome,
  Reply,
  RunningKernel,
  SentCaller,
  Turn,
} from "./protocol.js";
import { RaceChecker } from "./races/index.js";
import { Reports } from "./races/reports.js";
import { Teams, type Arrival, type Atomic, type Pending, type Team } from "./teams.js";
import { Watch } from "./watch.js";
import { report, sideText } from "./wording.js";
import { holds, wordAfter } from "./words.js";

interface RankState {
  readonly watch: Watch;
  kernel: RunningKernel | undefined;
  /** Those that have been read in this turn, and are yet to be carried out. */
  requests: (Atomic | Wait)[];
  waits: Wait[];
  outcomes: Outcome[];
  hasChanged: boolean;
  /** The addresses of its words whose last atomic has stored what they held already. */
  readonly setTwice: Set<number>;
}

const isWait = (pending: Atomic | Wait): pending is Wait => pending.request.kind === "wait";

class LazyOrigin implements Origin {
  constructor(
    readonly rank: number,
    readonly block: number,
    readonly site: number,
    private readonly locate: Locate,
  ) {}

  get location(): SourceLocation | undefined {
    return this.locate(this.rank, this.site);
  }
}

export class Coordinator {
  private readonly heap: Heap;
  private readonly teams: Teams;
  private readonly ranks: readonly RankState[];
  private readonly races: RaceChecker | undefined;
  private random: number;

  constructor(
    size: number,
    seed: number,
    private readonly locate: Locate,
  ) {
    this.heap = new Heap(size);
    this.teams = new Teams(size);
    const policy = environmentRacePolicy();
    this.races = policy === "ignore" ? undefined : new RaceChecker(size, new Reports(this.heap, this.teams, policy));
    this.random = seed;
    this.ranks = Array.from({ length: size }, () => ({
      watch: new Watch(this.heap),
      kernel: undefined,
      requests: [],
      waits: [],
      outcomes: [],
      hasChanged: false,
      setTwice: new Set(),
    }));
  }

  /** Takes each rank's turn, or undefined for one that has ended, and gives each its reply. It throws what it finds. */
  takeTurns(turns: readonly (Turn | undefined)[]): Reply[] {
    try {
      return this.advance(turns);
    } catch (error) {
      // A fault ends a job of several ranks, but a rank that is alone may catch it and go on.
      this.ranks.forEach((_, rank) => this.withdraw(rank));
      for (const state of this.ranks) state.requests = [];
      throw error;
    }
  }

  private advance(turns: readonly (Turn | undefined)[]): Reply[] {
    const order = this.shuffledRanks();
    for (const rank of order) {
      const turn = turns[rank];
      if (turn) for (const event of eventsOf(turn.log)) this.read(rank, event);
    }
    for (const rank of order) this.endWaits(rank);
    for (const rank of order) {
      for (const pending of this.ranks[rank].requests.splice(0)) {
        if (!isWait(pending)) this.perform(pending);
        else if (!this.tryToEnd(pending)) this.ranks[rank].waits.push(pending);
      }
    }
    for (const team of this.teams.all) if (team.arrivals.size === team.members.length) this.complete(team);

    const hasEnded = (rank: number): boolean => turns[rank] === undefined;
    for (const team of this.teams.all) checkAbsentees(this.teams, team, hasEnded);
    const replies = this.ranks.map((state) => {
      const reply = { outcomes: state.outcomes.splice(0), hasChanged: state.watch.look() || state.hasChanged };
      state.hasChanged = false;
      return reply;
    });
    if (turns.some((turn, rank) => turn && (!turn.isStuck || replies[rank].hasChanged))) return replies;
    const waits = this.ranks.flatMap((state) => state.waits);
    const pollers = this.ranks.flatMap(({ kernel }, rank) =>
      (turns[rank]?.polling ?? []).map((caller): Poller => ({ origin: this.originOf(rank, caller), kernel })),
    );
    const isSetTwice = ({ origin, request }: Wait): boolean => this.ranks[origin.rank].setTwice.has(request.address);
    throw deadlock({ heap: this.heap, teams: this.teams, waits, pollers, hasEnded, isSetTwice });
  }

  /** Fisher and Yates's shuffle, by a multiplicative hash of the last draw. */
  private shuffledRanks(): number[] {
    const order = [...this.ranks.keys()];
    for (let last = order.length - 1; last > 0; last--) {
      this.random = (Math.imul(this.random ^ (this.random >>> 15), 0x2c1b3c6d) + 0x9e3779b9) >>> 0;
      const other = Math.floor((this.random / 2 ** 32) * (last + 1));
      [order[last], order[other]] = [order[other], order[last]];
    }
    return order;
  }

  private originOf(rank: number, { block, site }: SentCaller): Origin {
    return new LazyOrigin(rank, block, site, this.locate);
  }

  private read(rank: number, event: Event): void {
    const state = this.ranks[rank];
    switch (event.kind) {
      case "beginKernel":
        state.kernel = event.kernel;
        return this.races?.beginKernel(rank, event.kernel);
      case "endKernel":
        state.kernel = undefined;
        this.races?.endKernel(rank);
        return this.withdraw(rank);
      case "note":
        return this.note(this.originOf(rank, event), event.note);
      case "post": {
        const { request, ticket } = event;
        const pending = { origin: this.originOf(rank, event), kernel: state.kernel, ticket, request };
        if (request.kind === "collective" || request.kind === "host") return this.arrive(pending as Arrival);
        this.checkWord(pending as Atomic | Wait);
        if (request.kind === "atomic") this.races?.post(pending as Atomic);
        state.requests.push(pending as Atomic | Wait);
        return;
      }
      default:
        return unreachable(event);
    }
  }

  /** A kernel that has failed leaves waits and collectives behind, which nothing waits for any more. */
  private withdraw(rank: number): void {
    const state = this.ranks[rank];
    state.watch.clear();
    state.waits = [];
    state.requests = state.requests.filter((pending) => !isWait(pending));
    for (const team of this.teams.all) team.arrivals.delete(rank);
  }

  private note(origin: Origin, note: Note): void {
    this.races?.note(origin, note);
    if (note.kind === "write" && note.rank !== origin.rank) this.ranks[note.rank].hasChanged = true;
    if (note.kind !== "ownAtomic" || !note.isSymmetric || note.rank === origin.rank) return;
    this.ranks[origin.rank].watch.add(note.rank, note.address, note.bytes);
    if (note.writes) this.ranks[note.rank].hasChanged = true;
  }

  private checkWord({ origin, kernel, request }: Atomic | Wait): void {
    if (this.heap.find(request.address, request.kind === "wait" ? 8 : request.bytes)) return;
    const what = request.kind === "wait" ? "waits on" : "makes a remote atomic on";
    const text = `rank ${origin.rank}, ${sideText(origin, kernel)}, ${what} memory outside the symmetric heap`;
    const hint = "other ranks reach only what dist.symmetric has made";
    throw report(
      "not-symmetric",
      "a word that ranks share is not symmetric",
      [{ text, location: origin.location }],
      hint,
    );
  }

  private finish({ origin, ticket }: Pending, value: bigint, result?: HostResult): void {
    this.ranks[origin.rank].outcomes.push({ ticket, value, result });
  }

  private perform(pending: Atomic): void {
    const { atomic, rank, address, bytes, operands } = pending.request;
    const old = this.heap.wordAt(rank, address, bytes);
    const word = wordAfter(atomic, bytes, old, operands);
    const caller = this.ranks[pending.origin.rank];
    // Once its kernel has ended, nothing polls, and the host may free the word.
    if (caller.kernel) caller.watch.add(rank, address, bytes, old);
    this.races?.perform(pending, old, word !== undefined);
    this.finish(pending, old);
    if (atomic === "store" && word === old && old !== 0n) this.ranks[rank].setTwice.add(address);
    if (word === undefined || word === old) return;
    this.ranks[rank].setTwice.delete(address);
    this.heap.setWordAt(rank, address, bytes, word);
    this.ranks[rank].hasChanged = true;
    this.endWaits(rank, address);
  }

  /** Ends those of a rank's waits that can end. With an address, only the word there has changed. */
  private endWaits(rank: number, changed?: number): void {
    const state = this.ranks[rank];
    const isConcerned = ({ request }: Wait): boolean =>
      changed === undefined || Math.abs(request.address - changed) < 8;
    state.waits = state.waits.filter((wait) => !(isConcerned(wait) && this.tryToEnd(wait)));
  }

  private tryToEnd(wait: Wait): boolean {
    const { address, comparison, value } = wait.request;
    const word = this.heap.wordAt(wait.origin.rank, address, 8);
    if (!holds(word, comparison, value)) return false;
    this.races?.endWait(wait);
    this.finish(wait, word);
    this.ranks[wait.origin.rank].hasChanged = true;
    return true;
  }

  private arrive(arrival: Arrival): void {
    const team = checkArrival(this.heap, this.teams, arrival);
    this.races?.arrive(team, arrival);
    team.arrivals.set(arrival.origin.rank, arrival);
  }

  private complete(team: Team): void {
    const arrivals = team.members.map((rank) => team.arrivals.get(rank) as Arrival);
    team.arrivals.clear();
    this.races?.complete(team, arrivals[0]);
    const [{ request }] = arrivals;
    if (request.kind === "collective" && "count" in request.call) exchange(this.heap, request.call, team.members);
    const results = request.kind === "host" ? this.completeOnHosts(team, request.call, arrivals) : [];
    arrivals.forEach((arrival, i) => {
      this.finish(arrival, 0n, results[i]);
      this.ranks[arrival.origin.rank].hasChanged = true;
    });
  }

  /** Gives each member's result, if the call has any. */
  private completeOnHosts(team: Team, call: HostCall, arrivals: readonly Arrival[]): HostResult[] {
    switch (call.name) {
      case "gather": {
        const gathered = arrivals.map(({ request }) => (request.call as typeof call).bytes);
        return arrivals.map(() => ({ gathered }));
      }
      case "allocate": {
        const allocation = this.heap.allocate(call.byteLength, arrivals[0].origin.location);
        return arrivals.map(() => ({ allocation }));
      }
      case "release": {
        const entry = this.heap.find(call.address, 0) as HeapEntry;
        this.races?.forget(entry);
        this.heap.release(entry);
        return [];
      }
      case "split": {
        const members = Array.from({ length: call.size }, (_, i) => team.members[call.start + i * call.stride]);
        const handles = this.teams.add(members);
        return team.members.map((rank) =>
          members.includes(rank) ? { team: { handle: handles[members.indexOf(rank)], members } } : {},
        );
      }
      case "destroyTeam":
        this.teams.destroy(team);
        return [];
      case "finalize":
        for (const entry of this.heap.entries) this.races?.forget(entry);
        this.heap.clear();
        for (const each of this.teams.all) this.teams.destroy(each);
        return [];
      default:
        return unreachable(call);
    }
  }
}
