/** Every call is inlined. */
import { isDType } from "../../api/dtypes.js";
import { isKernel } from "../../api/kernel.js";
import type { Span } from "../../diagnostics/span.js";
import type { FunctionNode } from "../syntax/tree.js";
import type { Tracer } from "../tracer.js";
import { castExplicitly, definite, numeric } from "../values/convert.js";
import type { Scope, Method } from "../values/scope.js";
import { Captured, Closure, describe, isCallable, UNREACHED, type Builtin, type Term } from "../values/terms.js";
import { at, builtinFor, codeOf, openFrame, type Code } from "./code.js";
import { unlessJumped } from "./jumps.js";
import { bindItems } from "./patterns.js";
import { declare } from "./variables.js";
import { execute } from "./statements.js";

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
