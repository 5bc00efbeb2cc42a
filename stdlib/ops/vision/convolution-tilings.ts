/** The tiles of `conv2d`. */
import { ALIGNMENT } from "../../../compiler/signature.js";
import { bytesOf, type DTypeName } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import type { KernelSetup, Machine } from "../../registry/context.js";
import { defineTilings } from "../../registry/tilings.js";
import { cpuProductTiles, type ProductTiles } from "../cpu-tilings.js";
import { DEFAULTS as DIRECT_DEFAULTS } from "../defaults/convolution-direct.js";
import { DEFAULTS } from "../defaults/convolution.js";
import type { Load } from "../matmul/problem.js";
import { splitsToFill } from "../matmul/split.js";
import { isMultipliedNarrow } from "../shared/precision.js";
import { powerOfTwoFrom, powerOfTwoWithin } from "../shared/sizes.js";

/** The sizes are those of one group's product. */
export interface ImplicitProblem {
  readonly dtype: DTypeName;
  /** How `x` is read: as plain tiles, or gathered in runs of 16 bytes, or in anything less. */
  readonly reads: "tiles" | "runs" | "elements";
  /** How many registers the sums and the epilogue need. */
  readonly load: Load;
  readonly groups: number;
  readonly pixels: number;
  readonly filters: number;
  readonly depth: number;
  /** The most channels that a step can take from one tap without crossing into the next. */
  readonly run: number;
}

export type ImplicitTiles = ProductTiles & { readonly warps?: number; readonly stages?: number };

/** A second launch pays once each part has this many steps. */
const LEAST_STEPS = 6;

const tileCount = ({ groups, pixels, filters }: ImplicitProblem, { BM, BN }: ImplicitTiles): number =>
  groups * cdiv(pixels, BM) * cdiv(filters, BN);

/** Into how many parts the inner axis is cut, so that a small image still fills a GPU. */
export function splitsOf(machine: Machine, problem: ImplicitProblem, tiles: ImplicitTiles): number {
  if (machine.deviceType === "cpu") return 1;
  return splitsToFill(machine, tileCount(problem, tiles), cdiv(problem.depth, tiles.BK), 1, LEAST_STEPS);
}

/** The CPU copies a step's windows before it multiplies them, and this many stay in its second cache. */
const CPU_PIXELS = 256;

function cpuTiles({ processors }: Machine, problem: ImplicitProblem): ImplicitTiles {
  const { groups, pixels, filters, depth, dtype, reads, run } = problem;
  const tiles = cpuProductTiles(
    { batch: groups, m: pixels, n: filters, k: depth, dtype, isTransposed: true },
    processors,
  );
  if (reads === "tiles") return tiles;
  // A step within one tap is copied as whole vectors.
  const BK = run >= 16 ? Math.min(run, 256) : powerOfTwoWithin(depth, 16, depth % 64 > 32 ? 64 : 32);
  return { BM: Math.min(tiles.BM, CPU_PIXELS), BN: tiles.BN, BK };
}

function fitted({ filters, depth, dtype }: ImplicitProblem, tiles: ImplicitTiles): ImplicitTiles {
  const leastDepth = Math.max(16, 32 / bytesOf(dtype));
  return { ...tiles, BN: powerOfTwoWithin(filters, 16, tiles.BN), BK: powerOfTwoWithin(depth, leastDepth, tiles.BK) };
}

const hasLargeTiles = (machine: Machine, { dtype, reads }: ImplicitProblem): boolean =>
  machine.deviceType === "cuda" && isMultipliedNarrow(machine, dtype) && bytesOf(dtype) === 2 && reads !== "elements";

function gpuRule(machine: Machine, problem: ImplicitProblem): ImplicitTiles {
  const small = fitted(problem, { BM: 64, BN: 64, BK: Math.max(16, 64 / bytesOf(problem.dtype)), warps: 4 });
  if (!hasLargeTiles(machine, problem) || problem.load === "heaviest") return small;
  const large = fitted(problem, { BM: 128, BN: 128, BK: 32, warps: 8 });
  return tileCount(problem, large) >= machine.processors ? large : small;
}

function gpuSpace(machine: Machine, problem: ImplicitProblem): ImplicitTiles[] {
  const usual = gpuRule(machine, problem);
  const tiles = (BM: number, BN: number, BK: number, warps: number) => fitted(problem, { BM, BN, BK, warps });
  if (machine.deviceType === "metal") return [tiles(32, 64, usual.BK, 4), tiles(64, 32, usual.BK, 4)];
  if (machine.deviceType === "hip") return [tiles(128, 64, usual.BK, 4), tiles(128, 128, usual.BK, 8)];
  if (!hasLargeTiles(machine, problem)) return [tiles(128, 64, usual.BK, 8), tiles(64, 64, 16, 4)];
  const small = [tiles(64, 64, 64, 4), tiles(128, 64, 64, 4), tiles(128, 128, 64, 8)];
  if (tileCount(problem, small[2]) < machine.processors / 2) return [...small, tiles(64, 32, 128, 4)];
  return problem.load !== "light" ? small : [...small, tiles(128, 128, 64, 4), tiles(128, 256, 64, 8)];
}

export const IMPLICIT_TILINGS = defineTilings<ImplicitProblem, ImplicitTiles>({
  defaults: DEFAULTS,
  kind: ({ dtype, reads, load }) => `${bytesOf(dtype)} bytes, ${reads}, ${load}`,
  sizes: ["pixels", "filters", "depth"],
  space(machine, problem) {
    if (machine.deviceType !== "cpu") return gpuSpace(machine, problem);
    const usual = cpuTiles(machine, problem);
    return [64, 256].flatMap((BM) => [64, 256].map((BN) => ({ ...usual, BM, BN })));
  },
  rule: (machine, problem) => (machine.deviceType === "cpu" ? cpuTiles : gpuRule)(machine, problem),
  work(tiles, problem, machine) {
    const splits = splitsOf(machine, problem, tiles);
    const blocks = cdiv(splits * tileCount(problem, tiles), machine.processors);
    // A block takes about as long to start and to store its result as for this much of the inner axis.
    return blocks * (problem.depth / splits + 256);
  },
});

export interface DirectProblem {
  readonly dtype: DTypeName;
  readonly isAligned: boolean;
  readonly pixels: number;
  readonly groups: number;
  /** These two are of one group. */
  readonly channels: number;
  readonly filters: number;
}

export type DirectTiles = Readonly<Record<"BM" | "GROUPS", number>> & { readonly warps?: number };

/** A tile of `x` with about this many elements, and up to `width` in a row. */
function directTiles({ groups, channels }: DirectProblem, elements: number, width: number): DirectTiles {
  const padded = powerOfTwoFrom(channels);
  const GROUPS = powerOfTwoWithin(groups, 1, Math.max(1, width / padded));
  return { BM: Math.max(1, elements / (GROUPS * padded)), GROUPS };
}

/** A thread takes `vectors` runs of channels, but no more than give it 32 sums. */
function gpuDirectTiles(problem: DirectProblem, vectors: number, width: number): DirectTiles {
  const run = problem.isAligned ? Math.min(8, ALIGNMENT / bytesOf(problem.dtype)) : 2;
  const mostSums = problem.dtype === "f64" ? 16 : 32;
  const elements = Math.min(vectors * run, mostSums / powerOfTwoFrom(problem.filters));
  return { ...directTiles(problem, 128 * elements, width), warps: 4 };
}

export const DIRECT_TILINGS = defineTilings<DirectProblem, DirectTiles>({
  defaults: DIRECT_DEFAULTS,
  kind: ({ dtype, isAligned, channels, filters }) =>
    `${bytesOf(dtype)} bytes, ${channels} by ${filters}${isAligned ? "" : ", unaligned"}`,
  sizes: ["pixels", "groups"],
  space: ({ deviceType }, problem) =>
    deviceType === "cpu"
      ? [1024, 4096].map((elements) => directTiles(problem, elements, 256))
      : [1, 2].flatMap((vectors) => [32, 64].map((width) => gpuDirectTiles(problem, vectors, width))),
  rule: ({ deviceType }, problem) =>
    deviceType === "cpu" ? directTiles(problem, 2048, 64) : gpuDirectTiles(problem, 2, 32),
  work: ({ BM, GROUPS }, { pixels, groups }) => cdiv(pixels, BM) * cdiv(groups, GROUPS),
});

/** The CPU copies a strip that crosses an edge of the image, so a tile's filters divide the tensor's where they can. */
export function stripSetup({ shape: [, , pixels, filters] }: Tensor): KernelSetup {
  const BN = [64, 48, 32, 16].find((width) => filters % width === 0) ?? powerOfTwoWithin(filters, 8, 32);
  const BM = pixels % 7 === 0 ? Math.min(pixels, 14) : powerOfTwoWithin(pixels, 8, 16);
  return { tiling: { BM, BN }, space: { cpu: { BM: [8, 16, 32], BN: [16, 32, 64] } } };
}
