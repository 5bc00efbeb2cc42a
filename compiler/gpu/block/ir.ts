/**
 * The block IR: what one block of the grid does on a GPU. It has the operations of the tile IR and of `ir/gpu.ts`, and
 * the passes write each decision into it, as new operations or as the annotations below. Without its annotations it
 * means what the tile IR would, which is how `ref` runs it after any pass.
 *
 * An annotation is absent until the pass that makes it has run. The accessors are for use after that.
 */
import { bytesOf, type DTypeName } from "../../../core/dtypes.js";
import { internalError } from "../../../core/errors.js";
import type { AsyncMmaOp, GatheredTile } from "../../ir/gpu.js";
import type { GpuBuffer, Piece } from "../../ir/pieces.js";
import type { TensorMapWindow } from "../../artifact.js";
import { elementCount, type ForOp, type MemoryOp, type MmaOp, type Op } from "../../ir/tile.js";
import type { CacheHints, TiledAccess, TileProgram, TileType, Value, WhileOp } from "../../ir/tile.js";
import { singleBits } from "../../layout/bits.js";
import type { Blocking } from "../../layout/blocked.js";
import { swizzledLayout, type BoxedLayout, type SwizzledLayout } from "../../layout/boxes.js";
import { Layout, type Geometry } from "../../layout/layout.js";
import { positionMask } from "../../layout/position.js";
import type { SharedLayout } from "../../layout/swizzle.js";
import type { TensorMemoryGeometry } from "../../layout/tensor-memory.js";
import type { WarpgroupProduct } from "../../layout/warpgroup.js";
import type { Slot } from "../../signature.js";
import type { MatrixInstruction } from "../instructions.js";

/** The threads that run a block of operations together: the kernel's own warps, a role, or a single thread. */
export interface Group extends TensorMemoryGeometry {
  /** The block has further warps, for its roles. Outside those they follow along as copies, to no effect. */
  readonly hasFollowers: boolean;
  /** The registers that one instruction of a thread can count on. */
  readonly registers: number;
}

export interface BlockProgram extends TileProgram {
  readonly threads: readonly [number, number, number];
  /** The group that runs the body. */
  readonly group: Group;
  /** The registers that each thread must start with, where roles then trade them. */
  readonly registerLimit?: number;
  /** It has a `t.mma`, and so gains more from registers than from another block on its processor. */
  readonly multipliesMatrices: boolean;
  /** Set by `chooseRoles`, if the kernel's warps are to have helpers. */
  readonly specialization?: Specialization;
  /** Set by `insertConversions`: every tile has its place, and every operand is where its operation needs it. */
  readonly hasExactLayouts?: boolean;
  /** Set by `allocateSharedMemory`. */
  readonly sharedBytes?: number;
}

// Tiles and buffers.

/** A tile is in registers, in a layout, or is a view of shared memory. Every thread has the whole of a single element. */
export interface PlacedValue extends Value {
  readonly layout?: Layout;
  readonly view?: View;
  /** A loop carries this tile as it was loaded: the elements that differ in these bits stay packed in words. */
  readonly packed?: readonly number[];
}

export interface View {
  readonly buffer: BlockBuffer;
  readonly layout: SharedLayout;
}

export interface BlockBuffer extends GpuBuffer {
  /** What it is for, if the compiler made it. */
  readonly purpose?: string;
  /** The layout of each tile in a shared buffer that the compiler made. */
  readonly tileLayout?: SharedLayout | SwizzledLayout;
  /** A pipeline's own waits and barriers order the accesses to it, so barrier placement heeds only its lifetime. */
  readonly isPipelined?: boolean;
  /** Each product reads the other slot than the one before did, which alone may still be running. */
  readonly alternates?: boolean;
  /** It is tensor memory for the metadata of a sparse product, whose inputs have this dtype. */
  readonly metadataOf?: DTypeName;
  /** In tensor memory: the number of the product that should do without, if there is no room for it. */
  readonly product?: number;
}

export const viewOf = (value: PlacedValue): View | undefined => value.view;

export function layoutOf(value: PlacedValue, group: Geometry): Layout {
  if (value.layout) return value.layout;
  if (elementCount(value.shape) === 1) return Layout.replicated(group);
  throw internalError(`the tile ${value.name ?? value.dtype} has no layout`);
}

/** A new value in registers. */
export function inLayout({ dtype, shape, name }: Value, layout: Layout): PlacedValue {
  return layout.mask === 0 ? { dtype, shape, name } : { dtype, shape, name, layout };
}

export const bytesIn = ({ dtype, shape }: TileType): number => elementCount(shape) * bytesOf(dtype);

/** The layout of a regular piece of shared memory, before any transposition. */
export function pieceLayout({ buffer, shape }: Pick<Piece, "buffer" | "shape">): SharedLayout | SwizzledLayout {
  const { tileLayout, swizzle, dtype }: BlockBuffer = buffer;
  if (tileLayout) return tileLayout;
  const elementBytes = bytesOf(dtype);
  const swizzled = swizzle && swizzledLayout({ shape, axis: shape.length - 1, elementBytes }, swizzle);
  return swizzled ?? { elementBytes, bases: singleBits(positionMask(shape)).map((bit) => bit * elementBytes) };
}

// Accesses to tensors.

/** What is known of one axis of a tiled access. It stays true when a pipeline moves the access to an earlier trip. */
export interface AxisBounds {
  readonly minIndex: number;
  readonly maxIndex: number;
  readonly minSize: number;
  /** The tile starts and the tensor ends at multiples of the tile's extent, so no edge passes through the tile. */
  readonly isUncut: boolean;
}

export interface AxisMapping {
  /** The view ends where the tensor does. */
  readonly reachesEnd: boolean;
  readonly window?: TensorMapWindow["kind"];
}

/** The tensor maps through which TMA would make a tiled access. */
export interface Mapping {
  /** The arguments that the tensor may be. */
  readonly slots: readonly Slot[];
  /** Which of them it is, or whether it is any, shows only at run time. */
  readonly isChosen: boolean;
  readonly axes: readonly AxisMapping[];
}

export interface AccessPlan extends Blocking {
  /** Whether neighbours along `axis` are neighbours in memory. */
  readonly contiguous: boolean;
  /** Why `vector` is less than 16 bytes, or why TMA does not make the access. */
  readonly reason?: string;
  /** For a tiled access, one for each axis. */
  readonly bounds: readonly AxisBounds[];
  readonly mapping?: Mapping;
  /** Whether anything may write the tensor while the kernel runs. If not, it may be read through any cache. */
  readonly mayChange: boolean;
  /** Those of the load or the store, which the copies that stand for it keep. */
  readonly hints?: CacheHints;
  /** For an atomic: whether anything reads the old values. */
  readonly isRead?: boolean;
  /** How a load that starts in an earlier trip travels. With "prefetch" it waits in registers. */
  readonly path?: "tma" | "cp.async" | "prefetch";
  /** The loading role makes it. */
  readonly isByRole?: boolean;
  /** Why a load in a loop does not start in an earlier trip, or starts fewer trips ahead than it might. */
  readonly heldBack?: string;
  /** For a load of scales: the layout that a copy must give them. It has a `box` if TMA can; see `scaled/landings.ts`. */
  readonly landing?: SharedLayout | BoxedLayout;
  /** For `cpAsync`: which thread copies which elements. */
  readonly copiers?: Layout;
}

/** The layout in which TMA would put the tile of a load in a ring. Undefined if it has none. */
export function tmaLayoutOf(plan: AccessPlan): BoxedLayout | undefined {
  if (!plan.landing) return swizzledLayout(plan);
  return "box" in plan.landing ? plan.landing : undefined;
}

export type Planned<Access extends MemoryOp | TiledAccess | GatheredTile> = Access & { readonly plan?: AccessPlan };

export function planOf({ plan }: Planned<MemoryOp | TiledAccess | GatheredTile>): AccessPlan {
  if (!plan) throw internalError("an access has no plan");
  return plan;
}

// Matrix products.

interface ProductLayouts {
  readonly accumulator: Layout;
  /** An operand has no layout if the instruction reads it from shared memory. */
  readonly a?: Layout;
  readonly b?: Layout;
  readonly metadata?: Layout;
  readonly aScales?: Layout;
  readonly bScales?: Layout;
  /** The accumulator is all zeros, so the first instruction need not read it. */
  readonly startsFromZero: boolean;
  /** The instruction sums from zero, and an ordinary addition follows; see `passes/partial-sums.ts`. */
  readonly hasPartialSums?: boolean;
  /** What the product costs beyond its instructions, and why. */
  readonly note?: string;
  /** The multiplying role starts it. */
  readonly isByRole?: boolean;
}

export interface WarpPlan extends ProductLayouts {
  readonly unit: "warp";
  readonly instruction: MatrixInstruction;
  /** The least of K that should be in registers at a time, where that is more than one instruction takes. */
  readonly sliceDepth?: number;
  readonly a: Layout;
  readonly b: Layout;
}

export interface WarpgroupPlan extends ProductLayouts {
  readonly unit: "wgmma";
  readonly product: WarpgroupProduct;
}

/** How a group learns that its `tcgen05Mma` are done. They are numbered, and arrive at a few mbarriers in turn. */
export interface Completions {
  readonly barriers: BlockBuffer;
  /** If present, each warp arrives at the next of these when a product may start, and the group does not meet. */
  readonly ready?: BlockBuffer;
  /** One register, with the number of products so far. */
  readonly count: BlockBuffer;
}

export interface TensorMemoryPlan extends ProductLayouts {
  readonly unit: "tcgen05";
  /** Its place among the kernel's products. */
  readonly number: number;
  readonly completions: Completions;
}

export type ProductPlan = WarpPlan | WarpgroupPlan | TensorMemoryPlan;

export interface PlannedMma extends MmaOp {
  readonly plan?: ProductPlan;
}

export function productPlanOf({ plan }: PlannedMma): ProductPlan {
  if (!plan) throw internalError("an mma has no plan");
  return plan;
}

export interface PlannedAsyncMma extends AsyncMmaOp {
  /** How a `wgmma` is divided into instructions. */
  readonly product?: WarpgroupProduct;
  /** Those of the `mma` that it stands for. */
  readonly extents?: MmaOp["extents"];
  readonly note?: string;
  /** It comes from an `mma`, so `awaitProducts` must wait for it. */
  readonly needsWait?: boolean;
  readonly completions?: Completions;
}

// Loops.

export interface Schedule {
  /** How many trips have their tiles in flight or in use at once. */
  readonly stages: number;
  /** The loop's product may still be running in the next trip, so its tiles keep their slots for that long. */
  readonly productSpansTrips: boolean;
  /** The tensors that may be written while the loop runs. No index is read from them in an earlier trip. */
  readonly written?: readonly Slot[];
}

export type ScheduledLoop = (ForOp | WhileOp) & { readonly schedule?: Schedule };

export const scheduleOf = (op: Op): Schedule | undefined => (op as ScheduledLoop).schedule;

// Roles.

/** The loader copies tiles, the issuer starts products on tensor memory, and the kernel's own warps do the rest. */
export type RoleName = "loader" | "issuer" | "own";

export interface PlannedRole {
  readonly name: RoleName;
  readonly warps: number;
  readonly registers?: number;
}

export interface Specialization {
  /** The slots of each ring that an innermost loop reads. */
  readonly stages: number;
  /** How many blocks a multiprocessor should hold. */
  readonly blocks: number;
  /** The kernel's own warps come last. */
  readonly roles: readonly PlannedRole[];
  /** Two blocks make the issuer's products together; see `passes/clusters/pairs.ts`. */
  readonly isPaired: boolean;
}

/** A ring of slots that one role fills and others use; see `passes/roles/handover.ts`. */
export interface Channel {
  readonly slots: number;
  /** A slot has one tile in each. */
  readonly buffers: readonly BlockBuffer[];
  readonly full: BlockBuffer;
  readonly empty: BlockBuffer;
  /** The kernel's own warps multiply its tiles on tensor memory, and the end of those products arrives at `empty` too. */
  readonly awaitsProducts?: boolean;
}

// Any operation.

export interface ByteRange {
  readonly start: number;
  readonly end: number;
}

export type BlockOp = Op & {
  /** It works for a later trip of its loop, and nothing in this trip needs it. */
  readonly isAhead?: boolean;
  /**
   * For a `syncThreads`: a pipeline refills a slot after it. Each asynchronous product that reads the ring must have
   * ended before it; or if the schedule lets products span trips, each such product of an earlier trip.
   */
  readonly freesSlots?: boolean;
  /** For an `mbarrierWait` that takes a full slot of this channel, and for an `mbarrierArrive` that gives one back. */
  readonly acquires?: Channel;
  readonly releases?: Channel;
  /** For a call that waits for a flag: the loading role makes it; see `passes/roles/calls.ts`. */
  readonly isByLoader?: boolean;
  /** For an `allocate`: where the buffer starts, in bytes of shared memory or columns of tensor memory. */
  readonly offset?: number;
  /** For an `allocate` in shared memory: an alias of the buffer has a swizzle, and needs the alignment of one. */
  readonly hasSwizzledAlias?: boolean;
  /** The shared memory through which the threads exchange elements while it runs. */
  readonly scratch?: ByteRange;
};

export const isAhead = (op: BlockOp): boolean => op.isAhead === true;
