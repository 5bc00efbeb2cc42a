/** The operations that reach into the other blocks of a cluster. */
import { bytesOf } from "../../core/dtypes.js";
import { kernelError } from "../diagnostics/index.js";
import { RESPONSE_BYTES, type CopyToBlockOp, type QueryCancelOp, type TryCancelOp } from "../ir/clusters.js";
import type { AsyncMmaOp, BufferStoreOp, TmaLoadOp, UpdateOp } from "../ir/gpu.js";
import { isPiece, matrixTypeOf, type MatrixOperand } from "../ir/pieces.js";
import { elementCount, newValue, type GpuOp, type MmaOp, type Value } from "../ir/tile.js";
import { isGpuOp, operandsOf } from "../ir/walk.js";
import { numberIn, type Agent } from "./agent.js";
import type { Task } from "./block.js";
import { accessElement, loadPiece, mbarrierAt, positionOf, storePiece, storeTile, subview } from "./buffers.js";
import { generate, multiplyMatrices, type Elements } from "./elements.js";
import { multiplyScaledOperands } from "./scaled-products.js";
import { permute } from "./shapes.js";
import { tmaLoad } from "./tma.js";

/** The agent, with the memory of the block of this rank in place of its own. */
function inRank(agent: Agent, op: GpuOp, rank: number): Agent {
  const { blocks } = agent.block.cluster;
  if (rank < 0 || rank >= blocks.length)
    throw kernelError("out-of-bounds", `a cluster of ${blocks.length} has no block of rank ${rank}`, op.span);
  const { environment, blockIndex, team, thread, copies, read } = agent;
  return {
    environment,
    blockIndex,
    team,
    thread,
    copies,
    read,
    block: blocks[rank],
    run: (body) => agent.run(body),
    fork: (...where) => agent.fork(...where),
  };
}

/** The agent as it sees the block that the operation names, if it names one. */
export const inBlock = (agent: Agent, op: GpuOp & { readonly block?: Value }): Agent =>
  op.block ? inRank(agent, op, numberIn(agent, op.block)) : agent;

/** The same for each block in the operation's mask, or for its own. */
export function receiversOf(agent: Agent, op: GpuOp & { readonly multicast?: Value }): Agent[] {
  if (!op.multicast) return [agent];
  const mask = numberIn(agent, op.multicast);
  const ranks = Array.from({ length: 16 }, (_, rank) => rank).filter((rank) => (mask >> rank) & 1);
  return ranks.map((rank) => inRank(agent, op, rank));
}

export function arriveAtCluster({ block, thread }: Agent, op: GpuOp): void {
  if (block.clusterArrivals.has(thread))
    throw kernelError(
      "invalid-operation",
      "this arrives at the cluster's barrier again, with no clusterWait() between",
      op.span,
    );
  const threads = elementCount(block.threads);
  const count = threads * block.cluster.blocks.length;
  const meeting = block.cluster.join("cluster", count, block.rank * threads + thread);
  block.clusterArrivals.set(thread, () => meeting.size === count);
}

export function* waitForCluster({ block, thread }: Agent, op: GpuOp): Task<void> {
  const isComplete = block.clusterArrivals.get(thread) ?? (() => false);
  while (!isComplete()) yield op;
  block.clusterArrivals.delete(thread);
}

export function multicastTmaLoad(agent: Agent, op: TmaLoadOp): void {
  for (const receiver of receiversOf(agent, op))
    tmaLoad(receiver, op, op.paired ? inRank(agent, op, receiver.block.rank & ~1) : receiver);
}

/** A `set` or a `store` that has an mbarrier takes effect when someone sees that mbarrier's phase end. */
export function storeAsync(agent: Agent, op: UpdateOp | BufferStoreOp): void {
  const there = inBlock(agent, op);
  const known = new Map(operandsOf(op).map((value) => [value, agent.read(value)]));
  const later = { ...there, read: (value: Value) => known.get(value) ?? agent.read(value) };
  const land = (): void => (op.name === "store" ? storeTile(later, op) : void accessElement(later, op));
  if (!op.barrier || (op.name !== "store" && positionOf(agent, op.piece, op.at) === undefined)) return;
  const count = op.name === "store" ? elementCount(op.piece.shape) : 1;
  mbarrierAt(there, op, op.barrier).receive(count * bytesOf(op.value.dtype), land);
  agent.block.advance();
}

export function copyToBlock(agent: Agent, op: CopyToBlockOp): void {
  const there = inBlock(agent, op);
  const tile = loadPiece(agent, op, op.from);
  storePiece(there, op, op.piece, tile);
  mbarrierAt(there, op, op.barrier).receive(tile.length * bytesOf(op.from.buffer.dtype), () => {});
}

/** A view has been read from the agent's own block already, so it is traced back to its piece. */
function readOperand(agent: Agent, op: AsyncMmaOp, operand: MatrixOperand): Elements {
  if (isPiece(operand)) return loadPiece(agent, op, operand);
  const made = agent.environment.definitionOf(operand);
  if (made && isGpuOp(made, "view")) return loadPiece(agent, op, made.piece);
  if (made && isGpuOp(made, "subview")) return subview(agent, made, readOperand(agent, op, made.source));
  if (made?.kind === "reshape") return readOperand(agent, op, made.source);
  if (made?.kind === "permute") return permute(readOperand(agent, op, made.source), made.source.shape, made.order);
  throw kernelError("unsupported-on-target", "ref cannot find this operand in the pair's other block", op.span);
}

/** Each block of the pair multiplies its own `a` by the even block's columns of `b`, and then the odd block's. It uses its own scales. */
export function multiplyInPair(agent: Agent, op: AsyncMmaOp & Pick<MmaOp, "extents">): void {
  const pair = [agent.block.rank & ~1, agent.block.rank | 1].map((rank) => inRank(agent, op, rank));
  const half = matrixTypeOf(op.b);
  const [k, n] = half.shape.slice(-2);
  const halves = pair.map((each) => readOperand(each, op, op.b));
  // Each block's own padding follows its columns.
  const own = op.extents ? op.extents[1] / 2 : n;
  const b = generate(2 * k * n, (i) => {
    const column = i % (2 * n);
    return halves[Math.floor(column / own)]?.[Math.floor(i / (2 * n)) * n + (column % own)] ?? 0;
  });
  const whole = newValue({ dtype: half.dtype, shape: half.shape.with(-1, 2 * n) });
  const types = { a: matrixTypeOf(op.a), b: whole, acc: matrixTypeOf(op.sum) };
  for (const each of pair) {
    const start = agent.read(op.accumulate)[0]
      ? loadPiece(each, op, op.sum)
      : generate(elementCount(op.sum.shape), () => 0);
    const read = (operand: MatrixOperand): Elements => (operand === whole ? b : readOperand(each, op, operand));
    const sums = op.aScales
      ? multiplyScaledOperands({ ...op, b: whole }, read, start)
      : multiplyMatrices(types, read(op.a), b, start);
    storePiece(each, op, op.sum, sums);
  }
}

/** The answer here is the three indices, and then 1 if a cluster was cancelled. */
export function tryCancel(agent: Agent, op: TryCancelOp): void {
  const first = agent.environment.cancelCluster();
  for (const { rank } of agent.block.cluster.blocks) {
    const there = inRank(agent, op, rank);
    storePiece(there, op, op.piece, first ? [...first, 1] : [0, 0, 0, 0]);
    mbarrierAt(there, op, op.barrier).receive(RESPONSE_BYTES, () => {});
  }
}

export function queryCancel(agent: Agent, op: QueryCancelOp): Elements[] {
  const [x, y, z, isCancelled] = loadPiece(agent, op, op.piece);
  return [[isCancelled], [x], [y], [z]];
}
