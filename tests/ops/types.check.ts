/** Checked by `tsc`, and never run. */
import { f16, f32, f64, i8, i32, launch, randn, zeros, type Tensor } from "tilec";
import { attention, cast, copy, matmul, permute, rmsNorm, softmax } from "tilec/ops";
import { softmax as softmaxKernel } from "../../examples/softmax.js";

const x = randn([4, 4]);
const bytes = zeros([4, 4], { dtype: i8 });

export const singles: Float32Array[] = [
  softmax(x).toArray(),
  softmax(x, { out: x }).toArray(),
  matmul(x, x, { alpha: 2 }).toArray(),
  matmul(x, x, { epilogue: (product, { bias }) => product + bias, operands: { bias: x } }).toArray(),
  attention(x, x, x, { causal: true }).toArray(),
  rmsNorm(permute(x, [1, 0]), { epsilon: 0 }).toArray(),
];
export const halves: Tensor<f16, 2> = cast(x, f16);
export const whole: Int32Array = cast(x, i32).toArray();
launch(softmaxKernel, [4], [softmax(x), zeros([4, 4], { dtype: f32 })]);

// @ts-expect-error The result has the dtype that was asked for.
export const widened: Float32Array = copy(x, { dtype: f64 }).toArray();
// @ts-expect-error The result is `out`.
export const given: Float32Array = softmax(x, { out: zeros([4, 4], { dtype: f64 }) }).toArray();
// @ts-expect-error Bytes sum as `i32`.
export const sums: Int8Array = matmul(bytes, bytes).toArray();
