/** Declarations, assignments and parameters. */
import { unreachable } from "../../../core/errors.js";
import type { ArrayPattern, Binding, BindingMode, ObjectPattern, Pattern } from "../syntax/tree.js";
import type { Tracer } from "../tracer.js";
import { itemsOf, keysOf, newArray, newObject } from "../values/objects.js";
import type { Scope } from "../values/scope.js";
import { Optional, type Term } from "../values/terms.js";
import { branch } from "./branch.js";
import { at, refuseSyntax } from "./code.js";
import { evaluate, evaluateObject } from "./expressions.js";
import { getMember, propertyName, setMember } from "./members.js";
import { assignVariable, declare, readVariable } from "./variables.js";

/** A variable or a property whose object and key have been evaluated. */
export interface Place {
  readonly read: () => Term;
  readonly write: (term: Term) => void;
}

export function placeOf(t: Tracer, scope: Scope, target: Pattern): Place {
  if (target.kind === "member") {
    const object = evaluateObject(t, scope, target);
    const key = evaluate(t, scope, target.key);
    return {
      read: () => (at(t, scope, target), getMember(t, object, key)),
      write: (term) => (at(t, scope, target), setMember(t, object, key, term)),
    };
  }
  return {
    read: () => (at(t, scope, target), target.kind === "name" ? readVariable(t, scope, target.name) : undefined),
    write: (term) => bind(t, scope, target, term, "assign"),
  };
}

export function withDefault(t: Tracer, scope: Scope, { fallback }: Binding, term: Term): Term {
  if (!fallback) return term;
  if (!(term instanceof Optional) || term.missing === null)
    return term === undefined ? evaluate(t, scope, fallback) : term;
  return branch(
    t,
    term.present,
    () => term.term,
    () => evaluate(t, scope, fallback),
  );
}

export function bindItems(
  t: Tracer,
  scope: Scope,
  pattern: ArrayPattern,
  terms: readonly Term[],
  mode: BindingMode,
): void {
  const { items, rest } = pattern;
  items.forEach((item, i) => item && bind(t, scope, item.target, withDefault(t, scope, item, terms[i]), mode));
  if (rest) bind(t, scope, rest, newArray(t, terms.slice(items.length)), mode);
}

function bindProperties(t: Tracer, scope: Scope, pattern: ObjectPattern, object: Term, mode: BindingMode): void {
  const taken = pattern.properties.map((property) => {
    const key = propertyName(t, evaluate(t, scope, property.key));
    at(t, scope, property.key);
    bind(t, scope, property.target, withDefault(t, scope, property, getMember(t, object, key)), mode);
    return key;
  });
  if (!pattern.rest) return;
  const others = keysOf(t, object).filter((key) => !taken.includes(key));
  bind(
    t,
    scope,
    pattern.rest,
    newObject(
      t,
      others.map((key) => [key, getMember(t, object, key)]),
    ),
    mode,
  );
}

export function bind(t: Tracer, scope: Scope, pattern: Pattern, term: Term, mode: BindingMode): void {
  if (pattern.kind === "name" && mode !== "assign") return declare(t, scope, pattern.name, term, mode === "const");
  at(t, scope, pattern);
  switch (pattern.kind) {
    case "name":
      return assignVariable(t, scope, pattern.name, term);
    case "member":
      return placeOf(t, scope, pattern).write(term);
    case "arrayPattern":
      return bindItems(t, scope, pattern, itemsOf(t, term, "what is destructured"), mode);
    case "objectPattern":
      return bindProperties(t, scope, pattern, term, mode);
    case "unsupported":
      return refuseSyntax(t, scope, pattern);
    default:
      return unreachable(pattern);
  }
}
