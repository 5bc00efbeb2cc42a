/** The implementations and tilings that `tilec profile` runs for one call. */
import { TilecError } from "../../core/errors.js";
import type { Tiling } from "../../stdlib/registry/context.js";
import { variantsOf } from "../../stdlib/registry/listed-tilings.js";
import { isSamePlace, observe, offersOf, placeOf, withTiling } from "../../stdlib/registry/offers.js";
import type { Offer, OfferPlace } from "../../stdlib/registry/offers.js";
import type { Call, ListedImplementation, Operator } from "../../stdlib/registry/operator.js";

export type Listed = ListedImplementation<unknown[], unknown>;

export interface Variant {
  readonly implementation: Listed;
  /** Absent for the defaults. */
  readonly forced?: { readonly place: OfferPlace; readonly tiling: Tiling };
  /** Whether a call gets this if nothing is tuned. */
  readonly isDefault: boolean;
  /** Why the implementation does not take the call. */
  readonly refusal?: string;
}

export function runVariant({ implementation, forced }: Variant, args: unknown[]): unknown {
  const run = (): unknown => implementation.run(...args);
  return forced ? withTiling(forced.place, forced.tiling, run) : run();
}

/** Makes the call's choices, and launches nothing. Gives whether the implementation fits. */
export function rehearse(implementation: Listed, args: unknown[]): boolean {
  if (!implementation.supports(...args).ok) return false;
  observe({ launch: () => undefined }, () => implementation.run(...args));
  return true;
}

export interface MadeChoice {
  readonly place: OfferPlace;
  readonly offer: Offer;
  readonly tiling: Tiling;
}

/** The tiling that the variant has at each choice of the call. */
export function choicesOf({ implementation, forced }: Variant, args: unknown[]): MadeChoice[] {
  const offers = offersOf(() => rehearse(implementation, args));
  return offers.map((offer) => {
    const place = placeOf(offer, offers);
    return { place, offer, tiling: forced && isSamePlace(place, forced.place) ? forced.tiling : offer.chosen };
  });
}

/** The extents of the tile, in the order in which the tiling lists them. */
const extentsOf = (tiling: Tiling): unknown[] =>
  Object.entries(tiling).flatMap(([name, value]) =>
    name === name.toUpperCase() && typeof value === "number" ? value : [],
  );

/** As `tilec profile` shows it, and as a filter names its parts. */
export const tilingParts = (tiling: Tiling): string[] =>
  Object.entries(tiling).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${[value].flat().join("x")}`));

/** A filter is `all`, or terms that must all hold: `128x256` for the leading extents, or `warps=8`. */
export function parseTileFilter(filter: string): (tiling: Tiling) => boolean {
  const tests = filter.split(",").map((term): ((tiling: Tiling) => boolean) => {
    if (term === "all") return () => true;
    if (/^\w+=\w+$/.test(term)) return (tiling) => tilingParts(tiling).includes(term);
    if (/^\d+(x\d+)*$/.test(term)) return (tiling) => `${extentsOf(tiling).join("x")}x`.startsWith(`${term}x`);
    throw new TilecError("bad-option", `--tiles cannot be "${filter}"`, {
      hint: "give all, the tile's first extents as in 128x256, or values as in BM=128,warps=8",
    });
  });
  return (tiling) => tests.every((test) => test(tiling));
}

export interface Selection {
  /** Their names, or `all`. By default the one that a call gets, or all if tilings are asked for. */
  readonly implementations: readonly string[] | undefined;
  /** By default only the default tiling is run. */
  readonly tiles: ((tiling: Tiling) => boolean) | undefined;
}

export function checkImplementationNames(operator: Operator<unknown[], Call>, wanted: readonly string[] = []): void {
  const names = operator.implementations().map(({ name }) => name);
  const unknown = wanted.find((name) => name !== "all" && !names.includes(name));
  if (unknown === undefined) return;
  throw new TilecError("bad-option", `${operator.name} has no implementation "${unknown}"`, {
    hint: `it has ${names.join(", ")}`,
  });
}

export function selectVariants(operator: Operator<unknown[], Call>, args: unknown[], selection: Selection): Variant[] {
  const [preferred] = operator.implementations(...args).map(({ name }) => name);
  const { tiles, implementations = tiles || preferred === undefined ? ["all"] : [preferred] } = selection;
  const named = operator
    .implementations()
    .filter(({ name }) => implementations.some((each) => each === "all" || each === name));
  return named.flatMap((implementation): Variant[] => {
    const isDefault = implementation.name === preferred;
    const support = implementation.supports(...args);
    if (!tiles) return [{ implementation, isDefault, refusal: support.ok ? undefined : support.reason }];
    const all = variantsOf(() => rehearse(implementation, args));
    if (all.length === 0) return support.ok && tiles({}) ? [{ implementation, isDefault }] : [];
    return all
      .filter(({ tiling }) => tiles(tiling))
      .map((forced) => ({ implementation, forced, isDefault: isDefault && forced.isDefault }));
  });
}
