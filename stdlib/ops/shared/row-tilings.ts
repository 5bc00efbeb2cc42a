/** Tiles for the operators that sum along rows and then write them: softmax, cross-entropy and the norms. */
import { bytesOf } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { familySpace, type Machine } from "../../registry/context.js";
import { combinations, defineTilings } from "../../registry/tilings.js";
import { CPU_ROWS } from "../cpu-tilings.js";
import { DEFAULTS } from "../defaults/rows.js";
import { isGpu, lanesOf } from "./machines.js";
import { hasAlignedRows, isTall, mostParts, partsOfRows, rowBlocks, rowSetup, type RowSetup } from "./rows.js";
import { lastSize, powerOfTwoFrom, powerOfTwoWithin } from "./sizes.js";

/** For each kernel: how many tiles it keeps at once, and whether several blocks can share a row. */
const KERNELS = {
  softmax: { live: 1, splits: true },
  softmaxBackward: { live: 2, splits: true },
  crossEntropy: { live: 1, splits: true },
  crossEntropyBackward: { live: 2, splits: true },
  norm: { live: 2, splits: false },
  normBackward: { live: 4, splits: false },
};

export type RowKernel = keyof typeof KERNELS;

export interface SplitRowSetup extends RowSetup {
  /** How many blocks share each row. */
  readonly parts: number;
}

export const partsGrid =
  (x: Tensor, { parts }: SplitRowSetup) =>
  ({ ROWS }: { readonly ROWS: number }): number[] => [rowBlocks(x, ROWS), parts];

interface Problem {
  readonly kernel: RowKernel;
  readonly bytes: number;
  /** The most elements that a thread can hold with no spill. */
  readonly most: number;
  /** Whether a block holds its rows whole. */
  readonly isWhole: boolean;
  readonly rows: number;
  readonly width: number;
}

type Tiles = {
  /** The elements that a thread holds. */
  readonly each: number;
  /** Of a block, unless a whole row needs more. */
  readonly blockThreads: number;
  /** Long rows are cut until each multiprocessor has this many blocks. */
  readonly fill: number;
};

/** Apple's GPUs run fewer threads in a block when each has many registers. */
const mostThreads = ({ deviceType }: Machine): number => (deviceType === "metal" ? 256 : 512);

function spaceOf(machine: Machine, { kernel, most, isWhole, width }: Problem): Tiles[] {
  const { deviceType } = machine;
  const least = isWhole ? powerOfTwoFrom(width) / mostThreads(machine) : 0;
  const sizes = deviceType === "metal" ? [4, 8, 16, 32] : isWhole ? [8, 16, 32, 64] : [8, 16, 32];
  const each = sizes.filter((size) => size >= least && size <= most);
  // The rule's tiling is then the only one, as for unaligned rows of f64.
  if (each.length === 0) return [];
  if (isWhole) return combinations<Tiles>({ each, blockThreads: [4 * lanesOf(machine)], fill: [0] });
  if (!KERNELS[kernel].splits)
    return combinations<Tiles>({ each, blockThreads: [256, mostThreads(machine)], fill: [0] });
  // Where rows are too many to be cut, these tie. The first then wins, and serves somewhat fewer rows better.
  const fill = deviceType === "cuda" ? [8, 2] : [4, 1];
  return combinations<Tiles>({ each, blockThreads: [256], fill });
}

const TILINGS = defineTilings<Problem, Tiles>({
  defaults: DEFAULTS,
  kind: ({ kernel, bytes, most, isWhole }) => `${kernel}, ${bytes} bytes, ${isWhole ? "whole" : "long"}, up to ${most}`,
  sizes: ["rows", "width"],
  space: spaceOf,
  rule(machine, { kernel, most, isWhole, width }) {
    const each = Math.min(16, most);
    if (!isWhole)
      return { each, blockThreads: 256, fill: !KERNELS[kernel].splits ? 0 : machine.deviceType === "cuda" ? 8 : 4 };
    return {
      each: Math.max(each, powerOfTwoFrom(width) / mostThreads(machine)),
      blockThreads: 4 * lanesOf(machine),
      fill: 0,
    };
  },
});

/** The most parts of equal length that give each multiprocessor at most `fill` blocks. */
function partsFor({ processors }: Machine, x: Tensor, ROWS: number, WIDTH: number, fill: number): number {
  const pieces = cdiv(lastSize(x), WIDTH);
  const wanted = Math.min(Math.floor((fill * processors) / rowBlocks(x, ROWS)), mostParts(ROWS), pieces);
  return wanted <= 1 ? 1 : cdiv(pieces, cdiv(pieces, wanted));
}

/** Tuning varies only the warps, since both launches for split rows must agree on the rest. */
function setupOf(ROWS: number, WIDTH: number, WHOLE: boolean, warps: number, parts: number): SplitRowSetup {
  const others = [warps / 2, 2 * warps]
    .filter((each) => each >= 1 && each <= 16)
    .map((each) => ({ ROWS, warps: each }));
  return { constants: { WIDTH, WHOLE }, tiling: { ROWS, warps }, space: familySpace(others), parts };
}

/** A tile is a few cache lines of neighbouring rows high, so that every line that it touches is used whole. */
function tallSetup(machine: Machine, x: Tensor, kernel: RowKernel): SplitRowSetup {
  const { live, splits } = KERNELS[kernel];
  const bytes = bytesOf(x.dtype.name);
  const held = (isGpu(machine) ? 8192 : CPU_ROWS.widest) / (live * (bytes === 8 ? 2 : 1));
  const usual = Math.min(held, isGpu(machine) ? 2048 : 4096);
  const height = Math.min(powerOfTwoFrom(lastSize(x, 2)), isGpu(machine) ? Math.max(64 / bytes, 16) : 64);
  const WHOLE = powerOfTwoFrom(lastSize(x)) * height <= held;
  const WIDTH = WHOLE ? powerOfTwoFrom(lastSize(x)) : usual / height;
  const ROWS = Math.max(height, Math.min(usual / WIDTH, powerOfTwoFrom(lastSize(x, 2))));
  const parts = WHOLE || !splits ? 1 : partsFor(machine, x, ROWS, WIDTH, isGpu(machine) ? 4 : 1);
  return setupOf(ROWS, WIDTH, WHOLE, 256 / lanesOf(machine), parts);
}

/** `x` has the shape of all the kernel's rows. `others` are those that it reads or writes beside `x`. */
export function tileRows(
  machine: Machine,
  kernel: RowKernel,
  x: Tensor,
  ...others: (Tensor | undefined)[]
): SplitRowSetup {
  const { live, splits } = KERNELS[kernel];
  if (isTall(x) && lastSize(x) > 1) return tallSetup(machine, x, kernel);
  if (!isGpu(machine)) {
    const setup = rowSetup(machine, x, live);
    const { WIDTH, WHOLE } = setup.constants;
    const parts = WHOLE || !splits ? 1 : Math.min(partsOfRows(machine, x, { ROWS: 1, WIDTH }), mostParts(Infinity));
    return { ...setup, parts: rowBlocks(x, 1) < machine.processors ? parts : 1 };
  }
  const width = lastSize(x);
  const tensors = [x, ...others.filter((each) => each !== undefined)];
  const words = tensors.some(({ dtype }) => bytesOf(dtype.name) === 8) ? 2 : 1;
  // Narrow accesses need an address and a mask for each element.
  const registers = machine.deviceType !== "metal" && tensors.every(hasAlignedRows) ? 64 : 32;
  const most = registers / (live * words);
  // Two blocks of the norm share a multiprocessor, which leaves each the registers of 256 threads.
  const isWhole = width <= most * (registers === 64 && kernel !== "norm" ? mostThreads(machine) : 256);
  const problem = { kernel, bytes: bytesOf(x.dtype.name), most, isWhole, rows: rowBlocks(x, 1), width };
  const { each, blockThreads, fill } = TILINGS.choose(machine, problem).tiling;
  const WIDTH = isWhole ? powerOfTwoFrom(width) : each * blockThreads;
  const ROWS = cdiv(each * blockThreads, WIDTH);
  const warps = powerOfTwoWithin((ROWS * WIDTH) / (each * lanesOf(machine)), 1, 16);
  return setupOf(ROWS, WIDTH, isWhole, warps, partsFor(machine, x, ROWS, WIDTH, fill));
}
