/**
 * The product as a sum of outer products, in the manner of Goto and van de Geijn. A block of the result stays in
 * registers while the inner axis goes by: each step loads a few vectors of `b`, and broadcasts one element of `a` for
 * each row.
 *
 * `b` is packed into panels as wide as the block, which are then read in order. `a` is read where it is, a strip of
 * rows at a time; a strip stays in the first cache while it meets every panel.
 */
import type { TypedValue } from "../../llvm/function.js";
import type { Index, LoopBuilder } from "../builder.js";
import type { Source } from "../evaluate.js";
import type { Frame } from "../frame.js";
import { compute, constantVector } from "../instructions.js";
import { copy, forEachBox, forEachStep, type Sink } from "../nests.js";
import { coordinate, element, indexOf, ORIGIN, plus, shifted, type Coordinate, type Point } from "../points.js";
import { lanesOf, range, splat, typeOf, type Vector } from "../vectors.js";
import { linesOf, prefetchTurn, type Share } from "../prefetch.js";
import { addressOf, advance, read, write, type View } from "../views.js";
import { isRowMajor, staged, type Problem } from "./problem.js";

interface BlockShape {
  readonly rows: number;
  readonly vectors: number;
}

/** Each row of `a` takes an address register. */
const MAX_ROWS = 8;
/** Two pipes of four cycles each: fewer sums than this wait for each other. */
const SUMS_IN_FLIGHT = 8;

/** The shape that covers the result in the fewest cycles, by the multiply-adds, the loads and the latency of a step. */
function chooseBlock(frame: Frame, { acc, product }: Problem): BlockShape {
  const height = acc.shape[0];
  const width = Math.ceil(acc.shape[1] / frame.lanesFor(acc));
  const pieces = (length: number, step: number) => [
    { size: step, count: Math.floor(length / step) },
    { size: length % step, count: Math.sign(length % step) },
  ];
  const candidates = range(Math.min(width, SUMS_IN_FLIGHT)).flatMap((i) => {
    const vectors = i + 1;
    const spare = frame.processor.vectorRegisters - 1 - product.temporaries - vectors;
    const rows = Math.min(height, MAX_ROWS, Math.floor(spare / vectors));
    if (rows < 1) return [];
    let cycles = 0;
    for (const { size: r, count: strips } of pieces(height, rows)) {
      for (const { size: v, count: panels } of pieces(width, vectors)) {
        // Vectors of `b` come from the second cache, and count double.
        cycles += strips * panels * (Math.max(r * v, r + v, SUMS_IN_FLIGHT) + (r + 2 * v) / 8);
      }
    }
    return [{ rows, vectors, cycles }];
  });
  return candidates.reduce((best, each) => (each.cycles < best.cycles ? each : best));
}

const LEAST_STEPS_PER_TURN = 8;

/** The steps, with prefetches spread among them. All at once, those would fill the queue of misses and stall the loads. */
function alongInnerAxis(
  f: LoopBuilder,
  { a, depth }: Problem,
  shares: readonly Share[],
  step: (k: Coordinate, sums: readonly string[]) => string[],
  inits: readonly TypedValue[],
): readonly string[] {
  const run = (first: Index, count: Index, sums: readonly TypedValue[]) =>
    f.loop(count, 1, (k, carried) => step(coordinate(f.add(first, k)), carried), sums);
  if (shares.length === 0) return run(0, depth, inits);
  const steps = Math.max(LEAST_STEPS_PER_TURN, Math.floor(a.shape[1] / Math.max(...shares.map(linesOf))));
  const turns = Math.ceil(a.shape[1] / steps);
  const turn = (first: Index, sums: readonly string[]): readonly string[] => {
    for (const share of shares) prefetchTurn(f, share, f.divide(first, steps), turns);
    return run(
      first,
      f.min(f.subtract(depth, first), steps),
      inits.map(([type], i) => [type, sums[i]]),
    );
  };
  return f.loop(depth, steps, turn, inits);
}

/** `problem.a` holds the block's rows only. */
function microKernel(
  frame: Frame,
  problem: Problem,
  corner: readonly Coordinate[],
  width: number,
  shares: readonly Share[],
): void {
  const { f } = frame;
  const { a, b, acc, result, product } = problem;
  const lanes = frame.lanesFor(acc);
  const columns = range(Math.ceil(width / lanes)).map((i) => i * lanes);
  const along = (row: Coordinate, column: number): Point => ({
    at: [row, shifted(corner[1], column)],
    axis: 1,
    lanes: Math.min(lanes, width - column),
  });
  const rows = range(a.shape[0]);
  const points = rows.flatMap((row) => columns.map((column) => along(shifted(corner[0], row), column)));
  const register = (text: string) => ({ dtype: acc.dtype, lanes, text });

  f.nest(() => {
    const inits = points
      .map((point) => lanesOf(f, acc.read(point), 0, lanes))
      .map((v): TypedValue => [typeOf(v), v.text]);
    const step = (k: Coordinate, sums: readonly string[]): string[] => {
      const right = columns.map((column) => lanesOf(f, b.read(along(k, column)), 0, lanes));
      return rows.flatMap((row) => {
        const left = splat(f, a.read(element([coordinate(row), k])), lanes);
        return right.map((each, i) => product.accumulate(register(sums[row * columns.length + i]), left, each).text);
      });
    };
    const sums = alongInnerAxis(f, problem, shares, step, inits);
    points.forEach((point, i) => write(f, result, point, lanesOf(f, register(sums[i]), 0, point.lanes)));
  });
}

/** Memory delivers several rows side by side sooner than one after another. */
const ROWS_IN_FLIGHT = 8;

/** Gives `use` a copy of `b` in panels of `width` columns, each of them dense. */
function packed(frame: Frame, { b, depth, columns }: Problem, width: number, use: (b: Source) => void): void {
  const { f } = frame;
  const [height, length] = b.shape;
  frame.withTemporary({ dtype: b.dtype, shape: [Math.ceil(length / width), height, width] }, ({ dtype, pointer }) => {
    /** The panel that holds a column, placed so that columns keep their numbers. */
    const panelOf = (column: Coordinate): View => {
      const panel = f.divide(indexOf(f, column), width);
      return {
        dtype,
        pointer: advance(f, dtype, pointer, [f.multiply(panel, (height - 1) * width)]),
        strides: [width, 1],
      };
    };
    const sink: Sink = (writes) => writes.forEach(({ point, vector }) => write(f, panelOf(point.at[1]), point, vector));
    if (b.grain === 1) {
      const strides = [
        { length: height, step: ROWS_IN_FLIGHT, bound: depth },
        { length, step: width, bound: columns },
      ];
      const pack = ([first, column]: readonly Coordinate[], [rows, lanes]: readonly number[]) =>
        f.loop(rows, 1, (row) => {
          const point = { at: [plus(f, first, coordinate(row)), column], axis: 1, lanes };
          sink([{ point, vector: b.read(point) }]);
        });
      f.nest(() => forEachBox(f, strides, pack));
    } else {
      copy(frame, b, sink, [depth, columns], width);
    }
    const panelStart = ({ base, offset }: Coordinate): Coordinate => ({ base, offset: offset - (offset % width) });
    use({ ...b, grain: 1, cost: 0, read: (point) => read(f, panelOf(panelStart(point.at[1])), point) });
  });
}

function rowsOf(frame: Frame, source: Source, first: Coordinate, count: number): Source {
  const shape = source.shape.with(0, count);
  return {
    ...source,
    shape,
    grain: 1,
    read: (point) => source.read({ ...point, at: [plus(frame.f, first, point.at[0]), point.at[1]] }),
  };
}

/** What one block should fetch of the next strip and the next tiles. */
function sharesOf(frame: Frame, problem: Problem, block: readonly number[], corner: readonly Coordinate[]): Share[] {
  const { f } = frame;
  const { acc, distantA } = problem;
  const [strips, panels] = block.map((length, axis) => Math.ceil(acc.shape[axis] / length));
  if (strips === 1) return [];
  const [strip, panel] = block.map((length, axis) => f.divide(indexOf(f, corner[axis]), length));
  const part = f.add(f.multiply(strip, panels), panel);
  const shares = problem.upcoming.map((rows) => ({ rows, part, parts: strips * panels }));
  if (!distantA) return shares;
  const view = { ...distantA, pointer: addressOf(f, distantA, { at: [shifted(corner[0], block[0]), ORIGIN] }) };
  const nextStrip = { view, shape: [block[0], problem.a.shape[1] * problem.product.group], bound: block[0] };
  return [...shares, { rows: nextStrip, part: panel, parts: panels }];
}

function multiplyStrips(frame: Frame, problem: Problem, block: BlockShape): void {
  const { f } = frame;
  const [height, length] = problem.acc.shape;
  const width = block.vectors * frame.lanesFor(problem.acc);
  forEachStep(f, { length: height, step: block.rows, bound: problem.rows }, (row, count) => {
    const strip = rowsOf(frame, problem.a, row, count);
    staged(frame, !isRowMajor(strip), strip, [count, problem.depth], (a) => {
      forEachStep(f, { length, step: width, bound: problem.columns }, (column, columns) => {
        const shares = sharesOf(frame, problem, [block.rows, width], [row, column]);
        microKernel(frame, { ...problem, a }, [row, column], columns, shares);
      });
    });
  });
}

/** `a @ b` is `flip(a) @ b - flip(0) @ b`, and the last term is the same for every row. */
function multiplyFlipped(frame: Frame, problem: Problem, block: BlockShape, bits: number): void {
  const { f } = frame;
  const { a, acc } = problem;
  const rowOf = ({ dtype, shape }: Source, value: number): Source => ({
    dtype,
    shape: [1, shape[1]],
    grain: 1,
    cost: 0,
    read: ({ lanes }) => constantVector(dtype, value, lanes),
  });
  const flip = (point: Point): Vector => compute(frame, "xor", [a.read(point), constantVector(a.dtype, bits)]);
  frame.withTemporary(rowOf(acc, 0), (excess) => {
    multiplyStrips(frame, { ...problem, a: rowOf(a, bits), acc: rowOf(acc, 0), result: excess, rows: 1 }, block);
    const corrected = (point: Point): Vector => compute(frame, "sub", [acc.read(point), read(f, excess, point)]);
    multiplyStrips(
      frame,
      { ...problem, a: { ...a, cost: a.cost + 1, read: flip }, acc: { ...acc, read: corrected } },
      block,
    );
  });
}

export function multiplyByOuterProducts(frame: Frame, problem: Problem): void {
  const block = chooseBlock(frame, problem);
  const { flippedBits } = problem.product;
  const isColumnMajor = problem.a.grain === 0 && problem.a.shape[1] > 1;
  staged(frame, isColumnMajor, problem.a, [problem.rows, problem.depth], (a) => {
    const multiply = (b: Source): void =>
      flippedBits === undefined
        ? multiplyStrips(frame, { ...problem, a, b }, block)
        : multiplyFlipped(frame, { ...problem, a, b }, block, flippedBits);
    // With one strip, each element of `b` is read once, and packing it would only read it sooner.
    if (problem.acc.shape[0] <= block.rows && problem.b.grain === 1) multiply(problem.b);
    else packed(frame, problem, block.vectors * frame.lanesFor(problem.acc), multiply);
  });
}
