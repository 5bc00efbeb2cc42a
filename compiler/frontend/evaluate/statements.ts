import { unreachable } from "../../../core/errors.js";
import type { Declarations, Statement, Switch } from "../syntax/tree.js";
import type { Tracer } from "../tracer.js";
import { connect } from "../values/operators.js";
import type { Scope } from "../values/scope.js";
import { Closure, LocalObject, UNREACHED, type Condition, type Term } from "../values/terms.js";
import { applyBinary } from "./binary.js";
import { branch, checkScalar } from "./branch.js";
import { at, refuseSyntax } from "./code.js";
import { discard, evaluate, evaluateCondition } from "./expressions.js";
import { jump, proceeds, unlessJumped, withTarget } from "./jumps.js";
import { executeForEach, executeLoop } from "./loops.js";
import { getMember } from "./members.js";
import { bind } from "./patterns.js";
import { declare } from "./variables.js";

export function enterScope(t: Tracer, outer: Scope, { names, functions }: Declarations): Scope {
  if (names.length === 0 && functions.length === 0) return outer;
  const scope = outer.child();
  for (const name of names) scope.variables.set(name, undefined);
  for (const node of functions) declare(t, scope, node.name, new Closure(t.region, node, scope, scope.frame.source));
  return scope;
}

function executeFrom(t: Tracer, scope: Scope, body: readonly Statement[], first: number): void {
  for (let i = first; i < body.length; i++) {
    if (!proceeds(scope.frame)) {
      unlessJumped(t, scope.frame, () => executeFrom(t, scope, body, i));
      return;
    }
    execute(t, scope, body[i]);
  }
}

/** A chain of branches, each of which runs on from its clause until something jumps. */
function executeSwitch(t: Tracer, outer: Scope, node: Switch): void {
  const { clauses } = node;
  const value = evaluate(t, outer, node.value);
  const runFrom = (first: number): undefined => {
    const body = clauses.slice(first).flatMap((clause) => clause.body);
    executeFrom(t, enterScope(t, outer, node.declarations), body, 0);
  };
  const testFrom = (first: number): undefined => {
    let matches: Condition = false;
    for (let i = first; i < clauses.length; i++) {
      const { test, body } = clauses[i];
      if (test) {
        const candidate = evaluate(t, outer, test);
        at(t, outer, node.value);
        matches = connect(
          t,
          "or",
          matches,
          checkScalar(t, applyBinary(t, "===", value, candidate) as Condition, "`switch`"),
        );
      }
      if (matches === false || (matches !== true && body.length === 0 && i + 1 < clauses.length)) continue;
      branch(
        t,
        matches,
        () => runFrom(i),
        () => testFrom(i + 1),
      );
      return;
    }
    const fallback = clauses.findIndex(({ test }) => !test);
    if (fallback >= 0) runFrom(fallback);
  };
  withTarget(t, outer.frame, "switch", [], () => testFrom(0));
}

/** Where it is sure to be reached it fails the compilation; under a run-time condition it fails the launch. */
function executeThrow(t: Tracer, { frame }: Scope, thrown: Term): void {
  const text = thrown instanceof LocalObject ? getMember(t, thrown, "message") : thrown;
  const message = typeof text === "string" ? text : "the kernel threw an error";
  if (t.nesting === 0)
    t.fail("static-assert", message, "the kernel throws this for these constants and argument types");
  t.emit({ kind: "assert", condition: t.scalar("bool", 0), message }, []);
  t.write(frame.result, UNREACHED);
  t.write(frame.returned, true);
}

export function execute(t: Tracer, scope: Scope, node: Statement): undefined {
  t.step();
  const { frame } = scope;
  switch (node.kind) {
    case "expression":
      discard(t, scope, node.value);
      return;
    case "declare":
      for (const { target, value } of node.bindings)
        bind(t, scope, target, value && evaluate(t, scope, value), node.mode);
      return;
    case "block":
      executeFrom(t, enterScope(t, scope, node.declarations), node.body, 0);
      return;
    case "if": {
      const condition = checkScalar(t, evaluateCondition(t, scope, node.test), "`if`");
      const otherwise = (): undefined => node.otherwise && execute(t, scope, node.otherwise);
      branch(t, condition, () => execute(t, scope, node.then), otherwise);
      return;
    }
    case "switch":
      executeSwitch(t, scope, node);
      return;
    case "loop":
      executeLoop(t, scope, node);
      return;
    case "forEach":
      executeForEach(t, scope, node);
      return;
    case "labelled":
      return withTarget(t, frame, "label", node.labels, () => execute(t, scope, node.body));
    case "break":
    case "continue":
      jump(t, frame, node.kind, node.label);
      return;
    case "return":
      t.write(frame.result, node.value && evaluate(t, scope, node.value));
      t.write(frame.returned, true);
      return;
    case "throw": {
      const thrown = evaluate(t, scope, node.value);
      at(t, scope, node);
      executeThrow(t, scope, thrown);
      return;
    }
    case "empty":
      return;
    case "unsupported":
      return refuseSyntax(t, scope, node);
    default:
      return unreachable(node);
  }
}
