/** The reference kernels, and a way to compile each with tilec and with Triton. workloads.py lists Triton's. */
import { compile, f16, f32, spec } from "tilec";
import { add } from "../../examples/add.js";
import { attention } from "../../examples/attention.js";
import { matmul } from "../../examples/matmul.js";
import { Norms } from "../../examples/rmsnorm.js";
import { softmax } from "../../examples/softmax.js";
import { transpose } from "../../examples/transpose.js";
import { startPeer } from "../support/peers.js";

const vector = spec(f32, 1);
const matrix = spec(f32, 2);
const halfVector = spec(f16, 1);
const halfMatrix = spec(f16, 2);
const heads = spec(f16, 3);

/** Each gives the target's assembly text. */
export const WORKLOADS = {
  add: (target: string) => compile(add, { target, args: [vector, vector, vector] }).code,
  softmax: (target: string) => compile(softmax, { target, args: [matrix, matrix] }).code,
  rmsnorm: (target: string) => compile(Norms.rmsnorm, { target, args: [halfMatrix, halfVector, halfMatrix] }).code,
  transpose: (target: string) => compile(transpose, { target, args: [matrix, matrix] }).code,
  matmul: (target: string) => compile(matmul, { target, args: [halfMatrix, halfMatrix, halfMatrix] }).code,
  attention: (target: string) => compile(attention, { target, args: [heads, heads, heads, heads, f32(1)] }).code,
};

export const TRITON_SCRIPT = "bench/triton/compiler.py";

export interface TritonBuild {
  readonly code: string;
  readonly ms: number;
  readonly version: string;
}

export function startTriton(): { build(kernel: string, target: string): Promise<TritonBuild>; close(): void } {
  const peer = startPeer("triton", TRITON_SCRIPT);
  return { build: (kernel, target) => peer.ask<TritonBuild>({ kernel, target }), close: peer.close };
}
