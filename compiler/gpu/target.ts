/** What a GPU vendor supplies: a description that the passes ask, the instructions that it has, and a printer. */
import type { DTypeName } from "../../core/dtypes.js";
import type { BackendOptions } from "../artifact.js";
import type { NativeTest } from "../ir/elementwise/index.js";
import type { FenceOp } from "../ir/gpu.js";
import type { RankLibrary } from "../ir/rank-library.js";
import type { AtomicKind } from "../ir/tile.js";
import type { GeneratedCode } from "../target.js";
import type { ThreadBuilder } from "../thread/builder.js";
import type { BuilderTarget } from "../thread/idioms.js";
import type { Register, ThreadProgram } from "../thread/ir.js";
import type { Address } from "../thread/tiles.js";
import type { AsyncCopies, Clusters, DependentLaunch, InlineAssembly, MatrixInstruction } from "./instructions.js";
import type {
  BufferAccesses,
  Mbarriers,
  RegisterArrays,
  TensorCopies,
  TensorMemory,
  WarpgroupMma,
} from "./instructions.js";

/** What decides how many registers each thread can have. */
export type BlockDemands = Pick<ThreadProgram, "threads" | "options" | "registerLimit">;

export interface GpuTarget extends BuilderTarget<ThreadBuilder> {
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
  /** Its `f32` keeps subnormals, and many quotients of one divisor are cheaper by a reciprocal: see `emit/divide.ts`. */
  readonly sharesReciprocals?: boolean;
  /** An address is cheapest as a base that the whole warp shares, plus each lane's small offset. */
  readonly hasScalarBases?: boolean;
  /** For a target on which a masked access is otherwise a branch. */
  readonly bufferAccesses?: BufferAccesses;
  /** The dtypes that the target cannot hold at all. Using one is a located error. */
  readonly lacks?: readonly DTypeName[];
  /**
   * Of each dtype and size the first whose `k` fits is used, so list deeper ones first. Where a narrow input has none, it is
   * widened exactly to a dtype that has one, and multiply-adds are the last resort.
   */
  readonly matrixInstructions: readonly MatrixInstruction[];
  /** These two are tried before those. Either needs `registerArrays` and `tensorCopies` beside it. */
  readonly warpgroupMma?: WarpgroupMma;
  readonly tensorMemory?: TensorMemory;
  /** Some of those take scales; see `passes/scaled/adapt.ts`. */
  readonly hasScaledMma?: boolean;
  readonly registerArrays?: RegisterArrays;
  readonly tensorCopies?: TensorCopies;
  readonly clusters?: Clusters;
  /** "ignored" is for a GPU that never starts a kernel early, and so has nothing to wait for. */
  readonly dependentLaunch?: DependentLaunch | "ignored";
  readonly inlineAssembly?: InlineAssembly;
  readonly rankLibrary?: RankLibrary;
  /** What its bitcode is built for. Absent on a target that links none. */
  readonly triple?: string;
  /** Its simulator understands the comments of `emit/checker-notes.ts`. */
  readonly readsCheckerNotes?: boolean;
  /** Without these, an mbarrier is a count that atomics keep. */
  readonly mbarriers?: Mbarriers;
  /** Arrives at a barrier of `threads` threads, and with `waits`, waits for the rest. */
  namedBarrier?(builder: ThreadBuilder, id: number, threads: number, waits: boolean): void;
  /** True in one lane of the warp, the same one every time. By default that is lane 0. */
  elect?(builder: ThreadBuilder): Register;
  /** A `u64` with a bit for each lane in which the condition holds. By default shuffles gather it. */
  ballot?(builder: ThreadBuilder, condition: Register): Register;
  /** Waits for the warp, and orders its accesses to memory. */
  syncWarp?(builder: ThreadBuilder): void;
  /** Keeps the loads before it ahead of the products after it, for a compiler that would sink them to their use. */
  keepLoadsAhead?(builder: ThreadBuilder): void;
  /** Tells the assembler that a value is the same in every lane. */
  warpUniform?(builder: ThreadBuilder, value: Register): Register;
  /** Changes how many registers the threads of four warps have. Without it, register budgets are ignored. */
  setRegisters?(builder: ThreadBuilder, from: number, to: number): void;
  /**
   * Asked about `i32`, `u32`, `i64`, `u64` and the floats; `cas`, `exchange`, `load` and `store` only about unsigned
   * integers. Others become loops of `cas`. Float `max` and `min` are never asked about.
   */
  hasAtomic(atomic: AtomicKind, dtype: DTypeName): boolean;
  /** The bytes of consecutive elements of a tensor that one atomic can take, each of them atomically, if it takes several. */
  atomicVectorBytes?(atomic: AtomicKind, dtype: DTypeName): number | undefined;
  /** For a target whose atomics take no order: they all come `relaxed`, with this fence around the ordered ones. */
  readonly fence?: (builder: ThreadBuilder) => void;
  /** Orders this thread's accesses, for the threads in that scope or a wider one. */
  fenceInScope(builder: ThreadBuilder, ordering: Pick<FenceOp, "order" | "scope">): void;
  /** The address of the block's shared buffer, aligned to 1024 bytes. By default 0. */
  sharedBase?(builder: ThreadBuilder): Register;
  /**
   * The bytes that one processor must have in flight to use its share of the memory's bandwidth. Absent where that is
   * more than the blocks of a processor are likely to load at once.
   */
  readonly bytesInFlight?: number;
  /** Without these, a pipelined load waits in registers for one trip. */
  readonly asyncCopies?: AsyncCopies;
  /**
   * Loads 1, 2 or 4 matrices of 8 rows of 16 bytes, each into one `u32` of every lane. Lane `8i + r` gives the address
   * of row `r` of matrix `i`. Lane `l` gets word `l % 4` of row `l / 4`; if transposed, that of the transpose of the
   * matrix of 16-bit elements.
   */
  loadMatrices?(builder: ThreadBuilder, row: Address, count: number, transposed: boolean): Register[];
  /** The same for rows of 16 elements of fp4 or fp6 that TMA has padded. Each element goes to the low bits of a byte. */
  loadPaddedMatrices?(builder: ThreadBuilder, row: Address, count: number, dtype: DTypeName): Register[];
  /** The inverse of `loadMatrices`. */
  storeMatrices?(builder: ThreadBuilder, row: Address, words: readonly Register[], transposed: boolean): void;
  /** Calls `options.onStage` for its own stages. */
  print(program: ThreadProgram, options: BackendOptions): Pick<GeneratedCode, "entry" | "code" | "binary" | "spans">;
}

/** A vendor's GPUs. Each is described on first use. */
export interface GpuVendor {
  readonly names: readonly string[];
  describe(name: string): GpuTarget;
}
