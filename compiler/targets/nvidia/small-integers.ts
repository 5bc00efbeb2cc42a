/**
 * Converts small integers to floats with no conversion instruction, which is slow and takes one element at a time. The
 * integer's bits go into the fraction of a power of two, at the place where they count as units, and the power is then
 * subtracted (Kim et al., "Who Says Elephants Can't Run", 2022). For the two nibbles of a byte, as `f16`:
 *
 *     ([byte, byte] & [0x000f, 0x00f0] | [0x6400, 0x5400]) - [1024, 64]
 */
import { toBits } from "../../../core/scalars.js";
import type { BitField } from "../../thread/bit-fields.js";
import type { ThreadBuilder } from "../../thread/builder.js";
import type { Register } from "../../thread/ir.js";
import { constantPair, maskAndFlip, pairArithmetic, wordOf, type Half } from "./packed.js";

/** A field, less another if there is one: a weight and its zero point. Only `field` has an addend. */
export interface SmallInteger {
  readonly field: BitField;
  readonly zero?: BitField;
}

const FRACTION_BITS = { f16: 10, bf16: 7, f32: 23 } as const;

type Format = keyof typeof FRACTION_BITS;

/** Whether the format holds every whole number up to this size. */
const holds = (format: Format, size: number): boolean => size <= 2 ** (FRACTION_BITS[format] + 1);

const greatest = (field: BitField | undefined): number => (field ? 2 ** field.width - 1 : 0);

/** The least and the greatest value. */
export function rangeOf({ field, zero }: SmallInteger): [number, number] {
  return [field.addend - greatest(zero), field.addend + greatest(field)];
}

export const isExactIn = (format: Format, integer: SmallInteger): boolean =>
  rangeOf(integer).every((end) => holds(format, Math.abs(end)));

/** Whether the format holds the integer, and each step on the way to it. */
export function canConvert(format: Format, integer: SmallInteger): boolean {
  const { field, zero } = integer;
  const fractionBits = FRACTION_BITS[format];
  const fits = Math.max(field.width, zero?.width ?? 0) <= fractionBits;
  return (
    fits && isExactIn(format, integer) && holds(format, 2 ** fractionBits + Math.abs(field.addend) + greatest(zero))
  );
}

/** The same field, in a word that is shifted right by `distance`. */
function shifted(b: ThreadBuilder, field: BitField, distance: number): BitField {
  return { ...field, word: b.map("shr", field.word, distance), shift: field.shift - distance };
}

/** The constants that turn a field, `shift` bits into a float, into `power` plus the field without its addend. */
function placement(
  format: Format,
  { width, flip }: BitField,
  shift: number,
): Record<"mask" | "flip" | "power", number> {
  const power = 2 ** (FRACTION_BITS[format] - shift);
  return { mask: (2 ** width - 1) << shift, flip: Number(toBits(format, power)) | (flip << shift), power };
}

export function toFloat(b: ThreadBuilder, { field, zero }: SmallInteger): Register {
  const fits = (distance: number): boolean => field.shift - distance + field.width <= FRACTION_BITS.f32;
  const distance = [0, 16].find((each) => each <= field.shift && fits(each)) ?? field.shift;
  const moved = shifted(b, field, distance);
  const { mask, flip, power } = placement("f32", field, moved.shift);
  const raised = b.reinterpret(maskAndFlip(b, moved.word, mask, flip), "f32");
  const excess = power - field.addend;
  return b.map("sub", raised, zero ? toFloat(b, { field: { ...zero, addend: excess } }) : excess);
}

/** A word whose halves are `powers` plus the two fields without their addends. */
function fieldsToPair(
  b: ThreadBuilder,
  dtype: Half,
  fields: readonly BitField[],
): { word: Register; powers: number[] } {
  const moved = fields.map((field) => {
    const inByte = field.shift % 8;
    return inByte + field.width <= FRACTION_BITS[dtype] ? field : shifted(b, field, inByte);
  });
  const [low, high] = moved.map(({ shift }) => shift >> 3);
  const isInPlace = moved[0].word === moved[1].word && low === 0 && high === 2;
  // Each digit of the selector picks a byte: 0 to 3 from the first word, and 4 to 7 from the second.
  const selector = [low, (low + 1) % 4, 4 + high, 4 + ((high + 1) % 4)].reduce(
    (all, byte, i) => all | (byte << (4 * i)),
    0,
  );
  const bytes = isInPlace ? moved[0].word : wordOf(b, "prmt.b32", moved[0].word, moved[1].word, selector);
  const [first, second] = moved.map((field) => placement(dtype, field, field.shift % 8));
  const word = maskAndFlip(b, bytes, first.mask | (second.mask << 16), first.flip | (second.flip << 16));
  return { word, powers: [first.power, second.power] };
}

/** Gives a word with two integers as `dtype`. Either both have a zero point, or neither. */
export function toPair(b: ThreadBuilder, dtype: Half, integers: readonly SmallInteger[]): Register {
  const { word, powers } = fieldsToPair(
    b,
    dtype,
    integers.map(({ field }) => field),
  );
  const [low, high] = integers.map(({ field }, i) => powers[i] - field.addend);
  const zeros = integers.flatMap(({ zero }) => zero ?? []);
  if (zeros.length === 0) return pairArithmetic(b, dtype, "sub", word, constantPair(b, dtype, low, high));
  // Many weights share a zero point, and so share this sum too.
  const excess = pairArithmetic(
    b,
    dtype,
    "add",
    toPair(
      b,
      dtype,
      zeros.map((field) => ({ field })),
    ),
    constantPair(b, dtype, low, high),
  );
  return pairArithmetic(b, dtype, "sub", word, excess);
}
