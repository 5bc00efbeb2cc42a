/**
 * The product as dot products, with vectors along the inner axis. It suits a result with few columns, and few rows
 * times a transposed matrix, which is then streamed as it lies: the shapes of a matrix times a vector.
 */
import type { TypedValue } from "../../llvm/function.js";
import type { Source } from "../evaluate.js";
import { foldLanes } from "../folds.js";
import type { Frame } from "../frame.js";
import { compute } from "../instructions.js";
import { forEachBox, forEachStep } from "../nests.js";
import { element, shifted, type Coordinate } from "../points.js";
import { range, typeOf, withPrefix, zeroVector, type Vector } from "../vectors.js";
import { write } from "../views.js";
import { isRowMajor, staged, transposed, type Problem } from "./problem.js";

const FEW = 4;

export function suitsDotProducts(frame: Frame, { a, b, acc }: Pick<Problem, "a" | "b" | "acc">): boolean {
  const [rows, columns] = acc.shape;
  const vectors = a.shape[1] / frame.lanesFor(acc);
  // Each element of the result ends with a sum across lanes, which a long inner axis pays for.
  return vectors >= 2 && (columns <= FEW || (b.grain === 0 && rows <= (vectors >= 16 ? 2 * FEW : FEW)));
}

export function multiplyByDotProducts(frame: Frame, problem: Problem): void {
  const { f } = frame;
  const { acc, result, product } = problem;
  const [height, width] = acc.shape;
  const lanes = frame.lanesFor(acc);
  const sumsPerBlock = frame.processor.vectorRegisters / 2;
  const blockRows = Math.min(height, width === 1 ? 2 * FEW : FEW);
  const blockColumns = Math.min(width, 2 * FEW, Math.floor(sumsPerBlock / blockRows));
  const zero = zeroVector(acc.dtype, lanes);
  const add = ([x]: readonly Vector[], [y]: readonly Vector[]): Vector[] => [compute(frame, "add", [x, y])];

  function block(
    a: Source,
    bt: Source,
    [row, column]: readonly Coordinate[],
    [rows, columns]: readonly number[],
  ): void {
    const places = range(rows).flatMap((i) => range(columns).map((j) => [shifted(row, i), shifted(column, j)]));
    const step = (k: Coordinate, count: number, sums: readonly string[]): string[] => {
      const lineOf = (source: Source, at: Coordinate): Vector =>
        withPrefix(f, zeroVector(source.dtype, lanes), source.read({ at: [at, k], axis: 1, lanes: count }));
      const left = range(rows).map((i) => lineOf(a, shifted(row, i)));
      const right = range(columns).map((j) => lineOf(bt, shifted(column, j)));
      return sums.map(
        (text, n) => product.accumulate({ ...zero, text }, left[Math.floor(n / columns)], right[n % columns]).text,
      );
    };
    const inits = places.map((): TypedValue => [typeOf(zero), zero.text]);
    forEachStep(f, { length: a.shape[1], step: lanes, bound: problem.depth }, step, inits).forEach((text, n) => {
      const point = element(places[n]);
      write(f, result, point, add([acc.read(point)], foldLanes(f, [{ ...zero, text }], add))[0]);
    });
  }

  const bt = transposed(problem.b);
  const needsCopy = (source: Source, isReadOnce: boolean): boolean =>
    isReadOnce ? source.grain !== 1 : !isRowMajor(source);
  const depth = problem.a.shape[1];
  staged(frame, needsCopy(problem.a, width <= blockColumns), problem.a, [problem.rows, depth], (a) =>
    staged(frame, needsCopy(bt, height <= blockRows), bt, [problem.columns, depth], (b) => {
      const strides = [
        { length: width, step: blockColumns, bound: problem.columns },
        { length: height, step: blockRows, bound: problem.rows },
      ];
      forEachBox(f, strides, (at, counts) => f.nest(() => block(a, b, at.toReversed(), counts.toReversed())));
    }),
  );
}
