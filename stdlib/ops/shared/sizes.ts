/** The arithmetic of tile sizes. */
export const powerOfTwoFrom = (count: number): number => 2 ** Math.ceil(Math.log2(Math.max(1, count)));

export const powerOfTwoWithin = (count: number, least: number, most: number): number =>
  Math.max(least, Math.min(most, powerOfTwoFrom(count)));

/** The largest divisor of `count` that is at most `limit`. */
export function divisorUpTo(count: number, limit: number): number {
  let divisor = Math.max(1, Math.min(count, limit));
  while (count % divisor !== 0) divisor--;
  return divisor;
}

export const lastSize = ({ shape }: { readonly shape: readonly number[] }, fromEnd = 1): number =>
  shape[shape.length - fromEnd];
