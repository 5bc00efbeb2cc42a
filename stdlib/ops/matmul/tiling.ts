/** The tiles, and the inner loop, that the matrix products share. */
import { f32, i32, i64, i8, u8, type DType } from "../../../compiler/api/dtypes.js";
import { bytesOf, isFloat, type Scalar } from "../../../core/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { cpuProductTiles, type ProductSizes, type ProductTiles } from "../cpu-tilings.js";
import type { Checks } from "../../registry/checks.js";
import type { KernelSetup, Machine } from "../../registry/context.js";
import { sumFor } from "../shared/precision.js";
import { lastSize, powerOfTwoWithin } from "../shared/sizes.js";

export type { ProductSizes, ProductTiles };

/** An `i32` holds the sum of this many products of bytes of either kind. */
const SAFE_DEPTH = 2 ** 15;

/** The most products of these bytes whose sum an `i32` is sure to hold. */
const safeDepthOf = (factor: DType<number>): number => Math.floor((2 ** 31 - 1) / (factor === i8 ? 128 : 255) ** 2);

/**
 * What a product of this depth is summed in. Bytes need 64 bits once `i32` may wrap, unless the result is `i32` and
 * would wrap all the same.
 */
export function sumsOf(factor: DType<number>, depth: number, result?: DType<number>): DType<number> {
  return isFloat(factor.name) || depth <= safeDepthOf(factor) || result === i32 ? sumFor(factor) : i64;
}

/** For references: a product of integers is a bigint, so that it wraps into the result as it does in a kernel. */
export const plainProduct = (factor: DType<number>, sum: number): Scalar => (isFloat(factor.name) ? sum : BigInt(sum));

export interface ProductConstants extends ProductTiles {
  /** The sums are `i64`. */
  readonly WIDE?: boolean;
  /**
   * With 1, the tile is computed as its transpose. Matrix instructions take many rows but as few as 8 columns, so that
   * wastes less on a product of few rows.
   */
  readonly SWAP?: number;
  /** With 1, the threads copy the factors. The first tiles then arrive sooner, which matters in a short kernel. */
  readonly NO_TMA?: number;
  /** With 1, `BM` is 1, and each thread sums its own products. No warp then waits for a chain of matrix instructions. */
  readonly DOT?: number;
}

/** The loop over the inner axis. `addProduct` adds the product of one step, which is `BK` deep. */
export function sumProducts(
  [first, end]: readonly number[],
  { BK, WIDE }: Pick<ProductConstants, "BK" | "WIDE">,
  addProduct: (step: number, sum: number) => number,
): number {
  const sumOfSteps = (from: number, to: number): number => {
    let sum = 0;
    for (let step = from; step < to; step++) sum = addProduct(step, sum);
    return sum;
  };
  if (!WIDE) return sumOfSteps(first, end);
  const steps = Math.floor(SAFE_DEPTH / BK);
  let total = i64(0);
  for (let from = first; from < end; from += steps) total += sumOfSteps(from, Math.min(end, from + steps));
  return total;
}

/** Tile [i, j] of `a @ b`, over the tiles of the inner axis from `span[0]` up to `span[1]`. */
export function multiplyTiles(
  a: Tensor,
  b: Tensor,
  [i, j]: readonly number[],
  { BM, BN, BK, WIDE, SWAP, NO_TMA, DOT }: ProductConstants,
  span = [0, t.cdiv(a.shape[1], BK)],
): number {
  if (SWAP) {
    const tiles = { BM: BN, BN: BM, BK, WIDE, NO_TMA };
    return t.transpose(multiplyTiles(b.permute([1, 0]), a.permute([1, 0]), [j, i], tiles, span));
  }
  const hints = NO_TMA ? { tma: false } : {};
  if (DOT) {
    const terms = sumProducts(span, { BK, WIDE }, (k, sum) => {
      const row = t.load(a.permute([1, 0]), [k, i], [BK, 1], hints);
      return sum + row * t.load(b, [k, j], [BK, BN], hints);
    });
    return t.expandDims(t.sum(terms, { axis: 0 }), 0);
  }
  return sumProducts(span, { BK, WIDE }, (k, sum) =>
    t.mma(t.load(a, [i, k], [BM, BK], hints), t.load(b, [k, j], [BK, BN], hints), sum),
  );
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

/** For the CPU, the interpreter and a plug-in's device. The tilings for GPUs are in `candidates.ts`. */
export function productSetup(machine: Machine, sizes: ProductSizes): ProductSetup {
  if (machine.deviceType === "cpu") return { tiling: cpuProductTiles(sizes, machine.processors), space: SPACE };
  const BM = powerOfTwoWithin(sizes.m, 16, 64);
  const BN = powerOfTwoWithin(sizes.n, 16, 64);
  return { tiling: { BM, BN, BK: Math.max(16, 64 / bytesOf(sizes.dtype)), warps: 4 }, space: SPACE };
}
