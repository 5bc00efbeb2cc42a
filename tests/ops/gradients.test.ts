/** Each backward operator against central differences of its forward operator, in double precision. */
import { f64, i32, tensor, zeros, type Tensor } from "tilec";
import * as ops from "tilec/ops";
import { describe, expect, it } from "vitest";
import { present } from "../support/devices.js";
import { Maker } from "./harness.js";
import { isFullTier } from "./tiers.js";

const STEP = 1e-5;
const DIRECTIONS = 3;

interface Differentiable {
  readonly inputs: number[][];
  forward(...inputs: Tensor[]): Tensor;
  backward(dy: Tensor, ...inputs: Tensor[]): Tensor[];
}

const dot = (x: Tensor, y: Tensor) => {
  const other = y.toArray() as Float64Array;
  return (x.toArray() as Float64Array).reduce((sum, value, i) => sum + value * other[i], 0);
};

function moved(x: Tensor, direction: Tensor, step: number): Tensor {
  const along = direction.toArray() as Float64Array;
  const values = (x.toArray() as Float64Array).map((value, i) => value + step * along[i]);
  return tensor(values, { shape: x.shape, device: x.device });
}

const attentionWith = (rule): Differentiable => ({
  inputs: [
    [1, 4, 19, 6],
    [1, 2, 23, 6],
    [1, 2, 23, 5],
  ],
  forward: (q, k, v) => ops.attention(q, k, v, rule),
  backward(dy, q, k, v) {
    const logSumExp = zeros(q.shape.slice(0, 3), { dtype: f64, device: q.device });
    const result = ops.attention(q, k, v, { ...rule, logSumExp });
    return Object.values(ops.attentionBackward(dy, q, k, v, { ...rule, result, logSumExp }));
  },
});

const geluWith = (options): Differentiable => ({
  inputs: [[50]],
  forward: (x) => ops.gelu(x, options),
  backward: (dy, x) => [ops.geluBackward(dy, x, options)],
});

function sparseLayer(device: string, transpose: boolean): Differentiable {
  const mask = [
    [1, 0, 1],
    [0, 1, 1],
  ];
  const pattern = ops.blockPattern(mask, { blockSize: 8, shape: [13, 22], device });
  return {
    inputs: [
      [5, transpose ? 22 : 13],
      [4, 8, 8],
    ],
    forward: (x, values) => ops.sparseMatmul(x, { pattern, values }, { transpose }),
    backward: (dy, x, values) => Object.values(ops.sparseMatmulBackward(dy, x, { pattern, values }, { transpose })),
  };
}

function differentiables(device: string): Record<string, Differentiable> {
  const targets = tensor([3, -100, 0, 10], { dtype: i32, device });
  const tables = ops.rotaryTables(9, 6, { dtype: f64, device });
  const mask = { probability: 0.4, seed: 3 };
  return {
    softmax: {
      inputs: [[3, 11]],
      forward: (x) => ops.softmax(x),
      backward: (dy, x) => [ops.softmaxBackward(dy, ops.softmax(x))],
    },
    layerNorm: {
      inputs: [[2, 3, 11], [11], [11]],
      forward: (x, weight, bias) => ops.layerNorm(x, { weight, bias, epsilon: 0.1 }),
      backward: (dy, x, weight) => Object.values(ops.layerNormBackward(dy, x, { weight, epsilon: 0.1 })),
    },
    rmsNorm: {
      inputs: [[5, 11], [11]],
      forward: (x, weight) => ops.rmsNorm(x, { weight, epsilon: 0.1 }),
      backward: (dy, x, weight) => Object.values(ops.rmsNormBackward(dy, x, { weight, epsilon: 0.1 })),
    },
    gelu: geluWith({}),
    "approximate gelu": geluWith({ approximate: true }),
    siluAndMultiply: {
      inputs: [[3, 14]],
      forward: (x) => ops.siluAndMultiply(x),
      backward: (dy, x) => [ops.siluAndMultiplyBackward(dy, x)],
    },
    crossEntropy: {
      inputs: [[4, 11]],
      forward: (logits) => ops.crossEntropy(logits, targets),
      backward: (dy, logits) => [ops.crossEntropyBackward(dy, logits, targets)],
    },
    rotary: {
      inputs: [[1, 2, 9, 8]],
      forward: (x) => ops.rotary(x, tables),
      backward: (dy) => [ops.rotary(dy, tables, { inverse: true })],
    },
    dropout: { inputs: [[3, 11]], forward: (x) => ops.dropout(x, mask), backward: (dy) => [ops.dropout(dy, mask)] },
    attention: attentionWith({}),
    "attention in a causal window": attentionWith({ causal: true, window: 7, scale: 0.9 }),
    "a block-sparse linear layer": sparseLayer(device, false),
    "a transposed one": sparseLayer(device, true),
  };
}

describe.each(present("cpu", ...(isFullTier ? ["sim:sm_80", "sim:gfx942"] : [])))("gradients on %s", (device) => {
  it.each(Object.entries(differentiables(device)))("%s", (_, { inputs: shapes, forward, backward }) => {
    const make = new Maker(device);
    const inputs = shapes.map((shape) => make.normal(shape, f64));
    const dy = make.normal([...forward(...inputs).shape], f64);
    const gradients = backward(dy, ...inputs);
    inputs.forEach((input, which) => {
      for (let trial = 0; trial < DIRECTIONS; trial++) {
        const direction = make.normal([...input.shape], f64);
        const loss = (step: number) => dot(dy, forward(...inputs.with(which, moved(input, direction, step))));
        expect(dot(gradients[which], direction)).toBeCloseTo((loss(STEP) - loss(-STEP)) / (2 * STEP), 6);
      }
    });
  });
});
