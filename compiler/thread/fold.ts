/** The identities that the builder applies. Most matter because a tile's coordinates are a thread's part plus a constant. */
import { bitsOf, isFloat, isInteger, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { ELEMENT_OPS, isPrimitive, type ElementOpName } from "../ir/elementwise/index.js";
import type { ThreadBuilder } from "./builder.js";
import type { Register } from "./ir.js";

/** An integer as `base + addend`. */
export function splitConstant(b: ThreadBuilder, value: Register): [base: Register, addend: number] {
  const definition = b.definitionOf(value);
  if (definition?.kind !== "map" || definition.fn !== "add") return [value, 0];
  const addend = Number(definition.args[1].constant);
  return Math.abs(addend) < 2 ** 31 ? [definition.args[0], addend] : [value, 0];
}

function foldSum(b: ThreadBuilder, fn: "add" | "sub", x: Register, y: Register): Register | undefined {
  if (y.constant !== undefined && fn === "sub") return b.map("add", x, b.map("neg", y));
  if (Number(y.constant) === 0) return x;
  const [[left, c], [right, d]] = [splitConstant(b, x), splitConstant(b, y)];
  if (c === 0 && d === 0) return undefined;
  if (y.constant !== undefined) return b.map("add", left, b.map("add", y, c));
  return b.map("add", b.map(fn, left, right), fn === "add" ? c + d : c - d);
}

function foldInteger(b: ThreadBuilder, fn: ElementOpName, x: Register, y: Register): Register | undefined {
  const constant = Number(y.constant);
  switch (fn) {
    case "add":
    case "sub":
      return foldSum(b, fn, x, y);
    case "mul":
    case "shl": {
      if (constant === 0) return fn === "mul" ? y : x;
      if (constant === 1 && fn === "mul") return x;
      const [base, addend] = splitConstant(b, x);
      if (addend === 0 || y.constant === undefined) return undefined;
      return b.map("add", b.map(fn, base, y), b.map(fn, addend, y));
    }
    case "and":
      return constant === 0 ? y : undefined;
    case "or":
    case "xor":
    case "shr":
      return constant === 0 ? x : undefined;
    default:
      return undefined;
  }
}

function foldCast(b: ThreadBuilder, dtype: DTypeName, x: Register): Register | undefined {
  const definition = b.definitionOf(x);
  const source = definition?.kind === "map" && definition.fn === "cast" ? definition.args[0] : undefined;
  if (dtype === "bool" && source?.dtype === "bool") return source;
  if (!isInteger(dtype) || !isInteger(x.dtype) || bitsOf(dtype) !== bitsOf(x.dtype)) return undefined;
  const [base, addend] = splitConstant(b, x);
  return source?.dtype === dtype ? source : addend === 0 ? undefined : b.map("add", b.cast(base, dtype), addend);
}

/** Where `base` and `limit` are multiples of 4, `base + 5 < limit` is `base + 4 < limit`: a vector has one bound. */
function foldLess(b: ThreadBuilder, x: Register, limit: Register): Register | undefined {
  const [base, addend] = splitConstant(b, x);
  const slack = addend & (2 ** Math.min(b.trailingZeros(base), b.trailingZeros(limit), 16) - 1);
  return slack === 0 ? undefined : b.map("lt", b.map("add", base, addend - slack), limit);
}

/** A register that already holds `fn(...args)`, or a simpler way to it. A constant is second if `fn` commutes. */
export function foldMap(
  b: ThreadBuilder,
  dtype: DTypeName,
  fn: ElementOpName,
  args: readonly Register[],
): Register | undefined {
  const [x, y, z] = args;
  if (fn === "bitcast") return b.reinterpret(x, dtype);
  if (isPrimitive(fn) && args.every((arg) => arg.constant !== undefined)) {
    const meaning = ELEMENT_OPS[fn].meaning(args[args.length - 1].dtype, dtype);
    return b.constant(dtype, meaning(...args.map((arg) => arg.constant as Scalar)));
  }
  if (fn === "select") return x === b.true || y === z ? y : x === b.false ? z : undefined;
  if (fn === "cast") return foldCast(b, dtype, x);
  if (fn === "lt" && isInteger(x.dtype)) return foldLess(b, x, y);
  if (dtype === "bool" && (fn === "and" || fn === "or")) {
    if (y.constant === undefined) return x === y ? x : undefined;
    return (y === b.true) === (fn === "and") ? x : y;
  }
  return isInteger(dtype) && args.length === 2 ? foldInteger(b, fn, x, y) : undefined;
}

/** How many low bits of the integer `fn(...args)` are surely zero. */
export function trailingZerosOf(b: ThreadBuilder, fn: ElementOpName, [x, y]: readonly Register[]): number {
  switch (fn) {
    case "add":
    case "sub":
    case "or":
    case "xor":
    case "min":
    case "max":
      return Math.min(b.trailingZeros(x), b.trailingZeros(y));
    case "mul":
      return b.trailingZeros(x) + b.trailingZeros(y);
    case "and":
      return Math.max(b.trailingZeros(x), b.trailingZeros(y));
    case "shl":
      return b.trailingZeros(x) + Number(y.constant ?? 0);
    case "cast":
      return isFloat(x.dtype) ? 0 : Math.min(b.trailingZeros(x), bitsOf(x.dtype));
    default:
      return 0;
  }
}
