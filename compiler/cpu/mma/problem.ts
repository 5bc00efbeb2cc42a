/** One matrix product, as the micro-kernels take it. */
import type { Index } from "../builder.js";
import type { Source } from "../evaluate.js";
import type { Frame } from "../frame.js";
import { copy, viewSink, viewSource } from "../nests.js";
import type { Rows } from "../prefetch.js";
import type { View } from "../views.js";
import type { Product } from "./products.js";

/** `result = acc + a @ b`. The inner axis counts the product's groups. `result` may be the memory under `acc`. */
export interface Problem {
  readonly product: Product;
  readonly a: Source;
  readonly b: Source;
  readonly acc: Source;
  readonly result: View;
  /** How much of each axis needs computing. */
  readonly rows: Index;
  readonly columns: Index;
  readonly depth: Index;
  /** The memory under `a`, if it may be far from the processor. */
  readonly distantA?: View;
  /** Tiles to fetch meanwhile. */
  readonly upcoming: readonly Rows[];
}

export const transposed = (source: Source): Source => ({
  ...source,
  shape: source.shape.toReversed(),
  grain: source.grain < 0 ? -1 : 1 - source.grain,
  read: ({ at, axis, lanes }) => source.read({ at: at.toReversed(), axis: 1 - axis, lanes }),
});

/** Whether rows can be read again and again, at no more than the cost of loading them. */
export const isRowMajor = ({ shape, grain, cost }: Source): boolean => cost === 0 && (grain === 1 || shape[1] === 1);

/** Gives `use` the matrix, through a dense copy if `isNeeded`. */
export function staged(
  frame: Frame,
  isNeeded: boolean,
  source: Source,
  bounds: readonly Index[],
  use: (source: Source) => void,
): void {
  if (!isNeeded) return use(source);
  frame.withTemporary(source, (view) => {
    copy(frame, source, viewSink(frame.f, view), bounds);
    use(viewSource(frame.f, view, source.shape));
  });
}
