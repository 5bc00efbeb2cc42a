/** Atomics on another rank's tensors. They are those that OpenSHMEM has. */
import { bytesOf, isInteger } from "../../../../core/dtypes.js";
import type { RemoteAtomic } from "../../../../core/ranks/model.js";
import type { Element } from "../../../api/dtypes.js";
import type { TeamOptions } from "../../../api/ranks.js";
import type { Tensor } from "../../../api/tensor.js";
import type { MemoryOrder } from "../../../ir/tile.js";
import type { Tracer } from "../../tracer.js";
import { choiceArgument, optionsArgument } from "../../values/arguments.js";
import { newObject } from "../../values/objects.js";
import type { Implementation } from "../../values/terms.js";
import type { TensorView } from "../../values/view.js";
import { defineBuiltin } from "../define.js";
import { atomically, type Indices, type IndicesOf } from "../memory.js";
import { peerArgument } from "./arguments.js";
import { onPeer } from "./transfers.js";

/** The options of an atomic on a peer. */
export interface RemoteAtomicOptions extends TeamOptions {
  /** Where it is false, nothing is accessed. */
  readonly mask?: boolean;
  /** The default is `acq_rel`. A release first waits for all the caller's puts, as `quiet` does. */
  readonly order?: MemoryOrder;
}

function checkDtype(t: Tracer, atomic: RemoteAtomic, { dtype }: TensorView): void {
  const movesBits = ["exchange", "cas", "load", "store"].includes(atomic);
  if (isInteger(dtype) ? bytesOf(dtype) >= 4 : movesBits && (dtype === "f32" || dtype === "f64")) return;
  const advice =
    atomic === "add" && !isInteger(dtype) ? "; to sum floats across ranks, use allReduce or reduceScatter" : "";
  const dtypes = `i32, u32, i64, u64${movesBits ? ", f32, f64" : ""}`;
  t.fail("bad-dtype", `${t.callee}() cannot work on a peer's tensor of ${dtype}`, `it takes ${dtypes}${advice}`);
}

const remotely =
  (atomic: RemoteAtomic, operandCount = 1): Implementation =>
  (t, [x, indices, ...rest]) => {
    const options = optionsArgument(t, rest[operandCount + 1], ["team", "mask", "order"]);
    const order = choiceArgument(t, options.order, "`order`", ["acq_rel", "acquire", "release", "relaxed"]);
    const view = onPeer(t, x, peerArgument(t, rest[operandCount], options.team));
    checkDtype(t, atomic, view);
    const own = newObject(t, Object.entries({ mask: options.mask, order: "relaxed", scope: "system" }));
    const operands = Array.from({ length: operandCount }, (_, i) => rest[i]);
    if (atomic !== "load" && (order === "release" || order === "acq_rel")) t.dist({ name: "quiet" });
    const old = atomically(atomic, operandCount)(t, [view, indices, ...operands, own], undefined);
    if (atomic !== "store" && (order === "acquire" || order === "acq_rel")) t.dist({ name: "acquire" });
    return old;
  };

/** Updates each indexed element of the peer's `x` atomically. It gives the old values, and 0 where masked or outside. */
type RemoteUpdate = <T extends Element, X = unknown, const I extends Indices = Indices>(
  x: Tensor<T> & X,
  indices: IndicesOf<X, I>,
  tile: Element | bigint,
  peer: number,
  options?: RemoteAtomicOptions,
) => T;

/** Adds to each indexed integer of the peer's, and gives its old value. */
export const atomicAdd = defineBuiltin<RemoteUpdate>("atomicAdd", 5, remotely("add"));
/** Applies `&=` to each indexed integer of the peer's, and gives its old value. */
export const atomicAnd = defineBuiltin<RemoteUpdate>("atomicAnd", 5, remotely("and"));
/** Applies `|=` to each indexed integer of the peer's, and gives its old value. */
export const atomicOr = defineBuiltin<RemoteUpdate>("atomicOr", 5, remotely("or"));
/** Applies `^=` to each indexed integer of the peer's, and gives its old value. */
export const atomicXor = defineBuiltin<RemoteUpdate>("atomicXor", 5, remotely("xor"));
/** Replaces each indexed element of the peer's, and gives its old value. */
export const atomicExchange = defineBuiltin<RemoteUpdate>("atomicExchange", 5, remotely("exchange"));

/** Reads each indexed element of the peer's. A loop can wait on it. */
export const atomicLoad = defineBuiltin<
  <T extends Element, X = unknown, const I extends Indices = Indices>(
    x: Tensor<T> & X,
    indices: IndicesOf<X, I>,
    peer: number,
    options?: RemoteAtomicOptions,
  ) => T
>("atomicLoad", 4, remotely("load", 0));

/** Writes each indexed element of the peer's, for an `atomicLoad` to see. */
export const atomicStore = defineBuiltin<
  <X = unknown, const I extends Indices = Indices>(
    x: Tensor<Element> & X,
    indices: IndicesOf<X, I>,
    tile: Element | bigint,
    peer: number,
    options?: RemoteAtomicOptions,
  ) => void
>("atomicStore", 5, remotely("store"));

/** Writes `desired` where the peer's element has the bits of `expected`, and gives the old value. */
export const atomicCas = defineBuiltin<
  <T extends Element, X = unknown, const I extends Indices = Indices>(
    x: Tensor<T> & X,
    indices: IndicesOf<X, I>,
    expected: Element | bigint,
    desired: Element | bigint,
    peer: number,
    options?: RemoteAtomicOptions,
  ) => T
>("atomicCas", 6, remotely("cas", 2));
