/** The tiles of the products of wide activations and narrow weights. */
import { bytesOf } from "../../../../core/dtypes.js";
import { cdiv } from "../../../../runtime/launch/grid.js";
import type { Machine } from "../../../registry/context.js";
import { combinations, defineTilings } from "../../../registry/tilings.js";
import { cpuProductTiles } from "../../cpu-tilings.js";
import { DEFAULTS } from "../../defaults/widening.js";
import { hasWarpgroups } from "../../shared/machines.js";
import { divisorUpTo, powerOfTwoFrom, powerOfTwoWithin } from "../../shared/sizes.js";
import type { QuantizedTiling } from "../product.js";
import { ATOM_GROUPS, WHOLE } from "../scales.js";
import { FEW_ROWS, hasPipelines, isRegularDepth, modestTilings } from "./problem.js";
import { slicedRule, slicedTilings, SOME_ROWS, workOf, type Problem } from "./problem.js";

export interface WideningProblem extends Problem {
  readonly weights: "int4" | "mxfp4" | "fp4" | "bytes";
  readonly isSwizzled: boolean;
}

/** Makes the tile lie within one group, unless that would leave it very shallow. Swizzled scales come four at a time. */
function fitted(tiling: QuantizedTiling, { depth, weights, isSwizzled }: WideningProblem): QuantizedTiling {
  if (isSwizzled) return { ...tiling, BK: cdiv(tiling.BK, ATOM_GROUPS * depth) * ATOM_GROUPS * depth };
  if (depth === WHOLE) return tiling;
  if (weights === "int4") return { ...tiling, BK: 2 * divisorUpTo(depth / 2, tiling.BK / 2) };
  const BK = divisorUpTo(depth, tiling.BK);
  return BK >= 64 ? { ...tiling, BK } : tiling;
}

function cpuTiling(machine: Machine, problem: WideningProblem): QuantizedTiling {
  const { BM, BN, BK } = cpuProductTiles({ ...problem, batch: 1 }, machine.processors);
  if (!problem.isSwizzled) return fitted({ BM, BN, BK }, problem);
  return fitted({ BM, BN: powerOfTwoFrom(BN), BK }, problem);
}

function isFast(machine: Machine, { m, isAligned, depth, dtype }: WideningProblem): boolean {
  return hasPipelines(machine) && isAligned && isRegularDepth(depth) && (dtype !== "f32" || m <= FEW_ROWS);
}

/** The first is the default. The weights become the left operand, so `BN` counts the instruction's rows. */
function unslicedTilings(machine: Machine, { m, depth, isSwizzled }: WideningProblem): QuantizedTiling[] {
  const shallow = isSwizzled ? ATOM_GROUPS * depth : 64;
  if (m <= SOME_ROWS) {
    const BM = powerOfTwoWithin(m, FEW_ROWS, SOME_ROWS);
    return [
      { BM, BN: 128, BK: 128, warps: 4, fill: 2 },
      { BM, BN: 128, BK: 128, warps: 8, fill: 1 },
      { BM, BN: 64, BK: 128, warps: 4, fill: 2 },
    ];
  }
  if (!hasWarpgroups(machine)) {
    return [128, 64].map((BM) => ({ BM, BN: 128, BK: shallow, warps: 8, fill: 1 }));
  }
  const depths = machine.target === "sm_90a" ? [shallow, 128] : [128, shallow];
  return combinations<QuantizedTiling>({
    BM: m > 128 ? [256, 128] : [128],
    BN: [128],
    BK: depths,
    warps: [8],
    fill: [1],
  });
}

function space(machine: Machine, problem: WideningProblem): QuantizedTiling[] {
  if (machine.deviceType === "cpu") {
    const { BK } = cpuTiling(machine, problem);
    return combinations<QuantizedTiling>({ BM: [4, 64, 256], BN: [64, 256], BK: [BK] });
  }
  if (!isFast(machine, problem)) {
    const BK = Math.max(16, 64 / bytesOf(problem.dtype));
    return modestTilings(problem, BK, problem.isSwizzled ? 32 : 64).map((tiling) => fitted(tiling, problem));
  }
  if (problem.m > FEW_ROWS) return unslicedTilings(machine, problem);
  const sliced = slicedTilings(machine, problem);
  if (problem.dtype === "f32") return sliced;
  const isTall = sliced[0].BM === FEW_ROWS;
  return [...sliced, isTall ? unslicedTilings(machine, problem)[0] : { ...sliced[1], BN: 64 }];
}

function rule(machine: Machine, problem: WideningProblem): QuantizedTiling {
  if (machine.deviceType === "cpu") return cpuTiling(machine, problem);
  return isFast(machine, problem) && problem.m <= FEW_ROWS ? slicedRule(machine, problem) : space(machine, problem)[0];
}

export const WIDENING_TILINGS = defineTilings<WideningProblem, QuantizedTiling>({
  defaults: DEFAULTS,
  kind: ({ weights, dtype }) => `${weights} to ${bytesOf(dtype)} bytes`,
  sizes: ["m", "n", "k"],
  space,
  rule,
  work: workOf,
});
