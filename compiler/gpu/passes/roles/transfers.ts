/** What the roles of a kernel hand to each other, where in the program they do, and through which channels. */
import { isScaled } from "../../../ir/products.js";
import type { Block, LoadOp, MmaOp, Op, TileType } from "../../../ir/tile.js";
import { operandsOf, walk } from "../../../ir/walk.js";
import { TENSOR_MEMORY_COLUMNS } from "../../../layout/tensor-memory.js";
import { bytesIn, planOf, productPlanOf, tmaLayoutOf } from "../../block/ir.js";
import type { BlockBuffer, Channel, Group, RoleName, Specialization } from "../../block/ir.js";
import { columnsTakenBy } from "../allocate-tensor-memory.js";
import { metadataBufferFor } from "../place-metadata.js";
import { stagesAskedBy } from "../lookahead.js";
import { scaleColumnsOf } from "../scaled/place.js";
import { SWIZZLE_ALIGNMENT } from "../shared-memory.js";
import { isShortRow } from "../tma-rules.js";
import { followsLoads } from "./calls.js";
import { findChains, type Chain } from "./chains.js";
import type { Outline } from "./outline.js";

type Reader = Exclude<RoleName, "loader">;

/** Indices among a block's operations. One past the last stands for its yields. */
export interface Interval {
  readonly first: number;
  readonly last: number;
}

interface Transfer {
  readonly block: Block;
  /** From where a slot is first needed to where it is last. */
  readonly span: Interval;
  /** The innermost loop around it. */
  readonly loop?: Op;
}

/** Loads that are first needed by the same operation, and so arrive together. */
export interface TileTransfer extends Transfer {
  readonly loads: readonly LoadOp[];
  /** The block's own operations that only view these tiles. They must follow the wait for them. */
  readonly views: readonly Op[];
  /** Whether the kernel's own warps start products of them on tensor memory. */
  readonly isMultiplied: boolean;
  readonly uses: Readonly<Partial<Record<Reader, Interval>>>;
}

/** A sum that the issuer starts in the operation `span.first`, and that is first read in `span.last`. */
export interface SumTransfer extends Transfer, Pick<Chain, "products" | "sum"> {
  /** The index of the operation that gives it. */
  readonly made: number;
}

export interface Traffic {
  readonly tiles: readonly TileTransfer[];
  readonly sums: readonly SumTransfer[];
  readonly channels: ReadonlyMap<TileTransfer | SumTransfer, Channel>;
  /** About the fewest columns of tensor memory that the block can do with. */
  readonly leastColumns: number;
}

export const isByLoader = (op: Op): op is LoadOp => op.kind === "load" && planOf(op).isByRole === true;
export const isByIssuer = (op: Op): op is MmaOp => op.kind === "mma" && productPlanOf(op).isByRole === true;

const intervalOf = (indices: readonly number[]): Interval | undefined =>
  indices.length > 0 ? { first: Math.min(...indices), last: Math.max(...indices) } : undefined;

function tileTransferOf(outline: Outline, loads: readonly LoadOp[]): TileTransfer {
  const { block } = outline.positionOf(loads[0]);
  const all = loads.map(({ results: [tile] }) => outline.usesOfTile(tile));
  const readers = all.flatMap((uses) => uses.readers);
  const within = (ops: readonly Op[]): Interval | undefined => intervalOf(ops.map((op) => outline.indexIn(block, op)));
  return {
    block,
    loop: outline.loopOf(loads[0]),
    span: within(readers) as Interval,
    loads,
    views: block.ops.filter((op) => all.some(({ views }) => views.includes(op))),
    isMultiplied: readers.some((op) => op.kind === "mma" && productPlanOf(op).unit === "tcgen05" && !isByIssuer(op)),
    uses: { issuer: within(readers.filter(isByIssuer)), own: within(readers.filter((op) => !isByIssuer(op))) },
  };
}

const readersOf = ({ uses, isMultiplied }: TileTransfer): string => `${!!uses.issuer} ${!!uses.own} ${isMultiplied}`;

/** The index of the last operation in the load's own block that gives it an operand, or -1. */
function lastOperandOf(outline: Outline, load: LoadOp): number {
  const { block } = outline.positionOf(load);
  const definitions = operandsOf(load).flatMap((value) => outline.analysis.definitionOf(value) ?? []);
  return Math.max(-1, ...definitions.map((op) => block.ops.indexOf(op)));
}

function tileTransfers(outline: Outline, loads: readonly LoadOp[]): TileTransfer[] {
  const groups = new Map<string, LoadOp[]>();
  const firstUseOf = ({ block, span }: TileTransfer): number => outline.positionOf(block.ops[span.first]).first;
  const alone = loads.map((load) => tileTransferOf(outline, [load]));
  const isRow = ({ loads: [load] }: TileTransfer): boolean => isShortRow(planOf(load));
  for (const transfer of alone) {
    // A short row is not worth mbarriers of its own. It comes with the last tile before it that the same warps read, if
    // its indices are known by then.
    const isHost = (other: TileTransfer): boolean =>
      !isRow(other) &&
      other.block === transfer.block &&
      !!other.uses.own &&
      other.span.first <= transfer.span.first &&
      other.span.first > lastOperandOf(outline, transfer.loads[0]);
    const [host = transfer] = isRow(transfer) ? alone.filter(isHost).sort((a, b) => b.span.first - a.span.first) : [];
    const key = `${firstUseOf(host)} ${readersOf(host)}`;
    groups.set(key, [...(groups.get(key) ?? []), ...transfer.loads]);
  }
  return [...groups.values()].map((group) => tileTransferOf(outline, group));
}

function sumTransferOf(outline: Outline, { products, sum, first, last }: Chain, loads: readonly LoadOp[]): SumTransfer {
  const { block, index: made } = outline.positionOf(last);
  const uses = outline.analysis.usersOf(sum).map((user) => outline.indexIn(block, user));
  // Only the sum tells the own warps that the loads of its operands have ended.
  const releases = [...block.ops.keys()].filter((i) => i > made && followsLoads(outline, block.ops[i], loads));
  const span = { first: outline.positionOf(first).index, last: Math.min(block.ops.length, ...uses, ...releases) };
  return { block, loop: outline.loopOf(last), span, made, products, sum };
}

function overlap(outline: Outline, a: Transfer, b: Transfer): boolean {
  const [x, y] = [a, b].map(({ block: { ops }, span }) => ({
    first: outline.positionOf(ops[span.first]).first,
    last: outline.positionOf(ops[Math.min(span.last, ops.length - 1)]).last,
  }));
  return x.first <= y.last && y.first <= x.last;
}

/**
 * Divides transfers among channels. Those of one kind share a channel if they never need it at once, as in two loops in
 * a row. Within one of the innermost loops each has its own, or none would run as far ahead.
 */
function shareChannels<Each extends Transfer>(
  outline: Outline,
  transfers: readonly Each[],
  kindOf: (transfer: Each) => string,
): { members: Each[]; isInnermost: boolean }[] {
  const outerLoops = new Set<Op | undefined>([undefined]);
  for (const { loop } of transfers) for (let op = loop; op;) outerLoops.add((op = outline.loopOf(op)));
  const isInnermost = ({ loop }: Each): boolean => !outerLoops.has(loop);
  const channels: Each[][] = [];
  for (const transfer of transfers.toSorted((a, b) => Number(isInnermost(b)) - Number(isInnermost(a)))) {
    const admits = (other: Each): boolean =>
      kindOf(other) === kindOf(transfer) &&
      !overlap(outline, other, transfer) &&
      !(other.loop === transfer.loop && isInnermost(transfer));
    const [least] = channels.filter((members) => members.every(admits)).sort((a, b) => a.length - b.length);
    if (least) least.push(transfer);
    else channels.push([transfer]);
  }
  return channels.map((members) => ({ members, isInnermost: isInnermost(members[0]) }));
}

/** `releases` and `fills` are the arrivals that make a slot empty and full. */
export function newChannel(slots: number, buffers: readonly BlockBuffer[], releases: number, fills = 1): Channel {
  const barriers = (name: string, arrivals: number): BlockBuffer => {
    const purpose = "the barriers between roles";
    return { space: "mbarriers", dtype: "u64", shape: [slots], name, purpose, arrivals, isPipelined: true };
  };
  return { slots, buffers, full: barriers("full", fills), empty: barriers("empty", releases) };
}

const typeText = ({ dtype, shape }: TileType): string => `${dtype}[${shape.join(", ")}]`;

function tileChannel({ loads, uses, isMultiplied }: TileTransfer, slots: number, { warpBits }: Group): Channel {
  const buffers = loads.map((load): BlockBuffer => {
    const [tile] = load.results;
    return {
      space: "shared",
      dtype: tile.dtype,
      shape: [slots, ...tile.shape],
      name: tile.name ?? "ring",
      purpose: `${slots === 1 ? "1 stage" : `${slots} stages`} of ${tile.name ?? "a load"}, ${typeText(tile)}`,
      align: Math.min(SWIZZLE_ALIGNMENT, Math.max(128, bytesIn(tile))),
      tileLayout: tmaLayoutOf(planOf(load)),
      isPipelined: true,
    };
  });
  const releases = Number(!!uses.issuer) + Number(isMultiplied) + (uses.own ? 1 << warpBits : 0);
  return { ...newChannel(slots, buffers, releases), awaitsProducts: isMultiplied };
}

function sumBuffer({ sum: { dtype, shape }, products: [product] }: SumTransfer, slots: number): BlockBuffer {
  const plan = productPlanOf(product);
  return {
    space: "tensorMemory",
    dtype,
    shape: [slots, ...shape],
    name: "sum",
    purpose: "a product",
    isPipelined: true,
    product: plan.unit === "tcgen05" ? plan.number : undefined,
  };
}

/** About the most columns that the kernel's own warps need at once: those of all their products in one loop. */
function ownColumns(outline: Outline): number {
  const byLoop = new Map<Op | undefined, number>();
  for (const op of outline.products) {
    const plan = productPlanOf(op);
    if (plan.unit !== "tcgen05" || plan.isByRole) continue;
    const addsToProduct = outline.analysis.definitionOf(op.acc)?.kind === "mma";
    const matrices = [...(addsToProduct ? [] : [op.acc]), ...(plan.a ? [op.a] : [])];
    const ofMetadata = op.metadata ? columnsTakenBy(metadataBufferFor(op.a, op.metadata)) : 0;
    const columns = matrices.reduce(
      (sum, matrix) => sum + columnsTakenBy({ ...matrix, purpose: "a product" }),
      ofMetadata,
    );
    byLoop.set(outline.loopOf(op), (byLoop.get(outline.loopOf(op)) ?? 0) + columns);
  }
  return Math.max(0, ...byLoop.values());
}

/** For a program in which `chooseRoles` has marked the loads and the products of other roles. */
export function planTraffic(
  outline: Outline,
  group: Group,
  { stages, blocks, isPaired }: Pick<Specialization, "stages" | "blocks"> & { readonly isPaired?: boolean },
): Traffic {
  const loads: LoadOp[] = [];
  walk(outline.analysis.program.body, (op) => isByLoader(op) && loads.push(op));
  const channels = new Map<TileTransfer | SumTransfer, Channel>();

  const tiles = tileTransfers(outline, loads);
  const kindOfTiles = (transfer: TileTransfer): string =>
    `${stagesAskedBy(transfer.loop)} ${readersOf(transfer)}` +
    transfer.loads
      .map((load) => `${typeText(load.results[0])} ${planOf(load).axis} ${planOf(load).landing?.bases.join()}`)
      .join();
  for (const { members, isInnermost } of shareChannels(outline, tiles, kindOfTiles)) {
    const channel = tileChannel(members[0], stagesAskedBy(members[0].loop) ?? (isInnermost ? stages : 1), group);
    for (const member of members) channels.set(member, channel);
  }

  // With a second slot, the issuer starts on the next sum before this one has been read.
  const sums = findChains(outline, isByIssuer).map((chain) => sumTransferOf(outline, chain, loads));
  const shared = shareChannels(outline, sums, ({ sum }) => typeText(sum));
  const columnsOfOne = ({ members }: (typeof shared)[number]): number => columnsTakenBy(sumBuffer(members[0], 1));
  const ofScales = Math.max(0, ...outline.products.filter(isScaled).map(scaleColumnsOf));
  const least = shared.reduce((sum, each) => sum + columnsOfOne(each), ownColumns(outline) + ofScales);
  // That is not worth a second block on the multiprocessor.
  const half = TENSOR_MEMORY_COLUMNS / 2;
  let spare = (least <= half && blocks > 1 ? half : TENSOR_MEMORY_COLUMNS) - least;
  for (const each of shared) {
    const slots = each.members.some(({ loop }) => loop) && columnsOfOne(each) <= spare ? 2 : 1;
    spare -= (slots - 1) * columnsOfOne(each);
    const channel = newChannel(slots, [sumBuffer(each.members[0], slots)], (isPaired ? 2 : 1) << group.warpBits);
    for (const member of each.members) channels.set(member, channel);
  }
  return { tiles, sums, channels, leastColumns: least };
}
