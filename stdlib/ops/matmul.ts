/** The matrix product. */
import { i32 } from "../../compiler/language/dtypes.js";
import { kernel } from "../../compiler/language/kernel.js";
import { bytesOf, isFloat } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, showList } from "../../runtime/checks.js";
import { cdiv } from "../../runtime/launch/grid.js";
import { launch } from "../../runtime/launch/launch.js";
import type { Tensor } from "../../runtime/tensor/tensor.js";
import * as t from "../lang.js";
import { checkOperands, isOnCpu, powerOfTwoFrom, resultOf } from "./operands.js";

export const matmulKernel = kernel(
  (a: Tensor, b: Tensor, c: Tensor, { BM = 128, BN = 128, BK = 32 }) => {
    const [i, j] = [t.bid(0), t.bid(1)];
    let acc = 0;
    for (let k = 0; k < t.cdiv(a.shape[1], BK); k++) {
      acc = t.mma(t.load(a, [i, k], [BM, BK]), t.load(b, [k, j], [BK, BN]), acc);
    }
    t.store(c, [i, j], acc);
  },
  { name: "matmul" },
);

interface Tiling {
  readonly constants: { readonly BM: number; readonly BN: number; readonly BK: number };
  readonly warps?: number;
  readonly stages?: number;
}

const clamp = (size: number, least: number, most: number): number =>
  Math.max(least, Math.min(most, powerOfTwoFrom(size)));

/** Up to this many rows, the time goes into reading `b`. */
const FEW_ROWS = 4;

function cpuTiling(a: Tensor, b: Tensor): Tiling {
  const [[m, k], n] = [a.shape, b.shape[1]];
  const { processors } = a.device.properties;
  if (m <= FEW_ROWS) {
    // A few long rows of b at a time, as they lie in memory.
    const isTransposed = b.strides[0] === 1 && b.strides[1] !== 1;
    const [BN, BK] = isTransposed ? [16, clamp(k / 2 + 1, 64, 1024)] : [clamp(n / processors, 64, 2048), 8];
    return { constants: { BM: Math.max(m, 1), BN, BK } };
  }
  // A tile of b is packed once for all the rows of a block, and fills a quarter of the second cache.
  const BK = clamp(k, 32, 1024 / bytesOf(a.dtype.name));
  let [BM, BN] = [clamp(m, 8, 512), clamp(n, 16, 256)];
  while (cdiv(m, BM) * cdiv(n, BN) < 2 * processors && (BN > 64 || BM > 64)) {
    if (BN > 64) BN /= 2;
    else BM /= 2;
  }
  return { constants: { BM, BN, BK } };
}

function gpuTiling(a: Tensor, b: Tensor): Tiling {
  const bytes = bytesOf(a.dtype.name);
  const side = bytes <= 2 ? 128 : 64;
  const [BM, BN] = [clamp(a.shape[0], 16, side), clamp(b.shape[1], 16, side)];
  return { constants: { BM, BN, BK: Math.max(16, 64 / bytes) }, warps: 4 };
}

export interface MatmulOptions {
  /** Where the result goes, converted to its dtype. It must not overlap `a` or `b`. */
  readonly out?: Tensor;
}

/** `a @ b`, for matrices of one dtype and any strides. The result has their dtype; for integers it is `i32`. */
export function matmul(a: Tensor, b: Tensor, options: MatmulOptions = {}): Tensor {
  checkOptionNames("matmul", options, ["out"]);
  checkOperands("matmul", { a, b }, 2);
  if (a.shape[1] !== b.shape[0]) {
    throw new TilecError("shape-mismatch", `matmul cannot multiply ${showList(a.shape)} by ${showList(b.shape)}`);
  }
  const [m, n] = [a.shape[0], b.shape[1]];
  const out = resultOf("matmul", options.out, [m, n], a, isFloat(a.dtype.name) ? a.dtype : i32);
  const tiling = isOnCpu(a) ? cpuTiling(a, b) : gpuTiling(a, b);
  launch(matmulKernel, [cdiv(m, tiling.constants.BM), cdiv(n, tiling.constants.BN)], [a, b, out], tiling);
  return out;
}
