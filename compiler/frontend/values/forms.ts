/**
 * Where run-time paths meet, one term must stand for the terms of all of them. A form is what those have in common,
 * with holes for the values that differ. `widen` finds it, `flatten` lists what one term puts in the holes, and
 * `rebuild` makes the term for after the meeting.
 */
import { isBigInteger, isFloat, isInteger, type DTypeName } from "../../../core/dtypes.js";
import { unreachable } from "../../../core/errors.js";
import { sameShape, type Shape, type TileType, type Value } from "../../ir/tile.js";
import type { Tracer } from "../tracer.js";
import type { Writes } from "./cells.js";
import { computed, valueAs } from "./convert.js";
import {
  broadcastShapes,
  commonType,
  isBigInt,
  roleOf,
  typeOf,
  WEAK_FLOAT,
  type NumericType,
  type Use,
} from "./promotion.js";
import { ABSENT, Closure, Conflict, describe, Handle, isNullish, isNumeric, isRunTime, LocalObject } from "./terms.js";
import { isSameTerm, Optional, Quotient, shapeOf, Text, Tile, typeText, UNREACHED } from "./terms.js";
import type { Numeric, Term } from "./terms.js";

interface NumberForm {
  readonly kind: "number";
  readonly type: NumericType;
  readonly shape: Shape;
  /** Holds a numerator and a denominator of `type`. */
  readonly quotient: boolean;
}

interface ObjectForm {
  readonly kind: "object";
  readonly like: LocalObject;
  readonly fields: ReadonlyMap<string, Form>;
  readonly origins: ReadonlySet<LocalObject>;
}

export type Form =
  /** The same term on every path. `writes` is the state of the path that it was first seen on. */
  | { readonly kind: "same"; readonly term: Term; readonly writes: Writes }
  | NumberForm
  | ObjectForm
  | { readonly kind: "optional"; readonly inner: Form; readonly missing: undefined | null }
  | { readonly kind: "handle"; readonly like: Handle; readonly parts: readonly Form[] };

/** The path that a term comes from, and how the paths meet. */
export interface Path {
  readonly writes: Writes;
  readonly use: Use;
  /** The least dtype of a weak integer. A loop's counter is as wide as an index. */
  readonly counter?: DTypeName;
}

export const NO_WRITES: Writes = new Map();
export const same = (term: Term, writes = NO_WRITES): Form => ({ kind: "same", term, writes });

const MAX_DEPTH = 32;

function fieldOn(writes: Writes, object: LocalObject, key: string): Term {
  const cell = object.fields.get(key);
  return !cell ? ABSENT : writes.has(cell) ? writes.get(cell) : cell.term;
}

const identical = (a: Term, b: Term): boolean =>
  isSameTerm(a, b) ||
  (a instanceof Tile && b instanceof Tile && a.value === b.value && a.weak === b.weak && a.role === b.role);

function describeForm(form: Form): string {
  if (form.kind === "number") return typeText({ dtype: form.quotient ? "f32" : form.type.dtype, shape: form.shape });
  if (form.kind === "optional") return describeForm(form.inner);
  return describe(form.kind === "same" ? form.term : form.like);
}

function conflict(form: Form, term: Term, code = "branch-mismatch"): Form {
  const first = describeForm(form);
  const second = describe(term);
  const reason = `it is ${first} on one run-time path, and ${first === second ? "a different one" : second} on another`;
  const hint =
    code === "shape-mismatch"
      ? "give it shapes that broadcast together in every branch and on every trip"
      : "only numbers, tiles and tensors can be chosen at run time; make the condition a constant, or move the use into the branches";
  return same(new Conflict(code, reason, hint));
}

function numberForm(type: NumericType, shape: Shape, quotient: boolean, { counter }: Path): NumberForm {
  const widens = type.weak === true && counter && isBigInteger(counter) && isInteger(type.dtype);
  return { kind: "number", type: widens ? { dtype: counter, weak: true } : type, shape, quotient };
}

/** The form of a number that may change, but keeps its type. */
export function variableForm(term: Numeric, path: Path): NumberForm {
  const quotient = term instanceof Quotient;
  return numberForm(typeOf(quotient ? term.numerator : term), shapeOf(term), quotient, path);
}

function widenNumber(form: Form, term: Numeric, path: Path): Form {
  let before: Numeric | NumberForm;
  if (form.kind === "number") before = form;
  else if (form.kind === "same" && isNumeric(form.term))
    before = isRunTime(form.term) ? variableForm(form.term, path) : form.term;
  else return conflict(form, term);
  const held = typeof before === "object" ? (before as NumberForm) : undefined;
  const shape = broadcastShapes(held?.shape ?? [], shapeOf(term));
  if (!shape) return conflict(form, term, "shape-mismatch");

  const first = held?.type ?? (before as Numeric);
  let quotient = held?.quotient === true || term instanceof Quotient;
  let type = commonType([first, term instanceof Quotient ? term.numerator : term], quotient ? "arithmetic" : path.use);
  if (quotient && (type instanceof Conflict || isFloat(type.dtype))) {
    quotient = false;
    type = commonType([held?.quotient ? WEAK_FLOAT : first, term], path.use);
  }
  if (type instanceof Conflict) return same(type);
  const after = numberForm(type, shape, quotient, path);
  const unchanged =
    form.kind === "number" &&
    form.type.dtype === after.type.dtype &&
    form.type.weak === after.type.weak &&
    form.type.role === after.type.role &&
    form.quotient === quotient &&
    sameShape(form.shape, shape);
  return unchanged ? form : after;
}

const isData = (term: Term): term is LocalObject => term instanceof LocalObject && !(term instanceof Closure);

/** Opens one level of a `same` form. */
function opened(form: Form): Form {
  if (form.kind !== "same") return form;
  const { term, writes } = form;
  if (term instanceof Handle)
    return { kind: "handle", like: term, parts: term.parts.map((part) => same(part, writes)) };
  if (term instanceof Optional) return { kind: "optional", inner: same(term.term, writes), missing: term.missing };
  if (!isData(term)) return form;
  const fields = new Map([...term.fields.keys()].map((key) => [key, same(fieldOn(writes, term, key), writes)]));
  return { kind: "object", like: term, fields, origins: term.origins ?? new Set([term]) };
}

/** The form of a term that only one path has. Its run-time values must be handed out of that path. */
function escaping(t: Tracer, form: Form, path: Path, depth: number): Form {
  t.step();
  if (form.kind !== "same") return form;
  const { term } = form;
  if (isRunTime(term)) return variableForm(term, path);
  if (term instanceof Text || depth > MAX_DEPTH) return conflict(form, undefined);
  if (term instanceof LocalObject && term.region.inScope) return form;
  const open = opened(form);
  const inner = (each: Form): Form => escaping(t, each, path, depth + 1);
  if (open.kind === "handle") return { ...open, parts: open.parts.map(inner) };
  if (open.kind === "optional") return { ...open, inner: inner(open.inner) };
  if (open.kind !== "object") return form;
  return { ...open, fields: new Map([...open.fields].map(([key, each]) => [key, inner(each)])) };
}

/** What stands in for a number on a path that has none. */
export const blank = (term: Numeric): Term => (roleOf(term) === "mask" ? false : isBigInt(term) ? 0n : 0);

function widenOptional(t: Tracer, form: Form, term: Term, path: Path, depth: number): Form {
  const missing = term instanceof Optional ? term.missing : term;
  let before = form.kind === "same" && form.term instanceof Optional ? opened(form) : form;
  if (before.kind === "same" && isNullish(before.term)) {
    before = { kind: "optional", inner: same(UNREACHED), missing: before.term };
  } else if (before.kind !== "optional") {
    before = { kind: "optional", inner: before, missing: missing as undefined | null };
  }
  if (isNullish(missing) && missing !== before.missing) return conflict(form, term);
  const payload = term instanceof Optional ? term.term : isNullish(term) ? UNREACHED : term;
  let inner = widen(t, before.inner, payload, path, depth);
  if (inner.kind === "same" && isNumeric(inner.term)) inner = widen(t, inner, blank(inner.term), path, depth);
  if (inner.kind === "same" && inner.term === UNREACHED) return conflict(form, term);
  return before === form && inner === before.inner ? form : { ...before, inner };
}

function widenObject(t: Tracer, form: Form, open: ObjectForm, term: LocalObject, path: Path, depth: number): Form {
  const { like } = open;
  if (
    like.isArray !== term.isArray ||
    !isSameTerm(like.prototype, term.prototype) ||
    like.accessors !== term.accessors
  ) {
    return conflict(form, term);
  }
  const fields = new Map<string, Form>();
  let changed = open !== form;
  for (const key of new Set([...open.fields.keys(), ...term.fields.keys()])) {
    const before = open.fields.get(key) ?? same(ABSENT);
    const after = widenField(
      t,
      key === "length" && like.isArray,
      before,
      fieldOn(path.writes, term, key),
      path,
      depth + 1,
    );
    changed ||= after !== before;
    fields.set(key, after);
  }
  const added = [...(term.origins ?? [term])].filter((origin) => !open.origins.has(origin));
  // Every pass over a loop's body makes new objects, which are gone by the next.
  changed ||= added.some((origin) => origin.region.inScope);
  return changed ? { kind: "object", like, fields, origins: new Set([...open.origins, ...added]) } : form;
}

const VARYING_LENGTH = new Conflict(
  "not-constant",
  "the length of the array depends on a run-time condition",
  "arrays exist at compile time only: give it the same length on every path, or use a tile",
);

/** As `widen`, but the length of an array must stay constant. */
export function widenField(t: Tracer, isLength: boolean, form: Form, term: Term, path: Path, depth = 0): Form {
  const after = widen(t, form, term, path, depth);
  return isLength && after.kind !== "same" ? same(VARYING_LENGTH) : after;
}

/** The form that also covers `term`. It is `form` itself if that does. */
export function widen(t: Tracer, form: Form, term: Term, path: Path, depth = 0): Form {
  t.step();
  if (form.kind === "same") {
    if (identical(form.term, term) || form.term instanceof Conflict) return form;
    if (form.term === UNREACHED) return escaping(t, same(term, path.writes), path, depth);
  }
  if (term === UNREACHED) return escaping(t, form, path, depth);
  if (term instanceof Conflict) return same(term);
  if (depth > MAX_DEPTH) return conflict(form, term);
  if (form.kind === "same" && form.term === ABSENT) return widen(t, same(undefined), term, path, depth);
  if (term === ABSENT) return widen(t, form, undefined, path, depth);
  const optional = (each: Term): boolean => isNullish(each) || each instanceof Optional;
  if (optional(term) || form.kind === "optional" || (form.kind === "same" && optional(form.term))) {
    return widenOptional(t, form, term, path, depth);
  }
  if (isNumeric(term)) return widenNumber(form, term, path);
  const open = opened(form);
  if (open.kind === "object" && isData(term)) return widenObject(t, form, open, term, path, depth);
  const like = open.kind === "handle" && term instanceof Handle ? open.like.join(term) : undefined;
  if (!like || open.kind !== "handle") return conflict(form, term);
  const parts = open.parts.map((part, i) => widen(t, part, (term as Handle).parts[i], path, depth + 1));
  const broken = parts.find((part) => part.kind === "same" && part.term instanceof Conflict);
  if (broken) return broken;
  const unchanged = open === form && like === open.like && parts.every((part, i) => part === open.parts[i]);
  return unchanged ? form : { kind: "handle", like, parts };
}

/** Converts `term`, emitting on its own path, and adds the values for the holes of `form` to `values`. */
export function flatten(t: Tracer, form: Form, term: Term, writes: Writes, values: Value[]): void {
  switch (form.kind) {
    case "same":
      return;
    case "number": {
      const number = isNumeric(term) ? term : 0;
      const { type, shape } = form;
      const exact = number instanceof Quotient ? [number.numerator, number.denominator] : [number, 1];
      for (const part of form.quotient ? exact : [number]) values.push(valueAs(t, part, type.dtype, shape));
      if (type.weak && isFloat(type.dtype)) values.push(valueAs(t, number, "f64", shape));
      return;
    }
    case "optional": {
      const present = !isNullish(term) && typeof term !== "symbol";
      values.push(term instanceof Optional ? term.present.value : valueAs(t, present, "bool", []));
      return flatten(t, form.inner, term instanceof Optional ? term.term : term, writes, values);
    }
    case "handle":
      return form.parts.forEach((part, i) =>
        flatten(t, part, term instanceof Handle ? term.parts[i] : UNREACHED, writes, values),
      );
    case "object":
      return form.fields.forEach((field, key) =>
        flatten(t, field, term instanceof LocalObject ? fieldOn(writes, term, key) : UNREACHED, writes, values),
      );
    default:
      return unreachable(form);
  }
}

/** Makes a term of `form`, asking `next` for each hole in the order of `flatten`. */
export function rebuild(t: Tracer, form: Form, next: (type: TileType) => Value): Term {
  switch (form.kind) {
    case "same":
      return form.term;
    case "number": {
      const part = (): Tile => computed(form.type, (dtype) => next({ dtype, shape: form.shape }));
      return form.quotient ? new Quotient(part(), part()) : part();
    }
    case "optional": {
      const present = t.condition(next({ dtype: "bool", shape: [] }));
      const term = rebuild(t, form.inner, next);
      return present === true ? term : present === false ? form.missing : new Optional(present, term, form.missing);
    }
    case "handle":
      return form.like.withParts(form.parts.map((part) => rebuild(t, part, next)));
    case "object": {
      const object = new LocalObject(t.region, form.like.isArray, form.like.prototype);
      for (const [key, field] of form.fields) {
        object.fields.set(key, { ...t.cell(rebuild(t, field, next)), isLength: form.like.fields.get(key)?.isLength });
      }
      object.accessors = form.like.accessors;
      object.origins = form.origins;
      for (const origin of form.origins) (origin.copies ??= []).push(object);
      return object;
    }
    default:
      return unreachable(form);
  }
}
