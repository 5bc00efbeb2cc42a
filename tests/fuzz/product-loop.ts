/** The loop that back ends work hardest on: tiles are loaded by the counter and multiplied into an accumulator. */
import { bytesOf, isFloat, type DTypeName } from "../../core/dtypes.js";
import { atomic, atomicOptions, ticket } from "./atomics.js";
import { along, counterMask } from "./indices.js";
import { factor, matrixDType, matrixExtent, sumDType } from "./operations.js";
import { SMALL } from "./tensors.js";
import { windows } from "./views.js";
import { list, type Variable, type Writer } from "./writer.js";

/** A tile that moves along `axis` with the counter, in one of the ways that pipelining has to get right or leave. */
function streamed(w: Writer, dtype: DTypeName, shape: number[], axis: number, counter: string): Variable {
  const { random } = w;
  const stored = random.chance(0.85) ? dtype : w.dtype();
  const extents = shape.with(axis, shape[axis] * random.between(2, 4));
  const at = (position: string, other = "0") => list(shape.map((_, i) => (i === axis ? position : other)));
  const plain = () => w.input(stored, extents);
  const own = () => `${w.tensor(stored, [w.blocks, ...extents])}.select(0, t.bid(0))`;
  let bound = SMALL;
  const call = random.weighted([
    [10, () => `t.load(${plain()}, ${at(counter)}, ${list(shape)}${w.loadOptions()})`],
    [2, () => `t.load(${own()}, ${at(counter, random.pick(["0", "0", "t.bid(0) - 1"]))}, ${list(shape)})`],
    [1, () => `t.load(${plain()}, ${at(counter)}, ${list(shape)}, { padding: ${stored}(1) })`],
    [
      1,
      () =>
        `t.load(${plain()}.slice(${random.between(0, 1)}, ${random.pick(["s0", "16"])}, 64), ${at(counter)}, ${list(shape)})`,
    ],
    [1, () => `t.load(${plain()}, ${at(`t.gather(${w.tensor("i32", [8])}, [${counter}]) % 3`)}, ${list(shape)})`],
    [
      1,
      () =>
        `t.loadAt(${plain()}, ${at(`${counter} * ${random.pick([1, 8, 16])} - ${random.pick([0, 16])}`)}, ${list(shape)})`,
    ],
    [
      1,
      () => {
        const view = own();
        w.emit(`t.store(${view}, ${at(`${counter} + 1`)}, t.full(${list(shape)}, ${counter} & 3, ${stored}));`);
        return `t.load(${view}, ${at(counter)}, ${list(shape)})`;
      },
    ],
    [0.5, () => `t.load(${plain()}, ${at(w.use(ticket(w)).name)}, ${list(shape)})`],
    [
      0.7,
      () => {
        const tensor = windows(w, stored, shape);
        const window = (position: string) => `${tensor()}.select(0, t.bid(0)).select(0, ${position}), [0, 0]`;
        w.emit(`t.store(${window(`${counter} + 1`)}, t.full(${list(shape)}, ${counter} & 3, ${stored}));`);
        return `t.load(${window(counter)}, ${list(shape)})`;
      },
    ],
    [
      stored === "f16" || stored === "f32" ? 0.7 : 0,
      () => {
        // Each trip adds to a line of the tile that the next one loads.
        const view = own();
        const line = at(`(${counter} + 1) * ${shape[axis]}`, along(shape, 1 - axis));
        w.emit(`t.atomicAdd(${view}, ${line}, 1${atomicOptions(w, "own")});`);
        bound = Infinity;
        return `t.load(${view}, ${at(counter)}, ${list(shape)})`;
      },
    ],
  ])();
  return w.use(w.define(stored, shape, bound, call));
}

/** How the loop is left early, if at all. */
const EXITS = [
  [9, undefined],
  [4, "continue"],
  [3, "inner loop"],
  [2, "break"],
  [2, "return"],
] as const;

/** Makes the update once or twice, in an inner loop that is left early. */
function repeated(w: Writer, update: string, counter: string, label: string): string {
  const leave = w.random.pick(["break", "break", "break", `continue ${label}`, `break ${label}`]);
  return `for (let j = 0; j < s0 + 2; j++) { ${update} if (j >= (${counter} & 1)) ${leave}; }`;
}

/** `other` adds unrelated work. */
export function productLoop(w: Writer, other: () => void): void {
  const { random } = w;
  const wanted = matrixDType(w);
  // Under `fastMath`, a long sum of fp8 products may lose its low bits.
  const dtype = w.fastMath && isFloat(wanted) && bytesOf(wanted) === 1 ? "f16" : wanted;
  // Whole groups of warps multiply only tiles of 64 rows and more.
  const m = w.isTuned || random.chance(0.3) ? random.pick([64, 64, 128]) : matrixExtent(w);
  const extent = () => (random.chance(0.05) ? random.pick([96, 128]) : matrixExtent(w));
  // The widest accumulators leave few registers for anything else.
  const isWide = w.isTuned && random.chance(0.05);
  const n = isWide ? 256 : extent();
  const k = isWide ? 32 : extent();
  const sum = sumDType(dtype);
  const acc = w.freshName("acc");
  const bound = isFloat(dtype) ? 2 ** 20 : Infinity;
  const fixed = random.chance(0.25) ? factor(w, w.shaped([m, k], dtype), dtype).name : undefined;
  const start = random.chance(0.8)
    ? `t.zeros(${list([m, n])}, ${sum})`
    : w.tamed(w.cast(w.shaped([m, n]), sum), 64).name;
  w.emit(`let ${acc} = ${start};`);
  const label = w.freshName("trips");
  const hasAtomics = random.chance(0.35);
  const exit = random.weighted<(typeof EXITS)[number][1]>(EXITS);
  const exitPoint = random.weighted([
    [1, "before the loads"],
    [4, "before the product"],
    [2, "after the product"],
  ]);
  const interrupt = (point: string) => {
    if (hasAtomics && random.chance(0.4)) atomic(w);
    if (exit && exit !== "inner loop" && point === exitPoint) w.emit(`if (${w.condition()}) ${exit};`);
  };
  w.loop((counter) => {
    interrupt("before the loads");
    const operand = (rows: number, columns: number, axis: number) =>
      random.chance(0.3)
        ? `t.transpose(${factor(w, streamed(w, dtype, [columns, rows], 1 - axis, counter), dtype).name})`
        : factor(w, streamed(w, dtype, [rows, columns], axis, counter), dtype).name;
    const [a, b] = [fixed ?? operand(m, k, 1), operand(k, n, 0)];
    const scores = () => {
      const product = random.chance(0.6)
        ? `${counterMask(w, [m, n], counter)} ? t.mma(${a}, ${b}) : 1`
        : `t.mma(${a}, ${b})`;
      return factor(w, w.use(w.define(sum, [m, n], bound, product)), dtype).name;
    };
    const rowFactor = () => `(t.max(${sum}(${a}), { axis: 1, keepDims: true }) > 3 ? -1 : 1)`;
    const update = random.weighted([
      [6, () => `${acc} = t.mma(${a}, ${b}, ${acc});`],
      [1, () => `${acc} += t.mma(${a}, ${b});`],
      [1, () => `${acc} = t.mma(${a}, ${b}, ${acc} * ${rowFactor()});`],
      [1, () => `${acc} = t.mma(${a}, ${operand(k, n, 0)}, t.mma(${a}, ${b}, ${acc}));`],
      [1, () => `if (${counter} !== 1) ${acc} = t.mma(${a}, ${b}, ${acc});`],
      [isWide ? 0 : w.isTuned ? 8 : 3, () => `${acc} = t.mma(${scores()}, ${operand(n, n, 0)}, ${acc});`],
    ])();
    interrupt("before the product");
    w.emit(exit === "inner loop" ? repeated(w, update, counter, label) : update);
    interrupt("after the product");
    if (random.chance(0.1)) w.define(sum, [m, n], bound, acc);
    if (random.chance(0.3)) other();
  }, label);
  w.define(sum, [m, n], bound, acc);
}
