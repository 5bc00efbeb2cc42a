/** The types that callers of the simulator see. */
import type { SourceLocation, TilecError } from "../../core/errors.js";
import type { SimulatedRank, Site } from "../../core/ranks/simulated.js";
import type { RacePolicy } from "../race-policy.js";

export type { RacePolicy };

/** One to three sizes, x first. Missing ones are 1. */
export type Extent = readonly number[];

export interface Parameter {
  readonly name: string;
  /** The declared PTX type, without its dot: `u64`, `f32`, or `b8` for an array of bytes. */
  readonly type: string;
  readonly offset: number;
  readonly bytes: number;
}

/** A `.entry` of a module. */
export interface Entry {
  readonly name: string;
  readonly parameters: readonly Parameter[];
  /** The size of the buffer that holds all parameters. */
  readonly parameterBytes: number;
  /** From `.reqntid`. */
  readonly requiredBlock?: Extent;
  /** From `.maxntid`. */
  readonly maxBlock?: Extent;
  /** From `.reqnctapercluster`. */
  readonly requiredCluster?: Extent;
}

/** How a launch takes part in a job of simulated ranks. */
export interface RankOptions {
  readonly rank: SimulatedRank;
  /** Whether all its blocks may run at once, however many there are, as in a cooperative launch. */
  readonly isCooperative: boolean;
  /** What stands for a place in the kernel's source. `key` is the same for the same place, and `find` is slow. */
  readonly siteOf: (key: string, find: Site) => Site;
}

/** A call of `__assertfail`. */
export interface FailedAssertion {
  readonly line: number;
  readonly functionName: string;
  /** The numbers of the thread's last `check.facts` note. */
  readonly facts: readonly bigint[];
}

export interface LaunchOptions {
  /** In blocks, as `cuLaunchKernel` takes it, with or without clusters. */
  readonly grid: Extent;
  /** In threads. */
  readonly block: Extent;
  /** In blocks. By default the entry's required cluster, or one block. */
  readonly cluster?: Extent;
  /** Dynamic shared memory of each block. */
  readonly sharedBytes?: number;
  /** Picks the order of blocks, warps and asynchronous operations. The same seed gives the same run. */
  readonly seed?: number;
  /** A programmatic dependent launch: it may overlap the last one, unless the memory has been synchronised since. */
  readonly isDependent?: boolean;
  /** It is in another stream than the last launch, and may run beside it. */
  readonly isConcurrent?: boolean;
  /** By default `error`. */
  readonly globalRaces?: RacePolicy;
  /**
   * Whether `tcgen05.fence` must surround every synchronisation of tensor memory, as in the ISA's examples. Two more rules
   * that other compilers do not keep then hold: a pair frees tensor memory only when both blocks are done with it, and a
   * relaxed arrival at the cluster's barrier needs a fence to order memory.
   */
  readonly requiresTensorFences?: boolean;
  /**
   * Whether NVSHMEM's waits and its `sync` order only what the caller's own fences do, since their code has none.
   * Otherwise they order what its manual says, on which programs in CUDA rely.
   */
  readonly requiresRankFences?: boolean;
  /**
   * Receives the launch's first race, uninitialised read or missing proxy or `wgmma` fence, which then does not end it.
   * This is for finding out what another compiler's code computes in spite of one.
   */
  readonly onHazard?: (fault: TilecError) => void;
  /** Receives each barrier and copy event as it happens, so a launch that faults still leaves its trace. */
  readonly trace?: (event: TraceEvent) => void;
  /** Receives what the kernel prints through `vprintf`. By default it goes to standard output. */
  readonly print?: (text: string) => void;
  /** Gives the error for a failed assertion, if it is not to be the usual one. */
  readonly explainAssertion?: (assertion: FailedAssertion) => Error | undefined;
  /** Present if the device is a simulated rank. */
  readonly ranks?: RankOptions;
  /** Maps a `.loc` to the user's source. Called only when a fault or a trace needs it. */
  readonly describeLocation?: (file: string, line: number, column: number) => SourceLocation | undefined;
}

/** The memory traffic that the simulator counted. */
export interface MemoryCounts {
  /** Warp-wide instructions that touched global memory. */
  readonly globalRequests: number;
  /** The 32-byte sectors that those touched. */
  readonly globalTransactions: number;
  /** Warp-wide instructions that touched shared memory. */
  readonly sharedRequests: number;
  /** The extra passes that those needed because two words lay in one bank. */
  readonly bankConflicts: number;
}

/** The memory traffic of one line of PTX, over a whole launch. */
export interface LineCounts extends MemoryCounts {
  /** In the PTX text, from 1. */
  readonly line: number;
  /** The opcode of the instruction on that line. */
  readonly opcode: string;
  /** Whether a backward branch spans this line. */
  readonly inLoop: boolean;
}

/** The memory traffic of a launch, in total and by line. */
export interface LaunchCounts extends MemoryCounts {
  /** One entry for each PTX line that touched memory, in order. */
  readonly lines: readonly LineCounts[];
}

/** An event of Chrome's trace format. A block is a process, a warp is a thread, and time counts simulator steps. */
export interface TraceEvent {
  /** What happened, or for metadata, what is being named. */
  readonly name: string;
  /** The phase: `X` lasts for `dur`, `i` is an instant, and `M` is metadata that names a block or a warp. */
  readonly ph: "X" | "i" | "M";
  /** The category, by which a viewer can filter events. */
  readonly cat?: string;
  /** The step at which it happened or began. */
  readonly ts?: number;
  /** How many steps it lasted. */
  readonly dur?: number;
  /** The number of the block. */
  readonly pid: number;
  /** The number of the warp within the block. */
  readonly tid: number;
  /** Details, which a viewer shows when the event is selected. */
  readonly args: Readonly<Record<string, string | number>>;
}
