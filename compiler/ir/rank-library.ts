/**
 * How a target's kernels reach other ranks. Each method emits calls of that target's library. Addresses are `u64` in the
 * caller's symmetric heap, and the rest is as in `ranks.ts`. Only `putElements`, `getElements` and `atomic` take tiles.
 */
import type { DTypeName } from "../../core/dtypes.js";
import type { Comparison, Exchange, Meeting, Reduction, RemoteAtomic } from "../../core/ranks/model.js";
import type { Scope, SignalUpdate } from "../../core/ranks/model.js";
import type { RankCheck } from "../../core/ranks/checks.js";
import type { TileBuilder } from "./builder.js";
import type { Callee, CallOp, Library } from "./calls.js";
import type { Value } from "./tile.js";

/** Of NVIDIA's GPUs, the only ones that reach other ranks. */
export const WARP_THREADS = 32;

export interface ExchangeCall {
  readonly name: Exchange;
  readonly team: Value;
  readonly scope: Scope;
  /** The threads of the block or the role, if each runs the code for itself. */
  readonly threads?: number;
  readonly dtype: DTypeName;
  readonly to: Value;
  readonly from: Value;
  readonly count: Value;
  readonly reduction?: Reduction;
  readonly root?: Value;
  /** Its position in `waitsIn`. */
  readonly site: number;
}

export interface CopyCall {
  readonly name: "putTensor" | "getTensor";
  readonly scope: Scope;
  readonly to: Value;
  readonly from: Value;
  /** An `i64`. */
  readonly bytes: Value;
  readonly peer: Value;
}

/** Elements on a peer. The three have one shape, and each element has an unsigned dtype. */
export interface RemoteElements {
  readonly dtype: DTypeName;
  readonly addresses: Value;
  readonly peers: Value;
  readonly mask: Value;
}

export interface FailedCheck {
  /** Its position in `RankUse.checks`. */
  readonly index: number;
  readonly check: RankCheck;
  readonly facts: readonly Value[];
  readonly kernelName: string;
}

export interface RankLibrary {
  /** Set where the calls for a tile are unrolled: `putElements` and `getElements` then get about so many at once. */
  readonly mostElements?: number;
  /** The largest `from` of a `reduceScatter` that `exchange` takes, if it has a limit. */
  readonly mostScatteredBytes?: number;
  query(b: TileBuilder, name: "rank" | "size", team: Value): Value;
  worldRank(b: TileBuilder, team: Value, rank: Value): Value;
  meet(b: TileBuilder, name: Meeting, team: Value, scope: Scope, site: number): void;
  exchange(b: TileBuilder, call: ExchangeCall): void;
  copy(b: TileBuilder, call: CopyCall): void;
  /** Where plain loads and stores reach the peer's copy of an address, which is as well aligned; or 0 if they cannot. */
  peerAddress(b: TileBuilder, address: Value, peer: Value): Value;
  putElements(b: TileBuilder, place: RemoteElements, bits: Value): void;
  getElements(b: TileBuilder, place: RemoteElements): Value;
  /** Gives the old bits, if they are wanted. */
  atomic(
    b: TileBuilder,
    atomic: RemoteAtomic,
    place: RemoteElements,
    operands: readonly Value[],
    fetches: boolean,
  ): Value | undefined;
  signal(b: TileBuilder, address: Value, update: SignalUpdate, value: Value, peer: Value): void;
  waitSignal(b: TileBuilder, address: Value, comparison: Comparison, value: Value, site: number): Value;
  order(b: TileBuilder, name: "fence" | "quiet" | "acquire"): void;
  /** Comes before each atomic in a `while` loop, where a block that waits must give way to others. */
  poll?(b: TileBuilder): void;
  /** The block does not go on after it. */
  fail(b: TileBuilder, failure: FailedCheck): void;
}

/** A call of a library's function on scalars, or with `mask` on each element of tiles. */
export interface LibraryCall extends Pick<CallOp, "together">, Pick<Callee, "isFatal" | "needsFence"> {
  readonly name: string;
  readonly args: readonly (
    Value | { readonly pointer: Value } | { readonly fact: Value } | { readonly text: string }
  )[];
  readonly result?: Callee["result"];
  readonly mask?: Value;
  readonly isPure?: boolean;
}

/** Gives the result, unless there is none or many threads make the call. */
export function callLibrary(b: TileBuilder, library: Library | undefined, call: LibraryCall): Value {
  const { name, result, together, isFatal, needsFence, mask = b.constant("bool", 1) } = call;
  const parameters = call.args.map((arg) =>
    "text" in arg ? arg : "pointer" in arg ? "pointer" : "fact" in arg ? "fact" : "value",
  );
  const args = call.args.flatMap((arg) =>
    "text" in arg ? [] : "pointer" in arg ? arg.pointer : "fact" in arg ? arg.fact : arg,
  );
  const callee: Callee = { name, library, parameters, result, isFatal, needsFence };
  // Nothing comes after a fatal call, so it orders nothing.
  const effect = call.isPure ? "pure" : isFatal ? "ordered" : "memory";
  const types = result && !together ? [{ dtype: result === "pointer" ? "u64" : result, shape: mask.shape }] : [];
  return b.emit({ kind: "call", callee, args, mask, effect, together }, types)[0];
}
