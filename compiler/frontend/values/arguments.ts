/** Checks the arguments of a built-in. `what` names the argument, as in "the shape". */
import { isInteger, isSigned, type DTypeName } from "../../../core/dtypes.js";
import { elementCount, type Shape, type Value } from "../../ir/tile.js";
import { isDType } from "../../api/dtypes.js";
import type { Tracer } from "../tracer.js";
import { convert, definite, dtypeOf, numeric, splat, unpinned } from "./convert.js";
import { itemsOf, keysOf, ownField } from "./objects.js";
import { fits } from "./promotion.js";
import { Captured, describe, isArray, isCallable, isRunTime, LocalObject, shapeOf, shapeText } from "./terms.js";
import { Optional, type Numeric, type Term } from "./terms.js";

const of = (t: Tracer, what: string): string => `${what} of ${t.callee}()`;

export function badArgument(t: Tracer, what: string, wanted: string, term: Term, hint = `pass ${wanted}`): never {
  t.fail("bad-argument", `${of(t, what)} must be ${wanted}, but is ${describe(term)}`, hint);
}

export const numberArgument = (t: Tracer, term: Term, what = "the argument"): Numeric => numeric(t, term, of(t, what));
export const listArgument = (t: Tracer, term: Term, what: string): Term[] => itemsOf(t, term, of(t, what));

/** A term with no run-time part. */
export function constantArgument(t: Tracer, term: Term, what: string): Term {
  const constant = unpinned(t, term instanceof Optional ? term : definite(t, term));
  return isRunTime(constant) || constant instanceof Optional ? t.needsConstant(of(t, what), constant) : constant;
}

export function integerArgument(t: Tracer, term: Term, what: string, least = -Infinity): number {
  const constant = constantArgument(t, definite(t, term), what);
  if (typeof constant === "number" && Number.isSafeInteger(constant) && constant >= least) return constant + 0;
  return badArgument(t, what, least === -Infinity ? "a whole number" : `a whole number from ${least}`, constant);
}

export function flagArgument(t: Tracer, term: Term, what: string): boolean | undefined {
  const constant = constantArgument(t, term, what);
  return constant === undefined || typeof constant === "boolean"
    ? constant
    : badArgument(t, what, "true or false", constant);
}

/** The first of `choices` is the default. */
export function choiceArgument<Choice extends string>(
  t: Tracer,
  term: Term,
  what: string,
  choices: readonly Choice[],
): Choice {
  const constant = constantArgument(t, term, what) ?? choices[0];
  const wanted = `one of ${choices.map((choice) => `"${choice}"`).join(", ")}`;
  return choices.find((choice) => choice === constant) ?? badArgument(t, what, wanted, constant);
}

export function shapeArgument(t: Tracer, term: Term): Shape {
  return t.checkShape(
    listArgument(t, term, "the shape").map((extent) => integerArgument(t, extent, "each extent in the shape", 1)),
  );
}

/** A negative axis counts from the end. */
export function axisArgument(t: Tracer, term: Term, rank: number, owner: string): number {
  const axis = integerArgument(t, term, "the axis");
  if (axis >= -rank && axis < rank) return axis < 0 ? axis + rank : axis;
  const hint = rank === 0 ? "a scalar has no axes" : `use an axis from 0 to ${rank - 1}, or from -1 for the last`;
  t.fail("bad-axis", `${t.callee}() got axis ${axis} for ${owner}`, hint);
}

export function orderArgument(t: Tracer, term: Term, rank: number, owner: string): number[] {
  const order = listArgument(t, term, "the order").map((axis) => axisArgument(t, axis, rank, owner));
  if (order.length === rank && new Set(order).size === rank) return order;
  t.fail("bad-axis", `${shapeText(order)} is not an order of the axes of ${owner}`, "name each axis once");
}

export function dtypeArgument(t: Tracer, term: Term): DTypeName {
  const dtype = definite(t, term);
  if (dtype instanceof Captured && isDType(dtype.value)) return dtype.value.name;
  return badArgument(
    t,
    "the dtype",
    "a dtype",
    dtype,
    'import one such as f32 from "tilec" as a value, or use x.dtype',
  );
}

export function optionsArgument<Name extends string>(
  t: Tracer,
  term: Term,
  names: readonly Name[],
): Partial<Record<Name, Term>> {
  const object = constantArgument(t, term, "the options");
  if (object === undefined) return {};
  if (!isRecord(object)) badArgument(t, "the options", "an object", object, `write them as { ${names[0]}: ... }`);
  const unknown = keysOf(t, object).find((key) => !names.includes(key as Name));
  if (unknown !== undefined) {
    t.fail("bad-argument", `${t.callee}() has no option \`${unknown}\``, `its options are ${names.join(", ")}`);
  }
  return knownOptions(t, object, names);
}

export const isRecord = (term: Term): term is LocalObject | Captured =>
  (term instanceof LocalObject || term instanceof Captured) && !isArray(term) && !isCallable(term);

function knownOptions<Name extends string>(
  t: Tracer,
  object: LocalObject | Captured,
  names: readonly Name[],
): Partial<Record<Name, Term>> {
  const entries = keysOf(t, object)
    .filter((key) => names.includes(key as Name))
    .map((key) => [key, object instanceof Captured ? t.capture(object, "property", key) : ownField(t, object, key)]);
  return Object.fromEntries(entries) as Partial<Record<Name, Term>>;
}

/**
 * For options in a place where released programs may pass anything, as `forEach` does, since the function once ignored
 * it. What is no option of the function is still ignored, with a warning.
 */
export function lenientOptionsArgument<Name extends string>(
  t: Tracer,
  term: Term,
  names: readonly Name[],
): Partial<Record<Name, Term>> {
  if (term === undefined) return {};
  const hint = `its options are ${names.join(", ")}`;
  if (!isRecord(term)) {
    t.warn("surplus-arguments", `${t.callee}() ignores ${describe(term)} in the place of its options`, hint);
    return {};
  }
  const unknown = keysOf(t, term).find((key) => !names.includes(key as Name));
  if (unknown !== undefined) t.warn("unknown-option", `${t.callee}() ignores the option \`${unknown}\``, hint);
  return knownOptions(t, term, names);
}

/** An integer in `dtype`. One that is too large saturates, so that it is still outside whatever it indexes. */
export function indexArgument(t: Tracer, term: Term, what: string, dtype: "i32" | "i64" = t.indexType): Value {
  const index = unpinned(t, numberArgument(t, term, what)) as Numeric;
  const limit = dtype === "i32" ? 2n ** 31n - 1n : 2n ** 63n - 1n;
  if (typeof index === "bigint" || (typeof index === "number" && Math.trunc(index) === index)) {
    return convert(t, fits(index, dtype) ? index : index > 0 ? limit : -limit, dtype);
  }
  const own = dtypeOf(index);
  if (!isInteger(own) && own !== "bool") {
    badArgument(
      t,
      what,
      "an integer",
      index,
      "`/` gives a fraction: use Math.floor(a / b) or t.cdiv(a, b); i64(x) truncates a float",
    );
  }
  let value = convert(t, index, own);
  // An unsigned index that has wrapped is outside, as the negative one would be.
  if (!isSigned(own) && value.shape.length > 0) t.wraps.truncated.add(value);
  if (own !== "bool" && fits(limit + 1n, own)) {
    value = t.map("min", value, splat(t, limit, value));
    if (own === "i64") value = t.map("max", value, splat(t, -limit, value));
  }
  return t.cast(value, dtype);
}

/** A tile of one element serves too. */
export function scalarIndexArgument(t: Tracer, term: Term, what: string): Value {
  if (elementCount(shapeOf(numberArgument(t, term, what))) === 1) return t.reshape(indexArgument(t, term, what), []);
  return badArgument(t, what, "a scalar", term, "to index with tiles, use t.gather and t.scatter");
}
