/**
 * Tells TypeScript the dtype of an operator's result, as far as that follows from the arguments. Each type here adds
 * overloads in front of the operator's own signature, which takes the calls that none of them does.
 */
import type { DType, Element, Tile } from "../../compiler/api/dtypes.js";
import type { DTypeName } from "../../core/dtypes.js";
import type { Among, DTypesOf } from "../../runtime/tensor/host-types.js";
import type { Tensor } from "../../runtime/tensor/tensor.js";
import type { Call, Operator } from "./operator.js";

/** The dtypes of floats. It is not exported, so that a user's declarations spell it out and need not import it. */
type FloatName = Extract<DTypeName, `${"f" | "bf" | "tf"}${string}`>;

/** For each way in which a result's dtype follows from that of an input, `Name`, the dtypes that it may then have. */
export interface ResultRules<Name extends DTypeName> {
  /** The input's. */
  same: Name;
  /** A float that is no wider than the input or `f32`. */
  float: Extract<Name, FloatName> | "f32";
  /** Any float, since it follows from an option. */
  anyFloat: FloatName;
  /** A float that is no wider than `f32`, whatever the input. */
  narrowFloat: Exclude<FloatName, "f64">;
  /** The input's, where that must be one that matrices can have. */
  factor: Name extends FloatName | "i8" | "u8" ? Name : "f32";
  /** That of a product of matrices. */
  product: Name extends FloatName ? Name | "f32" : "i32";
  /** That of a product that may be scaled or have an epilogue, after which one of bytes is `f32`. */
  finishedProduct: "f32" | (Name extends FloatName ? Name : "i32");
  /** That of a function of several inputs. Integers may give floats, and `u32` with a signed one gives `i64`. */
  promoted: [Name] extends [FloatName]
    ? Name | "f32"
    : Name | "i32" | "f32" | "f64" | ("u32" extends Name ? "i64" : never);
  /** That of a sum. */
  total: Name extends FloatName ? Name | "f32" : Name extends "u32" | "i64" | "u64" ? Name : "i32";
  /** That of positions. */
  index: "i32";
  /** That of the places of a 2:4 matrix. */
  metadata: "u16";
}

/** The name of one of `ResultRules`. */
export type Rule = keyof ResultRules<DTypeName>;

/** The rule of an operator's result or, if that is an object, of each tensor in it. */
export type Rules = Rule | Readonly<Record<string, Rule>>;

/** The dtypes that the caller's own `out` or `dtype` may give a result of this rule. */
type Allowed<R> = R extends "float" | "anyFloat" | "narrowFloat" ? FloatName : R extends "metadata" ? "u16" : DTypeName;

/** Where `Rules` are applied: to an input of these dtypes, or to whatever the caller has asked for. */
type Basis = { readonly input: DTypeName } | { readonly asked: DTypeName };

/** The dtypes that one rule gives. */
type NamesBy<R, B extends Basis> = B extends { readonly input: infer Name extends DTypeName }
  ? ResultRules<Name>[R & Rule]
  : B extends { readonly asked: infer Name }
    ? Extract<Allowed<R>, Name>
    : never;

/** An operator's `Result`, with the dtypes that the rules give its tensors. */
type Ruled<Result, R, B extends Basis> =
  Result extends Tensor<Element>
    ? Tensor<Among<NamesBy<R, B>>>
    : Result extends readonly unknown[]
      ? Tensor<Among<NamesBy<R, B>>>[]
      : { [Key in keyof Result]: Key extends keyof R ? Ruled<Result[Key], R[Key], B> : Result[Key] };

/** An argument that is or holds tensors of `T`: a tensor, a list of them, or a sparse matrix. */
type Holding<Arg, T extends Element> =
  Arg extends Tensor<Element>
    ? Arg & Tensor<T>
    : Arg extends readonly unknown[]
      ? Arg & readonly Tensor<T>[]
      : Arg & { readonly values: Tensor<T> };

/** The same arguments, where the one at `Position` holds `T`. */
type Inferring<Args, Position extends number, T extends Element> = {
  [Each in keyof Args]: Each extends `${Position}` ? Holding<Args[Each], T> : Args[Each];
};

/** The same arguments, whose options are also a `Constraint`. */
type Constrained<Args, Constraint> = {
  [Each in keyof Args]: Args[Each] extends infer Arg
    ? "out" extends keyof NonNullable<Arg>
      ? Arg & Pick<Constraint, keyof Constraint & keyof NonNullable<Arg>>
      : Arg
    : never;
};

/** Options that leave the result's dtype to the operator. */
export interface Unasked {
  /** Absent. */
  readonly out?: undefined;
  /** Absent. */
  readonly dtype?: undefined;
}

/** Options that name the result's dtype `U`, through `out` or else through `dtype`. */
export type Asking<U extends Element> =
  { readonly out: Tensor<U> } | { readonly out?: undefined; readonly dtype: DType<U> };

/** The same arguments, whose options name the dtype `U`. */
type AskingFor<Args, U extends Element> = {
  [Each in keyof Args]: Args[Each] extends infer Arg
    ? "out" extends keyof NonNullable<Arg>
      ? Arg & ("dtype" extends keyof NonNullable<Arg> ? Asking<U> : { readonly out: Tensor<U> })
      : Arg
    : never;
};

/** Only a tensor whose type names no dtype is one of these. One of a caller's type parameter is not. */
export type Unnamed<T> = "__dtype" extends keyof T ? never : unknown;

/** The calls whose result has a dtype that the rules give for the argument at `Position`, or that the options name. */
type RuledCalls<Args extends unknown[], Result, R extends Rules, Position extends number> = {
  <T extends Element>(
    ...args: Constrained<Inferring<Args, Position, T>, Unasked>
  ): Ruled<Result, R, { input: DTypesOf<T> }>;
  <U extends Element>(...args: AskingFor<Args, U>): Ruled<Result, R, { asked: DTypesOf<U> }>;
  (...args: Args): Ruled<Result, R, { asked: DTypeName }>;
};

/** An operator, and its `reference`, with these overloads. */
export type WithCalls<O, Calls> = Calls & { readonly reference: Calls } & O;

/** An operator whose results have the dtypes that `R` gives for its argument at `Position`. */
export type WithResults<O, R extends Rules, Position extends number = 0> =
  O extends Operator<infer Args, infer C> ? WithCalls<O, RuledCalls<Args, C["out"], R, Position>> : never;

/** The calls of an operator that keeps the dtype of its first tensor. */
type KeepingCalls<First, Rest extends unknown[], R extends Rule> = {
  <T extends Tile>(
    first: Tensor<T> & Unnamed<T>,
    ...rest: Constrained<Rest, Unasked>
  ): Ruled<Tensor, R, { input: DTypesOf<T> }>;
  <T extends Tile, U extends Element>(
    first: Tensor<T> & Unnamed<T>,
    ...rest: AskingFor<Rest, U>
  ): Ruled<Tensor, R, { asked: DTypesOf<U> }>;
  <T extends (R extends "product" ? Tile & { readonly __dtype?: Exclude<DTypeName, "i8" | "u8"> } : Element)>(
    first: First & Tensor<T>,
    ...rest: Constrained<Rest, { readonly out?: Tensor<NoInfer<T>>; readonly dtype?: undefined }>
  ): Tensor<T>;
} & RuledCalls<[First, ...Rest], Tensor, R, 0>;

/** An operator whose result has the dtype of its first tensor, unless an option asks for another. */
export type KeepingDType<First, Rest extends unknown[], C extends Call, R extends Rule = "same"> = WithCalls<
  Operator<[First, ...Rest], C>,
  KeepingCalls<First, Rest, R>
>;

/** Tells TypeScript that an operator's result has the dtype of its first tensor. It changes nothing at run time. */
export const keepingDType = <First, Rest extends unknown[], C extends Call>(
  operator: Operator<[First, ...Rest], C>,
): KeepingDType<First, Rest, C> => operator as KeepingDType<First, Rest, C>;

/** As `keepingDType`, for an operator that takes only floats. Its result holds floats even if nothing more is known. */
export const keepingFloats = <First, Rest extends unknown[], C extends Call>(
  operator: Operator<[First, ...Rest], C>,
): KeepingDType<First, Rest, C, "float"> => operator as KeepingDType<First, Rest, C, "float">;

/** As `keepingDType`, for a product of matrices, where bytes give `i32`. */
export const keepingFactors = <First, Rest extends unknown[], C extends Call>(
  operator: Operator<[First, ...Rest], C>,
): KeepingDType<First, Rest, C, "product"> => operator as KeepingDType<First, Rest, C, "product">;
