/** The loop that back ends work hardest on: tiles are loaded by the counter and multiplied into an accumulator. */
import { isFloat, type DTypeName } from "../../core/dtypes.js";
import { counterMask } from "./indices.js";
import { factor, matrixDType, matrixExtent, sumDType } from "./operations.js";
import { SMALL } from "./sample.js";
import { list, type Variable, type Writer } from "./writer.js";

/** A tile that moves along `axis` with the counter, in one of the ways that pipelining has to get right or leave. */
function streamed(w: Writer, dtype: DTypeName, shape: number[], axis: number, counter: string): Variable {
  const { random } = w;
  const stored = random.chance(0.85) ? dtype : w.dtype();
  const extents = shape.with(axis, shape[axis] * random.between(2, 4));
  const at = (position: string, other = "0") => list(shape.map((_, i) => (i === axis ? position : other)));
  const plain = () => w.tensor(stored, extents);
  const own = () => `${w.tensor(stored, [w.blocks, ...extents])}.select(0, t.bid(0))`;
  const call = random.weighted([
    [8, () => `t.load(${plain()}, ${at(counter)}, ${list(shape)})`],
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
  ])();
  return w.use(w.define(stored, shape, SMALL, call));
}

/** `other` adds unrelated work. */
export function productLoop(w: Writer, other: () => void): void {
  const { random } = w;
  const dtype = matrixDType(w);
  // Whole groups of warps multiply only tiles of 64 rows and more.
  const m = w.isTuned || random.chance(0.3) ? random.pick([64, 64, 128]) : matrixExtent(w);
  const [n, k] = [0, 1].map(() => (random.chance(0.05) ? random.pick([96, 128]) : matrixExtent(w)));
  const [sum, acc] = [sumDType(dtype), w.freshName("acc")];
  const bound = isFloat(dtype) ? 2 ** 20 : Infinity;
  const fixed = random.chance(0.25) ? factor(w, w.shaped([m, k], dtype), dtype).name : undefined;
  const start = random.chance(0.8)
    ? `t.zeros(${list([m, n])}, ${sum})`
    : w.tamed(w.cast(w.shaped([m, n]), sum), 64).name;
  w.emit(`let ${acc} = ${start};`);
  w.loop((counter) => {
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
      [w.isTuned ? 8 : 3, () => `${acc} = t.mma(${scores()}, ${operand(n, n, 0)}, ${acc});`],
    ])();
    w.emit(update);
    if (random.chance(0.1)) w.define(sum, [m, n], bound, acc);
    if (random.chance(0.3)) other();
  });
  w.define(sum, [m, n], bound, acc);
}
