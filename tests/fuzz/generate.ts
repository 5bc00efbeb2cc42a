/** Random well-typed kernels: the operations of `operations.ts` inside branches and loops. */
import { isFloat, type DTypeName } from "../../core/dtypes.js";
import { factor, matrixDType, matrixExtent, OPERATIONS, sumDType, type Step } from "./operations.js";
import { Random } from "./random.js";
import type { Sample } from "./sample.js";
import { list, Writer, type Variable } from "./writer.js";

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

/** Runs `fill` as the body of a loop of at most six trips. */
function inLoop(w: Writer, fill: (counter: string) => void): void {
  const i = w.freshName("k");
  const head = w.random.pick([
    `for (let ${i} = 0; ${i} < s0; ${i}++)`,
    `for (let ${i} = 0; ${i} < 3; ${i}++)`,
    `for (let ${i} = t.bid(0); ${i} <= s1; ${i}++)`,
    `for (let ${i} = s1; ${i} < s0 + 3; ${i} += 2)`,
    `for (let ${i} = s0 - 1; ${i} >= 0; ${i}--)`,
    `for (let ${i} = 1; ${i} <= s0; ${i} *= 2)`,
  ]);
  w.counters.push(i);
  w.loopDepth++;
  w.emit(head, [w.scope(() => fill(i))]);
  w.loopDepth--;
  w.counters.pop();
}

const loop: Step = (w) => {
  for (let count = w.random.between(1, 2); count > 0; count--) declareMutable(w);
  inLoop(w, () => nested(w));
};

/** The loop that back ends pipeline: tiles are loaded by the counter and multiplied into an accumulator. */
const productLoop: Step = (w) => {
  const { random } = w;
  const dtype = matrixDType(w);
  const [m, n, k] = [matrixExtent(w), matrixExtent(w), matrixExtent(w)];
  const [sum, acc] = [sumDType(dtype), w.freshName("acc")];
  const fixed = random.chance(0.25) ? factor(w, w.shaped([m, k], dtype), dtype).name : undefined;
  w.emit(`let ${acc} = t.zeros(${list([m, n])}, ${sum});`);
  inLoop(w, (i) => {
    const streamed = (shape: number[], axis: number): Variable => {
      const stored = random.chance(0.85) ? dtype : w.dtype();
      const tensor = w.tensor(stored, shape.with(axis, shape[axis] * random.between(2, 4)));
      return w.use(
        w.define(
          stored,
          shape,
          4,
          `t.load(${tensor}, ${list(shape.map((_, each) => (each === axis ? i : 0)))}, ${list(shape)})`,
        ),
      );
    };
    const operand = (rows: number, columns: number, axis: number) =>
      random.chance(0.3)
        ? `t.transpose(${factor(w, streamed([columns, rows], 1 - axis), dtype).name})`
        : factor(w, streamed([rows, columns], axis), dtype).name;
    const [a, b] = [fixed ?? operand(m, k, 1), operand(k, n, 0)];
    if (random.chance(0.25)) {
      const scores = w.use(w.define(sum, [m, n], isFloat(dtype) ? 64 * k : Infinity, `t.mma(${a}, ${b})`));
      w.emit(`${acc} = t.mma(${factor(w, scores, dtype).name}, ${operand(n, n, 0)}, ${acc});`);
    } else w.emit(random.chance(0.8) ? `${acc} = t.mma(${a}, ${b}, ${acc});` : `${acc} += t.mma(${a}, ${b});`);
    if (random.chance(0.3)) steps(w, 1);
  });
  w.define(sum, [m, n], isFloat(dtype) ? 6 * 64 * 64 : Infinity, acc);
};

function steps(w: Writer, count: number): void {
  const nesting = w.depth > 2 ? 0 : 1 / w.depth;
  const control = [
    [2 * nesting, branch],
    [2.5 * nesting, loop],
    [2 * nesting, productLoop],
  ] as const;
  for (let i = 0; i < count; i++) w.random.weighted<Step>([...OPERATIONS, ...control])(w);
}

/** The same seed and dtypes always give the same kernel. */
export function generate(seed: number, dtypes?: readonly DTypeName[]): Sample {
  const random = new Random(Math.imul(seed, 0x9e3779b9));
  const w = new Writer(random, random.between(1, 2), dtypes);
  const statements = w.scope(() => steps(w, random.between(2, 8)));
  return {
    seed,
    statements,
    tensors: w.tensors,
    scalars: [random.between(0, 5), random.between(0, 3)],
    blocks: w.blocks,
    warps: random.pick([1, 2, 4, 4, 8]),
    stages: random.between(1, 4),
  };
}
