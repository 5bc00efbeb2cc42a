/**
 * Compares a variant with the operator's reference. The reference is plain JavaScript, and a simulator is slow too, so
 * the comparison is at the smallest sizes at which the same implementation runs with the same tilings.
 */
import { elementCount } from "../../compiler/ir/tile.js";
import type { Device } from "../../runtime/devices/device.js";
import { hasCandidate, isSamePlace, withPicks } from "../../stdlib/registry/offers.js";
import { firstDifference } from "../packages/compare.js";
import { describeParameters } from "./parameters.js";
import { rehearse, type Listed, type MadeChoice } from "./variants.js";
import { argumentsOf, operatorOf, tensorsIn, type Parameters, type Workload } from "./workload.js";

export interface Verdict {
  readonly status: "ok" | "wrong" | "unchecked";
  /** The sizes that were compared, and for the others the reason. */
  readonly detail: string;
}

/** Beyond these, a comparison would take minutes. */
const MOST = { flops: 2 ** 28, elements: 2 ** 23 };

/** The tiles depend on how many heads share their keys, so those that are left form whole groups, as large as may be. */
function inGroups(reduced: Parameters, asked: Parameters): Parameters {
  if (asked.keyHeads === undefined || (reduced.heads ?? reduced.keyHeads) === undefined) return reduced;
  const most = Number(reduced.heads ?? asked.heads);
  const group = Math.min(most, Math.ceil(Number(asked.heads) / Number(asked.keyHeads)));
  const keyHeads = Math.min(Math.floor(most / group), Number(reduced.keyHeads ?? asked.keyHeads));
  return { ...reduced, heads: keyHeads * group, keyHeads };
}

/** Sizes within the workload's limits, and then within ever larger ones, up to those that were asked for. */
function* growing({ small }: Workload, parameters: Parameters): Generator<Parameters> {
  const limits = Object.entries(small) as [string, number][];
  for (let factor = 1; ; factor *= 2) {
    const reduced = limits.filter(([name, limit]) => factor * limit < Number(parameters[name]));
    yield inGroups(Object.fromEntries(reduced.map(([name, limit]) => [name, factor * limit])), parameters);
    if (reduced.length === 0) return;
  }
}

/** Runs `body` with the tilings of `choices`, and gives whether each had a place in it. */
function withChoices(choices: readonly MadeChoice[], body: () => void): boolean {
  const used = new Set<MadeChoice>();
  withPicks((offer, place) => {
    const choice = choices.find((each) => isSamePlace(each.place, place));
    if (!choice || (offer.row?.kind !== choice.offer.row?.kind && !hasCandidate(offer, choice.tiling)))
      return undefined;
    used.add(choice);
    return choice.tiling;
  }, body);
  // A small call may do without a later step, such as the sum of its splits.
  return choices.length === 0 || used.has(choices[0]);
}

export interface Comparison {
  readonly workload: Workload;
  readonly parameters: Parameters;
  readonly device: Device;
  readonly isFull: boolean;
}

export function compareWithReference(
  { workload, parameters, device, isFull }: Comparison,
  implementation: Listed,
  choices: readonly MadeChoice[],
): Verdict {
  for (const reduced of isFull ? [{}] : growing(workload, parameters)) {
    const sizes = { ...parameters, ...reduced };
    if (!isFull && (workload.flops?.(sizes) ?? 0) > MOST.flops) break;
    const args = argumentsOf(workload, sizes, device);
    if (!isFull && tensorsIn(args).some(({ shape }) => elementCount(shape) > MOST.elements)) break;
    let fits = false;
    if (!withChoices(choices, () => (fits = rehearse(implementation, args))) || !fits) continue;

    let result: unknown;
    const run = (): unknown => (withChoices(choices, () => (result = implementation.run(...args))), result);
    const reference = (): unknown => operatorOf(workload).reference(...args);
    const difference = firstDifference({ arguments: args }, reference, run, workload.tolerance);
    const at = describeParameters(reduced) || "full size";
    return difference === undefined
      ? { status: "ok", detail: at }
      : { status: "wrong", detail: `${at}: ${difference}` };
  }
  return { status: "unchecked", detail: "it takes no call that is small enough; try --check full" };
}
