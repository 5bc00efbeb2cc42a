/** The running copy's public modules, for code that must be given these and not another copy's. */

/** By its specifier, such as `tilec/lang`, a function that runs an entry point's modules and gives its exports. */
type Entries = ReadonlyMap<string, () => object>;

let entries: Entries = new Map();

/** The built library calls this as it loads. Importing the entry points here would run them all at start-up. */
export function setEntries(given: Entries): void {
  entries = given;
}

/** The exports of `tilec`, or of one of its subpaths. It gives undefined for any other specifier. */
export const ownEntry = (specifier: string): object | undefined => entries.get(specifier)?.();
