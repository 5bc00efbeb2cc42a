/** Emits loads and stores of whole tiles: each thread's addresses, and the checks that keep it inside the tensor. */
import { bytesOf } from "../../../core/dtypes.js";
import type { GatheredTile } from "../../ir/gpu.js";
import type { LoadOp, MemoryOp, StoreOp, TiledAccess } from "../../ir/tile.js";
import { mayOverlapItself } from "../../ir/walk.js";
import { bitCount, log2, union } from "../../layout/bits.js";
import type { Layout } from "../../layout/layout.js";
import { MAX_I32_EXTENT } from "../../signature.js";
import { splitConstant } from "../../thread/fold.js";
import type { Register } from "../../thread/ir.js";
import { groupStarts, RegisterTile, type Address } from "../../thread/tiles.js";
import { vectorBits, vectorIn } from "../block/accesses.js";
import { planOf, type AccessPlan } from "../block/ir.js";
import { joinNotes } from "../block/products.js";
import { loadFromBuffer, placeTileInBuffer, storeToBuffer } from "./buffer-accesses.js";
import type { Emitter } from "./emitter.js";

export interface Placement {
  readonly address: Address;
  readonly inside: Register;
}

/** From this index on, a tile lies past the end of any tensor. */
const farthestIndex = ({ index, step }: TiledAccess["axes"][number]): number =>
  Math.ceil((index.dtype === "i32" ? MAX_I32_EXTENT : 2 ** 52) / step);

/**
 * Where tiles do not overlap, one with a negative index lies wholly outside, and may as well lie past the end. If the
 * index needs bringing nearer anyway, an unsigned minimum then does that for both signs.
 */
function movesPastEnd(access: TiledAccess, i: number): boolean {
  const { shape, bounds } = planOf(access);
  const axis = access.axes[i];
  return axis.step > 1 && axis.step >= (axis.extent ?? shape[i]) && bounds[i].minIndex < -farthestIndex(axis);
}

const unsignedOf = ({ dtype }: Register): "u32" | "u64" => (dtype === "i64" ? "u64" : "u32");

/** The coordinate of a tile's first element. An index so far out that the product would wrap is brought nearer. */
export function tileOrigin(emitter: Emitter, access: TiledAccess, axis: number): Register {
  const { b } = emitter;
  const { index, step } = access.axes[axis];
  const { minIndex: min, maxIndex: max } = planOf(access).bounds[axis];
  const farthest = farthestIndex(access.axes[axis]);
  let near = emitter.scalar(index);
  if (movesPastEnd(access, axis)) {
    return b.map("mul", b.cast(b.map("min", b.cast(near, unsignedOf(near)), farthest), near.dtype), step);
  }
  if (step > 1 && max > farthest) near = b.map("min", near, farthest);
  if (step > 1 && min < -farthest) near = b.map("max", near, -farthest);
  return b.map("mul", near, step);
}

/** Whether `0 <= coordinate < size`, in one comparison. */
export function isWithin({ b }: Emitter, coordinate: Register, size: Register): Register {
  const unsigned = unsignedOf(coordinate);
  return b.map("lt", b.cast(coordinate, unsigned), b.cast(size, unsigned));
}

interface AxisPlacement {
  /** The coordinate, in the whole tensor, of the thread's first element. */
  readonly first: Register;
  /** The two terms of `first`: the tile's, and the thread's. */
  readonly terms: () => readonly [Register, Register];
  readonly stride: Register;
  /** The element that the addresses count from may be before the tensor's start while a later one is inside. */
  readonly mayStartOutside: boolean;
  /** How far past that an element is. */
  readonly distance: (position: number) => number;
  readonly conditions: (distance: number) => Register[];
}

function placeAxis(emitter: Emitter, access: TiledAccess, layout: Layout, i: number): AxisPlacement {
  const { b } = emitter;
  const plan = planOf(access);
  const { shape, bounds } = plan;
  const axis = access.axes[i];
  const { index, step, extent = shape[i] } = axis;
  const { minIndex: min, maxIndex: max, minSize, isUncut } = bounds[i];
  const { thread, of: distance } = emitter.coordinates(layout, shape, i);
  const origin = tileOrigin(emitter, access, i);
  const size = emitter.scalar(axis.size);
  const first = b.map("add", origin, b.cast(thread, index.dtype));
  const farthestThread = distance(layout.mask & ~layout.registerMask);
  const inVector = union(vectorBits(plan, vectorIn(layout, plan)));
  const comparisons = 2 ** bitCount(distance(layout.registerMask & ~inVector));
  const isSpanned = distance(emitter.target.hasScalarBases ? layout.mask : layout.registerMask) !== 0;
  const inTile = (d: number): Register =>
    d >= extent ? b.false : d + farthestThread < extent ? b.true : b.map("lt", thread, extent - d);
  const inTensor = (d: number): Register => {
    if (min >= 0 && max * step + extent <= minSize) return b.true;
    if (isUncut) return isWithin(emitter, origin, size);
    const cannotWrap = movesPastEnd(access, i) || (min >= 0 && (step > 1 || max <= MAX_I32_EXTENT));
    if (!cannotWrap || distance(layout.registerMask) === 0) return isWithin(emitter, b.map("add", first, d), size);
    // With few comparisons, it pays more to share their left sides with other tensors than to share a subtraction.
    if (comparisons <= (emitter.target.hasScalarBases ? 1 : 2)) return b.map("lt", b.map("add", first, d), size);
    return b.map("lt", d, b.map("sub", size, first));
  };
  return {
    first: axis.start ? b.map("add", first, emitter.scalar(axis.start)) : first,
    terms: () => [axis.start ? b.map("add", origin, emitter.scalar(axis.start)) : origin, b.cast(thread, index.dtype)],
    stride: emitter.scalar(axis.stride),
    // Beside products, where registers are scarce, `ptxas` spills less with the 64-bit offsets that this asks for.
    mayStartOutside: min < 0 && (isSpanned || emitter.program.multipliesMatrices),
    distance,
    conditions: (d) => [inTile(d), inTensor(d)],
  };
}

/** Taking a constant up to this from an offset that is inside cannot make it wrap. */
const MAX_IMMEDIATE = 2 ** 20;
/** The machine instruction of a `cp.async` holds an offset below 2 KB, and part of that is for distances in the tile. */
const MAX_COPY_IMMEDIATE_BYTES = 1024;

/** The address of the element at `offset`. Accesses whose offsets differ only in a constant share a base. */
export function elementAddress(emitter: Emitter, op: GatheredTile | TiledAccess, offset: Register): Address {
  const { b } = emitter;
  const bytes = bytesOf(op.tensor.dtype);
  const limit = planOf(op).copiers ? MAX_COPY_IMMEDIATE_BYTES / bytes : MAX_IMMEDIATE;
  const [varying, constant] = splitConstant(b, offset);
  const [wide, immediate] = constant > 0 && constant < limit ? [varying, constant] : [offset, 0];
  return { base: b.advance(emitter.scalar(op.tensor.address), wide, bytes), offset: immediate * bytes };
}

/** The address of a thread's first element. */
function firstAddress(emitter: Emitter, op: TiledAccess, axes: readonly AxisPlacement[]): Address {
  const { b } = emitter;
  const address = emitter.scalar(op.tensor.address);
  const bytes = bytesOf(op.tensor.dtype);
  if (axes.length === 0) return { base: address, offset: 0 };
  if (axes.some((axis) => axis.mayStartOutside)) {
    const offset = axes.reduce((sum, { first, stride }) => b.advance(sum, first, stride), b.constant("u64", 0));
    return { base: b.map("add", address, b.map("shl", offset, log2(bytes))), offset: 0 };
  }
  // The first element is inside if any is, so its offset fits the index type.
  // The last axis mostly has a stride of 1. A sum that starts with it takes one multiply-add for each of the others.
  const offsetOf = (coordinate: (axis: AxisPlacement) => Register): Register =>
    b.sum(axes.map((axis) => b.map("mul", coordinate(axis), axis.stride)).reverse());
  const coordinateOf = (axis: AxisPlacement): Register => axis.first;
  if (!emitter.target.hasScalarBases) return elementAddress(emitter, op, offsetOf(coordinateOf));
  const [ofTile, ofThread] = [0, 1].map((term) => offsetOf((axis) => axis.terms()[term]));
  return { base: b.advance(b.advance(address, ofTile, bytes), ofThread, bytes), offset: 0 };
}

/** Where each of a thread's elements lies. Where `takesPart` is false, none counts as inside. */
export function placeTile(
  emitter: Emitter,
  op: TiledAccess,
  layout: Layout,
  takesPart = emitter.b.true,
): (position: number) => Placement {
  const { b } = emitter;
  const bytes = bytesOf(op.tensor.dtype);
  const axes = op.axes.map((_, i) => placeAxis(emitter, op, layout, i));
  const origin = firstAddress(emitter, op, axes);
  const varies = (axis: AxisPlacement): boolean => axis.distance(layout.registerMask) !== 0;
  const fixed = axes.filter((axis) => !varies(axis)).flatMap((axis) => axis.conditions(0));
  const common = b.all([takesPart, op.enabled ? emitter.scalar(op.enabled) : b.true, ...fixed]);
  return (position) => {
    let { base, offset } = origin;
    let inside = common;
    for (const axis of axes.filter(varies)) {
      const distance = axis.distance(position);
      if (Number(axis.stride.constant) === 1) offset += distance * bytes;
      else base = b.advance(base, axis.stride, distance * bytes);
      inside = b.all([inside, ...axis.conditions(distance)]);
    }
    return { address: { base, offset }, inside };
  };
}

/** Tells the barrier placement of an access, unless nothing writes its tensor. */
export function touchTensor(
  emitter: Emitter,
  access: MemoryOp | TiledAccess | GatheredTile,
  writes: boolean,
  owner?: string,
  synchronised = false,
): void {
  const { slots } = access.tensor;
  if (planOf(access).mayChange) emitter.touch([{ space: "global", slots, owner }], writes, synchronised);
}

/**
 * Where tiles lie on a grid, one thread holds each element and no two elements share an address, an address has the
 * same thread in every access.
 */
function ownerOf({ program, group }: Emitter, op: TiledAccess, layout: Layout): string | undefined {
  const { shape } = planOf(op);
  const isOnGrid = op.axes.every(({ step, start, extent }, i) => !start && step === (extent ?? shape[i]));
  if (!isOnGrid || op.tensor.slots.length !== 1 || layout.copyMask !== 0 || group.hasFollowers) return undefined;
  if (mayOverlapItself(program, op.tensor.slots[0])) return undefined;
  return `${op.tensor.slots[0]} ${op.axes.map(({ step }) => step).join()} ${layout.key}`;
}

/** `vector` is how many elements each of the access's instructions takes. */
export function remarkOnAccess(emitter: Emitter, access: MemoryOp["kind"], plan: AccessPlan, vector: number): void {
  emitter.remark(() => {
    const whyNarrow = vector < plan.vector ? "each thread holds only that many consecutive elements" : undefined;
    // The plan of an atomic may say why TMA does not make it, which matters whatever its width.
    const reason =
      access === "atomic" ? joinNotes(plan.reason, whyNarrow) : joinNotes(plan.heldBack, whyNarrow ?? plan.reason);
    return { kind: "access", access, path: plan.path ?? "direct", vectorBytes: vector * plan.elementBytes, reason };
  });
}

export function emitLoad(emitter: Emitter, op: LoadOp): RegisterTile {
  const plan = planOf(op);
  const layout = emitter.layoutOf(op.results[0]);
  const vector = vectorIn(layout, plan);
  remarkOnAccess(emitter, "load", plan, vector);
  touchTensor(emitter, op, false, ownerOf(emitter, op, layout));
  const place = placeTile(emitter, op, layout);
  const padding = Array<Register>(vector).fill(emitter.scalar(op.padding));
  const axes = op.axes.map((_, i) => placeAxis(emitter, op, layout, i));
  const inBuffer = placeTileInBuffer(emitter, op, axes);
  return RegisterTile.buildInGroups(layout, vectorBits(plan, vector), (first) => {
    const { address, inside } = place(first);
    const buffered = loadFromBuffer(emitter, inBuffer(first), inside, padding, op.hints);
    if (buffered) return buffered;
    return emitter.b.load(
      { space: "global", offset: address.offset, hints: op.hints },
      address.base,
      inside,
      padding,
      !plan.mayChange,
    );
  });
}

export function emitStore(emitter: Emitter, op: StoreOp): void {
  const plan = planOf(op);
  const tile = emitter.tile(op.value);
  const { layout } = tile;
  const vector = vectorIn(layout, plan);
  const covered = vectorBits(plan, vector);
  remarkOnAccess(emitter, "store", plan, vector);
  touchTensor(emitter, op, true, ownerOf(emitter, op, layout));
  const place = placeTile(emitter, op, layout, emitter.isOwner(layout));
  const axes = op.axes.map((_, i) => placeAxis(emitter, op, layout, i));
  const inBuffer = placeTileInBuffer(emitter, op, axes);
  for (const first of groupStarts(layout, covered)) {
    const { address, inside } = place(first);
    const elements = tile.group(first, covered);
    const buffered = inside.constant === undefined ? inBuffer(first) : undefined;
    if (buffered) storeToBuffer(emitter, buffered, inside, elements, op.hints);
    else emitter.b.store({ space: "global", offset: address.offset, hints: op.hints }, address.base, inside, elements);
  }
}
