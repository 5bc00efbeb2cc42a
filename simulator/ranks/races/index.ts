/**
 * Finds races between ranks, by happens-before: two accesses to one byte race if one writes, they are not both atomic,
 * and nothing that the program does orders them. So a fault is found whichever of the two happened to come first.
 *
 *   rank 0                       rank 1
 *   put(x, 1)                                       The put is in flight, even after its kernel has ended.
 *   fence                                           It will arrive before rank 0's later atomics to rank 1.
 *   add(flag, 1)   ---------->   waitSignal(flag)   This block now knows that it has, and no other block does.
 *                                load(x)
 *
 * A collective that moves data touches each member's tensors from the first member's call until that member's return,
 * and orders nothing else. That is all that NVSHMEM's algorithms have in common: with NVLS a member reads and writes the
 * others' tensors at once, with the LL protocol it returns while they still work, and a broadcast's root waits for none.
 */
import { unreachable } from "../../../core/errors.js";
import { bytesMoved, type RemoteAtomic } from "../../../core/ranks/model.js";
import { HOST, type Note, type SymmetricRegion } from "../../../core/ranks/simulated.js";
import type { Wait } from "../deadlock.js";
import type { ExchangeCall } from "../exchange.js";
import type { Origin, RunningKernel } from "../protocol.js";
import type { Arrival, Atomic, Team } from "../teams.js";
import { holds } from "../words.js";
import type { Access, AccessKind, Start } from "./accesses.js";
import type { Agent } from "./agent.js";
import { includes, join, type Clock, type Moment } from "./clocks.js";
import { countAt } from "./counts.js";
import { Flag, type Change } from "./flags.js";
import { Recorder, type Conflict } from "./history.js";
import { CheckedRank } from "./rank.js";

export interface Race extends Conflict {
  readonly later: Access;
  /** The first bytes on which they race. */
  readonly address: number;
  readonly bytes: number;
  /** The blocks of the later access's kernel, as they are now. */
  readonly blocks: ReadonlyMap<number, Agent>;
}

/** Receives what the checker finds. It may throw. */
export interface Faults {
  race(race: Race): void;
  /** Two blocks of one rank call collectives of the team, and neither is known to come first. */
  unorderedCollectives(team: Team, earlier: Arrival, later: Arrival): void;
}

type OwnAtomic = Extract<Note, { kind: "ownAtomic" }>;

/** What tells one access of an agent from another. */
type Action = Pick<Access, "kind" | "origin" | "target" | "isTransfer" | "isCached" | "isInFlight" | "collective">;

/** A member's latest call of a collective of one team. */
interface Call {
  readonly arrival: Arrival;
  readonly agent: Agent;
  /** What it passes on to the other members. */
  readonly clock: Clock;
  returned?: Moment;
}

/** A remote atomic that has been posted. */
interface Sent {
  readonly agent: Agent;
  readonly access: Access;
  readonly released: Clock;
  readonly fetches: boolean;
}

const FETCHING: ReadonlySet<RemoteAtomic> = new Set(["load", "cas", "exchange"]);

/** A wider atomic is a sum of vectors, and no flag. */
const WIDEST_FLAG = 8;

/** In each turn, call it for all the logs first, and only then for the atomics, waits and collectives that are done. */
export class RaceChecker {
  private readonly ranks: readonly CheckedRank[];
  /** By rank within the world. */
  private readonly calls = new WeakMap<Team, Call[]>();
  private readonly sent = new WeakMap<Atomic, Sent>();
  private flagCount = 0;
  /** The rows of a tile come as many notes, and share one record. */
  private last: { readonly agent: Agent; readonly version: number; readonly recorder: Recorder } | undefined;

  constructor(
    size: number,
    private readonly faults: Faults,
  ) {
    this.ranks = Array.from({ length: size }, (_, rank) => new CheckedRank(rank, size));
  }

  beginKernel(rank: number, kernel: RunningKernel): void {
    this.ranks[rank].beginKernel(kernel);
  }

  endKernel(rank: number): void {
    this.ranks[rank].endKernel();
  }

  /** The allocation has been freed. */
  forget(region: SymmetricRegion): void {
    for (const rank of this.ranks) rank.forget(region);
  }

  note(origin: Origin, note: Note): void {
    const agent = this.agentOf(origin);
    switch (note.kind) {
      case "read":
      case "write": {
        const { kind, rank: target, isCached } = note;
        const isRemote = target !== origin.rank;
        const isTransfer = isRemote || note.isTransfer === true;
        const action = { kind, origin, target, isTransfer, isCached, isInFlight: isRemote && kind === "write" };
        return this.record(this.sharedRecorder(agent, action), note.address, note.bytes);
      }
      case "ownAtomic":
        return note.isSymmetric ? this.noteSymmetricAtomic(agent, origin, note) : this.noteOwnWord(agent, note);
      case "fence":
      case "quiet":
        return agent.fence(note.kind);
      case "release":
        return agent.release();
      case "acquire":
        return agent.acquire();
      default:
        return unreachable(note);
    }
  }

  post(pending: Atomic): void {
    const { origin, request } = pending;
    const { atomic, rank: target, isValueUsed: fetches = FETCHING.has(atomic) } = request;
    const agent = this.agentOf(origin);
    agent.roundStart = agent.clock;
    const kind = atomic === "load" ? "atomicRead" : "atomicWrite";
    const isInFlight = !fetches && atomic !== "load" && target !== origin.rank;
    const recorder = this.newRecorder(agent, { kind, origin, target, isTransfer: true, isInFlight });
    this.sent.set(pending, { agent, access: recorder.access, released: agent.releasedTo(target), fetches });
    this.record(recorder, request.address, request.bytes);
  }

  /** `before` is the word that the atomic has found. */
  perform(pending: Atomic, before: bigint, hasWritten: boolean): void {
    const { agent, access, released, fetches } = this.sent.get(pending) as Sent;
    const { atomic, rank, address } = pending.request;
    const flag = this.flagAt(rank, address);
    if (fetches) read(agent, flag, flag.latest);
    if (hasWritten) this.write(flag, access, released, atomic === "store", before);
  }

  /** A wait whose value is dropped acquires only what it has waited for, however much more has come. */
  endWait({ origin, request }: Wait): void {
    const { address, comparison, value, isValueUsed = true } = request;
    const agent = this.agentOf(origin);
    const flag = this.flagAt(origin.rank, address);
    const awaited = flag.firstToSatisfy((word) => holds(word, comparison, value));
    agent.hasStaleWait = awaited.atomics > 0 && awaited.atomics <= countAt(agent.roundStart.flags, flag.number);
    read(agent, flag, isValueUsed ? flag.latest : awaited);
    if (!request.isRelaxed) agent.acquire();
    this.record(this.newRecorder(agent, localAtomic("atomicRead", origin, origin.rank)), address, 8);
  }

  arrive(team: Team, arrival: Arrival): void {
    const { origin, request } = arrival;
    if (request.kind !== "collective") return;
    const agent = this.agentOf(origin);
    if (request.call.name === "barrier") agent.fence("quiet");
    const clock = agent.now();
    const calls = this.calls.get(team) ?? [];
    const earlier = calls[origin.rank];
    calls[origin.rank] = { arrival, agent, clock: request.isRelaxed ? agent.releasedTo(origin.rank) : clock };
    this.calls.set(team, calls);
    if (earlier?.returned && !includes(clock.ranks[origin.rank].seen, earlier.returned)) {
      this.faults.unorderedCollectives(team, earlier.arrival, arrival);
    }
  }

  /** `arrival` is any member's. */
  complete(team: Team, { origin, request }: Arrival): void {
    if (request.kind !== "collective") return;
    const { call } = request;
    const calls = team.members.map((rank) => this.calls.get(team)?.[rank] as Call);
    // From the host, a collective that moves data starts with a sync.
    const meets = !("count" in call) || origin.block === HOST;
    const met = meets ? calls.map(({ clock }) => clock).reduce((a, b) => join(a, b)) : undefined;
    for (const each of calls) {
      const own = each.arrival.request;
      if (own.kind === "collective" && own.isRelaxed) each.agent.receive(met);
      else each.agent.learn(met);
      each.returned = { block: each.agent.block, time: each.agent.tick() };
    }
    if ("count" in call) this.exchange(call, calls, met);
  }

  private exchange(call: ExchangeCall, calls: readonly Call[], met: Clock | undefined): void {
    const bytes = bytesMoved(call, calls.length);
    const starts = calls.map(({ agent, clock }): Start => ({ rank: agent.rank, clock: met ?? clock }));
    for (const [member, { agent, arrival }] of calls.entries()) {
      const action = { origin: arrival.origin, target: agent.rank, isTransfer: true, isInFlight: false };
      // The member's own start comes first, since a fault that even it has needs another hint.
      const ownFirst = met ? [starts[member]] : [starts[member], ...starts];
      const touch = (kind: AccessKind, side: "to" | "from"): void =>
        this.record(
          this.newRecorder(agent, { ...action, kind, collective: arrival }, ownFirst),
          call[side],
          bytes[side],
        );
      touch("write", "to");
      if (call.from !== call.to && (call.name !== "broadcast" || call.root === member)) touch("read", "from");
    }
  }

  private noteOwnWord(agent: Agent, { address, writes, acquires, releases }: OwnAtomic): void {
    const { ownWords } = this.ranks[agent.rank];
    const held = ownWords.get(address);
    agent.receive(held);
    if (acquires) agent.acquire();
    if (writes) ownWords.set(address, join(releases ? agent.now() : agent.releasedTo(agent.rank), held));
  }

  private noteSymmetricAtomic(agent: Agent, origin: Origin, note: OwnAtomic): void {
    const { rank, address, bytes, writes } = note;
    const action = localAtomic(writes ? "atomicWrite" : "atomicRead", origin, rank);
    if (bytes > WIDEST_FLAG) return this.record(this.sharedRecorder(agent, action), address, bytes);
    const flag = this.flagAt(rank, address);
    read(agent, flag, flag.latest);
    if (note.acquires) agent.acquire();
    // Only a GPU that can address its peer has such an atomic, and then its puts to that peer are plain stores.
    if (note.releases && action.isTransfer) agent.fence("fence");
    const recorder = this.newRecorder(agent, action);
    const released = note.releases && !action.isTransfer ? agent.now() : agent.releasedTo(rank);
    if (writes) this.write(flag, recorder.access, released, false);
    this.record(recorder, address, bytes);
  }

  private write(flag: Flag, access: Access, released: Clock, isStore: boolean, before?: bigint): void {
    flag.forgetBefore(countAt(this.ranks[access.target].host.clock.flags, flag.number));
    flag.write(released, isStore, before);
    access.written = { flag: flag.number, atomics: flag.latest.atomics };
  }

  private agentOf({ rank, block }: Origin): Agent {
    return this.ranks[rank].agentOf(block);
  }

  private flagAt(rank: number, address: number): Flag {
    const { flags } = this.ranks[rank];
    if (!flags.has(address)) flags.set(address, new Flag(this.flagCount++));
    return flags.get(address) as Flag;
  }

  private newRecorder(agent: Agent, action: Action, starts?: readonly Start[]): Recorder {
    const { rank, block, kernel, clock, hasStaleWait: followsStaleWait } = agent;
    const { kind, origin, target, isTransfer, isCached, isInFlight, collective } = action;
    const time = agent.tick();
    const floor = kernel ? clock.ranks[rank].seen.floor : time;
    const access = {
      kind,
      origin,
      target,
      isTransfer,
      isCached,
      isInFlight,
      collective,
      kernel,
      block,
      time,
      floor,
      followsStaleWait,
    };
    const followsFences = target !== rank && kind !== "read";
    const owner = { rank: target, clock: this.ranks[target].host.clock };
    const start = isCached ? { clock: this.ranks[rank].host.clock, rank } : { clock, rank, block, followsFences };
    return new Recorder(access, starts ?? [start], owner);
  }

  private sharedRecorder(agent: Agent, action: Action): Recorder {
    const { last } = this;
    if (last?.agent === agent && last.version === agent.version && isSameAction(last.recorder.access, action)) {
      return last.recorder;
    }
    this.last = { agent, version: agent.version, recorder: this.newRecorder(agent, action) };
    return this.last.recorder;
  }

  private record(recorder: Recorder, address: number, bytes: number): void {
    if (bytes === 0) return;
    const later = recorder.access;
    let found: (Conflict & { readonly address: number; end: number }) | undefined;
    this.ranks[later.target].shadow.update(address, address + bytes, (before, start, end) => {
      const { history, conflict } = recorder.record(before);
      if (conflict) found ??= { ...conflict, address: start, end };
      if (found?.end === start && found.earlier === conflict?.earlier) found.end = end;
      return history;
    });
    if (!found) return;
    this.faults.race({
      ...found,
      later,
      bytes: found.end - found.address,
      blocks: this.ranks[later.origin.rank].blocks,
    });
  }
}

const localAtomic = (kind: AccessKind, origin: Origin, target: number): Action => ({
  kind,
  origin,
  target,
  isTransfer: target !== origin.rank,
  isInFlight: false,
});

const isSameAction = (a: Action, b: Action): boolean =>
  a.kind === b.kind &&
  a.origin.site === b.origin.site &&
  a.target === b.target &&
  a.isTransfer === b.isTransfer &&
  a.isCached === b.isCached;

function read(agent: Agent, flag: Flag, { atomics, released }: Change): void {
  agent.observe(flag.number, atomics);
  agent.receive(released);
}
