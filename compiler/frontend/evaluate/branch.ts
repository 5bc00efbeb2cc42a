/** Choices made at run time. */
import { elementCount, type Op, type Value } from "../../ir/tile.js";
import { blocksOf, hasEffect } from "../../ir/walk.js";
import { isPrimitive } from "../../ir/elementwise/index.js";
import type { Tracer } from "../tracer.js";
import { commonShape, definite, nonZero } from "../values/convert.js";
import { flatten, NO_WRITES, rebuild, same, variableForm, widen, widenField, type Form } from "../values/forms.js";
import { connect } from "../values/operators.js";
import { describe, isNumeric, isPrimitive as isConstant, Optional, Tile } from "../values/terms.js";
import type { Condition, Term } from "../values/terms.js";

/** JavaScript's truth of any term. */
export function truth(t: Tracer, term: Term): Condition {
  if (isConstant(term)) return Boolean(term);
  if (term instanceof Optional) return connect(t, "and", term.present, truth(t, term.term));
  const value = definite(t, term);
  return isNumeric(value) ? nonZero(t, value) : true;
}

export function checkScalar(t: Tracer, condition: Condition, construct: string): Condition {
  if (typeof condition === "boolean" || condition.shape.length === 0) return condition;
  t.fail(
    "tile-condition",
    `${construct} needs a scalar condition, but this is ${describe(condition)}`,
    elementCount(condition.shape) === 1
      ? "make its one element a scalar with t.reshape(x, []), or load it with the shape []"
      : "choose element by element with `condition ? a : b`, or reduce the mask with t.any or t.all",
  );
}

function select(t: Tracer, condition: Value, a: Value, b: Value): Value {
  if (a === b) return a;
  if (a.dtype === "bool" && a.shape.length === 0) {
    const x = t.known(a);
    const y = t.known(b);
    if (x === 1 || a === condition) return y === 0 ? condition : t.map("or", condition, b);
    if (y === 0 || b === condition) return x === 0 ? a : t.map("and", condition, a);
    if (x === 0 && y === 1) return t.map("not", condition);
  }
  return t.map("select", t.broadcast(condition, a.shape), a, b);
}

const MAX_SPECULATED = 6;

/** No element-wise operation can fault, so a few cheap scalar ones may as well run on both paths. */
const isCheap = (op: Op): boolean =>
  op.kind === "map" &&
  op.results[0].shape.length === 0 &&
  isPrimitive(op.fn) &&
  !["div", "rem", "sqrt"].includes(op.fn);

function mergeValues(t: Tracer, condition: Value, sides: readonly { ops: Op[]; yields: Value[] }[]): Value[] {
  const [then, otherwise] = sides;
  const speculates =
    t.straightLine ||
    (then.yields.every(({ shape }) => shape.length === 0) &&
      sides.every(({ ops }) => ops.length <= MAX_SPECULATED && ops.every(isCheap)));
  if (speculates) {
    for (const { ops } of sides) for (const op of ops) t.append(op);
    return then.yields.map((value, i) => select(t, condition, value, otherwise.yields[i]));
  }
  // What both paths had before the branch needs no handing out of it.
  const results = then.yields.map((a, i): Value | undefined => {
    const b = otherwise.yields[i];
    const outside = (value: Value): boolean => value === condition || t.known(value) !== undefined;
    return a === b || (outside(a) && outside(b)) ? select(t, condition, a, b) : undefined;
  });
  const [first, second] = sides.map(({ ops, yields }) => ({
    params: [],
    ops,
    yields: yields.filter((_, i) => !results[i]),
  }));
  const merged = t.emit({ kind: "if", condition, then: first, otherwise: second }, first.yields).values();
  return results.map((result) => result ?? (merged.next().value as Value));
}

/** Evaluates `then` or `otherwise` on a scalar condition, and merges their results and what they wrote. */
export function branch(t: Tracer, condition: Condition, then: () => Term, otherwise: () => Term): Term {
  if (typeof condition === "boolean") return condition ? then() : otherwise();
  const { span } = t;
  const sides = [t.isolated(then), t.isolated(otherwise)];
  t.span = span;
  const [a, b] = sides;
  const cells = [...new Set([...a.writes.keys(), ...b.writes.keys()])];
  const [first, second] = sides.map(({ writes, result }) => [
    result,
    ...cells.map((cell) => (writes.has(cell) ? writes.get(cell) : cell.term)),
  ]);
  const path = { writes: b.writes, use: "assign" } as const;
  const forms = first.map((term, i) => widenField(t, !!cells[i - 1]?.isLength, same(term, a.writes), second[i], path));
  const flattened = sides.map(({ ops, writes }, side) => {
    const yields: Value[] = [];
    t.into(ops, () => forms.forEach((form, i) => flatten(t, form, (side ? second : first)[i], writes, yields)));
    return { ops, yields };
  });
  const values = mergeValues(t, condition.value, flattened).values();
  const [result, ...terms] = forms.map((form) => rebuild(t, form, () => values.next().value as Value));
  cells.forEach((cell, i) => t.write(cell, terms[i]));
  return result;
}

export function findOp(ops: readonly Op[], test: (op: Op) => boolean): Op | undefined {
  for (const op of ops) {
    const found = test(op)
      ? op
      : blocksOf(op).reduce<Op | undefined>((so, block) => so ?? findOp(block.ops, test), undefined);
    if (found) return found;
  }
  return undefined;
}

/** Evaluates in place what may neither write memory nor assign to older variables. */
export function withoutEffects(t: Tracer, where: string, hint: string, run: () => Term): Term {
  const { span } = t;
  const from = t.ops.length;
  let result: Term;
  t.attempt(() => {
    result = run();
    const effect = findOp(t.ops.slice(from), hasEffect);
    t.span = effect?.span ?? span;
    if (effect || t.region.hasWrites) {
      t.fail("side-effect", `${effect ? "a side effect" : "an assignment"} is not allowed ${where}`, hint);
    }
  });
  return result;
}

/** Whether the form is made of numbers only, and so can be chosen element by element. */
function checkSelectable(t: Tracer, form: Form, mask: Tile): void {
  if (form.kind === "object") return form.fields.forEach((field) => checkSelectable(t, field, mask));
  if (form.kind === "same") definite(t, form.term);
  else if (form.kind !== "number") {
    t.fail(
      "tile-condition",
      `only numbers and tiles can be chosen by ${describe(mask)}`,
      "give both sides a number or a tile, or use a scalar condition",
    );
  }
}

/** `mask ? a : b`, element by element. */
export function selectTerms(t: Tracer, mask: Tile, a: Term, b: Term): Term {
  if (isNumeric(a) && isNumeric(b)) commonShape(t, [mask, a, b]);
  const path = { writes: NO_WRITES, use: "select" } as const;
  // Even where both sides are one number, the result has the mask's shape.
  const form = widen(t, isNumeric(a) && Object.is(a, b) ? variableForm(a, path) : same(a), b, path);
  checkSelectable(t, form, mask);
  const [first, second] = [a, b].map((term) => {
    const values: Value[] = [];
    flatten(t, shaped(t, form, mask), term, NO_WRITES, values);
    return values;
  });
  let position = 0;
  return rebuild(t, form, () => {
    const x = first[position];
    const y = second[position++];
    return select(t, mask.value, x, y);
  });
}

/** The form with each number broadcast against the mask. */
function shaped(t: Tracer, form: Form, mask: Tile): Form {
  if (form.kind === "object") {
    return { ...form, fields: new Map([...form.fields].map(([key, field]) => [key, shaped(t, field, mask)])) };
  }
  if (form.kind !== "number") return form;
  return { ...form, shape: commonShape(t, [mask, new Tile({ dtype: form.type.dtype, shape: form.shape })]) };
}

const BOTH_SIDES = "in a choice by a tile, which evaluates both sides";
const MASK_HINT = "use the `mask` option of t.scatter or of an atomic, or assign the result: x = condition ? a : x";

/** `condition ? then : otherwise`, on a condition of any shape. */
export function choose(t: Tracer, condition: Condition, then: () => Term, otherwise: () => Term): Term {
  if (typeof condition === "boolean" || condition.shape.length === 0) return branch(t, condition, then, otherwise);
  const [a, b] = [then, otherwise].map((side) => definite(t, withoutEffects(t, BOTH_SIDES, MASK_HINT, side)));
  return selectTerms(t, condition, a, b);
}
