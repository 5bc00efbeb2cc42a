/**
 * NVIDIA's tensor cores are fed at full speed only from aligned rows, which for 8-bit factors and `tf32` must also run
 * along the inner axis. Other factors take 4 to 10 times as long, so a large product first copies them into that form.
 */
import { kernel } from "../../../compiler/api/kernel.js";
import { elementCount } from "../../../compiler/ir/tile.js";
import { ALIGNMENT } from "../../../compiler/signature.js";
import { bytesOf } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context, Machine } from "../../registry/context.js";
import { matrixAt } from "../shared/batches.js";
import { lastSize } from "../shared/sizes.js";
import { restrided, transposed } from "../shared/views.js";
import { hasMatrixUnits } from "./candidates.js";
import { placeCount, placeIn } from "./places.js";
import { isAligned, type ProductProblem } from "./problem.js";

const SIDE = 64;

/** The rows of `packed` may be longer than those of `x`, and then end in zeros. */
const repackKernel = kernel(
  (x: Tensor, packed: Tensor) => {
    const { batch, index, shape } = placeIn(packed, t.bid(0), [SIDE, SIDE], 1);
    t.store(matrixAt(packed, batch), index, t.load(matrixAt(x, batch), index, shape));
  },
  { name: "matmul_repack" },
);

/** A copy pays for itself if each of its elements meets this many others, in a product of this many multiplications. */
const LEAST_USES = 128;
const LEAST_WORK = 2 ** 28;

/** `x` has the inner axis last, and each of its elements is multiplied by `uses` others. */
function isWorthCopying(x: Tensor, uses: number, machine: Machine): boolean {
  if (machine.deviceType !== "cuda" || machine.target === "sm_75") return false;
  if (!hasMatrixUnits(machine, x.dtype.name) || uses < LEAST_USES) return false;
  const isFed = isAligned(x) && (bytesOf(x.dtype.name) === 2 || x.strides.at(-1) === 1);
  return !isFed && elementCount(x.shape) * uses >= LEAST_WORK;
}

/** With the size 1 along each axis of the batch that is broadcast, so that a matrix is copied once. */
function withoutRepeats(x: Tensor): Tensor {
  const shape = x.shape.map((size, axis) => (axis < x.shape.length - 2 && x.strides[axis] === 0 ? 1 : size));
  return restrided(x, shape, x.strides);
}

function packedCopy(x: Tensor, context: Context): Tensor {
  const run = ALIGNMENT / bytesOf(x.dtype.name);
  const packed = context.scratch(x.shape.with(-1, cdiv(lastSize(x), run) * run), x.dtype);
  context.launch(repackKernel, [placeCount(packed, [SIDE, SIDE])], [x, packed]);
  return packed;
}

export interface Repacking {
  /** The problem as it is once the factors have been copied. */
  readonly problem: ProductProblem;
  /** Launches the copies. A copy's inner axis may be longer than the other factor's, by zeros. */
  factors(context: Context): [a: Tensor, b: Tensor];
}

export function repacking(a: Tensor, b: Tensor, problem: ProductProblem, machine: Machine): Repacking {
  const unchanged: Repacking = { problem, factors: () => [a, b] };
  const { batch, m, n, k } = problem;
  if (machine.deviceType !== "cuda" || batch * m * n * k < LEAST_WORK) return unchanged;
  const sides = [a, transposed(b)].map(withoutRepeats);
  const isCopied = sides.map((x) => isWorthCopying(x, (batch * m * n * k) / elementCount(x.shape), machine));
  if (!isCopied.includes(true)) return unchanged;
  const holds = (test: (x: Tensor) => boolean): boolean => sides.every((x, i) => isCopied[i] || test(x));
  return {
    problem: { ...problem, isAligned: holds(isAligned), isAlongK: holds((x) => x.strides.at(-1) === 1) },
    factors: (context) => [
      isCopied[0] ? packedCopy(sides[0], context) : a,
      isCopied[1] ? transposed(packedCopy(sides[1], context)) : b,
    ],
  };
}
