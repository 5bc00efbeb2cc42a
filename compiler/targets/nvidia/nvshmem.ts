/** The functions of NVSHMEM's device library by which a kernel reaches other ranks. */
import { bytesOf } from "../../../core/dtypes.js";
import { WORLD, type Comparison, type RemoteAtomic, type Scope } from "../../../core/ranks/model.js";
import { MOST_SCATTERED_BYTES, typeName } from "../../../core/ranks/nvshmem.js";
import type { TileBuilder } from "../../ir/builder.js";
import { callLibrary, type ExchangeCall, type LibraryCall, type RankLibrary } from "../../ir/rank-library.js";
import type { Value } from "../../ir/tile.js";
import { reduceInPieces } from "./nvshmem-limits.js";

/** `nvshmemx_cmp_type_t`, of nvshmem_constants.h. */
const COMPARISON_CODES: Readonly<Record<Comparison, number>> = { "==": 0, "!=": 1, ">": 2, "<=": 3, "<": 4, ">=": 5 };
/** `nvshmemx_signal_op_t`, of nvshmem_common_transport.h. */
const UPDATE_CODES = { set: 9, add: 10 } as const;

const ATOMIC_NAMES: Readonly<Record<RemoteAtomic, { readonly fetching?: string; readonly plain?: string }>> = {
  add: { fetching: "fetch_add", plain: "add" },
  and: { fetching: "fetch_and", plain: "and" },
  or: { fetching: "fetch_or", plain: "or" },
  xor: { fetching: "fetch_xor", plain: "xor" },
  exchange: { fetching: "swap", plain: "set" },
  cas: { fetching: "compare_swap" },
  load: { fetching: "fetch" },
  store: { plain: "set" },
};

const call = (b: TileBuilder, details: LibraryCall): Value => callLibrary(b, { kind: "nvshmem" }, details);

/** The forms for a warp and a block are NVSHMEM's extensions of OpenSHMEM. */
const inScope = (operation: string, scope: Scope): Pick<LibraryCall, "name" | "together"> =>
  scope === "thread" ? { name: `nvshmem_${operation}` } : { name: `nvshmemx_${operation}_${scope}`, together: scope };

const query: RankLibrary["query"] = (b, name, team) =>
  call(b, {
    name: name === "rank" ? "nvshmem_team_my_pe" : "nvshmem_team_n_pes",
    args: [team],
    result: "i32",
    isPure: true,
  });

/** The driver supplies this function. It prints the message with a file, a line and a function. */
function failAssertion(
  b: TileBuilder,
  message: string,
  file: string,
  line: number,
  name: string,
  facts: readonly Value[] = [],
): void {
  const args = [{ text: message }, { text: file }, b.constant("u32", line), { text: name }, b.constant("u64", 1)];
  callLibrary(b, undefined, {
    name: "__assertfail",
    args: [...args, ...facts.map((fact) => ({ fact }))],
    isFatal: true,
  });
}

/** Beyond that, the library would write to the wrong addresses. */
function requireSmallOffsets(b: TileBuilder, { name, team, dtype, count }: ExchangeCall): void {
  const elements = b.map("mul", count, b.cast(query(b, "size", team), "i64"));
  const condition = b.map("le", elements, b.constant("i64", 2 ** 31 / bytesOf(dtype)));
  const message = `NVSHMEM's ${name} in a kernel takes at most 2 GiB in \`to\``;
  b.unless(condition, () => failAssertion(b, message, "tilec/dist", 0, name));
}

function callCollective(
  b: TileBuilder,
  { name, team, scope, dtype, to, from, count, reduction, root }: ExchangeCall,
): void {
  const operation = {
    allReduce: `${typeName(dtype)}_${reduction}_reduce`,
    reduceScatter: `${typeName(dtype)}_${reduction}_reducescatter`,
    allGather: "fcollectmem",
    broadcast: "broadcastmem",
    allToAll: "alltoallmem",
  }[name];
  const length = reduction ? count : b.map("mul", count, b.constant("i64", bytesOf(dtype)));
  const args = [team, { pointer: to }, { pointer: from }, length, ...(root ? [root] : [])];
  call(b, { ...inScope(operation, scope), args, result: "i32" });
}

function exchange(b: TileBuilder, whole: ExchangeCall): void {
  if (whole.name === "allGather" || whole.name === "allToAll") requireSmallOffsets(b, whole);
  if (whole.name !== "allReduce") return callCollective(b, whole);
  const sizeOf = (team: Value): Value => query(b, "size", team);
  reduceInPieces(b, whole, sizeOf, (piece) => callCollective(b, piece));
}

export const NVSHMEM: RankLibrary = {
  mostElements: 1024,
  mostScatteredBytes: MOST_SCATTERED_BYTES,
  query,
  worldRank: (b, team, rank) =>
    call(b, {
      name: "nvshmem_team_translate_pe",
      args: [team, rank, b.constant("i32", WORLD)],
      result: "i32",
      isPure: true,
    }),
  meet(b, name, team, scope) {
    // The library's `sync` has no fence at all.
    const needsFence = name === "sync" ? "acq_rel" : undefined;
    call(b, { ...inScope(name === "sync" ? "team_sync" : "barrier", scope), args: [team], result: "i32", needsFence });
  },
  exchange,
  copy(b, { name, scope, to, from, bytes, peer }) {
    const args = [{ pointer: to }, { pointer: from }, bytes, peer];
    call(b, { ...inScope(name === "putTensor" ? "putmem" : "getmem", scope), args });
  },
  peerAddress: (b, address, peer) =>
    call(b, { name: "nvshmem_ptr", args: [{ pointer: address }, peer], result: "pointer", isPure: true }),
  putElements: (b, { dtype, addresses, peers, mask }, bits) =>
    void call(b, { name: `nvshmem_${typeName(dtype)}_p`, args: [{ pointer: addresses }, bits, peers], mask }),
  getElements: (b, { dtype, addresses, peers, mask }) =>
    call(b, { name: `nvshmem_${typeName(dtype)}_g`, args: [{ pointer: addresses }, peers], result: dtype, mask }),
  atomic(b, atomic, { dtype, addresses, peers, mask }, operands, fetches) {
    const { fetching, plain } = ATOMIC_NAMES[atomic];
    const operation = fetches ? fetching : (plain ?? fetching);
    const name = `nvshmem_${typeName(dtype)}_atomic_${operation}`;
    const result = operation === fetching ? dtype : undefined;
    return call(b, { name, args: [{ pointer: addresses }, ...operands, peers], result, mask });
  },
  signal(b, address, update, value, peer) {
    const args = [{ pointer: address }, value, b.constant("i32", UPDATE_CODES[update]), peer];
    call(b, { name: "nvshmemx_signal_op", args });
  },
  waitSignal(b, address, comparison, value) {
    const args = [{ pointer: address }, b.constant("i32", COMPARISON_CODES[comparison]), value];
    // It is a bare loop of volatile loads.
    return call(b, { name: "nvshmem_signal_wait_until", args, result: "u64", needsFence: "acquire" });
  },
  order(b, name) {
    if (name === "acquire") b.gpu({ name: "fence", order: "acquire", scope: "system" });
    else call(b, { name: `nvshmem_${name}`, args: [] });
  },
  // The assertion's line and function say which check has failed.
  fail: (b, { index, check, facts, kernelName }) =>
    failAssertion(b, check.message, kernelName, index, check.code, facts),
};
