/** The kernel marker: `kernel(fn)`, and `@kernel` under both decorator protocols. */
import type { DTypeName } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import type { KernelOptions } from "../signature.js";
import type { DType, Element } from "./dtypes.js";
import { checkKernelOptions, checkParameterDTypes } from "./options.js";
import type { Tensor } from "./tensor.js";

/**
 * Any function that can be a kernel. The type has no call signature, because one would make TypeScript infer the types
 * of the constants from it, and not from their defaults.
 */
export type KernelFunction = CallableFunction;

/**
 * A function that `kernel` has marked, for `launch`. It keeps the function's type, since a decorator cannot change
 * that.
 */
export type Kernel<F extends KernelFunction = KernelFunction> = F;

/** The parameters of a function, as a tuple. */
type ParametersOf<F> = F extends (...parameters: infer All) => unknown ? All : unknown[];
/** The type of the last parameter, even if that is optional. */
type LastOf<All extends readonly unknown[]> =
  Required<All> extends readonly [...unknown[], infer Last] ? Last : Element;
/** Whether the last parameter is the object of constants, and not a scalar, a list or a tensor. */
type HasConstants<All extends readonly unknown[]> =
  NonNullable<LastOf<All>> extends Element | bigint | readonly unknown[] | Tensor<Element> ? false : true;

/** All parameters but the last. Optional ones stay optional, which `[...infer Front, unknown]` would not do. */
type WithoutLast<All extends readonly unknown[]> =
  Required<All> extends readonly [unknown, unknown, ...unknown[]]
    ? All extends readonly [infer First, ...infer Rest]
      ? [First, ...WithoutLast<Rest>]
      : All extends readonly [(infer First)?, ...infer Rest]
        ? [First?, ...WithoutLast<Rest>]
        : []
    : [];

/**
 * What a launch may pass for a parameter: also a bigint for a plain or 64-bit number, and a read-only array for a list.
 */
type Argument<Parameter> = Parameter extends number
  ? | Parameter
    | (Parameter extends { readonly __dtype?: "i64" | "u64" }
        ? bigint
        : number extends Parameter
          ? BigIfPlain<Parameter>
          : never)
  : Parameter extends readonly (infer Item)[]
    ? number extends Parameter["length"]
      ? readonly Item[]
      : Readonly<Parameter>
    : Parameter;
/** `bigint` for a plain `number`, and nothing for a number that has a dtype. */
type BigIfPlain<Parameter> = "__dtype" extends keyof Parameter ? never : bigint;
/** What a launch may pass for each of these parameters. */
type Arguments<All extends readonly unknown[]> = { readonly [Position in keyof All]: Argument<All[Position]> };

/** The argument list that a launch of the kernel takes. */
export type ArgumentsOf<F> = Arguments<
  HasConstants<ParametersOf<F>> extends true ? WithoutLast<ParametersOf<F>> : ParametersOf<F>
>;

/**
 * Widens a dtype among the constants. A default such as `{ D = f32 }` has the type of that one dtype, but a launch may
 * give any other.
 */
type AnyDType<Constant> = Constant extends DType
  ? DType
  : Constant extends readonly (infer Item)[]
    ? number extends Constant["length"]
      ? readonly AnyDType<Item>[]
      : Readonly<Constant>
    : Constant;
/** The constants, with each dtype among them widened to any dtype. */
type AnyDTypes<Constants> = { [Name in keyof Constants]: AnyDType<Constants[Name]> };

/** The kernel's compile-time constants. Those with a default are optional. */
export type ConstantsOf<F> =
  unknown[] extends ParametersOf<F>
    ? Record<string, unknown>
    : HasConstants<ParametersOf<F>> extends true
      ? AnyDTypes<NonNullable<LastOf<ParametersOf<F>>>>
      : Record<string, never>;

/** What `kernel` takes: the options that a launch may override, and those that it may not. */
export interface KernelMarkerOptions extends KernelOptions {
  /** The dtypes of scalar parameters, by name or position. Their arguments are converted to them. */
  readonly parameters?: Readonly<Record<string, DType<Element>>>;
}

/** What `kernel` records about a function, and all that the compiler starts from. */
export interface KernelDefinition {
  readonly fn: KernelFunction;
  /** The class, for a static method. */
  readonly self?: object;
  readonly options: KernelOptions;
  readonly parameters?: Readonly<Record<string, DTypeName>>;
}

type Settings = Pick<KernelDefinition, "options" | "parameters">;

/** A method decorator under the standard protocol, and under `experimentalDecorators`. */
export interface KernelDecorator {
  <F extends KernelFunction>(method: F, context: { readonly kind: "method"; readonly static: true }): F;
  <F>(target: object, key: string | symbol, descriptor: TypedPropertyDescriptor<F>): TypedPropertyDescriptor<F>;
}

/** The ways to call `kernel`: on a function, as a decorator, or with options to make a decorator. */
export interface KernelMarker extends KernelDecorator {
  /** Marks a function as a kernel. */
  <F extends KernelFunction>(fn: F, options?: KernelMarkerOptions): Kernel<F>;
  /** Makes a decorator that marks a static method as a kernel. */
  (options?: KernelMarkerOptions): KernelDecorator;
}

const definitions = new WeakMap<object, KernelDefinition>();

export const isKernel = (value: unknown): value is Kernel => typeof value === "function" && definitions.has(value);

/** The definition behind a marked function. Throws `not-a-kernel` for any other value. */
export function definitionOf(value: unknown): KernelDefinition {
  const definition = typeof value === "function" ? definitions.get(value) : undefined;
  if (definition) return definition;
  const what = typeof value === "function" ? `the function ${value.name}`.trim() : `a value of type ${typeof value}`;
  throw new TilecError("not-a-kernel", `${what} is not a kernel`, {
    hint: "wrap the function in kernel(...), or put @kernel on a static method",
  });
}

/** The name of the kernel's entry point, before a target makes it legal. */
export const kernelName = ({ fn, options }: KernelDefinition): string => options.name ?? (fn.name || "kernel");

/** Makes the function that stands for a kernel. It throws if it is called, since only a launch can run a kernel. */
function mark(definition: KernelDefinition): Kernel {
  const name = kernelName(definition);
  const marked = (): never => {
    throw new TilecError("host-call", `the kernel ${name} was called like a function`, {
      hint: "run it with launch(kernel, grid, args)",
    });
  };
  definitions.set(Object.defineProperty(marked, "name", { value: name }), definition);
  return marked;
}

function misplacedDecorator(): TilecError {
  return new TilecError("bad-kernel", "@kernel can only mark a static method", {
    hint: "make the method static, or write kernel((...) => { ... })",
  });
}

const isDecoratorContext = (value: unknown): value is DecoratorContext =>
  typeof value === "object" && value !== null && "kind" in value && "addInitializer" in value;

/** Decorates under the standard protocol, which passes the method and a context. */
function decorateStandard(fn: unknown, context: DecoratorContext, { options, parameters }: Settings): Kernel {
  if (context.kind !== "method" || !context.static) throw misplacedDecorator();
  const definition: KernelDefinition = {
    fn: fn as KernelFunction,
    options: { name: String(context.name), ...options },
    parameters,
  };
  // The class does not exist yet while its methods are decorated.
  context.addInitializer(function (this: unknown) {
    Object.assign(definition, { self: this });
  });
  return mark(definition);
}

/** Decorates under `experimentalDecorators`, which passes the class, the method's name and its descriptor. */
function decorateLegacy(
  [self, key, descriptor]: readonly unknown[],
  { options, parameters }: Settings,
): PropertyDescriptor {
  const { value: fn } = Object(descriptor) as { value?: unknown };
  if (typeof self !== "function" || typeof fn !== "function") throw misplacedDecorator();
  return {
    ...(descriptor as PropertyDescriptor),
    value: mark({ fn, self, options: { name: String(key), ...options }, parameters }),
  };
}

function decorate(args: readonly unknown[], settings: Settings): unknown {
  return isDecoratorContext(args[1]) ? decorateStandard(args[0], args[1], settings) : decorateLegacy(args, settings);
}

function checkSettings(given: unknown): Settings {
  const hasParameters = typeof given === "object" && given !== null && "parameters" in given;
  if (!hasParameters) return { options: checkKernelOptions(given) };
  const { parameters, ...options } = given;
  return { options: checkKernelOptions(options), parameters: checkParameterDTypes(parameters) };
}

/** Tells from the arguments which of the forms of `KernelMarker` was used. */
function markOrDecorate(...args: unknown[]): unknown {
  const [first, second] = args;
  const isLegacyDecoration = args.length === 3 && typeof second !== "object";
  if (isDecoratorContext(second) || isLegacyDecoration) return decorate(args, { options: {} });
  if (typeof first === "function") {
    // Marking a kernel again makes a new one, whose options are laid over those of the first.
    const base: KernelDefinition = definitions.get(first) ?? { fn: first, options: {} };
    const { options, parameters } = checkSettings(second ?? {});
    return mark({
      ...base,
      options: { ...base.options, ...options },
      parameters: { ...base.parameters, ...parameters },
    });
  }
  if (args.length > 1 || (args.length === 1 && (typeof first !== "object" || first === null))) {
    throw new TilecError("bad-kernel", `kernel() takes a function, but got ${first === null ? "null" : typeof first}`, {
      hint: "write kernel((x, out, { BLOCK = 1024 }) => { ... }, options)",
    });
  }
  const settings = checkSettings(first ?? {});
  return (...decorated: unknown[]) => decorate(decorated, settings);
}

/**
 * `kernel(fn, options?)` marks a function as a kernel; `@kernel` and `@kernel(options)` mark a static method.
 * Nothing is compiled until the first launch.
 */
export const kernel = markOrDecorate as KernelMarker;
