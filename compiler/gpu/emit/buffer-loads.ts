/**
 * Masked loads on a target that checks each lane's 32-bit offset against a limit, and reads zeros beyond it. A lane that
 * is masked off gets an offset beyond the limit, so a mask costs one select, and no branch or 64-bit arithmetic:
 *
 *     x = inside ? load(tile + offset) : 0    becomes    x = bufferLoad(tile, LIMIT, inside ? offset : OUTSIDE)
 */
import { bytesOf } from "../../../core/dtypes.js";
import type { GatherOp, LoadOp } from "../../ir/tile.js";
import { MAX_I32_EXTENT } from "../../signature.js";
import type { ThreadBuilder } from "../../thread/builder.js";
import type { Register } from "../../thread/ir.js";
import { planOf } from "../block/ir.js";
import { required, type Emitter } from "./emitter.js";

/** With `i32` indices, a whole tensor of elements no wider than this lies within the limit. */
const NARROW_BYTES = 2;
const LIMIT = MAX_I32_EXTENT * NARROW_BYTES + 2 ** 23;
/** It is as far from the limit as from 2^32, so that adding a distance within a tile leaves it outside. */
const OUTSIDE = (LIMIT + 2 ** 32) / 2;

/** One axis of a tiled load. An element's coordinate is the sum of the tile's term, the thread's, and its distance. */
export interface AxisTerms {
  readonly terms: () => readonly [Register, Register];
  readonly stride: Register;
  readonly distance: (position: number) => number;
}

/** Where a vector is, in elements from an address that the whole warp shares. */
interface BufferPlace {
  readonly base: Register;
  readonly offset: Register;
  /** It is added to the offset, which is not negative without it. */
  readonly distance: number;
}

const isZero = ({ constant }: Register): boolean => Object.is(constant, 0) || constant === 0n;
const isUnit = ({ stride }: AxisTerms): boolean => Number(stride.constant) === 1;

/** `padding` has a register for each element that the load could give in its place. */
function mayUseBuffer({ target, group }: Emitter, op: LoadOp | GatherOp, padding: readonly Register[]): boolean {
  const isPlain = !planOf(op).mayChange && op.tensor.dtype !== "bool" && padding.every(isZero);
  const hasShortIndices = op.axes.length > 0 && op.axes.every(({ index }) => index.dtype === "i32");
  return target.bufferLoad !== undefined && group.laneBits > 0 && isPlain && hasShortIndices;
}

/** The conditions that make up this one. `whole` is not taken apart. */
function conjunctsOf(b: ThreadBuilder, condition: Register, whole: Register): Register[] {
  const definition = b.definitionOf(condition);
  if (condition === whole || definition?.kind !== "map" || definition.fn !== "and") return [condition];
  return definition.args.flatMap((arg) => conjunctsOf(b, arg, whole));
}

/** `enabled` is the part of `inside` that the whole warp shares. */
function loadVector(
  emitter: Emitter,
  { base, offset, distance }: BufferPlace,
  inside: Register,
  enabled: Register,
  padding: readonly Register[],
): Register[] {
  const { b } = emitter;
  const { dtype } = padding[0];
  const bytes = bytesOf(dtype);
  const conditions = conjunctsOf(b, inside, enabled).filter((condition) => condition !== enabled);
  const unmasked = b.map("mul", offset, bytes);
  // Where neither the offset nor a condition changes in a loop, that select is hoisted out of it.
  const early = conditions.filter((condition) => b.isInvariant(condition) && b.isInvariant(unmasked));
  const late = conditions.filter((condition) => !early.includes(condition));
  const masked = [early, late].reduce((kept, some) => b.map("select", b.all(some), kept, b.int(OUTSIDE)), unmasked);
  const limit = b.map("select", enabled, b.int(LIMIT), b.int(0));
  const at = b.map("add", masked, distance * bytes);
  const bits = required(emitter.target.bufferLoad)(b, { base, limit }, at, bytes * padding.length);
  return bits.dtype === "u32" ? b.fromWords(b.unpack(bits), dtype) : b.unpack(b.reinterpret(bits, dtype));
}

/** Gives the vector that starts at a position, or undefined if it needs no mask or cannot be loaded in this way. */
export function loadTileFromBuffer(
  emitter: Emitter,
  op: LoadOp,
  axes: readonly AxisTerms[],
  padding: readonly Register[],
): (position: number, inside: Register) => Register[] | undefined {
  const { b } = emitter;
  const { shape, bounds, elementBytes } = planOf(op);
  const staysNear = axes.every((axis, i) => isUnit(axis) || shape[i] === 1);
  const isTile = shape.some((extent) => extent > 1);
  if (!isTile || !mayUseBuffer(emitter, op, padding) || (elementBytes > NARROW_BYTES && !staysNear)) {
    return () => undefined;
  }
  // From a tile that starts before the tensor and ends in it, a large stride could take an offset past the limit.
  const mayStraddle = ({ step, extent }: LoadOp["axes"][number], i: number): boolean =>
    bounds[i].minIndex < 0 && step < (extent ?? shape[i]);
  const isInBase = op.axes.map((axis, i) => !mayStraddle(axis, i) || isUnit(axes[i]));
  const origins = axes.map((axis) => b.map("mul", axis.terms()[0], axis.stride));
  const ofTile = b.sum([b.int(0), ...origins.filter((_, i) => isInBase[i])]);
  const base = b.advance(emitter.scalar(op.tensor.address), ofTile, elementBytes);
  const enabled = op.enabled ? emitter.scalar(op.enabled) : b.true;
  return (position, inside) => {
    if (inside.constant !== undefined) return undefined;
    const ofThread = axes.map((axis) => {
      const coordinate = b.map("add", axis.terms()[1], isUnit(axis) ? 0 : axis.distance(position));
      return b.map("mul", coordinate, axis.stride);
    });
    const offset = b.sum([...ofThread, ...origins.filter((_, i) => !isInBase[i])]);
    const distance = axes.filter(isUnit).reduce((sum, axis) => sum + axis.distance(position), 0);
    return loadVector(emitter, { base, offset, distance }, inside, enabled, padding);
  };
}

/** The vector that is `offset` elements into the tensor, or undefined as above. */
export function gatherFromBuffer(
  emitter: Emitter,
  op: GatherOp,
  offset: Register,
  inside: Register,
  padding: readonly Register[],
): Register[] | undefined {
  const isNarrow = bytesOf(op.tensor.dtype) <= NARROW_BYTES;
  if (!isNarrow || inside.constant !== undefined || !mayUseBuffer(emitter, op, padding)) return undefined;
  const place = { base: emitter.scalar(op.tensor.address), offset, distance: 0 };
  return loadVector(emitter, place, inside, emitter.b.true, padding);
}
