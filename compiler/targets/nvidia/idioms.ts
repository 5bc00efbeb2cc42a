/**
 * Shorter code with the same results, which `ptxas` does not find by itself. Above all, a pair of halves that is
 * computed in `f32` is computed in one word instead:
 *
 *     pack(f16(f32(a) * f32(s)), f16(f32(b) * f32(s)))    becomes    mul.f16x2 pack(a, b), pack(s, s)
 *
 * That rounds once where the original rounds twice, which makes no difference to one sum or product, since `f32` has
 * more than twice the bits (Figueroa, "When is double rounding innocuous?", 1995). It would to an `fma`.
 */
import { bitsOf, isInteger, isMicroscaling, type DTypeName } from "../../../core/dtypes.js";
import { roundTo } from "../../../core/scalars.js";
import type { ElementOpName } from "../../ir/elementwise/index.js";
import { bitFieldOf } from "../../thread/bit-fields.js";
import { scalar, type ThreadBuilder } from "../../thread/builder.js";
import type { Idioms } from "../../thread/idioms.js";
import type { MapInstruction, Register } from "../../thread/ir.js";
import type { Architecture } from "./architectures.js";
import { isFp8, ptxType } from "./assembly.js";
import { widenFp8, widenFp8Pair } from "./fp8.js";
import { fp4ToBf16Pair, packFp4, widenMicroscaling } from "./microscaling.js";
import { constantPair, pairArithmetic, type Half } from "./packed.js";
import { canConvert, isExactIn, toFloat, toPair, type SmallInteger } from "./small-integers.js";

type Operation = Pick<MapInstruction, "fn" | "args">;
type Pair = readonly Register[];

/** How many operations a search for an integer goes back, and how long a chain of packed operations gets. */
const MAX_INTEGER_DEPTH = 6;
const MAX_PAIR_DEPTH = 32;
/** Wider integers are not worth a search. */
const MAX_FIELD_BITS = 16;

export class NvidiaIdioms implements Idioms {
  /** What each cast that has been replaced here was a cast of. */
  private readonly castSources = new Map<Register, Register>();
  /** The element of fp4 that each of these `f32` is. */
  private readonly fp4Sources = new Map<Register, Register>();
  /** The factors whose product's upper word has been asked for. */
  private readonly wideFactors = new Set<string>();
  private pairDepth = 0;

  constructor(
    private readonly b: ThreadBuilder,
    private readonly architecture: Architecture,
  ) {}

  map(dtype: DTypeName, fn: ElementOpName, args: readonly Register[]): Register | undefined {
    if ((fn === "mul" || fn === "mulHi") && isInteger(dtype) && bitsOf(dtype) === 32) return this.product(fn, args);
    if (fn === "or" && dtype === "u32") return packFp4(this.b, args[0], args[1]) ?? packFp4(this.b, args[1], args[0]);
    if (fn !== "cast" || dtype !== "f32") return undefined;
    if (isMicroscaling(args[0].dtype)) {
      const widened = this.b.cast(widenMicroscaling(this.b, this.architecture, args[0]), "f32");
      if (args[0].dtype === "f4e2m1") this.fp4Sources.set(widened, args[0]);
      return widened;
    }
    const widened = this.widen(args[0]);
    if (widened) this.castSources.set(widened, args[0]);
    return widened;
  }

  pack(elements: readonly Register[]): Register | undefined {
    const { b } = this;
    const [{ dtype }] = elements;
    const isPair = elements.length === 2 && (dtype === "f16" || (dtype === "bf16" && this.architecture.sm >= 80));
    const wide = isPair && this.pairDepth < MAX_PAIR_DEPTH ? this.castSourcesOf(elements) : undefined;
    if (!isPair || wide?.[0].dtype !== "f32") return undefined;
    this.pairDepth++;
    const word = b.shared(
      `pair ${elements[0].id} ${elements[1].id}`,
      () => this.exactPair(dtype, wide) ?? this.roundedPair(dtype, wide),
    );
    this.pairDepth--;
    return word && b.reinterpret(word, dtype);
  }

  /** One instruction gives both words of a product. */
  private product(fn: "mul" | "mulHi", [x, y]: readonly Register[]): Register | undefined {
    const { b } = this;
    const factors = `${x.id} ${y.id}`;
    if (fn === "mulHi") this.wideFactors.add(factors);
    if (!this.wideFactors.has(factors)) return undefined;
    const text = `{ .reg .b64 product; mul.wide.${ptxType(x.dtype)} product, $2, $3; mov.b64 {$0, $1}, product; }`;
    return b.native(text, [x, y], [scalar(x.dtype), scalar(x.dtype)], "pure")[fn === "mul" ? 0 : 1];
  }

  private widen(x: Register): Register | undefined {
    const { b } = this;
    if (isInteger(x.dtype)) {
      const integer = this.integerOf(x);
      return integer && canConvert("f32", integer) ? toFloat(b, integer) : undefined;
    }
    if (isFp8(x.dtype)) return widenFp8(b, this.architecture.sm, x);
    // A `bf16` in the upper half of a word is already where an `f32` has those bits.
    const definition = x.dtype === "bf16" ? b.definitionOf(x) : undefined;
    if (definition?.kind !== "extract" || definition.lane !== 1 || definition.args[0].lanes !== 2) return undefined;
    return b.reinterpret(b.map("and", b.reinterpret(definition.args[0], "u32"), 0xffff0000), "f32");
  }

  private operationOf(value: Register): Operation | undefined {
    const source = this.castSources.get(value);
    if (source) return { fn: "cast", args: [source] };
    const definition = this.b.definitionOf(value);
    return definition?.kind === "map" ? definition : undefined;
  }

  /** What two values are casts of, if that has one dtype. */
  private castSourcesOf(pair: Pair): Pair | undefined {
    const [low, high] = pair.map((value) => this.operationOf(value));
    if (low?.fn !== "cast" || high?.fn !== "cast" || low.args[0].dtype !== high.args[0].dtype) return undefined;
    return [low.args[0], high.args[0]];
  }

  /** The small integer that a value is known to be, be its dtype an integer or a float. */
  private integerOf(value: Register, depth = 0): SmallInteger | undefined {
    const { dtype } = value;
    const field = bitFieldOf(this.b, value);
    if (field && field.width <= MAX_FIELD_BITS) return { field };
    const format = dtype === "i32" ? "f32" : dtype;
    if (format !== "f32" && format !== "f16" && format !== "bf16") return undefined;
    const operation = depth < MAX_INTEGER_DEPTH ? this.operationOf(value) : undefined;
    const integer = operation && this.integerFrom(operation, depth + 1);
    return integer && isExactIn(format, integer) ? integer : undefined;
  }

  private integerFrom({ fn, args: [x, y] }: Operation, depth: number): SmallInteger | undefined {
    if (fn !== "cast" && fn !== "add" && fn !== "sub") return undefined;
    const left = this.integerOf(x, depth);
    if (!left || fn === "cast") return left;
    const plus = (addend: number): SmallInteger["field"] => ({ ...left.field, addend: left.field.addend + addend });
    const constant = Number(y.constant);
    if (Number.isInteger(constant)) return { ...left, field: plus(fn === "add" ? constant : -constant) };
    const right = fn === "sub" && !left.zero ? this.integerOf(y, depth) : undefined;
    return right && !right.zero ? { field: plus(-right.field.addend), zero: { ...right.field, addend: 0 } } : undefined;
  }

  /** A word with two `f32` as `dtype`, if it is known to hold both exactly. */
  private exactPair(dtype: Half, pair: Pair): Register | undefined {
    const { b } = this;
    const [low, high] = pair.map(({ constant }) => Number(constant));
    if (roundTo(dtype, low) === low && roundTo(dtype, high) === high) return constantPair(b, dtype, low, high);

    const integers = pair.flatMap((value) => this.integerOf(value) ?? []).filter((each) => canConvert(dtype, each));
    if (integers.length === 2 && !integers[0].zero === !integers[1].zero) return toPair(b, dtype, integers);

    const fp4 = dtype === "bf16" ? pair.flatMap((value) => this.fp4Sources.get(value) ?? []) : [];
    if (fp4.length === 2) return fp4ToBf16Pair(b, fp4);

    const narrow = this.castSourcesOf(pair);
    if (narrow?.[0].dtype === dtype) return b.toWords(narrow)[0];
    if (!narrow || !isFp8(narrow[0].dtype) || dtype !== "f16") return undefined;
    return widenFp8Pair(b, this.architecture.sm, narrow);
  }

  /** A word with two `f32` rounded to `dtype`, if each is one operation on values that `dtype` holds. */
  private roundedPair(dtype: Half, pair: Pair): Register | undefined {
    const [low, high] = pair.map((value) => this.operationOf(value));
    const fn = low?.fn;
    if (!low || !high || high.fn !== fn || (fn !== "add" && fn !== "sub" && fn !== "mul")) return undefined;
    // The builder orders the operands of a sum or a product by their age, which may differ between the two.
    for (const others of fn === "sub" ? [high.args] : [high.args, high.args.toReversed()]) {
      const x = this.exactPair(dtype, [low.args[0], others[0]]);
      const y = x && this.exactPair(dtype, [low.args[1], others[1]]);
      if (x && y) return pairArithmetic(this.b, dtype, fn, x, y);
    }
    return undefined;
  }
}
