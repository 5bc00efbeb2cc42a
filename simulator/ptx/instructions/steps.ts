/** Parts that the steps of many instructions share. */
import { fault } from "../checker/faults.js";
import { ALL_LANES, describeSet, firstLane, lanesOf } from "../machine/lanes.js";
import type { Warp } from "../machine/warp.js";
import type { Form, Step } from "../translate/program.js";

/** For instructions that only tune performance. */
export const hint: Form = (operands) => {
  while (operands.remaining > 0) operands.next();
  return () => {};
};

export const eachLane =
  (action: (warp: Warp, lane: number) => void): Step =>
  (warp, mask) => {
    for (const lane of lanesOf(mask)) action(warp, lane);
  };

/** The value of an operand that all these lanes must agree on. */
export function uniform(warp: Warp, mask: number, row: number, what: string): number {
  const value = warp.words[row + firstLane(mask)];
  for (let lane = 0; lane < 32; lane++) {
    if ((mask >>> lane) & 1 && warp.words[row + lane] !== value) {
      throw fault(warp, "invalid-operation", `gives different values for ${what} in different lanes`);
    }
  }
  return value;
}

/** For instructions that need all 32 lanes to exist. */
export function requireWholeWarp(warp: Warp, mask: number): void {
  if (mask !== ALL_LANES)
    throw fault(warp, "divergent-barrier", "executes an instruction of the whole warp with fewer than 32 threads");
}

/** The ranks that a multicast mask names. */
export function ranksIn(warp: Warp, lane: number, row: number): number[] {
  const ranks = lanesOf(warp.words[row + lane] & 0xffff);
  const { length } = warp.block.cluster.blocks;
  if (ranks.every((rank) => rank < length)) return ranks;
  throw fault(warp, "out-of-bounds", `multicasts to ${describeSet("rank", ranks)} in a cluster of ${length}`, { lane });
}
