/** The tiles, and the inner loop, that the matrix products share. */
import { f32, i8, u8, type DType } from "../../../compiler/language/dtypes.js";
import { bytesOf, isFloat } from "../../../core/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { cpuProductTiles, type ProductSizes, type ProductTiles } from "../cpu-tilings.js";
import type { Checks } from "../registry/checks.js";
import type { KernelSetup, Machine } from "../registry/context.js";
import { isMultipliedNarrow, sumFor } from "../shared/precision.js";
import { lastSize, powerOfTwoWithin } from "../shared/sizes.js";

export type { ProductSizes, ProductTiles };

/** Tile [i, j] of `a @ b`, over the tiles of the inner axis from `first` up to `end`. */
export function multiplyTiles(
  a: Tensor,
  b: Tensor,
  [i, j]: readonly number[],
  { BM, BN, BK }: ProductTiles,
  [first, end] = [0, t.cdiv(a.shape[1], BK)],
): number {
  let sum = 0;
  for (let k = first; k < end; k++) sum = t.mma(t.load(a, [i, k], [BM, BK]), t.load(b, [k, j], [BK, BN]), sum);
  return sum;
}

/** Checks a left operand: of floats or bytes. */
export function checkFactor(check: Checks, name: string, x: Tensor, shape: readonly string[]): Tensor {
  const { dtype } = check.input(name, x, { shape });
  if (isFloat(dtype.name) || dtype === i8 || dtype === u8) return x;
  return check.fail("bad-dtype", `multiplies floats, i8 or u8, but ${name} is ${dtype.name}`);
}

/** That of the operands, unless it is too narrow to hold a sum. */
export const productDType = (dtype: DType<number>): DType<number> =>
  bytesOf(dtype.name) === 1 ? sumFor(dtype) : dtype.name === "tf32" ? f32 : dtype;

export function sizesOf(a: Tensor, b: Tensor, batch = 1): ProductSizes {
  const [down, across] = b.strides.slice(-2);
  const isTransposed = down === 1 && across !== 1;
  return { batch, m: lastSize(a, 2), n: lastSize(b), k: lastSize(a), dtype: a.dtype.name, isTransposed };
}

export interface ProductSetup extends Pick<KernelSetup, "space"> {
  readonly tiling: ProductTiles & { readonly warps?: number };
}

const SPACE = {
  cpu: { BM: [128, 256, 512], BN: [64, 128, 256], BK: [128, 256] },
  gpu: { BM: [64, 128], BN: [64, 128, 256], BK: [32, 64], warps: [4, 8], stages: [3, 4] },
};

/** For a kernel whose result depends on `BK`, which tuning must then leave alone. */
export function withFixedDepth({ tiling }: ProductSetup): ProductSetup {
  const BK = [tiling.BK];
  return { tiling, space: { cpu: { ...SPACE.cpu, BK }, gpu: { ...SPACE.gpu, BK } } };
}

/** `accumulators` is how many tiles of the result's size the kernel keeps in registers. */
export function productSetup(machine: Machine, sizes: ProductSizes, accumulators = 1): ProductSetup {
  if (machine.deviceType === "cpu") return { tiling: cpuProductTiles(sizes, machine.processors), space: SPACE };
  const bytes = bytesOf(sizes.dtype);
  const side =
    isMultipliedNarrow(machine, sizes.dtype) && accumulators === 1 && machine.deviceType !== "metal" ? 128 : 64;
  const [BM, BN] = [powerOfTwoWithin(sizes.m, 16, side), powerOfTwoWithin(sizes.n, 16, side)];
  return { tiling: { BM, BN, BK: Math.max(16, 64 / bytes), warps: 4 }, space: SPACE };
}
