/** The tiles of `pagedAttention` and `latentAttention`, by machine and problem. */
import { bytesOf, type DTypeName } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Machine } from "../../registry/context.js";
import { defineTilings, type TilingFamily } from "../../registry/tilings.js";
import { DEFAULTS as LATENT_DEFAULTS } from "../defaults/latent-attention.js";
import { DEFAULTS as PAGED_DEFAULTS } from "../defaults/paged-attention.js";
import { hasWarpgroups, nvidiaOf } from "../shared/machines.js";
import { isMultipliedNarrow } from "../shared/precision.js";
import { powerOfTwoWithin } from "../shared/sizes.js";

export interface PagedProblem {
  /** What the products are computed in. */
  readonly dtype: DTypeName;
  readonly cacheBytes: number;
  readonly keyFeatures: number;
  readonly valueFeatures: number;
  /** Whether the tensors can be read and written 16 bytes at a time. */
  readonly isAligned: boolean;
  /** Whether the scores need no bias, mask or function. */
  readonly isPlain: boolean;
  /** Whether there is a soft cap, a window, sinks or `logSumExp`, for which the fastest tiles may lack registers. */
  readonly hasExtras: boolean;
  readonly pageSize: number;
  /** The rows of queries that share their keys: heads, times queries. */
  readonly rows: number;
  /** Whether a tile may have rows of different queries. */
  readonly mixesQueries: boolean;
  /** Whether there are several sequences, so that a block may take one after another. */
  readonly isBatch: boolean;
  /** How many different runs of keys there are: sequences, times heads of keys. */
  readonly streams: number;
  /** The most that a sequence can have. */
  readonly positions: number;
}

export type PagedTiles = {
  /** The rows of queries in a tile. */
  readonly HEADS: number;
  /** Its positions. */
  readonly STEP: number;
  readonly TRANSPOSED?: boolean;
  readonly warps?: number;
  readonly stages?: number;
  readonly specialize?: boolean;
  /** The blocks that are wanted on each multiprocessor. */
  readonly fill: number;
};

/** Whether copies run ahead of matrix instructions on 16 bits, which all the larger tiles need. */
function isStreamed(machine: Machine, { dtype, isAligned, isPlain }: PagedProblem): boolean {
  return (nvidiaOf(machine)?.sm ?? 0) >= 80 && bytesOf(dtype) === 2 && isAligned && isPlain;
}

const widest = ({ keyFeatures, valueFeatures }: PagedProblem): number => Math.max(keyFeatures, valueFeatures);

/** On cards such as the A10, the L4 and the RTX 50, widening 32 long rows of fp8 takes more registers than a block of a batch has left. */
function isTight(machine: Machine, p: PagedProblem): boolean {
  const isSmallCard = (nvidiaOf(machine)?.sm ?? 0) > 80 && !hasWarpgroups(machine);
  return isSmallCard && p.cacheBytes === 1 && p.isBatch && widest(p) > 128;
}

/** What a block takes of shared memory beside its tiles of the cache and of the queries. */
const SPARE_BYTES = 1024;

/**
 * The tilings that fit in shared memory, each wanting as many blocks as a multiprocessor holds. Its registers hold 8 warps
 * of any kernel. `featuresRead` is for one position.
 */
function fitting(machine: Machine, p: PagedProblem, featuresRead: number, all: readonly Omit<PagedTiles, "fill">[]) {
  const room = nvidiaOf(machine)?.maxSharedBytes ?? 0;
  return all.flatMap((tiles): PagedTiles[] => {
    const { HEADS, STEP, warps = 4, stages = 2 } = tiles;
    const queries = HEADS >= 64 || p.keyFeatures > 256 ? HEADS * p.keyFeatures * 2 : 0;
    const bytes = stages * STEP * featuresRead * p.cacheBytes + queries + SPARE_BYTES;
    const fill = Math.min(Math.floor(room / bytes), Math.max(1, 8 / warps));
    return fill > 0 ? [{ ...tiles, fill }] : [];
  });
}

/** For each tile of rows, a table has rows of its own. Larger pages are never worse, so they share those of 64. */
function kindOf(p: PagedProblem, tallest: number): string {
  const isRegular = p.isAligned && p.isPlain && !p.hasExtras;
  const form = [p.isBatch && "batch", p.mixesQueries && "queries", !isRegular && "irregular"];
  const pages = p.pageSize % 64 === 0 ? "large" : p.pageSize % 16 === 0 ? "small" : "odd";
  const bytes = `${bytesOf(p.dtype)} from ${p.cacheBytes} bytes`;
  const rows = `${powerOfTwoWithin(p.rows, 16, tallest)} rows`;
  return [bytes, `${p.keyFeatures}x${p.valueFeatures}`, `${pages} pages`, rows, ...form.filter(Boolean)].join(", ");
}

/** The rows that are computed, with their padding. */
const work = ({ HEADS }: PagedTiles, { rows }: PagedProblem): number => cdiv(rows, HEADS) * HEADS;

/** Small tiles that take any dtype and layout on any GPU. */
function smallPagedTiles(machine: Machine, p: PagedProblem): PagedTiles {
  const longest = powerOfTwoWithin(4096 / widest(p) / bytesOf(p.dtype), 16, 64);
  const fill = machine.deviceType === "metal" ? 4 : 2;
  return { HEADS: 16, STEP: powerOfTwoWithin(p.pageSize, 16, longest), warps: 4, stages: 2, fill };
}

/** The first is the one that is safest from spills. */
function streamedPagedTiles(machine: Machine, p: PagedProblem): PagedTiles[] {
  const HEADS = powerOfTwoWithin(p.rows, 16, 128);
  const STEP = widest(p) <= 128 ? 64 : 32;
  const isLarge = hasWarpgroups(machine) && widest(p) <= 128;
  const few = [
    { HEADS: 16, STEP, warps: 4, stages: 3 },
    { HEADS: 16, STEP, warps: 2, stages: 3 },
    { HEADS: 16, STEP: 2 * STEP, warps: 4, stages: 3 },
    // A warp on its own needs no barrier, and no exchange between its two products.
    ...(widest(p) <= 128 ? [{ HEADS: 16, STEP: 16, warps: 1, stages: p.cacheBytes === 1 ? 4 : 3 }] : []),
  ];
  const some = [
    { HEADS: 32, STEP: isTight(machine, p) ? 16 : 32, warps: 4, stages: 3 },
    { HEADS: 32, STEP: 64, warps: 4, stages: 3 },
    { HEADS: 32, STEP: 16, warps: 2, stages: 4 },
  ];
  const many = [
    { HEADS: 64, STEP: STEP / 2, warps: widest(p) <= 128 ? 4 : 8, stages: 2 },
    { HEADS: 64, STEP, warps: 4, stages: 2 },
    { HEADS: 64, STEP, warps: 4, stages: 3 },
  ];
  const most = [
    { HEADS: 128, STEP: 64, warps: 8, stages: 3 },
    { HEADS: 128, STEP: 64, warps: 4, stages: 2 },
    { HEADS: 128, STEP: 128, warps: 8, stages: 2 },
  ];
  const all =
    HEADS === 16 ? few : HEADS === 32 ? some : HEADS === 64 || !isLarge ? many : [...most, ...many.slice(0, 2)];
  return widest(p) <= 256 ? fitting(machine, p, p.keyFeatures + p.valueFeatures, all) : [];
}

const cpuPagedTiles = ({ rows, pageSize }: PagedProblem): PagedTiles => ({
  HEADS: rows > 32 ? 64 : Math.min(rows, 16),
  STEP: powerOfTwoWithin(pageSize, 1, 128),
  fill: 1,
});

function pagedRule(machine: Machine, p: PagedProblem): PagedTiles {
  if (machine.deviceType === "cpu") return cpuPagedTiles(p);
  const small = smallPagedTiles(machine, p);
  if (isStreamed(machine, p)) {
    const all = streamedPagedTiles(machine, p);
    // If TMA brings the operands, two blocks of 64 rows hide each other's softmax better than one of 128 hides its own.
    const isCopiedByTma = hasWarpgroups(machine) && p.pageSize % 64 === 0 && p.cacheBytes === 2;
    return all.find(({ HEADS, STEP }) => isCopiedByTma && HEADS === 64 && STEP === 64) ?? all[0] ?? small;
  }
  // With many rows, each warp takes 16 of them and the keys are read a quarter as often.
  const takesMore = p.rows > 32 && widest(p) <= 128 && isMultipliedNarrow(machine, p.dtype);
  return takesMore ? { ...small, HEADS: 64, STEP: 16 } : small;
}

function pagedSpace(machine: Machine, p: PagedProblem): PagedTiles[] {
  const rule = pagedRule(machine, p);
  if (isStreamed(machine, p)) return streamedPagedTiles(machine, p);
  if (machine.deviceType === "cpu") return [16, 64, 256].map((STEP) => ({ ...rule, STEP }));
  // A block has only 32 KiB on Metal and 64 KiB on AMD, and neither copies ahead into them.
  const steps = (machine.deviceType === "metal" ? [16, 32] : [16, 32, 64]).filter(
    (STEP) => STEP * widest(p) * bytesOf(p.dtype) <= (machine.deviceType === "metal" ? 8192 : 16384),
  );
  const warps = machine.deviceType === "hip" && rule.HEADS === 16 ? [1, 2, 4] : [2, 4];
  return steps.flatMap((STEP) => warps.map((count) => ({ ...rule, STEP, warps: count })));
}

function smallLatentTiles(machine: Machine, p: PagedProblem): PagedTiles {
  const isNarrow = isMultipliedNarrow(machine, p.dtype);
  const stages = machine.deviceType === "cuda" && isNarrow ? 2 : 1;
  // Matrix instructions need 16 rows. Wider floats have none, and their queries take twice the room.
  return { HEADS: isNarrow ? 16 : 8, STEP: 16, warps: p.valueFeatures > 128 ? 8 : 4, stages, fill: 1 };
}

/** The first is the one that is safest from spills. */
function streamedLatentTiles(machine: Machine, p: PagedProblem): PagedTiles[] {
  const byWarps = [
    { HEADS: 16, STEP: isTight(machine, p) ? 16 : 32, warps: 8, stages: 2 },
    { HEADS: 16, STEP: 32, warps: 4, stages: 2 },
  ];
  // The sums of 64 heads take half of the registers, which leaves none for the warps of other roles.
  const byGroups = [16, 32, 64]
    .filter((HEADS) => HEADS < 2 * Math.max(p.rows, 16))
    .map((HEADS) => ({
      HEADS,
      STEP: 64,
      TRANSPOSED: true,
      warps: HEADS === 16 ? 4 : 8,
      stages: 2,
      specialize: HEADS < 64 ? undefined : false,
    }));
  const all = hasWarpgroups(machine) ? [...byWarps, ...byGroups] : byWarps;
  return p.valueFeatures <= 512 && p.keyFeatures - p.valueFeatures <= 64 ? fitting(machine, p, p.keyFeatures, all) : [];
}

function latentRule(machine: Machine, p: PagedProblem): PagedTiles {
  if (machine.deviceType === "cpu")
    return { HEADS: Math.min(p.rows, 64), STEP: powerOfTwoWithin(p.pageSize, 1, 64), fill: 1 };
  const small = smallLatentTiles(machine, p);
  if (!isStreamed(machine, p)) return small;
  const all = streamedLatentTiles(machine, p);
  // Gathering the rows of the cache or of the queries takes registers that the sums of 64 heads do not leave.
  const tallest = p.pageSize % 64 === 0 && !p.mixesQueries ? 64 : 32;
  const takesGroups = p.rows > 16 && p.cacheBytes === 2;
  return all.findLast(({ TRANSPOSED, HEADS }) => takesGroups && TRANSPOSED && HEADS <= tallest) ?? all[0] ?? small;
}

function latentSpace(machine: Machine, p: PagedProblem): PagedTiles[] {
  const rule = latentRule(machine, p);
  if (isStreamed(machine, p)) return streamedLatentTiles(machine, p);
  if (machine.deviceType === "cpu") return [16, 64, 128].map((STEP) => ({ ...rule, STEP }));
  const steps = machine.deviceType === "metal" || bytesOf(p.dtype) > 2 ? [16] : [16, 32];
  return steps.flatMap((STEP) => [4, 8].map((warps) => ({ ...rule, STEP, warps })));
}

const SIZES: TilingFamily<PagedProblem, PagedTiles>["sizes"] = ["rows", "streams", "positions"];

/** The most rows of a tile. */
export const TALLEST_PAGED = 128;
export const TALLEST_LATENT = 64;

export const PAGED_TILINGS = defineTilings<PagedProblem, PagedTiles>({
  defaults: PAGED_DEFAULTS,
  kind: (p) => kindOf(p, TALLEST_PAGED),
  sizes: SIZES,
  space: pagedSpace,
  rule: pagedRule,
  work,
});

export const LATENT_TILINGS = defineTilings<PagedProblem, PagedTiles>({
  defaults: LATENT_DEFAULTS,
  kind: (p) => kindOf(p, TALLEST_LATENT),
  sizes: SIZES,
  space: latentSpace,
  rule: latentRule,
  work,
});

/** For the launch that repairs results. It seldom does more than read them, so its tiles need only be small. */
export function guardedTiles(machine: Machine, p: PagedProblem): Omit<PagedTiles, "fill"> {
  if (machine.deviceType === "cpu") return { HEADS: 16, STEP: 16 };
  if (isStreamed(machine, p) && p.rows >= 256 && widest(p) <= 128) return { HEADS: 64, STEP: 16, warps: 8, stages: 1 };
  // With `mma.sync` alone, the guard of 16 latent rows of fp8 does not fit in the registers.
  const isCramped = machine.deviceType === "cuda" && !hasWarpgroups(machine) && p.cacheBytes === 1 && widest(p) > 256;
  const size = isMultipliedNarrow(machine, p.dtype) && !isCramped ? 16 : 4;
  return { HEADS: size, STEP: size, warps: widest(p) > 128 ? 8 : 4, stages: 1 };
}
