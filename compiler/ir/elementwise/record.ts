import type { DTypeName, Scalar } from "../../../core/dtypes.js";

/**
 * The operand dtypes that an operation takes. Only `any` includes the narrow ones. `bits` is the integers and `bool`;
 * `comparable` is the numbers and `bool`.
 */
export type Domain = "number" | "integer" | "float" | "bits" | "comparable" | "any";

export type ScalarFunction = (...args: Scalar[]) => Scalar;

/** An element-wise operation. */
export interface ElementOp {
  readonly arity: number;
  readonly domain: Domain;
  /** The dtype of the result, if not that of the last operand. `stated` means that each use in the IR names its own. */
  readonly result?: "bool" | "f32" | "stated";
  readonly commutative?: boolean;
  /** What it computes, given the dtypes of its last operand and its result. `ref` and constant folding call this. */
  readonly meaning: (operand: DTypeName, result: DTypeName) => ScalarFunction;
}
