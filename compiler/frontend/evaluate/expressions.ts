import { unreachable } from "../../../core/errors.js";
import type { Op } from "../../ir/tile.js";
import { UNDECLARED } from "../captures.js";
import { memberHint } from "../suggestions.js";
import type * as Tree from "../syntax/tree.js";
import type { Tracer } from "../tracer.js";
import { definite, dtypeOf, numeric } from "../values/convert.js";
import { itemsOf, newArray } from "../values/objects.js";
import { complement, negate, not, toNumber } from "../values/operators.js";
import { noteComplement } from "../values/masks.js";
import { isBigInt } from "../values/promotion.js";
import type { Scope } from "../values/scope.js";
import {
  Closure,
  Conflict,
  isCallable,
  isNullish,
  isPrimitive,
  isRunTime,
  Optional,
  Text,
  Tile,
} from "../values/terms.js";
import type { Condition, Numeric, Term } from "../values/terms.js";
import { applyBinary, joinText, textParts } from "./binary.js";
import { branch, choose, findOp, truth } from "./branch.js";
import { call } from "./calls.js";
import { construct, evaluateClass, evaluateObjectLiteral, superMember } from "./classes.js";
import { at, refuseSyntax } from "./code.js";
import { getMember, hasMember, isInstance, propertyName } from "./members.js";
import { placeOf } from "./patterns.js";
import { findVariable, readVariable } from "./variables.js";
import { checkArguments, checkChainedComparison } from "./traps.js";

/** Travels up an optional chain that has met `undefined` or `null`. */
const SHORTED = Symbol("shorted");

/** What TypeScript and esbuild call in code built for a target below ES2022. */
const DOWNLEVEL_HELPER = /^__(spread\w*|objRest|rest|read|values|assign|awaiter|async|(classP|p)rivate\w+)\d*$/;

export const OLD_TARGET_HINT = 'set "target": "es2022" or later in tsconfig.json, and in your bundler';

function evaluateItems(t: Tracer, scope: Scope, items: readonly Tree.Item[]): Term[] {
  const terms: Term[] = [];
  for (const item of items) {
    if (item.kind !== "spread") terms.push(evaluate(t, scope, item));
    else for (const each of itemsOf(t, evaluate(t, scope, item.value), "what is spread")) terms.push(each);
  }
  return terms;
}

export const evaluateObject = (t: Tracer, scope: Scope, { object }: Tree.Member): Term =>
  object.kind === "super" ? readVariable(t, scope, "this") : evaluate(t, scope, object);

/** The results of links of an optional chain that has met `undefined` or `null` on some run-time paths. */
const sometimesShorted = new WeakSet<Optional>();

/** Evaluates the next link of a chain, on the paths where the chain goes on. */
function unlessShorted(t: Tracer, term: Term, optional: boolean, link: (term: Term) => Term): Term {
  if (term === SHORTED || (optional && isNullish(term))) return SHORTED;
  if (!(term instanceof Optional && (optional || sometimesShorted.has(term)))) return link(term);
  const result = branch(
    t,
    term.present,
    () => link(term.term),
    () => undefined,
  );
  if (result instanceof Optional) sometimesShorted.add(result);
  return result === undefined ? SHORTED : result;
}

function memberOf(t: Tracer, scope: Scope, node: Tree.Member, object: Term): Term {
  return unlessShorted(t, object, node.optional, (present) => {
    const key = evaluate(t, scope, node.key);
    at(t, scope, node);
    return node.object.kind === "super" ? superMember(t, scope, key) : getMember(t, present, key);
  });
}

/** Gives up a choice whose sides have no common form. */
const UNMERGEABLE = new Error("the sides of the choice do not merge");

/**
 * Evaluates the operands of a call, after those in `terms`, and then makes the call. Minifiers turn
 * `if (c) f("a"); else f("b")` into `f(c ? "a" : "b")`, so a choice that cannot be merged takes the call into its sides.
 */
function withOperands(
  t: Tracer,
  scope: Scope,
  nodes: readonly Tree.Item[],
  terms: Term[],
  use: (terms: Term[]) => Term,
): Term {
  const position = nodes.findIndex(({ kind }) => kind === "conditional");
  if (position < 0) return use([...terms, ...evaluateItems(t, scope, nodes)]);
  const before = [...terms, ...evaluateItems(t, scope, nodes.slice(0, position))];
  const choice = nodes[position] as Tree.Conditional;
  const rest = nodes.slice(position + 1);
  const condition = evaluateCondition(t, scope, choice.test);
  let chosen: Term;
  try {
    t.attempt(() => {
      chosen = evaluateSides(t, scope, choice, condition, evaluate);
      if (chosen instanceof Conflict) throw UNMERGEABLE;
    });
  } catch (error) {
    if (error !== UNMERGEABLE) throw error;
    const side = (node: Tree.Expression) => (): Term => withOperands(t, scope, [node, ...rest], before, use);
    return branch(t, condition, side(choice.then), side(choice.otherwise));
  }
  return withOperands(t, scope, rest, [...before, chosen], use);
}

/** `onCall` is told when the arguments are ready. */
function evaluateCall(t: Tracer, scope: Scope, node: Tree.Call, onCall?: () => void): Term {
  const { callee } = node;
  if (callee.kind === "name" && DOWNLEVEL_HELPER.test(callee.name)) {
    at(t, scope, callee);
    t.fail(
      "old-target",
      `the kernel was built for a target below ES2022, which added \`${callee.name}\``,
      OLD_TARGET_HINT,
    );
  }
  const self = callee.kind === "member" ? evaluateObject(t, scope, callee) : undefined;
  const makeCall = ([fn, ...args]: Term[]): Term => {
    at(t, scope, node);
    if (fn === undefined && callee.kind === "member" && callee.key.kind === "literal") {
      const name = String(callee.key.value);
      t.fail("not-a-function", `there is no function \`${name}\` here`, memberHint(name));
    }
    checkArguments(t, scope, node, fn, args);
    onCall?.();
    return call(t, fn, args, self);
  };
  if (callee.kind === "conditional" && !node.optional)
    return withOperands(t, scope, [callee, ...node.args], [], makeCall);
  const fn = callee.kind === "member" ? memberOf(t, scope, callee, self) : evaluate(t, scope, callee);
  return unlessShorted(t, fn, node.optional, (present) => withOperands(t, scope, node.args, [present], makeCall));
}

function typeName(t: Tracer, term: Term): string {
  if (term instanceof Optional) t.needsConstant("the operand of `typeof`", term, "compare it with undefined");
  const value = term === UNDECLARED ? undefined : definite(t, term);
  if (isRunTime(value)) return dtypeOf(value) === "bool" ? "boolean" : isBigInt(value) ? "bigint" : "number";
  return value instanceof Text ? "string" : isCallable(value) ? "function" : typeof value;
}

function applyUnary(t: Tracer, operator: "+" | "-" | "~", value: Numeric): Numeric {
  if (isRunTime(value)) return (operator === "+" ? toNumber : operator === "-" ? negate : complement)(t, value);
  return operator === "+" ? Number(value) : operator === "-" ? -value : ~value;
}

function evaluateUnary(t: Tracer, scope: Scope, node: Extract<Tree.Expression, { kind: "unary" }>): Term {
  const { operator, operand } = node;
  if (operator === "void") return discard(t, scope, operand);
  if (operator === "!") return not(t, evaluateCondition(t, scope, operand));
  // `~~mask` is an idiom for 0 and 1.
  const isDoubled = operator === "~" && operand.kind === "unary" && operand.operator === "~";
  const inner = isDoubled ? operand.operand : operand;
  const unchecked = operator === "typeof" && inner.kind === "name";
  const term = unchecked ? findVariable(t, scope, inner.name) : evaluate(t, scope, inner);
  at(t, scope, node);
  if (operator === "typeof") return typeName(t, term);
  const value = typeof term === "string" ? Number(term) : numeric(t, term, `the operand of \`${operator}\``);
  if (isDoubled) return applyUnary(t, operator, applyUnary(t, operator, value));
  const result = applyUnary(t, operator, value);
  if (operator === "~") noteComplement(t, value, result);
  return result;
}

/** `left operator right`, where `right` is evaluated only if it is needed. */
function shortCircuit(t: Tracer, operator: Tree.LogicalOperator, left: Term, right: () => Term): Term {
  if (operator === "??") {
    if (left instanceof Optional) return branch(t, left.present, () => left.term, right);
    return isNullish(definite(t, left)) ? right() : left;
  }
  const condition = truth(t, left);
  if (operator === "||") return choose(t, condition, () => (left instanceof Optional ? left.term : left), right);
  return choose(t, condition, right, () => left);
}

const MOVES_ELEMENTS: ReadonlySet<Op["kind"]> = new Set([
  "reduce",
  "scan",
  "mma",
  "permute",
  "slice",
  "concat",
  "take",
]);

/** Whether a minifier may rewrite `m ? f(a) : f(b)` as `f(m ? a : b)`. */
function sharesCall({ frame }: Scope, a: Tree.Call, b: Tree.Call): boolean {
  const differ = (x: Tree.Range, y: Tree.Range): boolean =>
    frame.source.text.slice(x.start, x.end) !== frame.source.text.slice(y.start, y.end);
  if (differ(a.callee, b.callee) || a.args.length !== b.args.length) return false;
  return a.args.filter((arg, i) => differ(arg, b.args[i])).length === 1;
}

function elementwiseCall(t: Tracer, scope: Scope, conditional: Tree.Conditional, node: Tree.Call): Term {
  let first = t.ops.length;
  const result = evaluateCall(t, scope, node, () => (first = t.ops.length));
  if (!findOp(t.ops.slice(first), ({ kind }) => MOVES_ELEMENTS.has(kind))) return result;
  at(t, scope, conditional);
  t.fail(
    "ambiguous-select",
    "minifiers rewrite `mask ? f(a) : f(b)` as `f(mask ? a : b)`, which differs because this `f` is not element-wise",
    "write t.where(mask, f(a), f(b))",
  );
}

type Evaluator = (t: Tracer, scope: Scope, node: Tree.Expression) => Term;

function evaluateConditional(t: Tracer, scope: Scope, node: Tree.Conditional, side: Evaluator): Term {
  return evaluateSides(t, scope, node, evaluateCondition(t, scope, node.test), side);
}

function evaluateSides(t: Tracer, scope: Scope, node: Tree.Conditional, condition: Condition, side: Evaluator): Term {
  const { then, otherwise } = node;
  at(t, scope, node);
  const byTile = condition instanceof Tile && condition.shape.length > 0;
  if (
    byTile &&
    then.kind === "call" &&
    otherwise.kind === "call" &&
    sharesCall(scope, then, otherwise) &&
    side === evaluate
  ) {
    return choose(
      t,
      condition,
      () => elementwiseCall(t, scope, node, then),
      () => evaluate(t, scope, otherwise),
    );
  }
  return choose(
    t,
    condition,
    () => side(t, scope, then),
    () => side(t, scope, otherwise),
  );
}

function evaluateCompound(t: Tracer, scope: Scope, node: Tree.Compound): Term {
  const { operator } = node;
  const place = placeOf(t, scope, node.target);
  const before = place.read();
  const assign = (term: Term): Term => (place.write(term), term);
  if (operator === "&&" || operator === "||" || operator === "??") {
    // On a tile, `m &&= x` is `m = m && x`; an assignment on one side only would be refused.
    if (before instanceof Tile) return assign(shortCircuit(t, operator, before, () => evaluate(t, scope, node.value)));
    return shortCircuit(t, operator, before, () => assign(evaluate(t, scope, node.value)));
  }
  const operand = evaluate(t, scope, node.value);
  at(t, scope, node);
  return assign(applyBinary(t, operator, before, operand));
}

function evaluateUpdate(t: Tracer, scope: Scope, node: Tree.Update): Term {
  const place = placeOf(t, scope, node.target);
  const before = numeric(t, place.read(), "what is counted");
  at(t, scope, node);
  const after = applyBinary(t, node.operator, before, isBigInt(before) ? 1n : 1);
  place.write(after);
  return node.prefix ? after : before;
}

export function evaluate(t: Tracer, scope: Scope, node: Tree.Expression): Term {
  t.step();
  switch (node.kind) {
    case "literal":
      return node.value;
    case "name":
      at(t, scope, node);
      return readVariable(t, scope, node.name);
    case "member":
      return memberOf(t, scope, node, evaluateObject(t, scope, node));
    case "call":
      return evaluateCall(t, scope, node);
    case "binary": {
      const left = evaluate(t, scope, node.left);
      const right = evaluate(t, scope, node.right);
      at(t, scope, node);
      checkChainedComparison(t, node);
      if (node.operator === "in") return hasMember(t, right, propertyName(t, left));
      return node.operator === "instanceof" ? isInstance(t, left, right) : applyBinary(t, node.operator, left, right);
    }
    case "unary":
      return evaluateUnary(t, scope, node);
    case "logical": {
      const left = evaluate(t, scope, node.left);
      at(t, scope, node);
      return shortCircuit(t, node.operator, left, () => evaluate(t, scope, node.right));
    }
    case "conditional":
      return evaluateConditional(t, scope, node, evaluate);
    case "assign": {
      const place = placeOf(t, scope, node.target);
      const term = evaluate(t, scope, node.value);
      place.write(term);
      return term;
    }
    case "compound":
      return evaluateCompound(t, scope, node);
    case "update":
      return evaluateUpdate(t, scope, node);
    case "sequence":
      for (const effect of node.effects) discard(t, scope, effect);
      return evaluate(t, scope, node.value);
    case "array":
      return newArray(t, evaluateItems(t, scope, node.items));
    case "object":
      return evaluateObjectLiteral(t, scope, node);
    case "template":
      return joinText(
        t,
        node.parts.flatMap((part) => textParts(t, evaluate(t, scope, part))),
      );
    case "function":
      return new Closure(t.region, node, scope, scope.frame.source);
    case "class":
      return evaluateClass(t, scope, node);
    case "chain": {
      const term = evaluate(t, scope, node.value);
      return term === SHORTED ? undefined : term;
    }
    case "new": {
      const type = evaluate(t, scope, node.callee);
      const args = evaluateItems(t, scope, node.args);
      at(t, scope, node);
      return construct(t, type, args);
    }
    case "superCall": {
      const args = evaluateItems(t, scope, node.args);
      at(t, scope, node);
      scope.enclosingMethod()?.superCall?.(args);
      return readVariable(t, scope, "this");
    }
    case "unsupported":
      return refuseSyntax(t, scope, node);
    default:
      return unreachable(node);
  }
}

/** Only the truth of the expression, so that the sides of `&&` and `||` need no common dtype. */
export function evaluateCondition(t: Tracer, scope: Scope, node: Tree.Expression): Condition {
  let term: Term;
  if (node.kind === "logical" && node.operator !== "??") {
    const left = evaluateCondition(t, scope, node.left);
    at(t, scope, node);
    const right = (): Condition => evaluateCondition(t, scope, node.right);
    term = node.operator === "&&" ? choose(t, left, right, () => false) : choose(t, left, () => true, right);
  } else {
    term =
      node.kind === "conditional" ? evaluateConditional(t, scope, node, evaluateCondition) : evaluate(t, scope, node);
  }
  at(t, scope, node);
  return isPrimitive(term) ? Boolean(term) : truth(t, term);
}

/** Only the effects of the expression. Minifiers write `if` as `&&`, `||` and `?:`, whose values then mean nothing. */
export function discard(t: Tracer, scope: Scope, node: Tree.Expression): undefined {
  if (node.kind === "conditional") {
    evaluateConditional(t, scope, node, discard);
  } else if (node.kind === "logical" && node.operator !== "??") {
    const left = evaluateCondition(t, scope, node.left);
    choose(
      t,
      node.operator === "&&" ? left : not(t, left),
      () => discard(t, scope, node.right),
      () => undefined,
    );
  } else if (node.kind === "sequence") {
    for (const effect of [...node.effects, node.value]) discard(t, scope, effect);
  } else {
    evaluate(t, scope, node);
  }
}
