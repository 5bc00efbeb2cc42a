/** Arithmetic on indices, whose ranges, alignment and contiguity the compiler reasons about. */
import type { Shape, Writer } from "./writer.js";

/** Each element's coordinate along one axis. */
export const along = (shape: Shape, axis: number) =>
  `t.reshape(t.arange(${shape[axis]}), [${shape.map((extent, i) => (i === axis ? extent : 1)).join(", ")}])`;

/** An integer expression that broadcasts to the shape. */
export function indexExpression(w: Writer, shape: Shape, depth: number): string {
  const { random } = w;
  const inner = () => indexExpression(w, shape, depth - 1);
  const constant = () => random.pick([1, 2, 3, 4, 7, 8, 16, 31, 64]);
  if (depth === 0) {
    const coordinate = along(shape, random.between(0, shape.length - 1));
    return random.pick([coordinate, coordinate, coordinate, random.pick(w.counters), "s0", "t.numBlocks(0)"]);
  }
  return random.pick([
    () => `(${inner()} ${random.pick(["+", "+", "-"])} ${inner()})`,
    () => `(${inner()} * ${constant()} + ${inner()})`,
    () => `(${inner()} ${random.pick(["+", "-", "*", "%", "&", "|", "^"])} ${constant()})`,
    () => `(${constant()} - ${inner()})`,
    () => `(${inner()} ${random.pick(["<<", ">>"])} ${random.between(0, 3)})`,
    () => `Math.${random.pick(["floor", "ceil", "trunc"])}(${inner()} / ${random.chance(0.7) ? constant() : inner()})`,
    () => `Math.${random.pick(["min", "max"])}(${inner()}, ${random.chance(0.5) ? constant() : inner()})`,
    () =>
      `(${inner()} ${random.pick(["<", "<=", "==="])} ${random.chance(0.5) ? constant() : inner()} ? ${inner()} : ${constant()})`,
  ])();
}

/** A mask that changes with a loop's counter, as those of attention do. It may hold throughout some trips. */
export function counterMask(w: Writer, [m, n]: Shape, counter: string): string {
  const { random } = w;
  const comparison = () => {
    const key = `${random.pick([counter, counter, `(3 - ${counter})`])} * ${n} + t.arange(${n})`;
    const limit = random.pick([
      `s0 * ${random.pick([n, 23])}`,
      `(s1 + t.bid(0)) * ${n} + ${along([m, n], 0)}`,
      `${2 * n}`,
    ]);
    return `${key} ${random.pick(["<", "<", "<=", ">=", ">"])} ${limit}`;
  };
  return random.chance(0.3) ? `${comparison()} && ${comparison()}` : comparison();
}
