import { compile, tensor, TilecError } from "tilec";
import { hasLlvm } from "../../compiler/llvm/index.js";
import { available, hasTools } from "./tools.js";

/** Those of the devices that this machine has the tools for. */
export function present(...names) {
  return names.filter(
    (name) => name === "ref" || (available("LLVM", hasLlvm()) && (name.startsWith("sim:sm_") || hasTools("clang++"))),
  );
}

/** A tensor whose element at each row-major position is `value(position)`. */
export function filled(device, dtype, shape, value = (i) => i) {
  const length = shape.reduce((a, b) => a * b, 1);
  return tensor(
    Float32Array.from({ length }, (_, i) => value(i)),
    { shape, dtype, device },
  );
}

/** Small whole numbers, whose sums and products are exact in every float dtype. */
export const scrambled = (seed) => (i) => (Math.imul(i + seed * 7919, 2654435761) >>> 29) - 3;

export function plainMatmul(a, b) {
  const [[m, k], [, n], x, y] = [a.shape, b.shape, a.toArray(), b.toArray()];
  return Float32Array.from({ length: m * n }, (_, i) => {
    let sum = 0;
    for (let j = 0; j < k; j++) sum += x[Math.floor(i / n) * k + j] * y[j * n + (i % n)];
    return sum;
  });
}

export function errorOf(run) {
  try {
    run();
  } catch (error) {
    if (error instanceof TilecError) return error;
    throw error;
  }
  throw new Error("nothing was thrown");
}

/** The code, and what the compiler said of its decisions. */
export function compiled(kernel, target, args, options = {}) {
  const remarks = [];
  const result = compile(kernel, { target, args, ...options, onRemark: (remark) => remarks.push(remark) });
  return { ...result, remarks, paths: remarks.filter(({ kind }) => kind === "access").map(({ path }) => path) };
}
