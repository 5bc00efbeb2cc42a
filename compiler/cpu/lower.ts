/** Lowers the operations of a block in order: scalars to instructions, and each root to a loop nest. */
import { internalError, unreachable } from "../../core/errors.js";
import { kernelError } from "../diagnostics/index.js";
import type { Block, ConcatOp, ForOp, GridOp, IfOp, Op, ReduceOp, Value, WhileOp } from "../ir/tile.js";
import { llvmType, type TypedValue } from "../llvm/function.js";
import { lowerCall } from "./calls.js";
import { Evaluator, sourceOf, sourceOfOp } from "./evaluate.js";
import { identityOf, lowerReduce, lowerScan } from "./folds.js";
import type { Frame } from "./frame.js";
import type { ExpressionOp } from "./fusion.js";
import { lowerAtomic, lowerGather, lowerScatter } from "./indexed-access.js";
import { compute } from "./instructions.js";
import { lowerMma } from "./mma/index.js";
import { copy, forEachPoint, viewSink } from "./nests.js";
import { carriedBy, isTile } from "./outline.js";
import { element, innerAxis, SHORT_AXIS } from "./points.js";
import { withPrefetches } from "./prefetch.js";
import { interleave } from "./vectors.js";
import { advance, read, write } from "./views.js";
import { lowerLoad, lowerStore } from "./tiled-access.js";

/** The name of the `i32` that the entry point defines for a `grid` operation. */
export const gridValue = ({ query, axis }: Pick<GridOp, "query" | "axis">): string => `%${query}${axis}`;

/** Makes `to` hold the tile `from`, unless they share a buffer. */
function move(frame: Frame, from: Value, to: Value): void {
  const buffer = frame.bufferOf(to);
  if (frame.views.get(from) === buffer) return;
  copy(frame, sourceOf(frame, from), viewSink(frame.f, buffer), frame.boundsOf(to));
}

/** A plain reduction of `tile` that can run in the loops that make it, such as the sum of a softmax's exponentials. */
function reductionAlongside(frame: Frame, op: ExpressionOp): ReduceOp | undefined {
  const [tile] = op.results;
  const { block } = frame.outline.placeOf(op);
  if (frame.fusion.grainOf(tile, op) !== innerAxis(tile.shape)) return undefined;
  return block.ops.find(
    (later): later is ReduceOp =>
      later.kind === "reduce" &&
      later.inputs[0] === tile &&
      identityOf(later.combine) !== undefined &&
      !block.yields.includes(later.results[0]),
  );
}

function lowerExpression(frame: Frame, op: ExpressionOp): void {
  const [result] = op.results;
  if (!isTile(result)) {
    frame.scalars.set(result, new Evaluator(frame).apply(op, element([])).text);
    return;
  }
  if (frame.fusion.expressionOf(result)) return;
  const buffer = frame.bufferOf(result);
  if (op.kind === "reshape" && frame.views.get(op.source) === buffer) return;
  const source = withPrefetches(frame, op, sourceOfOp(frame, op));
  const bounds = frame.boundsOf(result);
  const reduction = reductionAlongside(frame, op);
  if (reduction) lowerReduce(frame, reduction, { source, buffer, bounds });
  else copy(frame, source, viewSink(frame.f, buffer), bounds);
}

function lowerConcat(frame: Frame, { parts, axis, results }: ConcatOp): void {
  const { f } = frame;
  const buffer = frame.bufferOf(results[0]);
  const { shape } = parts[0];
  if (
    axis === innerAxis(results[0].shape) &&
    parts.length <= SHORT_AXIS &&
    parts.every((part) => part.shape[axis] === 1)
  ) {
    // The parts alternate in memory, so they are woven together in registers.
    forEachPoint(f, { shape }, { axis: innerAxis(shape), lanes: frame.lanesFor(buffer) }, (point) => {
      const woven = interleave(
        f,
        parts.map((part) => sourceOf(frame, part).read(point)),
      );
      write(f, buffer, { ...point, axis, lanes: woven.lanes }, woven);
    });
    return;
  }
  let start = 0;
  for (const part of parts) {
    const pointer = advance(f, buffer.dtype, buffer.pointer, [f.multiply(start, buffer.strides[axis])]);
    copy(frame, sourceOf(frame, part), viewSink(f, { ...buffer, pointer }));
    start += part.shape[axis];
  }
}

const scalarsOf = (values: readonly Value[]): Value[] => values.filter((value) => !isTile(value));

function bindScalars(frame: Frame, values: readonly Value[], texts: readonly string[]): void {
  scalarsOf(values).forEach((value, i) => frame.scalars.set(value, texts[i]));
}

/** Lowers a block whose yields become `results`: the tiles are moved there, and the scalars returned. */
function lowerYielding(frame: Frame, block: Block, yields: readonly Value[], results: readonly Value[]): string[] {
  lowerBlock(frame, block);
  yields.forEach((value, i) => isTile(value) && move(frame, value, results[i]));
  for (const value of yields.filter(isTile)) frame.release(value);
  return scalarsOf(yields).map((value) => frame.scalar(value).text);
}

function lowerIf(frame: Frame, { condition, then, otherwise, results }: IfOp): void {
  for (const result of results.filter(isTile)) frame.bufferOf(result);
  const arm = (block: Block) => () => lowerYielding(frame, block, block.yields, results);
  const types = scalarsOf(results).map(({ dtype }) => llvmType(dtype));
  bindScalars(frame, results, frame.f.branch(frame.scalar(condition).text, arm(then), arm(otherwise), types));
}

function lowerLoop(frame: Frame, op: ForOp | WhileOp): void {
  const { f } = frame;
  const { params, yields } = carriedBy(op);
  op.results.forEach((result, i) => {
    if (!isTile(result)) return;
    move(frame, op.inits[i], result);
    frame.bufferOf(params[i]);
  });
  const inits = scalarsOf(op.inits).map((init): TypedValue => [llvmType(init.dtype), frame.scalar(init).text]);
  const trip = (carried: readonly string[]): string[] => {
    bindScalars(frame, params, carried);
    return lowerYielding(frame, op.body, yields, op.results);
  };
  const finals =
    op.kind === "for"
      ? f.loop(
          frame.index(op.trips),
          1,
          (number, carried) => {
            const [counter] = op.body.params;
            frame.scalars.set(
              counter,
              compute(frame, "cast", [{ dtype: "i64", lanes: 1, text: `${number}` }], counter.dtype).text,
            );
            return trip(carried);
          },
          inits,
        )
      : f.repeat(frame.scalar(op.condition).text, inits, (carried) => {
          const nexts = trip(carried);
          return [frame.scalar(op.body.yields[0]).text, ...nexts];
        });
  bindScalars(frame, op.results, finals);
}

function lowerOp(frame: Frame, op: Op): void {
  switch (op.kind) {
    case "constant":
    case "iota":
    case "map":
    case "broadcast":
    case "reshape":
    case "permute":
    case "slice":
    case "take":
    case "assume":
      return lowerExpression(frame, op);
    case "grid": {
      const [result] = op.results;
      frame.scalars.set(
        result,
        compute(frame, "cast", [{ dtype: "i32", lanes: 1, text: gridValue(op) }], result.dtype).text,
      );
      return;
    }
    case "concat":
      return lowerConcat(frame, op);
    case "reduce":
      // It has its result already if it ran alongside its input.
      return frame.views.has(op.results[0]) ? undefined : lowerReduce(frame, op);
    case "scan":
      return lowerScan(frame, op);
    case "mma":
      return lowerMma(frame, op);
    case "load":
      return lowerLoad(frame, op);
    case "store":
      return lowerStore(frame, op);
    case "gather":
      return lowerGather(frame, op);
    case "scatter":
      return lowerScatter(frame, op);
    case "atomic":
      return lowerAtomic(frame, op);
    case "call":
      return lowerCall(frame, op);
    case "if":
      return lowerIf(frame, op);
    case "for":
    case "while":
      return lowerLoop(frame, op);
    case "gpu":
      throw kernelError("unsupported-on-target", "the operations of tilec/arch do not run on the CPU", op.span, {
        hint: 'launch it on a GPU, or on a simulated one such as "sim:sm_90a"',
      });
    case "repack":
    case "inlinePtx":
    case "dist":
    case "address":
    case "print":
    case "assert":
      throw internalError(`a ${op.kind} was left for the CPU to lower`);
    default:
      return unreachable(op);
  }
}

/** The buffers of the tiles that it yields are left for the caller to release. */
export function lowerBlock(frame: Frame, block: Block): void {
  const { outline, fusion } = frame;
  const live = new Set<Value>();
  for (const op of block.ops) {
    frame.span = op.span;
    lowerOp(frame, op);
    frame.f.checkSize(op.span);
    for (const result of op.results) {
      const view = frame.views.get(result);
      if (view && !isTile(result)) frame.scalars.set(result, read(frame.f, view, element([])).text);
      if (view && !(isTile(result) && block.yields.includes(result))) live.add(result);
    }
    for (const value of live) {
      if (fusion.lastRead(value) > outline.placeOf(op).end) continue;
      frame.release(value);
      live.delete(value);
    }
  }
}
