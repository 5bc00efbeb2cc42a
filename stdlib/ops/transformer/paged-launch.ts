/** How the operators on a paged cache divide their work among blocks, and launch them. */
import { bf16, dtypeNamed, f16, type DType } from "../../../compiler/api/dtypes.js";
import { promote } from "../../../compiler/frontend/values/promotion.js";
import { bytesOf } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import { tunedAs } from "../../../runtime/tuning/stand-ins.js";
import type { Context, KernelSetup, Machine } from "../../registry/context.js";
import type { Tilings } from "../../registry/tilings.js";
import { floatFor } from "../shared/precision.js";
import { hasAlignedRows } from "../shared/rows.js";
import { lastSize } from "../shared/sizes.js";
import { featureExtent } from "./attention-inputs.js";
import { balanceAndMerge, batchExtent, MAX_BALANCED, type Team } from "./balance.js";
import { assertOffsets } from "./offset-check.js";
import { divisionOf, PLAIN_FORM, type PagedArguments, type PagedForm } from "./paged-block.js";
import { guardedTiles, type PagedProblem, type PagedTiles } from "./paged-tilings.js";
import { byHead, type CacheScale, type Paging } from "./paging.js";
import { dependsOnPlace } from "./score-options.js";
import { scoreArguments } from "./scores.js";
import { sequenceArguments, sequenceBlocks } from "./sequences.js";
import { MAX_SPLITS, splitAndMerge, type SplitResults } from "./splits.js";

/** One launch of an operator's kernel, but for what only the operator knows. */
export interface PagedLaunch {
  readonly grid: (constants: { readonly HEADS: number }) => number | number[];
  /** Gives a part of the call's `q` as the kernel takes it. */
  readonly asQueries: (x: Tensor) => Tensor;
  /** The arguments after the queries and the caches. */
  readonly args: readonly [Tensor, Tensor, Tensor, Tensor | undefined, PagedArguments];
  readonly constants: { readonly DTYPE: DType<number>; readonly PAGE: number; readonly FORM: PagedForm };
  readonly setup: Pick<KernelSetup, "tiling" | "space">;
}

export interface PagedCache {
  /** The tensors that the kernel reads the keys and the values from, as [page, slot, ...]. */
  readonly tensors: readonly Tensor[];
  readonly heads: number;
  readonly keyScale: CacheScale;
  readonly valueScale: CacheScale;
  /** The most rows of any of the tilings. */
  readonly tallest: number;
  readonly tilings: Tilings<PagedProblem, PagedTiles>;
}

/** Sequences with no more room than this differ too little to be worth balancing. */
const SHORT_SEQUENCE = 512;
/** With fewer workers, too much of the device is left over. */
const FEWEST_WORKERS = 4;

/**
 * What the queries and the caches are multiplied in: a dtype that holds them all. But NVIDIA's GPUs widen fp8 to `f16` in
 * half an instruction and to `bf16` in two, so there the `bf16` queries are converted instead.
 */
function productDType({ deviceType }: Machine, q: Tensor, caches: readonly Tensor[]): DType<number> {
  const names = caches.map(({ dtype }) => dtype.name);
  if (deviceType === "cuda" && q.dtype === bf16 && names.every((name) => bytesOf(name) === 1)) return f16;
  return dtypeNamed(names.reduce((a, b) => promote(a, b) ?? "f32", q.dtype.name)) as DType<number>;
}

/** The most positions of a sequence that a tile of its queries reads. */
function reachOf({ pageTable, window }: Paging, pageSize: number, queries: number): number {
  const room = pageTable.shape[1] * pageSize;
  return window === undefined ? room : Math.min(room, window + queries - 1);
}

/** Whether a kernel may read a value that one of its queries does not see. */
function readsHiddenValues({ causal, window, mask }: Paging, { pageSize, mixesQueries }: PagedProblem): boolean {
  if (mask) return true;
  // A window that lies within one page cannot have both of its ends at the edges of tiles.
  if (window !== undefined && window < pageSize) return true;
  return mixesQueries && (causal || window !== undefined);
}

/** How many ways the work of `blocks` blocks is divided, so that `fill` blocks run on each multiprocessor. */
function waysFor(machine: Machine, { fill, STEP }: PagedTiles, blocks: number, positions: number): number {
  if (machine.deviceType === "cpu") return Math.min(cdiv(machine.processors, blocks), cdiv(positions, 256));
  return Math.min(Math.floor((machine.processors * fill) / blocks), cdiv(positions, Math.max(64, 2 * STEP)));
}

/** Calls `launch` for the operator's kernel, and launches whatever must follow it. */
export function launchPaged(
  context: Context,
  call: Paging,
  cache: PagedCache,
  launch: (each: PagedLaunch) => void,
): void {
  const { pageTable, lengths, window } = call;
  const q = byHead(call.q, call);
  const results = { out: byHead(call.out, call), logSumExp: call.logSumExp && byHead(call.logSumExp, call) };
  const [batch] = lengths.shape;
  const [, heads, queries] = q.shape;
  const PAGE = Math.max(1, cache.tensors[0].shape[1]);
  const DTYPE = productDType(context, q, cache.tensors);
  const float = floatFor(DTYPE);
  const sequences = sequenceArguments({ queryLengths: call.queryLengths, queryOffsets: call.queryOffsets });
  assertOffsets(context, [q, q], sequences);
  const isOneQuery = queries === 1 && !call.queryLengths && !call.queryOffsets;
  const reach = reachOf(call, cache.tensors[0].shape[1], queries);
  const problem: PagedProblem = {
    dtype: DTYPE.name,
    cacheBytes: Math.max(...cache.tensors.map(({ dtype }) => bytesOf(dtype.name))),
    keyFeatures: featureExtent(context, lastSize(q)),
    valueFeatures: featureExtent(context, lastSize(call.out)),
    isAligned: [q, call.out, ...cache.tensors].every((x) => x.size === 0 || hasAlignedRows(x)),
    isPlain: !dependsOnPlace(call),
    hasExtras: [call.softcap, window, call.sinks, call.logSumExp].some((option) => option !== undefined),
    pageSize: PAGE,
    rows: (heads / cache.heads) * (call.queryOffsets ? cdiv(queries, Math.max(1, batch)) : queries),
    mixesQueries: queries > 1 && (heads / cache.heads) % cache.tallest !== 0,
    isBatch: batch > 1,
    streams: batch * cache.heads,
    // Rounding keeps the number of different problems small as the sequences grow.
    positions: cdiv(reach, 256) * 256,
  };
  const { tiling, setup } = cache.tilings.choose(context, problem);

  const { args: scoring, FORM: scores } = scoreArguments(call, float);
  const [keyScale, valueScale] = [cache.keyScale, cache.valueScale].map((scale) =>
    scale === undefined ? undefined : isTensor(scale) ? { byHead: scale } : { number: float(scale as number) },
  );
  const rescalesQueries = q.dtype === bf16 && DTYPE === f16;
  const form: PagedForm = {
    ...PLAIN_FORM,
    scores,
    keyHeads: cache.heads,
    group: heads / cache.heads,
    isOneQuery,
    isCausal: call.causal,
    rescalesQueries,
  };
  const shared: PagedArguments = { scoring, sequences, window, keyScale, valueScale };
  const tilesFor = (rows: number): number => sequenceBlocks([q, q], sequences, divisionOf(form, rows));
  const launchWith = (
    { parts, weights }: SplitResults,
    grid: PagedLaunch["grid"],
    { balanced = undefined as PagedArguments["balanced"], FORM = form, own = setup as PagedLaunch["setup"] } = {},
  ): void => {
    // Tuning files know a call with one query by tensors that have no axis for it.
    const described = (x: Tensor): Tensor => (isOneQuery && !balanced ? tunedAs(x.select(3, 0), x) : x);
    launch({
      grid,
      asQueries: (x) => tunedAs(x, byHead(x, call)),
      args: [pageTable, lengths, described(parts), weights && described(weights), { ...shared, balanced }],
      constants: { DTYPE, PAGE, FORM },
      setup: own,
    });
  };

  const tiles = tilesFor(tiling.HEADS);
  const workers = waysFor(context, tiling, tiles / batch, batch * reach);
  const mayBalance = context.deviceType !== "cpu" && call.splits === undefined && !call.queryOffsets;
  if (mayBalance && batch > 1 && batch <= MAX_BALANCED && reach > SHORT_SEQUENCE && workers >= FEWEST_WORKERS) {
    const team: Team = { workers, reach };
    balanceAndMerge(context, results, [lengths, team], (each) => {
      launchWith(each, ({ HEADS }) => [tilesFor(HEADS) / batch, workers], {
        balanced: { team, ...results },
        FORM: { ...form, batchExtent: batchExtent(batch) },
      });
    });
  } else {
    const splits = call.splits ?? Math.min(waysFor(context, tiling, tiles, reach), MAX_SPLITS);
    splitAndMerge(context, results, splits, (each) => {
      launchWith(each, ({ HEADS }) => [tilesFor(HEADS), each.parts.shape[0]]);
    });
  }

  if (!readsHiddenValues(call, problem)) return;
  launchWith({ parts: results.out.unsqueeze(0), weights: undefined }, ({ HEADS }) => tilesFor(HEADS), {
    FORM: { ...form, isGuarded: true },
    own: { tiling: guardedTiles(context, problem) },
  });
}
