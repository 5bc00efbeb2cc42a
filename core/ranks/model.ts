/** The words of `tilec/dist` that the compiler, the runtime and the simulators share. The model is OpenSHMEM's. */
import { isFloat, isInteger, bytesOf, type DTypeName } from "../dtypes.js";

/** The handle of the team of all ranks. */
export const WORLD = 0;

/** The operations of `allReduce` and `reduceScatter`. */
export const REDUCTIONS = ["sum", "prod", "min", "max", "and", "or", "xor"] as const;

/** How a collective combines the ranks' elements. */
export type Reduction = (typeof REDUCTIONS)[number];

/** The reduction that a user's word names, if any. */
export const reductionNamed = (word: unknown): Reduction | undefined =>
  word === "product" ? "prod" : REDUCTIONS.find((reduction) => reduction === word);

/** The collectives that only make the ranks meet. */
export type Meeting = "sync" | "barrier";

/** The collectives that move data. */
export type Exchange = "allReduce" | "reduceScatter" | "allGather" | "broadcast" | "allToAll";

export type CollectiveName = Meeting | Exchange;

/** The default comes first. */
export const SCOPES = ["block", "warp", "thread"] as const;

/** The threads that make one call together. */
export type Scope = (typeof SCOPES)[number];

export const COMPARISONS = [">=", "==", "!=", ">", "<", "<="] as const;

/** How a signal is compared with the value that is waited for. */
export type Comparison = (typeof COMPARISONS)[number];

/** What a signal does to its flag. */
export type SignalUpdate = "add" | "set";

/** The atomics that reach another rank, on words of 4 or 8 bytes. `add` is of integers. */
export type RemoteAtomic = "add" | "and" | "or" | "xor" | "exchange" | "cas" | "load" | "store";

/**
 * One rank's call of a collective, with addresses in its symmetric heap. `count` is the elements of `to` for
 * `allReduce`, `reduceScatter` and `broadcast`, and those that go from one member to another for the other two.
 */
export type Collective =
  | { readonly name: Meeting; readonly team: number }
  | {
      readonly name: Exchange;
      readonly team: number;
      readonly dtype: DTypeName;
      readonly to: number;
      readonly from: number;
      readonly count: number;
      readonly reduction?: Reduction;
      /** Within the team. */
      readonly root?: number;
    };

const REDUCIBLE_FLOATS: readonly DTypeName[] = ["f16", "bf16", "f32", "f64"];

/** The dtypes that a reduction takes, in words, if it does not take this one. */
export function dtypesWanted(reduction: Reduction, dtype: DTypeName): string | undefined {
  if (reduction === "and" || reduction === "or" || reduction === "xor") {
    return isInteger(dtype) || dtype === "bool" ? undefined : "integers and bool";
  }
  const isArithmetic = isFloat(dtype) ? REDUCIBLE_FLOATS.includes(dtype) : isInteger(dtype);
  return isArithmetic ? undefined : `integers, ${REDUCIBLE_FLOATS.join(", ")}`;
}

/** How many times `count` elements each tensor of a collective has, in a team of this size. */
export function partsOf(name: Exchange, size: number): { readonly to: number; readonly from: number } {
  return {
    to: name === "allGather" || name === "allToAll" ? size : 1,
    from: name === "reduceScatter" || name === "allToAll" ? size : 1,
  };
}

/** The bytes of the two tensors of a collective. */
export function bytesMoved(call: Extract<Collective, { name: Exchange }>, size: number): { to: number; from: number } {
  const parts = partsOf(call.name, size);
  const bytes = call.count * bytesOf(call.dtype);
  return { to: parts.to * bytes, from: parts.from * bytes };
}
