/** Calls of the functions in files of LLVM bitcode. */
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { isPacked, type DTypeName } from "../../../core/dtypes.js";
import { TilecError } from "../../../core/errors.js";
import { isDType, type DType, type Element, type Tile as TileType } from "../../api/dtypes.js";
import type { Callee, CallParameter } from "../../ir/calls.js";
import type { Value } from "../../ir/tile.js";
import { truth } from "../evaluate/branch.js";
import type { Tracer } from "../tracer.js";
import { badArgument, constantArgument, listArgument, numberArgument, optionsArgument } from "../values/arguments.js";
import { isRecord } from "../values/arguments.js";
import { commonShape, dtypeOf, storedAs, valueAs } from "../values/convert.js";
import { describe, shapeText, Tile, type Numeric, type Term } from "../values/terms.js";
import { TensorView } from "../values/view.js";
import { defineBuiltin, hostCall, markAsLibrary } from "./define.js";
import { traceFallback } from "./fallback.js";

/** The type of a parameter of an external function. A `pointer` takes what `addressOf` gives, and a `string` constant text. */
export type ExternalType = DType<Element> | "pointer" | "string";

/** What a kernel passes for each of these parameters. */
type Passed<Types> = {
  -readonly [I in keyof Types]: Types[I] extends "string" ? string : Element | bigint;
};

/** What a fallback gets for each. */
type Received<Types> = {
  -readonly [I in keyof Types]: Types[I] extends "string"
    ? string
    : Types[I] extends DType<boolean>
      ? boolean
      : TileType;
};

/** What a kernel gets from a function with this type of result. */
type Returned<Result> = Result extends DType<boolean> ? boolean : Result extends undefined ? void : TileType;

/** Where an external function is, and its signature in C. */
export interface ExternalDeclaration<
  Types extends readonly ExternalType[] = readonly ExternalType[],
  Result extends DType<Element> | "pointer" | undefined = DType<Element> | "pointer" | undefined,
> {
  /**
   * One or several files of LLVM bitcode, of which each target links those that were built for it. A relative path
   * counts from the present working directory; `new URL("f.bc", import.meta.url)` counts from the module.
   */
  readonly from: string | URL | readonly (string | URL)[];
  /** The type of each parameter. */
  readonly parameters: Types;
  /** Absent if it returns `void`. */
  readonly result?: Result;
  /** The result depends on the arguments alone, so calls may be shared, repeated, moved and dropped. */
  readonly pure?: boolean;
  /** All the threads of a warp, or of the block, make one call together, on scalars. The kernel then gets no result. */
  readonly scope?: "thread" | "warp" | "block";
  /** What `ref`, Metal and any target that no file was built for do in its place. */
  readonly fallback?: (...args: Received<Types>) => Element | void;
}

/** The options of one call of an external function. */
export interface ExternalCallOptions<Types extends readonly ExternalType[] = readonly ExternalType[]> {
  /** Where it is false there is no call, and the result is 0. */
  readonly mask?: boolean;
  /** Takes the place of the declaration's. It can use the kernel's tensors, as it must where the function takes pointers. */
  readonly fallback?: (...args: Received<Types>) => Element | void;
}

type TypeName = DTypeName | "pointer" | "string";

/** A declaration that has been checked. A kernel reads it as one string, so any change to it is seen. */
interface Declared {
  readonly name: string;
  readonly files: readonly string[];
  readonly parameters: readonly TypeName[];
  readonly result?: Exclude<TypeName, "string">;
  readonly isPure: boolean;
  readonly together?: "warp" | "block";
}

const MEMBERS = ["from", "parameters", "result", "pure", "scope", "fallback"];
const SCOPES: readonly unknown[] = ["thread", "warp", "block"];
/** The floats that C has. */
const HAS_C_TYPE = /^(bool|[iu]\d+|f16|bf16|f32|f64)$/;

function refuse(message: string, hint?: string): never {
  throw new TilecError("bad-argument", `externalFunction(): ${message}`, { hint });
}

function pathOf(file: unknown): string {
  const url =
    file instanceof URL ? file : typeof file === "string" && /^\w\w+:\/\//.test(file) ? new URL(file) : undefined;
  if (url && url.protocol !== "file:") refuse(`${url.href} is no local file`, "download it first, and give its path");
  if (url) return fileURLToPath(url);
  if (typeof file === "string" && file !== "") return resolve(file);
  return refuse("`from` must be the path or the URL of a file of bitcode, or a list of them");
}

function typeNameOf(type: unknown, what: string, others: readonly TypeName[]): TypeName {
  const other = others.find((each) => each === type);
  if (other) return other;
  const wanted = `a dtype such as f32, or ${others.map((each) => `"${each}"`).join(" or ")}`;
  if (!isDType(type)) refuse(`${what} must be ${wanted}`);
  if (isPacked(type.name) || !HAS_C_TYPE.test(type.name)) {
    refuse(`${what} is ${type.name}, which C does not have`, "pass its bits, with t.bitcast");
  }
  return type.name;
}

function declared(name: string, declaration: ExternalDeclaration): Declared {
  if (typeof name !== "string" || !/^[A-Za-z_][\w$]*$/.test(name)) refuse("the name must be an identifier of C");
  if (typeof declaration !== "object" || declaration === null) refuse("it needs { from, parameters, result }");
  const unknown = Object.keys(declaration).find((key) => !MEMBERS.includes(key));
  if (unknown) refuse(`a declaration has no member \`${unknown}\``, `its members are ${MEMBERS.join(", ")}`);
  const { from, result, pure = false, scope = "thread", fallback } = declaration;
  const files = [from].flat().map(pathOf);
  if (files.length === 0) refuse("`from` names no file");
  if (!Array.isArray(declaration.parameters)) refuse("`parameters` must be a list of types, which may be empty");
  const parameters = declaration.parameters.map((type, i) => typeNameOf(type, `parameter ${i}`, ["pointer", "string"]));
  if (typeof pure !== "boolean") refuse("`pure` must be true or false");
  if (!SCOPES.includes(scope)) refuse('`scope` must be "thread", "warp" or "block"');
  if (fallback !== undefined && typeof fallback !== "function") refuse("`fallback` must be a function");
  if (pure && (result === undefined || scope !== "thread")) {
    refuse(`${name} gives the kernel no result, so if it were pure it would never be called`, "leave out `pure`");
  }
  if (pure && parameters.includes("pointer")) {
    refuse(`${name} takes a pointer, so its result depends on more than its arguments`, "leave out `pure`");
  }
  return {
    name,
    files,
    parameters,
    result: result === undefined ? undefined : (typeNameOf(result, "`result`", ["pointer"]) as Declared["result"]),
    isPure: pure,
    together: scope === "thread" ? undefined : scope,
  };
}

function pointerArgument(t: Tracer, term: Term, what: string): Numeric {
  const hint = "pass t.addressOf(x, [index]), or 0 for a null pointer";
  if (term instanceof TensorView) badArgument(t, what, "a pointer", term, hint);
  const address = numberArgument(t, term, what);
  return address === 0 || dtypeOf(address) === "u64" ? address : badArgument(t, what, "a pointer", term, hint);
}

/** Gives a constant text as it is, and anything else as a value of the parameter's dtype. */
function argumentFor(t: Tracer, type: TypeName, term: Term, what: string): Value | string {
  if (type === "pointer") return storedAs(t, pointerArgument(t, term, what), "u64", what);
  if (type !== "string") return storedAs(t, numberArgument(t, term, what), type, `${what} of ${t.callee}()`);
  const text = constantArgument(t, term, what);
  return typeof text === "string" && !text.includes("\0") ? text : badArgument(t, what, "a string with no NUL", text);
}

function checkCount(t: Tracer, { name, parameters }: Declared, terms: readonly Term[]): void {
  const [options, ...surplus] = terms.slice(parameters.length);
  const hasOptions = options === undefined || isRecord(options);
  if (terms.length >= parameters.length && surplus.length === 0 && hasOptions) return;
  const message = `${name}() takes (${parameters.join(", ")}), but got (${terms.map(describe).join(", ")})`;
  t.fail("bad-argument", message, "pass one argument for each parameter, and after those only options");
}

function traceCall(t: Tracer, fn: Declared, terms: readonly Term[], ownFallback: Term): Term {
  const { name, files, result, together } = fn;
  t.callee = name;
  checkCount(t, fn, terms);
  const options = optionsArgument(t, terms[fn.parameters.length], ["mask", "fallback"]);
  const given = fn.parameters.map((type, i) => argumentFor(t, type, terms[i], `argument ${i}`));
  const condition = truth(t, numberArgument(t, options.mask ?? true, "the mask"));
  const values = given.filter((each) => typeof each !== "string");
  const shape = commonShape(t, [...values.map((value) => new Tile(value)), condition]);
  if (together && shape.length > 0) {
    const message = `a whole ${together} makes one call of ${name}(), so it takes scalars, and not a tile of shape ${shapeText(shape)}`;
    t.fail("shape-mismatch", message, "store the tile, and pass its address");
  }

  const whole = given.map((each) => (typeof each === "string" ? each : t.broadcast(each, shape)));
  const parameters = whole.map((each, i): CallParameter => {
    if (typeof each === "string") return { text: each };
    return fn.parameters[i] === "pointer" ? "pointer" : "value";
  });
  const callee: Callee = { name, library: { kind: "files", files }, parameters, result };
  const types = result && !together ? [{ dtype: result === "pointer" ? "u64" : result, shape } as const] : [];
  const mask = valueAs(t, condition, "bool", shape);
  const inputs = whole.map((each) => (typeof each === "string" ? each : new Tile(each)));
  const standIn = options.fallback ?? ownFallback;
  const fallback = standIn === undefined ? undefined : traceFallback(t, standIn, inputs, mask, types);
  const args = whole.filter((each) => typeof each !== "string");
  const effect = fn.isPure ? "pure" : "memory";
  const [value] = t.emit({ kind: "call", callee, args, mask, effect, together, fallback }, types);
  return value && new Tile(value);
}

const callExternal = defineBuiltin<(json: string, args: readonly unknown[], fallback: unknown) => unknown>(
  "callExternal",
  3,
  (t, [json, args, fallback]) =>
    traceCall(t, JSON.parse(json as string) as Declared, listArgument(t, args, "the arguments"), fallback),
  (json) => {
    throw hostCall((JSON.parse(json) as Declared).name);
  },
);

/**
 * Declares a function of a file of LLVM bitcode, outside any kernel. What it gives is called in a kernel, once for each
 * element of its arguments, which broadcast together. Unless it is `pure`, the calls are made in program order, and may
 * touch whatever tensors the kernel has taken addresses in.
 */
export const externalFunction = defineBuiltin<
  <const Types extends readonly ExternalType[], Result extends DType<Element> | "pointer" | undefined = undefined>(
    name: string,
    declaration: ExternalDeclaration<Types, Result>,
  ) => (...args: [...Passed<Types>, options?: ExternalCallOptions<Types>]) => Returned<Result>
>(
  "externalFunction",
  2,
  (t) =>
    t.fail(
      "unsupported-function",
      "externalFunction() cannot be called in a kernel",
      "declare the function outside it",
    ),
  (name, declaration) => {
    const json = JSON.stringify(declared(name, declaration as ExternalDeclaration));
    const { fallback } = declaration;
    const fn = (...args: readonly unknown[]): never => callExternal(json, args, fallback) as never;
    markAsLibrary(fn);
    return Object.defineProperty(fn, "name", { value: name });
  },
);
