/**
 * Whether code that was compiled under some assumptions is right for a launch. This runs on every launch of a bundled
 * kernel, so it builds nothing unless an assumption is broken.
 */
import type { CompiledKernel } from "../../compiler/artifact.js";
import { PinnedScalar } from "../../compiler/api/dtypes.js";
import {
  ALIGNMENT,
  slotTypes,
  type ArgumentType,
  type Signature,
  type Slot,
  type TensorType,
} from "../../compiler/signature.js";
import { bitsOf, bytesOf, isFloat, isSigned, type DTypeName } from "../../core/dtypes.js";
import { unreachable } from "../../core/errors.js";
import { isArray, show } from "../checks.js";
import { kindOf, pairsOf, slotsOf, slotsOverlap } from "../launch/arguments.js";
import { TensorView } from "../tensor/view.js";

function describeType(type: ArgumentType): string {
  switch (type.kind) {
    case "tensor":
      return `a tensor of ${type.dtype} with rank ${type.strides.length}`;
    case "list":
      return `a list of ${type.items.length} tensors`;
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
      return isArray(value) && value.length === type.items.length;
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

function brokenLayout(type: TensorType, { sizes, steps, start, end }: TensorView): string | undefined {
  const alignment = ALIGNMENT / bytesOf(type.dtype);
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
  return undefined;
}

export class Assumptions {
  /** Pairs of tensors of which one is written, and which the code takes not to overlap. */
  private readonly apart: (readonly [Slot, Slot])[];
  private readonly hasLists: boolean;

  constructor(
    private readonly signature: Signature,
    { written, distinct = [] }: Pick<CompiledKernel, "written" | "distinct">,
  ) {
    const tensors = slotTypes(signature).flatMap((type, slot) => (type.kind === "tensor" ? slot : []));
    const mayOverlap = (a: Slot, b: Slot): boolean =>
      signature.overlaps.some((pair) => pair.includes(a) && pair.includes(b));
    this.apart = pairsOf(tensors).filter(([a, b]) =>
      a === b ? distinct.includes(a) : (written.includes(a) || written.includes(b)) && !mayOverlap(a, b),
    );
    this.hasLists = signature.args.some(({ kind }) => kind === "list");
  }

  /** The first one that the arguments break, in words. */
  brokenBy(args: readonly unknown[]): string | undefined {
    const types = this.signature.args;
    if (args.length > types.length) return `it takes ${types.length} arguments, but got ${args.length}`;
    for (let position = 0; position < types.length; position++) {
      const reason = this.brokenByArgument(types[position], args[position]);
      if (reason !== undefined) return `argument ${position} ${reason}`;
    }
    const slots = this.hasLists ? slotsOf(args) : args;
    for (const pair of this.apart) {
      if (!slotsOverlap(slots, pair[0], pair[1])) continue;
      return pair[0] === pair[1]
        ? `argument ${pair[0]} must not overlap itself, since it is written`
        : `arguments ${pair.join(" and ")} must not overlap, since one is written`;
    }
    return undefined;
  }

  private brokenByArgument(type: ArgumentType, value: unknown): string | undefined {
    if (!hasType(type, value)) return `must be ${describeType(type)}, but is ${show(value)}`;
    if (type.kind === "list") {
      for (const [index, item] of type.items.entries()) {
        const reason = this.brokenByArgument(item, (value as readonly unknown[])[index]);
        if (reason !== undefined) return `has an item (${index}) that ${reason}`;
      }
    }
    if (type.kind !== "tensor" && type.kind !== "index") return undefined;
    if (this.signature.indexType === "i32" && kindOf(value, 0).wide) return "is too large for 32-bit indices";
    return type.kind === "tensor" ? brokenLayout(type, value as TensorView) : undefined;
  }
}
