/** What a launch sees in its arguments. The code is specialised on this, and on nothing else about them. */
import { PinnedScalar } from "../../compiler/api/dtypes.js";
import { ALIGNMENT, MAX_I32_EXTENT } from "../../compiler/signature.js";
import type { ArgumentType, Signature, Slot, SlotType, TensorType } from "../../compiler/signature.js";
import { DTYPE_NAMES, isPacked, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { elementsToFill } from "../../core/packing.js";
import { castScalar } from "../../core/scalars.js";
import { isArray, show } from "../checks.js";
import { isTypedArray } from "../tensor/elements.js";
import { hasWholeBytes, isPaddable } from "../tensor/packed.js";
import { spanOf } from "../tensor/strides.js";
import { TensorView } from "../tensor/view.js";
import { describeArgument, isGroup, visitSlots, type ParameterNames } from "./groups.js";
import type { IntegerTree } from "./integer-tree.js";

/** The type of one slot, and whether its value needs 64-bit indices. */
export interface SlotKind {
  readonly type: SlotType;
  readonly wide: boolean;
  /** It is a tensor each of whose sizes and strides fits in 32 bits, even if its offsets do not. */
  readonly shortAxes?: boolean;
}

/** Kinds are numbered, so that a warm launch finds its code by walking a tree of small integers. */
const kinds: SlotKind[] = [];
const tensorIds = new Map<string, number>();
const memberIds = new Map<string, number>();
const number = (type: SlotKind["type"], wide = false, shortAxes = false): number =>
  kinds.push({ type, wide, shortAxes }) - 1;

const ARRAY_START = number({ kind: "absent" });
const OBJECT_START = number({ kind: "absent" });
const GROUP_END = number({ kind: "absent" });
/** Stands for what cannot be an argument, which `signatureOf` then refuses. */
const UNFIT = number({ kind: "absent" });
const ABSENT = number({ kind: "absent" });
const INDEX = number({ kind: "index" });
const WORD_INDEX = number({ kind: "index" }, true);
const WIDE_INDEX = number({ kind: "index" }, true);
const WEAK_FLOAT = number({ kind: "weakFloat" });
const BIGINT = number({ kind: "scalar", dtype: "i64", bigint: true });
const SCALARS = Object.fromEntries(DTYPE_NAMES.map((dtype) => [dtype, number({ kind: "scalar", dtype })]));

/** How much a kernel may assume of a tensor: all that is true of it, only which strides are 1, or nothing. */
export type Assumed = "all" | "unit strides" | "nothing";

function kindIdAssuming(tensor: TensorView, assumed: Assumed): number {
  const { dtypeName: dtype, sizes, steps } = tensor;
  const isAligned = (elements: number): boolean =>
    assumed === "all" && elements % elementsToFill(dtype, ALIGNMENT) === 0;
  const isUnit = (stride: number): boolean => assumed !== "nothing" && stride === 1;
  const strides = steps.map((stride) => (isUnit(stride) ? "unit" : isAligned(stride) ? "aligned" : "any"));
  const alignedAddress = assumed === "all" && tensor.start % ALIGNMENT === 0;
  const alignedSize = sizes.every((size, axis) => !isUnit(steps[axis]) || isAligned(size));
  const shortAxes = Math.max(...sizes, ...steps) < MAX_I32_EXTENT;
  const wide = !shortAxes || spanOf({ shape: sizes, strides: steps }) >= MAX_I32_EXTENT;
  const packing = isPacked(dtype)
    ? { wholeBytes: hasWholeBytes(tensor), paddable: isPaddable(tensor, tensor.start), skipped: tensor.skipped }
    : undefined;
  const facts = `${alignedAddress} ${alignedSize} ${wide} ${shortAxes} ${packing?.wholeBytes} ${packing?.paddable} ${packing?.skipped}`;
  const key = `${dtype} ${strides.join()} ${facts}`;
  const id =
    tensorIds.get(key) ??
    number({ kind: "tensor", dtype, strides, alignedAddress, alignedSize, ...packing }, wide, shortAxes);
  tensorIds.set(key, id);
  return id;
}

export function tensorKindId(tensor: TensorView): number {
  if (tensor.typeId >= 0) return tensor.typeId;
  return (tensor.typeId = kindIdAssuming(tensor, "all"));
}

/**
 * The same view, of which a launch assumes less. A kernel is specialised on each tensor of a list, so lists of unlike
 * tensors would otherwise each need code of their own.
 */
export function assumingOnly(tensor: TensorView, assumed: Assumed): TensorView {
  const { storage, dtype, sizes, steps, byteOffset, skipped } = tensor;
  const view = new TensorView(storage, dtype, sizes, steps, byteOffset, skipped);
  view.typeId = kindIdAssuming(view, assumed);
  return view;
}

/** For anything but a tensor or a group. */
function scalarKindId(value: unknown): number {
  if (typeof value === "number") {
    if ((value | 0) === value) return INDEX;
    return value >>> 0 === value ? WORD_INDEX : Number.isSafeInteger(value) ? WIDE_INDEX : WEAK_FLOAT;
  }
  if (value instanceof PinnedScalar) return SCALARS[value.dtype];
  if (value === undefined) return ABSENT;
  if (typeof value === "boolean") return SCALARS.bool;
  return typeof value === "bigint" && BigInt.asIntN(64, value) === value ? BIGINT : UNFIT;
}

/** For anything but a group. Undefined if the value cannot be an argument. */
export function kindOf(value: unknown): SlotKind | undefined {
  const id = value instanceof TensorView ? tensorKindId(value) : scalarKindId(value);
  return id === UNFIT ? undefined : kinds[id];
}

function memberId(name: string): number {
  let id = memberIds.get(name);
  if (id === undefined) memberIds.set(name, (id = number({ kind: "absent" })));
  return id;
}

type TensorStep = <T>(from: IntegerTree<T>, tensor: TensorView) => IntegerTree<T>;

/** Walks a tree by the kinds in an argument that is no tensor. `step` takes the way for each tensor inside it. */
export function followKinds<T>(from: IntegerTree<T>, value: unknown, step: TensorStep): IntegerTree<T> {
  if (!isGroup(value)) return from.child(scalarKindId(value));
  let node = from.child(isArray(value) ? ARRAY_START : OBJECT_START);
  if (isArray(value)) {
    for (const item of value) node = item instanceof TensorView ? step(node, item) : followKinds(node, item, step);
  } else {
    for (const name of Object.keys(value)) {
      const member = value[name];
      node = node.child(memberId(name));
      node = member instanceof TensorView ? step(node, member) : followKinds(node, member, step);
    }
  }
  return node.child(GROUP_END);
}

function hintFor(value: unknown): string {
  if (isTypedArray(value)) return "wrap the array with tensor(data)";
  if (typeof value === "object" && value !== null) {
    return "an object must be a plain one, such as { ...instance }; compile-time constants go in the options: launch(kernel, grid, args, { constants })";
  }
  if (typeof value === "string" || typeof value === "function") {
    return "strings, dtypes and functions are compile-time constants: launch(kernel, grid, args, { constants })";
  }
  return "an argument is a tensor, a number, a bigint, a boolean, undefined, or an array or a plain object of those";
}

function badArgument(value: unknown, subject: string): TilecError {
  if (typeof value !== "bigint") {
    return new TilecError("bad-argument", `${subject} cannot be ${show(value)}`, { hint: hintFor(value) });
  }
  return new TilecError("bad-argument", `${subject} is ${value}n, which does not fit in i64`, {
    hint:
      BigInt.asUintN(64, value) === value
        ? "pin its dtype, as in u64(value); BigInt(x) in the kernel makes it a bigint again, for / and the shifts"
        : "no dtype holds it: split it into 64-bit words, or say that only its low bits count, with BigInt.asIntN(64, value)",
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

/** The value in each slot. A warm launch gets them from its `ArgumentLayout` instead. */
export function slotsOf(args: readonly unknown[]): unknown[] {
  const slots: unknown[] = [];
  visitSlots(args, undefined, (value) => slots.push(value));
  return slots;
}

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

/** Whether the items are tensors of one dtype and rank. */
function isList(items: readonly ArgumentType[]): items is TensorType[] {
  const [first] = items;
  return items.every(
    (item) =>
      item.kind === "tensor" &&
      first.kind === "tensor" &&
      item.dtype === first.dtype &&
      item.strides.length === first.strides.length,
  );
}

export function signatureOf(args: readonly unknown[], names?: ParameterNames, classify = kindOf): Signature {
  const wide = new Set<SlotKind>();
  const slotTypes: SlotType[] = [];
  visitSlots(args, names, (value, path) => {
    const kind = classify(value);
    if (!kind) throw badArgument(value, describeArgument(path, names));
    if (kind.wide) wide.add(kind);
    slotTypes.push(kind.type);
  });
  let slot = 0;
  function typeOf(value: unknown): ArgumentType {
    if (!isGroup(value)) return slotTypes[slot++];
    if (!isArray(value))
      return { kind: "object", members: Object.entries(value).map(([name, member]) => [name, typeOf(member)]) };
    const items = Array.from(value, typeOf);
    return isList(items) ? { kind: "list", items } : { kind: "tuple", items };
  }
  const types = Array.from(args, typeOf);
  const signature: Signature = {
    args: types,
    indexType: wide.size > 0 ? "i64" : "i32",
    overlaps: overlapsIn(slotsOf(args)),
  };
  if (wide.size > 0 && [...wide].every(({ shortAxes }) => shortAxes)) return { ...signature, shortAxes: true };
  return wide.size === 1 && wide.has(kinds[WORD_INDEX]) ? { ...signature, wordIndices: true } : signature;
}

/** A scalar argument as `dtype`. */
export function scalarArgument(value: unknown, dtype: DTypeName): Scalar {
  if (value instanceof PinnedScalar) return castScalar(value.value, value.dtype, dtype);
  if (typeof value === "bigint") return castScalar(value, "i64", dtype);
  return castScalar(Number(value), Number.isSafeInteger(value) ? "i64" : "f64", dtype);
}
