/** Runs a case with each candidate of each tiling that its call chooses. */
import { offersOf, placeOf, tilingText, withTiling } from "../../stdlib/registry/offers.js";
import { Maker, runCase, type Case } from "./harness.js";

/** Only the families whose name begins with `family` are varied. It gives how many candidates ran. */
export function runEveryTiling(each: Case, device: string, family: string): number {
  const offers = offersOf(() => each.operator(...each.args(new Maker(device))));
  const own = offers.filter(({ name }) => name.startsWith(family));
  for (const offer of own) {
    for (const tiling of offer.space) {
      try {
        withTiling(placeOf(offer, offers), tiling, () => runCase(each, device));
      } catch (cause) {
        throw new Error(`${offer.name} fails with ${tilingText(tiling)}`, { cause });
      }
    }
  }
  return own.reduce((count, { space }) => count + space.length, 0);
}
