/** How a kernel walks over some positions of a sequence in a paged cache, a run of `step` positions at a time. */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";

/** One tile of positions. */
export interface Run {
  /** The position of its first row. */
  readonly first: number;
  /** Whether all its rows are among the positions that are walked over. */
  readonly isWhole: boolean;
  /** The same for each row, given their offsets from the first. */
  holds(offsets: number): boolean;
  /** Its rows of a cache of [page, slot, feature]. */
  load(cache: Tensor, features: number): number;
}

/** Runs are numbered in the order of their positions, from `begin` up to `end`. */
export interface Runs {
  readonly begin: number;
  readonly end: number;
  /** The number of the run at about this position. It never falls as the position rises. */
  near(position: number): number;
  at(run: number): Run;
}

/** The positions from `start` up to `end` of the sequence whose pages are in the vector `pages`. */
export interface Stretch {
  readonly pages: Tensor;
  readonly pageSize: number;
  readonly start: number;
  readonly end: number;
}

/**
 * Each run lies in one page, so it is a plain tile, which TMA can copy. The slots after a sequence may hold NaN, and TMA
 * has no axes left to cut a tile of a cache short. So the runs of the last page are moved back to end where the sequence
 * does, and what then sticks out of the page reads as zeros. Those of the first page are moved forward in the same way.
 * With pages of 8 slots, runs of 4, and the positions from 1 up to 14:
 *
 *     first page    x [1 2 3 4] [5 6 7 .]
 *     last page     [. . 8 9] [10 11 12 13] x x
 *
 * If the stretch lies within one page, up to `step - 1` positions before its start may be read.
 */
function runsWithinPages({ pages, pageSize, start, end }: Stretch, step: number): Runs {
  const perPage = t.cdiv(pageSize, step);
  const near = (position: number): number =>
    t.floorDiv(position, pageSize) * perPage + t.floorDiv(position % pageSize, step);
  const last = Math.max(end - 1, 0);
  const firstEntry = t.floorDiv(start, pageSize);
  const lastEntry = t.floorDiv(last, pageSize);
  const forward = (start % pageSize) % step;
  const backward = ((last % pageSize) % step) + 1 - step;
  function at(run: number): Run {
    const entry = t.floorDiv(run, perPage);
    const slot = (run % perPage) * step + (entry === lastEntry ? backward : entry === firstEntry ? forward : 0);
    const page = t.load(pages, [entry], []);
    const least = Math.max(0, start - entry * pageSize) - slot;
    const limit = pageSize - slot;
    return {
      first: entry * pageSize + slot,
      isWhole: least <= 0 && limit >= step,
      holds: (offsets) => offsets >= least && offsets < limit,
      load: (cache, features) => t.loadAt(cache.select(0, page), [slot, 0], [step, features]),
    };
  }
  return { begin: near(start), end: end > start ? near(last) + 1 : near(start), near, at };
}

/** Each run spans several pages, so its rows are gathered. */
function runsAcrossPages({ pages, pageSize, start, end }: Stretch, step: number): Runs {
  function at(run: number): Run {
    const first = start + run * step;
    const position = first + t.expandDims(t.arange(step), 1);
    const page = t.gather(pages, [t.floorDiv(position, pageSize)]);
    return {
      first,
      isWhole: first + step <= end,
      holds: (offsets) => offsets < end - first,
      load: (cache, features) =>
        t.gather(cache, [page, position % pageSize, t.arange(features)], { mask: position < end }),
    };
  }
  const near = (position: number): number => t.floorDiv(position - start, step);
  return { begin: 0, end: t.cdiv(Math.max(0, end - start), step), near, at };
}

export const runsOver = (stretch: Stretch, step: number): Runs =>
  step >= 2 * stretch.pageSize ? runsAcrossPages(stretch, step) : runsWithinPages(stretch, step);
