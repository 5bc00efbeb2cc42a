/**
 * Loads and stores of whole tiles.
 *
 * A load gives a view. Where the tile lies inside its tensor, that is the tensor's own memory; on an edge, it is a
 * padded copy. So the code that reads a tile exists once, and has no masks.
 */
import { bytesOf } from "../../core/dtypes.js";
import type { LoadOp, Shape, StoreOp } from "../ir/tile.js";
import { isNonTemporal } from "../llvm/thread.js";
import { isMemoryOp, isOpaqueAccess, mayAlias } from "../ir/walk.js";
import type { Index } from "./builder.js";
import { sourceOf, type Source } from "./evaluate.js";
import type { Frame } from "./frame.js";
import { compute } from "./instructions.js";
import { reachInto } from "./mma/rows.js";
import { copy, viewSink, type Sink, type Write } from "./nests.js";
import { isTile } from "./outline.js";
import { element, indexOf, innerAxis, type Point } from "./points.js";
import { anticipate, withPrefetches } from "./prefetch.js";
import { integers, range, splat, typed, typeOf, type Vector } from "./vectors.js";
import { CACHE_LINE } from "./processor.js";
import { addressesOf, addressOf, advance, readMasked, toMemory, write, writeMasked, type View } from "./views.js";

/** An output of this size pushes itself out of the cache before anyone reads it, so it is written past the cache. */
const STREAMED_BYTES = 2 ** 24;

/** A tile's place in its tensor. Along each axis, the elements from `starts` and before `ends` are inside. */
class Window {
  readonly view: View;
  readonly ends: readonly Index[];
  private readonly starts: readonly Index[];

  constructor(
    private readonly frame: Frame,
    { tensor, axes }: LoadOp | StoreOp,
    private readonly shape: Shape,
  ) {
    const { f } = frame;
    const origins = axes.map((axis) => frame.originOf(axis));
    // As text, a constant stride is not taken for one of scratch memory.
    const strides = axes.map(({ stride }) => frame.index(stride)).map((stride) => (stride === 1 ? 1 : `${stride}`));
    const offsets = axes.map(({ start }, i) =>
      f.multiply(f.add(start ? frame.index(start) : 0, origins[i]), strides[i]),
    );
    const base = f.value(`inttoptr ${typed(frame.scalar(tensor.address))} to ptr`);
    const pointer = advance(f, tensor.dtype, base, offsets);
    this.view = { dtype: tensor.dtype, pointer, strides: strides.map((stride, i) => (shape[i] > 1 ? stride : 0)) };
    this.starts = origins.map((origin) => f.subtract(0, origin));
    this.ends = axes.map(({ size }, i) => f.subtract(frame.index(size), origins[i]));
  }

  get isContiguous(): boolean {
    return (this.view.strides[innerAxis(this.shape)] ?? 1) === 1;
  }

  /** Whether, along each axis, something at or after `low` and something at or before `high` is inside. */
  private spans(low: readonly Index[], high: readonly Index[]): string {
    const { f } = this.frame;
    return f.all(low.flatMap((_, i) => [f.less(f.add(this.starts[i], -1), low[i]), f.less(high[i], this.ends[i])]));
  }

  private corners({ at, axis, lanes }: Point): readonly [Index[], Index[]] {
    const { f } = this.frame;
    const first = at.map((each) => indexOf(f, each));
    return [first, first.map((index, i) => (i === axis ? f.add(index, lanes - 1) : index))];
  }

  /** Whether the box of these lengths at the tile's origin is inside. */
  holdsBox(lengths: readonly Index[]): string {
    return this.spans(
      lengths.map(() => 0),
      lengths.map((length) => this.frame.f.add(length, -1)),
    );
  }

  holds(first: Point, last = first): string {
    return this.spans(this.corners(first)[0], this.corners(last)[1]);
  }

  touches(point: Point): string {
    const [first, last] = this.corners(point);
    return this.spans(last, first);
  }

  /** The lanes that are inside, of a point that `touches` the tensor. */
  mask(point: Point): string {
    const { frame } = this;
    const { f } = frame;
    const { axis, lanes } = point;
    if (lanes === 1) return "true";
    const laneOf = (limit: Index): Vector => {
      const text = `${f.max(f.min(f.subtract(limit, indexOf(f, point.at[axis])), lanes), 0)}`;
      return compute(frame, "cast", [{ dtype: "i64", lanes: 1, text }], "i32");
    };
    const each: Vector = { dtype: "i32", lanes, text: integers("i32", range(lanes)) };
    const fromStart = compute(frame, "le", [laneOf(this.starts[axis]), each]);
    return compute(frame, "and", [fromStart, compute(frame, "lt", [each, laneOf(this.ends[axis])])]).text;
  }
}

function paddedSource(frame: Frame, op: LoadOp, window: Window): Source {
  const { f } = frame;
  const { dtype, shape } = op.results[0];
  const read = (point: Point): Vector => {
    const padding = splat(f, frame.scalar(op.padding), point.lanes);
    const types = [typeOf(padding)];
    const load = (mask: string) => [readMasked(f, addressesOf(f, window.view, point), mask, padding).text];
    const outside = () => [padding.text];
    const edge = () => f.branch(window.touches(point), () => load(window.mask(point)), outside, types);
    const [text] = f.branch(window.holds(point), () => load("true"), point.lanes > 1 ? edge : outside, types);
    return { ...padding, text };
  };
  return { dtype, shape, grain: innerAxis(shape), cost: 0, read };
}

function remark(frame: Frame, { kind, span }: LoadOp | StoreOp, window: Window): void {
  const reason = window.isContiguous ? undefined : "no axis of the tile has a stride of 1";
  const vectorBytes = window.isContiguous ? frame.processor.vectorBytes : bytesOf(window.view.dtype);
  frame.options.onRemark?.({ kind: "access", access: kind, path: "direct", vectorBytes, reason, span });
}

export function lowerLoad(frame: Frame, op: LoadOp): void {
  const { f } = frame;
  const [tile] = op.results;
  const window = new Window(frame, op, tile.shape);
  const source = paddedSource(frame, op, window);
  if (!isTile(tile)) {
    frame.scalars.set(tile, source.read(element([])).text);
    return;
  }
  remark(frame, op, window);
  const inside = window.ends.map((end, axis) => f.min(end, tile.shape[axis]));
  if (window.isContiguous) anticipate(frame, op, window.view, inside);
  const buffer = frame.bufferOf(tile);
  const fill = () => copy(frame, source, viewSink(f, buffer), frame.boundsOf(tile));
  if (frame.fusion.buffered.has(tile) || !window.isContiguous) {
    fill();
    return;
  }
  const outer = [...tile.shape.keys()].filter((axis) => buffer.strides[axis] !== window.view.strides[axis]);
  const parts = ({ pointer, strides }: View) => [pointer, ...outer.map((axis) => `${strides[axis]}`)];
  const padded = () => {
    fill();
    return parts(buffer);
  };
  const [pointer, ...chosen] = f.branch(window.holdsBox(reachInto(frame, tile)), () => parts(window.view), padded, [
    "ptr",
    ...outer.map(() => "i64"),
  ]);
  const strides = buffer.strides.map((stride, axis) => chosen[outer.indexOf(axis)] ?? stride);
  frame.views.set(tile, { ...buffer, pointer, strides });
}

/** Whether a store should bypass the cache, which takes whole aligned lines. */
function streamingCondition(frame: Frame, op: StoreOp, window: Window): string {
  const { f, outline, program } = frame;
  const { shape, dtype } = op.value;
  const rowBytes = (shape[innerAxis(shape)] ?? 1) * bytesOf(dtype);
  // Such stores are not ordered with atomic operations or what a call does, and leave nothing in the cache to read back.
  const interferes =
    outline.ops.some(isOpaqueAccess) ||
    outline.ops
      .filter(isMemoryOp)
      .some(
        ({ kind, tensor }) =>
          kind === "atomic" || (kind !== "store" && mayAlias(program, tensor.slots, op.tensor.slots)),
      );
  const isAsked = isNonTemporal(op.hints);
  const asksToKeep = !isAsked && (op.hints.cache !== undefined || op.hints.evict !== undefined);
  if (asksToKeep || !frame.processor.isX86 || !window.isContiguous || rowBytes % CACHE_LINE !== 0 || interferes)
    return "false";
  const bytes = op.axes.reduce<Index>((product, { size }) => f.multiply(product, frame.index(size)), bytesOf(dtype));
  const lowBits = window.view.strides
    .filter((_, axis) => axis !== innerAxis(shape))
    .map((stride) => f.multiply(stride, bytesOf(dtype)))
    .reduce((a, b) => f.value(`or i64 ${a}, ${b}`), f.value(`ptrtoint ptr ${window.view.pointer} to i64`));
  frame.streams = true;
  return f.all([
    isAsked ? "true" : f.less(STREAMED_BYTES - 1, bytes),
    f.less(f.value(`and i64 ${lowBits}, ${CACHE_LINE - 1}`), 1),
  ]);
}

function boundedSink(frame: Frame, window: Window, streaming: string): Sink {
  const { f } = frame;
  const { view } = window;
  const fillsLines = ({ point }: Write): boolean =>
    view.strides[point.axis] === 1 && (point.lanes * bytesOf(view.dtype)) % CACHE_LINE === 0;
  const stream = ({ point, vector }: Write): void =>
    f.statement(
      `store ${typed(toMemory(f, vector))}, ptr ${addressOf(f, view, point)}, align ${CACHE_LINE}, !nontemporal !{i32 1}`,
    );
  const cached = ({ point, vector }: Write): void => write(f, view, point, vector);
  const partial = ({ point, vector }: Write): void => {
    f.branch(window.touches(point), () => writeMasked(f, addressesOf(f, view, point), window.mask(point), vector));
  };
  return (writes) => {
    const inside = (): void => {
      f.branch(
        fillsLines(writes[0]) ? streaming : "false",
        () => writes.forEach(stream),
        () => writes.forEach(cached),
      );
    };
    f.branch(window.holds(writes[0].point, writes[writes.length - 1].point), inside, () => writes.forEach(partial));
  };
}

export function lowerStore(frame: Frame, op: StoreOp): void {
  const { shape } = op.value;
  const window = new Window(frame, op, shape);
  if (isTile(op.value)) remark(frame, op, window);
  const bounds = window.ends.map((end, axis) => frame.f.min(end, shape[axis]));
  const source = withPrefetches(frame, op, sourceOf(frame, op.value));
  copy(frame, source, boundedSink(frame, window, streamingCondition(frame, op, window)), bounds);
}
