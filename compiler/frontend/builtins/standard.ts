/** The functions of JavaScript's standard library that a kernel may call. */
import { isBigInteger } from "../../../core/dtypes.js";
import type { Value } from "../../ir/tile.js";
import { joinText, textParts } from "../evaluate/binary.js";
import { truth } from "../evaluate/branch.js";
import { call } from "../evaluate/calls.js";
import { assignAll } from "../evaluate/classes.js";
import { getMember, hasMember, propertyName, writable } from "../evaluate/members.js";
import type { Tracer } from "../tracer.js";
import { badArgument, constantArgument, integerArgument, listArgument } from "../values/arguments.js";
import { convert, definite, dtypeOf, splat } from "../values/convert.js";
import { checkLength, keysOf, newArray, newObject, setField } from "../values/objects.js";
import { toNumber } from "../values/operators.js";
import { Builtin, Closure, isArray, isNumeric, isPrimitive, isRunTime, Tile } from "../values/terms.js";
import type { Implementation, Quotient, Term } from "../values/terms.js";
import { ARRAY_METHODS } from "./arrays.js";
import { print } from "./debug.js";
import { MATH_FUNCTIONS, testFinite, testInteger, testNaN } from "./math.js";

type Table = Readonly<Record<string, Implementation>>;

/** Runs the function itself, on constants. */
function onConstants(fn: unknown): Implementation {
  return (t, args, self) => {
    const constants = args.map((arg) => {
      const constant = constantArgument(t, arg, "each argument");
      return isPrimitive(constant) ? constant : badArgument(t, "each argument", "a number or a string", constant);
    });
    let result: Term | string[];
    try {
      result = Reflect.apply(fn as () => Term | string[], isPrimitive(self) ? self : undefined, constants);
    } catch (error) {
      t.fail("bad-argument", `${t.callee}() failed: ${(error as Error).message}`, "this fails in plain JavaScript too");
    }
    if (typeof result === "string") checkLength(t, result.length);
    return Array.isArray(result) ? newArray(t, result) : result;
  };
}

const constantMethods = (owner: object, names: string): Table =>
  Object.fromEntries(names.split(" ").map((name) => [name, onConstants(Reflect.get(owner, name))]));

const ofNumbers =
  (test: Implementation): Implementation =>
  (t, args, self) =>
    isNumeric(definite(t, args[0])) && test(t, args, self);

const makeError: Implementation = (t, [message]) => {
  const parts = message === undefined ? [] : textParts(t, message);
  return newObject(t, [["message", parts.map((part) => (typeof part === "string" ? part : "?")).join("")]]);
};

const GLOBALS: Table = {
  Number: (t, args) => (isRunTime(args[0]) ? toNumber(t, args[0]) : onConstants(Number)(t, args, undefined)),
  BigInt: (t, args) => {
    const [x] = args;
    if (!isRunTime(x)) return onConstants(BigInt)(t, args, undefined);
    return new Tile(convert(t, x, isBigInteger(dtypeOf(x)) ? dtypeOf(x) : "i64"), false, undefined, "bigint");
  },
  Boolean: (t, [x]) => truth(t, x),
  String: (t, [x]) => joinText(t, textParts(t, x)),
  Array: (t, args) => {
    if (args.length !== 1 || !isNumeric(args[0])) return newArray(t, args);
    const length = integerArgument(t, args[0], "the length", 0);
    checkLength(t, length);
    return newArray(t, Array.from({ length }));
  },
  Error: makeError,
  RangeError: makeError,
  TypeError: makeError,
  isNaN: testNaN,
  isFinite: testFinite,
  ...constantMethods(globalThis, "parseInt parseFloat"),
};

const ARRAY_FUNCTIONS: Table = {
  isArray: (t, [term]) => isArray(definite(t, term)),
  of: (t, args) => newArray(t, args),
  from: (t, [source, fn]) => {
    const length = integerArgument(t, getMember(t, source, "length"), "the length", 0);
    checkLength(t, length);
    const items = Array.from({ length }, (_, i) => getMember(t, source, i));
    return newArray(t, fn === undefined ? items : items.map((item, i) => call(t, fn, [item, i])));
  },
};

const OBJECT_FUNCTIONS: Table = {
  keys: (t, [object]) => newArray(t, keysOf(t, object)),
  values: (t, [object]) =>
    newArray(
      t,
      keysOf(t, object).map((key) => getMember(t, object, key)),
    ),
  entries: (t, [object]) =>
    newArray(
      t,
      keysOf(t, object).map((key) => newArray(t, [key, getMember(t, object, key)])),
    ),
  fromEntries: (t, [entries]) =>
    newObject(
      t,
      listArgument(t, entries, "the entries").map((entry) => [
        propertyName(t, getMember(t, entry, 0)),
        getMember(t, entry, 1),
      ]),
    ),
  hasOwn: (t, [object, key]) => keysOf(t, object).includes(propertyName(t, key)),
  freeze: (_, [object]) => object,
  assign: (t, [object, ...sources]) => {
    for (const source of sources) assignAll(t, writable(t, object), source);
    return object;
  },
  /** Build tools name functions and set class fields with it. */
  defineProperty: (t, [object, key, descriptor]) => {
    if (!hasMember(t, descriptor, "value")) badArgument(t, "the descriptor", "an object with a `value`", descriptor);
    const name = propertyName(t, key);
    const value = getMember(t, descriptor, "value");
    if (object instanceof Closure && name === "name" && typeof value === "string") object.name = value;
    else setField(t, writable(t, object), name, value);
    return object;
  },
};

const FUNCTION_METHODS: Table = {
  call: (t, [self, ...args], fn) => call(t, fn, args, self),
  apply: (t, [self, args], fn) => call(t, fn, args === undefined ? [] : listArgument(t, args, "the arguments"), self),
  bind: (_, [self, ...first], fn) =>
    new Builtin("a bound function", (t, args) => call(t, fn, [...first, ...args], self)),
};

const NUMBER_FUNCTIONS: Table = {
  isNaN: ofNumbers(testNaN),
  isFinite: ofNumbers(testFinite),
  isInteger: ofNumbers(testInteger),
  ...constantMethods(Number, "isSafeInteger"),
};

/** The low `bits` of `x`, as a 64-bit integer. */
function lowBits(t: Tracer, x: Tile | Quotient, bits: number, signed: boolean): Value {
  const prefix = signed ? "i" : "u";
  if (bits === 64) return convert(t, x, `${prefix}64`);
  if (bits === 8 || bits === 16 || bits === 32) return t.cast(convert(t, x, `${prefix}${bits}`), "i64");
  const whole = convert(t, x, `${prefix}64`);
  const spare = splat(t, 64 - bits, whole);
  const raised = t.map("shl", whole, spare);
  return t.cast(t.map("shr", raised, spare), "i64");
}

const wrapping =
  (signed: boolean): Implementation =>
  (t, args, self) => {
    const x = definite(t, args[1]);
    if (!isRunTime(x)) return onConstants(signed ? BigInt.asIntN : BigInt.asUintN)(t, args, self);
    const bits = integerArgument(t, args[0], "the width");
    if (bits < 1 || bits > 64) badArgument(t, "the width", "from 1 to 64", bits);
    if (x instanceof Tile) t.wraps.truncated.add(x.value);
    return new Tile(lowBits(t, x, bits, signed), false, undefined, "bigint");
  };

const STRING_METHODS =
  "at charAt charCodeAt endsWith includes indexOf slice split startsWith substring toLowerCase toUpperCase trim";

const LIBRARY: readonly (readonly [prefix: string, owner: object, table: Table])[] = [
  ["", globalThis, GLOBALS],
  ["Math.", Math, MATH_FUNCTIONS],
  ["Number.", Number, NUMBER_FUNCTIONS],
  ["Array.", Array, ARRAY_FUNCTIONS],
  ["Object.", Object, OBJECT_FUNCTIONS],
  ["BigInt.", BigInt, { asIntN: wrapping(true), asUintN: wrapping(false) }],
  ["", Array.prototype, ARRAY_METHODS],
  ["", Function.prototype, FUNCTION_METHODS],
  ["", String.prototype, constantMethods(String.prototype, STRING_METHODS)],
  ["", Number.prototype, constantMethods(Number.prototype, "toString toFixed")],
];

const OF_NUMBERS = new Set<unknown>([Math, Number, BigInt, Boolean, isNaN, isFinite]);
const VARIADIC = new Set<unknown>([Math.min, Math.max, Math.hypot]);

/** Only the functions of numbers have one. A `length` leaves out optional parameters, which those lack. */
function arityOf(owner: object, fn: CallableFunction): number {
  const takesNumbers = OF_NUMBERS.has(owner) || OF_NUMBERS.has(fn);
  return takesNumbers && !VARIADIC.has(fn) ? fn.length : Infinity;
}

const builtins = new Map<unknown, Builtin>(
  LIBRARY.flatMap(([prefix, owner, table]) =>
    Object.entries(table).map(([name, run]) => {
      const fn = Reflect.get(owner, name) as CallableFunction;
      return [fn, new Builtin(prefix + name, run, arityOf(owner, fn))] as const;
    }),
  ),
);

const CONSOLE_LOG = new Builtin("console.log", print);

/** A test runner may replace `console.log` at any time. */
export const standardFunction = (fn: unknown): Builtin | undefined =>
  fn === console.log ? CONSOLE_LOG : builtins.get(fn);
