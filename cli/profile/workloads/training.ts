/** The backward passes and the optimiser. */
import { f32, type DType } from "../../../compiler/api/dtypes.js";
import { RecordingDevice } from "../../../runtime/devices/sim/recording-device.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { adamStep, attention, attentionBackward } from "../../../stdlib/ops/index.js";
import { linearCrossEntropy, linearCrossEntropyBackward } from "../../../stdlib/ops/index.js";
import { floatFor } from "../../../stdlib/ops/shared/precision.js";
import { workload, type Maker, type Workload } from "../workload.js";

/** The timing model reads no results of a forward pass, so for it they are not computed. */
const needsForward = (make: Maker): boolean => !(make.device instanceof RecordingDevice);

/** A `softcap` of 0 stands for none. */
const HEAD = { rows: 4096, classes: 32000, features: 4096, bias: false, softcap: 0 };
const SMALL_HEAD = { rows: 136, classes: 600, features: 72 };

function headOf({ rows, classes, features, bias, softcap }: typeof HEAD, make: Maker) {
  const weight = make.normal([classes, features], make.dtype, features ** -0.5);
  const inputs = [make.normal([rows, features]), weight, make.indices([rows], 0, classes)] as const;
  return { inputs, options: { bias: bias ? make.normal([classes]) : undefined, softcap: softcap || undefined } };
}

export const TRAINING: readonly Workload[] = [
  workload({
    operator: attentionBackward,
    parameters: {
      batch: 1,
      heads: 32,
      keyHeads: 8,
      length: 4096,
      features: 128,
      // 0 stands for as many as the keys have.
      valueFeatures: 0,
      causal: true,
      softcap: 0,
      bias: false,
      deterministic: false,
    },
    small: { batch: 1, heads: 2, keyHeads: 1, length: 200 },
    args({ batch, heads, keyHeads, length, features, valueFeatures, causal, softcap, bias, deterministic }, make) {
      const of = (count: number, width: number): Tensor => make.normal([batch, count, length, width]);
      const [q, dy] = [features, valueFeatures || features].map((width) => of(heads, width));
      const [k, v] = [features, valueFeatures || features].map((width) => of(keyHeads, width));
      const rule = { causal, softcap: softcap || undefined, bias: bias ? make.normal([length, length]) : undefined };
      const logSumExp = make.empty([batch, heads, length], floatFor(make.dtype));
      const result = make.empty(dy.shape);
      if (needsForward(make)) attention(q, k, v, { ...rule, logSumExp, out: result });
      return [dy, q, k, v, { ...rule, result, logSumExp, deterministic }];
    },
    // Five products are counted, whichever form runs.
    flops: ({ batch, heads, length, features, valueFeatures, causal }) =>
      (causal ? 1 : 2) * batch * heads * length ** 2 * (3 * features + 2 * (valueFeatures || features)),
  }),
  workload({
    operator: linearCrossEntropy,
    parameters: HEAD,
    small: SMALL_HEAD,
    args(parameters, make) {
      const { inputs, options } = headOf(parameters, make);
      return [...inputs, options];
    },
    flops: ({ rows, classes, features }) => 2 * rows * classes * features,
  }),
  workload({
    operator: linearCrossEntropyBackward,
    parameters: HEAD,
    small: SMALL_HEAD,
    args(parameters, make) {
      const { inputs, options } = headOf(parameters, make);
      const logSumExp = make.empty([parameters.rows], floatFor(make.dtype));
      if (needsForward(make)) linearCrossEntropy(...inputs, { ...options, logSumExp });
      return [make.normal([parameters.rows], f32), ...inputs, { ...options, logSumExp }];
    },
    flops: ({ rows, classes, features }) => 6 * rows * classes * features,
  }),
  workload({
    operator: adamStep,
    // With `masters`, the parameters and gradients have the dtype, and the rest is f32. Without, all have the dtype.
    parameters: { tensors: 32, size: 2 ** 22, masters: true },
    small: { tensors: 3, size: 5000 },
    args({ tensors, size, masters }, make) {
      const wide: DType<number> = masters ? f32 : make.dtype;
      const list = (tensor: () => Tensor): Tensor[] => Array.from({ length: tensors }, tensor);
      const normal = (dtype = make.dtype): Tensor[] => list(() => make.normal([size], dtype));
      const options = { step: 10, learningRate: 0.1, weightDecay: 0.1, decoupled: true };
      const secondMoments = list(() => make.codes([size], 1, 4, wide));
      return [
        normal(),
        normal(),
        normal(wide),
        secondMoments,
        { ...options, masters: masters ? normal(f32) : undefined },
      ];
    },
    bytes: ({ tensors, size, masters }, bytes) => tensors * size * (masters ? 2 * bytes + 24 : 7 * bytes),
  }),
];
