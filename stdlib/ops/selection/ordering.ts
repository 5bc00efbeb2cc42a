/**
 * Puts candidates in order, and writes the first `k`. A block sorts a run of them. If there are several runs, each
 * element finds its place among a few of them by binary search, until one run is left.
 */
import { i32 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context } from "../../registry/context.js";
import { keyDType } from "../shared/keys.js";
import { lanesOf } from "../shared/machines.js";
import { lastSize, powerOfTwoFrom } from "../shared/sizes.js";
import { loadCandidates, ownPiece, pieceGrid, tilingFor, type Candidates } from "./candidates.js";

/** Where a step writes: keys for the next step, or else the elements themselves, which keeps the sign of a zero. */
export interface Ranking {
  readonly keys?: Tensor;
  readonly values?: Tensor;
  readonly positions: Tensor;
}

const sortKernel = kernel(
  (x: Tensor, list: Tensor | undefined, to: Ranking, count: number, { LARGEST = true, ROWS = 1, WIDTH = 64 }) => {
    const { rows, piece } = ownPiece(x, count, ROWS, WIDTH);
    const found = loadCandidates(rows, x, { list, group: 1, count }, piece, LARGEST);
    const [keys, positions] = t.sortPairs(found.keys, [found.positions], { descending: true });
    rows.store(to.positions, piece, positions);
    if (to.keys) rows.store(to.keys, piece, keys);
    if (to.values) rows.store(to.values, piece, t.cast(rows.pick(x, positions), to.values.dtype));
  },
  { name: "topk_sort" },
);

/** Merges each `WAYS` runs of `2 ** order` elements. Only the first `k` of a run are read or written. */
const mergeKernel = kernel(
  (
    x: Tensor,
    keys: Tensor,
    positions: Tensor,
    to: Ranking,
    order: i32,
    k: number,
    { WAYS = 8, ROWS = 1, WIDTH = 128 },
  ) => {
    const count = lastSize(keys);
    const { rows, piece } = ownPiece(x, count, ROWS, WIDTH);
    const run = (piece * WIDTH) >> order;
    const first = run - (run % WAYS);
    if (piece * WIDTH - (run << order) >= k) return;
    const key = rows.load(keys, piece);
    const offsets = rows.columns(piece) - (run << order);
    const others = Array.from({ length: WAYS - 1 }, (_, i) => first + i + i32(first + i >= run));
    const runs = ((count - 1) >> order) + 1;
    const lengths = others.map((other) => (other < runs ? Math.min(count - (other << order), 1 << order, k) : 0));
    let ahead = others.map(() => t.zeros([ROWS, WIDTH], i32));
    for (let bit = order; bit >= 0; bit--) {
      ahead = others.map((other, i) => {
        const probe = ahead[i] + (1 << i32(bit));
        const rival = rows.pick(keys, (other << order) + probe - 1);
        return probe <= lengths[i] && (rival > key || (rival === key && other < run)) ? probe : ahead[i];
      });
    }
    const rank = ahead.reduce((sum, each) => sum + each, offsets);
    const isKept = rank < k && rows.columns(piece) < count;
    const places = (first << order) + rank;
    const position = rows.load(positions, piece);
    rows.place(to.positions, places, position, isKept);
    if (to.keys) rows.place(to.keys, places, key, isKept);
    if (to.values) rows.place(to.values, places, t.cast(rows.pick(x, position), to.values.dtype), isKept);
  },
  { name: "topk_merge" },
);

/** The longest run that a block sorts, and how many runs one step merges. A GPU trades work for fewer launches. */
const CPU_MERGE = { longest: 128, ways: 2 };
const GPU_MERGE = { longest: 512, ways: 8 };

/** Fills `out` with the first of these single positions, of which there are at least as many. */
export function launchOrdering(
  context: Context,
  x: Tensor,
  { list, count }: Candidates,
  LARGEST: boolean,
  out: Ranking,
): void {
  const { longest, ways } = context.deviceType === "cpu" ? CPU_MERGE : GPU_MERGE;
  const shape = x.shape.with(-1, count);
  let run = Math.min(powerOfTwoFrom(count), longest);
  const buffers = Array.from({ length: count <= run ? 0 : count <= run * ways ? 1 : 2 }, () => ({
    keys: context.scratch(shape, keyDType(x.dtype)),
    positions: context.scratch(shape, i32),
  }));
  context.launch(sortKernel, pieceGrid(x, count), [x, list, buffers[0] ?? out, count], {
    constants: { LARGEST },
    tiling: tilingFor(context, x, run, 2),
  });
  for (; run < count; run *= ways) {
    const [from, spare] = buffers;
    const to = run * ways < count ? spare : out;
    const args = [x, from.keys, from.positions, to, i32(Math.log2(run)), lastSize(out.positions)] as const;
    context.launch(mergeKernel, pieceGrid(x, count), args, {
      constants: { WAYS: Math.min(ways, powerOfTwoFrom(cdiv(count, run))) },
      tiling: { ROWS: 1, WIDTH: 128, warps: 128 / lanesOf(context) },
    });
    buffers.reverse();
  }
}
