/** The expression of each legalised primitive, and of the functions that Metal has itself. */
import { bytesOf, isFloat, isSigned, type DTypeName } from "../../../core/dtypes.js";
import { internalError, unreachable } from "../../../core/errors.js";
import { isPrimitive, type ElementOpName, type NativeTest } from "../../ir/elementwise/index.js";
import type { MapInstruction } from "../../thread/ir.js";
import {
  atom,
  call,
  conditional,
  infix,
  literal,
  prefix,
  scalarType,
  withSign,
  type Expression,
} from "./expression.js";
import type { HelperName, Helpers } from "./helpers.js";

/** Those of `fast::` promise nothing for infinities and NaN. */
const FUNCTIONS: Partial<Record<ElementOpName, string>> = {
  exp2: "precise::exp2",
  log2: "precise::log2",
  rsqrt: "precise::rsqrt",
};

export const isNative: NativeTest = (name, operand, result) =>
  name === "cast"
    ? [operand, result].some((dtype) => dtype === "f16" || dtype === "bf16")
    : operand === "f32" && name in FUNCTIONS;

const SATURATIONS: Partial<Record<DTypeName, HelperName>> = {
  i32: "saturate_int",
  u32: "saturate_uint",
  i64: "saturate_long",
  u64: "saturate_ulong",
};

function cast(from: DTypeName, to: DTypeName, x: Expression, helpers: Helpers): Expression {
  if (scalarType(from) === scalarType(to)) return x;
  if (to === "bool") {
    return isFloat(from)
      ? infix(atom("0.0f"), "<", call("fabs", x))
      : infix(x, "!=", literal({ dtype: from, lanes: 1 }, 0));
  }
  if (isFloat(from) && !isFloat(to)) {
    const saturation = SATURATIONS[to];
    if (!saturation) throw internalError(`a cast from ${from} to ${to} was not legalised`);
    return helpers.call(saturation, x);
  }
  const heedsSign = isFloat(to) || bytesOf(to) > bytesOf(from);
  return call(scalarType(to), heedsSign ? withSign(from, x) : x);
}

export function reinterpret(fromType: string, toType: string, x: Expression): Expression {
  return fromType === toType ? x : call(`as_type<${toType}>`, x);
}

const OPERATORS = { add: "+", sub: "-", mul: "*", shl: "<<", and: "&", or: "|", xor: "^" } as const;
const LOGICAL = { and: "&&", or: "||", xor: "!=" } as const;
const RELATIONS = { eq: "==", ne: "!=", lt: "<", le: "<=" } as const;

/** Whether the expression names an operand twice. */
export function repeatsOperands({ fn, args: [{ dtype }] }: MapInstruction): boolean {
  return !isFloat(dtype) && (fn === "abs" || ((fn === "min" || fn === "max") && bytesOf(dtype) === 8));
}

export function elementwise(
  { fn, args, results }: MapInstruction,
  operands: readonly Expression[],
  helpers: Helpers,
): Expression {
  const { dtype, constant } = args[args.length - 1];
  const [a, b, c] = operands;
  const [x, y] = operands.map((operand) => withSign(dtype, operand));
  const held = (value: Expression): Expression => (isSigned(dtype) ? call(scalarType(dtype), value) : value);
  const isWide = bytesOf(dtype) === 8;
  if (!isPrimitive(fn)) {
    const name = FUNCTIONS[fn];
    if (name === undefined) throw internalError(`Metal does not claim ${fn}`);
    return call(name, a);
  }
  switch (fn) {
    case "add":
      if (dtype === "i32" && Number(constant) < 0)
        return infix(a, "-", literal({ dtype: "u32", lanes: 1 }, -Number(constant)));
      return infix(a, "+", b);
    case "sub":
    case "mul":
    case "shl":
      return infix(a, OPERATORS[fn], b);
    case "div":
      return isFloat(dtype) ? call("precise::divide", a, b) : held(infix(x, "/", y));
    case "rem":
      return held(infix(x, "%", y));
    case "shr":
      return held(infix(x, ">>", b));
    case "neg":
      return prefix("-", a);
    case "abs":
      if (isFloat(dtype)) return call("fabs", a);
      return isSigned(dtype) ? conditional(infix(x, "<", atom("0")), prefix("-", a), a) : a;
    case "min":
    case "max":
      if (isFloat(dtype)) return helpers.call(`${fn}imum`, a, b);
      if (!isWide) return held(call(fn, x, y));
      return fn === "min" ? conditional(infix(x, "<", y), a, b) : conditional(infix(x, "<", y), b, a);
    case "mulHi":
      return isWide ? helpers.call("mulhi_64", a, b, atom(String(isSigned(dtype)))) : held(call("mulhi", x, y));
    case "and":
    case "or":
    case "xor":
      return infix(a, (dtype === "bool" ? LOGICAL : OPERATORS)[fn], b);
    case "not":
      return prefix(dtype === "bool" ? "!" : "~", a);
    case "popcount":
    case "clz":
      return isWide ? helpers.call(`${fn}_64`, a) : call(fn, a);
    case "eq":
    case "ne":
      return infix(a, RELATIONS[fn], b);
    case "lt":
    case "le":
      return infix(x, RELATIONS[fn], y);
    case "fma":
    case "floor":
    case "ceil":
    case "trunc":
      return call(fn, ...operands);
    case "sqrt":
      return call("precise::sqrt", a);
    case "roundEven":
      return call("rint", a);
    case "copySign":
      return call("copysign", a, b);
    case "select":
      return conditional(a, b, c);
    case "cast":
      return cast(dtype, results[0].dtype, a, helpers);
    case "bitcast":
      return reinterpret(scalarType(dtype), scalarType(results[0].dtype), a);
    default:
      return unreachable(fn);
  }
}
