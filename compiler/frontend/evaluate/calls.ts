/** Every call is inlined. */
import type { SourceFunction, Span } from "../../diagnostics/span.js";
import { isDType } from "../../api/dtypes.js";
import { isKernel } from "../../api/kernel.js";
import { builtinOf } from "../builtins/define.js";
import { textOf } from "../captures.js";
import { LIMITS } from "../limits.js";
import { nativeHint } from "../suggestions.js";
import { parseFunction } from "../syntax/parse.js";
import type { ClassNode, FunctionNode } from "../syntax/tree.js";
import type { Tracer } from "../tracer.js";
import { castExplicitly, definite, numeric } from "../values/convert.js";
import { Builtin, Captured, Closure, describe, isCallable, UNREACHED, type Term } from "../values/terms.js";
import { unlessJumped } from "./jumps.js";
import { bindItems } from "./patterns.js";
import { at, declare, Scope, type Method } from "./variables.js";
import { execute, refuseSyntax } from "./statements.js";

/** A function's tree, and what surrounds it. */
export interface Code<Node = FunctionNode | ClassNode> {
  readonly node: Node;
  readonly source: SourceFunction;
  readonly outer: Scope | Captured;
}

export function sourceOf(fn: object, name?: string): SourceFunction {
  const own: unknown = Object.getOwnPropertyDescriptor(fn, "name")?.value;
  return { fn, name: name ?? ((typeof own === "string" && own) || "an anonymous function"), text: textOf(fn) };
}

/** The scope of a call from the current place, or of the outermost function if `caller` is absent. */
export function openFrame(t: Tracer, { source, outer }: Omit<Code, "node">, caller: Span | undefined): Scope {
  let depth = 0;
  for (let each = caller; each; each = each.caller) depth++;
  if (depth > LIMITS.inliningDepth) {
    t.fail(
      "inlining-limit",
      `calls are nested more than ${LIMITS.inliningDepth} deep`,
      "every call is inlined, so recursion must end on a constant condition; use a loop for a run-time one",
    );
  }
  return new Scope({ source, caller, returned: t.cell(false), result: t.cell(UNREACHED), targets: [] }, outer);
}

export function codeOf(t: Tracer, fn: Closure | Captured, name?: string): Code {
  if (fn instanceof Closure) {
    return { node: fn.node, source: { ...fn.source, name: fn.name || "an anonymous function" }, outer: fn.scope };
  }
  const source = sourceOf(fn.value, name);
  if (/\{\s*\[native code\]\s*\}$/.test(source.text)) {
    const what = source.name.startsWith("bound ") ? "a bound function" : `the native function \`${source.name}\``;
    t.fail("unsupported-function", `${what} cannot be called in a kernel`, nativeHint(fn.value));
  }
  const node = parseFunction(source.text);
  const isOutermost = t.span.source.fn === fn.value && !t.span.caller;
  if (node.kind === "unsupported")
    refuseSyntax(t, openFrame(t, { source, outer: fn }, isOutermost ? undefined : t.span), node);
  return { node, source, outer: fn };
}

/** The scope of the body of `method.fn`, before its parameters are bound. */
export function enterFunction(t: Tracer, code: Code<FunctionNode>, method: Method, self: Term, caller?: Span): Scope {
  const { node } = code;
  const scope = openFrame(t, code, caller);
  if (node.bindsName) declare(t, scope, node.name, method.fn);
  if (!node.arrow) {
    scope.method = method;
    declare(t, scope, "this", self);
  }
  for (const name of node.variables) declare(t, scope, name, undefined);
  return scope;
}

export function runBody(t: Tracer, scope: Scope, node: FunctionNode): Term {
  const { frame } = scope;
  execute(t, scope, node.body);
  if (frame.returned.term !== true) {
    at(t, scope, node);
    unlessJumped(t, frame, () => t.write(frame.result, undefined));
  }
  return frame.result.term === UNREACHED ? undefined : frame.result.term;
}

export function inline(t: Tracer, code: Code<FunctionNode>, method: Method, args: readonly Term[], self: Term): Term {
  const { span } = t;
  const scope = enterFunction(t, code, method, self, span);
  bindItems(t, scope, code.node.parameters, args, "let");
  const result = runBody(t, scope, code.node);
  t.span = span;
  return result;
}

function runBuiltin(t: Tracer, { name, run }: Builtin, args: readonly Term[], self: Term): Term {
  const outer = t.callee;
  t.callee = name;
  const result = run(t, args, self);
  t.callee = outer;
  return result;
}

export const builtinFor = (t: Tracer, fn: Term): Builtin | undefined =>
  fn instanceof Builtin
    ? fn
    : fn instanceof Captured
      ? (builtinOf(fn.value) ?? t.standardFunction(fn.value))
      : undefined;

export function call(t: Tracer, callee: Term, args: readonly Term[], self?: Term): Term {
  t.step();
  const fn = definite(t, callee);
  const builtin = builtinFor(t, fn);
  if (builtin) return runBuiltin(t, builtin, args, self);
  if (!isCallable(fn) || !(fn instanceof Closure || fn instanceof Captured)) {
    t.fail(
      "not-a-function",
      `what is called here is ${describe(fn)}, and not a function`,
      "check its name; a captured function must be initialised before the first launch",
    );
  }
  if (fn instanceof Captured && isDType(fn.value)) {
    return castExplicitly(t, numeric(t, args[0], `the argument of ${fn.value.name}()`), fn.value.name);
  }
  if (fn instanceof Captured && isKernel(fn.value))
    return call(t, t.capture(fn, "function"), args, t.capture(fn, "class"));
  const { node, source, outer } = codeOf(t, fn);
  if (node.kind === "class")
    t.fail("not-a-function", `the class ${source.name} was called without \`new\``, "add `new`");
  return inline(t, { node, source, outer }, { fn }, args, self);
}
