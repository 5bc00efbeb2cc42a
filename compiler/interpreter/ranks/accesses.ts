/** Accesses on a simulated rank: those to a peer's tensors, and what the checker of races is told of the others. */
import { bytesOf, isFloat, storedBitsOf, type Scalar } from "../../../core/dtypes.js";
import type { RemoteAtomic } from "../../../core/ranks/model.js";
import type { Caller, SymmetricRegion } from "../../../core/ranks/simulated.js";
import { elementCount, type AtomicOp, type GpuOp, type MemoryOp, type TensorRef } from "../../ir/tile.js";
import { numberIn, type Agent } from "../agent.js";
import type { Task } from "../block.js";
import { zeroBits, type Elements } from "../elements.js";
import { runGpuOp } from "../gpu.js";
import { access, offsetsOf, offsetsOfTile, type Offsets } from "../memory.js";
import { offsetsCopied } from "../tma.js";
import type { RankLink, TensorPlace } from "./link.js";
import { awaitAtomic } from "./tickets.js";

const placeOf = (link: RankLink, agent: Agent, { address }: TensorRef): TensorPlace | undefined =>
  link.placeOf(agent.read(address)[0]);

/** Calls `visit` for each run of consecutive bytes that the elements cover. */
function forEachRun(
  { address }: TensorPlace,
  { dtype }: TensorRef,
  offsets: Offsets,
  visit: (address: number, bytes: number) => void,
): void {
  const elementBytes = storedBitsOf(dtype) / 8;
  // Sorting puts the NaNs of the masked elements last.
  const sorted = Float64Array.from(offsets).sort();
  for (let i = 0; i < sorted.length && !Number.isNaN(sorted[i]); i++) {
    const start = Math.floor(sorted[i] * elementBytes);
    while (sorted[i + 1] <= sorted[i] + 1) i++;
    visit(address + start, Math.ceil((sorted[i] + 1) * elementBytes) - start);
  }
}

/** Notes a read, a write, or an atomic that orders nothing, if the tensor is symmetric. */
function noteElements(
  link: RankLink,
  agent: Agent,
  op: MemoryOp | GpuOp,
  kind: "read" | "write" | "update",
  tensor: TensorRef,
  offsets: () => Offsets,
): void {
  const place = placeOf(link, agent, tensor);
  if (!place?.region) return;
  const caller = link.callerAt(agent.blockIndex, op.span);
  const rank = tensor.peer ? numberIn(agent, tensor.peer) : link.rank.rank;
  forEachRun(place, tensor, offsets(), (address, bytes) => {
    if (kind !== "update") return link.note(caller, { kind, rank, address, bytes, isTransfer: Boolean(tensor.peer) });
    const unordered = { writes: true, acquires: false, releases: false };
    link.note(caller, { kind: "ownAtomic", rank, address, bytes, isSymmetric: true, ...unordered });
  });
}

function noteOwnAtomic(link: RankLink, agent: Agent, op: AtomicOp): void {
  const { tensor, atomic, order, scope } = op;
  const offsets = (): Offsets => offsetsOf(op, agent.read);
  // A tile that is summed into a tensor of floats has many elements, and none of them is a flag.
  const isSum = isFloat(tensor.dtype) && atomic === "add" && elementCount(op.mask.shape) > 1 && !link.isResultUsed(op);
  if (isSum) return noteElements(link, agent, op, "update", tensor, offsets);

  const place = placeOf(link, agent, tensor);
  const reachesOthers = scope !== "block";
  if (!place || !(place.region || reachesOthers)) return;
  const caller = link.callerAt(agent.blockIndex, op.span);
  const elementBytes = storedBitsOf(tensor.dtype) / 8;
  for (const offset of new Set(offsets())) {
    if (Number.isNaN(offset)) continue;
    link.note(caller, {
      kind: "ownAtomic",
      rank: link.rank.rank,
      address: place.address + Math.floor(offset * elementBytes),
      bytes: Math.ceil(elementBytes),
      isSymmetric: place.region !== undefined,
      writes: atomic !== "load",
      acquires: reachesOthers && atomic !== "store" && (order === "acquire" || order === "acq_rel"),
      releases: reachesOthers && atomic !== "load" && (order === "release" || order === "acq_rel"),
    });
  }
}

/** A rank's copy of a symmetric tensor, from the given address to the end of its allocation. */
export function bytesAt(link: RankLink, { address, region }: TensorPlace, rank: number): Uint8Array {
  const allocation = region as SymmetricRegion;
  return link.rank.bytesOf(allocation, rank).subarray(address - allocation.address);
}

/** Any access but an atomic on a peer. A put takes effect at once, and the checker knows that it might not have. */
export function accessOnRank(link: RankLink, agent: Agent, op: MemoryOp): Elements[] {
  const { tensor } = op;
  const { read } = agent;
  if (op.kind === "atomic") {
    noteOwnAtomic(link, agent, op);
  } else {
    const kind = op.kind === "load" || op.kind === "gather" ? "read" : "write";
    noteElements(link, agent, op, kind, tensor, () => offsetsOf(op, read));
  }
  if (!tensor.peer) return access(op, agent.environment.memoryAt(read(tensor.address)[0]), read);
  const bytes = bytesAt(link, placeOf(link, agent, tensor) as TensorPlace, numberIn(agent, tensor.peer));
  return access(op, new DataView(bytes.buffer, bytes.byteOffset, bytes.length), read);
}

export function* atomicOnPeer(link: RankLink, agent: Agent, op: AtomicOp, peer: number): Task<Elements[]> {
  const { dtype } = op.tensor;
  const { address } = placeOf(link, agent, op.tensor) as TensorPlace;
  const caller = link.callerAt(agent.blockIndex, op.span);
  const bytes = bytesOf(dtype) as 4 | 8;
  const operands = op.operands.map(agent.read);
  const isValueUsed = link.isResultUsed(op);
  const tickets = offsetsOf(op, agent.read).map((offset, i) =>
    Number.isNaN(offset)
      ? undefined
      : link.post(caller, {
          kind: "atomic",
          atomic: op.atomic as RemoteAtomic,
          rank: peer,
          address: address + offset * bytes,
          bytes,
          operands: operands.map((operand) => BigInt(operand[i])),
          isValueUsed,
        }),
  );
  for (const ticket of tickets) if (ticket) yield* awaitAtomic(agent, op, ticket);
  const bitsOf = (value: bigint): Scalar => (bytes === 8 ? value : Number(value));
  return op.atomic === "store" ? [] : [tickets.map((ticket) => (ticket ? bitsOf(ticket.value) : zeroBits(dtype)))];
}

function noteCopy(link: RankLink, agent: Agent, op: GpuOp): void {
  if (op.name === "cpAsync" || op.name === "cpAsyncGather") {
    noteElements(link, agent, op, "read", op.tile.tensor, () => offsetsOfTile(op.tile, agent.read));
  } else if (op.name === "tmaLoad" || op.name === "tmaStore") {
    const kind = op.name === "tmaLoad" ? "read" : op.reduce ? "update" : "write";
    noteElements(link, agent, op, kind, op.tile.tensor, () => offsetsCopied(agent, op));
  }
}

type Names = ReadonlySet<GpuOp["name"]>;

const CLUSTER_MEETINGS = ["clusterSync", "mbarrierInit"] as const;
const CLUSTER_ACQUIRES: Names = new Set([...CLUSTER_MEETINGS, "clusterWait", "mbarrierWait", "mbarrierTryWait"]);
const CLUSTER_RELEASES: Names = new Set([...CLUSTER_MEETINGS, "clusterArrive"]);

/** Whether another block of the cluster may learn from the operation that this one has reached it. */
const releasesToCluster = (op: GpuOp): boolean =>
  CLUSTER_RELEASES.has(op.name) || ("barrier" in op && op.barrier !== undefined && !CLUSTER_ACQUIRES.has(op.name));

/** To the checker, all the barriers of a cluster are one word, at an address that no tensor has. */
function noteClusterWord(link: RankLink, agent: Agent, caller: Caller, releases: boolean): void {
  const address = -1 - link.numberOf(agent.block.cluster.index);
  const word = { rank: link.rank.rank, address, bytes: 1, isSymmetric: false };
  link.note(caller, { kind: "ownAtomic", ...word, writes: releases, releases, acquires: !releases });
}

/** Runs a GPU operation, and notes what it accesses and orders. */
export function* runGpuOpOnRank(link: RankLink, agent: Agent, op: GpuOp): Task<readonly Elements[]> {
  const caller = (): Caller => link.callerAt(agent.blockIndex, op.span);
  const isInCluster = agent.block.cluster.blocks.length > 1;
  noteCopy(link, agent, op);
  if (op.name === "fence" && op.scope !== "block") {
    if (op.order !== "release") link.note(caller(), { kind: "acquire" });
    if (op.order !== "acquire") link.note(caller(), { kind: "release" });
  }
  if (isInCluster && releasesToCluster(op)) noteClusterWord(link, agent, caller(), true);
  const results = yield* runGpuOp(agent, op);
  if (isInCluster && CLUSTER_ACQUIRES.has(op.name)) noteClusterWord(link, agent, caller(), false);
  return results;
}
