/** The tilings of an implementation, as the registry lists them. */
import { TilecError } from "../../core/errors.js";
import type { Tiling } from "./context.js";
import { offersOf, placeOf, tilingText, withPicks, withTiling, hasCandidate, isSamePlace } from "./offers.js";
import type { Offer, OfferPlace } from "./offers.js";

/** One tiling of one of an implementation's kernels. */
export interface ListedTiling<Args extends unknown[], Result> {
  /** The kernel, or the family of kernels, that the tiling is for. */
  readonly kernel: string;
  /** Its tile sizes and options, such as `{ BM: 128, BN: 256, BK: 64, warps: 8, stages: 4 }`. */
  readonly tiling: Tiling;
  /** Whether a call gets this one if nothing is tuned. */
  readonly isDefault: boolean;
  /** Calls the operator with this implementation and this tiling. It throws if they are not listed for the arguments. */
  run(...args: Args): Result;
}

export interface Variant {
  readonly place: OfferPlace;
  readonly tiling: Tiling;
  readonly isDefault: boolean;
}

/** Each candidate of each choice with which `fits` holds. `fits` makes a call's choices, and no launch. */
export function variantsOf(fits: () => boolean): Variant[] {
  const offers = offersOf(fits);
  return offers.flatMap((offer) => {
    const place = placeOf(offer, offers);
    const fitting = offer.space.filter((tiling) => withTiling(place, tiling, fits));
    return fitting.map((tiling) => ({ place, tiling, isDefault: tilingText(tiling) === tilingText(offer.chosen) }));
  });
}

function candidateLike(tiling: Tiling, offer: Offer): Tiling {
  if (hasCandidate(offer, tiling)) return tiling;
  throw new TilecError("bad-argument", `${offer.name} has no tiling ${tilingText(tiling)} for these arguments`, {
    hint: "list the tilings with arguments of the same sizes and dtypes",
  });
}

export function listTilings<Args extends unknown[], Result>(
  fits: () => boolean,
  run: (...args: Args) => Result,
): ListedTiling<Args, Result>[] {
  return variantsOf(fits).map(({ place, tiling, isDefault }) => ({
    kernel: place.name,
    tiling,
    isDefault,
    run: (...args) =>
      withPicks(
        (offer, at) => (isSamePlace(at, place) ? candidateLike(tiling, offer) : undefined),
        () => run(...args),
      ),
  }));
}
