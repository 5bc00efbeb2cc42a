/** The threads that make one call together: a thread, a warp or a block (nvshmemi_common_device_defines.cuh). */
import type { Scope } from "../../../../core/ranks/model.js";
import type { Ticket } from "../../../../core/ranks/simulated.js";
import type { Access } from "../../checker/access.js";
import { describeActor, fault } from "../../checker/faults.js";
import { volume } from "../../machine/geometry.js";
import { firstLane, lanesOf, populationCount } from "../../machine/lanes.js";
import { WaitQueue } from "../../machine/wait-queue.js";
import type { Warp } from "../../machine/warp.js";
import type { Operation } from "../../translate/program.js";
import type { Call, Stage } from "./call.js";

/** The library copies in vectors of this size. */
const SHARE_UNIT = 16;

/** A call that some threads of a group have begun, and not all have left. */
export class Gathering {
  joined = 0;
  /** The threads that have done their share. */
  served = 0;
  left = 0;
  ticket: Ticket | undefined;
  readonly latecomers: WaitQueue;

  constructor(
    readonly name: string,
    readonly size: number,
    readonly operation: Operation,
    readonly firstThread: string,
    readonly firstArguments: readonly bigint[],
  ) {
    this.latecomers = new WaitQueue(() => `${size - this.joined} more of its group's ${size} threads to call ${name}`);
  }
}

/** By warp or block. */
const gatherings = new WeakMap<object, Gathering>();

export class Group {
  constructor(readonly scope: "warp" | "block") {}

  /** Each thread's first stage. It orders nothing. */
  readonly join: Stage = {
    run: (call, mask) => {
      const { warp, site } = call;
      const gathering = gatherings.get(this.keyOf(warp)) ?? this.begin(call, firstLane(mask));
      for (const lane of lanesOf(mask)) {
        const given = call.argumentsOf(lane);
        const position = given.findIndex((bits, i) => bits !== gathering.firstArguments[i]);
        if (site.name === gathering.name && position < 0) continue;
        const other =
          site.name === gathering.name
            ? `with ${given[position]} for argument ${position}, where ${gathering.firstThread} gives ${gathering.firstArguments[position]}`
            : `where ${gathering.firstThread} calls ${gathering.name}`;
        throw fault(warp, "divergent-barrier", `calls ${site.name} ${other}`, {
          lane,
          sites: [
            ["", warp.operation],
            [gathering.firstThread, gathering.operation],
          ],
          hint: this.hint,
        });
      }
      gathering.joined += populationCount(mask);
    },
  };

  /** `__syncwarp` or `__syncthreads`. For a warp, converging is all that it does. */
  readonly sync: Stage = {
    converges: true,
    run: ({ warp }) => {
      if (this.scope === "block") warp.block.barrier(0).arrive(warp, { threads: undefined, waits: true });
    },
  };

  /** After `sync`, which threads that have exited, or that wait at barrier 0 elsewhere, also let pass. */
  readonly requireAll: Stage = {
    run: (call) => {
      const { joined, size } = this.gatheringOf(call.warp);
      if (joined === size) return;
      const message = `calls ${call.site.name}, but only ${joined} of the ${this.scope}'s ${size} threads do`;
      throw fault(call.warp, "divergent-barrier", message, { hint: this.hint });
    },
  };

  /** The stage before the last `sync`. */
  readonly leave: Stage = {
    run: ({ warp }, mask) => {
      const gathering = this.gatheringOf(warp);
      gathering.left += populationCount(mask);
      if (gathering.left === gathering.size) gatherings.delete(this.keyOf(warp));
    },
  };

  gatheringOf(warp: Warp): Gathering {
    return gatherings.get(this.keyOf(warp)) as Gathering;
  }

  threadOf(warp: Warp, lane: number): number {
    return this.scope === "block" ? 32 * warp.index + lane : lane;
  }

  private get hint(): string {
    return `all threads of the ${this.scope} must make the call, with the same arguments`;
  }

  private keyOf(warp: Warp): object {
    return this.scope === "block" ? warp.block : warp;
  }

  private begin(call: Call, lane: number): Gathering {
    const { warp, site } = call;
    const threads = volume(warp.launch.geometry.block);
    const size = this.scope === "block" ? threads : Math.min(threads, 32);
    const gathering = new Gathering(site.name, size, warp.operation, describeActor(warp, lane), call.argumentsOf(lane));
    gatherings.set(this.keyOf(warp), gathering);
    return gathering;
  }
}

/** Undefined for a thread, which needs none of this. */
export const groupOf = (scope: Scope): Group | undefined => (scope === "thread" ? undefined : new Group(scope));

/** Puts the stages of a function between those that gather its group, and synchronise it. */
export function together(group: Group | undefined, syncsFirst: boolean, stages: readonly Stage[]): readonly Stage[] {
  if (group === undefined) return stages;
  return [group.join, ...(syncsFirst ? [group.sync, group.requireAll] : []), ...stages, group.leave, group.sync];
}

/**
 * The part of a range that one thread of the group reads or writes. The last thread has the first part, so that a kernel
 * which lacks a barrier does not get by because each thread happens to meet its own bytes.
 */
export function shareOf(group: Group | undefined, { warp }: Access, lane: number, bytes: number): [number, number] {
  if (group === undefined) return [0, bytes];
  const { size } = group.gatheringOf(warp);
  const each = SHARE_UNIT * Math.ceil(bytes / (SHARE_UNIT * size));
  const offset = Math.min(each * (size - 1 - group.threadOf(warp, lane)), bytes);
  return [offset, Math.min(each, bytes - offset)];
}
