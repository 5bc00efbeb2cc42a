/** The calls that `tilec packages check` compares with the references. */
import { f16, f32, randn, type DType, type Tensor } from "tilec";
import { rmsNorm, type Samples } from "tilec/ops";

class Norm {
  static layerName = "RMSNorm";
  readonly epsilon = 1e-6;
  constructor(readonly weight: Tensor) {}
  forward(x: Tensor): Tensor {
    return rmsNorm.reference(x, { weight: this.weight, epsilon: this.epsilon });
  }
}

/** Rows of several blocks, rows that are not aligned, and a dtype that only the source takes. */
const CASES: { rows: number[]; width: number; dtype: DType<number> }[] = [
  { rows: [2, 2], width: 600, dtype: f32 },
  { rows: [3], width: 7, dtype: f32 },
  { rows: [3], width: 64, dtype: f16 },
];

export default {
  layers: {
    RMSNorm: (device) =>
      CASES.map(({ rows, width, dtype }) => ({
        layer: new Norm(randn([width], { dtype, device, seed: 1 })),
        args: [randn([...rows, width], { dtype, device, seed: 2 })],
      })),
  },
  operators: {
    siluAndMultiply: (device) =>
      CASES.map(({ rows, width, dtype }) => ({ args: [randn([...rows, 2 * width], { dtype, device, seed: 3 })] })),
  },
} satisfies Samples;
