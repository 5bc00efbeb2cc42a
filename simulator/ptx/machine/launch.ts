import { deadlock } from "../checker/deadlock.js";
import { GlobalShadow } from "../checker/global/shadow.js";
import { Suspicion } from "../checker/suspicion.js";
import { Tracer } from "../checker/trace.js";
import type { LaunchCounts, LaunchOptions } from "../interface.js";
import { Counters } from "../memory/counters.js";
import type { GlobalMemory } from "../memory/global.js";
import { RankedLaunch } from "../ranks/ranked-launch.js";
import type { Program } from "../translate/program.js";
import { Cluster } from "./cluster.js";
import { coordinatesOf, tripleOf, volume, type Geometry, type Triple } from "./geometry.js";
import { WaitQueue } from "./wait-queue.js";
import type { Warp } from "./warp.js";

/** Two clusters at a time are enough for blocks to interleave. More start only when those wait on flags in memory. */
const USUAL_RESIDENT_CLUSTERS = 2;
const MAX_RESIDENT_WARPS = 2048;
/** Clusters start in a seeded order within runs of this many, since a GPU starts them roughly in order. */
const START_WINDOW = 8;
/** A GPU refuses to cancel a cluster when it wants the multiprocessor for more urgent work. */
const REQUESTS_PER_FAILURE = 8;

/** A warp's turn is 2^4 to 2^11 instructions. */
const SHORTEST_TURN = 16;
const TURN_LENGTHS = 8;
/** Warps that never block must not starve those that poll. */
const TURNS_BETWEEN_NUDGES = 2048;

/**
 * How many polls may fail, with nothing else happening, before it is a deadlock. Rereading memory gets far more,
 * since a loop that does real work may also do that.
 */
const PATIENCE = 100_000;
const MBARRIER_POLL_WEIGHT = 10;
/**
 * A block that polls as one hands each result round through shared memory, so its loop does store. After this many
 * polls with no other store its registers are watched, and as many again with the same registers are a deadlock.
 */
const REPEATS = 2 * MAX_RESIDENT_WARPS;

/** One run of a kernel: schedules its warps under a seed until all have exited. */
export class Launch {
  /** Warp-wide instructions so far. */
  steps = 0;
  /** How often it has stored to global memory or otherwise got further, which may end another device's wait. */
  progress = 0;
  readonly counters: Counters;
  readonly tracer: Tracer | undefined;
  /** Undefined if races in global memory are ignored. */
  readonly globalShadow: GlobalShadow | undefined;
  /** Undefined unless the device is a simulated rank. */
  readonly ranks: RankedLaunch | undefined;
  readonly suspicion: Suspicion;
  readonly resident = new Set<Cluster>();
  /** What completes by itself: the mbarriers that have copies in flight, and the pools that can grant registers. */
  readonly deliveries = new Set<{ land(): void }>();
  readonly memoryChange = new WaitQueue(() => "a value in memory to change");

  private readonly ready: Warp[] = [];
  private readonly polled = new Set<WaitQueue>();
  private readonly spareRegisters: Int32Array[] = [];
  private readonly unstarted: number[] = [];
  private enumerated = 0;
  private failedPolls = 0;
  private pollsSinceGlobalStore = 0;
  private idleRounds = 0;
  private randomState: number;

  constructor(
    readonly program: Program,
    readonly geometry: Geometry,
    readonly memory: GlobalMemory,
    readonly parameters: DataView,
    readonly options: LaunchOptions,
  ) {
    this.suspicion = new Suspicion(options.onHazard);
    this.counters = new Counters(program);
    this.tracer = options.trace && new Tracer(this, options.trace);
    this.globalShadow = options.globalRaces === "ignore" ? undefined : new GlobalShadow(this);
    this.ranks = options.ranks && new RankedLaunch(this, options.ranks);
    this.randomState = options.seed ?? 0;
  }

  run(): LaunchCounts {
    const turns = this.turns();
    while (!turns.next().done);
    return this.counters.summary();
  }

  /** Runs the kernel, and pauses after each turn of a warp. */
  *turns(): Generator<void, void> {
    this.memory.synchronize();
    this.ranks?.rank.beginKernel(this.program.entry.name, this.geometry.grid);
    try {
      for (let turn = 1; ; turn++) {
        while (this.resident.size < USUAL_RESIDENT_CLUSTERS && this.startCluster());
        if (this.resident.size === 0) break;
        if (this.ready.length === 0 || turn % TURNS_BETWEEN_NUDGES === 0) this.nudge();
        if (this.ready.length > 0) this.takeTurn();
        this.suspicion.raiseIfStale(this.steps);
        yield;
      }
      this.ranks?.rank.endKernel();
      this.suspicion.raiseIfStale(Infinity);
    } catch (error) {
      throw this.suspicion.firstCause(error);
    } finally {
      this.ranks?.heap.closeWindows();
    }
    this.memory.unfinished = this.globalShadow?.prerequisites.unfinished() ?? [];
  }

  /** A whole number below `limit`, from the seed. This is Mulberry32. */
  random(limit: number): number {
    let bits = (this.randomState = (this.randomState + 0x6d2b79f5) | 0);
    bits = Math.imul(bits ^ (bits >>> 15), bits | 1);
    bits ^= bits + Math.imul(bits ^ (bits >>> 7), bits | 61);
    return ((bits ^ (bits >>> 14)) >>> 0) % limit;
  }

  schedule(warp: Warp): void {
    if (!warp.isScheduled) this.ready.push(warp);
    warp.isScheduled = true;
  }

  /** After a poll has failed: the lanes sleep until the queue is woken or nothing else can run, and then go on. */
  nap(warp: Warp, mask: number, queue: WaitQueue): void {
    warp.suspend(mask, queue);
    this.polled.add(queue);
    this.failedPolls += queue === this.memoryChange ? 1 : MBARRIER_POLL_WEIGHT;
    if (queue !== this.memoryChange) return;
    if (++this.pollsSinceGlobalStore > REPEATS && !warp.repeatsItself()) this.pollsSinceGlobalStore = REPEATS;
  }

  noteProgress(): void {
    this.failedPolls = this.pollsSinceGlobalStore = this.idleRounds = 0;
    this.ranks?.turns.noteProgress();
    this.progress++;
  }

  /** A loop that stores is doing work, but may still be waiting for a block that has not started. */
  noteStore(isShared: boolean): void {
    this.failedPolls = 0;
    if (isShared) return;
    this.pollsSinceGlobalStore = 0;
    this.progress++;
  }

  /** While another device gets further, polls that fail here are no sign of a deadlock. */
  noteProgressElsewhere(): void {
    this.failedPolls = this.pollsSinceGlobalStore = 0;
  }

  /** Keeps a cluster from starting, and gives its first block. It may fail even while some have not started. */
  cancelCluster(): Triple | undefined {
    const cancelled = this.random(REQUESTS_PER_FAILURE) === 0 ? undefined : this.takeUnstarted();
    return cancelled && tripleOf((axis) => cancelled[axis] * this.geometry.cluster[axis]);
  }

  retire(cluster: Cluster): void {
    this.resident.delete(cluster);
    this.ranks?.retire(cluster);
  }

  takeRegisters(): Int32Array {
    return this.spareRegisters.pop() ?? new Int32Array(this.program.initialWords.length);
  }

  returnRegisters(words: Int32Array): void {
    this.spareRegisters.push(words);
  }

  private takeTurn(): void {
    const { ready } = this;
    const index = this.random(ready.length);
    const warp = ready[index];
    if (warp.run(SHORTEST_TURN << this.random(TURN_LENGTHS))) return;
    warp.isScheduled = false;
    ready[index] = ready[ready.length - 1];
    ready.pop();
  }

  private takeUnstarted(): Triple | undefined {
    const { unstarted, geometry } = this;
    if (unstarted.length === 0) {
      while (unstarted.length < START_WINDOW && this.enumerated < volume(geometry.clusters))
        unstarted.push(this.enumerated++);
    }
    if (unstarted.length === 0) return undefined;
    const [index] = unstarted.splice(this.random(unstarted.length), 1);
    return coordinatesOf(index, geometry.clusters);
  }

  private startCluster(): boolean {
    const coordinates = this.takeUnstarted();
    if (coordinates === undefined) return false;
    const cluster = new Cluster(this, coordinates);
    this.resident.add(cluster);
    for (const block of cluster.blocks) {
      this.tracer?.introduce(block);
      for (const warp of block.warps) this.schedule(warp);
    }
    return true;
  }

  /** Does what happens by itself in time: a copy completes, a poll times out, another block starts, other ranks act. */
  private nudge(): void {
    const isIdle = this.ready.length === 0;
    if (this.deliveries.size > 0) {
      [...this.deliveries][this.random(this.deliveries.size)].land();
      if (isIdle) return;
    }
    const turns = this.ranks?.turns;
    if (turns?.hasSleepers && this.hasRoom() && this.startCluster() && isIdle) return;
    if (this.memoryChange.warps.size > 0 && ++this.idleRounds > 2 && this.hasRoom()) this.startCluster();
    const isHopeless = this.failedPolls > PATIENCE || this.pollsSinceGlobalStore > 2 * REPEATS;
    const isStuck = this.ready.length === 0 && (this.polled.size === 0 || isHopeless);
    if (isStuck && !(turns?.hasSleepers || (turns?.hasPollers && this.memoryChange.warps.size > 0)))
      throw deadlock(this);
    turns?.offer(
      this.ready.length > 0 ? "running" : !isStuck ? "polling" : this.polled.size > 0 ? "hopeless" : "asleep",
    );
    for (const queue of this.polled) queue.wakeAll();
    this.polled.clear();
  }

  private hasRoom(): boolean {
    if (this.options.ranks?.isCooperative) return true;
    const { block, cluster } = this.geometry;
    return (this.resident.size + 1) * volume(cluster) * Math.ceil(volume(block) / 32) <= MAX_RESIDENT_WARPS;
  }
}
