/** The types of a tensor's elements once they are on the host. */
import type { Element, NameOf } from "../../compiler/api/dtypes.js";
import type { LowerRank } from "../../compiler/api/tensor.js";
import type { DTypeName } from "../../core/dtypes.js";
import type { HostArrays } from "./elements.js";

/**
 * An element whose dtype is one of `Name`, as in an operator's result. That decides the types of `toArray`, `toList` and
 * `item`, and nothing else: like plain `Tile`, it fits wherever a dtype of numbers is asked for, and each of those fits
 * it. So one variable can hold the results of different operators.
 */
export type Among<Name extends DTypeName> = number & {
  readonly [Other in Exclude<DTypeName, Name> as `__not_${Other}`]?: never;
};

/** The dtypes that `Among` has ruled out for `T`. */
type RuledOut<T> = { [Name in DTypeName]: `__not_${Name}` extends keyof T ? Name : never }[DTypeName];

/**
 * The dtypes that a tensor of `T` may have. TypeScript does not look past `infer` when it works out which tensors fit
 * which, so this has no say in that.
 */
export type DTypesOf<T> = T extends infer Each ? Exclude<NameOf<Each>, RuledOut<Each>> : never;

/** `reduce` or `reduceRight` of any typed array of numbers. */
interface Fold {
  /** Starts from an element, or from `initial`. */
  (step: (total: number, value: number, index: number) => number, initial?: number): number;
  /** Starts from a value of any type. */
  <Total>(step: (total: Total, value: number, index: number) => Total, initial: Total): Total;
}

/** Whether there are several types in the union `All`. */
type IsUnion<All, Each = All> = Each extends unknown ? ([All] extends [Each] ? false : true) : never;

/**
 * TypeScript cannot call the folds of a union of typed arrays, unless all of them are known to have one signature. The
 * methods that give another such array must keep that known, for `map(square).reduce(add)`.
 */
export interface Foldable<All> {
  /** Folds from the first element. */
  reduce: Fold;
  /** Folds from the last element. */
  reduceRight: Fold;
  /** As for any typed array. */
  map(change: (value: number, index: number, array: All) => number, thisArg?: unknown): Foldable<All> & All;
  /** As for any typed array. */
  filter(isKept: (value: number, index: number, array: All) => unknown, thisArg?: unknown): Foldable<All> & All;
  /** As for any typed array. */
  slice(start?: number, end?: number): Foldable<All> & All;
  /** As for any typed array. */
  subarray(begin?: number, end?: number): Foldable<All> & All;
}

/** What a union of typed arrays of numbers needs to be folded. */
type FoldsOf<Arrays> = [Arrays] extends [infer All extends ArrayLike<number>]
  ? IsUnion<All> extends true
    ? Foldable<All>
    : unknown
  : unknown;

/** The typed array that `toArray` gives for a tensor of `T`. */
export type HostArray<T extends Element> = FoldsOf<HostArrays[DTypesOf<T>]> & HostArrays[DTypesOf<T>];

/** The value of one element for each dtype. */
type HostScalars = { [Name in DTypeName]: Name extends "bool" ? boolean : HostArrays[Name][number] };

/** What `item` gives for a tensor of `T`. */
export type HostScalar<T extends Element> = HostScalars[DTypesOf<T>];

/** An item, or lists of items that are nested to any depth. */
export type Nested<Item> = Item | Nested<Item>[];

/** Lists that are nested `Rank` deep. As in `DTypesOf`, `infer` keeps this from deciding which ranks fit which. */
export type NestedList<Item, Rank extends number> = Rank extends infer Depth extends number
  ? number extends Depth
    ? Nested<Item>
    : Depth extends 0
      ? Item
      : NestedList<Item, LowerRank<Depth>>[]
  : never;
