/** Declares, reads and assigns variables. */
import { UNDECLARED } from "../captures.js";
import type { Tracer } from "../tracer.js";
import { refuse } from "../values/convert.js";
import type { Scope, Variable } from "../values/scope.js";
import { Captured, Closure, Conflict, isPrimitive, Tile, type Term } from "../values/terms.js";

function label(t: Tracer, term: Term, name: string): void {
  if (term instanceof Tile && t.known(term.value) === undefined) term.value.name ??= name;
  else if (term instanceof Closure) term.name ||= name;
}

export function declare(t: Tracer, scope: Scope, name: string, term: Term, constant = false): void {
  label(t, term, name);
  scope.variables.set(name, { term, region: t.region, constant });
}

function variableOf(t: Tracer, owner: Scope, name: string): Variable {
  const variable = owner.variables.get(name);
  if (!variable) t.fail("undefined-variable", `\`${name}\` is used before its declaration`, "declare it earlier");
  if (!variable.region.inScope && !isPrimitive(variable.term)) {
    t.failUnlessUnrolled(
      "branch-mismatch",
      `\`${name}\` belongs to a run-time branch or loop that has ended`,
      "call the closure inside the branch that made it",
    );
  }
  return variable;
}

const GLOBAL_CONSTANTS = new Map<string, Term>([
  ["undefined", undefined],
  ["NaN", NaN],
  ["Infinity", Infinity],
]);

/** Gives `UNDECLARED` if there is no such variable. */
export function findVariable(t: Tracer, scope: Scope, name: string): Term {
  const owner = scope.owner(name);
  if (owner instanceof Captured) {
    if (GLOBAL_CONSTANTS.has(name)) return GLOBAL_CONSTANTS.get(name);
    return name === "this" ? UNDECLARED : t.capture(owner, "variable", name);
  }
  const { term } = variableOf(t, owner, name);
  return term instanceof Conflict ? refuse(t, term, name) : term;
}

export function readVariable(t: Tracer, scope: Scope, name: string): Term {
  const term = findVariable(t, scope, name);
  if (term !== UNDECLARED) return term;
  if (name === "this" || name === "arguments") {
    const hint = name === "this" ? "copy what it needs into a `const` outside the function" : "use a rest parameter";
    t.fail("unsupported-syntax", `\`${name}\` cannot be read in this function`, hint);
  }
  t.fail(
    "undefined-variable",
    `\`${name}\` is not defined`,
    "declare or import it before the kernel is first launched",
  );
}

export function assignVariable(t: Tracer, scope: Scope, name: string, term: Term): void {
  const owner = scope.owner(name);
  if (owner instanceof Captured) {
    t.fail(
      "captured-assignment",
      `\`${name}\` is declared outside the kernel, which cannot assign to it`,
      "declare it inside the kernel, or store the result in a tensor",
    );
  }
  const variable = variableOf(t, owner, name);
  if (variable.constant) t.fail("constant-assignment", `\`${name}\` is a constant`, "declare it with `let`");
  label(t, term, name);
  t.write(variable, term);
}
