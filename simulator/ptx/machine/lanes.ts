/** Sets of lanes, as 32-bit masks. */

export const ALL_LANES = -1;

export const firstLane = (mask: number): number => 31 - Math.clz32(mask & -mask);

export function populationCount(word: number): number {
  let count = 0;
  for (let rest = word | 0; rest !== 0; rest &= rest - 1) count++;
  return count;
}

export function lanesOf(mask: number): number[] {
  const lanes: number[] = [];
  for (let rest = mask; rest !== 0; rest &= rest - 1) lanes.push(firstLane(rest));
  return lanes;
}

/** Ascending numbers, with runs shortened: `0-3, 7`. */
export function describeRuns(numbers: readonly number[]): string {
  const starts = numbers.filter((number, i) => numbers[i - 1] !== number - 1);
  const ends = numbers.filter((number, i) => numbers[i + 1] !== number + 1);
  return starts.map((start, i) => (start === ends[i] ? `${start}` : `${start}-${ends[i]}`)).join(", ");
}

export const describeSet = (noun: string, numbers: readonly number[]): string =>
  `${noun}${numbers.length === 1 ? "" : "s"} ${describeRuns(numbers)}`;
