/** The tiles of the products of two matrices of fp8 or `i8`. */
import { cdiv } from "../../../../runtime/launch/grid.js";
import type { Machine } from "../../../registry/context.js";
import { combinations, defineTilings } from "../../../registry/tilings.js";
import { cpuProductTiles } from "../../cpu-tilings.js";
import { DEFAULTS } from "../../defaults/scaled.js";
import { hasWarpgroups } from "../../shared/machines.js";
import { divisorUpTo, powerOfTwoWithin } from "../../shared/sizes.js";
import type { QuantizedTiling } from "../product.js";
import { WHOLE } from "../scales.js";
import { FEW_ROWS, hasPipelines, modestTilings } from "./problem.js";
import { slicedRule, slicedTilings, SOME_ROWS, workOf, type Problem } from "./problem.js";

function withinBlocks(tiling: QuantizedTiling, { depth }: Problem): QuantizedTiling {
  return depth === WHOLE ? tiling : { ...tiling, BK: divisorUpTo(depth, Math.max(tiling.BK, 64)) };
}

/** The depth of a tile, or of a slice, which must lie within one block. */
const DEPTH = 128;

const isFast = (machine: Machine, { isAligned, depth }: Problem): boolean =>
  hasPipelines(machine) && isAligned && depth % DEPTH === 0;

const swapped = (tiling: QuantizedTiling): QuantizedTiling => ({ ...tiling, SWAP: 1 });

/** The first is the default. */
function unslicedTilings(machine: Machine, { m, depth }: Problem): QuantizedTiling[] {
  if (m <= SOME_ROWS) {
    const BM = powerOfTwoWithin(m, FEW_ROWS, SOME_ROWS);
    const narrow = { BM, BN: 64, BK: DEPTH, SWAP: 1, warps: 4, fill: 2 };
    // With its two sums, the wider tile spills on sm_100a.
    const isWideToo = machine.target === "sm_90a" || depth === WHOLE;
    return isWideToo ? [narrow, { ...narrow, BN: 128, warps: 8, fill: 1 }] : [narrow];
  }
  const square = { BM: 128, BN: 128, BK: DEPTH, warps: 8, fill: 1 };
  if (!hasWarpgroups(machine))
    return [
      { ...square, BN: 64 },
      { ...square, BM: 64, BN: 64, warps: 4 },
    ];
  // With scales along K there are two sums, which leave no room for a wider tile.
  const tilings = [square, { ...square, BN: 64, warps: 4 }, ...(depth === WHOLE ? [{ ...square, BN: 256 }] : [])];
  // Two blocks that are neighbours down a column share their loads of `b`.
  const canShare = machine.target === "sm_90a" && cdiv(m, square.BM) % 2 === 0;
  return canShare ? [...tilings, { ...square, cluster: [2] }] : tilings;
}

function cpuTiling(machine: Machine, problem: Problem): QuantizedTiling {
  return withinBlocks(cpuProductTiles({ ...problem, batch: 1 }, machine.processors), problem);
}

function space(machine: Machine, problem: Problem): QuantizedTiling[] {
  if (machine.deviceType === "cpu") {
    return combinations<QuantizedTiling>({ BM: [64, 256], BN: [64, 256], BK: [cpuTiling(machine, problem).BK] });
  }
  if (!isFast(machine, problem)) return modestTilings(problem, 64).map((tiling) => withinBlocks(tiling, problem));
  if (problem.m > FEW_ROWS) return unslicedTilings(machine, problem);
  const sliced = slicedTilings(machine, problem).map(swapped);
  return sliced[0].BM === FEW_ROWS ? [...sliced, unslicedTilings(machine, problem)[0]] : sliced;
}

function rule(machine: Machine, problem: Problem): QuantizedTiling {
  if (machine.deviceType === "cpu") return cpuTiling(machine, problem);
  const isSliced = isFast(machine, problem) && problem.m <= FEW_ROWS;
  return isSliced ? swapped(slicedRule(machine, problem)) : space(machine, problem)[0];
}

export const SCALED_TILINGS = defineTilings<Problem, QuantizedTiling>({
  defaults: DEFAULTS,
  kind: ({ depth }) => (depth === WHOLE ? "rows" : "blocks"),
  sizes: ["m", "n", "k"],
  space,
  rule,
  work: workOf,
});
