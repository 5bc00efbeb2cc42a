/** Random kernel options. None of them may change a result. */
import type { KernelOptions } from "tilec";
import type { Writer } from "./writer.js";

/** Names that are no identifiers, or that are words of a target's own language. */
const NAMES = ["main", "kernel", "min", "2 d.conv", "größe", "_", "WARP_SZ", "float4"];

export function randomOptions({ random, isTuned, blocks, fastMath, target }: Writer): KernelOptions {
  const sometimes = <Value>(probability: number, values: readonly Value[]) =>
    random.chance(probability) ? random.pick(values) : undefined;
  const options = {
    warps: sometimes(0.08, [3, 6, 12, 16, 16, 32]) ?? sometimes(0.85, isTuned ? [4, 4, 8] : [1, 2, 4, 8]),
    stages: sometimes(0.75, [1, 2, 2, 3, 3, 4, 5]),
    occupancy: sometimes(isTuned ? 0.4 : 0.2, [1, 2, 2, 3, 4, 4, 8]),
    cluster: target.hasClusters ? sometimes(0.5, [[blocks], [blocks, 1, 1]]) : sometimes(0.05, [[1]]),
    fastMath: fastMath || undefined,
    name: sometimes(0.1, NAMES),
    specialize: sometimes(0.4, [true, true, false]),
  };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}
