/** The product of two matrices of the MX formats, or two of NVFP4. */
import { f32, f4e2m1 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context } from "../../registry/context.js";
import type { ProductTiles } from "../matmul/tiling.js";
import { scaleFormOf, type QuantizedMatrix } from "./matrix.js";
import { launchProduct, ownShare, splitsOf, storeProduct, type Destination } from "./product.js";
import { asAtoms, ATOM_ROWS, loadScales, type ScaleForm } from "./scales.js";
import { hasAlignedRows } from "./tilings/problem.js";
import { MICROSCALED_TILINGS } from "./tilings/microscaled.js";

interface Operand {
  readonly values: Tensor;
  readonly scales: Tensor;
  /** Another view of swizzled scales, for tiles of whole atoms. */
  readonly atoms?: Tensor;
}

function operandOf({ values, scales, swizzled }: QuantizedMatrix): Operand {
  return { values, scales, atoms: swizzled ? asAtoms(scales) : undefined };
}

const scalesFor = ({ scales, atoms }: Operand, rows: number): Tensor => (atoms && rows >= ATOM_ROWS ? atoms : scales);

interface MicroscaledConstants extends ProductTiles {
  readonly FORMS: readonly [ScaleForm, ScaleForm];
}

const microscaledKernel = kernel(
  (x: Operand, weight: Operand, to: Destination, { FORMS, BM, BN, BK }: MicroscaledConstants) => {
    const share = ownShare(to, x.values.shape[1], { BM, BN, BK });
    let sum = t.zeros([BM, BN], f32);
    for (let step = share.first; step < share.end; step++) {
      const a = t.load(x.values, [share.i, step], [BM, BK]);
      const aScales = loadScales(scalesFor(x, BM), FORMS[0], [share.i, step], [BM, BK]);
      const b = t.load(weight.values, [share.j, step], [BN, BK]);
      const bScales = loadScales(scalesFor(weight, BN), FORMS[1], [share.j, step], [BN, BK]);
      sum = t.mmaScaled(a, aScales, t.transpose(b), t.transpose(bScales), sum);
    }
    storeProduct(to, share, sum);
  },
  { name: "microscaled_matmul" },
);

/** `x @ transpose(weight)`, for two matrices. */
export function launchMicroscaled(
  context: Context,
  [x, weight]: readonly QuantizedMatrix[],
  destination: Destination,
  splitK: number | undefined,
): void {
  const FORMS = [scaleFormOf(x), scaleFormOf(weight)] as const;
  const [m, k] = x.values.shape;
  const problem = {
    m,
    n: weight.values.shape[0],
    k,
    group: FORMS[0].depth,
    isFp4: x.values.dtype === f4e2m1 && weight.values.dtype === f4e2m1,
    isSwizzled: Boolean(x.swizzled || weight.swizzled),
    isAligned: [x.values, weight.values].every(hasAlignedRows),
  };
  const { tiling, setup } = MICROSCALED_TILINGS.choose(context, problem);
  launchProduct(context, destination, splitK ?? splitsOf(context, tiling, problem), (grid, to) => {
    context.launch(microscaledKernel, grid, [operandOf(x), operandOf(weight), to], { ...setup, constants: { FORMS } });
  });
}
