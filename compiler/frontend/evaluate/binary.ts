/** Binary operators on any terms. Between constants they are JavaScript's own. */
import type { Value } from "../../ir/tile.js";
import { isDType } from "../../api/dtypes.js";
import type { BinaryOperator, EqualityOperator, Primitive } from "../syntax/tree.js";
import type { Tracer } from "../tracer.js";
import { divideBigInts, raiseBigInt, shiftBigInt } from "../values/bigints.js";
import { definite, numeric, valueOf } from "../values/convert.js";
import { checkLength, itemsOf } from "../values/objects.js";
import { arithmetic, bitwise, compare, connect, not } from "../values/operators.js";
import { areBigInts } from "../values/promotion.js";
import {
  Captured,
  describe,
  isArray,
  isNullish,
  isNumeric,
  isPrimitive,
  isRunTime,
  isSameTerm,
  LocalObject,
} from "../values/terms.js";
import { Optional, Text, type Condition, type Term } from "../values/terms.js";
import { TensorView } from "../values/view.js";
import { checkIdentity } from "./traps.js";

/** They work on every primitive, which their types cannot say. */
const ON_CONSTANTS: Record<BinaryOperator, (a: number, b: number) => Primitive> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "%": (a, b) => a % b,
  "**": (a, b) => a ** b,
  "&": (a, b) => a & b,
  "|": (a, b) => a | b,
  "^": (a, b) => a ^ b,
  "<<": (a, b) => a << b,
  ">>": (a, b) => a >> b,
  ">>>": (a, b) => a >>> b,
  "===": (a, b) => a === b,
  "!==": (a, b) => a !== b,
  "==": (a, b) => a == b,
  "!=": (a, b) => a != b,
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
};

const MAX_BIGINT_BITS = 4096;

function onConstants(t: Tracer, operator: BinaryOperator, a: Primitive, b: Primitive): Primitive {
  const tooLarge = (): never =>
    t.fail("literal-range", `a bigint has more than ${MAX_BIGINT_BITS} bits`, "the widest dtypes have 64");
  const grows = operator === "**" || operator === "<<" || operator === ">>";
  if (grows && typeof b === "bigint" && Math.abs(Number(b)) > MAX_BIGINT_BITS) tooLarge();
  let result: Primitive;
  try {
    result = ON_CONSTANTS[operator](a as number, b as number);
  } catch (error) {
    t.fail("type-mismatch", (error as Error).message, "this fails in plain JavaScript too");
  }
  if (typeof result === "string") checkLength(t, result.length);
  return typeof result === "bigint" && BigInt.asIntN(MAX_BIGINT_BITS, result) !== result ? tooLarge() : result;
}

/** JavaScript's conversion to a string, with holes for run-time values. */
export function textParts(t: Tracer, term: Term): readonly (string | Value)[] {
  const value = definite(t, term);
  if (isPrimitive(value)) return [String(value)];
  if (value instanceof Text) return value.parts;
  if (isRunTime(value)) return [valueOf(t, value)];
  if (value instanceof Captured && isDType(value.value)) return [value.value.name];
  if (!isArray(value)) return [describe(value)];
  return itemsOf(t, value, "it").flatMap((item, i) => [i > 0 ? "," : "", ...textParts(t, item ?? "")]);
}

export function joinText(t: Tracer, parts: readonly (string | Value)[]): string | Text {
  checkLength(
    t,
    parts.reduce((length, part) => length + (typeof part === "string" ? part.length : 1), 0),
  );
  return parts.every((part) => typeof part === "string") ? parts.join("") : new Text(parts);
}

function equals(t: Tracer, a: Term, b: Term, loose: boolean): Condition {
  if (b instanceof Optional && !(a instanceof Optional)) return equals(t, b, a, loose);
  if (a instanceof Optional) {
    const ifPresent = connect(t, "and", a.present, equals(t, a.term, b, loose));
    return connect(t, "or", ifPresent, connect(t, "and", not(t, a.present), equals(t, a.missing, b, loose)));
  }
  const x = definite(t, a);
  const y = definite(t, b);
  if (isPrimitive(x) && isPrimitive(y)) return loose ? x == y : x === y;
  if (isNumeric(x) && isNumeric(y)) return compare(t, "===", x, y);
  if (isSameTerm(x, y) || isNullish(x) || isNullish(y)) return isSameTerm(x, y);
  const chosen = (term: Term): boolean =>
    term instanceof Text ||
    (term instanceof LocalObject && !!term.origins) ||
    (term instanceof TensorView && term.slots.length > 1);
  if (chosen(x) || chosen(y)) t.needsConstant("what is compared by identity", chosen(x) ? x : y);
  checkIdentity(t, x, y);
  return false;
}

function equality(t: Tracer, operator: EqualityOperator, a: Term, b: Term): Condition {
  const negated = operator[0] === "!";
  if (isNumeric(a) && isNumeric(b)) return compare(t, negated ? "!==" : "===", a, b);
  const equal = equals(t, a, b, operator.length === 2);
  return negated ? not(t, equal) : equal;
}

const NEEDS_NUMBERS: ReadonlySet<BinaryOperator> = new Set(["+", "-", "*", "/", "%", "**", "<", "<=", ">", ">="]);

const isText = (term: Term): boolean => typeof term === "string" || term instanceof Text;

export function applyBinary(t: Tracer, operator: BinaryOperator, a: Term, b: Term): Term {
  if (isPrimitive(a) && isPrimitive(b)) {
    const absent = a === undefined || b === undefined;
    // NaN or false is what JavaScript gives, but the cause is always a missing argument or constant.
    if (absent && NEEDS_NUMBERS.has(operator) && !isText(a) && !isText(b))
      numeric(t, undefined, `an operand of \`${operator}\``);
    return onConstants(t, operator, a, b);
  }
  if (operator === "===" || operator === "!==" || operator === "==" || operator === "!=")
    return equality(t, operator, a, b);
  if (operator === "+" && (isText(a) || isText(b))) return joinText(t, [...textParts(t, a), ...textParts(t, b)]);
  const x = numeric(t, a, `the left side of \`${operator}\``);
  const y = numeric(t, b, `the right side of \`${operator}\``);
  switch (operator) {
    case "<":
    case "<=":
    case ">":
    case ">=":
      return compare(t, operator, x, y);
    case "&":
    case "|":
    case "^":
      return bitwise(t, operator, x, y);
    case "<<":
    case ">>":
      return areBigInts([x, y]) ? shiftBigInt(t, operator, x, y) : bitwise(t, operator, x, y);
    case ">>>":
      return bitwise(t, operator, x, y);
    case "/":
      return areBigInts([x, y]) ? divideBigInts(t, x, y) : arithmetic(t, operator, x, y);
    case "**":
      return areBigInts([x, y]) ? raiseBigInt(t, x, y) : arithmetic(t, operator, x, y);
    default:
      return arithmetic(t, operator, x, y);
  }
}
