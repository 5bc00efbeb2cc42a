/**
 * The functions by which a kernel on the CPU reaches other ranks. `runtime/ranks/mpi/native` defines them over MPI.
 * Bundles hold these names and numbers, so the lists below only ever grow at their ends.
 */
import { bytesOf, type DTypeName } from "../../../core/dtypes.js";
import type { CollectiveName, Comparison, Reduction, RemoteAtomic } from "../../../core/ranks/model.js";
import type { TileBuilder } from "../../ir/builder.js";
import {
  callLibrary,
  type ExchangeCall,
  type LibraryCall,
  type RankLibrary,
  type RemoteElements,
} from "../../ir/rank-library.js";
import { MOST_FACTS } from "../../ir/ranks.js";
import { elementCount, type Value } from "../../ir/tile.js";

/** `gather` is the host's alone. */
export const CALL_CODES = [
  "gather",
  "sync",
  "barrier",
  "allReduce",
  "reduceScatter",
  "allGather",
  "broadcast",
  "allToAll",
] as const satisfies readonly (CollectiveName | "gather")[];
// prettier-ignore
export const DTYPE_CODES: readonly DTypeName[] = [
  "bool", "i8", "u8", "i16", "u16", "i32", "u32", "i64", "u64",
  "f16", "bf16", "f32", "f64", "tf32", "f8e4m3", "f8e5m2", "f8e8m0",
];
export const REDUCTION_CODES: readonly Reduction[] = ["sum", "prod", "min", "max", "and", "or", "xor"];
export const ATOMIC_CODES: readonly RemoteAtomic[] = ["add", "and", "or", "xor", "exchange", "cas", "load", "store"];
export const COMPARISON_CODES: readonly Comparison[] = [">=", "==", "!=", ">", "<", "<="];

/** What a compiler knows of a collective. */
export interface CallKind {
  readonly name: (typeof CALL_CODES)[number];
  readonly dtype?: DTypeName;
  readonly reduction?: Reduction;
}

/** From the lowest byte: the name, the reduction, the dtype, and the bytes of an element. */
export function encodeKind({ name, dtype = "bool", reduction = "sum" }: CallKind): number {
  const codes = CALL_CODES.indexOf(name) | (REDUCTION_CODES.indexOf(reduction) << 8);
  return codes | (DTYPE_CODES.indexOf(dtype) << 16) | (bytesOf(dtype) << 24);
}

export const decodeKind = (kind: number): Required<CallKind> => ({
  name: CALL_CODES[kind & 0xff],
  reduction: REDUCTION_CODES[(kind >> 8) & 0xff],
  dtype: DTYPE_CODES[(kind >> 16) & 0xff],
});

const call = (b: TileBuilder, details: LibraryCall): Value =>
  callLibrary(b, undefined, { ...details, name: `tilec_mpi_${details.name}` });

/** A block is one thread, so every scope makes the same call. */
function collective(
  b: TileBuilder,
  kind: CallKind,
  { team, site, to, from, count, root }: Pick<ExchangeCall, "team" | "site"> & Partial<ExchangeCall>,
): void {
  const tensors = [to, from].map((address) => ({ pointer: address ?? b.constant("u64", 0) }));
  const numbers = [count ?? b.constant("i64", 0), root ?? b.constant("i32", 0), b.constant("i32", site)];
  call(b, { name: "collective", args: [team, b.constant("i32", encodeKind(kind)), ...tensors, ...numbers] });
}

const elementArguments = (b: TileBuilder, { dtype, addresses, peers, mask }: RemoteElements): LibraryCall["args"] => [
  { pointer: addresses },
  peers,
  b.constant("i64", bytesOf(dtype), mask.shape),
];

/** The elements of a tile pass through a buffer, so that each run of consecutive ones is one message. */
function stage(b: TileBuilder, place: RemoteElements, bits?: Value): Value {
  const { dtype, mask } = place;
  const bytes = b.constant("i64", elementCount(mask.shape) * bytesOf(dtype));
  call(b, { name: "begin_tile", args: [bytes, b.constant("i32", bits ? 1 : 0)] });
  const payload = bits ? b.cast(bits, "u64") : b.constant("u64", 0, mask.shape);
  const args = [...elementArguments(b, place), payload];
  const positions = call(b, { name: "stage_element", args, result: "i32", mask });
  call(b, { name: "end_tile", args: [] });
  return positions;
}

function atomic(b: TileBuilder, name: RemoteAtomic, place: RemoteElements, operands: readonly Value[]): Value {
  const { dtype, mask } = place;
  const words = [0, 1].map((i) => b.cast(operands.at(i) ?? b.constant("u64", 0, mask.shape), "u64"));
  const args = [...elementArguments(b, place), b.constant("i32", ATOMIC_CODES.indexOf(name), mask.shape), ...words];
  return b.cast(call(b, { name: "atomic", args, result: "u64", mask }), dtype);
}

export const MPI_LIBRARY: RankLibrary = {
  query: (b, name, team) => call(b, { name, args: [team], result: "i32", isPure: true }),
  worldRank: (b, team, rank) => call(b, { name: "world_rank", args: [team, rank], result: "i32", isPure: true }),
  meet: (b, name, team, _, site) => collective(b, { name }, { team, site }),
  exchange: (b, exchange) => collective(b, exchange, exchange),
  copy(b, { name, to, from, bytes, peer }) {
    const isPut = name === "putTensor";
    const [own, remote] = isPut ? [from, to] : [to, from];
    call(b, { name: "copy", args: [{ pointer: own }, { pointer: remote }, peer, bytes, b.constant("i32", +isPut)] });
  },
  peerAddress: (b, address, peer) =>
    call(b, { name: "peer_address", args: [{ pointer: address }, peer], result: "pointer", isPure: true }),
  putElements: (b, place, bits) => void stage(b, place, bits),
  getElements: (b, place) =>
    b.cast(call(b, { name: "staged", args: [stage(b, place)], result: "u64", mask: place.mask }), place.dtype),
  atomic,
  signal(b, addresses, update, value, peers) {
    const flag = { dtype: "u64", addresses, peers, mask: b.constant("bool", 1) } as const;
    atomic(b, update === "add" ? "add" : "store", flag, [value]);
  },
  waitSignal(b, address, comparison, value, site) {
    const args = [{ pointer: address }, b.constant("i32", COMPARISON_CODES.indexOf(comparison)), value];
    return call(b, { name: "wait", args: [...args, b.constant("i32", site)], result: "u64" });
  },
  // MPI orders puts only by completing them, so a fence is a quiet.
  order: (b, name) => void call(b, { name: name === "acquire" ? "acquire" : "quiet", args: [] }),
  poll: (b) => void call(b, { name: "poll", args: [] }),
  fail(b, { index, facts }) {
    const reported = Array.from({ length: MOST_FACTS }, (_, i) => facts.at(i) ?? b.constant("i64", 0));
    call(b, { name: "fail_check", args: [b.constant("i32", index), ...reported], isFatal: true });
  },
};
