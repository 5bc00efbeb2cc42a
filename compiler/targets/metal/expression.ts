/** Expressions of the Metal Shading Language, with only the parentheses that they need, and its types and literals. */
import { bytesOf, isFloat, isSigned, type DTypeName, type Scalar } from "../../../core/dtypes.js";
import { internalError } from "../../../core/errors.js";
import { toBits } from "../../../core/scalars.js";
import type { RegisterType } from "../../thread/ir.js";

export interface Expression {
  readonly text: string;
  /** Its outermost operator, where that is infix. */
  readonly operator?: string;
}

export const atom = (text: string): Expression => ({ text });

export const call = (callee: string, ...args: readonly Expression[]): Expression =>
  atom(`${callee}(${args.map(({ text }) => text).join(", ")})`);

const enclosed = ({ text, operator }: Expression): string => (operator === undefined ? text : `(${text})`);

export function prefix(operator: string, operand: Expression): Expression {
  return atom(operator + (operand.text.startsWith("-") ? `(${operand.text})` : enclosed(operand)));
}

const COMPARISONS = ["<", "<=", "==", "!="];
/** Which operators may stand bare within which. Others get parentheses even where C's precedence would do. */
const BINDS_TIGHTER: Readonly<Record<string, readonly string[] | undefined>> = {
  "+": ["*", "/", "%"],
  "-": ["*", "/", "%"],
  "&&": COMPARISONS,
  "||": COMPARISONS,
  ...Object.fromEntries(COMPARISONS.map((operator) => [operator, ["+", "-", "*"]])),
};

export function infix(left: Expression, operator: string, right: Expression): Expression {
  const side = (operand: Expression): string =>
    BINDS_TIGHTER[operator]?.includes(operand.operator ?? "") ? operand.text : enclosed(operand);
  const chains = left.operator === operator && !COMPARISONS.includes(operator);
  return { text: `${chains ? left.text : side(left)} ${operator} ${side(right)}`, operator };
}

export function conditional(...parts: readonly [Expression, Expression, Expression]): Expression {
  const [condition, then, otherwise] = parts.map((part) => (part.operator === "?" ? enclosed(part) : part.text));
  return { text: `${condition} ? ${then} : ${otherwise}`, operator: "?" };
}

export function member(vector: Expression, lane: number): Expression {
  return atom(`${/^[-~!*]/.test(vector.text) ? `(${vector.text})` : enclosed(vector)}.${"xyzw"[lane]}`);
}

const SIGNED_TYPES: Readonly<Record<number, string>> = { 1: "char", 2: "short", 4: "int", 8: "long" };
const OWN_TYPES: Partial<Record<DTypeName, string>> = {
  bool: "bool",
  f16: "half",
  bf16: "bfloat",
  tf32: "float",
  f32: "float",
};

export const signedType = (dtype: DTypeName): string => SIGNED_TYPES[bytesOf(dtype)];

/** Integers are all held unsigned, since C++ leaves signed overflow undefined. So are the bits of an fp8. */
export const scalarType = (dtype: DTypeName): string => OWN_TYPES[dtype] ?? `u${signedType(dtype)}`;

export function typeOf({ dtype, lanes }: RegisterType): string {
  if (lanes > 4 || dtype === "f64") throw internalError(`Metal has no type for ${lanes} of ${dtype}`);
  return scalarType(dtype) + (lanes > 1 ? lanes : "");
}

/** An integer as the type that its dtype stands for. */
export function withSign(dtype: DTypeName, value: Expression): Expression {
  if (!isSigned(dtype)) return value;
  const literal = dtype === "i32" ? /^(?:(\d+)u|uint\((-\d{1,9})\))$/.exec(value.text) : null;
  return literal ? atom(literal.at(1) ?? literal[2]) : call(signedType(dtype), value);
}

/** The fewest digits that give this `f32`, whether a compiler rounds them once or by way of a double. */
function floatLiteral(value: number): string {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "NAN" : `${value < 0 ? "-" : ""}INFINITY`;
  if (Object.is(value, -0)) return "-0.0f";
  const shortest = [6, 7, 8, 9]
    .map((digits) => Number(value.toPrecision(digits)))
    .find((n) => Math.fround(n) === value);
  return `${String(shortest).replace(/^-?\d+$/, "$&.0")}f`;
}

const SMALLEST_NORMAL = 2 ** -126;

function scalarLiteral(dtype: DTypeName, value: Scalar): string {
  const type = scalarType(dtype);
  if (dtype === "bool") return value ? "true" : "false";
  if (isFloat(dtype)) {
    const bits = `0x${toBits(dtype, value).toString(16)}`;
    if (type === "uchar") return `uchar(${bits})`;
    // Metal may flush a subnormal literal.
    const isSubnormal = value !== 0 && Math.abs(Number(value)) < SMALLEST_NORMAL;
    if (isSubnormal) return `as_type<${type}>(u${signedType(dtype)}(${bits}))`;
    return type === "float" ? floatLiteral(Number(value)) : `${type}(${floatLiteral(Number(value))})`;
  }
  if (bytesOf(dtype) < 4 || (value < 0 && value > -(2 ** 31))) return `${type}(${value})`;
  const unsigned = BigInt.asUintN(8 * bytesOf(dtype), BigInt(value));
  return `${unsigned < 2 ** 24 ? unsigned : `0x${unsigned.toString(16)}`}${bytesOf(dtype) === 8 ? "ul" : "u"}`;
}

/** In every lane. */
export function literal(type: RegisterType, value: Scalar): Expression {
  const element = atom(scalarLiteral(type.dtype, value));
  return type.lanes === 1 ? element : call(typeOf(type), element);
}
