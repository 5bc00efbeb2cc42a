/** Reads and writes the files of `stdlib/ops/defaults`. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { format, resolveConfig } from "prettier";
import { packageRoot } from "../../core/package.js";
import type { DefaultsRow, DefaultsTable } from "../../stdlib/registry/tilings.js";

/** A row whose tilings are text, and not positions in a table. */
export interface Row {
  readonly target: string;
  readonly kind: string;
  readonly sizes: readonly number[];
  readonly times: readonly (readonly [tiling: string, microseconds: number])[];
}

const pathOf = (family: string): string => join(packageRoot(), "stdlib", "ops", "defaults", `${family}.ts`);

export async function readRows(family: string): Promise<Row[]> {
  const { DEFAULTS } = (await import(pathToFileURL(pathOf(family)).href)) as { DEFAULTS: DefaultsTable };
  return DEFAULTS.rows.map(([target, kind, sizes, ...times]) => ({
    target,
    kind,
    sizes,
    times: times.map(([position, microseconds]) => [DEFAULTS.tilings[position], microseconds]),
  }));
}

const label = ({ target, kind, sizes }: Row): string => `${target} ${kind} ${sizes.join(" ")}`;

export async function writeRows(family: string, all: readonly Row[]): Promise<void> {
  const inOrder = new Intl.Collator("en", { numeric: true }).compare;
  const sorted = all.toSorted((a, b) => inOrder(label(a), label(b)));
  const tilings = [...new Set(sorted.flatMap(({ times }) => times.map(([tiling]) => tiling)))].sort(inOrder);
  const rows = sorted.map(({ target, kind, sizes, times }): DefaultsRow => {
    const numbered = times.map(([tiling, microseconds]) => [tilings.indexOf(tiling), microseconds] as const);
    return [target, kind, sizes, ...numbered];
  });
  const lines = rows.map((row) => `    ${JSON.stringify(row).replace(/,(?=["[\d])/g, ", ")},\n`);
  const text = `/** \`npm run defaults\` writes this file. The times are modelled, not measured. */
import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = {
  family: ${JSON.stringify(family)},
  tilings: ${JSON.stringify(tilings)},
  // prettier-ignore
  rows: [\n${lines.join("")}  ],
};
`;
  const path = pathOf(family);
  writeFileSync(path, await format(text, { ...(await resolveConfig(path)), filepath: path }));
}
