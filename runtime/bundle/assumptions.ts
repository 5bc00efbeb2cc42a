/**
 * Whether code that was compiled under some assumptions is right for a launch. This runs on every launch of a bundled
 * kernel, so it builds nothing unless an assumption is broken.
 */
import type { CompiledKernel } from "../../compiler/artifact.js";
import { PinnedScalar } from "../../compiler/api/dtypes.js";
import { describePath, isGroupType, partsOf, slotTypes, type Key } from "../../compiler/argument-paths.js";
import {
  ALIGNMENT,
  type ArgumentType,
  type GroupType,
  type Signature,
  type Slot,
  type TensorType,
} from "../../compiler/signature.js";
import { bitsOf, isFloat, isSigned, type DTypeName } from "../../core/dtypes.js";
import { unreachable } from "../../core/errors.js";
import { elementsToFill, PADDED_ROW, PADDING_ALIGNMENT } from "../../core/packing.js";
import { isArray, show } from "../checks.js";
import { kindOf, pairsOf, slotsOverlap } from "../launch/arguments.js";
import { isGroup } from "../launch/groups.js";
import { ArgumentLayout, brokenSize } from "../launch/layout.js";
import { hasWholeBytes, isPaddable } from "../tensor/packed.js";
import { TensorView } from "../tensor/view.js";

function describeType(type: ArgumentType): string {
  switch (type.kind) {
    case "tensor":
      return `a tensor of ${type.dtype} with rank ${type.strides.length}`;
    case "list":
      return `a list of ${type.items.length} tensors`;
    case "tuple":
      return `an array of length ${type.items.length}`;
    case "object":
      return `a plain object { ${type.members.map(([name]) => name).join(", ")} }`;
    case "scalar":
      return `a scalar of ${type.dtype}`;
    case "index":
      return "a whole number (for fractions, annotate the parameter as f32)";
    case "weakFloat":
      return "a number";
    case "absent":
      return "undefined";
    default:
      return unreachable(type);
  }
}

/** A plain number may stand for a scalar that can hold it, as it may for a parameter annotated with that dtype. */
function isScalarOf(dtype: DTypeName, value: unknown): boolean {
  if (value instanceof PinnedScalar) return value.dtype === dtype;
  if (dtype === "bool") return typeof value === "boolean";
  if (isFloat(dtype)) return typeof value === "number";
  if (typeof value !== "bigint" && !Number.isSafeInteger(value)) return false;
  const limit = 2 ** (bitsOf(dtype) - Number(isSigned(dtype)));
  return (value as number) < limit && (value as number) >= (isSigned(dtype) ? -limit : 0);
}

function hasType(type: ArgumentType, value: unknown): boolean {
  switch (type.kind) {
    case "tensor":
      return (
        value instanceof TensorView && value.dtypeName === type.dtype && value.sizes.length === type.strides.length
      );
    case "list":
    case "tuple":
      // Items that are absent may be left off the end.
      return (
        isArray(value) &&
        value.length <= type.items.length &&
        type.items.slice(value.length).every(({ kind }) => kind === "absent")
      );
    case "object":
      return isGroup(value) && !isArray(value);
    case "scalar":
      return isScalarOf(type.dtype, value);
    case "index":
      return Number.isSafeInteger(value);
    case "weakFloat":
      return typeof value === "number";
    case "absent":
      return value === undefined;
    default:
      return unreachable(type);
  }
}

const ALIGNED = `that is a multiple of ${ALIGNMENT} bytes`;

function brokenLayout(type: TensorType, tensor: TensorView): string | undefined {
  const { sizes, steps, start, end, skipped } = tensor;
  const alignment = elementsToFill(type.dtype, ALIGNMENT);
  if (start < end && skipped !== (type.skipped ?? 0)) {
    return `must start ${type.skipped ?? 0} packed elements after a whole byte, but starts ${skipped} after one`;
  }
  if (start < end && type.wholeBytes && !hasWholeBytes(tensor)) return "must have rows and strides of whole bytes";
  if (type.alignedAddress && start < end && start % ALIGNMENT !== 0) return `must have an address ${ALIGNED}`;
  for (let axis = 0; axis < sizes.length; axis++) {
    const stride = type.strides[axis];
    // No access ever multiplies by the stride of an empty tensor, or of an axis of size 1.
    const isUsed = start < end && sizes[axis] > 1;
    if (stride === "unit" && isUsed && steps[axis] !== 1) {
      return `must have a stride of 1 along axis ${axis}, but has ${steps[axis]}`;
    }
    if (stride === "unit" && type.alignedSize && sizes[axis] % alignment !== 0) {
      return `must have a size along axis ${axis} ${ALIGNED}, but has ${sizes[axis]} elements`;
    }
    if (stride === "aligned" && isUsed && steps[axis] % alignment !== 0) {
      return `must have a stride along axis ${axis} ${ALIGNED}, but has ${steps[axis]} elements`;
    }
  }
  if (start === end || !type.paddable || isPaddable(tensor, start)) return undefined;
  return `must have rows that are multiples of ${PADDED_ROW} elements and start at multiples of ${PADDING_ALIGNMENT} bytes`;
}

/** What is wrong with an argument, or with the part of it that the keys lead to. */
interface Objection {
  readonly keys: readonly Key[];
  readonly reason: string;
}

/** The code would ignore a member that it was not compiled for, where the kernel's source might have read it. */
function surplusMember(type: GroupType, value: Readonly<Record<Key, unknown>>): string | undefined {
  if (type.kind !== "object") return undefined;
  return Object.keys(value).find((name) => value[name] !== undefined && !type.members.some(([own]) => own === name));
}

type Writes = Pick<CompiledKernel, "written" | "distinct">;

/** Pairs of tensors of which one is written, and which the code takes not to overlap. */
export function pairsKeptApart(signature: Signature, { written, distinct = [] }: Writes): (readonly [Slot, Slot])[] {
  const tensors = slotTypes(signature).flatMap((type, slot) => (type.kind === "tensor" ? slot : []));
  const mayOverlap = (a: Slot, b: Slot): boolean =>
    signature.overlaps.some((pair) => pair.includes(a) && pair.includes(b));
  return pairsOf(tensors).filter(([a, b]) =>
    a === b ? distinct.includes(a) : (written.includes(a) || written.includes(b)) && !mayOverlap(a, b),
  );
}

export class Assumptions {
  private readonly apart: (readonly [Slot, Slot])[];
  private readonly layout: ArgumentLayout;

  constructor(
    private readonly signature: Signature,
    code: Writes,
  ) {
    this.apart = pairsKeptApart(signature, code);
    this.layout = new ArgumentLayout(signature);
  }

  /** The first one that the arguments break, in words. */
  brokenBy(args: readonly unknown[]): string | undefined {
    const types = this.signature.args;
    if (args.length > types.length) return `it takes ${types.length} arguments, but got ${args.length}`;
    for (let position = 0; position < types.length; position++) {
      const objection = this.objectionTo(types[position], args[position]);
      if (objection) return `${describePath([position, ...objection.keys], this.signature.names)} ${objection.reason}`;
    }
    const slots = this.layout.slotsOf(args);
    for (const pair of this.apart) {
      if (!slotsOverlap(slots, pair[0], pair[1])) continue;
      const [first, second] = pair.map((slot) => this.layout.describe(slot));
      return pair[0] === pair[1]
        ? `${first} must not overlap itself, since it is written`
        : `${first.replace("argument", "arguments")} and ${second.replace("argument ", "")} must not overlap, since one is written`;
    }
    return undefined;
  }

  private objectionTo(type: ArgumentType, value: unknown): Objection | undefined {
    if (!hasType(type, value)) return { keys: [], reason: `must be ${describeType(type)}, but is ${show(value)}` };
    if (isGroupType(type)) return this.objectionToParts(type, value as Record<Key, unknown>);
    const reason = this.brokenBySlot(type, value);
    return reason === undefined ? undefined : { keys: [], reason };
  }

  private objectionToParts(type: GroupType, group: Readonly<Record<Key, unknown>>): Objection | undefined {
    for (const [key, part] of partsOf(type)) {
      const objection = this.objectionTo(part, group[key]);
      if (objection) return { ...objection, keys: [key, ...objection.keys] };
    }
    const surplus = surplusMember(type, group);
    return surplus === undefined ? undefined : { keys: [surplus], reason: "is a member that it was not compiled for" };
  }

  private brokenBySlot(type: ArgumentType, value: unknown): string | undefined {
    if (type.kind !== "tensor" && type.kind !== "index") return undefined;
    if (this.signature.indexType === "i32" && kindOf(value)?.wide) return "is too large for 32-bit indices";
    if (this.signature.shortAxes && kindOf(value)?.wide && !kindOf(value)?.shortAxes) {
      return "is too large for 32-bit coordinates";
    }
    if (type.kind !== "tensor") return undefined;
    const tensor = value as TensorView;
    return (type.sizes && brokenSize(type.sizes, tensor.sizes)) ?? brokenLayout(type, tensor);
  }
}
