/** For each operation that holds no control flow: the layouts that it needs of its operands, and gives its results. */
import { internalError, unreachable } from "../../../../core/errors.js";
import type { CallOp } from "../../../ir/calls.js";
import { isPiece } from "../../../ir/pieces.js";
import type { AtomicOp, ForOp, GatherOp, GpuOp, IfOp, MmaOp, Op, RolesOp, ScatterOp } from "../../../ir/tile.js";
import type { PermuteOp, ReduceOp, ScanOp, SliceOp, TakeOp, WhileOp } from "../../../ir/tile.js";
import { packMask } from "../../../ir/inline-ptx.js";
import { mapOperands } from "../../../ir/walk.js";
import { blockedLayout, plainBlocking } from "../../../layout/blocked.js";
import type { Layout } from "../../../layout/layout.js";
import { broadcastMask, inverseOrder, permutationMap, pieceMask } from "../../../layout/position.js";
import { layoutForAccess, layoutForAtomic } from "../../block/accesses.js";
import { accumulatorLayout, isAccumulator, leftLayoutOf } from "../../block/buffers.js";
import { permutationOf, sliceOf } from "../../block/builder.js";
import { foldsOfReduction, layoutToSelectFrom, slicesInPlace, takesBySelecting } from "../../block/exchanges.js";
import { inLayout, layoutOf, planOf, productPlanOf, viewOf, type PlacedValue } from "../../block/ir.js";
import { layoutOfRows } from "../../block/tensor-maps.js";
import { Staging } from "./operands.js";
import { isInRegisters, isSingle, isView, type Deferred, type Held, type Tiles } from "./tiles.js";

export type StraightOp = Exclude<Op, IfOp | ForOp | WhileOp | RolesOp>;

/** Appends the operation, whose operands are new, with these results. */
function append({ b }: Tiles, op: Op, results: readonly PlacedValue[]): readonly PlacedValue[] {
  b.append({ ...op, results });
  return results;
}

const resultsIn = (op: Op, layout: Layout): PlacedValue[] =>
  op.results.map((result) => (isSingle(result) ? result : inLayout(result, layout)));

/** Appends the operation with all its operands and results in one layout. */
function appendIn(tiles: Tiles, op: Op, layout: Layout): readonly PlacedValue[] {
  return append(
    tiles,
    mapOperands(op, (value) => tiles.get(value, layout)),
    resultsIn(op, layout),
  );
}

/** What it appends has the span of the operation, and not that of the use. */
function deferred({ b }: Tiles, { span }: Op, compute: (layout: Layout) => readonly PlacedValue[]): [Deferred] {
  function computeIn(layout: Layout): PlacedValue {
    const outer = b.span;
    b.span = span;
    const [tile] = compute(layout);
    b.span = outer;
    return tile;
  }
  return [computeIn];
}

function placePermute(tiles: Tiles, op: PermuteOp): readonly Held[] {
  const permute = (source: PlacedValue): readonly PlacedValue[] =>
    append(tiles, { ...op, source }, [{ ...permutationOf(source, op.order), name: op.results[0].name }]);
  const held = tiles.heldAs(op.source);
  if (typeof held !== "function") return permute(held);
  const back = permutationMap(op.results[0].shape, inverseOrder(op.order));
  return deferred(tiles, op, (layout) => permute(tiles.get(op.source, layout.permuted(back))));
}

/** `op.indices` is already in its layout. */
function placeTake(tiles: Tiles, op: TakeOp): readonly PlacedValue[] {
  const layout = layoutOf(op.indices, tiles.group);
  const source = takesBySelecting(op, tiles.group)
    ? tiles.get(op.source, layoutToSelectFrom(op, tiles.group))
    : tiles.natural(op.source);
  return append(tiles, { ...op, source }, resultsIn(op, layout));
}

/**
 * A slice that divides the threads costs shuffles if those are few. Otherwise the source changes its layout, or if it is
 * much the larger, the slice becomes a `take`.
 */
function placeSlice(tiles: Tiles, op: SliceOp): readonly PlacedValue[] {
  const { b } = tiles;
  const { axis, start, results, span } = op;
  const [result] = results;
  const extent = result.shape[axis];
  const fixed = pieceMask(op.source.shape, axis, extent);
  const source = tiles.heldAs(op.source);
  if (isView(source) && isSingle(result)) {
    return [b.define(result, { name: "convert", source: b.slice(source, axis, start, extent) })];
  }
  const inPlace = (tile: PlacedValue): readonly PlacedValue[] =>
    append(tiles, { ...op, source: tile }, isSingle(result) ? results : [sliceOf(tile, axis, extent)]);
  if (isView(source) || (isInRegisters(source) && slicesInPlace(source.layout, fixed))) return inPlace(source);
  const whole = tiles.assignedTo(result).withRegisters(fixed);
  if (whole.count <= 2 * tiles.assignedTo(op.source).count) return inPlace(tiles.get(op.source, whole));
  const newIndices = (): PlacedValue => inLayout({ dtype: "i32", shape: result.shape }, tiles.assignedTo(result));
  const args = [
    b.define(newIndices(), { kind: "iota", axis }),
    b.define(newIndices(), { kind: "constant", value: start }),
  ];
  const indices = b.define(newIndices(), { kind: "map", fn: "add", args });
  return placeTake(tiles, { kind: "take", source: op.source, indices, axis, results, span });
}

function placeFold(tiles: Tiles, op: ReduceOp | ScanOp): readonly PlacedValue[] {
  const layout = layoutOf(tiles.natural(op.inputs[0]), tiles.group);
  const inputs = op.inputs.map((input) => tiles.get(input, layout));
  return append(
    tiles,
    { ...op, inputs },
    resultsIn(op, op.kind === "scan" ? layout : foldsOfReduction(op, layout).result),
  );
}

function placeMma(tiles: Tiles, op: MmaOp): readonly PlacedValue[] {
  const { accumulator } = productPlanOf(op);
  const acc = tiles.get(op.acc, accumulator);
  const staging = new Staging(tiles);
  const results = append(tiles, { ...op, ...staging.operandsOf(op), acc }, resultsIn(op, accumulator));
  staging.free();
  return results;
}

function placeIndexed(tiles: Tiles, op: GatherOp | ScatterOp | AtomicOp): readonly PlacedValue[] {
  const leader = op.kind === "scatter" ? op.value : (op.results[0] ?? op.mask);
  const assigned = tiles.assignedTo(leader, planOf(op));
  const layout =
    op.kind === "atomic" && !planOf(op).isRead ? layoutForAtomic(tiles.group, planOf(op), assigned) : assigned;
  // The data go first, so that the masks and the indices are not live while they pass through shared memory.
  const data = op.kind === "gather" ? [op.padding] : op.kind === "scatter" ? [op.value] : op.operands;
  for (const value of [...data, op.mask]) tiles.get(value, layout);
  return appendIn(tiles, op, layout);
}

/**
 * Only one of the threads that hold an element makes a call with effects, but each has that call in its code. So such
 * calls are spread over all the threads, where that leaves each with fewer.
 */
function placeCall(tiles: Tiles, op: CallOp): readonly PlacedValue[] {
  const assigned = tiles.assignedTo(op.results.at(0) ?? op.args.at(0) ?? op.mask);
  if (op.effect === "pure" || isSingle(op.mask)) return appendIn(tiles, op, assigned);
  const spread = blockedLayout(tiles.group, plainBlocking(op.mask));
  return appendIn(tiles, op, spread.count < assigned.count ? spread : assigned);
}

function placeGpuOp(tiles: Tiles, op: Exclude<GpuOp, RolesOp>): readonly Held[] {
  const [result] = op.results;
  if (op.name === "convert") {
    // A view is read where it is used, in the layout that is wanted there.
    const isOfView = viewOf(op.source) !== undefined;
    return [isOfView ? op.source : tiles.get(op.source, tiles.assignedTo(result))];
  }
  if (op.name === "cpAsyncGather") return appendIn(tiles, op, planOf(op.tile).copiers as Layout);
  if ("tile" in op && op.tile.rows) {
    const rows = tiles.get(op.tile.rows, layoutOfRows(op.tile.rows, tiles.group));
    return append(tiles, { ...op, tile: { ...op.tile, rows } }, []);
  }
  if (op.name === "tcgen05Mma") {
    return append(
      tiles,
      mapOperands(op, (value) => tiles.heldAs(value) as PlacedValue),
      [],
    );
  }
  if (op.name === "wgmma" && !isPiece(op.a)) return append(tiles, { ...op, a: tiles.get(op.a, leftLayoutOf(op)) }, []);
  if (op.name !== "load" && op.name !== "store") return append(tiles, op, op.results);
  if (isAccumulator(op.piece) && !op.ownRow)
    return appendIn(tiles, op, accumulatorLayout(op.piece, tiles.group) as Layout);
  return append(tiles, op.name === "store" ? { ...op, value: tiles.natural(op.value) } : op, op.results);
}

/** Appends the operation and the conversions that it needs, or defers it. Gives what stands for each result. */
export function placeOp(tiles: Tiles, op: StraightOp): readonly Held[] {
  const [result]: readonly PlacedValue[] = op.results;
  switch (op.kind) {
    case "constant":
    case "iota":
    case "grid":
    case "map":
      if (result.layout) return appendIn(tiles, op, result.layout);
      return deferred(tiles, op, (layout) => appendIn(tiles, op, layout));
    case "broadcast": {
      const added = broadcastMask(op.source.shape, result.shape);
      return deferred(tiles, op, (layout) =>
        append(tiles, { ...op, source: tiles.get(op.source, layout.without(added)) }, resultsIn(op, layout)),
      );
    }
    case "reshape":
    case "assume": {
      const held = tiles.heldAs(op.source);
      const inPlace = (source: PlacedValue): readonly PlacedValue[] =>
        append(tiles, { ...op, source }, [{ ...result, layout: source.layout, view: source.view }]);
      return typeof held === "function" ? deferred(tiles, op, (layout) => inPlace(held(layout))) : inPlace(held);
    }
    case "permute":
      return placePermute(tiles, op);
    case "slice":
      return placeSlice(tiles, op);
    case "concat": {
      const layout = tiles.assignedTo(result);
      const ofParts = layout.without(pieceMask(result.shape, op.axis, op.parts[0].shape[op.axis]));
      return append(tiles, { ...op, parts: op.parts.map((part) => tiles.get(part, ofParts)) }, op.results);
    }
    case "take":
      return placeTake(tiles, { ...op, indices: tiles.get(op.indices, tiles.assignedTo(result)) });
    case "reduce":
    case "scan":
      return placeFold(tiles, op);
    case "mma":
      return placeMma(tiles, op);
    case "load": {
      const plan = planOf(op);
      // The pipeline has chosen the layout of a tile that it loads early.
      if (plan.path) return append(tiles, op, op.results);
      return appendIn(tiles, op, layoutForAccess(tiles.group, plan, tiles.assignedTo(result), true));
    }
    case "store": {
      const plan = planOf(op);
      const held = tiles.heldAs(op.value);
      const wanted = isInRegisters(held) ? held.layout : tiles.assignedTo(op.value, plan);
      return appendIn(tiles, op, layoutForAccess(tiles.group, plan, wanted, false));
    }
    case "gather":
    case "scatter":
    case "atomic":
      return placeIndexed(tiles, op);
    case "inlinePtx":
      return appendIn(tiles, op, tiles.assignedTo(result ?? op.args.at(0) ?? op.mask).gathering(packMask(op)));
    case "call":
      return placeCall(tiles, op);
    case "gpu":
      return placeGpuOp(tiles, op);
    case "repack":
    case "dist":
    case "address":
    case "print":
    case "assert":
      throw internalError(`a ${op.kind} reached the block IR`);
    default:
      return unreachable(op);
  }
}
