/** Puts, gets and signals: what one rank does to another's tensors with no help from it. */
import { flagOutside, wrongCounts } from "../../../../core/ranks/checks.js";
import { COMPARISONS, type Comparison, type SignalUpdate } from "../../../../core/ranks/model.js";
import type { Element, u64 } from "../../../api/dtypes.js";
import type { ScopeOptions, TeamOptions } from "../../../api/ranks.js";
import type { Tensor } from "../../../api/tensor.js";
import type { OnePerAxis, RankOf } from "../../../api/type-checks.js";
import type { SymmetricPlace } from "../../../ir/ranks.js";
import type { Shape, TensorRef, Value } from "../../../ir/tile.js";
import type { Tracer } from "../../tracer.js";
import { badArgument, choiceArgument, numberArgument, optionsArgument } from "../../values/arguments.js";
import { scalarIndexArgument } from "../../values/arguments.js";
import { storedAs } from "../../values/convert.js";
import { newObject } from "../../values/objects.js";
import { Tile, type Implementation, type Term } from "../../values/terms.js";
import { TensorView } from "../../values/view.js";
import { scalarOf } from "../arch/emit.js";
import { defineBuiltin } from "../define.js";
import { loading, perAxis, storing, type Indices, type IndicesOf } from "../memory.js";
import { check, peerArgument, placeAt, runArguments, scopeArgument, symmetricArgument } from "./arguments.js";

/** The options of `get`. */
export interface GetOptions extends TeamOptions {
  /** What is read outside the tensor. The default is 0. */
  readonly padding?: Element | bigint;
}

/** The options of `signal` and `putSignal`. */
export interface SignalOptions extends TeamOptions {
  /** Whether the value replaces the flag, which is the default, or is added to it. */
  readonly update?: SignalUpdate;
}

/** The options of `waitSignal`. */
export interface WaitOptions {
  /** How the flag must compare with the value. The default is `>=`. */
  readonly until?: Comparison;
}

/** A peer's copy of a view, for one access. */
export class PeerView extends TensorView {
  constructor(
    { dtype, slots, address, roots, axes }: TensorView,
    private readonly peer: Value,
  ) {
    super(dtype, slots, address, roots, axes);
  }

  override get reference(): TensorRef {
    return { ...super.reference, peer: this.peer };
  }
}

export const onPeer = (t: Tracer, x: Term, peer: Value): PeerView =>
  new PeerView(symmetricArgument(t, x, "the first argument"), peer);

/** As `t.store`, to the peer's copy of `x`. It is in flight until a `signal` to that peer, a `quiet` or a `barrier`. */
export const put = defineBuiltin<
  <X = unknown, const I extends Indices = Indices>(
    x: Tensor<Element> & X,
    index: IndicesOf<X, I>,
    tile: Element | bigint,
    peer: number,
    options?: TeamOptions,
  ) => void
>("put", 5, (t, [x, index, tile, peer, optionsTerm]) => {
  const { team } = optionsArgument(t, optionsTerm, ["team"]);
  return storing(true)(t, [onPeer(t, x, peerArgument(t, peer, team)), index, tile], undefined);
});

/** As `t.load`, from the peer's copy of `x`. */
export const get = defineBuiltin<
  <T extends Element, X = unknown, const I extends Indices = Indices, const S extends Shape = Shape>(
    x: Tensor<T> & X,
    index: IndicesOf<X, I>,
    shape: OnePerAxis<S, RankOf<X> | 0>,
    peer: number,
    options?: GetOptions,
  ) => T
>("get", 5, (t, [x, index, shape, peer, optionsTerm]) => {
  const { team, padding } = optionsArgument(t, optionsTerm, ["team", "padding"]);
  const view = onPeer(t, x, peerArgument(t, peer, team));
  return loading(true)(t, [view, index, shape, newObject(t, [["padding", padding]])], undefined);
});

const copying =
  (name: "putTensor" | "getTensor"): Implementation =>
  (t, [toTerm, fromTerm, peerTerm, optionsTerm]) => {
    const options = optionsArgument(t, optionsTerm, ["team", "scope"]);
    const [to, from] = runArguments(t, toTerm, fromTerm);
    const peer = peerArgument(t, peerTerm, options.team);
    check(t, t.map("eq", to.count, from.count), wrongCounts(name), [to.count, from.count]);
    t.dist({ name, scope: scopeArgument(t, options.scope), to: to.place, from: from.place, count: to.count, peer });
    return undefined;
  };

/** Copies between contiguous views of symmetric tensors, of which one is the peer's. */
type Copy = <T extends Element>(to: Tensor<T>, from: Tensor<T>, peer: number, options?: ScopeOptions) => void;

/** Copies this rank's `from` to the peer's `to`, as one message. It is in flight as a `put` is, but `from` is free at once. */
export const putTensor = defineBuiltin<Copy>("putTensor", 4, copying("putTensor"));
/** Copies the peer's `from` to this rank's `to`, as one message, and waits for it. */
export const getTensor = defineBuiltin<Copy>("getTensor", 4, copying("getTensor"));

function flagArguments(t: Tracer, flags: Term, at: Term, valueTerm: Term): { flag: SymmetricPlace; value: Value } {
  const view = symmetricArgument(t, flags, "the flags");
  if (view.dtype !== "u64") {
    const message = `the flags of ${t.callee}() must be u64, but are ${view.dtype}`;
    t.fail("bad-dtype", message, "make them with dist.symmetric([count], { dtype: u64 })");
  }
  const indices = perAxis(t, view, at).map((index) => t.cast(scalarIndexArgument(t, index, "each index"), "i64"));
  const [flag, isInside] = placeAt(t, view, indices);
  check(t, isInside, flagOutside(t.callee));
  const value = storedAs(t, numberArgument(t, valueTerm, "the value"), "u64", "the value");
  if (value.shape.length > 0) badArgument(t, "the value", "a scalar", valueTerm);
  return { flag, value };
}

/** `before` makes the accesses that the signal announces. */
function sendSignal(
  t: Tracer,
  [flags, at, value, peerTerm, optionsTerm]: readonly Term[],
  before?: (peer: Value) => void,
): undefined {
  const options = optionsArgument(t, optionsTerm, ["team", "update"]);
  const update = choiceArgument(t, options.update, "`update`", ["set", "add"]);
  const peer = peerArgument(t, peerTerm, options.team);
  const operands = flagArguments(t, flags, at, value);
  before?.(peer);
  t.dist({ name: "fence" });
  t.dist({ name: "signal", ...operands, update, peer });
  return undefined;
}

/**
 * Sets or adds to one of the peer's flags. Whoever waits for it then sees the caller's earlier stores, and its puts to
 * that peer.
 */
export const signal = defineBuiltin<
  <F = unknown, const I extends Indices = Indices>(
    flags: Tensor<u64> & F,
    at: IndicesOf<F, I>,
    value: number | bigint,
    peer: number,
    options?: SignalOptions,
  ) => void
>("signal", 5, (t, args) => sendSignal(t, args));

/** A `put`, and then a `signal` to the same peer. */
export const putSignal = defineBuiltin<
  <X = unknown, F = unknown, const I extends Indices = Indices, const J extends Indices = Indices>(
    x: Tensor<Element> & X,
    index: IndicesOf<X, I>,
    tile: Element | bigint,
    flags: Tensor<u64> & F,
    at: IndicesOf<F, J>,
    value: number | bigint,
    peer: number,
    options?: SignalOptions,
  ) => void
>("putSignal", 8, (t, [x, index, tile, ...rest]) =>
  sendSignal(t, rest, (peer) => storing(true)(t, [onPeer(t, x, peer), index, tile], undefined)),
);

/**
 * Every flag is above a negative bound, as `step - depth` is in the first steps of a pipeline. As a `u64` it would be one
 * that no flag reaches. `bits` is the bound as a `u64`. A bigint is left so, since it may stand for a large one.
 */
function exactBound(
  t: Tracer,
  term: Term,
  bits: Value,
  comparison: Comparison,
): { value: Value; comparison: Comparison } {
  const bound = numberArgument(t, term, "the value");
  const isSigned =
    bound instanceof Tile
      ? bound.role !== "bigint" && bound.dtype.startsWith("i")
      : typeof bound === "number" && bound < 0;
  if (!isSigned || (comparison !== ">=" && comparison !== ">")) return { value: bits, comparison };
  const isNegative = t.map("lt", t.cast(bits, "i64"), t.scalar("i64", 0n));
  const least = comparison === ">" ? t.map("add", bits, t.scalar("u64", 1n)) : bits;
  return { value: t.map("select", isNegative, t.scalar("u64", 0n), least), comparison: ">=" };
}

/** Waits until one of this rank's flags has reached the value, and gives what it then holds. */
export const waitSignal = defineBuiltin<
  <F = unknown, const I extends Indices = Indices>(
    flags: Tensor<u64> & F,
    at: IndicesOf<F, I>,
    value: number | bigint,
    options?: WaitOptions,
  ) => u64
>("waitSignal", 4, (t, [flags, at, value, optionsTerm]) => {
  const comparison = choiceArgument(t, optionsArgument(t, optionsTerm, ["until"]).until, "`until`", COMPARISONS);
  const { flag, value: bits } = flagArguments(t, flags, at, value);
  const [seen] = t.dist({ name: "waitSignal", flag, ...exactBound(t, value, bits, comparison) }, [scalarOf("u64")]);
  return new Tile(seen);
});

/** The caller's earlier stores, and its puts to each peer, arrive before its later puts and atomics to that peer. */
export const fence = defineBuiltin<() => void>("fence", 0, (t) => void t.dist({ name: "fence" }));

/** Waits until the caller's puts and atomics have arrived at every peer. */
export const quiet = defineBuiltin<() => void>("quiet", 0, (t) => void t.dist({ name: "quiet" }));
