/** Tells TypeScript the dtype of an operator's result, where that follows from the arguments. */
import type { Element } from "../../compiler/api/dtypes.js";
import type { Tensor } from "../../runtime/tensor/tensor.js";
import type { Call, Operator } from "./operator.js";

/** The arguments, with no option that asks for another dtype than `T`. */
type Agreeing<Args, T extends Element> = {
  [Position in keyof Args]: Args[Position] extends infer Arg
    ? "out" extends keyof NonNullable<Arg>
      ? Arg & { readonly out?: Tensor<T>; readonly dtype?: undefined }
      : Arg
    : never;
};

export type KeepingDType<First, Rest extends unknown[], C extends Call> = (<T extends Element>(
  first: First & Tensor<T>,
  ...rest: Agreeing<Rest, NoInfer<T>>
) => Tensor<T>) &
  Operator<[First, ...Rest], C>;

/** For an operator whose result has the dtype of its first tensor. */
export const keepingDType = <First, Rest extends unknown[], C extends Call>(
  operator: Operator<[First, ...Rest], C>,
): KeepingDType<First, Rest, C> => operator as KeepingDType<First, Rest, C>;
