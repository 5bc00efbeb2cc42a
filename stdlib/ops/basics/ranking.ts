/** The order in which `argmax`, `argmin` and `topk` take elements. These work in kernels and on the host. */

/** An element and its position. A negative position stands for no element. */
export type Ranked = readonly number[];

/** NaN comes first either way, and of equal elements the earlier. */
export function precedes([x, i]: Ranked, [y, j]: Ranked, largest: boolean): boolean {
  const isBetter = (largest ? x > y : x < y) || (x !== x && y === y);
  const isEqual = x === y || (x !== x && y !== y);
  return i >= 0 && (j < 0 || isBetter || (isEqual && i < j));
}

export function firstOf(a: Ranked, b: Ranked, largest: boolean): number[] {
  const isFirst = precedes(a, b, largest);
  return [isFirst ? a[0] : b[0], isFirst ? a[1] : b[1]];
}

/** The positions of a row's elements, in that order. */
export const ranking = (row: readonly number[], largest: boolean): number[] =>
  row.map((_, i) => i).sort((i, j) => (precedes([row[i], i], [row[j], j], largest) ? -1 : 1));
