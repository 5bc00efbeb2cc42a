/** One pair on one target: each side's fastest variant by the model, and the two variants whose code is counted. */
import { LaunchCache } from "./cache.js";
import { countPtx, countRatio, type Counts } from "./counts.js";
import type { Pair, Target } from "./pair.js";
import { TILEC_SIDE, type Side } from "./sides.js";
import { Trials, type Trial } from "./trials.js";

export interface Counted extends Trial {
  readonly counts: Counts;
}

export interface Outcome {
  readonly side: Side["name"];
  readonly trials: readonly Trial[];
  readonly fastest?: Trial;
  readonly counted?: Counted;
}

/** A ratio is tilec's over Triton's, and is absent unless both sides have a figure. */
export interface Comparison {
  readonly pair: Pair;
  readonly target: Target;
  readonly ours: Outcome;
  readonly theirs: Outcome;
  readonly timeRatio?: number;
  readonly countRatio?: number;
}

const counts = new LaunchCache<Counts>(["cli/inspect/sass.ts", "simulator/timing/sass", "bench/pairs/counts.ts"]);

/**
 * A count is of one warp's code, so two compare only if their warps have the same share of the work. That rules out
 * other tunings, and warps with roles. Of the forms that are left, the one with the shortest loop is counted.
 */
async function chooseCounted(trials: Trials, pair: Pair, target: Target): Promise<Counted | undefined> {
  const countsOf = ({ launch }: Trial): Counts =>
    counts.get(launch!, () => countPtx(launch!.ptx, target, launch!.entry!));
  const [{ warps, stages }] = pair.tunings;
  const comparable = trials.all.filter(
    ({ launch, variant: { tuning, form } }) =>
      launch?.block[0] === 32 * warps &&
      tuning.warps === warps &&
      tuning.stages === stages &&
      !form.includes("warp_specialize"),
  );
  const shortest = await trials.firstRight(comparable.sort((a, b) => countRatio(countsOf(a), countsOf(b)) - 1));
  return shortest && { ...shortest, counts: countsOf(shortest) };
}

async function outcomeOf(side: Side, pair: Pair, target: Target): Promise<Outcome> {
  const trials = await Trials.run(side, pair, target);
  // A wrong number from any tuning of ours is a fault to report, whether or not that tuning is chosen.
  if (side === TILEC_SIDE) await trials.checkAll();
  const fastest = await trials.fastest();
  return { side: side.name, trials: trials.all, fastest, counted: await chooseCounted(trials, pair, target) };
}

export async function compare(pair: Pair, target: Target, triton: Side): Promise<Comparison> {
  const ours = await outcomeOf(TILEC_SIDE, pair, target);
  const theirs = await outcomeOf(triton, pair, target);
  const [ourTiming, theirTiming] = [ours, theirs].map(({ fastest }) => fastest?.timing);
  return {
    pair,
    target,
    ours,
    theirs,
    timeRatio: ourTiming && theirTiming && ourTiming.seconds / theirTiming.seconds,
    countRatio: ours.counted && theirs.counted && countRatio(ours.counted.counts, theirs.counted.counts),
  };
}
