/** What the threads, or the roles, of one block or one cluster share, and how they take turns. */
import type { Scalar } from "../../core/dtypes.js";
import type { GpuBuffer } from "../ir/pieces.js";
import { kernelError } from "../diagnostics/index.js";
import type { RankOp } from "../ir/ranks.js";
import { elementCount, type GpuOp } from "../ir/tile.js";
import { Mbarrier } from "./mbarrier.js";
import type { Pause } from "./polling.js";

/** Where a task pauses: at an operation that waits for others of its block, or for what comes from outside it. */
export type Wait = GpuOp | RankOp | readonly Pause[];

const isPolling = (wait: Wait): wait is readonly Pause[] => Array.isArray(wait);

const isRankCall = (wait: Wait): wait is RankOp => !isPolling(wait) && wait.kind === "dist";

function divergentCall(op: RankOp): Error {
  const scope = "scope" in op ? op.scope : "block";
  return kernelError("divergent-barrier", `only some of the threads of a ${scope} call this ${op.name}()`, op.span, {
    hint: `call it where all the threads of the ${scope} come; for one thread, pass scope: "thread"`,
  });
}

/** Code that is running. */
export type Task<Result> = Generator<Wait, Result, undefined>;

/** An element's bits; or its bytes, once an alias has written some of them. Either is undefined where it has no value. */
export type Cell = Scalar | undefined | (number | undefined)[];

export class BlockState {
  /** For each thread that has arrived at the cluster's barrier and not yet waited: whether all have. */
  readonly clusterArrivals = new Map<number, () => boolean>();
  private readonly cells = new Map<GpuBuffer, Cell[]>();
  private readonly mbarriers = new Map<GpuBuffer, Mbarrier[]>();

  constructor(
    readonly cluster: ClusterState,
    readonly rank: number,
    readonly threads: readonly number[],
  ) {}

  /** The bits of each element of a buffer, where it has a value. */
  cellsOf(buffer: GpuBuffer): Cell[] {
    if (!this.cells.has(buffer)) this.cells.set(buffer, Array(elementCount(buffer.shape)));
    return this.cells.get(buffer) as Cell[];
  }

  mbarriersOf(buffer: GpuBuffer): Mbarrier[] {
    const create = (): Mbarrier => new Mbarrier(buffer.arrivals ?? 1);
    if (!this.mbarriers.has(buffer))
      this.mbarriers.set(buffer, Array.from({ length: elementCount(buffer.shape) }, create));
    return this.mbarriers.get(buffer) as Mbarrier[];
  }

  /** What the buffer held is gone. */
  forget(buffer: GpuBuffer): void {
    this.cells.delete(buffer);
    this.mbarriers.delete(buffer);
  }

  advance(): void {
    this.cluster.progress++;
  }

  /** As `ClusterState.join`, among the block's own threads. */
  join(name: string, count: number, member: number, gift?: Scalar): ReadonlyMap<number, Scalar> {
    return this.cluster.join(`${name} of ${this.rank}`, count, member, gift);
  }
}

/** Blocks that run together. In a kernel that makes no use of clusters, it is one block. */
export class ClusterState {
  /** Goes up with everything that could end a wait. */
  progress = 0;
  readonly blocks: readonly BlockState[];
  /** The meetings that are not yet complete, each with what its members brought, by their number. */
  private readonly meetings = new Map<string, Map<number, Scalar>>();

  constructor(
    readonly index: readonly number[],
    size: number,
    threads: readonly number[],
  ) {
    this.blocks = Array.from({ length: size }, (_, rank) => new BlockState(this, rank, threads));
  }

  /** Joins a meeting of `count` members, and gives it. It is complete once it has that size. */
  join(name: string, count: number, member: number, gift: Scalar = 0): ReadonlyMap<number, Scalar> {
    const meeting = this.meetings.get(name) ?? new Map<number, Scalar>();
    this.meetings.set(name, meeting.set(member, gift));
    if (meeting.size === count) this.meetings.delete(name);
    this.progress++;
    return meeting;
  }

  /** Runs the tasks in turns until all have ended, and pauses after each round, since others may end their waits. */
  *inTurns(all: readonly Task<unknown>[]): Task<void> {
    for (let tasks = all; ;) {
      const steps = tasks.map((task) => task.next());
      const waits = steps.flatMap((step) => (step.done ? [] : [step.value]));
      if (waits.length === 0) return;
      if (waits.length < tasks.length) this.progress++;
      tasks = tasks.filter((_, i) => !steps[i].done);
      const polls = waits.filter(isPolling).flat();
      yield polls.length > 0 ? polls : (waits.find(isRankCall) ?? waits[0]);
    }
  }

  /**
   * Runs all the threads of the cluster. If a whole round changes nothing, they will never end, unless one of them
   * polls: another cluster may end that wait, so this one as a whole pauses.
   */
  *run(threads: readonly Task<unknown>[]): Generator<readonly Pause[], void, undefined> {
    let before = this.progress;
    for (const wait of this.inTurns(threads)) {
      if (isPolling(wait)) {
        // While others pass barriers they may be at work, so only one poll counts towards a deadlock.
        yield this.progress === before ? wait : [wait.reduce((a, b) => (b.repeats < a.repeats ? b : a))];
      } else if (this.progress === before) {
        if (isRankCall(wait)) throw divergentCall(wait);
        const message = `deadlock: the ${this.blocks.length > 1 ? "cluster" : "block"}'s threads or roles wait, and nothing can end their waits`;
        throw kernelError("deadlock", message, wait.span, {
          hint: "a sim:sm_* device names each barrier and its waiters",
        });
      }
      before = this.progress;
    }
  }
}
