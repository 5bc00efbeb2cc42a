/**
 * The tile IR: typed SSA over immutable tiles, with structured control flow. It describes one block of the grid.
 *
 * Nothing is implicit. The operands of an element-wise operation have one shape and (but for `select`'s condition) one
 * dtype; `break`, `continue` and `return` have become flags; views have become coordinates in the whole tensor.
 */
import type { Scalar } from "../../core/dtypes.js";
import type { LogSite, ScalarSource } from "../artifact.js";
import type { Span } from "../diagnostics/span.js";
import type { ElementOpName } from "./elementwise/index.js";
import type { KernelOptions, Signature } from "../signature.js";
import type { CallOp } from "./calls.js";
import type { RankOp } from "./ranks.js";
import type { ClusterOp } from "./clusters.js";
import type { GpuNode, SimpleGpuOp } from "./gpu.js";
import type { AddressOp, ElementwisePtx } from "./inline-ptx.js";
import type {
  AccessAxis,
  CacheHints,
  MemoryOrder,
  MemoryScope,
  Node,
  TensorRef,
  TiledAccess,
  Value,
} from "./values.js";

export * from "./values.js";

export interface Block {
  readonly params: readonly Value[];
  readonly ops: readonly Op[];
  readonly yields: readonly Value[];
}

/** Advice on how to carry out a load or a store. It never changes the result. */
export interface AccessHints extends CacheHints {
  /** With `false`, the access never uses TMA. Otherwise it does where the target and the tensor allow. */
  readonly tma?: boolean;
  /** How slow the load is expected to be, from 1 to 10. At 1 it is not pipelined. */
  readonly latency?: number;
  /** It is a put or a get, which the compiler and not the author keeps from TMA and pipelines. Remarks then say so. */
  readonly isOnPeer?: boolean;
}

export type AtomicKind =
  "add" | "max" | "min" | "and" | "or" | "xor" | "exchange" | "cas" | "insert" | "load" | "store";

/** Every element is `value`, which the dtype holds exactly. */
export interface ConstantOp extends Node<"constant"> {
  readonly value: Scalar;
}

/** Every element is its own coordinate along `axis`. */
export interface IotaOp extends Node<"iota"> {
  readonly axis: number;
}

export interface GridOp extends Node<"grid"> {
  readonly query: "blockIndex" | "blockCount";
  readonly axis: number;
}

/** An element-wise operation; see `ops/`. */
export interface MapOp extends Node<"map"> {
  readonly fn: ElementOpName;
  readonly args: readonly Value[];
  /** A product whose only use is a sum over its elements, which may take them without their rounding. */
  readonly isFused?: boolean;
}

/** The source is a scalar, or has the result's rank and a 1 wherever they differ. */
export interface BroadcastOp extends Node<"broadcast"> {
  readonly source: Value;
}

/** Keeps the row-major order of the elements. */
export interface ReshapeOp extends Node<"reshape"> {
  readonly source: Value;
}

/** Axis `i` of the result is axis `order[i]` of the source. */
export interface PermuteOp extends Node<"permute"> {
  readonly source: Value;
  readonly order: readonly number[];
}

/** The result's extent along `axis` gives the end. */
export interface SliceOp extends Node<"slice"> {
  readonly source: Value;
  readonly axis: number;
  readonly start: number;
}

/**
 * The same bits as a dtype of another width. Along `axis` the elements lie end to end with the first in the lowest bits,
 * so that extent changes. No back end meets it.
 */
export interface RepackOp extends Node<"repack"> {
  readonly source: Value;
  readonly axis: number;
}

export interface ConcatOp extends Node<"concat"> {
  readonly parts: readonly Value[];
  readonly axis: number;
}

/**
 * `result[.., j, ..] = source[.., indices[.., j, ..], ..]`, or 0 where the index is outside. `indices` is `i32` and has
 * the result's shape, which differs from the source's along `axis` at most.
 */
export interface TakeOp extends Node<"take"> {
  readonly source: Value;
  readonly indices: Value;
  readonly axis: number;
  /** Set by the padding pass where each index is its own coordinate along `axis`, plus this. */
  readonly shift?: number;
}

/**
 * Folds tiles of one shape together, in row-major order over `axes` (ascending), which the results keep with extent 1.
 * `combine` is on scalars: it takes the earlier elements, then the later ones. It holds only `constant` and `map`
 * operations, which may use scalars from outside.
 */
export interface ReduceOp extends Node<"reduce"> {
  readonly inputs: readonly Value[];
  readonly axes: readonly number[];
  readonly combine: Block;
  /** The operands of `combine` may come in any order. */
  readonly commutative: boolean;
}

/** An inclusive scan. With `reverse` it runs from the end; `combine` gets its operands in index order either way. */
export interface ScanOp extends Node<"scan"> {
  readonly inputs: readonly Value[];
  readonly axis: number;
  readonly reverse: boolean;
  readonly combine: Block;
}

/**
 * `acc + a @ b`, on [M, K], [K, N] and [M, N], or on the same with one batch axis in front of all three. `a` and `b`
 * have dtypes that `canMultiply` accepts. `acc` is `f32`; or `i32` for integers; or `f64` for `f64`.
 */
export interface MmaOp extends Node<"mma"> {
  readonly a: Value;
  readonly b: Value;
  readonly acc: Value;
  /**
   * A product has both or neither, as [M, K / g] and [K / g, N]; see `products.ts`. Each `g` elements along K are first
   * multiplied by their scale, which is not negative. `a` and `b` are then any floats, or bytes of `f4e2m1`, and `acc`
   * is `f32`. The scales may have further rows and columns, which are ignored.
   */
  readonly aScales?: Value;
  readonly bScales?: Value;
  /** With it, `a` is the values of a sparse matrix, as [M, K / 2]; see `sparsity.ts`. Such a product has no scales. */
  readonly metadata?: Value;
  /** Why it stands for a product that a faster instruction could not make. */
  readonly note?: string;
  /**
   * Set by the padding pass to the user's M, N and K. Rows and columns from there on may hold anything and the deeper
   * products are 0, so a back end may leave them out.
   */
  readonly extents?: readonly [m: number, n: number, k: number];
}

/** The result has the tensor's rank and dtype. `padding` is a scalar. */
export interface LoadOp extends Node<"load">, TiledAccess {
  readonly padding: Value;
  readonly hints: AccessHints;
}

export interface StoreOp extends Node<"store">, TiledAccess {
  readonly value: Value;
  readonly hints: AccessHints;
}

/** The indices, `mask` and `padding` have the result's shape. */
export interface GatherOp extends Node<"gather"> {
  readonly tensor: TensorRef;
  readonly axes: readonly AccessAxis[];
  readonly mask: Value;
  readonly padding: Value;
  readonly hints?: CacheHints;
}

export interface ScatterOp extends Node<"scatter"> {
  readonly tensor: TensorRef;
  readonly axes: readonly AccessAxis[];
  readonly mask: Value;
  readonly value: Value;
  readonly hints?: CacheHints;
}

/**
 * Gives the old values, and 0 where masked or outside. `operands` is empty for `load`, the expected and the desired
 * value for `cas` (which compares bits), else the one value. `max` and `min` are the element-wise ones. `store` has
 * no result. `insert` is for bytes: it takes a value and a mask that covers it, and replaces only those bits.
 */
export interface AtomicOp extends Node<"atomic"> {
  readonly atomic: AtomicKind;
  readonly tensor: TensorRef;
  readonly axes: readonly AccessAxis[];
  readonly mask: Value;
  readonly operands: readonly Value[];
  readonly order: MemoryOrder;
  readonly scope: MemoryScope;
}

export interface ElementwisePtxOp extends ElementwisePtx {
  /** Yields the results where the text cannot run. `resolveInlinePtx` removes it. */
  readonly fallback?: Block;
}

export interface ExternalCallOp extends CallOp {
  /** Yields the result where the function cannot be linked. `resolveInlinePtx` removes it. */
  readonly fallback?: Block;
}

/** The result is `source`, which the user promises to be a multiple of `divisor`. `ref` checks the promise. */
export interface AssumeOp extends Node<"assume"> {
  readonly source: Value;
  readonly divisor: number;
}

/** Prints one line per block: the parts, with nothing between them. */
export interface PrintOp extends Node<"print"> {
  readonly parts: readonly (string | Value)[];
}

/** Fails the launch unless every element of `condition` holds. */
export interface AssertOp extends Node<"assert"> {
  readonly condition: Value;
  readonly message: string;
}

/** The results are what the branch that ran yields. */
export interface IfOp extends Node<"if"> {
  readonly condition: Value;
  readonly then: Block;
  readonly otherwise: Block;
}

/** Advice on how to run a loop. It never changes the result. */
export interface LoopHints {
  /** How many trips have their loads in flight or in use at once. It takes the place of the kernel's option. */
  readonly stages?: number;
}

/**
 * Runs `body` `trips` times, or not at all if that is below 1. Its parameters are the trip's number from 0, in the
 * dtype of `trips` (`i32` or `i64`), and then the carried values, which it yields.
 */
export interface ForOp extends Node<"for">, LoopHints {
  readonly trips: Value;
  /** Its test is other than a plain `k < n`. Released kernels may ask such a loop for more stages than fit. */
  readonly hasDerivedCount?: boolean;
  /** The trips before this one are left out. It is never negative, and only the block IR has it. */
  readonly first?: Value;
  readonly inits: readonly Value[];
  readonly body: Block;
}

/**
 * Runs `body` if `condition` holds, and again for as long as its first yield does. Its parameters are the carried
 * values, which it yields after that condition.
 */
export interface WhileOp extends Node<"while">, LoopHints {
  readonly condition: Value;
  readonly inits: readonly Value[];
  readonly body: Block;
}

export interface Role {
  readonly warps: number;
  /** How many registers each of its threads may use. */
  readonly registers?: number;
  /** It has a budget and fewer than four warps, and lies beside other such roles. Otherwise idle warps make it up to four. */
  readonly sharesWarpgroup?: boolean;
  readonly body: Block;
}

/** Runs the roles side by side, each on warps of its own, and waits for all. */
export interface RolesOp extends GpuNode<"roles"> {
  readonly roles: readonly Role[];
}

/** Each thread of the group, which has so many warps, runs `body` for itself. They meet before it and after it. */
export interface AsThreadsOp extends GpuNode<"asThreads"> {
  readonly warps: number;
  readonly body: Block;
}

/** One thread of the group runs `body` if `condition` holds, and the others go on. It is the same thread every time. */
export interface OneThreadOp extends GpuNode<"oneThread"> {
  readonly condition?: Value;
  readonly body: Block;
}

/** The passes over the tile IR treat these as reading and writing all memory. */
export type GpuOp = SimpleGpuOp | ClusterOp | RolesOp | AsThreadsOp | OneThreadOp;

export type GpuOpName = GpuOp["name"];

/** The GPU operations that have one of these names. */
export type GpuOpNamed<Name extends GpuOpName> = GpuOp & { readonly name: Name };

export type MemoryOp = LoadOp | StoreOp | GatherOp | ScatterOp | AtomicOp;

export type Op =
  | ConstantOp
  | IotaOp
  | GridOp
  | MapOp
  | BroadcastOp
  | ReshapeOp
  | PermuteOp
  | SliceOp
  | RepackOp
  | ConcatOp
  | TakeOp
  | ReduceOp
  | ScanOp
  | MmaOp
  | MemoryOp
  | ElementwisePtxOp
  | ExternalCallOp
  | RankOp
  | AddressOp
  | AssumeOp
  | PrintOp
  | AssertOp
  | IfOp
  | ForOp
  | WhileOp
  | GpuOp;

export interface Param {
  readonly value: Value;
  readonly source: ScalarSource;
  /** A power of two that divides the value. */
  readonly divisor: number;
}

export interface TileProgram {
  readonly name: string;
  readonly span: Span;
  readonly signature: Signature;
  readonly options: KernelOptions;
  /** Scalars, in no special order. A unit stride is a constant instead. */
  readonly params: readonly Param[];
  readonly body: Block;
  /** Filled by the pass that turns `print` and `assert` into writes to the device log. */
  readonly logSites: readonly LogSite[];
}
