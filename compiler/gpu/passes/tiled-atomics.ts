/**
 * Finds the atomics in loops that add a whole tile to a box of a tensor, and describes each as a store, for TMA to make:
 *
 *     atomic add sums[64 * i + iota 0, iota 1], x relaxed
 *
 * stands for
 *
 *     store sums[i, 0], x, with the reduction add
 *
 * The threads would wait until each element has left the multiprocessor. With TMA they go on to the next trip.
 */
import type { DTypeName } from "../../../core/dtypes.js";
import { elementCount, type AtomicOp, type Block, type Op, type StoreOp, type Value } from "../../ir/tile.js";
import { isGpuOp, mapBlocks, someOp } from "../../ir/walk.js";
import { Analysis } from "../block/analysis.js";
import { BlockBuilder } from "../block/builder.js";
import { planOf, type BlockProgram, type PlacedValue, type Planned } from "../block/ir.js";
import { planTiled } from "./plan-accesses.js";

const ADDED_DTYPES: readonly DTypeName[] = ["f32", "f16", "bf16"];

/** TMA's reductions are relaxed atomics of the device's scope that give nothing back. Any two of them commute. */
export function isPlainAddition(op: Op): op is AtomicOp {
  if (op.kind !== "atomic" || op.atomic !== "add" || planOf(op).isRead) return false;
  return op.order === "relaxed" && op.scope !== "system" && ADDED_DTYPES.includes(op.tensor.dtype);
}

/** A tile of indices that is the sum of some scalars and, if `axis` is given, of the position along that axis. */
interface AffineIndex {
  readonly terms: readonly (Value | number)[];
  readonly axis?: number;
}

function affineIndexOf(analysis: Analysis, index: Value): AffineIndex | undefined {
  if (index.shape.length === 0) return { terms: [index] };
  const op = analysis.definitionOf(index);
  if (op?.kind === "constant") return { terms: [Number(op.value)] };
  if (op?.kind === "iota") return { terms: [], axis: op.axis };
  if (op?.kind === "map" && op.fn === "add") {
    const [a, b] = op.args.map((arg) => affineIndexOf(analysis, arg));
    if (!a || !b || (a.axis !== undefined && b.axis !== undefined)) return undefined;
    return { terms: [...a.terms, ...b.terms], axis: a.axis ?? b.axis };
  }
  if (!op || !(op.kind === "broadcast" || op.kind === "reshape" || isGpuOp(op, "convert"))) return undefined;
  const inner = affineIndexOf(analysis, op.source);
  if (inner?.axis === undefined) return inner;
  const { shape } = op.source;
  if (shape[inner.axis] === 1) return { terms: inner.terms };
  if (op.kind !== "reshape") return { ...inner, axis: inner.axis + index.shape.length - shape.length };
  const isVector = elementCount(shape) === shape[inner.axis] && index.shape.includes(shape[inner.axis]);
  return isVector ? { ...inner, axis: index.shape.indexOf(shape[inner.axis]) } : undefined;
}

/** An atomic as a store of `source`, which has the tensor's rank. */
export interface TiledAddition {
  readonly store: Planned<StoreOp>;
  readonly source: PlacedValue;
}

/** Appends what computes the tile's place, if it has one. The store that it gives has no plan yet. */
function storeFor(analysis: Analysis, op: AtomicOp, b: BlockBuilder): StoreOp | undefined {
  const { shape } = op.mask;
  const indices = op.axes.flatMap(({ index }) => (index.dtype === "i32" && affineIndexOf(analysis, index)) || []);
  const counted = indices.flatMap(({ axis }) => (axis === undefined || shape[axis] === 1 ? [] : axis));
  const wanted = [...shape.keys()].filter((axis) => shape[axis] > 1);
  if (indices.length < op.axes.length || counted.join() !== wanted.join()) return undefined;
  if (analysis.constantOf(op.mask) !== 1) return undefined;

  const extents = indices.map(({ axis }) => (axis === undefined ? 1 : shape[axis]));
  const axes = op.axes.map((axis, i) => {
    const terms = indices[i].terms.map((term) => (typeof term === "number" ? b.int(term) : term));
    const corner = terms.length === 0 ? b.int(0) : terms.reduce((sum, term) => b.apply("add", sum, term));
    // A tile at a multiple of its extent cannot straddle the start of the tensor, whatever the sign of its index.
    const isMultiple = (term: Value | number): boolean =>
      (typeof term === "number" ? term : analysis.divisorOf(term)) % extents[i] === 0;
    const step = terms.length > 0 && !indices[i].terms.every(isMultiple) ? 1 : extents[i];
    return {
      ...axis,
      step,
      index: step === 1 || terms.length === 0 ? corner : b.apply("shr", corner, Math.log2(step)),
    };
  });
  const conversion = analysis.definitionOf(op.operands[0]);
  const isConverted = conversion && isGpuOp(conversion, "convert") && (conversion.source as PlacedValue).layout;
  const value = b.reshape(isConverted ? conversion.source : op.operands[0], extents);
  return { kind: "store", tensor: op.tensor, axes, value, hints: {}, results: [], span: op.span };
}

/** The program that it gives also computes what the stores need. That is dead code unless one of them is made. */
export function findTiledAdditions(given: BlockProgram): { program: BlockProgram; additions: Map<Op, TiledAddition> } {
  if (!someOp(given.body, isPlainAddition)) return { program: given, additions: new Map() };
  const analysis = new Analysis(given);
  const stores = new Map<Op, StoreOp>();
  function rewrite(block: Block, isLoopBody: boolean): Block {
    const ops = block.ops.flatMap((op) => {
      if (op.kind !== "atomic")
        return mapBlocks(op, (inner) => rewrite(inner, op.kind === "for" || op.kind === "while"));
      const b = new BlockBuilder(op.span);
      const store = isLoopBody && isPlainAddition(op) ? storeFor(analysis, op, b) : undefined;
      if (store) stores.set(op, store);
      return [...b.ops, op];
    });
    return { ...block, ops };
  }
  const body = rewrite(given.body, false);
  if (stores.size === 0) return { program: given, additions: new Map() };
  const program = { ...given, body };
  const withPlaces = new Analysis(program);
  const planned = (store: StoreOp): TiledAddition => ({
    store: { ...store, plan: planTiled(withPlaces, store, store.value.shape) },
    source: store.value,
  });
  return { program, additions: new Map([...stores].map(([op, store]) => [op, planned(store)])) };
}
