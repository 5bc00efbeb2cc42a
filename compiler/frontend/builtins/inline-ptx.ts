/** Inline PTX on the elements of tiles, and the addresses of a tensor's elements. */
import { bytesOf, isPacked, type DTypeName } from "../../../core/dtypes.js";
import { scanInstructions } from "../../../core/ptx/scan.js";
import type { DType, Element, Tile as TileType } from "../../api/dtypes.js";
import type { Tensor } from "../../api/tensor.js";
import { registersOfPack } from "../../ir/inline-ptx.js";
import type { Shape, Value } from "../../ir/tile.js";
import { truth } from "../evaluate/branch.js";
import type { Tracer } from "../tracer.js";
import { badArgument, constantArgument, dtypeArgument, flagArgument, integerArgument } from "../values/arguments.js";
import { listArgument, numberArgument, optionsArgument } from "../values/arguments.js";
import { commonShape, valueAs, valueOf } from "../values/convert.js";
import { newArray } from "../values/objects.js";
import { shapeText, Tile, type Term } from "../values/terms.js";
import { tensorArgument } from "../values/view.js";
import { isInside } from "./caching.js";
import { defineBuiltin } from "./define.js";
import { traceFallback } from "./fallback.js";
import { scattered } from "./memory.js";

/** The options of `inlinePtx`. */
export interface InlinePtxOptions<Inputs extends readonly (Element | bigint)[] = readonly TileType[]> {
  /** How many consecutive elements along the last axis one run of the text takes. A power of two, by default 1. */
  readonly pack?: number;
  /** The results depend on the inputs alone, so the text may run any number of times. Ignored if it touches memory. */
  readonly pure?: boolean;
  /** Where it is false the text does not run, and the results are 0. It needs a `pack` of 1. */
  readonly mask?: boolean;
  /** What a device that cannot run the text does in its place. It gets the inputs, and gives the results. */
  readonly fallback?: (...inputs: Inputs) => Element | readonly Element[] | void;
}

/** The instructions that read or write memory, or order accesses to it. */
const MEMORY_OPCODE = /^(ldu?|st|atom|red|cp|multimem|discard|fence|membar|bar|barrier|mbarrier|griddepcontrol|call)\b/;

const MAX_PACK = 64;

/** Text in which `$n` names one of so many registers, with any other dollar sign doubled. */
export function ptxArgument(t: Tracer, term: Term, registers: number): string {
  const text = constantArgument(t, term, "the text");
  if (typeof text !== "string" || text.includes("\0")) return badArgument(t, "the text", "PTX", text);
  return text.replace(/\$(\d*)/g, (whole, digits: string) => {
    if (digits === "") return "$$";
    if (Number(digits) < registers) return whole;
    return t.fail(
      "bad-argument",
      `the PTX names ${whole}, but has ${registers} results and inputs`,
      "they count from $0",
    );
  });
}

function checkWholeBytes(t: Tracer, dtype: DTypeName): void {
  if (!isPacked(dtype)) return;
  t.fail("bad-dtype", `${t.callee}() cannot work on ${dtype}, which is narrower than a byte`, "use its bytes, as u8");
}

function packArgument(t: Tracer, term: Term, shape: Shape, isMasked: boolean): number {
  const pack = integerArgument(t, term ?? 1, "`pack`", 1);
  if (pack & (pack - 1) || pack > MAX_PACK) badArgument(t, "`pack`", `a power of two up to ${MAX_PACK}`, pack);
  if ((shape.at(-1) ?? 1) % pack !== 0) {
    const message = `a tile of shape ${shapeText(shape)} does not divide into packs of ${pack}`;
    t.fail("shape-mismatch", message, "make its last extent a multiple of `pack`");
  }
  if (isMasked && pack > 1) {
    t.fail(
      "bad-argument",
      `${t.callee}() cannot have both a mask and packs`,
      "pass the mask as an input, and test it in the text",
    );
  }
  return pack;
}

/** One tile for each of these dtypes. */
type TilesOf<DTypes> = { -readonly [I in keyof DTypes]: DTypes[I] extends DType<boolean> ? boolean : TileType };

/** The same inputs, with each literal typed as a plain `number` or `boolean`. */
type Widened<Inputs> = {
  [I in keyof Inputs]: Inputs[I] extends boolean ? boolean : Inputs[I] extends bigint ? bigint : TileType;
};

/**
 * Runs PTX on each element of the inputs, which broadcast together, and gives a tile of each dtype in `results`. `$0`,
 * `$1` ... are the registers of the results, and then those of the inputs. Unless it is `pure`, the text runs exactly
 * once for each element, in program order. A device with no PTX needs a `fallback`.
 */
export const inlinePtx = defineBuiltin<
  <const DTypes extends readonly DType<Element>[], const Inputs extends readonly (Element | bigint)[]>(
    text: string,
    results: DTypes,
    inputs: Inputs,
    options?: InlinePtxOptions<Widened<Inputs>>,
  ) => TilesOf<DTypes>
>("inlinePtx", 4, (t, [textTerm, resultTerms, inputTerms, optionsTerm]) => {
  const options = optionsArgument(t, optionsTerm, ["pack", "pure", "mask", "fallback"]);
  const inputs = listArgument(t, inputTerms, "the inputs").map((input) => numberArgument(t, input, "each input"));
  const condition = truth(t, numberArgument(t, options.mask ?? true, "the mask"));
  const shape = commonShape(t, [...inputs, condition]);
  const args = inputs.map((input) => t.broadcast(valueOf(t, input), shape));
  const types = listArgument(t, resultTerms, "the results").map((dtype) => ({ dtype: dtypeArgument(t, dtype), shape }));
  const dtypes = [...types, ...args].map(({ dtype }) => dtype);
  for (const dtype of dtypes) checkWholeBytes(t, dtype);

  const isMasked = condition !== true;
  const pack = packArgument(t, options.pack, shape, isMasked);
  const text = ptxArgument(
    t,
    textTerm,
    dtypes.reduce((sum, dtype) => sum + registersOfPack(dtype, pack), 0),
  );
  const isPure = flagArgument(t, options.pure, "`pure`") && !isMasked;
  const touchesMemory = [...scanInstructions(text)].some(({ opcode }) => MEMORY_OPCODE.test(opcode));
  const effect = touchesMemory ? "memory" : isPure ? "pure" : "ordered";
  const mask = valueAs(t, condition, "bool", shape);
  const tiles = args.map((arg) => new Tile(arg));
  const fallback = options.fallback === undefined ? undefined : traceFallback(t, options.fallback, tiles, mask, types);
  const results = t.emit({ kind: "inlinePtx", text, args, mask, pack, effect, fallback }, types);
  return newArray(
    t,
    results.map((value) => new Tile(value)),
  );
});

/**
 * The `u64` address of each indexed element, for `inlinePtx` or an external function, and 0 outside the tensor. The kernel then counts as
 * writing the tensor.
 */
export const addressOf = defineBuiltin<(x: Tensor<Element>, indices: readonly number[]) => TileType>(
  "addressOf",
  2,
  (t, [x, indices]) => {
    const tensor = tensorArgument(t, x);
    checkWholeBytes(t, tensor.dtype);
    const { shape, axes, mask } = scattered(t, tensor, indices, undefined, []);
    const wide = (value: Value): Value => t.broadcast(t.cast(value, "i64"), shape);
    const offset = axes.reduce(
      (sum, { index, start, stride }) => {
        const coordinate = start ? t.map("add", wide(index), wide(start)) : wide(index);
        return t.map("add", sum, t.map("mul", coordinate, wide(stride)));
      },
      t.constant("i64", 0, shape),
    );
    const bytes = t.map("mul", offset, t.constant("i64", bytesOf(tensor.dtype), shape));
    const base = t.value({ kind: "address", of: tensor.reference }, { dtype: "u64", shape: [] });
    const address = t.map("add", t.broadcast(base, shape), t.cast(bytes, "u64"));
    return new Tile(t.map("select", isInside(t, { axes, mask }), address, t.constant("u64", 0, shape)));
  },
);
