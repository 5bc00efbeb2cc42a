/** Chooses the instruction for an `mma`, and how its result is divided among the warps. */
import type { DTypeName } from "../../core/dtypes.js";
import type { MmaOp, Shape } from "../ir/tile.js";
import { Layout, type Geometry } from "../layout/layout.js";
import type { ThreadBuilder } from "../thread/builder.js";
import type { Register } from "../thread/ir.js";
import type { Fragment, GpuTarget, MatrixInstruction, Step } from "./target.js";

export interface MmaSizes {
  readonly batch: number;
  readonly m: number;
  readonly n: number;
  readonly k: number;
}

/** The layouts that an `mma` works in. An operand has none if it is read straight from shared memory. */
export interface MmaLayouts {
  readonly accumulator: Layout;
  readonly a?: Layout;
  readonly b?: Layout;
}

export interface WarpMmaPlan extends MmaLayouts {
  readonly instruction: MatrixInstruction;
  readonly a: Layout;
  readonly b: Layout;
}

export function sizesOf({ a, b }: MmaOp): MmaSizes {
  const [m, k] = a.shape.slice(-2);
  return { batch: a.shape.length > 2 ? a.shape[0] : 1, m, n: b.shape[b.shape.length - 1], k };
}

export function findInstruction(target: GpuTarget, input: DTypeName, k: number): MatrixInstruction | undefined {
  return target.matrixInstructions.find((instruction) => instruction.input === input && instruction.k <= k);
}

/** What a step adds to a position. A step beyond a small tile adds nothing, so that part of the instruction is a copy. */
export function stepIn(shape: Shape, [row, column]: Step): number {
  const [rows, columns] = shape.slice(-2);
  return row < rows && column < columns ? row * columns + column : 0;
}

/** One multiply-add of one thread, as an instruction of a warp whose lanes each take a block of the result. */
function multiplyAdd(input: DTypeName, { m, n }: MmaSizes, { laneBits, warpBits }: Geometry): MatrixInstruction {
  const perThread = (m * n) >> (laneBits + warpBits);
  // Each thread keeps up to four neighbouring columns, so that it reads and writes them as a vector.
  let [rows, columns] = [1, Math.min(n, 4, Math.max(1, perThread >> 1))];
  const lane: Step[] = [];
  while (lane.length < laneBits) {
    const takesColumn = columns < n && (lane.length < 3 || rows >= m);
    lane.push(takesColumn ? [0, columns] : [rows, 0]);
    if (takesColumn) columns *= 2;
    else rows *= 2;
  }
  const fragment = (step: (step: Step) => Step): Fragment => ({ register: [], lane: lane.map(step) });
  const emit = (
    b: ThreadBuilder,
    [x]: readonly Register[],
    [y]: readonly Register[],
    [sum]: readonly Register[],
  ): Register[] => [
    input === "f32" || input === "f64" ? b.map("fma", x, y, sum) : b.map("add", b.map("mul", x, y), sum),
  ];
  const [a, b] = [fragment(([row]) => [row, 0]), fragment(([, column]) => [0, column])];
  return {
    name: `multiply-add on ${input}`,
    input,
    m: rows,
    n: columns,
    k: 1,
    a,
    b,
    c: fragment((step) => step),
    emit,
  };
}

/** What one bit of a warp's number adds to the batch, the row or the column. */
type WarpStep = readonly [batch: number, row: number, column: number];

/** Keeps each warp's part square, which needs the least of the operands; or with `wholeRows`, as wide as it can be. */
function divideAmongWarps(
  sizes: MmaSizes,
  instruction: MatrixInstruction,
  warpBits: number,
  wholeRows: boolean,
): WarpStep[] {
  let { batch, m, n } = sizes;
  let row = instruction.m / 2;
  return Array.from({ length: warpBits }, (): WarpStep => {
    const [splitsRows, splitsColumns] = [m > instruction.m, n > instruction.n];
    if (batch > 1) return [(batch /= 2), 0, 0];
    if (splitsRows && (wholeRows || m >= n || !splitsColumns)) {
      m /= 2;
      return [0, (row *= 2), 0];
    }
    return [0, 0, splitsColumns ? (n /= 2) : 0];
  });
}

/** `wholeRows` asks that each warp hold whole rows, so that the result can become another `mma`'s left operand. */
export function planWarpMma(target: GpuTarget, geometry: Geometry, op: MmaOp, wholeRows: boolean): WarpMmaPlan {
  const sizes = sizesOf(op);
  const native = geometry.laneBits > 0 ? findInstruction(target, op.a.dtype, sizes.k) : undefined;
  const instruction = native ?? multiplyAdd(op.a.dtype, sizes, geometry);
  const warps = divideAmongWarps(sizes, instruction, geometry.warpBits, wholeRows);
  function layoutOf(shape: Shape, fragment: Fragment, keep: (row: number, column: number) => Step): Layout {
    const [rows, columns] = shape.slice(-2);
    const basesOf = (steps: readonly Step[]): number[] => steps.map((step) => stepIn(shape, step));
    const warp = warps.map(([batch, row, column]) => batch * rows * columns + stepIn(shape, keep(row, column)));
    return new Layout(sizes.batch * rows * columns - 1, basesOf(fragment.lane), warp, basesOf(fragment.register));
  }
  return {
    instruction,
    accumulator: layoutOf(op.acc.shape, instruction.c, (row, column) => [row, column]),
    a: layoutOf(op.a.shape, instruction.a, (row) => [row, 0]),
    b: layoutOf(op.b.shape, instruction.b, (_, column) => [0, column]),
  };
}
