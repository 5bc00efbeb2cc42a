/** The tiles of the products with block scales. The timing model cannot time those instructions, so there is no table. */
import { cdiv } from "../../../../runtime/launch/grid.js";
import type { Machine } from "../../../registry/context.js";
import { defineTilings } from "../../../registry/tilings.js";
import { cpuProductTiles } from "../../cpu-tilings.js";
import { hasWarpgroups } from "../../shared/machines.js";
import { powerOfTwoWithin } from "../../shared/sizes.js";
import type { QuantizedTiling, Sizes } from "../product.js";
import { ATOM_GROUPS, ATOM_ROWS } from "../scales.js";
import { hasPipelines, modestTilings, SOME_ROWS } from "./problem.js";

export interface MicroscaledProblem extends Sizes {
  /** How many elements along K share a scale. */
  readonly group: number;
  /** Both factors are of fp4. */
  readonly isFp4: boolean;
  readonly isSwizzled: boolean;
  /** Both factors can be read along K in vectors of 16 bytes. */
  readonly isAligned: boolean;
}

const hasTensorMemory = ({ target }: Machine): boolean => /^sm_(100|103|110)a$/.test(target);
const hasWarpScales = ({ target }: Machine): boolean => /^sm_12[01]a$/.test(target);

/** A tile of 128 bytes along K is one run of TMA's widest swizzle, and has whole atoms of scales. */
function tensorMemoryTilings({ m, n, isFp4 }: MicroscaledProblem, processors: number): QuantizedTiling[] {
  const BK = isFp4 ? 256 : 128;
  // The compiler transposes such a product, so that the weights are the instruction's 128 rows.
  if (m <= SOME_ROWS)
    return [BK, 2 * BK].map((depth) => ({
      BM: powerOfTwoWithin(m, 16, SOME_ROWS),
      BN: 128,
      BK: depth,
      warps: 4,
      fill: 2,
    }));
  const tilings = [256, 128].map((BN) => ({ BM: 128, BN, BK, warps: BN / 32, fill: 1 }));
  return cdiv(m, 128) * cdiv(n, 256) >= processors ? tilings : tilings.reverse();
}

/** The first is the default. */
function space(machine: Machine, problem: MicroscaledProblem): QuantizedTiling[] {
  const { m, group, isFp4, isSwizzled, isAligned } = problem;
  if (machine.deviceType === "cpu") {
    const { BM, BN } = cpuProductTiles({ ...problem, batch: 1, dtype: "f32", isTransposed: true }, machine.processors);
    return [128, 256].map((BK) => ({ BM: powerOfTwoWithin(BM, 1, 256), BN: powerOfTwoWithin(BN, 16, 128), BK }));
  }
  if (isAligned && hasTensorMemory(machine)) return tensorMemoryTilings(problem, machine.processors);
  if (isAligned && m > SOME_ROWS && (hasWarpScales(machine) || hasWarpgroups(machine))) {
    return [128, 64].map((BN) => ({ BM: 128, BN, BK: 128, warps: BN / 16, fill: 1 }));
  }
  if (isAligned && hasWarpScales(machine)) {
    // Only whole atoms of swizzled scales can be copied in the background.
    const tilings = modestTilings(problem, isFp4 ? 256 : 128);
    return isSwizzled ? tilings.map((tiling) => ({ ...tiling, BN: ATOM_ROWS })) : tilings;
  }
  const BK = isSwizzled ? ATOM_GROUPS * group : 64;
  return modestTilings(problem, BK, isAligned && hasPipelines(machine) ? 64 : 32);
}

export const MICROSCALED_TILINGS = defineTilings<MicroscaledProblem, QuantizedTiling>({
  defaults: { family: "microscaled", tilings: [], rows: [] },
  kind: () => "any",
  sizes: ["m", "n", "k"],
  space,
  rule: (machine, problem) => space(machine, problem)[0],
});
