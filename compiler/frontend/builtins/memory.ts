/** Loads, stores, gathers, scatters and atomics. */
import { bytesOf, isFloat, isInteger, type DTypeName } from "../../../core/dtypes.js";
import type {
  AccessAxis,
  AccessHints,
  AtomicKind,
  MemoryOrder,
  MemoryScope,
  Shape,
  TiledAccess,
  TiledAxis,
  Value,
} from "../../ir/tile.js";
import type { GatheredTile } from "../../ir/gpu.js";
import type { Element } from "../../api/dtypes.js";
import type { Tensor } from "../../api/tensor.js";
import type { OnePerAxis, RankOf } from "../../api/type-checks.js";
import { truth } from "../evaluate/branch.js";
import type { Tracer } from "../tracer.js";
import { badArgument, choiceArgument, flagArgument, indexArgument, integerArgument } from "../values/arguments.js";
import {
  listArgument,
  numberArgument,
  optionsArgument,
  scalarIndexArgument,
  shapeArgument,
} from "../values/arguments.js";
import { commonShape, convert, dtypeOf, storedAs, valueAs } from "../values/convert.js";
import { describe, shapeText, Tile, type Implementation, type Numeric, type Term } from "../values/terms.js";
import { tensorArgument, type TensorView } from "../values/view.js";
import { CACHE_OPTIONS, cacheHintsOf, isVolatile, loadVolatile, storeVolatile, type CacheOptions } from "./caching.js";
import { defineBuiltin } from "./define.js";
import { edgesArgument, elementAxes, foldIntoAxis, isPeriodic, loadWithEdges, type Edge } from "./edges.js";

/** The options of `store` and `storeAt`. */
export interface StoreOptions extends AccessHints, CacheOptions {}

/** The options of `load` and `loadAt`. */
export interface LoadOptions extends AccessHints, CacheOptions {
  /** What lies beyond the tensor's edges, along all axes or along each. The default is `pad`. */
  readonly edge?: Edge | readonly Edge[];
  /** What is read outside the tensor. The default is 0. */
  readonly padding?: Element | bigint;
}

/** The options of `scatter`. */
export interface ScatterOptions extends CacheOptions {
  /** Where it is false, nothing is accessed. */
  readonly mask?: boolean;
}

/** The options of `gather`. */
export interface GatherOptions extends ScatterOptions {
  /** What lies beyond the tensor's edges, along all axes or along each. The default is `pad`. */
  readonly edge?: Edge | readonly Edge[];
  /** What is read outside the tensor, and where `mask` is false. The default is 0. */
  readonly padding?: Element | bigint;
}

/** The options of every atomic operation. */
export interface AtomicOptions {
  /** Where it is false, nothing is accessed. */
  readonly mask?: boolean;
  /** How it orders the block's other accesses to memory. The default is `acq_rel`. */
  readonly order?: MemoryOrder;
  /** Among whom it is atomic and orders accesses. The default is `device`. */
  readonly scope?: MemoryScope;
}

/** One index for each axis of a tensor. For `gather`, `scatter` and the atomics, each may be a tile. */
export type Indices = readonly number[];
/** Indices for the tensor `X`. Their number is checked where both it and the rank are known. */
export type IndicesOf<X, I extends Indices> = OnePerAxis<I, RankOf<X>>;

export function perAxis(t: Tracer, tensor: TensorView, term: Term): Term[] {
  const items = listArgument(t, term, "the index");
  if (items.length === tensor.rank) return items;
  t.fail(
    "rank-mismatch",
    `${t.callee}() got ${items.length} ${items.length === 1 ? "index" : "indices"} for ${tensor.describe()}`,
    "give one for each axis, or drop an axis with x.select(axis, i)",
  );
}

/** The axes of a load or a store of a tile of `shape`, whose index counts tiles or else elements. */
export function tiledAxes(t: Tracer, tensor: TensorView, index: Term, shape: Shape, countsTiles: boolean): TiledAxis[] {
  const indices = perAxis(t, tensor, index).map((each) => scalarIndexArgument(t, each, "each index"));
  return tensor
    .accessAxes(t, indices)
    .map((axis, root) => ({ ...axis, step: countsTiles ? (shape[tensor.axes.indexOf(root)] ?? 1) : 1 }));
}

const HINTS = ["tma", "latency", ...CACHE_OPTIONS] as const;

function hintsOf(t: Tracer, options: Partial<Record<(typeof HINTS)[number], Term>>): AccessHints {
  const tma = flagArgument(t, options.tma, "`tma`");
  const latency = options.latency === undefined ? undefined : integerArgument(t, options.latency, "`latency`", 1);
  if (latency !== undefined && latency > 10) badArgument(t, "`latency`", "a whole number from 1 to 10", latency);
  return { ...(tma !== undefined && { tma }), ...(latency !== undefined && { latency }), ...cacheHintsOf(t, options) };
}

const rootShape = ({ roots, axes }: TensorView, shape: Shape): Shape =>
  roots.map((_, root) => shape[axes.indexOf(root)] ?? 1);
const inRootOrder = ({ axes }: TensorView): number[] => axes.toSorted((a, b) => a - b);

const paddingOf = (t: Tracer, padding: Term, dtype: DTypeName): Value =>
  storedAs(t, numberArgument(t, padding ?? 0, "the padding"), dtype, "the padding");

/** A tiled access as one with an index for each element. */
function byElements(t: Tracer, { tensor, axes }: TiledAccess, shape: Shape, edges?: readonly Edge[]): GatheredTile {
  return { tensor, axes: elementAxes(t, axes, shape, edges), mask: t.constant("bool", 1, shape) };
}

export const loading =
  (countsTiles: boolean): Implementation =>
  (t, [x, index, shapeTerm, optionsTerm]) => {
    const tensor = tensorArgument(t, x);
    const given = shapeArgument(t, shapeTerm);
    if (given.length !== tensor.rank && given.length > 0) {
      const message = `${t.callee}() got the shape ${shapeText(given)} for ${tensor.describe()}`;
      t.fail("rank-mismatch", message, "give one extent for each axis, or [] for one element");
    }
    const shape = tensor.axes.map((_, axis) => given[axis] ?? 1);
    const options = optionsArgument(t, optionsTerm, ["padding", "edge", ...HINTS]);
    const padding = paddingOf(t, options.padding, tensor.dtype);
    if (padding.shape.length > 0) badArgument(t, "the padding", "a scalar", options.padding);
    const axes = tiledAxes(t, tensor, index, shape, countsTiles);
    const ofView = edgesArgument(t, tensor, options.edge);
    const edges = axes.map((_, root) => ofView[tensor.axes.indexOf(root)] ?? "pad");
    const box = rootShape(tensor, shape);
    const load = { kind: "load", tensor: tensor.reference, axes, padding, hints: hintsOf(t, options) } as const;
    const loaded = isVolatile(t, load.tensor, options)
      ? loadVolatile(t, byElements(t, load, box, edges), t.broadcast(padding, box))
      : loadWithEdges(t, load, { dtype: tensor.dtype, shape: box }, edges);
    if (given.length === 0) return new Tile(t.reshape(loaded, []));
    const kept = inRootOrder(tensor);
    const dropped = t.reshape(
      loaded,
      kept.map((root) => loaded.shape[root]),
    );
    return new Tile(
      t.permute(
        dropped,
        tensor.axes.map((root) => kept.indexOf(root)),
      ),
    );
  };

export const storing =
  (countsTiles: boolean): Implementation =>
  (t, [x, index, tile, optionsTerm]) => {
    const tensor = tensorArgument(t, x);
    const stored = storedAs(t, numberArgument(t, tile, "the tile"), tensor.dtype, "what is stored");
    const missing = tensor.rank - stored.shape.length;
    if (missing < 0) {
      t.fail(
        "rank-mismatch",
        `${t.callee}() got ${describe(tile)} for ${tensor.describe()}`,
        "drop axes with t.reshape",
      );
    }
    const shape = [...Array<number>(missing).fill(1), ...stored.shape];
    const ordered = t.permute(
      t.reshape(stored, shape),
      inRootOrder(tensor).map((root) => tensor.axes.indexOf(root)),
    );
    const value = t.reshape(ordered, rootShape(tensor, shape));
    const options = optionsArgument(t, optionsTerm, HINTS);
    const hints = hintsOf(t, options);
    const access = { tensor: tensor.reference, axes: tiledAxes(t, tensor, index, shape, countsTiles) };
    if (isVolatile(t, access.tensor, options)) storeVolatile(t, byElements(t, access, value.shape), value);
    else t.emit({ kind: "store", ...access, value, hints }, []);
    return undefined;
  };

/** Reads a tile of this shape from `x`. Elements outside the tensor are `options.padding`. */
type Load = <T extends Element, X = unknown, const I extends Indices = Indices, const S extends Shape = Shape>(
  x: Tensor<T> & X,
  index: IndicesOf<X, I>,
  shape: OnePerAxis<S, RankOf<X> | 0>,
  options?: LoadOptions,
) => T;
/** Writes a tile to `x`, converted to its dtype. Elements outside the tensor are dropped. */
type Store = <X = unknown, const I extends Indices = Indices>(
  x: Tensor<Element> & X,
  index: IndicesOf<X, I>,
  tile: Element | bigint,
  options?: StoreOptions,
) => void;

/** Reads the tile at `index`, which counts tiles of this shape. The shape `[]` reads one element as a scalar. */
export const load = defineBuiltin<Load>("load", 4, loading(true));
/** Reads the tile that starts at element `index`. */
export const loadAt = defineBuiltin<Load>("loadAt", 4, loading(false));
/** Writes the tile at `index`, which counts tiles of its shape. What lies outside the tensor is dropped. */
export const store = defineBuiltin<Store>("store", 4, storing(true));
/** Writes the tile that starts at element `index`. */
export const storeAt = defineBuiltin<Store>("storeAt", 4, storing(false));

interface Scattered {
  readonly shape: Shape;
  readonly axes: AccessAxis[];
  readonly mask: Value;
  readonly operands: Value[];
}

/** The coordinates along one axis of the view that these indices stand for. */
function coordinatesFor(t: Tracer, tensor: TensorView, axis: number, term: Term, edge: Edge): Value {
  // An index that saturated would be at the wrong phase.
  const isWide = isPeriodic(edge) && ["u32", "i64", "u64"].includes(dtypeOf(numberArgument(t, term, "each index")));
  const indices = indexArgument(t, term, "each index", isWide ? "i64" : t.indexType);
  return edge === "pad"
    ? indices
    : foldIntoAxis(t, edge, indices, convert(t, tensor.roots[tensor.axes[axis]].size, t.indexType));
}

/** Broadcasts the indices, the mask and the operands of an element-wise access together. */
export function scattered(
  t: Tracer,
  tensor: TensorView,
  indexTerm: Term,
  maskTerm: Term,
  operands: readonly Value[],
  edges: readonly Edge[] = [],
): Scattered {
  const indices = perAxis(t, tensor, indexTerm).map((each, axis) =>
    coordinatesFor(t, tensor, axis, each, edges[axis] ?? "pad"),
  );
  const mask = truth(t, numberArgument(t, maskTerm ?? true, "the mask"));
  const all: Numeric[] = [...indices, ...operands].map((value) => new Tile(value));
  const shape = commonShape(t, mask === true ? all : [...all, mask]);
  const spread = (value: Value): Value => t.broadcast(value, shape);
  const axes = tensor.accessAxes(t, indices.map(spread), spread);
  return { shape, axes, mask: valueAs(t, mask, "bool", shape), operands: operands.map(spread) };
}

/** Reads one element for each position of the index tiles, one tile for each axis, which broadcast together. */
export const gather = defineBuiltin<
  <T extends Element, X = unknown, const I extends Indices = Indices>(
    x: Tensor<T> & X,
    indices: IndicesOf<X, I>,
    options?: GatherOptions,
  ) => T
>("gather", 3, (t, [x, indices, optionsTerm]) => {
  const tensor = tensorArgument(t, x);
  const options = optionsArgument(t, optionsTerm, ["mask", "padding", "edge", ...CACHE_OPTIONS]);
  const edges = edgesArgument(t, tensor, options.edge);
  const given = paddingOf(t, options.padding, tensor.dtype);
  const { axes, mask, operands } = scattered(t, tensor, indices, options.mask, [given], edges);
  const [padding] = operands;
  const access = { tensor: tensor.reference, axes, mask };
  const hints = cacheHintsOf(t, options);
  if (isVolatile(t, access.tensor, options)) return new Tile(loadVolatile(t, access, padding));
  return new Tile(t.value({ kind: "gather", ...access, padding, hints }, padding));
});

/** Writes one element for each position of the index tiles. Of duplicate indices, one wins. */
export const scatter = defineBuiltin<
  <X = unknown, const I extends Indices = Indices>(
    x: Tensor<Element> & X,
    indices: IndicesOf<X, I>,
    tile: Element | bigint,
    options?: ScatterOptions,
  ) => void
>("scatter", 4, (t, [x, indices, tile, optionsTerm]) => {
  const tensor = tensorArgument(t, x);
  const value = storedAs(t, numberArgument(t, tile, "the tile"), tensor.dtype, "what is stored");
  const options = optionsArgument(t, optionsTerm, ["mask", ...CACHE_OPTIONS]);
  const { axes, mask, operands } = scattered(t, tensor, indices, options.mask, [value]);
  const access = { tensor: tensor.reference, axes, mask };
  const hints = cacheHintsOf(t, options);
  if (isVolatile(t, access.tensor, options)) storeVolatile(t, access, operands[0]);
  else t.emit({ kind: "scatter", ...access, value: operands[0], hints }, []);
  return undefined;
});

function checkAtomicType(t: Tracer, atomic: AtomicKind, dtype: DTypeName): void {
  const bitwise = atomic === "and" || atomic === "or" || atomic === "xor";
  const halves = atomic === "add" && (dtype === "f16" || dtype === "bf16");
  if (halves || (bytesOf(dtype) >= 4 && dtype !== "tf32" && (isInteger(dtype) || (isFloat(dtype) && !bitwise)))) return;
  const dtypes = `i32, u32, i64, u64${bitwise ? "" : ", f32, f64"}${atomic === "add" ? ", f16, bf16" : ""}`;
  const wider = isFloat(dtype) ? "keep floats in f32" : "keep integers in i32";
  const advice =
    bitwise && isFloat(dtype)
      ? "for a float's bits, pass a view from x.bitcast(dtype)"
      : `${wider}, which holds every ${dtype}`;
  t.fail("bad-dtype", `${t.callee}() cannot work on a tensor of ${dtype}`, `it takes ${dtypes}; ${advice}`);
}

export const atomically =
  (atomic: AtomicKind, operandCount = 1): Implementation =>
  (t, [x, indices, ...rest]) => {
    const tensor = tensorArgument(t, x);
    const { dtype } = tensor;
    checkAtomicType(t, atomic, dtype);
    const given = Array.from({ length: operandCount }, (_, i) =>
      storedAs(t, numberArgument(t, rest[i], "the value"), dtype, "the value"),
    );
    const options = optionsArgument(t, rest[operandCount], ["mask", "order", "scope"]);
    const order = choiceArgument(t, options.order, "`order`", ["acq_rel", "acquire", "release", "relaxed"]);
    const scope = choiceArgument(t, options.scope, "`scope`", ["device", "block", "cluster", "system"]);
    const { shape, axes, mask, operands } = scattered(t, tensor, indices, options.mask, given);
    const draft = { kind: "atomic", atomic, tensor: tensor.reference, axes, mask, operands, order, scope } as const;
    const [old] = t.emit(draft, atomic === "store" ? [] : [{ dtype, shape }]);
    return old && new Tile(old);
  };

/**
 * Updates each indexed element of `x` atomically. It gives the old values, and 0 where masked or outside the tensor.
 */
type Atomic = <T extends Element, X = unknown, const I extends Indices = Indices>(
  x: Tensor<T> & X,
  indices: IndicesOf<X, I>,
  tile: Element | bigint,
  options?: AtomicOptions,
) => T;

/** Adds to each indexed element, and gives its old value. */
export const atomicAdd = defineBuiltin<Atomic>("atomicAdd", 4, atomically("add"));
/** Raises each indexed element to at least the tile's, and gives its old value. */
export const atomicMax = defineBuiltin<Atomic>("atomicMax", 4, atomically("max"));
/** Lowers each indexed element to at most the tile's, and gives its old value. */
export const atomicMin = defineBuiltin<Atomic>("atomicMin", 4, atomically("min"));
/** Applies `&=` to each indexed element of a tensor of integers, and gives its old value. */
export const atomicAnd = defineBuiltin<Atomic>("atomicAnd", 4, atomically("and"));
/** Applies `|=` to each indexed element of a tensor of integers, and gives its old value. */
export const atomicOr = defineBuiltin<Atomic>("atomicOr", 4, atomically("or"));
/** Applies `^=` to each indexed element of a tensor of integers, and gives its old value. */
export const atomicXor = defineBuiltin<Atomic>("atomicXor", 4, atomically("xor"));
/** Replaces each indexed element, and gives its old value. */
export const atomicExchange = defineBuiltin<Atomic>("atomicExchange", 4, atomically("exchange"));

/** Reads each indexed element. Unlike `load`, it sees what other blocks write meanwhile, so a loop can wait on it. */
export const atomicLoad = defineBuiltin<
  <T extends Element, X = unknown, const I extends Indices = Indices>(
    x: Tensor<T> & X,
    indices: IndicesOf<X, I>,
    options?: AtomicOptions,
  ) => T
>("atomicLoad", 3, atomically("load", 0));

/** Writes each indexed element, for another block's `atomicLoad` to see. */
export const atomicStore = defineBuiltin<
  <X = unknown, const I extends Indices = Indices>(
    x: Tensor<Element> & X,
    indices: IndicesOf<X, I>,
    tile: Element | bigint,
    options?: AtomicOptions,
  ) => void
>("atomicStore", 4, atomically("store"));

/** Writes `desired` where the element has the bits of `expected`, and gives the old value. */
export const atomicCas = defineBuiltin<
  <T extends Element, X = unknown, const I extends Indices = Indices>(
    x: Tensor<T> & X,
    indices: IndicesOf<X, I>,
    expected: Element | bigint,
    desired: Element | bigint,
    options?: AtomicOptions,
  ) => T
>("atomicCas", 5, atomically("cas", 2));
