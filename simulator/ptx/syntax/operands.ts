import type { Scanner } from "./scanner.js";
import type { Operand } from "./tree.js";

const FLOAT_BITS = /0[fF][\da-fA-F]{8}|0[dD][\da-fA-F]{16}/y;
const DECIMAL_FLOAT = /\d+(\.\d*([eE][-+]?\d+)?|[eE][-+]?\d+)/y;
const INTEGER = /(0[xX][\da-fA-F]+|0[bB][01]+|0[0-7]*|[1-9]\d*)U?/y;

/** C's binary operators on constants, loosest first. A lone `|` only counts in brackets: elsewhere it makes a pair. */
const OPERATORS: readonly (readonly [pattern: RegExp, apply: (a: bigint, b: bigint) => bigint])[][] = [
  [[/\|/y, (a, b) => a | b]],
  [[/\^/y, (a, b) => a ^ b]],
  [[/&/y, (a, b) => a & b]],
  [
    [/<</y, (a, b) => a << (b & 63n)],
    [/>>/y, (a, b) => a >> (b & 63n)],
  ],
  [
    [/\+/y, (a, b) => a + b],
    [/-/y, (a, b) => a - b],
  ],
  [[/\*/y, (a, b) => a * b]],
];

const isDigit = (character: string): boolean => character >= "0" && character <= "9";
const scratch = new DataView(new ArrayBuffer(8));

function parseIntegerTerm(scanner: Scanner): bigint {
  if (scanner.accept("-")) return -parseIntegerTerm(scanner);
  if (scanner.accept("~")) return ~parseIntegerTerm(scanner);
  if (scanner.accept("(")) {
    const value = parseIntegerExpression(scanner, 0);
    scanner.expect(")");
    return value;
  }
  const text = scanner.match(INTEGER);
  if (text === undefined) throw scanner.unexpected("a number");
  const digits = text.endsWith("U") ? text.slice(0, -1) : text;
  return BigInt(digits[0] === "0" && isDigit(digits.charAt(1)) ? `0o${digits}` : digits);
}

function parseIntegerExpression(scanner: Scanner, level = 1, first = parseIntegerTerm(scanner)): bigint {
  if (level === OPERATORS.length || ",;]})".includes(scanner.peek())) return first;
  let value = parseIntegerExpression(scanner, level + 1, first);
  for (;;) {
    const operator = OPERATORS[level].find(([pattern]) => scanner.match(pattern) !== undefined);
    if (operator === undefined) return value;
    value = operator[1](value, parseIntegerExpression(scanner, level + 1));
  }
}

export const parseCount = (scanner: Scanner): number => Number(parseIntegerTerm(scanner));

function parseNumber(scanner: Scanner): Operand {
  const negative = scanner.accept("-");
  const literal = scanner.match(FLOAT_BITS);
  if (literal !== undefined) {
    const width = literal.length === 10 ? 32 : 64;
    const bits = BigInt(`0x${literal.slice(2)}`) ^ (negative ? 1n << BigInt(width - 1) : 0n);
    scratch.setBigUint64(0, bits);
    return {
      kind: "float",
      value: width === 32 ? scratch.getFloat32(4) : scratch.getFloat64(0),
      exact: { bits, width },
    };
  }
  const decimal = scanner.match(DECIMAL_FLOAT);
  if (decimal !== undefined) return { kind: "float", value: negative ? -Number(decimal) : Number(decimal) };
  const first = parseIntegerTerm(scanner);
  return { kind: "integer", value: parseIntegerExpression(scanner, 1, negative ? -first : first) };
}

function parseOffset(scanner: Scanner): number {
  return scanner.accept("+") || scanner.peek() === "-" ? Number(parseIntegerExpression(scanner)) : 0;
}

function parseAddress(scanner: Scanner): Operand {
  const base: Operand = isDigit(scanner.peek())
    ? parseNumber(scanner)
    : { kind: "name", name: scanner.word(), negated: false, offset: 0 };
  const offset = parseOffset(scanner);
  const coordinates = scanner.accept(",") ? parseOperand(scanner) : undefined;
  scanner.expect("]");
  return { kind: "address", base, offset, coordinates };
}

export function parseName(scanner: Scanner): Operand {
  const negated = scanner.accept("!");
  return { kind: "name", name: scanner.word(), negated, offset: parseOffset(scanner) };
}

/** Operands up to and including `close`. Round brackets hold a list in a call, and a constant anywhere else. */
export function parseOperands(scanner: Scanner, close: string, inCall = false): Operand[] {
  const items: Operand[] = [];
  if (scanner.accept(close)) return items;
  do {
    items.push(
      inCall && scanner.accept("(") ? { kind: "list", items: parseOperands(scanner, ")") } : parseOperand(scanner),
    );
  } while (scanner.accept(","));
  scanner.expect(close);
  return items;
}

function parseOperand(scanner: Scanner): Operand {
  const next = scanner.peek();
  if (isDigit(next) || next === "-" || next === "~" || next === "(") return parseNumber(scanner);
  if (scanner.accept("[")) return parseAddress(scanner);
  if (scanner.accept("{")) return { kind: "vector", items: parseOperands(scanner, "}") };
  const name = parseName(scanner);
  return scanner.accept("|") ? { kind: "pair", items: [name, parseName(scanner)] } : name;
}

/** The scalars of a variable's initialiser, flattened. */
export function parseInitializer(scanner: Scanner): Operand[] {
  if (scanner.accept("{")) {
    const parts: Operand[][] = [];
    do parts.push(parseInitializer(scanner));
    while (scanner.accept(","));
    scanner.expect("}");
    return parts.flat();
  }
  // A global's generic address is its address.
  if (scanner.match(/generic *\(/y) === undefined) return [parseOperand(scanner)];
  const name = scanner.word();
  scanner.expect(")");
  return [{ kind: "name", name, negated: false, offset: parseOffset(scanner) }];
}
