/** Conversions of fp4, fp6 and e8m0. Blackwell has instructions for them, which take two elements at a time. */
import { bitFieldOf } from "../../thread/bit-fields.js";
import { scalar, type ThreadBuilder } from "../../thread/builder.js";
import type { Register } from "../../thread/ir.js";
import { hasMicroscaling, type Architecture } from "./architectures.js";
import { ptxType } from "./assembly.js";
import { packFp4Ptx } from "./conversions.js";
import { constantPair, pairArithmetic, wordOf } from "./packed.js";

/** The upper bytes of the eight magnitudes of fp4 as `f16`, whose lower bytes are 0. */
const FP4_TABLE = [0x3e3c3800, 0x46444240];

/** The two elements in one byte of a word, as a pair of `f16`. `prmt` looks up four magnitudes at once. */
function lookUpFp4(b: ThreadBuilder, word: Register, byte: number): Register {
  const isUpper = byte >= 2;
  const selectors = b.map("shr", b.map("and", word, 0x77777777), isUpper ? 16 : 0);
  const magnitudes = wordOf(b, "prmt.b32", ...FP4_TABLE, selectors);
  const signs = wordOf(b, "prmt.b32", b.map("shl", word, 4), word, isUpper ? 0x7362 : 0x5140);
  const upperBytes = b.map("or", magnitudes, b.map("and", signs, 0x80808080));
  return wordOf(b, "prmt.b32", upperBytes, 0, byte % 2 === 0 ? 0x1404 : 0x3424);
}

/** The word that an element was cut out of, and its place there; or else a word of its own. */
function nibbleOf(b: ThreadBuilder, element: Register): { word: Register; shift: number } {
  const code = b.reinterpret(element, "u8");
  const field = bitFieldOf(b, code);
  const isNibble = field?.width === 4 && field.shift % 4 === 0 && field.flip === 0 && field.addend === 0;
  return isNibble ? field : { word: b.cast(code, "u32"), shift: 0 };
}

/**
 * Two elements of fp4 as a pair of `bf16`, with no detour through `f16` and `f32`. Each goes into the low bits of a half.
 * One multiplication then copies its sign to the top, and its other bits to either side of the exponent's lower end.
 * That is the element times 2^-126, even if it is subnormal.
 */
export function fp4ToBf16Pair(b: ThreadBuilder, pair: readonly Register[]): Register {
  const [low, high] = pair.map((element) => {
    const { word, shift } = nibbleOf(b, element);
    return { bytes: b.map("and", b.map("shr", word, shift % 8), 0x0f0f0f0f), byte: shift >> 3 };
  });
  // The digit 8 repeats the sign of the first byte, and so gives zeros.
  const halves = wordOf(b, "prmt.b32", low.bytes, high.bytes, 0x8480 | low.byte | (high.byte << 8));
  const tiny = b.map("and", wordOf(b, "mul.lo.u32", halves, 0x1040), 0x81c081c0);
  return pairArithmetic(b, "bf16", "mul", tiny, constantPair(b, "bf16", 2 ** 126));
}

/** An element that was cut out of a byte in memory shares the work with the other half of that byte. */
function widenFp4(b: ThreadBuilder, architecture: Architecture, element: Register): Register {
  const { word, shift } = nibbleOf(b, element);
  const ptx = `{ .reg .b8 t<4>; mov.b32 {t0, t1, t2, t3}, $1; cvt.rn.f16x2.e2m1x2 $0, t${shift >> 3}; }`;
  const pair = hasMicroscaling(architecture)
    ? b.native(ptx, [word], [scalar("u32")], "pure")[0]
    : lookUpFp4(b, word, shift >> 3);
  return b.fromWords([pair], "f16")[(shift >> 2) & 1];
}

/** The element as an `f16`, or if it is an `f8e8m0` as a `bf16`. */
export function widenMicroscaling(b: ThreadBuilder, architecture: Architecture, element: Register): Register {
  const { dtype } = element;
  if (dtype === "f4e2m1") return widenFp4(b, architecture, element);
  const half = dtype === "f8e8m0" ? "bf16" : "f16";
  const pair = b.cast(b.reinterpret(element, "u8"), "u16");
  return b.fromWords([wordOf(b, `cvt.rn.${half}x2.${ptxType(dtype)}x2`, pair)], half)[0];
}

/** The `f32` that this word is the 4-bit code of, if it is one. */
function narrowedFrom(b: ThreadBuilder, word: Register): Register | undefined {
  const widening = b.definitionOf(word);
  const bits = widening?.kind === "map" && widening.fn === "cast" ? b.definitionOf(widening.args[0]) : undefined;
  const cast = bits?.kind === "reinterpret" && bits.args[0].dtype === "f4e2m1" && b.definitionOf(bits.args[0]);
  return cast && cast.kind === "map" && cast.fn === "cast" ? cast.args[0] : undefined;
}

/** `low | shifted` in one instruction, if they are two 4-bit floats that are being packed into a byte. */
export function packFp4(b: ThreadBuilder, low: Register, shifted: Register): Register | undefined {
  const shift = b.definitionOf(shifted);
  if (shift?.kind !== "map" || shift.fn !== "shl" || shift.args[1].constant !== 4) return undefined;
  const [first, second] = [low, shift.args[0]].map((word) => narrowedFrom(b, word));
  return first && second && b.native(packFp4Ptx("u32", "$1", "$2"), [first, second], [scalar("u32")], "pure")[0];
}
