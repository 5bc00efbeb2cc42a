/** Loop nests over tiles. Their code does not grow with the tile: it is a loop of vectors, and one shorter vector. */
import type { Shape } from "../ir/tile.js";
import type { TypedValue } from "../llvm/function.js";
import type { Index, LoopBuilder } from "./builder.js";
import type { Source } from "./evaluate.js";
import type { Frame } from "./frame.js";
import {
  coordinate,
  innerAxis,
  laneAxis,
  ORIGIN,
  plus,
  shifted,
  SHORT_AXIS,
  type Coordinate,
  type Point,
} from "./points.js";
import { lanesOf, range, transpose, type Vector } from "./vectors.js";
import { read, write, type View } from "./views.js";

export interface Write {
  readonly point: Point;
  readonly vector: Vector;
}

/** Takes vectors that make up a box, from its first corner to its last. */
export type Sink = (writes: readonly Write[]) => void;

export const viewSink =
  (f: LoopBuilder, view: View): Sink =>
  (writes) =>
    writes.forEach(({ point, vector }) => write(f, view, point, vector));

export const viewSource = (f: LoopBuilder, view: View, shape: Shape): Source => ({
  dtype: view.dtype,
  shape,
  grain: innerAxis(shape),
  cost: 0,
  read: (point) => read(f, view, point),
});

/** An axis of `length` elements, to be visited `step` at a time until at least `bound` are covered. */
export interface Stride {
  readonly length: number;
  readonly step: number;
  readonly bound?: Index;
}

type Carried = readonly string[];

/** `visit` is emitted once for the whole steps, and once for a shorter last one. */
export function forEachStep(
  f: LoopBuilder,
  { length, step, bound = length }: Stride,
  visit: (at: Coordinate, count: number, carried: Carried) => Carried | void,
  inits: readonly TypedValue[] = [],
): Carried {
  if (length <= step)
    return (
      visit(
        ORIGIN,
        length,
        inits.map(([, value]) => value),
      ) ?? []
    );
  const whole = length - (length % step);
  const end = whole === step ? whole : whole === length ? bound : f.min(bound, whole);
  const carried = f.loop(end, step, (index, values) => visit(coordinate(index), step, values), inits);
  if (whole === length) return carried;
  const rest = () => visit(coordinate(whole), length - whole, carried);
  return f.branch(
    f.less(whole, bound),
    rest,
    () => carried,
    inits.map(([type]) => type),
  );
}

/** Visits the boxes of a tile, with a loop for each axis, outermost first. */
export function forEachBox(
  f: LoopBuilder,
  strides: readonly Stride[],
  visit: (at: readonly Coordinate[], counts: readonly number[], carried: Carried) => Carried | void,
  inits: readonly TypedValue[] = [],
): Carried {
  const descend = (at: Coordinate[], counts: number[], carried: Carried): Carried | void => {
    if (at.length === strides.length) return visit(at, counts, carried);
    const current = inits.map(([type], i): TypedValue => [type, carried[i]]);
    return forEachStep(
      f,
      strides[at.length],
      (next, count, values) => descend([...at, next], [...counts, count], values),
      current,
    );
  };
  return (
    descend(
      [],
      [],
      inits.map(([, value]) => value),
    ) ?? []
  );
}

export interface Region {
  readonly shape: Shape;
  /** How much of each axis is needed; by default, all. */
  readonly bounds?: readonly Index[];
}

export function forEachPoint(
  f: LoopBuilder,
  { shape, bounds }: Region,
  { axis, lanes }: Omit<Point, "at">,
  visit: (point: Point) => void,
): void {
  const strides = shape.map((length, i) => ({ length, step: i === axis ? lanes : 1, bound: bounds?.[i] }));
  f.nest(() => forEachBox(f, strides, (at, counts) => visit({ at, axis, lanes: counts[axis] ?? 1 })));
}

const LIGHT_BODY = 8;

/** Several registers at a time amortise the loop and hide latency. A long body needs fewer, and has fewer to spare. */
export const lanesPerStep = (frame: Frame, source: Pick<Source, "dtype" | "cost">): number =>
  frame.lanesFor(source) * (source.cost <= LIGHT_BODY ? 4 : 2);

/** Writes a whole source to a sink that is contiguous along the inner axis. */
export function copy(
  frame: Frame,
  source: Source,
  sink: Sink,
  bounds?: readonly Index[],
  lanes = lanesPerStep(frame, source),
): void {
  const { shape, grain } = source;
  const inner = innerAxis(shape);
  if (grain !== inner && Math.min(shape[grain], shape[inner]) >= SHORT_AXIS) {
    copyTransposed(frame, source, sink, bounds);
    return;
  }
  const axis = shape[grain] > shape[inner] ? grain : laneAxis(shape);
  const step = { axis, lanes: axis === inner ? lanes : frame.lanesFor(source) };
  forEachPoint(frame.f, { shape, bounds }, step, (point) => sink([{ point, vector: source.read(point) }]));
}

/** Reads squares along the source's grain, turns them in registers, and writes them along the inner axis. */
function copyTransposed(frame: Frame, source: Source, sink: Sink, bounds?: readonly Index[]): void {
  const { f } = frame;
  const { dtype, shape, grain } = source;
  const inner = innerAxis(shape);
  const side = frame.lanesFor(source);
  // The grain's loop is innermost, since the processor prefetches what is read in order.
  const order = [...shape.keys()].filter((axis) => axis !== grain).concat(grain);
  const strides = order.map((i) => ({
    length: shape[i],
    step: i === grain || i === inner ? side : 1,
    bound: bounds?.[i],
  }));

  function square(at: readonly Coordinate[], height: number, width: number): void {
    const rowAt = (row: Coordinate): Point => ({ at: at.with(inner, row), axis: grain, lanes: width });
    const turn = (rows: readonly Vector[]): void => {
      const columns = transpose(
        f,
        range(side).map((i) => lanesOf(f, rows[Math.min(i, height - 1)], 0, side)),
      );
      sink(
        range(width).map((i) => ({
          point: { at: at.with(grain, shifted(at[grain], i)), axis: inner, lanes: height },
          vector: lanesOf(f, columns[i], 0, height),
        })),
      );
    };
    if (source.cost <= LIGHT_BODY / 2) {
      turn(range(height).map((i) => source.read(rowAt(shifted(at[inner], i)))));
      return;
    }
    // A long expression is not unrolled.
    frame.withTemporary({ dtype, shape: [side, side] }, (staged) => {
      const stagedAt = (row: Index): Point => ({ at: [coordinate(row), ORIGIN], axis: 1, lanes: width });
      f.loop(height, 1, (row) => {
        write(f, staged, stagedAt(row), source.read(rowAt(plus(f, at[inner], coordinate(row)))));
      });
      f.nest(() => turn(range(height).map((row) => read(f, staged, stagedAt(row)))));
    });
  }

  f.nest(() =>
    forEachBox(f, strides, (at, counts) => {
      const inShapeOrder = shape.map((_, axis) => at[order.indexOf(axis)]);
      square(inShapeOrder, counts[order.indexOf(inner)], counts[order.indexOf(grain)]);
    }),
  );
}
