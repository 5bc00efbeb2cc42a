/** The geometry of an `mma`. */
import type { MmaOp, Op, Shape } from "../../ir/tile.js";
import { isGpuOp } from "../../ir/walk.js";
import type { Step } from "../instructions.js";

export interface MmaSizes {
  readonly batch: number;
  readonly m: number;
  readonly n: number;
  readonly k: number;
}

export function sizesOf({ a, b }: MmaOp): MmaSizes {
  const [m, k] = a.shape.slice(-2);
  return { batch: a.shape.length > 2 ? a.shape[0] : 1, m, n: b.shape[b.shape.length - 1], k };
}

/** The axis of an operand that is K. */
export const depthAxis = (op: MmaOp, side: "a" | "b"): number => op[side].shape.length - (side === "a" ? 1 : 2);

/** What a step adds to a position. A step beyond a small tile adds nothing, so that part of the instruction is a copy. */
export function stepIn(shape: Shape, [row, column]: Step): number {
  const [rows, columns] = shape.slice(-2);
  return row < rows && column < columns ? row * columns + column : 0;
}

export const isProduct = (op: Op): boolean => op.kind === "mma" || isGpuOp(op, "wgmma", "tcgen05Mma");

/** The `note` or the `reason` of a remark. */
export const joinNotes = (...notes: (string | undefined)[]): string | undefined =>
  notes.filter(Boolean).join("; ") || undefined;
