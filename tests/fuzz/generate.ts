/** Random well-typed kernels: the operations of `operations.ts` inside branches and loops. */
import type { DTypeName } from "../../core/dtypes.js";
import { OPERATIONS, type Step } from "./operations.js";
import { productLoop } from "./product-loop.js";
import { Random } from "./random.js";
import type { Sample } from "./sample.js";
import { Writer } from "./writer.js";

function condition(w: Writer): string {
  const counter = w.counters.at(-1);
  if (w.random.chance(0.3)) return `t.sum(i32(${w.operand().name}) & 1) % 3 !== 0`;
  return w.random.pick([
    `${counter} === 1`,
    `${counter} < s0`,
    `(${counter} + s1) % 2 === 0`,
    `s0 > 1 && ${counter} !== 2`,
  ]);
}

function declareMutable(w: Writer): void {
  const { name, dtype, shape } = w.operand();
  w.define(dtype, shape, Infinity, name, true);
}

function assignSome(w: Writer): void {
  for (const { name, dtype, shape } of w.variables.filter(({ mutable }) => mutable && w.random.chance(0.7))) {
    const value = w.cast(w.shaped(shape, dtype), dtype).name;
    w.emit(`${name} = ${dtype !== "bool" && w.random.chance(0.5) ? `${dtype}(${name} + ${value})` : value};`);
  }
}

function nested(w: Writer): void {
  steps(w, w.random.between(1, 3));
  if (w.loopDepth > 0 && w.random.chance(0.25)) w.emit(`if (${condition(w)}) ${w.random.pick(["break", "continue"])};`);
  else if (w.random.chance(0.03)) w.emit(`if (${condition(w)}) return;`);
  assignSome(w);
}

const branch: Step = (w) => {
  declareMutable(w);
  const head = `if (${condition(w)})`;
  w.emit(
    head,
    Array.from({ length: w.random.between(1, 2) }, () => w.scope(() => nested(w))),
  );
};

const loop: Step = (w) => {
  for (let count = w.random.between(1, 2); count > 0; count--) declareMutable(w);
  w.loop(() => nested(w));
};

function steps(w: Writer, count: number): void {
  const nesting = w.depth > 2 ? 0 : 1 / w.depth;
  const control = [
    [2 * nesting, branch],
    [2.5 * nesting, loop],
    [3 * nesting, (w: Writer) => productLoop(w, () => steps(w, 1))],
  ] as const;
  for (let i = 0; i < count; i++) w.random.weighted<Step>([...OPERATIONS, ...control])(w);
}

/** The same seed and dtypes always give the same kernel. */
export function generate(seed: number, dtypes?: readonly DTypeName[]): Sample {
  const random = new Random(Math.imul(seed, 0x9e3779b9));
  const w = new Writer(random, random.between(1, 2), dtypes);
  const statements = w.scope(() => {
    if (w.isTuned) productLoop(w, () => steps(w, 1));
    steps(w, w.isTuned ? random.between(0, 2) : random.between(2, 8));
  });
  return {
    seed,
    statements,
    tensors: w.tensors,
    scalars: [random.between(0, 5), random.between(0, 3)],
    blocks: w.blocks,
    warps: random.pick(w.isTuned ? [4, 4, 8] : [1, 2, 4, 4, 8]),
    stages: random.between(1, 4),
    hasLongIndices: random.chance(0.1),
  };
}
