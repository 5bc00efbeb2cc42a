/** The tensor maps and the coordinates of a TMA copy. `block/tensor-maps.ts` has decided which kind each axis needs. */
import { isPacked } from "../../../core/dtypes.js";
import { slotTypes } from "../../argument-paths.js";
import { WINDOW_LEAP, type ScalarSource, type TensorMapParameter, type TensorMapWindow } from "../../artifact.js";
import { columnAt, type TensorTile, type TmaOp } from "../../ir/gpu.js";
import type { Piece } from "../../ir/pieces.js";
import type { Shape } from "../../ir/tile.js";
import { apply, singleBits, span, union } from "../../layout/bits.js";
import { boxOrder } from "../../layout/boxes.js";
import { axisStep, positionMask } from "../../layout/position.js";
import { coordinatesAt, isRegular } from "../../layout/strides.js";
import { ALIGNMENT, MAX_I32_EXTENT, type Slot } from "../../signature.js";
import type { Register } from "../../thread/ir.js";
import type { Address } from "../../thread/tiles.js";
import { boxOf } from "../block/buffers.js";
import { pieceLayout, planOf } from "../block/ir.js";
import { boxCornersIn } from "../block/strided.js";
import { ROWS_PER_COPY } from "../block/tensor-maps.js";
import type { Box } from "../instructions.js";
import { required, type Emitter } from "./emitter.js";
import { isWithin, tileOrigin } from "./global.js";
import { placePiece } from "./pieces.js";
import { hasElements } from "./tensor-maps.js";
import { warpPart } from "./threads.js";

/** A coordinate from which no tile reaches into a tensor. */
const OUTSIDE = -(2 ** 24);

/** A coordinate in TMA's 32 bits. One that does not fit lies outside every tensor that has a map, and stays outside. */
export function narrowed({ b }: Emitter, coordinate: Register): Register {
  if (coordinate.dtype === "i32") return coordinate;
  return b.cast(b.map("min", b.map("max", coordinate, OUTSIDE), MAX_I32_EXTENT), "i32");
}

interface AxisPlace {
  /** Of the tile's first element, along the map's own axis. */
  readonly coordinate: Register;
  /** False if the map would show elements that the view does not have. Then the whole tile is outside the view. */
  readonly isInside: Register;
  readonly window?: TensorMapWindow;
  /** Where a window that moves starts. */
  readonly position?: Register;
}

/** Whether the map shows just what the view has of this axis, and so cuts a tile off at both its ends. */
export function isWholeAxis(emitter: Emitter, tile: TensorTile, axis: number): boolean {
  const { start } = tile.axes[axis];
  const startsAtZero = !start || Number(emitter.scalar(start).constant) === 0;
  return tile.map !== undefined || (startsAtZero && required(planOf(tile).mapping).axes[axis].reachesEnd);
}

function placeAxis(emitter: Emitter, tile: TensorTile, axis: number): AxisPlace {
  const { b } = emitter;
  const plan = planOf(tile);
  if (tile.map) return { coordinate: tileOrigin(emitter, tile, axis), isInside: b.true };
  const { window: kind } = required(plan.mapping).axes[axis];
  const { extent = tile.shape[axis] } = tile.axes[axis];
  const size = b.cast(emitter.scalar(tile.axes[axis].size), "i32");
  const start = tile.axes[axis].start ? b.cast(emitter.scalar(tile.axes[axis].start), "i32") : b.int(0);
  const origin = narrowed(emitter, tileOrigin(emitter, tile, axis));
  const first = b.map("add", origin, start);
  const window = kind && { kind, axis, extent };
  if (!kind || kind === "first") {
    return {
      coordinate: first,
      isInside: isWholeAxis(emitter, tile, axis) ? b.true : isWithin(emitter, origin, size),
      window,
    };
  }
  // The window ends with the last element that is wanted.
  const width = kind === "tile" ? b.map("min", b.map("add", start, size), extent) : b.int(extent);
  const coordinate = b.map("sub", width, b.map("min", b.map("sub", size, origin), extent));
  const elements = b.map("sub", first, coordinate);
  const position = axis === plan.axis ? b.map("shr", elements, Math.log2(ALIGNMENT / plan.elementBytes)) : elements;
  return { coordinate, isInside: isWithin(emitter, origin, size), window, position };
}

/** The coordinates along the axes that move the windows. */
function windowCoordinates({ b }: Emitter, places: readonly AxisPlace[]): Register[] {
  const ofSlices = places.flatMap(({ window, position }) => (window?.kind === "slice" ? required(position) : []));
  const isBefore = (position: Register): Register => b.map("lt", position, 0);
  const leaps = ofSlices.map(isBefore).reduce((any, each) => b.map("or", any, each), b.false);
  const leap = b.map("select", leaps, b.int(WINDOW_LEAP), b.int(0));
  const positions = places.flatMap(({ window, position }) =>
    position && window?.kind === "slice" ? b.map("add", position, leap) : (position ?? []),
  );
  return ofSlices.length > 0 ? [...positions, leap] : positions;
}

/** The only packed dtype that TMA copies as bytes has two elements in a byte. An access counts bytes, and a parameter elements. */
function inUnitsOfAccess({ b, program }: Emitter, slot: Slot, elements: Register): Register {
  const type = slotTypes(program.signature)[slot];
  return type.kind === "tensor" && isPacked(type.dtype) ? b.map("shr", elements, 1) : elements;
}

/** Whether the argument's map serves for the view. Arguments that nothing tells apart have the same map. */
function isViewOf(emitter: Emitter, tile: TensorTile, slot: Slot): Register {
  const { b, program } = emitter;
  const compare = (
    fn: "eq" | "le",
    own: Register,
    kind: ScalarSource["kind"],
    axis?: number,
    otherwise = b.true,
  ): Register => {
    const param = program.params.find(
      ({ source }) =>
        source.kind === kind &&
        "slot" in source &&
        source.slot === slot &&
        (!("axis" in source) || source.axis === axis),
    );
    if (!param) return otherwise;
    const countsElements = !tile.tensor.isPadded && (kind === "stride" || axis === planOf(tile).axis);
    const given = emitter.scalar(param.value);
    return b.map(fn, own, countsElements ? inUnitsOfAccess(emitter, slot, given) : given);
  };
  const ofAxes = tile.axes.flatMap(({ start, size, stride }, axis) => {
    const end = b.map("add", emitter.scalar(size), start ? emitter.scalar(start) : 0);
    const { reachesEnd } = required(planOf(tile).mapping).axes[axis];
    // Such a view ends with the tensor or is empty. The size is no parameter if a spec has fixed it, or nothing reads it.
    return [
      compare(reachesEnd ? "eq" : "le", end, "size", axis, reachesEnd ? b.map("lt", 0, end) : b.true),
      compare("eq", emitter.scalar(stride), "stride", axis),
    ];
  });
  return b.all([compare("eq", emitter.scalar(tile.tensor.address), "address"), ...ofAxes]);
}

/** `exists` is false for a position outside a list. */
function chooseMap(emitter: Emitter, tile: TensorTile, form: Omit<TensorMapParameter, "kind" | "slot">) {
  const { b } = emitter;
  if (tile.map) return { tensorMap: emitter.scalar(tile.map), exists: hasElements(emitter, tile) };
  const { slots, isChosen } = required(planOf(tile).mapping);
  const maps = slots.map((slot) => emitter.addParameter({ kind: "tensorMap", slot, ...form }));
  const matches = slots.map((slot) => (isChosen ? isViewOf(emitter, tile, slot) : b.true));
  return {
    tensorMap: maps.reduce((rest, map, i) => b.map("select", matches[i], map, rest)),
    exists: matches.reduce((any, each) => b.map("or", any, each)),
  };
}

/** Where a box starts: its coordinates in the piece, and its address. */
interface Corner {
  readonly at: readonly number[];
  readonly shared: Address;
}

/** With `warpRows`, these are the boxes of this thread's warp, and `at` leaves out the warp's first row. */
function cornersOf(emitter: Emitter, piece: Piece, box: Shape, warpRows: readonly number[]): Corner[] {
  const { shape } = piece;
  const { start, distanceTo } = placePiece(emitter, piece);
  if (!isRegular(piece)) {
    return boxCornersIn(shape, box).map((at) => ({ at, shared: { ...start, offset: start.offset + distanceTo(at) } }));
  }
  const { bases } = pieceLayout(piece);
  const warpPositions = warpRows.map((row) => row * axisStep(shape, shape.length - 2));
  const warpOffsets = warpPositions.map((each) => apply(bases, each));
  const base = emitter.b.map("add", start.base, warpPart(emitter, warpOffsets));
  const inBox = union(box.map((extent, i) => (extent - 1) * axisStep(shape, i)));
  return span(singleBits(positionMask(shape) & ~inBox & ~union(warpPositions))).map((position) => ({
    at: coordinatesAt(shape, position),
    shared: { base, offset: start.offset + apply(bases, position) },
  }));
}

/**
 * The piece, as the boxes that one copy each moves. Where `isInside` is false a load gives zeros, and a store must not
 * be made.
 */
export function boxesOf(emitter: Emitter, op: TmaOp): { boxes: Box[]; isInside: Register } {
  const { b } = emitter;
  const { tile, piece } = op;
  const { shape } = piece;
  const { box: largest, swizzleBytes } = boxOf(piece);
  const warpRows = (op.name === "tmaStore" && op.warpRows) || [];
  const rowAxis = shape.length - 2;
  const mostRows = Math.min(tile.byRows ? ROWS_PER_COPY : Infinity, ...warpRows);
  const box = largest.map((extent, i) => (i === rowAxis ? Math.min(extent, mostRows) : extent));
  const order = boxOrder(shape.length, tile.pieceAxes.indexOf(planOf(tile).axis));
  const axes = [...new Set([...order.map((i) => tile.pieceAxes[i]), ...(tile.map ? [] : tile.axes.keys())])];
  const inPiece = axes.map((axis) => tile.pieceAxes.indexOf(axis));
  const places = axes.map((axis) => placeAxis(emitter, tile, axis));
  const windows = places.flatMap(({ window }) => window ?? []);
  const mapBox = inPiece.map((i) => (tile.byRows && i === rowAxis ? 1 : (box[i] ?? 1)));
  const form = {
    axes,
    box: mapBox,
    swizzleBytes,
    ...(tile.tensor.isPadded && { padded: true }),
    ...(windows.length > 0 && { windows }),
  };
  const { tensorMap, exists } = chooseMap(emitter, tile, form);
  const isInside = b.all([exists, ...places.map((place) => place.isInside)]);

  const corner = places.map(({ coordinate }, i) =>
    inPiece[i] === rowAxis ? b.map("add", coordinate, warpPart(emitter, warpRows)) : coordinate,
  );
  if (op.name === "tmaLoad") corner[0] = b.map("select", isInside, corner[0], b.int(OUTSIDE));
  const moves = windowCoordinates(emitter, places);
  const boxes = cornersOf(emitter, piece, box, warpRows).flatMap(({ at, shared }) => {
    const distances = inPiece.map((i) => (i < 0 ? 0 : at[i]));
    if (op.name === "tmaStore" && op.columns) distances[0] = columnAt(op.columns, distances[0]);
    const isPadding = axes.some((axis, i) => distances[i] >= (tile.axes[axis].extent ?? Infinity));
    if (isPadding && op.name === "tmaStore") return [];
    const coordinates = corner.map((first, i) => (isPadding ? b.int(OUTSIDE) : b.map("add", first, distances[i])));
    // `rows.ts` puts the rows' numbers in place of the first one's position in the piece.
    if (tile.byRows) coordinates[1] = b.int(distances[1]);
    return { shared, tensorMap, hints: planOf(tile).hints, coordinates: [...coordinates, ...moves] };
  });
  return { boxes, isInside };
}
