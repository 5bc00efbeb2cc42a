import { f16, f32, getDevice } from "tilec";
import { activations, matmul, planMatmul } from "tilec/ops";
import { describe, expect, it, vi } from "vitest";
import { errorOf, present } from "../support/devices.js";
import { assertClose, Maker } from "./harness.js";

const epilogue = (sum, { bias, gain, shift }) => activations.relu(sum + bias) * gain + shift;

describe.each(present("cpu", "sim:sm_80"))("a plan on %s", (device) => {
  const make = new Maker(device);

  it("takes any sizes and alignments, and loads no more code", () => {
    const plan = planMatmul({
      dtype: f16,
      outDType: f32,
      layouts: { b: "column-major" },
      typical: [32, 32, 32],
      epilogue,
      operands: { bias: { dtype: f16, shape: "row" }, gain: { dtype: f32, shape: "column" }, shift: "number" },
      device,
    });
    const load = vi.spyOn(getDevice(device), "load");
    for (const [m, n, k] of [
      [32, 32, 32],
      [1, 1, 1],
      [45, 7, 19],
      [3, 70, 0],
      [0, 4, 4],
    ]) {
      const [a, b] = [m === 45 ? make.inset([m, k], f16) : make.normal([m, k], f16), make.reversed([k, n], f16)];
      const operands = { bias: make.normal([n], f16), gain: make.normal([m, 1]), shift: m / 2 };
      const expected = matmul.reference(a, b, { epilogue, operands, dtype: f32 });
      assertClose(plan.run(a, b, { operands }).toArray(), expected.toArray(), 1e-5);
    }
    expect(load).not.toHaveBeenCalled();
    load.mockRestore();
    const [a, b] = [make.normal([4, 4], f16), make.reversed([4, 4], f16)];
    const operands = { bias: make.normal([4], f16), gain: make.normal([4, 1]), shift: 0 };
    expect(errorOf(() => plan.run(a, b)).message).toMatch(/no operand "bias"/);
    expect(errorOf(() => plan.run(a, a, { operands })).message).toMatch(/a column-major b/);
    expect(errorOf(() => plan.run(make.normal([4, 4]), b, { operands })).message).toMatch(
      /f16 of rank 2 as a, but got f32/,
    );
    expect(errorOf(() => plan.run(a, b, { operands: { ...operands, gain: make.normal([1, 4]) } })).message).toMatch(
      /"gain"/,
    );
  });

  it("holds the caller to a promise of alignment", () => {
    const options = { batched: true, aligned: true, layouts: { out: "column-major" }, typical: [16, 16, 16] } as const;
    const plan = planMatmul({ dtype: f32, device, ...options });
    const [a, b] = [make.normal([2, 20, 8]), make.normal([1, 8, 12])];
    const out = plan.run(a, b);
    assertClose(out.toArray(), matmul.reference(a, b).toArray(), 1e-5);
    expect(out.strides).toEqual([240, 1, 20]);
    expect(errorOf(() => plan.run(make.inset([2, 20, 8]), b)).message).toMatch(/multiple of 16 bytes/);
  });
});
