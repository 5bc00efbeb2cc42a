/** Tells TypeScript the dtype of an operator's result, where that follows from the arguments. */
import type { Element } from "../../compiler/api/dtypes.js";
import type { Tensor } from "../../runtime/tensor/tensor.js";
import type { Call, Operator } from "./operator.js";

/** The same arguments, narrowed so that neither `out` nor `dtype` can ask for another dtype than `T`. */
type Agreeing<Args, T extends Element> = {
  [Position in keyof Args]: Args[Position] extends infer Arg
    ? "out" extends keyof NonNullable<Arg>
      ? Arg & { readonly out?: Tensor<T>; readonly dtype?: undefined }
      : Arg
    : never;
};

/** An operator whose result has the dtype of its first tensor, unless an option asks for another. */
export type KeepingDType<First, Rest extends unknown[], C extends Call> = (<T extends Element>(
  first: First & Tensor<T>,
  ...rest: Agreeing<Rest, NoInfer<T>>
) => Tensor<T>) &
  Operator<[First, ...Rest], C>;

/** Tells TypeScript that an operator's result has the dtype of its first tensor. It changes nothing at run time. */
export const keepingDType = <First, Rest extends unknown[], C extends Call>(
  operator: Operator<[First, ...Rest], C>,
): KeepingDType<First, Rest, C> => operator as KeepingDType<First, Rest, C>;
