/** What the threads, or the roles, of one block share, and how they take turns. */
import type { Scalar } from "../../core/dtypes.js";
import type { GpuBuffer } from "../ir/gpu.js";
import { kernelError } from "../diagnostics/index.js";
import { elementCount, type GpuOp } from "../ir/tile.js";
import { Mbarrier } from "./mbarrier.js";
import type { Poll } from "./polling.js";

/** Where a task pauses: at an operation that waits for others of its block, or in loops that poll. */
export type Wait = GpuOp | readonly Poll[];

const isPolling = (wait: Wait): wait is readonly Poll[] => Array.isArray(wait);

/** Code that is running. */
export type Task<Result> = Generator<Wait, Result, undefined>;

export class BlockState {
  /** Goes up with everything that could end a wait. */
  private progress = 0;
  private readonly cells = new Map<GpuBuffer, (Scalar | undefined)[]>();
  private readonly mbarriers = new Map<GpuBuffer, Mbarrier[]>();
  /** The meetings that are not yet complete, each with what its members brought, by their number. */
  private readonly meetings = new Map<string, Map<number, Scalar>>();

  constructor(readonly threads: readonly number[]) {}

  /** The bits of each element of a buffer, where it has a value. */
  cellsOf(buffer: GpuBuffer): (Scalar | undefined)[] {
    if (!this.cells.has(buffer)) this.cells.set(buffer, Array(elementCount(buffer.shape)));
    return this.cells.get(buffer) as (Scalar | undefined)[];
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
    this.progress++;
  }

  /** Joins a meeting of `count` members, and gives it. It is complete once it has that size. */
  join(name: string, count: number, member: number, gift: Scalar = 0): ReadonlyMap<number, Scalar> {
    const meeting = this.meetings.get(name) ?? new Map<number, Scalar>();
    this.meetings.set(name, meeting.set(member, gift));
    if (meeting.size === count) this.meetings.delete(name);
    this.advance();
    return meeting;
  }

  /**
   * Runs the tasks in turns until all have ended. If a whole round changes nothing, they never will, unless one of them
   * polls: another block may end that wait, so the block as a whole pauses.
   */
  *runTogether(all: readonly Task<unknown>[]): Generator<readonly Poll[], void, undefined> {
    for (let tasks = all; tasks.length > 0;) {
      const before = this.progress;
      const steps = tasks.map((task) => task.next());
      const waits = steps.flatMap((step) => (step.done ? [] : [step.value]));
      const polls = waits.filter(isPolling).flat();
      if (polls.length > 0) {
        // While others of the block pass barriers they may be at work, so only one poll counts towards a deadlock.
        yield this.progress === before ? polls : [polls.reduce((a, b) => (b.repeats < a.repeats ? b : a))];
      } else if (this.progress === before && waits.length === tasks.length) {
        const message = `deadlock: ${waits.length} of the block's threads or roles wait, and nothing can end their waits`;
        throw kernelError("deadlock", message, (waits[0] as GpuOp).span, {
          hint: "a sim:sm_* device names each barrier and its waiters",
        });
      }
      tasks = tasks.filter((_, i) => !steps[i].done);
    }
  }
}
