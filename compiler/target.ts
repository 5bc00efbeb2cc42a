import type { BackendOptions, CompiledKernel } from "./artifact.js";
import type { Span } from "./diagnostics/span.js";
import type { RankLibrary } from "./ir/rank-library.js";
import type { MmaOp, TileProgram } from "./ir/tile.js";
import type { NativeTest } from "./ir/elementwise/index.js";

/** The part of a compiled kernel that depends on the back end. */
export type GeneratedCode = Omit<CompiledKernel, "target" | "written" | "logSites">;

/**
 * Why the scaled products of a span must be expanded, or why TMA must not pad its loads. The kernel's own span stands for
 * all its loads.
 */
export type Refusals = ReadonlyMap<Span, string>;

/** What `adapt` has chosen turns out not to work, so compilation must start again. */
abstract class Refused extends Error {
  constructor(
    readonly span: Span,
    readonly reason: string,
    what: string,
  ) {
    super(`${what}, since ${reason}`);
  }
}

/** No instruction suits a product that `adapt` has left with its scales. */
export class ScalesRefused extends Refused {
  constructor(product: MmaOp, reason: string) {
    super(product.span, reason, "a product cannot keep its scales");
  }
}

/** A load that `adapt` has left for TMA to pad needs the threads after all. */
export class PaddingRefused extends Refused {
  constructor(span: Span, reason: string) {
    super(span, reason, "TMA cannot pad a load");
  }
}

/** Compiles again after each `Refused`, with one more refusal. */
export function untilAccepted<Result>(compile: (refusals: Refusals) => Result): Result {
  const refusals = new Map<Span, string>();
  for (;;) {
    try {
      return compile(refusals);
    } catch (error) {
      if (!(error instanceof Refused) || refusals.has(error.span)) throw error;
      refusals.set(error.span, error.reason);
    }
  }
}

/** What the pipeline needs of any target. */
export interface Target {
  readonly name: string;
  /** Tiles must have powers of two as extents before `generate` sees them. */
  readonly needsPadding: boolean;
  readonly isNative: NativeTest;
  /** Whether a block of this kernel can cancel one that has not started. By default it cannot. */
  canCancelBlocks?(program: TileProgram): boolean;
  /** Says why it cannot run this inline PTX, if it cannot. Absent on a target that has no PTX. */
  readonly checkPtx?: (text: string) => { code: string; message: string; hint: string } | undefined;
  /** Whether one of these files of bitcode was built for it. Absent on a target that links none. */
  readonly hasFileAmong?: (files: readonly string[], span: Span) => boolean;
  /** Absent on a target that cannot reach other ranks. */
  readonly rankLibrary?: RankLibrary;
  /** Rewrites the traced program, before the shared passes run. */
  adapt?(program: TileProgram, refusals: Refusals): TileProgram;
  /** Refuses a simplified and padded program if `generate` would be sure to find it too large. */
  checkSize?(program: TileProgram): void;
  /** Takes a simplified and legalised program, with no `print` or `assert` left in it. */
  generate(program: TileProgram, options: BackendOptions): GeneratedCode;
}

/** A vendor's targets, each made on first use. */
export interface TargetFamily {
  readonly names: readonly string[];
  create(name: string): Target;
}
