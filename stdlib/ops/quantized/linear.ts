/** A linear layer whose weights, and perhaps whose inputs, are quantised. */
import { bf16, f16, f32, i8, type DType } from "../../../compiler/api/dtypes.js";
import { isPacked } from "../../../core/dtypes.js";
import { isRecord } from "../../../runtime/checks.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import { checkTypedResult, type Checks } from "../../registry/checks.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { launchScaled } from "../matmul/scaled.js";
import { asRows, writingRows } from "../shared/flatten.js";
import { read, readOr, sumOver, write } from "../shared/plain.js";
import { lastSize } from "../shared/sizes.js";
import { transposed } from "../shared/views.js";
import { checkQuantized, microscalingOf, readQuantized, scaleFormOf, type QuantizedMatrix } from "./matrix.js";
import { launchMicroscaled } from "./microscaled.js";
import { checkSplits, type Destination } from "./product.js";
import { launchWidening } from "./widening.js";

/** The options of `quantizedLinear`. */
export interface QuantizedLinearOptions {
  /** Floats that are added to each row of the result, as [n]. */
  readonly bias?: Tensor;
  /** How many blocks share the inner axis. By default it is split only where a small result would leave a GPU idle. */
  readonly splitK?: number;
  /** The dtype of the result, if there is no `out`. By default that of `x`, or `f32` if that is quantised. */
  readonly dtype?: DType<number>;
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor;
}

/** A checked call of `quantizedLinear`, as an implementation gets it. */
export interface QuantizedLinearCall {
  /** The inputs, as [..., k]. */
  readonly x: Tensor | QuantizedMatrix;
  /** The weights, as [n, k]. */
  readonly weight: QuantizedMatrix;
  /** What is added to each row of the result, if anything. */
  readonly bias: Tensor | undefined;
  /** How many blocks are to share the inner axis, if the caller has said. */
  readonly splitK: number | undefined;
  /** The tensor to fill, as [..., n]. */
  readonly out: Tensor;
}

const RESULT_DTYPES = [f32, f16, bf16];

const valuesOf = (x: Tensor | QuantizedMatrix): Tensor => (isTensor(x) ? x : x.values);

const describe = ({ values, scales, block }: QuantizedMatrix): string =>
  `${values.dtype.name} with ${scales.dtype.name} scales for each ${typeof block === "string" ? block : block.join(" by ")}`;

const areMicroscaled = (x: QuantizedMatrix, weight: QuantizedMatrix): boolean =>
  microscalingOf(x) !== undefined && microscalingOf(x) === microscalingOf(weight);

function checkPair(check: Checks, x: QuantizedMatrix, weight: QuantizedMatrix): void {
  if (areMicroscaled(x, weight)) return;
  const isOfBytes = ({ values, swizzled }: QuantizedMatrix): boolean => !isPacked(values.dtype.name) && !swizzled;
  if (!isOfBytes(x) || !isOfBytes(weight) || (x.values.dtype === i8) !== (weight.values.dtype === i8)) {
    const hint = "both must be of the MX formats, of NVFP4, of fp8 or of i8; any weights take an x of floats";
    check.fail("dtype-mismatch", `cannot multiply ${describe(x)} by ${describe(weight)}`, hint);
  }
  if (x.values.shape.length > 2 && typeof x.block !== "string" && x.block[0] > 1) {
    check.fail("shape-mismatch", "needs x to be one matrix, if its blocks have several rows");
  }
}

/** With all leading axes as rows. */
function flattened(context: Context, x: QuantizedMatrix): QuantizedMatrix {
  return { ...x, values: asRows(context, x.values), scales: x.swizzled ? x.scales : asRows(context, x.scales) };
}

function withDestination(context: Context, call: QuantizedLinearCall, launch: (to: Destination) => void): void {
  const { x, weight, bias } = call;
  const factors = [isTensor(x) ? undefined : x.tensorScale, weight.tensorScale].filter(isTensor);
  writingRows(context, call.out, (out) => launch({ out, factors, bias }));
}

const quantizedLinearOperator = defineOperator({
  name: "quantizedLinear",
  check(
    check,
    given: Tensor | QuantizedMatrix,
    matrix: QuantizedMatrix,
    options: QuantizedLinearOptions = {},
  ): QuantizedLinearCall {
    const { bias, splitK, dtype } = check.options(options, ["bias", "splitK", "dtype", "out"]);
    const x =
      isRecord(given) && !isTensor(given)
        ? checkQuantized(check, "x", given, ["...", "k"])
        : check.input("x", given, { shape: ["...", "k"], dtype: RESULT_DTYPES });
    const { shape } = valuesOf(x);
    const weight = checkQuantized(check, "weight", matrix, ["n", lastSize({ shape })]);
    if (!isTensor(x)) checkPair(check, x, weight);
    const [n] = weight.values.shape;
    if (dtype !== undefined) check.oneOf("dtype", dtype, RESULT_DTYPES);
    return {
      x,
      weight,
      bias: check.optional("bias", bias, { shape: [n], dtype: RESULT_DTYPES }),
      splitK: checkSplits(check, splitK),
      out: checkTypedResult(check, options, { shape: shape.with(-1, n), dtype: isTensor(x) ? x.dtype : f32 }),
    };
  },
  reference({ x, out, ...call }) {
    const input = isTensor(x) ? read(x) : readQuantized(x);
    const weight = readQuantized(call.weight);
    const bias = readOr(call.bias, 0);
    write(out, (...index) => {
      const row = index.slice(0, -1);
      const j = index[row.length];
      return sumOver(lastSize(valuesOf(x)), (k) => input(...row, k) * weight(j, k)) + bias(j);
    });
  },
  implementations: [
    {
      name: "widening",
      supports: ({ x }) => isTensor(x) || "x is quantised",
      run(call, context) {
        const x = asRows(context, call.x as Tensor);
        withDestination(context, call, (to) => launchWidening(context, x, call.weight, to, call.splitK));
      },
    },
    {
      name: "microscaled",
      supports: ({ x, weight }) => (!isTensor(x) && areMicroscaled(x, weight)) || "not both are of MX or of NVFP4",
      run(call, context) {
        const x = flattened(context, call.x as QuantizedMatrix);
        withDestination(context, call, (to) => launchMicroscaled(context, [x, call.weight], to, call.splitK));
      },
    },
    {
      name: "scaled",
      supports: ({ x, weight }) => (!isTensor(x) && !areMicroscaled(x, weight)) || "not both are of plain fp8 or i8",
      run({ weight, ...call }, context) {
        const x = flattened(context, call.x as QuantizedMatrix);
        const factors = {
          a: x.values,
          b: transposed(weight.values),
          aScales: x.scales,
          bScales: transposed(weight.scales),
          forms: [scaleFormOf(x), scaleFormOf(weight)] as const,
        };
        withDestination(context, { ...call, weight }, (to) => launchScaled(context, factors, to, call.splitK));
      },
    },
  ],
});

/**
 * `x @ transpose(weight) + bias`, where `weight` is a quantised matrix of [n, k]. An `x` of `f16`, `bf16` or `f32` takes
 * any weights, and is not rounded. A quantised one is multiplied as it is: both must then be of the MX formats, of
 * NVFP4, of fp8 or of `i8`.
 */
export const quantizedLinear = quantizedLinearOperator as WithResults<typeof quantizedLinearOperator, "narrowFloat">;
