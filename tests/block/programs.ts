/** Small programs in, the block IR after each pass out. */
import { f32, kernel, spec, type KernelOptions } from "tilec";
import * as t from "tilec/lang";
import { dtypeNamed } from "../../compiler/api/dtypes.js";
import { definitionOf } from "../../compiler/api/kernel.js";
import { trace } from "../../compiler/frontend/index.js";
import type { BlockProgram } from "../../compiler/gpu/block/ir.js";
import type { Block } from "../../compiler/ir/tile.js";
import { walk } from "../../compiler/ir/walk.js";
import type { DTypeName } from "../../core/dtypes.js";
import { signatureFor } from "../../runtime/compile.js";
import { blockProgramsOf } from "../support/block-programs.js";

export const matrix = (dtype: DTypeName) => spec(dtypeNamed(dtype) as any, 2);
export const HALVES = [matrix("f16"), matrix("f16"), matrix("f16")];

type Settings = KernelOptions & { constants?: Record<string, unknown> };

/** Gives the program after a pass, by the pass's name. Each has been verified. */
export function lowered(fn: any, target: string, args: any[], { constants, ...options }: Settings = {}) {
  const traced = trace(definitionOf(kernel(fn)), { signature: signatureFor({ args }), constants, options });
  const programs = blockProgramsOf(traced, target);
  return (pass: string): BlockProgram => programs.get(pass)!;
}

export const nameOf = (op: any): string => (op.kind === "gpu" ? op.name : op.kind === "map" ? op.fn : op.kind);

/** The operations with these names, at any depth. A GPU operation also has its name with `gpu.` in front. */
export function find({ body }: { body: Block }, ...names: string[]): any[] {
  const ops: any[] = [];
  walk(body, (op) => {
    const ownNames =
      op.kind !== "gpu" ? [nameOf(op)] : [`gpu.${op.name}`, ...(/^(load|store)$/.test(op.name) ? [] : [op.name])];
    if (ownNames.some((name) => names.includes(name))) ops.push(op);
  });
  return ops;
}

/** The order in which they come. */
export const sequence = (owner: { body: Block }, ...names: string[]) =>
  find(owner, ...names)
    .map(nameOf)
    .join(" ");

/** The first loop that multiplies. */
export const mainLoop = (program: BlockProgram) =>
  find(program, "for").find((loop) => find(loop, "mma", "wgmma", "tcgen05Mma").length > 0);

export function matmul(a, b, c, { M = 128, N = 128, K = 64 }) {
  let sum = t.zeros([M, N], f32);
  for (let k = 0; k < t.cdiv(a.shape[1], K); k++) {
    sum = t.mma(t.load(a, [t.bid(0), k], [M, K]), t.load(b, [k, t.bid(1)], [K, N]), sum);
  }
  t.store(c, [t.bid(0), t.bid(1)], sum);
}

export function oneProduct(a, b, c, { M = 128, N = 128, K = 64 }) {
  t.store(c, [0, 0], t.mma(t.load(a, [0, 0], [M, K]), t.load(b, [0, 0], [K, N])));
}

export function transpose(x, y, { SIZE = 64 }) {
  t.store(y, [0, 0], t.transpose(t.load(x, [0, 0], [SIZE, SIZE])));
}
