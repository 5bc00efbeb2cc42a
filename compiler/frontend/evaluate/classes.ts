/** Object literals, classes and `new`. */
import type { ClassNode, Expression, Property } from "../syntax/tree.js";
import type { Tracer } from "../tracer.js";
import { definite } from "../values/convert.js";
import { keysOf, newObject, setField } from "../values/objects.js";
import type { Scope } from "../values/scope.js";
import { Captured, Closure, describe, isCallable, LocalObject, type Term } from "../values/terms.js";
import { call, inline } from "./calls.js";
import { evaluate } from "./expressions.js";
import { builtinFor, codeOf, openFrame, type Code } from "./code.js";
import { getMember, inherited, propertyName, prototypeOf } from "./members.js";
import { declare, readVariable } from "./variables.js";

function define(t: Tracer, scope: Scope, object: LocalObject, { kind, key, value }: Property): void {
  const name = propertyName(t, evaluate(t, scope, key));
  const term = evaluate(t, scope, value);
  if (term instanceof Closure) {
    term.name ||= name;
    if (kind !== "field") term.home = object;
  }
  if (kind === "field" || kind === "method") return setField(t, object, name, term);
  object.accessors ??= new Map();
  object.accessors.set(name, { ...object.accessors.get(name), [kind]: term });
}

export function evaluateObjectLiteral(
  t: Tracer,
  scope: Scope,
  node: Extract<Expression, { kind: "object" }>,
): LocalObject {
  const object = newObject(t);
  for (const property of node.properties) {
    if (property.kind !== "spread") define(t, scope, object, property);
    else assignAll(t, object, evaluate(t, scope, property.value));
  }
  return object;
}

export function assignAll(t: Tracer, object: LocalObject, source: Term): void {
  for (const key of keysOf(t, source)) setField(t, object, key, getMember(t, source, key));
}

function constructible(t: Tracer, term: Term): Closure | Captured {
  const type = definite(t, term);
  if (isCallable(type) && (type instanceof Closure || type instanceof Captured)) return type;
  t.fail(
    "not-a-function",
    `${describe(type)} is not a class`,
    "a captured class must be initialised before the first launch",
  );
}

function instancePrototype(t: Tracer, type: Term): LocalObject | Captured | undefined {
  const prototype = getMember(t, type, "prototype");
  return prototype instanceof LocalObject || prototype instanceof Captured ? prototype : undefined;
}

export function evaluateClass(t: Tracer, outer: Scope, node: ClassNode): Closure {
  const base = node.base && constructible(t, evaluate(t, outer, node.base));
  const scope = outer.child();
  const type = new Closure(t.region, node, scope, scope.frame.source, base);
  const prototype = new LocalObject(t.region, false, base && instancePrototype(t, base));
  setField(t, type, "prototype", prototype);
  setField(t, prototype, "constructor", type);
  if (node.name) declare(t, scope, node.name, type, true);
  for (const member of node.members)
    if (member.kind !== "field") define(t, scope, member.isStatic ? type : prototype, member);
  const statics = scope.child();
  declare(t, statics, "this", type);
  for (const member of node.members) if (member.kind === "field" && member.isStatic) define(t, statics, type, member);
  return type;
}

function setFields(t: Tracer, type: Closure | Captured, code: Code<ClassNode>, object: LocalObject): void {
  const { span } = t;
  const scope = openFrame(t, code, span);
  declare(t, scope, "this", object);
  for (const member of code.node.members) {
    // The private methods of a captured class can be had only from its text.
    const isPrivate = type instanceof Captured && member.key.kind === "literal" && String(member.key.value)[0] === "#";
    if (!member.isStatic && (member.kind === "field" || isPrivate)) define(t, scope, object, member);
  }
  t.span = span;
}

function initialise(t: Tracer, type: Closure | Captured, args: readonly Term[], object: LocalObject): Term {
  const { node, source, outer: surroundings } = codeOf(t, type);
  if (node.kind === "function") return call(t, type, args, object);
  let outer = surroundings;
  if (type instanceof Captured && node.name) {
    // A class's own name is in the scope of its methods, but not among the variables that the class itself captures.
    declare(t, (outer = openFrame(t, { source, outer }, t.span)), node.name, type, true);
  }
  const superCall = (baseArgs: readonly Term[]): void => {
    if (node.base) initialise(t, constructible(t, prototypeOf(t, type)), baseArgs, object);
    setFields(t, type, { node, source, outer }, object);
  };
  if (!node.base || !node.construct) superCall(args);
  return node.construct && inline(t, { node: node.construct, source, outer }, { fn: type, superCall }, args, object);
}

export function construct(t: Tracer, callee: Term, args: readonly Term[]): Term {
  const type = constructible(t, callee);
  if (builtinFor(t, type)) return call(t, type, args);
  const object = new LocalObject(t.region, false, instancePrototype(t, type));
  const returned = initialise(t, type, args, object);
  return returned instanceof LocalObject ? returned : object;
}

/** The object on the prototype chain of `self` that a captured method was defined on. */
function homeOf(t: Tracer, method: Captured, self: Term): Term {
  const defines = ({ value }: Captured): boolean =>
    Object.values(Object.getOwnPropertyDescriptors(value)).some((descriptor) =>
      Object.values(descriptor).includes(method.value),
    );
  let holder = self;
  while (holder && !(holder instanceof Captured && defines(holder))) holder = prototypeOf(t, holder);
  return holder;
}

export function superMember(t: Tracer, scope: Scope, key: Term): Term {
  const method = scope.enclosingMethod();
  const self = readVariable(t, scope, "this");
  if (!method) t.fail("unsupported-syntax", "`super` cannot be read here", "use it in a method or a constructor");
  const { fn, superCall } = method;
  const home = superCall ? instancePrototype(t, fn) : fn instanceof Closure ? fn.home : homeOf(t, fn, self);
  return inherited(t, prototypeOf(t, home), propertyName(t, key), self);
}
