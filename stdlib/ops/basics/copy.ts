/** Copies between any strides and dtypes. */
import { castLiteral, type DType, type Element } from "../../../compiler/api/dtypes.js";
import { isFloat, type Scalar } from "../../../core/dtypes.js";
import { castScalar } from "../../../core/scalars.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingDType } from "../../registry/result-types.js";
import { launchCopy } from "../shared/map.js";

/** The options of `copy`. */
export interface CopyOptions {
  /** The dtype of the result, if there is no `out`. By default that of `x`. */
  readonly dtype?: DType<Element>;
  /** The tensor to copy into, in place of a new one. `x` is broadcast to its shape. */
  readonly out?: Tensor<Element>;
}

/** A checked call of `copy`, as an implementation gets it. */
export interface CopyCall {
  /** The tensor to read, which broadcasts to the shape of `out`. */
  readonly x: Tensor;
  /** The tensor to fill, which may have another dtype. */
  readonly out: Tensor;
}

export function copyPlainly({ x, out }: CopyCall): void {
  const from = x.dtype.name;
  const to = out.dtype.name;
  const convert = (value: Scalar): Scalar => (isFloat(from) ? castScalar(value, from, to) : castLiteral(value, to));
  out.copyFrom(Array.from<Scalar, Scalar>(x.broadcastTo(out.shape).toArray(), convert));
}

export const TILED_COPY = {
  name: "tiled",
  run: ({ x, out }: CopyCall, context: Context): void => launchCopy(context, x, out),
};

const copyOperator = defineOperator({
  name: "copy",
  check(check, source: Tensor<Element>, options: CopyOptions = {}): CopyCall {
    const { out, dtype } = check.options(options, ["dtype", "out"]);
    const x = check.input("x", source, { microscaling: true });
    const like = isTensor(out) ? out : x;
    if (out && dtype && dtype !== like.dtype)
      check.fail("dtype-mismatch", `got ${dtype.name} as dtype, but not as out`);
    check.broadcasts("x", x, like.shape);
    const rule = { shape: like.shape, dtype: dtype ?? like.dtype, inPlace: [x], microscaling: true };
    return { x, out: check.result("out", out, rule) };
  },
  reference: copyPlainly,
  implementations: [TILED_COPY],
});

/** A contiguous copy of `x`, or a copy into `out`. Elements convert as a cast in a kernel does. */
export const copy = keepingDType(copyOperator);
