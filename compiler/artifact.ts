/** What the compiler hands to the runtime. Apart from `binary` and `spans` it is plain JSON, so that it can be stored. */
import type { DTypeName } from "../core/dtypes.js";
import type { RankCheck } from "../core/ranks/checks.js";
import type { Span } from "./diagnostics/span.js";
import type { Slot } from "./signature.js";

/** Where the value of a scalar parameter comes from at launch. */
export type ScalarSource =
  | { readonly kind: "address"; readonly slot: Slot }
  | { readonly kind: "size"; readonly slot: Slot; readonly axis: number }
  /** In elements. */
  | { readonly kind: "stride"; readonly slot: Slot; readonly axis: number }
  /** The scalar argument, cast to the parameter's dtype. A weak float may feed two parameters. */
  | { readonly kind: "scalar"; readonly slot: Slot }
  /** The address of the device log, which `console.log` and `assert` write to. */
  | { readonly kind: "log" };

/** A parameter of the entry point that holds one number, such as an address, a size or a scalar argument. */
export interface ScalarParameter {
  /** Tells it from a tensor map. */
  readonly kind: "scalar";
  /** The dtype in which it is passed. */
  readonly dtype: DTypeName;
  /** Where a launch gets its value. */
  readonly source: ScalarSource;
}

/**
 * Narrows one axis of a tensor map to `extent` elements, so that a copy ends where a tile or a slice does.
 *
 * - `first`: the window is the start of the axis, or all of it if that is shorter.
 * - `tile`: as wide as `first`, and a further axis of the map moves it: by one element, or along a row by 16 bytes.
 * - `slice`: always `extent` wide, and moved likewise. It may have to start before the tensor does, and no coordinate
 *   may be negative. So the map has a last axis, at whose coordinate `WINDOW_LEAP` the address wraps around 2^64 and
 *   takes each such window that many moves back. Triton's `tools/ragged_tma.py` relies on the same wrapping.
 */
export interface TensorMapWindow {
  /** How it moves, if at all. */
  readonly kind: "first" | "tile" | "slice";
  /** The axis of the tensor. */
  readonly axis: number;
  /** In elements. */
  readonly extent: number;
}

export const WINDOW_LEAP = 2 ** 24;

/** A TMA tensor map of a whole tensor argument: 128 bytes, passed by value at an alignment of 64. */
export interface TensorMapParameter {
  /** Tells it from a scalar. */
  readonly kind: "tensorMap";
  /** The argument that it describes. */
  readonly slot: Slot;
  /** The tensor's axes in the map's order, the one with unit stride first. */
  readonly axes: readonly number[];
  /** The size of one copy along each of `axes`. */
  readonly box: readonly number[];
  /** The width of the swizzle with which a copy lies in shared memory, or 0 for none. */
  readonly swizzleBytes: 0 | 32 | 64 | 128;
  /**
   * Set for fp4 or fp6 of which each 16 elements take 16 bytes in shared memory. The map then has the data type
   * `16U4_ALIGN16B` or `16U6_ALIGN16B`, and counts elements. Any other map of a packed tensor counts bytes.
   */
  readonly padded?: boolean;
  /** The axes that move them follow `axes` in the map, in this order. */
  readonly windows?: readonly TensorMapWindow[];
}

/** A parameter of the compiled entry point. One tensor argument may become several. */
export type Parameter = ScalarParameter | TensorMapParameter;

/** One `console.log` or `assert`, as the host needs it to read its records in the device log. */
export interface LogSite {
  /** Whether it is a `console.log` or an `assert`. */
  readonly kind: "print" | "assert";
  /** The pieces of the message, in order: constant text, and the type of each run-time value in the record. */
  readonly parts: readonly (string | { readonly dtype: DTypeName; readonly shape: readonly number[] })[];
  /** `file:line:column`, for an assertion. */
  readonly location?: string;
}

/** What a launch must know of a kernel that uses `tilec/dist`. */
export interface RankUse {
  /** The tensors that must be symmetric. */
  readonly symmetric: readonly Slot[];
  /** Whether it may wait for another rank. All its blocks must then run at once. */
  readonly waits: boolean;
  /** A failure names its check by position. */
  readonly checks: readonly RankCheck[];
}

/** A decision of the compiler that affects speed, for `tilec inspect`. */
export type Remark = { readonly span: Span } & (
  | {
      readonly kind: "access";
      readonly access: "load" | "store" | "gather" | "scatter" | "atomic";
      readonly path: "direct" | "cp.async" | "prefetch" | "tma";
      readonly vectorBytes: number;
      /** Why it is not wider, or not on a better path. */
      readonly reason?: string;
    }
  | { readonly kind: "conversion"; readonly path: "shuffle" | "shared"; readonly bytes: number }
  /** `ways` is 1 for an access with no bank conflict. */
  | { readonly kind: "sharedAccess"; readonly what: string; readonly ways: number }
  | { readonly kind: "sharedBuffer"; readonly what: string; readonly offset: number; readonly bytes: number }
  /** `note` says what the product costs beyond its instructions, and why. */
  | { readonly kind: "mma"; readonly instruction: string; readonly note?: string }
  /** A part of the block's warps, and what they do. `reason` says why a kernel that might have roles has none. */
  | {
      readonly kind: "role";
      readonly what: string;
      readonly warps: number;
      readonly registers?: number;
      readonly reason?: string;
    }
  /** What the blocks of a cluster do together. `reason` says why they do no more. */
  | { readonly kind: "cluster"; readonly what: string; readonly reason?: string }
  | {
      readonly kind: "layout";
      readonly what: string;
      readonly shape: readonly number[];
      /** For each bit of each index, what it XORs into the row-major position of the element. */
      readonly bases: Readonly<Record<"register" | "lane" | "warp", readonly number[]>>;
    }
);

/** The code of a kernel for one target, with all that a device needs to load and launch it. */
export interface CompiledKernel {
  /** The name of the target, such as `sm_90a`. */
  readonly target: string;
  /** For the CPU, the level that it needs, such as `x86-64-v3`. Absent if it is for one model of processor. */
  readonly level?: string;
  /** The name of the entry point in `code`. */
  readonly entry: string;
  /** The target's assembly text. */
  readonly code: string;
  /** What the device loads, where that is not `code`: an AMD code object, or an object file for the CPU. */
  readonly binary?: Uint8Array;
  /** In order, each at its natural alignment, as in a C structure. */
  readonly parameters: readonly Parameter[];
  /** The tensors that the kernel may write. */
  readonly written: readonly Slot[];
  /** The tensors for which the code is right only if no two of their elements share an address. */
  readonly distinct?: readonly Slot[];
  /** The threads of one block, along x, y and z. */
  readonly threads: readonly [number, number, number];
  /** Shared memory per block; on the CPU, scratch memory per thread. */
  readonly sharedBytes: number;
  /** The blocks of one cluster along x, y and z, if it must be launched in clusters. */
  readonly cluster?: readonly [number, number, number];
  /** Whether it may start before the kernel ahead of it in the stream has ended. */
  readonly dependentLaunch?: boolean;
  /** Present if it uses `tilec/dist`. */
  readonly ranks?: RankUse;
  /** Each `console.log` and `assert` in it. A record in the device log names its site by position. */
  readonly logSites: readonly LogSite[];
  /**
   * With `lineInfo: "spans"`, line `n` stands for `spans[n - 1]`: in PTX, of a `.loc` directive. For AMD and Metal it is
   * a line of `code` itself, which is then the text that the emulation runs: LLVM IR in place of AMD's assembly.
   */
  readonly spans?: readonly Span[];
}

/** The stages whose text can be asked for, in order. */
export type StageName = "tile" | "block" | "thread" | "llvm";

/** A program as text. `spans[i]` is where line `i + 1` came from. */
export interface ProgramText {
  readonly text: string;
  readonly spans?: readonly (Span | undefined)[];
}

export interface BackendOptions {
  /** `true` puts `.ts` positions in the code. `"spans"` puts in indices, which are resolved only when needed. */
  readonly lineInfo?: boolean | "spans";
  /** Called after each stage, with a function that prints it. */
  readonly onStage?: (stage: StageName, print: () => ProgramText) => void;
  /** Called after each pass over any IR, before the result is verified, with a function that prints the result. */
  readonly onPass?: (pass: string, print: () => ProgramText) => void;
  readonly onRemark?: (remark: Remark) => void;
  /** With `false`, NVSHMEM's functions stay `.extern`, for a simulated device to supply. It then need not be installed. */
  readonly linksNvshmem?: boolean;
  /** Verifies the IR after each pass. By default `TILEC_VERIFY` decides. */
  readonly verifies?: boolean;
}
