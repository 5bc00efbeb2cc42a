/**
 * Turns the meaning of an instruction in one lane, written as a plain function, into a loop over a warp.
 *
 * The loop is generated as JavaScript source for each opcode, so that the engine sees one callee and one set of
 * operand types in it and compiles it to straight code. All kernels share it, so a new kernel starts out warm.
 */
import { encodeFloat } from "../../../core/floats.js";
import * as formats from "../numerics/formats.js";
import type { Opcode } from "./opcode.js";
import { inSequence, type Fit } from "./operands.js";
import type { Form, Step } from "./program.js";
import { bitsOf, elementOf, isInteger, isPacked, isSigned, type PtxType } from "./types.js";

/**
 * Floats arrive as their values and predicates as 0 or 1. A 64-bit integer arrives as two arguments: its low word,
 * unsigned, and its high word. A result is rounded or wrapped to its type. For packed types it is called on each half.
 */
export type OnNumbers = (...values: number[]) => number | boolean;

/** The same, but that every integer is one bigint. Slower, and so for the rarer instructions. */
export type OnBigInts<Value = bigint> = (...values: Value[]) => bigint | number | boolean;

export interface LoopOptions {
  readonly bigints?: boolean;
  /** `.ftz`: subnormal inputs and results become zero. */
  readonly flush?: boolean;
}

export type Result = readonly [type: PtxType, compute: (...values: never[]) => unknown];

/** Takes the rows of the results, then those of the sources. */
export type Loop = (...rows: number[]) => Step;

const isFlushed = (type: PtxType, { flush }: LoopOptions): boolean =>
  flush === true && (type === "f32" || type === "f16" || type === "bf16");

function readExpression(type: PtxType, row: string, half: number, options: LoopOptions): string {
  if (type === "pred") return `(${row}Lanes >>> lane) & 1`;
  const element = elementOf(type);
  const bits = bitsOf(element);
  const start = isPacked(type) ? half * bits : 0;
  const low = `words[${row} + lane]`;
  const high = `words[${row} + 32 + lane]`;
  if (isInteger(element)) {
    const shift = isSigned(element) ? ">>" : ">>>";
    if (bits === 64 && !options.bigints) return `${low} >>> 0, ${high} ${shift} 0`;
    if (bits === 64) return `formats.${isSigned(element) ? "signedOf" : "unsignedOf"}(${low}, ${high})`;
    const value = `${low} << ${32 - bits - start} ${shift} ${32 - bits}`;
    return options.bigints ? `BigInt(${value})` : value;
  }
  if (element === "f64") return `formats.doubleOf(${low}, ${high})`;
  const value =
    bits === 32 ? `floats[${row} + ${start} + lane]` : `${element}Values[(${low} >>> ${start}) & ${2 ** bits - 1}]`;
  return isFlushed(element, options) ? `formats.flush(${value}, ${formats.smallestNormal(element)})` : value;
}

/** `values` names the result of each half. */
function writeStatement(type: PtxType, row: string, values: readonly string[], options: LoopOptions): string {
  const element = elementOf(type);
  const bits = bitsOf(element);
  const [value] = values;
  if (type === "pred") return `if (${value}) ${row}Lanes |= 1 << lane;`;
  if (type === "f64") return `formats.storeDouble(words, ${row} + lane, ${value});`;
  if (bits === 64) return `formats.storeBigInt(words, ${row} + lane, ${value});`;
  if (element === "f32") {
    const store = (half: string, index: number): string => {
      const at = `${row} + ${32 * index} + lane`;
      const stored = options.flush ? `formats.flush(Math.fround(${half}), ${formats.smallestNormal("f32")})` : half;
      return `if (${half} === ${half}) floats[${at}] = ${stored}; else words[${at}] = ${formats.CANONICAL_NAN};`;
    };
    return values.map(store).join("\n");
  }
  const encode = (half: string): string => {
    if (isInteger(element)) return options.bigints ? `Number(BigInt.asIntN(32, BigInt(${half})))` : half;
    const encoded = `encodeFloat("${formats.narrowFormat(element)}", ${half})`;
    return isFlushed(element, options) ? `formats.flushHalf(${encoded}, "${element}")` : encoded;
  };
  const word = isPacked(type)
    ? `(${encode(value)} & ${2 ** bits - 1}) | (${encode(values[1])} << ${bits})`
    : `${encode(value)} << ${32 - bits} ${isSigned(type) ? ">>" : ">>>"} ${32 - bits}`;
  return `words[${row} + lane] = ${word};`;
}

export function laneLoop(
  opcode: Opcode,
  results: readonly Result[],
  sources: readonly PtxType[],
  options: LoopOptions = {},
): Loop {
  const outputs = results.map(([type], index) => ({ type, row: `result${index}`, compute: `compute${index}` }));
  const inputs = sources.map((type, index) => ({ type, row: `source${index}` }));
  const halves = isPacked(outputs[0].type) ? [0, 1] : [0];
  const argumentsOf = (half: number): string =>
    inputs.map(({ type, row }) => readExpression(type, row, half, options)).join(", ");
  const tables = [...new Set(sources.map(elementOf))].filter(
    (type) => !isInteger(type) && [8, 16].includes(bitsOf(type)),
  );
  const each = <T>(items: readonly T[], line: (item: T) => string): string => items.map(line).join("\n");
  const isPredicate = ({ type }: { type: PtxType }): boolean => type === "pred";

  // The opcode makes the text unique, or the engine would share one profile between loops that look alike.
  const source = `// ${opcode.text} on ${opcode.target.name}
    ${each(tables, (type) => `const ${type}Values = formats.valuesOf("${type}");`)}
    return (${[...outputs, ...inputs].map(({ row }) => row).join(", ")}) => (warp, mask) => {
      const { words, floats } = warp;
      ${each(inputs.filter(isPredicate), ({ row }) => `const ${row}Lanes = warp.predicate(${row});`)}
      ${each(outputs.filter(isPredicate), ({ row }) => `let ${row}Lanes = words[${row}] & ~mask;`)}
      for (let lane = 0; lane < 32; lane++) {
        if (((mask >>> lane) & 1) === 0) continue;
        ${each(outputs, ({ row, compute }) => each(halves, (half) => `const ${row}_${half} = ${compute}(${argumentsOf(half)});`))}
        ${each(outputs, ({ type, row }) =>
          writeStatement(
            type,
            row,
            halves.map((half) => `${row}_${half}`),
            options,
          ),
        )}
      }
      ${each(outputs.filter(isPredicate), ({ row }) => `words[${row}] = ${row}Lanes;`)}
    };`;
  // The source is made from decoded opcodes only, never from operands.
  const build = new Function("formats", "encodeFloat", ...outputs.map(({ compute }) => compute), source);
  return (build as (...scope: unknown[]) => Loop)(formats, encodeFloat, ...results.map(([, compute]) => compute));
}

interface FormOptions extends LoopOptions {
  readonly fit?: Fit;
}

function bindInOrder(loop: Loop, result: PtxType, sources: readonly PtxType[], fit?: Fit): Form {
  return (operands) => {
    const rows = [operands.destination(result, operands.next(), fit)];
    for (const type of sources) rows.push(operands.source(type, operands.next(), fit));
    return loop(...rows);
  };
}

/** The form `opcode d, a, b, ...`. */
export function onNumbers(
  opcode: Opcode,
  result: PtxType,
  sources: readonly PtxType[],
  compute: OnNumbers,
  options: FormOptions = {},
): Form {
  return bindInOrder(laneLoop(opcode, [[result, compute]], sources, options), result, sources, options.fit);
}

export function onBigInts<Value = bigint>(
  opcode: Opcode,
  result: PtxType,
  sources: readonly PtxType[],
  compute: OnBigInts<Value>,
  options: FormOptions = {},
): Form {
  const loop = laneLoop(opcode, [[result, compute]], sources, { ...options, bigints: true });
  return bindInOrder(loop, result, sources, options.fit);
}

/** A 64-bit result, computed as its two words. Addresses are made this way, so it avoids bigints. */
export function onWords(opcode: Opcode, sources: readonly PtxType[], low: OnNumbers, high: OnNumbers, fit?: Fit): Form {
  const results: Result[] = [low, high].map((compute) => ["b32", compute]);
  const loop = laneLoop(opcode, results, sources);
  return bindInOrder((result, ...rows) => loop(result, result + 32, ...rows), "b64", sources, fit);
}

/** An instruction that treats each word of `type` alike, whatever it holds. Predicate sources apply to all words. */
export function onEachWord(opcode: Opcode, type: PtxType, sources: readonly PtxType[], compute: OnNumbers): Form {
  const asWord = (source: PtxType): PtxType => (source === "pred" ? "pred" : "s32");
  const loop = laneLoop(opcode, [[asWord(type), compute]], sources.map(asWord));
  if (bitsOf(type) <= 32) return bindInOrder(loop, type, sources);
  const offsets = Array.from({ length: bitsOf(type) / 32 }, (_, word) => 32 * word);
  const wordLoops: Loop = (...rows) =>
    inSequence(
      offsets.map((offset) => loop(...rows.map((row, i) => (sources[i - 1] === "pred" ? row : row + offset)))),
    );
  return bindInOrder(wordLoops, type, sources);
}
