/** What a launch sees in its arguments. The code is specialised on this, and on nothing else about them. */
import { PinnedScalar } from "../../compiler/api/dtypes.js";
import { ALIGNMENT, MAX_I32_EXTENT } from "../../compiler/signature.js";
import type { ArgumentType, Signature, Slot, TensorType } from "../../compiler/signature.js";
import { bytesOf, DTYPE_NAMES, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { castScalar } from "../../core/scalars.js";
import { isArray, show } from "../checks.js";
import { isTypedArray } from "../tensor/elements.js";
import { spanOf } from "../tensor/strides.js";
import { TensorView } from "../tensor/view.js";

/** The type of one slot, and whether its value needs 64-bit indices. */
export interface SlotKind {
  readonly type: Exclude<ArgumentType, { kind: "list" }>;
  readonly wide: boolean;
}

/** Kinds are numbered, so that a warm launch finds its code by walking a tree of small integers. */
const kinds: SlotKind[] = [];
const tensorIds = new Map<string, number>();
const number = (type: SlotKind["type"], wide = false): number => kinds.push({ type, wide }) - 1;

/** Stands before and after the items of a list. */
export const LIST_EDGE = number({ kind: "absent" });
const ABSENT = number({ kind: "absent" });
const INDEX = number({ kind: "index" });
const WORD_INDEX = number({ kind: "index" }, true);
const WIDE_INDEX = number({ kind: "index" }, true);
const WEAK_FLOAT = number({ kind: "weakFloat" });
const BIGINT = number({ kind: "scalar", dtype: "i64", bigint: true });
const SCALARS = Object.fromEntries(DTYPE_NAMES.map((dtype) => [dtype, number({ kind: "scalar", dtype })]));

export function tensorKindId(tensor: TensorView): number {
  if (tensor.typeId >= 0) return tensor.typeId;
  const { dtypeName: dtype, sizes, steps } = tensor;
  const isAligned = (elements: number): boolean => (elements * bytesOf(dtype)) % ALIGNMENT === 0;
  const strides = steps.map((stride) => (stride === 1 ? "unit" : isAligned(stride) ? "aligned" : "any"));
  const alignedAddress = tensor.start % ALIGNMENT === 0;
  const alignedSize = sizes.every((size, axis) => steps[axis] !== 1 || isAligned(size));
  const wide = Math.max(spanOf({ shape: sizes, strides: steps }), ...sizes, ...steps) >= MAX_I32_EXTENT;
  const key = `${dtype} ${strides.join()} ${alignedAddress} ${alignedSize} ${wide}`;
  const id = tensorIds.get(key) ?? number({ kind: "tensor", dtype, strides, alignedAddress, alignedSize }, wide);
  tensorIds.set(key, id);
  return (tensor.typeId = id);
}

function badArgument(value: unknown, position: number): TilecError {
  const hint = isTypedArray(value)
    ? "wrap the array with tensor(data)"
    : typeof value === "object" && value !== null
      ? "compile-time constants go in the options: launch(kernel, grid, args, { constants })"
      : "an argument is a tensor, a list of tensors, a number, a bigint, a boolean or undefined";
  return new TilecError("bad-argument", `argument ${position} cannot be ${show(value)}`, { hint });
}

/** For anything but a tensor or a list. */
export function scalarKindId(value: unknown, position: number): number {
  if (typeof value === "number") {
    if ((value | 0) === value) return INDEX;
    return value >>> 0 === value ? WORD_INDEX : Number.isSafeInteger(value) ? WIDE_INDEX : WEAK_FLOAT;
  }
  if (value instanceof PinnedScalar) return SCALARS[value.dtype];
  if (value === undefined) return ABSENT;
  if (typeof value === "boolean") return SCALARS.bool;
  if (typeof value !== "bigint") throw badArgument(value, position);
  if (BigInt.asIntN(64, value) === value) return BIGINT;
  throw new TilecError("bad-argument", `argument ${position} is ${value}n, which does not fit in i64`, {
    hint:
      BigInt.asUintN(64, value) === value
        ? "pin its dtype, as in u64(value); BigInt(x) in the kernel makes it a bigint again, for / and the shifts"
        : "no dtype holds it: split it into 64-bit words, or say that only its low bits count, with BigInt.asIntN(64, value)",
  });
}

export function kindOf(value: unknown, position: number): SlotKind {
  return kinds[value instanceof TensorView ? tensorKindId(value) : scalarKindId(value, position)];
}

export function badListItem(item: unknown, position: number): TilecError {
  return new TilecError("bad-argument", `argument ${position} is a list, but holds ${show(item)}`, {
    hint: "a list holds tensors of one dtype and rank; to pass numbers, wrap them with tensor(data, { dtype })",
  });
}

export function checkArgumentList(
  args: unknown,
  usage = "launch(kernel, grid, [x, y])",
): asserts args is readonly unknown[] {
  if (isArray(args)) return;
  throw new TilecError("bad-argument", `a kernel's arguments go in an array, but got ${show(args)}`, {
    hint: `write ${usage}`,
  });
}

/** The value in each slot. Unlike `flat`, it keeps the holes of a sparse array. */
export const slotsOf = (args: readonly unknown[]): unknown[] => Array.from(args).flat();

/** Whether the addresses of the tensors in two slots meet. For one slot, whether two of its elements may. */
export function slotsOverlap(slots: readonly unknown[], a: Slot, b: Slot): boolean {
  const first = slots[a] as TensorView;
  return a === b ? first.mayOverlapItself : first.overlaps(slots[b] as TensorView);
}

/** Each slot with itself, and with each later one. */
export const pairsOf = (slots: readonly Slot[]): [Slot, Slot][] =>
  slots.flatMap((a) => slots.filter((b) => a <= b).map((b): [Slot, Slot] => [a, b]));

export const tensorSlots = (slots: readonly unknown[]): Slot[] =>
  slots.flatMap((value, slot) => (value instanceof TensorView ? slot : []));

function overlapsIn(slots: readonly unknown[]): [Slot, Slot][] {
  return pairsOf(tensorSlots(slots)).filter(([a, b]) => slotsOverlap(slots, a, b));
}

export function signatureOf(args: readonly unknown[], classify = kindOf): Signature {
  const wide = new Set<SlotKind>();
  const typeOf = (value: unknown, position: number): SlotKind["type"] => {
    const kind = classify(value, position);
    if (kind.wide) wide.add(kind);
    return kind.type;
  };
  const listType = (list: readonly unknown[], position: number): ArgumentType => {
    const items: TensorType[] = [];
    for (const item of list) {
      const type = typeOf(item, position);
      const [first = type] = items;
      const fits = type.kind === "tensor" && first.kind === "tensor" && type.dtype === first.dtype;
      if (!fits || type.strides.length !== first.strides.length) throw badListItem(item, position);
      items.push(type);
    }
    return { kind: "list", items };
  };
  const types = Array.from(args, (arg, position) => (isArray(arg) ? listType(arg, position) : typeOf(arg, position)));
  const signature: Signature = {
    args: types,
    indexType: wide.size > 0 ? "i64" : "i32",
    overlaps: overlapsIn(slotsOf(args)),
  };
  return wide.size === 1 && wide.has(kinds[WORD_INDEX]) ? { ...signature, wordIndices: true } : signature;
}

/** A scalar argument as `dtype`. */
export function scalarArgument(value: unknown, dtype: DTypeName): Scalar {
  if (value instanceof PinnedScalar) return castScalar(value.value, value.dtype, dtype);
  if (typeof value === "bigint") return castScalar(value, "i64", dtype);
  return castScalar(Number(value), Number.isSafeInteger(value) ? "i64" : "f64", dtype);
}
