/** What the threads, or the roles, of one block share, and how they take turns. */
import type { Scalar } from "../../core/dtypes.js";
import type { Declaration } from "../arch/instructions.js";
import { kernelError } from "../diagnostics/index.js";
import { elementCount, type ArchOp } from "../ir/tile.js";

/** Code that is running. It pauses, by yielding the operation that waits, only for other threads or roles of its block. */
export type Task<Result> = Generator<ArchOp, Result, undefined>;

export class BlockState {
  /** Goes up with everything that could end a wait. */
  private progress = 0;
  private readonly cells = new Map<Declaration, (Scalar | undefined)[]>();
  /** The meetings that are not yet complete, each with what its members brought, by their number. */
  private readonly meetings = new Map<string, Map<number, Scalar>>();

  constructor(readonly threads: readonly number[]) {}

  /** The bits of each element of a buffer, or the number of arrivals at each mbarrier. */
  cellsOf(declaration: Declaration): (Scalar | undefined)[] {
    if (!this.cells.has(declaration)) this.cells.set(declaration, Array(elementCount(declaration.shape)));
    return this.cells.get(declaration) as (Scalar | undefined)[];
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

  /** Runs the tasks in turns until all have ended. If a whole round changes nothing, they never will. */
  runTogether(all: readonly Task<unknown>[]): void {
    for (let tasks = all; tasks.length > 0;) {
      const before = this.progress;
      const waits = tasks.map((task) => task.next());
      const waiting = waits.flatMap((wait) => (wait.done ? [] : [wait.value]));
      if (this.progress === before && waiting.length === tasks.length) {
        const message = `deadlock: ${waiting.length} of the block's threads or roles wait, and nothing can end their waits`;
        throw kernelError("deadlock", message, waiting[0].span, {
          hint: "a sim:sm_* device names each barrier and its waiters",
        });
      }
      tasks = tasks.filter((_, i) => !waits[i].done);
    }
  }
}
