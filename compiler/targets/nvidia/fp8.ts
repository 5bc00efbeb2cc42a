/** Widens two 8-bit floats to a pair of `f16`, which holds them exactly. */
import { scalar, sizeOf, type ThreadBuilder } from "../../thread/builder.js";
import type { Register } from "../../thread/ir.js";
import { ptxType } from "./assembly.js";
import { constantPair, pairArithmetic, wordOf } from "./packed.js";

/** The first architecture with an instruction for it. */
const FP8_CONVERSIONS_SINCE = 89;

const bothHalves = (bits: number): number => bits * 0x10001;

function isInWord(b: ThreadBuilder, element: Register): boolean {
  const definition = b.definitionOf(element);
  return definition?.kind === "extract" && sizeOf(definition.args[0]) === 4;
}

/** The word that an element is in, and which of its bytes it is. */
function placeOf(b: ThreadBuilder, element: Register): { word: Register; byte: number } {
  const definition = b.definitionOf(element);
  if (definition?.kind === "extract" && isInWord(b, element)) {
    return { word: b.reinterpret(definition.args[0], "u32"), byte: definition.lane };
  }
  return { word: b.cast(b.reinterpret(element, "u8"), "u32"), byte: 0 };
}

/** The instruction reads either half of a word. Given two bytes, `ptxas` would cut each out and join them again. */
function convertPair(b: ThreadBuilder, pair: readonly Register[]): Register {
  const instruction = `cvt.rn.f16x2.${ptxType(pair[0].dtype)}x2`;
  if (!pair.every((element) => isInWord(b, element))) return wordOf(b, instruction, b.reinterpret(b.pack(pair), "u16"));
  const [low, high] = pair.map((element) => placeOf(b, element));
  const isHalf = low.word === high.word && low.byte % 2 === 0 && high.byte === low.byte + 1;
  const word = isHalf ? low.word : wordOf(b, "prmt.b32", low.word, high.word, low.byte | ((4 + high.byte) << 4));
  const text = `{ .reg .b16 t<2>; mov.b32 {t0, t1}, $1; ${instruction} $0, t${isHalf ? low.byte / 2 : 0}; }`;
  return b.native(text, [word], [scalar("u32")], "pure")[0];
}

export function widenFp8Pair(b: ThreadBuilder, sm: number, pair: readonly Register[]): Register {
  const [{ dtype }] = pair;
  if (sm >= FP8_CONVERSIONS_SINCE) return convertPair(b, pair);
  const [low, high] = pair.map((element) => placeOf(b, element));
  const upperBytes = wordOf(b, "prmt.b32", low.word, high.word, (low.byte << 4) | ((4 + high.byte) << 12));
  // An e5m2 is the upper byte of an f16.
  if (dtype === "f8e5m2") return b.map("and", upperBytes, bothHalves(0xff00));
  // An e4m3 has one bit less of exponent, and a bias that is less by 8. Only its NaN carries into that bit.
  const magnitudes = b.map("and", b.map("shr", upperBytes, 1), bothHalves(0x3f80));
  const nans = b.map("and", b.map("add", magnitudes, bothHalves(0x0080)), bothHalves(0x4000));
  const scaled = b.map("or", b.map("or", magnitudes, nans), b.map("and", upperBytes, bothHalves(0x8000)));
  return pairArithmetic(b, "f16", "mul", scaled, constantPair(b, "f16", 2 ** 8));
}

/** An element that has a neighbour in its word shares the work with it. */
export function widenFp8(b: ThreadBuilder, sm: number, element: Register): Register {
  const definition = b.definitionOf(element);
  const lane = definition?.kind === "extract" ? definition.lane : 0;
  const elements = definition?.kind === "extract" ? b.unpack(definition.args[0]) : [element, element];
  const word = widenFp8Pair(b, sm, elements.slice(lane & -2, (lane & -2) + 2));
  return b.cast(b.fromWords([word], "f16")[lane % 2], "f32");
}
