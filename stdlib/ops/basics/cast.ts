import type { DType, Element } from "../../../compiler/api/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithCalls } from "../../registry/result-types.js";
import { copyPlainly, TILED_COPY } from "./copy.js";

const castOperator = defineOperator({
  name: "cast",
  check(check, source: Tensor<Element>, dtype: DType<Element>) {
    const x = check.input("x", source, { microscaling: true });
    return { x, out: check.result("out", undefined, { shape: x.shape, dtype, microscaling: true }) };
  },
  reference: copyPlainly,
  implementations: [TILED_COPY],
});

/** Gives a tensor of the same rank, with the dtype that is asked for. */
type Cast = <T extends Element, Rank extends number>(x: Tensor<Element, Rank>, dtype: DType<T>) => Tensor<T, Rank>;

/** A contiguous tensor of another dtype. Floats round to nearest even, and truncate and saturate to integers. */
export const cast = castOperator as WithCalls<typeof castOperator, Cast>;
