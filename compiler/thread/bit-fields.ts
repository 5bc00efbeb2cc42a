/**
 * Recognises small integers that were cut out of a word, such as quantised weights. For the third byte of a word:
 *
 *     (i32(byte) >> 4) - 8    is    bits 20 to 23 of the word, plus -8
 */
import { bitsOf, integerRange, isInteger, isSigned, type DTypeName } from "../../core/dtypes.js";
import { sizeOf, type ThreadBuilder } from "./builder.js";
import type { Register } from "./ir.js";

/** The number `((word >>> shift) % 2 ** width ^ flip) + addend`. A signed field has its top bit flipped and subtracted. */
export interface BitField {
  /** A `u32`. */
  readonly word: Register;
  readonly shift: number;
  readonly width: number;
  readonly flip: number;
  readonly addend: number;
}

/** How many instructions a search goes back. */
const MAX_DEPTH = 8;

/** An operation on one integer of up to 32 bits, with a constant if it has a second operand. */
interface Step {
  readonly fn: string;
  readonly source: Register;
  readonly constant: number;
}

const fitsWord = (dtype: DTypeName): boolean => isInteger(dtype) && bitsOf(dtype) <= 32;

function stepTo(b: ThreadBuilder, value: Register, depth: number): Step | undefined {
  const definition = depth < MAX_DEPTH ? b.definitionOf(value) : undefined;
  if (definition?.kind !== "map" || definition.args.length > 2) return undefined;
  const [source, second] = definition.args;
  if (!fitsWord(source.dtype) || (second && second.constant === undefined)) return undefined;
  return { fn: definition.fn, source, constant: Number(second?.constant ?? 0) };
}

/** Where the bits of `value` from `shift` on first stood. */
function locate(
  b: ThreadBuilder,
  value: Register,
  shift: number,
  width: number,
  depth: number,
): Pick<BitField, "word" | "shift"> {
  const step = stepTo(b, value, depth);
  if (step) {
    const { fn, source, constant } = step;
    const from = fn === "cast" ? shift : fn === "shr" ? shift + constant : fn === "shl" ? shift - constant : -1;
    if (from >= 0 && from + width <= bitsOf(source.dtype)) return locate(b, source, from, width, depth + 1);
  }
  const definition = b.definitionOf(value);
  if (definition?.kind === "extract" && sizeOf(definition.args[0]) === 4) {
    return { word: b.reinterpret(definition.args[0], "u32"), shift: shift + definition.lane * bitsOf(value.dtype) };
  }
  return { word: bitsOf(value.dtype) === 32 ? b.reinterpret(value, "u32") : b.cast(value, "u32"), shift };
}

function fieldIn(
  b: ThreadBuilder,
  value: Register,
  shift: number,
  width: number,
  signed: boolean,
  depth: number,
): BitField {
  const flip = signed ? 2 ** (width - 1) : 0;
  return { ...locate(b, value, shift, width, depth), width, flip, addend: -flip };
}

function followStep(b: ThreadBuilder, { fn, source, constant }: Step, depth: number): BitField | undefined {
  if (fn === "and") {
    const width = Math.log2(constant + 1);
    return Number.isInteger(width) && width > 0 ? fieldIn(b, source, 0, width, false, depth) : undefined;
  }
  if (fn !== "cast" && fn !== "add" && fn !== "xor" && fn !== "shr") return undefined;
  const field = search(b, source, depth);
  const { width, flip, addend } = field;
  if (fn === "cast" || fn === "add") return { ...field, addend: addend + constant };
  if (fn === "xor") {
    return addend === 0 && constant >= 0 && constant < 2 ** width
      ? { ...field, flip: (flip ^ constant) >>> 0 }
      : undefined;
  }
  const isPlain = addend === -flip && (flip === 0 || flip === 2 ** (width - 1));
  return isPlain && constant < width ? fieldIn(b, source, constant, width - constant, flip !== 0, depth) : undefined;
}

function search(b: ThreadBuilder, value: Register, depth: number): BitField {
  const step = stepTo(b, value, depth);
  const field = step && followStep(b, step, depth + 1);
  const [min, max] = integerRange(value.dtype);
  const cannotWrap = field && field.addend >= min && field.addend + 2 ** field.width - 1 <= max;
  return cannotWrap ? field : fieldIn(b, value, 0, bitsOf(value.dtype), isSigned(value.dtype), depth);
}

/** The narrowest field that an integer of up to 32 bits is known to be. At worst that is all its own bits. */
export function bitFieldOf(b: ThreadBuilder, value: Register): BitField | undefined {
  return fitsWord(value.dtype) && value.constant === undefined ? search(b, value, 0) : undefined;
}
