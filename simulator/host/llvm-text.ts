/** As much of LLVM's syntax as it takes to rewrite a module line by line. */
import { TilecError } from "../../core/errors.js";

export function unsupported(what: string): TilecError {
  return new TilecError("unsupported-instruction", `the emulation does not cover ${what}`);
}

/** Splits at the commas that are in no brackets. */
export function splitOperands(text: string): string[] {
  const parts: string[] = [];
  let depth = 0;
  let start = 0;
  for (let i = 0; i < text.length; i++) {
    if ("([{<".includes(text[i])) depth++;
    else if (")]}>".includes(text[i])) depth--;
    else if (text[i] === "," && depth === 0) {
      parts.push(text.slice(start, i).trim());
      start = i + 1;
    }
  }
  const last = text.slice(start).trim();
  return last ? [...parts, last] : parts;
}

/** The operands in the parentheses that open at `open`. */
export function operandsAt(text: string, open: number): string[] {
  let depth = 0;
  let close = open;
  do {
    if (close === text.length) throw unsupported(`the line \`${text}\``);
    depth += text[close] === "(" ? 1 : text[close] === ")" ? -1 : 0;
    close++;
  } while (depth > 0);
  return splitOperands(text.slice(open + 1, close - 1));
}

const TYPE = String.raw`<\d+ x \w+>|\{[^}]*\}|ptr(?: addrspace\(\d+\))?|i\d+|half|bfloat|float|double|void`;
const LEADING_TYPE = new RegExp(`^(?:${TYPE})`);
const TRAILING_TYPE = new RegExp(`(?:${TYPE})$`);

/** The type that an operand starts with. */
export function typeOf(operand: string): string {
  const type = LEADING_TYPE.exec(operand)?.[0];
  if (type === undefined) throw unsupported(`the type of \`${operand}\``);
  return type;
}

/** The type in what follows `constant` in a variable's definition, which may be an array or a structure. */
export function typeOfVariable(text: string): string {
  let depth = 0;
  for (let i = 0; i < text.length; i++) {
    if ("([{<".includes(text[i])) depth++;
    else if (")]}>".includes(text[i])) depth--;
    else if (text[i] === " " && depth === 0) return text.slice(0, i);
  }
  return text;
}

export interface FunctionHeader {
  readonly name: string;
  readonly result: string;
  readonly parameters: readonly string[];
}

/** Reads a `define` or `declare` line, without its attributes. */
export function parseHeader(line: string): FunctionHeader {
  const match = / @("[^"]*"|[\w.$]+)\(/.exec(line);
  const result = match && TRAILING_TYPE.exec(line.slice(0, match.index))?.[0];
  if (!match || !result) throw unsupported(`the function \`${line}\``);
  return { name: match[1], result, parameters: operandsAt(line, match.index + match[0].length - 1).map(typeOf) };
}

const FLOAT_BYTES: Readonly<Record<string, number | undefined>> = { half: 2, bfloat: 2, float: 4, double: 8 };

/** The size in memory of a scalar, a pointer or a vector. */
export function sizeOf(type: string): number {
  const vector = /^<(\d+) x (\w+)>$/.exec(type);
  if (vector) return Number(vector[1]) * sizeOf(vector[2]);
  if (type.startsWith("ptr")) return 8;
  const bytes = /^i\d+$/.test(type) ? Math.ceil(Number(type.slice(1)) / 8) : FLOAT_BYTES[type];
  if (bytes === undefined) throw unsupported(`an access of the type ${type}`);
  return bytes;
}
