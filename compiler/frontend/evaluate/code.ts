/** Finds the code that a function stands for, and keeps track of the place in it. Nothing here evaluates that code. */
import type { SourceFunction, Span } from "../../diagnostics/span.js";
import { builtinOf } from "../builtins/define.js";
import { textOf } from "../captures.js";
import { LIMITS } from "../limits.js";
import { nativeHint } from "../suggestions.js";
import { parseFunction } from "../syntax/parse.js";
import type { ClassNode, FunctionNode, Range, Unsupported } from "../syntax/tree.js";
import type { Tracer } from "../tracer.js";
import { Scope } from "../values/scope.js";
import { Builtin, Captured, Closure, UNREACHED, type Term } from "../values/terms.js";

/** Makes `node` the place of the operations and errors that follow. */
export function at(t: Tracer, { frame }: Scope, { start, end }: Range): void {
  t.span = { source: frame.source, start, end, caller: frame.caller };
}

export function refuseSyntax(t: Tracer, scope: Scope, node: Unsupported): never {
  at(t, scope, node);
  t.fail("unsupported-syntax", `${node.what} is not supported in a kernel`, node.hint);
}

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

export const builtinFor = (t: Tracer, fn: Term): Builtin | undefined =>
  fn instanceof Builtin
    ? fn
    : fn instanceof Captured
      ? (builtinOf(fn.value) ?? t.standardFunction(fn.value))
      : undefined;
