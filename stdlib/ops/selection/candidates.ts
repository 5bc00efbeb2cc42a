/**
 * Narrows long rows down to the positions that can hold their `k` first elements.
 *
 * One pass over the row takes the extreme of each group of neighbours. The `k` first elements all lie in the `k` groups
 * with the first extremes, so nothing else is read again. Those groups, and then their elements, are found by a filter:
 * each block keeps `k` of a tile, until one tile holds all that are left. For 64 of 150,000 elements:
 *
 *     150,000 elements -> 2,344 extremes -> 64 groups of 64 elements -> 64 positions
 *
 * Positions stay in ascending order throughout, so that ties go to the lower one. No step's cost depends on the data.
 */
import { i32 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context, Machine } from "../../registry/context.js";
import { defineTilings } from "../../registry/tilings.js";
import { DEFAULTS } from "../defaults/topk.js";
import { keyBits, Keys } from "../shared/keys.js";
import { lanesOf } from "../shared/machines.js";
import { ALONG_ROWS, isTall, RowBlock, rowBlocks } from "../shared/rows.js";
import { lastSize, powerOfTwoFrom, powerOfTwoWithin } from "../shared/sizes.js";

/** Some positions in each row. */
export interface Candidates {
  /** The numbers of groups of neighbours, in ascending order. If there is no list, every position is a candidate. */
  readonly list?: Tensor;
  /** The positions in a group. */
  readonly group: number;
  /** The positions in all. The last few may be past the end of the row. */
  readonly count: number;
}

/** In a kernel: this block's rows and its piece of them, in a grid that has a block for each `WIDTH` of `count`. */
export function ownPiece(x: Tensor, count: number, ROWS: number, WIDTH: number): { rows: RowBlock; piece: number } {
  const pieces = t.cdiv(count, WIDTH);
  return { rows: new RowBlock(x, ROWS, WIDTH, false, t.floorDiv(t.bid(0), pieces)), piece: t.bid(0) % pieces };
}

export const pieceGrid =
  (x: Tensor, count: number) =>
  ({ ROWS, WIDTH }: { readonly ROWS: number; readonly WIDTH: number }): number =>
    rowBlocks(x, ROWS) * cdiv(count, WIDTH);

/** In a kernel: a piece of the candidates. What fills the tile has the least key, and so comes after all of them. */
export function loadCandidates(
  rows: RowBlock,
  x: Tensor,
  { list, group, count }: Candidates,
  piece: number,
  largest: boolean,
): { keys: number; positions: number } {
  const coding = new Keys(x.dtype);
  const columns = i32(rows.columns(piece));
  const positions = list ? rows.pick(list, t.floorDiv(columns, group)) * group + (columns % group) : columns;
  const elements = list ? rows.pick(x, positions) : rows.load(x, piece);
  const keys = columns < count && positions < rows.width ? coding.of(elements, largest) : coding.least;
  return { keys, positions: t.broadcastTo(positions, t.shapeOf(keys)) };
}

const extremesKernel = kernel(
  (x: Tensor, extremes: Tensor, { LARGEST = true, GROUP = 32, ROWS = 1, WIDTH = 2048 }) => {
    const { rows, piece } = ownPiece(x, lastSize(x), ROWS, WIDTH);
    // Multiplying by 1 widens a narrow dtype. The row's last element belongs to the last group, so it can fill that.
    const groups = t.reshape(rows.loadClamped(x, piece) * 1, [ROWS, WIDTH / GROUP, GROUP]);
    const found = LARGEST ? t.max(groups, { axis: 2 }) : t.min(groups, { axis: 2, ignoreNaN: true });
    rows.store(extremes, piece, t.cast(found, extremes.dtype));
  },
  { name: "topk_extremes" },
);

/** A wider scan spills where a thread's elements are not neighbours, as after narrow loads. */
const WIDEST_SCAN = 2048;

/** Each block finds its tile's `k`th key two bits at a time, and writes the positions of the `k` first, in order. */
const filterKernel = kernel(
  (
    x: Tensor,
    list: Tensor | undefined,
    kept: Tensor,
    count: number,
    k: number,
    { LARGEST = true, GROUP = 1, ROWS = 1, WIDTH = 2048 },
  ) => {
    const { rows, piece } = ownPiece(x, count, ROWS, WIDTH);
    const { keys, positions } = loadCandidates(rows, x, { list, group: GROUP, count }, piece, LARGEST);
    const { least, bits, dtype } = new Keys(x.dtype);
    let threshold = t.broadcastTo(least, [ROWS, 1]);
    let above = t.zeros([ROWS, 1], i32);
    for (let bit = bits - 2; bit >= 0; bit -= 2) {
      const probes = [1, 2, 3].map((digit) => threshold + (dtype(digit) << i32(bit)));
      // No count needs more than 16 bits, so two share a sum.
      const packed = t.sum(i32(keys >= probes[1] ? 0x10001 : keys >= probes[0] ? 1 : 0), ALONG_ROWS);
      const counts = [packed & 0xffff, packed >> 16, t.sum(i32(keys >= probes[2]), ALONG_ROWS)];
      counts.forEach((reaching, i) => {
        threshold = reaching >= k ? probes[i] : threshold;
        above = reaching >= k ? above : Math.max(above, reaching);
      });
    }
    // One scan counts the greater keys in its high half, and the ties in its low half.
    let before = t.zeros([ROWS, 1], i32);
    for (const part of Array(t.cdiv(WIDTH, WIDEST_SCAN)).keys()) {
      const partOf = (tile: number): number =>
        t.slice(tile, 1, part * WIDEST_SCAN, Math.min(WIDTH, (part + 1) * WIDEST_SCAN));
      const marks = i32(partOf(keys) > threshold ? 0x10000 : partOf(keys) === threshold ? 1 : 0);
      const seen = before + t.cumsum(marks, { axis: 1 });
      const ties = seen & 0xffff;
      const isKept = marks > 1 || (marks === 1 && ties <= k - above);
      rows.place(kept, piece * k + (seen >> 16) + Math.min(ties, k - above) - 1, partOf(positions), isKept);
      before += t.sum(marks, ALONG_ROWS);
    }
  },
  // With no occupancy given, `ptxas` spills a little to fit more blocks.
  { name: "topk_filter", occupancy: 1 },
);

/** The most keys that a block holds. */
export const widestTile = ({ deviceType }: Machine, x: Tensor): number =>
  (deviceType === "cpu" ? 16384 : 8192) / (keyBits(x.dtype) > 32 ? 2 : 1);

/** Rows and warps for tiles of this width, where a thread should hold `each` elements. */
export function tilingFor(machine: Machine, x: Tensor, WIDTH: number, each: number) {
  const lanes = lanesOf(machine);
  const ROWS = Math.min(cdiv(4 * lanes * each, WIDTH), powerOfTwoFrom(lastSize(x, 2)));
  return { ROWS, WIDTH, warps: powerOfTwoWithin((ROWS * WIDTH) / (lanes * each), 1, 512 / lanes) };
}

interface Problem {
  readonly bits: number;
  readonly isListed: boolean;
  readonly tiles: number;
  readonly width: number;
}

/** The keys that a thread of the filter holds. */
const FILTER_TILINGS = defineTilings<Problem, { readonly each: number }>({
  defaults: DEFAULTS,
  kind: ({ bits, isListed }) => `${bits} bits${isListed ? ", listed" : ""}`,
  sizes: ["tiles", "width"],
  space({ deviceType }, { bits, isListed }) {
    const sizes =
      bits > 32 || deviceType === "metal" ? [4, 8] : isListed || deviceType === "hip" ? [4, 8, 16] : [4, 8, 16, 32];
    return deviceType === "cpu" ? [] : sizes.map((each) => ({ each }));
  },
  rule: () => ({ each: 8 }),
});

/**
 * Groups pay from this many elements for each one that is wanted. Where the filter has more tiles than the device has
 * processors, they pay sooner, since they save work although they add launches.
 */
const LEAST_RATIO = { idle: 128, busy: 32 };
const LEAST_GROUPED_ROW = 2048;
const LARGEST_GROUP = 128;

function groupsToSearch(context: Context, x: Tensor, k: number, LARGEST: boolean): Candidates {
  const width = lastSize(x);
  const isBusy = rowBlocks(x, 1) * cdiv(width, widestTile(context, x)) > context.processors;
  if (width <= LEAST_GROUPED_ROW || width < LEAST_RATIO[isBusy ? "busy" : "idle"] * k)
    return { group: 1, count: width };
  // There are about as many groups as there are elements in `k` of them.
  const GROUP = Math.min(2 ** Math.round(Math.log2(width / k) / 2), LARGEST_GROUP);
  const extremes = context.scratch(x.shape.with(-1, cdiv(width, GROUP)), x.dtype);
  const elements = context.deviceType === "cpu" ? 4096 : 2048;
  const WIDTH = isTall(x) ? Math.max(GROUP, 64) : elements;
  context.launch(extremesKernel, pieceGrid(x, width), [x, extremes], {
    constants: { LARGEST, GROUP },
    tiling: { ROWS: elements / WIDTH, WIDTH, warps: 128 / lanesOf(context) },
    space: { gpu: { warps: [2, 4] }, hip: { warps: [1, 2, 4] }, metal: { warps: [4, 8] } },
  });
  return { list: firstPositions(context, extremes, k, LARGEST), group: GROUP, count: k * GROUP };
}

/** The positions of each row's `k` first elements, in ascending order. `k` is at most half of `widestTile`. */
export function firstPositions(context: Context, x: Tensor, k: number, LARGEST: boolean): Tensor {
  let { list, group, count } = groupsToSearch(context, x, k, LARGEST);
  for (;;) {
    const WIDTH = Math.min(powerOfTwoFrom(count), widestTile(context, x));
    const left = Math.floor(count / WIDTH) * k + Math.min(k, count % WIDTH);
    const kept = context.scratch(x.shape.with(-1, left), i32);
    const tiles = rowBlocks(x, 1) * cdiv(count, WIDTH);
    const problem = { bits: keyBits(x.dtype), isListed: list !== undefined, tiles, width: WIDTH };
    const { each } = FILTER_TILINGS.choose(context, problem).tiling;
    context.launch(filterKernel, pieceGrid(x, count), [x, list, kept, count, k], {
      constants: { LARGEST, GROUP: group },
      tiling: tilingFor(context, x, WIDTH, each),
    });
    if (left === k) return kept;
    [list, group, count] = [kept, 1, left];
  }
}
