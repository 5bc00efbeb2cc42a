/** Computes a vector of any tile, by reading it or by evaluating the expression that fusion left in its place. */
import type { DTypeName } from "../../core/dtypes.js";
import { internalError, unreachable } from "../../core/errors.js";
import type { Block, MapOp, Shape, TakeOp, Value } from "../ir/tile.js";
import { llvmType } from "../llvm/function.js";
import type { Frame } from "./frame.js";
import { resultAxes, type ExpressionOp, type ShapeOp } from "./fusion.js";
import { compute, constantVector } from "./instructions.js";
import { isTile } from "./outline.js";
import { denseStrides, indexOf, movedTo, ORIGIN, shifted, type Point } from "./points.js";
import { integers, range, shuffle, splat, zeroVector, type Vector } from "./vectors.js";
import { addressOf, advance, read, readMasked } from "./views.js";

/** It has one lane if all lanes of the point have the same value. */
export interface Lanes extends Vector {
  /** Present if each lane is `step` more than the one before. */
  readonly ramp?: { readonly first: Vector; readonly step: number };
}

/** Something that can be read like a tile. */
export interface Source {
  readonly dtype: DTypeName;
  readonly shape: Shape;
  /** The axis along which reading is cheapest. */
  readonly grain: number;
  /** Instructions for each vector, beyond loading. */
  readonly cost: number;
  read(point: Point): Vector;
}

/** Evaluates tiles at points, each once. It must not outlive the loop body that it is first used in. */
export class Evaluator {
  private readonly results = new Map<Point, Map<Value, Lanes>>();
  /** Makes equal points the same object, however they were reached. */
  private readonly points = new Map<string, Point>();

  constructor(private readonly frame: Frame) {}

  /** With as many lanes as the point. */
  vector(value: Value, point: Point): Vector {
    return splat(this.frame.f, this.lanes(value, point), point.lanes);
  }

  lanes(value: Value, point: Point): Lanes {
    const { frame } = this;
    if (!isTile(value)) return frame.scalar(value);
    const results = this.results.get(point) ?? new Map<Value, Lanes>();
    this.results.set(point, results);
    const op = frame.fusion.expressionOf(value);
    const result = results.get(value) ?? (op ? this.apply(op, point) : read(frame.f, frame.viewOf(value), point));
    results.set(value, result);
    return result;
  }

  apply(op: ExpressionOp, point: Point): Lanes {
    const { dtype } = op.results[0];
    switch (op.kind) {
      case "constant":
        return constantVector(dtype, op.value);
      case "iota":
        return iota(this.frame, dtype, point, op.axis);
      case "map":
        return this.map(op, point);
      case "take":
        return this.take(op, point);
      case "broadcast":
      case "reshape":
      case "permute":
      case "slice":
      case "assume":
        return this.reshaped(op, point);
      default:
        return unreachable(op);
    }
  }

  private map({ fn, args, results }: MapOp, point: Point): Lanes {
    const operands = args.map((arg) => this.lanes(arg, point));
    const result = compute(this.frame, fn, operands, results[0].dtype);
    const firsts = operands.map((operand) => operand.ramp?.first ?? operand);
    if (result.lanes === 1 || (fn !== "add" && fn !== "sub") || firsts.some((first) => first.lanes > 1)) return result;
    const [left, right] = operands.map((operand) => operand.ramp?.step ?? 0);
    return {
      ...result,
      ramp: { first: compute(this.frame, fn, firsts), step: fn === "add" ? left + right : left - right },
    };
  }

  private reshaped(op: ShapeOp, point: Point): Lanes {
    const { frame } = this;
    const axes = resultAxes(op);
    if (!axes) return read(frame.f, { ...frame.viewOf(op.source), strides: denseStrides(op.results[0].shape) }, point);
    const at = axes.map((axis, i) => {
      const along = axis < 0 ? ORIGIN : point.at[axis];
      return op.kind === "slice" && i === op.axis ? shifted(along, op.start) : along;
    });
    const axis = point.lanes > 1 ? axes.indexOf(point.axis) : -1;
    const moved = { at, axis, lanes: axis < 0 ? 1 : point.lanes };
    const key = JSON.stringify(moved);
    if (!this.points.has(key)) this.points.set(key, moved);
    return this.lanes(op.source, this.points.get(key) ?? moved);
  }

  private take({ source, indices, axis }: TakeOp, point: Point): Vector {
    const { frame } = this;
    const { f } = frame;
    const { lanes } = point;
    const { dtype, shape } = source;
    const strides = denseStrides(shape);
    const index = this.lanes(indices, point);
    const inside = splat(
      f,
      compute(frame, "lt", [{ ...index, dtype: "u32" }, constantVector("u32", shape[axis])]),
      lanes,
    );
    const origin = addressOf(f, frame.viewOf(source), movedTo(point, axis, ORIGIN));
    const zeros = zeroVector(dtype, lanes);
    const laneStride = point.axis === axis ? 0 : (strides[point.axis] ?? 0);

    // Shifts, flips and whole rows are neighbours in memory.
    const { first, step } = index.ramp ?? { first: index, step: 0 };
    const direction = lanes === 1 ? 1 : step * strides[axis] + laneStride;
    if (first.lanes === 1 && Math.abs(direction) === 1) {
      const order = direction > 0 ? range(lanes) : range(lanes).toReversed();
      const start = f.multiply(compute(frame, "cast", [first], "i64").text, strides[axis]);
      const pointer = advance(f, dtype, origin, [start, -order[0]]);
      return shuffle(f, order, readMasked(f, { pointer }, shuffle(f, order, inside).text, zeros));
    }
    const steps: Vector = {
      dtype: "i32",
      lanes,
      text: integers(
        "i32",
        range(lanes).map((lane) => lane * laneStride),
      ),
    };
    const offsets = compute(frame, "add", [
      compute(frame, "mul", [index, constantVector("i32", strides[axis])]),
      steps,
    ]);
    return readMasked(f, { pointer: origin, offsets }, inside.text, zeros);
  }
}

function iota(frame: Frame, dtype: DTypeName, point: Point, axis: number): Lanes {
  const wide: Vector = { dtype: "i64", lanes: 1, text: `${indexOf(frame.f, point.at[axis])}` };
  const counter = dtype === "i64" ? dtype : "i32";
  const first = compute(frame, "cast", [wide], counter);
  if (point.lanes === 1 || point.axis !== axis) return compute(frame, "cast", [first], dtype);
  const steps = { ...first, lanes: point.lanes, text: integers(llvmType(counter), range(point.lanes)) };
  const ramp = compute(frame, "add", [first, steps]);
  return dtype === counter ? { ...ramp, ramp: { first, step: 1 } } : compute(frame, "cast", [ramp], dtype);
}

export function sourceOf(frame: Frame, value: Value): Source {
  const { dtype, shape } = value;
  const grain = frame.fusion.grainOf(value);
  const cost = frame.fusion.costOf(value);
  return { dtype, shape, grain, cost, read: (point) => new Evaluator(frame).vector(value, point) };
}

/** What `op` computes, although its result is to be read from memory. */
export function sourceOfOp(frame: Frame, op: ExpressionOp): Source {
  const [result] = op.results;
  const { dtype, shape } = result;
  const grain = frame.fusion.grainOf(result, op);
  const cost = frame.fusion.costOf(result, op);
  return {
    dtype,
    shape,
    grain,
    cost,
    read: (point) => splat(frame.f, new Evaluator(frame).apply(op, point), point.lanes),
  };
}

/** Applies the `combine` of a reduction or a scan to vectors, lane by lane. */
export function combineLanes(
  frame: Frame,
  combine: Block,
  earlier: readonly Vector[],
  later: readonly Vector[],
): Vector[] {
  const operands = [...earlier, ...later];
  const values = new Map(combine.params.map((param, i) => [param, operands[i]]));
  const valueOf = (value: Value): Vector => values.get(value) ?? frame.scalar(value);
  for (const op of combine.ops) {
    const [result] = op.results;
    if (op.kind === "constant") values.set(result, constantVector(result.dtype, op.value));
    else if (op.kind === "map") values.set(result, compute(frame, op.fn, op.args.map(valueOf), result.dtype));
    else throw internalError(`a combine holds a ${op.kind}`);
  }
  return combine.yields.map((value) => splat(frame.f, valueOf(value), later[0].lanes));
}
