/**
 * The operations of `tilec/dist`. `ref` interprets them, and `passes/ranks` turns them into calls of a library before any
 * other pass runs. A load, a store or an atomic on another rank's tensor is the usual one, with a `peer` in its tensor.
 *
 * A team is its handle, and a rank counts within the world unless it says otherwise. Both are `i32`. The checks that come
 * before an operation have made sure of its teams, ranks and counts.
 */
import type { Comparison, Exchange, Meeting, Reduction, Scope, SignalUpdate } from "../../core/ranks/model.js";
import type { RankCheck } from "../../core/ranks/checks.js";
import type { Node, TensorRef, Value } from "./values.js";

/** An element of a symmetric tensor, and the first of those that an operation takes. */
export interface SymmetricPlace {
  readonly tensor: TensorRef;
  /** An `i64`, in elements from the tensor's address. */
  readonly offset: Value;
}

interface RankNode<Name extends string> extends Node<"dist"> {
  readonly name: Name;
}

/** Gives the caller's rank within the team, or the team's size. Either is -1 if the caller is in no such team. */
export interface TeamQueryOp extends RankNode<"rank" | "size"> {
  readonly team: Value;
}

/** Gives the rank within the world of the team's member of this rank. */
export interface WorldRankOp extends RankNode<"worldRank"> {
  readonly team: Value;
  readonly rank: Value;
}

export interface MeetingOp extends RankNode<Meeting> {
  readonly team: Value;
  readonly scope: Scope;
}

/** See `Collective` in `core/ranks/model.ts`. `count` is an `i64`. */
export interface ExchangeOp extends RankNode<Exchange> {
  readonly team: Value;
  readonly scope: Scope;
  readonly to: SymmetricPlace;
  readonly from: SymmetricPlace;
  readonly count: Value;
  readonly reduction?: Reduction;
  /** Within the team. */
  readonly root?: Value;
}

/** Copies `count` consecutive elements, an `i64`. The peer has `to` for a put, and `from` for a get. */
export interface CopyOp extends RankNode<"putTensor" | "getTensor"> {
  readonly scope: Scope;
  readonly to: SymmetricPlace;
  readonly from: SymmetricPlace;
  readonly count: Value;
  readonly peer: Value;
}

/** Updates a peer's `u64`. It is relaxed, so a `fence` comes before it. */
export interface SignalOp extends RankNode<"signal"> {
  readonly flag: SymmetricPlace;
  readonly update: SignalUpdate;
  readonly value: Value;
  readonly peer: Value;
}

/** Waits until the caller's own `u64` compares so with `value`, acquires, and gives what it saw. */
export interface WaitSignalOp extends RankNode<"waitSignal"> {
  readonly flag: SymmetricPlace;
  readonly comparison: Comparison;
  readonly value: Value;
}

/** See `Note` in `core/ranks/simulated.ts`. Atomics on a peer are all relaxed, and these stand around them. */
export type RankOrderOp = RankNode<"fence" | "quiet" | "acquire">;

/** Fails the launch unless `condition` holds. `facts` are up to `MOST_FACTS` of `i64`, one for each of the check's labels. */
export interface CheckOp extends RankNode<"check"> {
  readonly condition: Value;
  readonly check: RankCheck;
  readonly facts: readonly Value[];
}

export const MOST_FACTS = 3;

export type RankOp =
  TeamQueryOp | WorldRankOp | MeetingOp | ExchangeOp | CopyOp | SignalOp | WaitSignalOp | RankOrderOp | CheckOp;

/** An operation before it is given its kind, its results and its span. */
export type RankDraft = RankOp extends infer Each
  ? Each extends RankOp
    ? Omit<Each, "kind" | "results" | "span">
    : never
  : never;

/** The places that the operation names. */
export function placesOf(op: RankOp): readonly SymmetricPlace[] {
  if ("flag" in op) return [op.flag];
  return "to" in op ? [op.to, op.from] : [];
}

/** Whether it only gives a number that stays the same while the kernel runs. */
export const isRankQuery = ({ name }: RankOp): boolean => name === "rank" || name === "size" || name === "worldRank";

export function mapRankOperands(op: RankOp, f: (value: Value) => Value): RankOp {
  const place = ({ tensor, offset }: SymmetricPlace): SymmetricPlace => ({
    tensor: { ...tensor, address: f(tensor.address) },
    offset: f(offset),
  });
  switch (op.name) {
    case "rank":
    case "size":
    case "sync":
    case "barrier":
      return { ...op, team: f(op.team) };
    case "worldRank":
      return { ...op, team: f(op.team), rank: f(op.rank) };
    case "allReduce":
    case "reduceScatter":
    case "allGather":
    case "broadcast":
    case "allToAll": {
      const moved = { to: place(op.to), from: place(op.from), count: f(op.count) };
      return { ...op, ...moved, team: f(op.team), root: op.root && f(op.root) };
    }
    case "putTensor":
    case "getTensor":
      return { ...op, to: place(op.to), from: place(op.from), count: f(op.count), peer: f(op.peer) };
    case "signal":
      return { ...op, flag: place(op.flag), value: f(op.value), peer: f(op.peer) };
    case "waitSignal":
      return { ...op, flag: place(op.flag), value: f(op.value) };
    case "check":
      return { ...op, condition: f(op.condition), facts: op.facts.map(f) };
    case "fence":
    case "quiet":
    case "acquire":
      return op;
  }
}
