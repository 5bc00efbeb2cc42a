/** Reductions and scans. */
import { integerRange, isFloat, isInteger, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { elementCount, type Block, type ReduceOp, type ScanOp } from "../ir/tile.js";
import type { TypedValue } from "../llvm/function.js";
import type { ElementOpName } from "../ir/elementwise/index.js";
import { combiningFunction } from "../ir/combine.js";
import type { LoopBuilder } from "./builder.js";
import { combineLanes, Evaluator, type Source } from "./evaluate.js";
import type { Frame } from "./frame.js";
import { compute, constantVector } from "./instructions.js";
import { forEachBox, forEachPoint, forEachStep, lanesPerStep } from "./nests.js";
import { coordinate, indexOf, laneAxis, movedTo, ORIGIN, type Coordinate, type Point } from "./points.js";
import { lanesOf, range, shuffle, splat, typeOf, withPrefix, zeroVector, type Vector } from "./vectors.js";
import { read, write, type View } from "./views.js";

type Combine = (earlier: readonly Vector[], later: readonly Vector[]) => Vector[];

/** The value that changes nothing, if `combine` is one known operation on its two parameters. */
export function identityOf(combine: Block): Scalar | undefined {
  const name = combiningFunction(combine);
  const { dtype } = combine.params[0];
  const [least, greatest] = isFloat(dtype) ? [-Infinity, Infinity] : isInteger(dtype) ? integerRange(dtype) : [0, 1];
  const identities: Partial<Record<ElementOpName, Scalar>> = {
    add: isFloat(dtype) ? -0 : 0,
    mul: 1,
    max: least,
    min: greatest,
    or: 0,
    xor: 0,
    and: -1,
  };
  return name && identities[name];
}

/** Folds the lanes of vectors into `until`, a power of two, in no special order. */
export function foldLanes(f: LoopBuilder, vectors: readonly Vector[], combine: Combine, until = 1): readonly Vector[] {
  const { lanes } = vectors[0];
  if (lanes === until) return vectors;
  const kept = 2 ** Math.ceil(Math.log2(lanes) - 1);
  const part = (start: number, count: number): Vector[] => vectors.map((vector) => lanesOf(f, vector, start, count));
  const folded = combine(part(0, lanes - kept), part(kept, lanes - kept));
  return foldLanes(
    f,
    part(0, kept).map((low, i) => withPrefix(f, low, folded[i])),
    combine,
    until,
  );
}

/**
 * Folds each run of `run` neighbours in `partials` into one element of `results`. Folding many runs side by side
 * keeps all lanes busy, where folding one by itself leaves half of them idle at the first step, and more at each next.
 */
function foldRuns(
  frame: Frame,
  partials: readonly View[],
  results: readonly View[],
  [count, run]: readonly number[],
  combine: Combine,
): void {
  const { f } = frame;
  forEachPoint(f, { shape: [count] }, { axis: 0, lanes: frame.lanesFor(partials[0]) }, (point) => {
    const { lanes } = point;
    const start = f.multiply(indexOf(f, point.at[0]), run);
    const fold = (first: number, pieces: number): Vector[] => {
      const piece = { ...point, at: [coordinate(start, first * lanes)] };
      if (pieces === 1) return partials.map((view) => read(f, { ...view, strides: [1] }, piece));
      const low = fold(first, pieces / 2);
      const high = fold(first + pieces / 2, pieces / 2);
      const everyOther = (odd: number) =>
        low.map((each, i) =>
          shuffle(
            f,
            range(lanes).map((lane) => 2 * lane + odd),
            each,
            high[i],
          ),
        );
      return combine(everyOther(0), everyOther(1));
    };
    fold(0, run).forEach((total, i) => write(f, { ...results[i], strides: [1] }, point, total));
  });
}

/** The running results of a fold, as the values that its loops carry. With no identity, a flag marks the first step. */
class Accumulators {
  readonly inits: readonly TypedValue[];
  private readonly starts: readonly Vector[];

  constructor(
    private readonly frame: Frame,
    dtypes: readonly DTypeName[],
    lanes: number,
    identity: Scalar | undefined,
  ) {
    this.starts = dtypes.map((dtype) =>
      identity === undefined ? zeroVector(dtype, lanes) : constantVector(dtype, identity, lanes),
    );
    const flag: TypedValue[] = identity === undefined ? [["i1", "true"]] : [];
    this.inits = [...this.starts.map((start): TypedValue => [typeOf(start), start.text]), ...flag];
  }

  vectors(carried: readonly string[]): Vector[] {
    return this.starts.map((start, i) => ({ ...start, text: carried[i] }));
  }

  carry(vectors: readonly Vector[]): string[] {
    return [...vectors.map(({ text }) => text), "false"].slice(0, this.inits.length);
  }

  /** `combined`, or `items` themselves if nothing came before them. */
  advance(carried: readonly string[], items: readonly Vector[], combined: () => Vector[]): readonly Vector[] {
    if (carried.every((text, i) => text === this.inits[i][1])) return items;
    const isFirst = carried.at(this.starts.length);
    if (isFirst === undefined) return combined();
    return combined().map((each, i) =>
      compute(this.frame, "select", [{ dtype: "bool", lanes: 1, text: isFirst }, items[i], each]),
    );
  }
}

/** A tile that is computed by the loops of its reduction, and stored on the way. */
export interface Producer {
  readonly source: Source;
  readonly buffer: View;
  readonly bounds: ReturnType<Frame["boundsOf"]>;
}

export function lowerReduce(frame: Frame, op: ReduceOp, producer?: Producer): void {
  const { f } = frame;
  const { inputs, results, axes } = op;
  const { shape, dtype } = inputs[0];
  const dtypes = inputs.map((input) => input.dtype);
  const buffers = results.map((result) => frame.bufferOf(result));
  const combine: Combine = (earlier, later) => combineLanes(frame, op.combine, earlier, later);
  const itemsAt = (point: Point): Vector[] => {
    const evaluator = new Evaluator(frame);
    if (!producer) return inputs.map((input) => evaluator.vector(input, point));
    const vector = producer.source.read(point);
    write(f, producer.buffer, point, vector);
    return [vector];
  };

  // Lanes along a reduced axis take the elements out of order.
  const keptShape = results[0].shape;
  const axis = op.commutative ? laneAxis(shape) : laneAxis(keptShape);
  const cost = (producer?.source.cost ?? frame.fusion.costOf(inputs[0])) + op.combine.ops.length * inputs.length;
  const step = axis < 0 ? 1 : Math.min(shape[axis], lanesPerStep(frame, { dtype, cost }));
  const isAcross = axes.includes(axis);
  const strides = axes.map((each) => ({ length: shape[each], step: each === axis ? step : 1 }));
  const bounds = (producer?.bounds ?? frame.boundsOf(results[0])).map((bound, i) => (axes.includes(i) ? 1 : bound));

  /** Leaves `run` lanes of each result unfolded, along one more axis of `into`. */
  const accumulate = (into: readonly View[], run: number): void =>
    forEachPoint(f, { shape: keptShape, bounds }, { axis, lanes: step }, (kept) => {
      const lanes = isAcross ? step : kept.lanes;
      const sums = new Accumulators(frame, dtypes, lanes, identityOf(op.combine));
      const visit = (
        reduced: readonly Coordinate[],
        counts: readonly number[],
        before: readonly string[],
      ): string[] => {
        const at = kept.at.map((each, i) => reduced[axes.indexOf(i)] ?? each);
        const items = itemsAt({ at, axis, lanes: isAcross ? counts[axes.indexOf(axis)] : lanes });
        const whole = sums.vectors(before);
        const part = () => whole.map((each) => lanesOf(f, each, 0, items[0].lanes));
        const after = sums.advance(before, items, () => combine(part(), items));
        return sums.carry(whole.map((each, i) => withPrefix(f, each, after[i])));
      };
      const totals = sums.vectors(forEachBox(f, strides, visit, sums.inits));
      const point = run > 1 ? { at: [...kept.at, ORIGIN], axis: shape.length, lanes: run } : kept;
      (isAcross ? foldLanes(f, totals, combine, run) : totals).forEach((total, i) => write(f, into[i], point, total));
    });

  const count = elementCount(keptShape);
  const registerLanes = frame.lanesFor(inputs[0]);
  const run = isAcross && count >= registerLanes ? Math.min(registerLanes, 2 ** Math.floor(Math.log2(step))) : 1;
  if (run === 1) return accumulate(buffers, run);
  frame.withTemporaries(
    dtypes.map((each) => ({ dtype: each, shape: [...keptShape, run] })),
    (partials) => {
      accumulate(partials, run);
      foldRuns(frame, partials, buffers, [count, run], combine);
    },
  );
}

/** Hillis and Steele's scan. `combine` takes what comes first in the scan's direction. */
function scanLanes(f: LoopBuilder, items: readonly Vector[], reverse: boolean, combine: Combine): readonly Vector[] {
  const { lanes } = items[0];
  let current = items;
  for (let distance = 1; distance < lanes; distance *= 2) {
    const partners = range(lanes).map((lane) => lane + (reverse ? distance : -distance));
    const hasPartner = partners.map((partner) => partner >= 0 && partner < lanes);
    const moved = current.map((each) =>
      shuffle(
        f,
        partners.map((partner, lane) => (hasPartner[lane] ? partner : lane)),
        each,
      ),
    );
    const combined = combine(moved, current);
    current = current.map((each, i) =>
      shuffle(
        f,
        hasPartner.map((has, lane) => (has ? lanes + lane : lane)),
        each,
        combined[i],
      ),
    );
  }
  return current;
}

export function lowerScan(frame: Frame, op: ScanOp): void {
  const { f } = frame;
  const { inputs, results, reverse } = op;
  const { shape } = inputs[0];
  const buffers = results.map((result) => frame.bufferOf(result));
  const combine: Combine = (first, second) =>
    reverse ? combineLanes(frame, op.combine, second, first) : combineLanes(frame, op.combine, first, second);
  const axis = laneAxis(shape);
  const length = shape[op.axis];
  const step = frame.lanesFor(inputs[0]);
  const isAcross = axis === op.axis;
  const region = { shape: shape.with(op.axis, 1), bounds: frame.boundsOf(results[0]).with(op.axis, 1) };

  forEachPoint(f, region, { axis, lanes: step }, (line) => {
    const totals = new Accumulators(
      frame,
      inputs.map((input) => input.dtype),
      line.lanes,
      identityOf(op.combine),
    );
    forEachStep(
      f,
      { length, step: isAcross ? step : 1 },
      (done, count, before) => {
        const position = reverse ? coordinate(f.subtract(length - count, indexOf(f, done))) : done;
        const point = { ...movedTo(line, op.axis, position), lanes: isAcross ? count : line.lanes };
        const evaluator = new Evaluator(frame);
        const items = inputs.map((input) => evaluator.vector(input, point));
        const local = isAcross ? scanLanes(f, items, reverse, combine) : items;
        const earlier = () => totals.vectors(before).map((each) => splat(f, each, point.lanes));
        const scanned = totals.advance(before, local, () => combine(earlier(), local));
        scanned.forEach((vector, i) => write(f, buffers[i], point, vector));
        return totals.carry(isAcross ? scanned.map((each) => lanesOf(f, each, reverse ? 0 : count - 1, 1)) : scanned);
      },
      totals.inits,
    );
  });
}
