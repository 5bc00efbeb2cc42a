/**
 * Lowers an access to a peer's tensor. Within one machine the peer's memory can be addressed, so a put or a get is the
 * usual access, with its vectors. Any other peer, and every atomic, takes a call for each element:
 *
 *     store %x@%peer[...], %tile    becomes    %there = call peerAddress(%x, %peer)
 *                                              if %there != 0 { store %there[...], %tile }
 *                                              else { call put(each address in %x, %tile, %peer) }
 */
import { bytesOf, unsignedOfSize, type DTypeName } from "../../../core/dtypes.js";
import { internalError } from "../../../core/errors.js";
import type { RemoteAtomic } from "../../../core/ranks/model.js";
import type { RankLibrary, RemoteElements } from "../../ir/rank-library.js";
import type { AtomicOp, LoadOp, MemoryOp, StoreOp, TensorRef, Value } from "../../ir/tile.js";
import type { Rewriter } from "../rewriter.js";
import { forEachPart, fromParts, type Part } from "./parts.js";

/** `offset` holds `i64`, in elements. */
export function byteAddress(b: Rewriter, tensor: TensorRef, offset: Value): Value {
  const base = b.value({ kind: "address", of: { ...tensor, peer: undefined } }, { dtype: "u64", shape: [] });
  const bytes = b.cast(b.apply("mul", offset, bytesOf(tensor.dtype)), "u64");
  return b.map("add", b.broadcast(base, offset.shape), bytes);
}

const bitsDtype = (dtype: DTypeName): DTypeName => unsignedOfSize(bytesOf(dtype));

const toBits = (b: Rewriter, value: Value): Value =>
  value.dtype === "bool" ? b.cast(value, "u8") : b.bitcast(value, bitsDtype(value.dtype));

const fromBits = (b: Rewriter, bits: Value, dtype: DTypeName): Value =>
  dtype === "bool" ? b.cast(bits, "bool") : b.bitcast(bits, dtype);

function elementsOf(b: Rewriter, op: LoadOp | StoreOp | AtomicOp, part: Part, peer: Value): RemoteElements {
  const { shape } = part;
  const wide = (value: Value): Value => b.broadcast(b.cast(value, "i64"), shape);
  const zero = b.constant("i64", 0);
  let mask = op.kind === "atomic" ? op.mask : b.constant("bool", 1, shape);
  let offset = b.constant("i64", 0, shape);
  for (const [i, axis] of op.axes.entries()) {
    const index = wide(axis.index);
    const inTile = (): Value => b.map("add", b.iota("i64", shape, i), wide((part.axis === i && part.first) || zero));
    const coordinate = "step" in axis ? b.map("add", b.apply("mul", index, axis.step as number), inTile()) : index;
    mask = b.map("and", mask, b.map("lt", b.cast(coordinate, "u64"), b.cast(wide(axis.size), "u64")));
    const inTensor = axis.start ? b.map("add", coordinate, wide(axis.start)) : coordinate;
    offset = b.map("add", offset, b.map("mul", inTensor, wide(axis.stride)));
  }
  const { tensor } = op;
  return {
    dtype: bitsDtype(tensor.dtype),
    addresses: byteAddress(b, tensor, offset),
    peers: b.broadcast(peer, shape),
    mask,
  };
}

function byElements(b: Rewriter, library: RankLibrary, op: LoadOp | StoreOp, peer: Value): Value[] {
  const { mostElements = Infinity } = library;
  if (op.kind === "store") {
    forEachPart(b, toBits(b, op.value), mostElements, (part, bits) =>
      library.putElements(b, elementsOf(b, op, part, peer), bits),
    );
    return [];
  }
  const {
    results: [result],
    padding,
  } = op;
  function get(part: Part): Value {
    const elements = elementsOf(b, op, part, peer);
    const got = fromBits(b, library.getElements(b, elements), result.dtype);
    return b.map("select", elements.mask, got, b.broadcast(padding, part.shape));
  }
  return [fromParts(b, result, mostElements, get)];
}

function lowerAtomic(b: Rewriter, library: RankLibrary, op: AtomicOp, peer: Value, isUsed: boolean): Value[] {
  const elements = elementsOf(b, op, { shape: op.mask.shape }, peer);
  const operands = op.operands.map((operand) => toBits(b, operand));
  const old = library.atomic(b, op.atomic as RemoteAtomic, elements, operands, isUsed);
  return op.results.map((result) => (old ? fromBits(b, old, result.dtype) : b.like(result, 0)));
}

export function lowerRemoteAccess(
  b: Rewriter,
  library: RankLibrary,
  op: MemoryOp,
  peer: Value,
  isUsed: boolean,
): Value[] {
  if (op.kind === "atomic") return lowerAtomic(b, library, op, peer, isUsed);
  if (op.kind !== "load" && op.kind !== "store") throw internalError(`a ${op.kind} has a peer`);
  const address = library.peerAddress(b, byteAddress(b, op.tensor, b.constant("i64", 0)), peer);
  // A tensor map describes this rank's own copy, and nothing may start the load before the kernel has reached it.
  const hints = { tma: false, isOnPeer: true, ...(op.kind === "load" && { latency: 1 }) };
  const { divisor } = b.facts.of(op.tensor.address);
  const aligned = b.value({ kind: "assume", source: address, divisor }, address);
  const direct = { ...op, tensor: { ...op.tensor, address: aligned, peer: undefined }, hints };
  const then = b.block([], () => b.emit(direct, op.results));
  const otherwise = b.block([], () => byElements(b, library, op, peer));
  return b.emit({ kind: "if", condition: b.apply("ne", address, 0), then, otherwise }, op.results);
}
