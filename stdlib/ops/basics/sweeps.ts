/** Tiles for `reduce` and `cumsum`, whose kernels loop over the pieces of their part of some rows. */
import { bytesOf } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { DType } from "../../../compiler/api/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { familySpace, type Machine, type TuningSpaces } from "../../registry/context.js";
import { combinations, defineTilings } from "../../registry/tilings.js";
import { DEFAULTS } from "../defaults/sweeps.js";
import { isGpu, lanesOf } from "../shared/machines.js";
import { hasAlignedRows, isTall, partsOfRows, rowBlocks, sweepTiling } from "../shared/rows.js";
import { lastSize, powerOfTwoFrom } from "../shared/sizes.js";
import { transposed } from "../shared/views.js";

export interface Sweep {
  readonly tiling: { readonly ROWS: number; readonly WIDTH: number; readonly warps?: number };
  readonly space: TuningSpaces;
  /** How many blocks share each row. */
  readonly parts: number;
}

interface Problem {
  readonly kernel: "fold" | "search" | "scan";
  readonly bytes: number;
  readonly isTall: boolean;
  /** Its accesses are of 16 bytes and its sums of 4, so a thread can hold more elements. */
  readonly isPlain: boolean;
  readonly rows: number;
  readonly width: number;
}

type Tiles = {
  /** The elements that a thread holds. */
  readonly each: number;
  /** Rows are cut until each multiprocessor has this many blocks. */
  readonly fill: number;
};

const WARPS = 4;
/** The rows of a tile, if they are neighbours in memory. */
const TALL_ROWS = 64;

const TILINGS = defineTilings<Problem, Tiles>({
  defaults: DEFAULTS,
  kind: ({ kernel, bytes, isTall, isPlain }) =>
    `${kernel}, ${bytes} bytes${isTall ? ", tall" : ""}${isPlain ? "" : ", narrow"}`,
  sizes: ["rows", "width"],
  space({ deviceType }, { kernel, isTall, isPlain }) {
    const sizes = deviceType === "metal" || !isPlain ? [4, 8] : kernel === "fold" && !isTall ? [8, 16, 32] : [8, 16];
    // Where rows are too many to be cut, these tie. The first then wins, and serves somewhat fewer rows better.
    const fill = deviceType === "cuda" ? [8, 4] : [4, 2];
    return combinations<Tiles>({ each: sizes, fill });
  },
  // A scan of 16 elements for each thread spills on sm_75.
  rule: ({ deviceType, target }, { kernel, isPlain }) => ({
    each: isPlain && deviceType !== "metal" && !(kernel === "scan" && target === "sm_75") ? 16 : 8,
    fill: deviceType === "cuda" ? 8 : 4,
  }),
});

/** A second launch costs about as much as this many pieces. */
const LEAST_SPLIT_PIECES = 8;

/** `sum` is the widest dtype that the kernel computes in. `space` is what tuning tries on a device that is no GPU. */
export function sweepOver(
  machine: Machine,
  kernel: Problem["kernel"],
  x: Tensor,
  sum: DType<number>,
  space: TuningSpaces,
): Sweep {
  if (!isGpu(machine)) {
    const tiling = sweepTiling(machine, x);
    return { tiling, space, parts: partsOfRows(machine, x, tiling) };
  }
  const width = lastSize(x);
  const isPlain = bytesOf(sum.name) <= 4 && hasAlignedRows(isTall(x) ? transposed(x) : x);
  const problem = { kernel, bytes: bytesOf(x.dtype.name), isTall: isTall(x), isPlain, rows: rowBlocks(x, 1), width };
  const { each, fill } = TILINGS.choose(machine, problem).tiling;
  const elements = each * WARPS * lanesOf(machine);
  const WIDTH = Math.min(
    powerOfTwoFrom(width),
    elements / (isTall(x) ? Math.min(TALL_ROWS, powerOfTwoFrom(lastSize(x, 2))) : 1),
  );
  const ROWS = elements / WIDTH;
  const pieces = cdiv(width, WIDTH);
  // Each block of a scan reads the totals of all parts, which must stay few beside its own elements.
  const most = kernel === "scan" ? Math.sqrt(width) : Infinity;
  const wanted = Math.floor(Math.min((fill * machine.processors) / rowBlocks(x, ROWS), most));
  const parts = wanted < 2 || pieces < LEAST_SPLIT_PIECES ? 1 : cdiv(pieces, cdiv(pieces, wanted));
  const others = [WARPS / 2, 2 * WARPS].map((warps) => ({ ROWS, WIDTH, warps }));
  return { tiling: { ROWS, WIDTH, warps: WARPS }, space: familySpace(others), parts };
}
