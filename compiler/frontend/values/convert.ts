/** Turns terms into values of the IR. */
import { isBigInteger, isFloat, isInteger, type DTypeName } from "../../../core/dtypes.js";
import { sameShape, type Shape, type Value } from "../../ir/tile.js";
import { castLiteral } from "../../api/dtypes.js";
import type { ElementOpName } from "../../ir/elementwise/index.js";
import type { Tracer } from "../tracer.js";
import { broadcastShapes, commonType, fits, isType, typeOf, type NumericType, type Use } from "./promotion.js";
import { Conflict, describe, isNumeric, isRunTime, Optional, Quotient, shapeOf, shapeText, Tile } from "./terms.js";
import type { Condition, Literal, Numeric, Term } from "./terms.js";

export function refuse(t: Tracer, { code, reason, hint }: Conflict, name?: string): never {
  t.failUnlessUnrolled(code, name ? `\`${name}\` cannot be used here: ${reason}` : reason, hint);
}

/** The term, about to be used. Strict TypeScript has made sure that an optional one is present. */
export function definite(t: Tracer, term: Term): Term {
  const inner = term instanceof Optional ? term.term : term;
  return inner instanceof Conflict ? refuse(t, inner) : inner;
}

export function numeric(t: Tracer, term: Term, what: string): Numeric {
  const value = definite(t, term);
  if (isNumeric(value)) return value;
  const hint =
    value === undefined
      ? "give it a value; an absent argument, or a constant with no default, is undefined"
      : "only numbers, booleans and tiles exist at run time; t.load() reads a tile from a tensor";
  t.fail("type-mismatch", `${what} must be a number or a tile, but is ${describe(value)}`, hint);
}

/** The literal that a constant scalar of any dtype equals; any other term as it is. */
export function unpinned(t: Tracer, term: Term): Term {
  if (term instanceof Quotient) {
    const a = t.known(term.numerator.value);
    const b = t.known(term.denominator.value);
    return a === undefined || b === undefined ? term : Number(a) / Number(b);
  }
  const known = term instanceof Tile ? t.known(term.double ?? term.value) : undefined;
  if (known === undefined) return term;
  return typeof known === "bigint" && Number.isSafeInteger(Number(known)) ? Number(known) : known;
}

function literalValue(t: Tracer, literal: Literal, dtype: DTypeName): Value {
  return t.scalar(dtype, castLiteral(literal, dtype));
}

/** Casts, keeping the shape. */
export function convert(t: Tracer, term: Numeric, dtype: DTypeName): Value {
  if (term instanceof Tile) {
    return t.cast(term.double && (dtype === "f64" || isBigInteger(dtype)) ? term.double : term.value, dtype);
  }
  if (!(term instanceof Quotient)) return literalValue(t, term, dtype);
  const a = term.numerator.value;
  const b = term.denominator.value;
  if (isInteger(dtype)) return t.cast(t.map("div", a, b), dtype);
  return dtype === "f64" ? t.map("div", t.cast(a, dtype), t.cast(b, dtype)) : t.cast(t.map("ratio", a, b), dtype);
}

/** A cast that the user wrote. To an integer it says that wrapping into the dtype is meant. */
export function castExplicitly(t: Tracer, term: Numeric, dtype: DTypeName): Condition {
  const value = convert(t, term, dtype);
  if (dtype === "bool") return t.condition(value);
  t.wraps.stated.add(value);
  if (term instanceof Tile && term.value === value) t.wraps.truncated.add(value);
  return new Tile(value);
}

/** The value of a term, with its role but not its weakness. */
export const pinned = (t: Tracer, term: Numeric): Tile =>
  new Tile(valueOf(t, term), false, undefined, typeOf(term).role);

export const valueAs = (t: Tracer, term: Numeric, dtype: DTypeName, shape: Shape): Value =>
  t.broadcast(convert(t, term, dtype), shape);

/** The dtype of a term that stands alone. */
export function dtypeOf(term: Numeric): DTypeName {
  return typeOf(term).dtype;
}

export const valueOf = (t: Tracer, term: Numeric): Value => convert(t, term, dtypeOf(term));

/** Makes a tile of `type` from `compute`, which a weak float calls for both of its precisions. */
export function computed(type: NumericType, compute: (dtype: DTypeName) => Value): Tile {
  const value = compute(type.dtype);
  if (value.dtype === "bool") return new Tile(value);
  if (!type.weak) return new Tile(value, false, undefined, type.role);
  return new Tile(value, type.weak, isFloat(value.dtype) ? compute("f64") : undefined);
}

/** Moves elements about with `move`, and keeps all else that is known of them. */
export function moved(t: Tracer, term: Numeric, move: (value: Value) => Value): Numeric {
  if (!(term instanceof Quotient)) return computed(typeOf(term), (dtype) => move(convert(t, term, dtype)));
  const [a, b] = [term.numerator, term.denominator].map(({ value, weak }) => new Tile(move(value), weak));
  return new Quotient(a, b);
}

function operandNotes(operands: readonly (Numeric | NumericType)[]): string[] {
  const texts = operands.map((operand) => (isType(operand) ? operand.dtype : describe(operand)));
  return [`the operands are ${texts.join(" and ")}`];
}

export function commonShape(t: Tracer, operands: readonly Numeric[]): Shape {
  let shape: Shape = [];
  for (const operand of operands) {
    shape =
      broadcastShapes(shape, shapeOf(operand)) ??
      t.fail("shape-mismatch", `the shapes ${shapeText(shape)} and ${shapeText(shapeOf(operand))} do not broadcast`, {
        notes: operandNotes(operands),
        hint: "from the last axis back, extents must be equal or 1; add axes with t.expandDims, or keep them with keepDims",
      });
  }
  return shape;
}

export function promoted(t: Tracer, operands: readonly (Numeric | NumericType)[], use: Use): NumericType {
  const type = commonType(operands, use);
  if (!(type instanceof Conflict)) return type;
  t.fail(type.code, type.reason, { hint: type.hint, notes: operandNotes(operands) });
}

/** Converts and broadcasts the operands, and gives them to `build`. */
export function elementwise(
  t: Tracer,
  type: NumericType,
  operands: readonly Numeric[],
  build: ElementOpName | ((...values: Value[]) => Value),
): Tile {
  const shape = commonShape(t, operands);
  return computed(type, (dtype) => {
    const values = operands.map((operand) => valueAs(t, operand, dtype, shape));
    return typeof build === "string" ? t.map(build, ...values) : build(...values);
  });
}

/** A literal with the dtype and shape of `like`. */
export const splat = (t: Tracer, literal: Literal, like: Value): Value => valueAs(t, literal, like.dtype, like.shape);

export function checkBroadcast(t: Tracer, term: Numeric, shape: Shape, what: string): void {
  const joint = broadcastShapes(shape, shapeOf(term));
  if (joint && sameShape(joint, shape)) return;
  t.fail(
    "shape-mismatch",
    `${what} is ${describe(term)}, which does not broadcast to ${shapeText(shape)}`,
    "from the last axis back, each extent must be the wanted one or 1",
  );
}

/** Converts for a tensor or a tile of `dtype`, which never silently drops a fraction. */
export function storedAs(t: Tracer, term: Numeric, dtype: DTypeName, what: string): Value {
  if (isInteger(dtype) && (isRunTime(term) ? isFloat(dtypeOf(term)) : !Number.isInteger(Number(term)))) {
    t.fail(
      "cast-needed",
      `${what} is ${describe(term)}, but must become ${dtype}`,
      `say that it is truncated: ${dtype}(x)`,
    );
  }
  if (isInteger(dtype) && typeof term === "number" && !Number.isSafeInteger(term) && !fits(term, dtype)) {
    t.fail("literal-range", `${term} does not fit in ${dtype}`, `say that it saturates: ${dtype}(x)`);
  }
  return convert(t, term, dtype);
}

/** JavaScript's truth of a number, element by element. */
export const nonZero = (t: Tracer, term: Numeric): Condition =>
  term instanceof Tile && term.dtype === "bool" && t.known(term.value) === undefined
    ? term
    : t.condition(convert(t, term, "bool"));
