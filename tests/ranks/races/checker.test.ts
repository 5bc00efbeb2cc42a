import { describe, expect, test } from "vitest";
import type { Collective } from "../../../core/ranks/model.js";
import { HOST, type Note } from "../../../core/ranks/simulated.js";
import type { Origin } from "../../../simulator/ranks/protocol.js";
import { RaceChecker } from "../../../simulator/ranks/races/index.js";
import type { Arrival, Team } from "../../../simulator/ranks/teams.js";
import { isFullTier } from "../../ops/tiers.js";
import { newActor, Oracle, union, type Actor, type Facts, type Touch } from "./oracle.js";

/** The data lies on both sides of the end of a page, and the flags follow it. */
const DATA = 2 ** 48 + 2 ** 15 - 12;
const DATA_BYTES = 24;
const FLAGS = DATA + DATA_BYTES;
/** They lie at several depths of a clock's trie. */
const BLOCKS = [0, 1, 17, 300];
const KERNEL = { name: "step", grid: [301] };

const teamOf = (...members: number[]): Team => ({ members, arrivals: new Map() });

function arrivalOf(origin: Origin, call: Collective): Arrival {
  return { origin, kernel: KERNEL, ticket: 0, request: { kind: "collective", call } };
}

/** A word after one of its atomics. */
interface Word {
  readonly released: Facts;
  readonly done: Facts;
}

/** Feeds one random history to the checker and to the oracle. It leaves out most steps that race, and ends at one. */
class Run {
  private faults = 0;
  private sites = 0;
  private readonly oracle = new Oracle();
  private readonly checker = new RaceChecker(3, {
    race: () => this.faults++,
    unorderedCollectives: () => this.faults++,
  });
  private readonly teams = [teamOf(0, 1, 2), teamOf(0, 2), teamOf(1, 2)];
  private readonly hosts = [0, 1, 2].map((rank) => newActor(rank));
  private readonly blocks: Actor[][] = [[], [], []];
  private readonly words = new Map<string, Word[]>();
  private readonly lastReturns = new Map<string, string>();
  hasRaced = false;

  constructor(private seed: number) {}

  private below(count: number): number {
    this.seed = (Math.imul(this.seed ^ (this.seed >>> 15), 0x2c1b3c6d) + 0x9e3779b9) >>> 0;
    return Math.floor((this.seed / 2 ** 32) * count);
  }

  private pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  private actorOf(rank: number): Actor {
    return this.pick(this.blocks[rank]) ?? this.hosts[rank];
  }

  private originOf({ rank, block }: Actor): Origin {
    return { rank, block, site: this.sites++, location: undefined };
  }

  private note(actor: Actor, note: Note): void {
    this.checker.note(this.originOf(actor), note);
  }

  private goesAhead(races: boolean): boolean {
    this.hasRaced = races && this.below(40) === 0;
    return this.hasRaced || !races;
  }

  private wordAt(rank: number, address: number): Word[] {
    const key = `${rank} ${address}`;
    if (!this.words.has(key)) this.words.set(key, [{ released: new Set(), done: new Set() }]);
    return this.words.get(key) as Word[];
  }

  private toggleKernel(rank: number): void {
    const host = this.hosts[rank];
    if (this.blocks[rank].length === 0) {
      this.blocks[rank] = BLOCKS.slice(this.below(4)).map((block) => newActor(rank, block, host.knows));
      return this.checker.beginKernel(rank, KERNEL);
    }
    host.knows = union(...this.blocks[rank].splice(0).flatMap(({ knows, pending }) => [knows, pending]));
    this.checker.endKernel(rank);
  }

  private access(actor: Actor): void {
    const { rank } = actor;
    const target = actor.block === HOST ? rank : this.below(3);
    const start = DATA + this.below(DATA_BYTES + 8);
    const end = start + 1 + this.below(6);
    const writes = this.below(2) === 0;
    const isTransfer = target !== rank || (actor.block !== HOST && this.below(4) === 0);
    const touch = { rank, target, start, end, writes, isTransfer, isInFlight: writes && target !== rank };
    if (!this.goesAhead(this.oracle.races(touch, actor.knows))) return;
    this.oracle.add(actor, touch);
    this.note(actor, { kind: writes ? "write" : "read", rank: target, address: start, bytes: end - start, isTransfer });
  }

  private order(actor: Actor): void {
    const kind = this.pick(["fence", "fence", "quiet", "release", "acquire"] as const);
    if (kind === "release") actor.released = actor.knows;
    else if (kind === "acquire") actor.knows = union(actor.knows, actor.pending);
    else this.oracle.fence(actor, kind);
    this.note(actor, { kind });
  }

  /** The first flag only counts up, by remote atomics. The second gets every kind. */
  private remoteAtomic(actor: Actor): void {
    const { rank } = actor;
    const target = this.below(3);
    const address = FLAGS + 8 * this.below(2);
    const atomic = address === FLAGS ? "add" : this.pick(["add", "store", "load"] as const);
    const isValueUsed = atomic === "load" || (atomic === "add" && this.below(3) === 0);
    const writes = atomic !== "load";
    const isInFlight = !isValueUsed && target !== rank;
    const touch = {
      rank,
      target,
      start: address,
      end: address + 8,
      writes,
      isAtomic: true,
      isTransfer: true,
      isInFlight,
    };
    if (!this.goesAhead(this.oracle.races(touch, actor.knows))) return;
    const done = this.oracle.add(actor, touch);
    const word = this.wordAt(target, address);
    const old = word[word.length - 1];
    const request = { kind: "atomic", atomic, rank: target, address, bytes: 8, operands: [1n], isValueUsed } as const;
    const pending = { origin: this.originOf(actor), kernel: KERNEL, ticket: 0, request };
    this.checker.post(pending);
    this.checker.perform(pending, BigInt(word.length - 1), writes);
    if (isValueUsed) {
      actor.knows = union(actor.knows, old.done);
      actor.pending = union(actor.pending, old.released);
    }
    const own = this.oracle.releasedTo(actor, target);
    const released = atomic === "store" ? own : union(own, old.released);
    if (writes) word.push({ released, done: union(old.done, new Set([done])) });
  }

  private wait(actor: Actor): void {
    const { rank } = actor;
    const address = FLAGS + 8 * this.below(2);
    const word = this.wordAt(rank, address);
    const isValueUsed = address !== FLAGS;
    const value = isValueUsed ? word.length - 1 : Math.max(0, word.length - 1 - this.below(3));
    const knows = union(actor.knows, actor.pending, word[value].released, word[value].done);
    const touch = {
      rank,
      target: rank,
      start: address,
      end: address + 8,
      writes: false,
      isAtomic: true,
      isTransfer: false,
    };
    if (!this.goesAhead(this.oracle.races(touch, knows))) return;
    actor.knows = knows;
    this.oracle.add(actor, touch);
    const request = { kind: "wait", address, comparison: ">=", value: BigInt(value), isValueUsed } as const;
    this.checker.endWait({ origin: this.originOf(actor), kernel: KERNEL, ticket: 0, request });
  }

  private ownAtomic(actor: Actor): void {
    const { rank } = actor;
    const [isSymmetric, acquires, releases] = [0, 1, 2].map(() => this.below(3) > 0);
    const address = isSymmetric ? FLAGS + 8 : 0;
    const word = this.wordAt(rank, address);
    const old = word[word.length - 1];
    const pending = union(actor.pending, old.released);
    const knows = union(actor.knows, old.done, acquires ? pending : new Set());
    const touch = {
      rank,
      target: rank,
      start: address,
      end: address + 8,
      writes: true,
      isAtomic: true,
      isTransfer: false,
    };
    if (!this.goesAhead(this.oracle.races(touch, knows))) return;
    Object.assign(actor, { knows, pending });
    const done = new Set(isSymmetric ? [...old.done, this.oracle.add(actor, touch)] : []);
    word.push({ released: union(old.released, releases ? actor.knows : actor.released), done });
    this.note(actor, { kind: "ownAtomic", rank, address, bytes: 8, isSymmetric, writes: true, acquires, releases });
  }

  private collective(): void {
    const team = this.pick(this.teams);
    const actors = team.members.map((rank) => this.actorOf(rank));
    const isOnHost = actors[0].block === HOST;
    if (actors.some(({ block }) => (block === HOST) !== isOnHost)) return;
    const name = this.pick(["sync", "barrier", "allReduce", "broadcast"] as const);
    const [to, from] = [0, 1].map(() => DATA + 4 * this.below(DATA_BYTES / 4));
    const isMeeting = name === "sync" || name === "barrier";
    const touchesOf = ({ rank }: Actor, member: number): Touch[] => {
      const common = { rank, target: rank, isTransfer: true };
      const reads =
        name === "allReduce" || member === 0 ? [{ ...common, start: from, end: from + 4, writes: false }] : [];
      return isMeeting ? [] : [{ ...common, start: to, end: to + 4, writes: true }, ...reads];
    };
    const starts = isOnHost ? [union(...actors.map(({ knows }) => knows))] : actors.map(({ knows }) => knows);
    const keyOf = ({ rank }: Actor): string => `${rank} in ${team.members.join()}`;
    const isUnordered = actors.some((actor) => {
      const last = this.lastReturns.get(keyOf(actor));
      const isAcquired = name === "barrier" && last !== undefined && actor.pending.has(last);
      return last !== undefined && !actor.knows.has(last) && !isAcquired;
    });
    const races = actors.flatMap(touchesOf).some((touch) => starts.some((knows) => this.oracle.races(touch, knows)));
    if (!this.goesAhead(races || isUnordered)) return;

    if (name === "barrier") for (const actor of actors) this.oracle.fence(actor, "quiet");
    const met = union(...actors.map(({ knows }) => knows));
    actors.forEach((actor, member) => {
      const returned = `returned ${this.sites++}`;
      this.lastReturns.set(keyOf(actor), returned);
      actor.knows = union(isMeeting || isOnHost ? met : actor.knows, new Set([returned]));
      for (const touch of touchesOf(actor, member)) this.oracle.add(actor, touch);
    });
    const call: Collective = isMeeting
      ? { name, team: 0 }
      : { name, team: 0, dtype: "i32", to, from, count: 1, root: 0 };
    const arrivals = actors.map((actor) => arrivalOf(this.originOf(actor), call));
    for (const arrival of arrivals) this.checker.arrive(team, arrival);
    this.checker.complete(team, arrivals[0]);
  }

  /** Tells whether the checker agrees. */
  step(): boolean {
    const actor = this.actorOf(this.below(3));
    const choice = this.below(20);
    if (choice < 6) this.access(actor);
    else if (choice < 8) this.collective();
    else if (choice < 9 || actor.block === HOST) this.toggleKernel(actor.rank);
    else if (choice < 12) this.order(actor);
    else if (choice < 15) this.remoteAtomic(actor);
    else if (choice < 18) this.wait(actor);
    else this.ownAtomic(actor);
    return this.faults > 0 === this.hasRaced;
  }
}

test("the checker finds the first race of a random history when an oracle does", () => {
  const seeds = isFullTier ? 5000 : 300;
  let racyRuns = 0;
  for (let seed = 1; seed <= seeds; seed++) {
    const run = new Run(seed);
    for (let step = 0; step < 400 && !run.hasRaced; step++) {
      if (!run.step())
        expect.fail(`seed ${seed}, step ${step}: the checker ${run.hasRaced ? "misses" : "invents"} a race`);
    }
    if (run.hasRaced) racyRuns++;
  }
  expect(racyRuns).toBeGreaterThan(seeds / 2);
});

describe("what the history drops hides no race", () => {
  const BYTES = { address: DATA, bytes: 4 };
  const originOf = (rank: number, block: number): Origin => ({ rank, block, site: block, location: undefined });

  /** Gives the rank and the block of the earlier access of each race. */
  function racesOf(program: (checker: RaceChecker, meet: (...origins: Origin[]) => void) => void): number[][] {
    const found: number[][] = [];
    const checker = new RaceChecker(3, {
      race: ({ earlier }) => found.push([earlier.origin.rank, earlier.block]),
      unorderedCollectives: () => expect.fail("each meeting has a team of its own"),
    });
    for (const rank of [0, 1, 2]) checker.beginKernel(rank, KERNEL);
    program(checker, (...origins) => {
      const team = teamOf(...origins.map(({ rank }) => rank));
      const arrivals = origins.map((origin) => arrivalOf(origin, { name: "barrier", team: 0 }));
      for (const arrival of arrivals) checker.arrive(team, arrival);
      checker.complete(team, arrivals[0]);
    });
    return found;
  }

  test.each([0, 7, 39])("with the one reader of eighty that the writer has not met, block %i", (missed) => {
    const readers = [1, 2].flatMap((rank) => Array.from({ length: 40 }, (_, block) => originOf(rank, block)));
    const found = racesOf((checker, meet) => {
      for (const reader of [...readers, ...readers]) checker.note(reader, { kind: "read", rank: 0, ...BYTES });
      for (const reader of readers) if (reader.rank === 2 || reader.block !== missed) meet(originOf(0, 0), reader);
      checker.note(originOf(0, 0), { kind: "write", rank: 0, ...BYTES });
    });
    expect(found).toEqual([[1, missed]]);
  });

  test("with a put that another block has waited for and overwritten", () => {
    const found = racesOf((checker, meet) => {
      checker.note(originOf(1, 5), { kind: "write", rank: 0, ...BYTES });
      meet(originOf(0, 0), originOf(1, 5));
      checker.note(originOf(0, 0), { kind: "write", rank: 0, ...BYTES });
      checker.note(originOf(0, 1), { kind: "read", rank: 0, ...BYTES });
    });
    expect(found).toEqual([[1, 5]]);
  });
});

/** Each block reads all the weights, puts a tile to the next rank, and counts itself. The last one signals. */
function pipeline(ranks: number, launches: number, blocks: number, forgetsToCount: number | undefined): number {
  let faults = 0;
  const checker = new RaceChecker(ranks, { race: () => faults++, unorderedCollectives: () => faults++ });
  const [weights, tiles, flag] = [1, 2, 3].map((i) => 2 ** 48 + i * 2 ** 24);
  const tileBytes = 2 ** 22 / blocks;
  const world = teamOf(...Array(ranks).keys());
  const originOf = (rank: number, block: number, site = 0): Origin => ({ rank, block, site, location: undefined });
  const counter = { kind: "ownAtomic", address: 0, bytes: 4, isSymmetric: false, writes: true } as const;
  for (let launch = 0; launch < launches; launch++) {
    for (const rank of world.members) {
      const next = (rank + 1) % ranks;
      checker.beginKernel(rank, KERNEL);
      for (let block = 0; block < blocks; block++) {
        checker.note(originOf(rank, block), { kind: "read", rank, address: weights, bytes: 2 ** 18 });
        checker.note(originOf(rank, block), {
          kind: "write",
          rank: next,
          address: tiles + block * tileBytes,
          bytes: tileBytes,
        });
        checker.note(originOf(rank, block), { ...counter, rank, acquires: true, releases: block !== forgetsToCount });
      }
      const origin = originOf(rank, blocks - 1);
      const request = { kind: "atomic", atomic: "add", rank: next, address: flag, bytes: 8, operands: [1n] } as const;
      const signal = { origin, kernel: KERNEL, ticket: 0, request };
      checker.note(origin, { kind: "fence" });
      checker.post(signal);
      checker.perform(signal, BigInt(launch), true);
      checker.endKernel(rank);
    }
    for (const rank of world.members) {
      checker.beginKernel(rank, KERNEL);
      for (let block = 0; block < blocks; block++) {
        const origin = originOf(rank, block, 1);
        const request = {
          kind: "wait",
          address: flag,
          comparison: ">",
          value: BigInt(launch),
          isValueUsed: false,
        } as const;
        checker.endWait({ origin, kernel: KERNEL, ticket: 0, request });
        checker.note(origin, { kind: "read", rank, address: tiles + block * tileBytes, bytes: tileBytes });
      }
      checker.endKernel(rank);
    }
    const arrivals = world.members.map((rank) => arrivalOf(originOf(rank, HOST), { name: "sync", team: 0 }));
    for (const arrival of arrivals) checker.arrive(world, arrival);
    checker.complete(world, arrivals[0]);
  }
  return faults;
}

test("it keeps up with thousands of blocks", () => {
  expect(pipeline(4, 2, 4096, undefined)).toBe(0);
  expect(pipeline(2, 1, 4096, 1234)).toBe(2);
});

test("it keeps up with thousands of launches", () => {
  expect(pipeline(2, 2000, 2, undefined)).toBe(0);
});
