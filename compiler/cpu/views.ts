/** Tiles in memory, and vector reads and writes of them. */
import { bytesOf, type DTypeName } from "../../core/dtypes.js";
import { llvmType, mangledType, vectorOf, type TypedValue } from "../llvm/function.js";
import type { Index, LoopBuilder } from "./builder.js";
import type { Point } from "./points.js";
import { integers, range, shuffle, splat, typed, typeOf, type Vector } from "./vectors.js";

export interface View {
  readonly dtype: DTypeName;
  /** Of the element at the origin. */
  readonly pointer: string;
  /** In elements. A constant above 1 means scratch memory, which may be read a little past a tile's end. */
  readonly strides: readonly Index[];
}

/** The address of the first lane and, unless the lanes are neighbours, how many elements from there each lies. */
export interface Addresses {
  readonly pointer: string;
  readonly offsets?: Vector;
}

/** Up to this stride, one wide load and a shuffle beat a gather. */
const MAX_SHUFFLED_STRIDE = 4;

const storedAs = (dtype: DTypeName): DTypeName => (dtype === "bool" ? "u8" : dtype);

export function toMemory(f: LoopBuilder, vector: Vector): Vector {
  if (vector.dtype !== "bool") return vector;
  return { ...vector, dtype: "u8", text: f.value(`zext ${typed(vector)} to ${llvmType("u8", vector.lanes)}`) };
}

export function fromMemory(f: LoopBuilder, dtype: DTypeName, lanes: number, text: string): Vector {
  return {
    dtype,
    lanes,
    text: dtype === "bool" ? f.value(`icmp ne ${llvmType("u8", lanes)} ${text}, zeroinitializer`) : text,
  };
}

/** `pointer` plus the sum of `terms` elements. Those that change least often are added first. */
export function advance(f: LoopBuilder, dtype: DTypeName, pointer: string, terms: readonly Index[]): string {
  const variable = terms.filter((term) => typeof term === "string").sort((a, b) => f.depthOf(a) - f.depthOf(b));
  const constant = terms.filter((term) => typeof term === "number").reduce((a, b) => a + b, 0);
  const type = llvmType(storedAs(dtype));
  return [...variable, ...(constant === 0 ? [] : [constant])].reduce<string>(
    (from, term) => f.value(`getelementptr ${type}, ptr ${from}, i64 ${term}`),
    pointer,
  );
}

export function addressOf(f: LoopBuilder, { dtype, pointer, strides }: View, { at }: Pick<Point, "at">): string {
  const terms = at.flatMap(({ base = 0, offset }, i) => [f.multiply(base, strides[i]), f.multiply(offset, strides[i])]);
  return advance(f, dtype, pointer, terms);
}

export function addressesOf(f: LoopBuilder, view: View, point: Point): Addresses {
  const { lanes } = point;
  const pointer = addressOf(f, view, point);
  const stride = view.strides[point.axis];
  if (lanes === 1 || stride === 1) return { pointer };
  const strides = splat(f, { dtype: "i64", lanes: 1, text: `${stride}` }, lanes);
  return { pointer, offsets: { ...strides, text: f.value(`mul ${typed(strides)}, ${integers("i64", range(lanes))}`) } };
}

function maskedOperands(f: LoopBuilder, dtype: DTypeName, lanes: number, { pointer, offsets }: Addresses) {
  const where: TypedValue = offsets
    ? [vectorOf("ptr", lanes), f.value(`getelementptr ${llvmType(dtype)}, ptr ${pointer}, ${typed(offsets)}`)]
    : ["ptr", pointer];
  const alignment: TypedValue = ["i32", `${bytesOf(dtype)}`];
  return { suffix: `${mangledType(dtype, lanes)}.${offsets ? `v${lanes}p0` : "p0"}`, where, alignment };
}

const loadInstruction = (dtype: DTypeName, lanes: number, pointer: string): string =>
  `load ${llvmType(storedAs(dtype), lanes)}, ptr ${pointer}, align ${bytesOf(dtype)}`;

/** The lanes where `mask` holds come from memory, and the others from `padding`. It stays where it is emitted. */
export function readMasked(f: LoopBuilder, addresses: Addresses, mask: string, padding: Vector): Vector {
  const { dtype, lanes } = padding;
  const other = toMemory(f, padding);
  const type = typeOf(other);
  if (!addresses.offsets && (lanes === 1 || mask === "true")) {
    const load = () => [f.pinned(loadInstruction(dtype, lanes, addresses.pointer))];
    return fromMemory(f, dtype, lanes, f.branch(mask, load, () => [other.text], [type])[0]);
  }
  const { suffix, where, alignment } = maskedOperands(f, other.dtype, lanes, addresses);
  const name = `llvm.masked.${addresses.offsets ? "gather" : "load"}.${suffix}`;
  return fromMemory(
    f,
    dtype,
    lanes,
    f.pinnedCall(type, name, [where, alignment, maskOf(mask, lanes), [type, other.text]]),
  );
}

/** A mask is a vector of `bool`, or "true" for all lanes. */
const maskOf = (mask: string, lanes: number): TypedValue => [
  llvmType("bool", lanes),
  mask === "true" ? "splat (i1 true)" : mask,
];

export function writeMasked(f: LoopBuilder, addresses: Addresses, mask: string, vector: Vector): void {
  const stored = toMemory(f, vector);
  const { dtype, lanes } = stored;
  if (!addresses.offsets && (lanes === 1 || mask === "true")) {
    f.branch(mask, () => f.statement(`store ${typed(stored)}, ptr ${addresses.pointer}, align ${bytesOf(dtype)}`));
    return;
  }
  const { suffix, where, alignment } = maskedOperands(f, dtype, lanes, addresses);
  const name = `llvm.masked.${addresses.offsets ? "scatter" : "store"}.${suffix}`;
  f.call("void", name, [[typeOf(stored), stored.text], where, alignment, maskOf(mask, lanes)]);
}

/** The load may leave its loop, so the point must be readable even if that loop never runs. */
export function read(f: LoopBuilder, view: View, point: Point): Vector {
  const { dtype } = view;
  const { lanes } = point;
  const stride = lanes === 1 ? 1 : view.strides[point.axis];
  if (typeof stride === "string" || stride > MAX_SHUFFLED_STRIDE) {
    return readMasked(f, addressesOf(f, view, point), "true", { dtype, lanes, text: "zeroinitializer" });
  }
  const text = f.value(loadInstruction(dtype, lanes * stride, addressOf(f, view, point)));
  const picks = range(lanes).map((lane) => lane * stride);
  return fromMemory(f, dtype, lanes, shuffle(f, picks, { dtype: storedAs(dtype), lanes: lanes * stride, text }).text);
}

export function write(f: LoopBuilder, view: View, point: Point, vector: Vector): void {
  writeMasked(f, addressesOf(f, view, point), "true", vector);
}
