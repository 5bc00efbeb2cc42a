/**
 * Happens-before for global memory. Within a cluster it is that of the vector clocks. A clock for every warp of a
 * grid would cost too much, so between clusters it is one number: releases are numbered as they happen, and a warp
 * that acquires a flag knows all releases up to the last one through that flag. This errs toward silence.
 */
import { firstLane } from "../../machine/lanes.js";
import type { Warp } from "../../machine/warp.js";
import { ADDRESSES } from "../../memory/transfer.js";
import type { Operation } from "../../translate/program.js";
import { IN_FLIGHT, type Access } from "../access.js";
import { FENCED_RELEASES, KNOWN_RELEASES, type VectorClock } from "../clock.js";
import { NEVER, type Actor, type Footprint, type Visit } from "./footprint.js";

/** A warp's visits that are still of use. */
export interface Trail {
  readonly actor: Actor;
  /** That of the footprint. */
  readonly generation: number;
  readonly latest: Map<Operation, Visit>;
  /** In the order of their times. */
  readonly unreleased: Visit[];
}

/** Accesses of 32 and 64 bits to one flag must meet, so its address is rounded. */
export function flagsOf(mask: number): number[] {
  const flags: number[] = [];
  for (let rest = mask; rest !== 0; rest &= rest - 1) {
    // Only the low bits are kept, since small integers are far quicker keys. Flags that then collide hide races at worst.
    const flag = ADDRESSES[firstLane(rest)] >>> 3;
    if (flags.length === 0 || flag !== flags[flags.length - 1]) flags.push(flag);
  }
  return flags;
}

const isDelivered = ({ delivery }: Visit, clock: VectorClock): boolean =>
  delivery !== undefined && delivery.time <= clock.timeOf(delivery.agent);

export class GlobalOrder {
  /** How many there have been. */
  releases = 0;

  constructor(private readonly footprint: Footprint) {}

  visitFor(access: Access): Visit {
    const trail = this.trailOf(access.warp);
    if (access.time === IN_FLIGHT) return this.footprint.addVisit(trail.actor, access);
    const last = trail.latest.get(access.operation);
    if (last?.time === access.time && last.kind === access.kind && last.manner === access.manner) return last;
    const visit = this.footprint.addVisit(trail.actor, access);
    trail.latest.set(access.operation, visit);
    trail.unreleased.push(visit);
    return visit;
  }

  /** The warp has just waited for an asynchronous access. */
  complete(warp: Warp, visit: Visit): void {
    visit.time = warp.time;
    this.trailOf(warp).unreleased.push(visit);
  }

  /** Releases what a clock of this warp knows, through the flags in `ADDRESSES`. */
  release(warp: Warp, mask: number, clock: VectorClock): void {
    const release = ++this.releases;
    for (const block of warp.block.cluster.blocks) {
      for (const { trail, agent } of block.warps) {
        if (trail === undefined) continue;
        const time = clock.timeOf(agent);
        let count = 0;
        while (trail.unreleased[count]?.time <= time) {
          const visit = trail.unreleased[count++];
          visit.release = Math.min(visit.release, release);
        }
        if (count > 0) trail.unreleased.splice(0, count);
        for (const visit of trail.unreleased)
          if (visit.release === NEVER && isDelivered(visit, clock)) visit.release = release;
      }
    }
    for (const flag of flagsOf(mask)) this.footprint.flags.set(flag, release);
  }

  /** The last release through any of the flags in `ADDRESSES`, or 0. */
  lastRelease(mask: number): number {
    const { flags } = this.footprint;
    return flags.size === 0 ? 0 : flagsOf(mask).reduce((last, flag) => Math.max(last, flags.get(flag) ?? 0), 0);
  }

  private trailOf(warp: Warp): Trail {
    const { generation } = this.footprint;
    if (warp.trail?.generation === generation) return warp.trail;
    const { block, index, agent } = warp;
    const actor = warp.trail?.actor ?? {
      cluster: block.cluster.coordinates,
      block: block.coordinates,
      index,
      agent,
      fencedTime: 0,
    };
    return (warp.trail = { actor, generation, latest: new Map(), unreleased: [] });
  }
}

/** Whether a lane's part of a visit is ordered before a lane's part of the access that `warp` makes now. */
export function isOrdered(earlier: Visit, earlierLane: number, later: Visit, lane: number, { clock }: Warp): boolean {
  const { actor, time } = earlier;
  if (actor === later.actor && time === clock.timeOf(actor.agent)) {
    return earlierLane === lane || earlier.manner.collective || later.manner.collective;
  }
  if (actor.cluster === later.actor.cluster) return time <= clock.timeOf(actor.agent) || isDelivered(earlier, clock);
  return earlier.release <= clock.timeOf(KNOWN_RELEASES);
}

/** `fence.proxy.async` for global memory: what the warp knows of becomes visible to TMA. */
export function fenceGlobalProxy({ block, clock }: Warp): void {
  clock.advance(FENCED_RELEASES, clock.timeOf(KNOWN_RELEASES));
  for (const { trail, agent } of block.cluster.blocks.flatMap(({ warps }) => warps)) {
    if (trail !== undefined) trail.actor.fencedTime = Math.max(trail.actor.fencedTime, clock.timeOf(agent));
  }
}

/** Whether TMA, started by this warp, sees a write that is ordered before it. */
export const isVisibleToAsync = ({ manner, time, actor, release }: Visit, { clock }: Warp): boolean =>
  manner.proxy !== "generic" || time <= actor.fencedTime || release <= clock.timeOf(FENCED_RELEASES);

/** Whether both are atomic, each with a scope that holds the other's thread (PTX ISA 8.7). */
export function areMorallyStrong(a: Visit, b: Visit): boolean {
  if (!a.manner.strong || !b.manner.strong) return false;
  if (a.actor.block === b.actor.block) return true;
  const isSameCluster = a.actor.cluster === b.actor.cluster;
  return [a, b].every(({ manner: { scope } }) => scope === "device" || (scope === "cluster" && isSameCluster));
}
