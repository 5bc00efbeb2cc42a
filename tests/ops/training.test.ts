/** What the cases of the training operators cannot show: their large tiles, their launches and their errors. */
import { readFileSync } from "node:fs";
import { bf16, bool, f16, f32, i32, zeros, type DType, type Tensor } from "tilec";
import * as ops from "tilec/ops";
import { describe, expect, it } from "vitest";
import { observe, offersOf } from "../../stdlib/registry/offers.js";
import { present } from "../support/devices.js";
import { backward, BACKWARD_CASES } from "./cases/attention-backward.js";
import { inputs, spoil } from "./cases/attention.js";
import { assertClose, Maker, runCase, tensorsIn, type Case } from "./harness.js";
import { isFullTier } from "./tiers.js";

const vector = (size: number): Tensor => zeros([size], { device: "ref" });

function choicesIn(body: () => unknown): string[] {
  const names: string[] = [];
  ops.withScope({ log: ({ implementation }) => void names.push(String(implementation)) }, body);
  return names;
}

function ragged(features: number, dtype: typeof bf16 | typeof f16, own: object = {}): Case {
  const args = (m: Maker): unknown[] =>
    backward(m, inputs(m, [1], [2, 1], [140, 150], features, dtype), { causal: true }, own);
  return { name: "ragged", operator: ops.attentionBackward, args };
}

describe("attentionBackward", () => {
  const SMALL = { OWN: 32, STEP: 16, passes: 1 };
  const hiddenNaN: Case = {
    name: "NaN in a key that only the last queries see",
    operator: ops.attentionBackward,
    args(m) {
      const [q, k, v] = inputs(m, [1], [2, 1], [40, 40], 8);
      spoil(k, 37, 38);
      return backward(m, [q, k, v], { causal: true });
    },
  };

  it.each([...(isFullTier ? BACKWARD_CASES : []), hiddenNaN])("in one pass: $name", (each) => {
    const pick = ({ name }: { name: string }) => (name === "attention-backward" ? SMALL : undefined);
    expect(choicesIn(() => observe({ pick }, () => runCase(each, "cpu")))).toContain("one-pass");
  });

  it("takes five products on an H100, unless it must be deterministic", () => {
    const codeOf = (own: object): string[] => {
      const [q, k] = [8, 2].map((heads) => zeros([heads, 256, 128], { dtype: bf16, device: "ref" }));
      const options = { result: q, logSumExp: zeros([8, 256], { device: "ref" }), ...own };
      return ops.attentionBackward.compile("sm_90a", q, q, k, k, options).map(({ code }) => String(code));
    };
    expect(codeOf({}).filter((code) => code.includes("cp.reduce.async.bulk.tensor"))).toHaveLength(1);
    expect(codeOf({ deterministic: true }).join()).not.toMatch(/\b(red|atom|cp\.reduce)\./);
  });

  describe.runIf(isFullTier).each(present("sim:sm_90a", "sim:sm_100a"))("on %s", (device) => {
    it("gives the gradients with every candidate", () => {
      const each = ragged(128, bf16);
      const args = each.args(new Maker(device));
      const [{ space }] = offersOf(() => observe({ launch() {} }, () => each.operator(...args)));
      for (const tiling of space)
        observe({ pick: ({ name }) => (name === "attention-backward" ? tiling : undefined) }, () =>
          runCase(each, device),
        );
    });
  });

  it("agrees with PyTorch's autograd under all options at once", () => {
    const m = new Maker("ref");
    const tabulated = (shape: number[], at: (i: number) => number, dtype: DType<any> = f32): Tensor =>
      m.of(
        Array.from({ length: shape.reduce((a, b) => a * b) }, (_, i) => at(i)),
        shape,
        dtype,
      );
    const shapes = [[2, 7, 2], [1, 8, 2], [1, 8, 3], [7, 8], [2], [2, 7, 3]];
    const [q, k, v, bias, sinks, dy] = shapes.map((shape, seed) => tabulated(shape, (i) => Math.sin(1.7 * i + seed)));
    const rule = {
      causal: true,
      softcap: 0.5,
      bias,
      sinks,
      mask: tabulated([7, 8], (i) => Number(i % 5 !== 2), bool),
      score: (score: number) => score + 0.5 * Math.sin(score),
      queryOffsets: m.of([0, 3, 6], [3], i32),
      keyOffsets: m.of([0, 5, 8], [3], i32),
      keyLengths: m.of([4, 3], [2], i32),
      logSumExp: m.normal([2, 7]),
    };
    const scoreDerivative = (score: number): number => 1 + 0.5 * Math.cos(score);
    const options = { ...rule, result: ops.attention.reference(q, k, v, rule), scoreDerivative, biasGradient: true };
    const recorded = JSON.parse(readFileSync("tests/ops/fixtures/attention-gradients.json", "utf8"));
    for (const run of [ops.attentionBackward.reference, ops.attentionBackward]) {
      const gradients = Object.entries(run(dy, q, k, v, options));
      expect(gradients.map(([name]) => name)).toEqual(Object.keys(recorded));
      for (const [name, x] of gradients) assertClose(x.toArray(), recorded[name].split(" "), 1e-5, name);
    }
  });

  it("refuses a score function with no derivative", () => {
    const x = zeros([2, 4], { device: "ref" });
    const options = { result: x, logSumExp: vector(2), score: (score: number) => 2 * score };
    expect(() => ops.attentionBackward(x, x, x, x, options)).toThrow(/needs scoreDerivative/);
    expect(() => ops.attentionBackward(x, x, x, x, { result: x, logSumExp: vector(2), biasGradient: true })).toThrow(
      /no bias/,
    );
  });
});

describe("adamStep", () => {
  it("has two kernels for dense tensors of any sizes and offsets, at any step", () => {
    const signatures = new Set<string>();
    for (const [step, learningRate] of [
      [1, 1],
      [2 ** 33, 0.25],
    ]) {
      const list = (): Tensor[] => [64, 7, 5000, 24, 4].map((size, i) => vector(size + 4).slice(0, (i * step) % 3));
      const compiled = ops.adamStep.compile("sm_90a", list(), list(), list(), list(), { step, learningRate });
      for (const { signature } of compiled) signatures.add(JSON.stringify(signature));
    }
    expect(signatures.size).toBe(2);
  });

  it("takes 32 tensors in each launch", () => {
    const list = (): Tensor[] => Array.from({ length: 65 }, (_, i) => vector(4 * i + 4));
    let launches = 0;
    observe({ launch: () => void launches++ }, () => ops.adamStep(list(), list(), list(), list(), { step: 1 }));
    expect(launches).toBe(3);
  });

  it("refuses what it cannot update", () => {
    const [p, g, m, v] = [4, 4, 4, 4].map(vector);
    expect(() => ops.adamStep([p], [g], [m], [m], { step: 1 })).toThrow(
      /secondMoments\[0\], which overlaps firstMoments/,
    );
    expect(() => ops.adamStep([p], [g], [m], [], { step: 1 })).toThrow(/1 parameters, but 0 secondMoments/);
    expect(() => ops.adamStep([p], [vector(3)], [m], [v], { step: 1 })).toThrow(/gradients\[0\] to be \[4\]/);
    expect(() => ops.adamStep([p], [g], [m], [v], { step: 0 })).toThrow(/step to be a whole number from 1/);
    expect(() => ops.adamStep([p], [g], [m], [v], { step: 1, betas: [0.9, 1] })).toThrow(/below 1/);
  });
});

it("linearCrossEntropyBackward holds one chunk of the logits at a time", () => {
  const [x, weight] = [512, 50_000].map((rows) => zeros([rows, 8], { dtype: f32, device: "cpu" }));
  const targets = zeros([512], { dtype: i32, device: "cpu" });
  let largest = 0;
  const launch = (_: unknown, __: unknown, args: readonly unknown[]): void => {
    largest = Math.max(largest, ...tensorsIn(args.filter(Boolean)).map(({ size }) => size));
  };
  observe({ launch }, () => ops.linearCrossEntropyBackward(zeros([], { device: "cpu" }), x, weight, targets));
  expect(largest).toBeGreaterThan(2 ** 21);
  expect(largest).toBeLessThanOrEqual(2 ** 22);
});
