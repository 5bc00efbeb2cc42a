/** What a GPU vendor supplies: a description that the lowering asks, and a printer. */
import type { DTypeName } from "../../core/dtypes.js";
import type { BackendOptions } from "../artifact.js";
import type { ArchOp, AtomicKind, LoadOp, StoreOp } from "../ir/tile.js";
import type { Geometry, Layout } from "../layout/layout.js";
import type { SharedLayout } from "../layout/swizzle.js";
import type { NativeTest } from "../ir/elementwise/index.js";
import type { GeneratedCode } from "../target.js";
import type { ThreadBuilder } from "../thread/builder.js";
import type { Register, ThreadProgram } from "../thread/ir.js";
import type { AccessPlan } from "./access.js";
import type { Analysis } from "./analysis.js";
import type { ArchResults } from "./arch/index.js";
import type { Lowering } from "./context.js";
import type { RegisterTile } from "./tiles.js";
import type { MmaPlan, MmaSite } from "./mma.js";
import type { Pipeline, PipelineSite } from "./pipeline.js";

/** What one bit of a register's or a lane's number adds to an element's [row, column]: one power of two, or nothing. */
export type Step = readonly [row: number, column: number];

/** Where the elements of one matrix operand lie in a warp. Elements count singly, however they are packed. */
export interface Fragment {
  readonly register: readonly Step[];
  readonly lane: readonly Step[];
}

/** A warp's `c + a @ b`, on [m, k], [k, n] and [m, n]. */
export interface MatrixInstruction {
  readonly name: string;
  readonly input: DTypeName;
  readonly m: number;
  readonly n: number;
  readonly k: number;
  readonly a: Fragment;
  readonly b: Fragment;
  readonly c: Fragment;
  /** It keeps far fewer bits of its sum than `f32` has; see `partial-sums.ts`. */
  readonly hasShortSums?: boolean;
  /** Takes and gives one scalar for each element, in the order of the fragments. See `builder.toWords`. */
  emit(builder: ThreadBuilder, a: readonly Register[], b: readonly Register[], c: readonly Register[]): Register[];
}

/** An address and a constant number of bytes past it. */
export interface Address {
  readonly base: Register;
  readonly offset: number;
}

/** Copies from global to shared memory that pass no register. */
export interface AsyncCopies {
  /** Copies 4, 8 or 16 bytes, or writes zeros where `inside` is false. */
  copy(builder: ThreadBuilder, to: Address, from: Address, bytes: number, inside: Register): void;
  /** Closes a group of copies. */
  commit(builder: ThreadBuilder): void;
  /** Waits until at most `pending` of this thread's groups are in flight. */
  wait(builder: ThreadBuilder, pending: number): void;
}

/** A unit that copies whole tiles between global and shared memory. */
export interface TensorCopies {
  /** Why it cannot make this load; undefined if it can. */
  obstacle(analysis: Analysis, op: LoadOp, access: AccessPlan): string | undefined;
  /** Makes a store that would go through shared memory anyway, if it can, and says whether it did. */
  store(context: Lowering, op: StoreOp, access: AccessPlan, tile: RegisterTile): boolean;
  pipeline(site: PipelineSite): Pipeline;
}

/** Barriers in shared memory, each of 8 bytes. `parity` names a phase. */
export interface Mbarriers {
  init(builder: ThreadBuilder, barrier: Address, arrivals: Register): void;
  arrive(builder: ThreadBuilder, barrier: Address): void;
  /** Whether the phase is over. */
  test(builder: ThreadBuilder, barrier: Address, parity: Register): Register;
  wait(builder: ThreadBuilder, barrier: Address, parity: Register): void;
}

/** A vendor's own part of `tilec/arch`. */
export interface ArchLowering {
  /** Called at the start of a kernel that uses `tilec/arch`. */
  prepare(context: Lowering): void;
  /** The layout of the tile that the operation gives or takes, if it has a fixed one. */
  layoutOf(op: ArchOp, geometry: Geometry): Layout | undefined;
  /** Undefined leaves the operation to the shared lowering. */
  lower(context: Lowering, op: ArchOp): ArchResults | undefined;
}

/** What decides how many registers each thread can have. */
export type BlockDemands = Pick<ThreadProgram, "threads" | "options" | "registerLimit">;

export interface GpuTarget {
  readonly name: string;
  readonly waveSize: 32 | 64;
  readonly maxThreads: number;
  /** The most threads along z, where that is fewer. */
  readonly maxBlockDepth?: number;
  readonly maxSharedBytes: number;
  readonly maxParameterBytes?: number;
  /** For a target with instructions whose operands may not fit in a thread's registers. */
  registersPerThread?(block: BlockDemands): number;
  readonly isNative: NativeTest;
  /** Two `f32` convert to `f16` or `bf16` in one instruction. */
  readonly pairedCasts?: boolean;
  /** An address is cheapest as a base that the whole warp shares, plus each lane's small offset. */
  readonly hasScalarBases?: boolean;
  /** The dtypes that the target cannot hold at all. Using one is a located error. */
  readonly lacks?: readonly DTypeName[];
  /**
   * For each dtype the first whose `k` fits is used, so list deeper ones first. Where a narrow input has none, it is
   * widened exactly to a dtype that has one, and multiply-adds are the last resort.
   */
  readonly matrixInstructions: readonly MatrixInstruction[];
  /** Tried before those: matrix instructions that several warps issue together. */
  groupMma?(site: MmaSite): MmaPlan | undefined;
  /** The layout in shared memory, if there is one, in which those can read a tile that is contiguous along an axis. */
  operandLayout?(tile: Pick<AccessPlan, "shape" | "axis" | "elementBytes">): SharedLayout | undefined;
  /** Makes this thread's writes to shared memory visible to those, and to `tensorCopies`. */
  publishToAsync?(builder: ThreadBuilder): void;
  readonly tensorCopies?: TensorCopies;
  readonly hasClusters?: boolean;
  /** Its simulator understands the comments of `checker-notes.ts`. */
  readonly readsCheckerNotes?: boolean;
  readonly arch?: ArchLowering;
  /** Without these, an mbarrier is a count that atomics keep. */
  readonly mbarriers?: Mbarriers;
  /** Those of a kernel whose blocks form clusters, and so may arrive at each other's. */
  readonly clusterMbarriers?: Mbarriers;
  /** Waits for the warp, and orders its accesses to memory. */
  syncWarp?(builder: ThreadBuilder): void;
  /** Tells the assembler that a value is the same in every lane. */
  warpUniform?(builder: ThreadBuilder, value: Register): Register;
  /** Changes how many registers the threads of four warps have. Without it, register budgets are ignored. */
  setRegisters?(builder: ThreadBuilder, from: number, to: number): void;
  /**
   * Asked about `i32`, `u32`, `i64`, `u64` and the floats; `cas`, `exchange`, `load` and `store` only about `u32` and
   * `u64`. Others become loops of `cas`. Float `max` and `min` are never asked about.
   */
  hasAtomic(atomic: AtomicKind, dtype: DTypeName): boolean;
  /** For a target whose atomics take no order: they all come `relaxed`, with this fence around the ordered ones. */
  readonly fence?: (builder: ThreadBuilder) => void;
  /** The address of the block's shared buffer, aligned to 1024 bytes. By default 0. */
  sharedBase?(builder: ThreadBuilder): Register;
  /** Without these, a pipelined load waits in registers for one trip. */
  readonly asyncCopies?: AsyncCopies;
  /**
   * Loads 1, 2 or 4 matrices of 8 rows of 16 bytes, each into one `u32` of every lane. Lane `8i + r` gives the address
   * of row `r` of matrix `i`. Lane `l` gets word `l % 4` of row `l / 4`; if transposed, that of the transpose of the
   * matrix of 16-bit elements.
   */
  loadMatrices?(builder: ThreadBuilder, row: Address, count: number, transposed: boolean): Register[];
  /** The inverse of `loadMatrices`. */
  storeMatrices?(builder: ThreadBuilder, row: Address, words: readonly Register[], transposed: boolean): void;
  /** Calls `options.onStage` for its own stages. */
  print(program: ThreadProgram, options: BackendOptions): Pick<GeneratedCode, "entry" | "code" | "binary" | "spans">;
}
