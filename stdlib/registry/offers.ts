/** Lets a tool see the tilings that a call of an operator chooses among, replace the choice, and follow the launches. */
import type { KernelFunction } from "../../compiler/api/kernel.js";
import type { LaunchSettings } from "../../runtime/launch/configuration.js";
import type { Grid } from "../../runtime/launch/grid.js";
import type { Tiling } from "./context.js";

/** One choice of a tiling within a call. */
export interface Offer {
  /** The family of tilings, or the kernel if it has no family. */
  readonly name: string;
  /** Equal for equal choices, of which a call may make several. */
  readonly key: string;
  readonly chosen: Tiling;
  /** Every candidate, with `chosen` among them. */
  readonly space: readonly Tiling[];
  /** Where a family's table would hold a row for this choice. */
  readonly row?: { readonly kind: string; readonly sizes: readonly number[] };
}

export interface Observer {
  /** Gives the tiling to use in place of the chosen one, if any. */
  pick?(offer: Offer): Tiling | undefined;
  /** Has a simulator divide its work as a card of this many multiprocessors would. */
  readonly processors?: number;
  /** Makes each launch, in place of `launch`. */
  launch?(kernel: KernelFunction, grid: Grid, args: readonly unknown[], settings: LaunchSettings): void;
}

/** Operators are synchronous, so a variable serves where settings need a scope. */
export const observing: { current: Observer } = { current: {} };

export function observe<Result>(observer: Observer, body: () => Result): Result {
  const outer = observing.current;
  observing.current = { ...outer, ...observer };
  try {
    return body();
  } finally {
    observing.current = outer;
  }
}

/** Runs `body`, and gives the different choices that it made, in order. */
export function offersOf(body: () => unknown): Offer[] {
  const offers = new Map<string, Offer>();
  observe({ pick: (offer) => void offers.set(offer.key, offer) }, body);
  return [...offers.values()];
}

/** Names a choice in a way that holds for calls of other sizes too: the first of its name is at position 0. */
export interface OfferPlace {
  readonly name: string;
  readonly position: number;
}

export function placeOf(offer: Offer, all: readonly Offer[]): OfferPlace {
  return { name: offer.name, position: all.filter(({ name }) => name === offer.name).indexOf(offer) };
}

export const isSamePlace = (a: OfferPlace, b: OfferPlace): boolean => a.name === b.name && a.position === b.position;

/** Runs `body`, and asks `pick` at each of its choices. */
export function withPicks<Result>(
  pick: (offer: Offer, place: OfferPlace) => Tiling | undefined,
  body: () => Result,
): Result {
  const seen: Offer[] = [];
  const pickAtPlace = (offer: Offer): Tiling | undefined => {
    const first = seen.find(({ key }) => key === offer.key);
    if (!first) seen.push(offer);
    return pick(offer, placeOf(first ?? offer, seen));
  };
  return observe({ pick: pickAtPlace }, body);
}

/** Runs `body` with this tiling at one of its choices. */
export function withTiling<Result>(place: OfferPlace, tiling: Tiling, body: () => Result): Result {
  return withPicks((_, at) => (isSamePlace(at, place) ? tiling : undefined), body);
}

export const hasCandidate = ({ space }: Offer, tiling: Tiling): boolean =>
  space.some((each) => tilingText(each) === tilingText(tiling));

/** Equal for equal tilings, whatever the order of their keys. */
export function tilingText(tiling: Tiling): string {
  const entries = Object.entries(tiling).filter(([, value]) => value !== undefined);
  return entries
    .map(([name, value]) => `${name}=${Array.isArray(value) ? value.join("x") : String(value)}`)
    .sort()
    .join(" ");
}

export const distinctTilings = <T extends Tiling>(tilings: readonly T[]): T[] => [
  ...new Map(tilings.map((tiling) => [tilingText(tiling), tiling])).values(),
];
