/** The operations of `tilec/arch` in the tile IR, with their compile-time attributes. */
import type { DTypeName } from "../../core/dtypes.js";
import type { ArchOp, Block, LoadOp, Shape, Value } from "./tile.js";
import { walk } from "./walk.js";
import type { Slot } from "../signature.js";

/** Storage that lasts for the whole kernel. Operations on the same storage share this object. */
export interface Declaration {
  readonly space: "shared" | "tensorMemory" | "registers" | "mbarriers";
  readonly dtype: DTypeName;
  readonly shape: Shape;
  /** In shared memory: the swizzle of the last two axes, in bytes. */
  readonly swizzle?: 32 | 64 | 128;
  readonly align?: number;
  /** For mbarriers: how many arrivals end a phase. */
  readonly arrivals?: number;
}

/** The last `shape.length` axes of a declaration. Which of its pieces of that shape is meant is an `i32` argument. */
export interface Piece {
  readonly of: Declaration;
  readonly shape: Shape;
  /** It is a matrix, and is used as its transpose. */
  readonly transposed?: boolean;
}

/** A tile of a tensor. Its arguments come last: the address, then each axis's index, size and stride. */
export interface TensorTile {
  readonly slots: readonly Slot[];
  readonly dtype: DTypeName;
  /** The tile's extent along each axis of the whole tensor, which its index counts. */
  readonly shape: Shape;
  /** The axis of the tensor along which each axis of the piece runs. */
  readonly axes: readonly number[];
}

export interface Role {
  readonly warps: number;
  readonly registers?: number;
}

type Plain =
  | "laneIdx"
  | "warpIdx"
  | "warpSize"
  | "syncThreads"
  | "syncWarp"
  | "electOne"
  | "ballot"
  | "clusterRank"
  | "clusterSync"
  | "cpAsyncCommit"
  | "waitForPrerequisites"
  | "launchDependents";

/** The comment on each gives its arguments after those of its pieces, which come first and in order. */
export type ArchInstruction = { readonly pieces?: readonly Piece[] } & (
  | { readonly name: Plain }
  | { readonly name: "threadIdx" | "clusterIdx"; readonly axis: number }
  /** The value, and a lane or a distance. */
  | { readonly name: "shuffle"; readonly mode: "lane" | "xor" | "up" | "down" }
  | { readonly name: "namedBarrier"; readonly id: number; readonly threads: number; readonly waits: boolean }
  | { readonly name: "ptx"; readonly text: string }
  | { readonly name: "fenceProxyAsync"; readonly sharedOnly?: boolean }
  /** Each role is one block of the operation. */
  | { readonly name: "roles"; readonly roles: readonly Role[] }
  /** An index for each axis of the piece; then, but for `get`, the value. */
  | { readonly name: "get" | "set" | "atomicAdd" }
  /** `store` takes the tile. */
  | { readonly name: "load" | "store" }
  | { readonly name: "mbarrierInit" }
  /** With `expects`, the bytes; with `remote`, the rank of a block of the cluster. */
  | { readonly name: "mbarrierArrive"; readonly expects: boolean; readonly remote: boolean }
  /** The parity. */
  | { readonly name: "mbarrierWait" | "mbarrierTryWait" }
  /** An index for each axis of the piece. */
  | { readonly name: "cpAsync"; readonly tile: TensorTile }
  /** The pieces are a buffer and, for a load, an mbarrier. With `multicast`, the mask of blocks. */
  | { readonly name: "tmaLoad" | "tmaStore"; readonly tile: TensorTile; readonly multicast: boolean }
  | { readonly name: "cpAsyncWait" | "tmaStoreWait" | "wgmmaWait"; readonly pending: number }
  /** The pieces are A, B and the accumulator. Whether to add to it. */
  | { readonly name: "wgmma" | "tcgen05Mma" }
  | { readonly name: "tcgen05Commit" }
);

/** One of an operation's pieces, and which of them it is. */
export function pieceOf({ instruction, args }: ArchOp, i = 0): { piece: Piece; index: Value } {
  return { piece: (instruction.pieces as readonly Piece[])[i], index: args[i] };
}

/** An operation's arguments after those of its pieces. */
export const plainArguments = ({ instruction, args }: ArchOp): Value[] => args.slice(instruction.pieces?.length ?? 0);

/** The tile of a tensor that an operation copies, as the load that would read it. No operation defines its padding. */
export function asLoad({ args, span }: ArchOp, { slots, dtype, shape }: TensorTile): LoadOp {
  const [address, ...rest] = args.slice(-1 - 3 * shape.length);
  const axes = shape.map((step, i) => ({ index: rest[3 * i], size: rest[3 * i + 1], stride: rest[3 * i + 2], step }));
  const [padding, results] = [{ dtype, shape: [] }, [{ dtype, shape }]];
  return { kind: "load", tensor: { slots, dtype, address }, axes, padding, hints: {}, results, span };
}

export function archOpsIn(block: Block): ArchOp[] {
  const ops: ArchOp[] = [];
  walk(block, (op) => op.kind === "arch" && ops.push(op));
  return ops;
}

/** Each declaration that the block uses, with the first operation that does. */
export function declarationsIn(block: Block): Map<Declaration, ArchOp> {
  const found = new Map<Declaration, ArchOp>();
  for (const op of archOpsIn(block)) {
    for (const { of } of op.instruction.pieces ?? []) if (!found.has(of)) found.set(of, op);
  }
  return found;
}
