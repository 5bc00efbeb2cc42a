/** What the packages have for an operator or a kind of layer, as entries of the registry. */
import { loadBundle } from "../../../runtime/bundle/load.js";
import { once } from "../../../runtime/checks.js";
import { findBundlesWith } from "../../../runtime/devices/cpu/provider.js";
import type { Entry } from "../choice.js";
import type { Declaration, Kind } from "./declaration.js";
import { discoveredPackages } from "./discovery.js";
import { PackagedImplementation, warnOfBrokenPackage } from "./implementation.js";

const entries = new WeakMap<Declaration, Entry>();

export function packagedEntry(declaration: Declaration): Entry {
  let entry = entries.get(declaration);
  if (!entry) {
    const packaged = new PackagedImplementation(declaration);
    // With no targets a broken declaration ranks first, so that no other implementation hides its problem.
    const targets = declaration.problem === undefined ? declaration.targets : [];
    entries.set(declaration, (entry = { implementation: packaged.implementation, targets, packaged }));
  }
  return entry;
}

const discovered = once(() => {
  const bySubject = { layers: new Map<string, Entry[]>(), operators: new Map<string, Entry[]>() };
  for (const { problem, declarations } of discoveredPackages()) {
    // Nothing says what such a package meant to serve, so the warning cannot wait until that is asked for.
    if (problem !== undefined) warnOfBrokenPackage(problem);
    for (const declaration of declarations) {
      const { kind, subject } = declaration;
      bySubject[kind].set(subject, [...(bySubject[kind].get(subject) ?? []), packagedEntry(declaration)]);
    }
  }
  return bySubject;
});

/** Reads manifests only, so that a package's code for `cpu` makes that the default device as an imported bundle does. */
function loadBundlesForCpu(): void {
  for (const declaration of discoveredPackages().flatMap(({ declarations }) => declarations)) {
    if (declaration.problem !== undefined || !declaration.bundle || !declaration.targets?.includes("cpu")) continue;
    try {
      loadBundle(declaration.bundle);
    } catch {
      // It is reported when its operator or layer is used.
    }
  }
}

findBundlesWith(once(loadBundlesForCpu));

/** What the application's dependencies declare. They are looked for at the first call. */
export const discoveredEntries = (kind: Kind, subject: string): readonly Entry[] | undefined =>
  discovered()[kind].get(subject);
