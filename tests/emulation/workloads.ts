/** The reference kernels at sizes that leave ragged edges, each checked against `ref`. */
import { expect } from "vitest";
import { f16, f32, launch, randn, zeros } from "tilec";
import { add } from "../../examples/add.js";
import { attention } from "../../examples/attention.js";
import { matmul } from "../../examples/matmul.js";
import { Norms } from "../../examples/rmsnorm.js";
import { softmax } from "../../examples/softmax.js";
import { transpose } from "../../examples/transpose.js";

export interface Workload {
  readonly kernel: any;
  readonly dtype: any;
  readonly grid: number[];
  readonly inputs: number[][];
  readonly output: number[];
  readonly scalars?: unknown[];
  readonly tolerance: number;
}

const heads = [2, 136, 64];

// prettier-ignore
export const WORKLOADS: Record<string, Workload> = {
  add: { kernel: add, dtype: f32, grid: [3], inputs: [[2100], [2100]], output: [2100], tolerance: 0 },
  softmax: { kernel: softmax, dtype: f32, grid: [2], inputs: [[2, 3000]], output: [2, 3000], tolerance: 1e-7 },
  rmsnorm: { kernel: Norms.rmsnorm, dtype: f16, grid: [2], inputs: [[2, 3000], [3000]], output: [2, 3000], tolerance: 8e-3 },
  transpose: { kernel: transpose, dtype: f32, grid: [2, 2], inputs: [[72, 100]], output: [100, 72], tolerance: 0 },
  matmul: { kernel: matmul, dtype: f16, grid: [2, 1], inputs: [[136, 152], [152, 104]], output: [136, 104], tolerance: 4e-2 },
  attention: { kernel: attention, dtype: f16, grid: [2, 2], inputs: [heads, heads, heads], output: heads, scalars: [f32(0.2)], tolerance: 2e-3 },
};

/** The output is the last tensor. */
export function argumentsOn(device: string, { dtype, inputs, output, scalars = [] }: Workload) {
  const tensors = inputs.map((shape, seed) => randn(shape, { dtype, device, seed }));
  const out = zeros(output, { dtype, device });
  return { tensors: [...tensors, out], out, args: [...tensors, out, ...scalars] };
}

function run(device: string, workload: Workload): Float32Array {
  const { tensors, out, args } = argumentsOn(device, workload);
  launch(workload.kernel, workload.grid as never, args as never);
  const result = out.toArray() as Float32Array;
  for (const tensor of tensors) tensor.dispose();
  return result;
}

const expected = new Map<Workload, Float32Array>();

export function checkWorkload(device: string, workload: Workload): void {
  if (!expected.has(workload)) expected.set(workload, run("ref", workload));
  const wanted = expected.get(workload)!;
  const worst = run(device, workload).reduce((most, value, i) => Math.max(most, Math.abs(value - wanted[i])), 0);
  expect(worst).toBeLessThanOrEqual(workload.tolerance);
}
