/** The counts of a campaign. */
import type { Outcome } from "./compare.js";
import { FEATURES } from "./features.js";

type Column = "agreed" | "refused" | "failed";

export const columnOf = ({ kind }: Outcome): Column =>
  kind === "agrees" ? "agreed" : kind === "refused" ? "refused" : "failed";

const COLUMNS: readonly Column[] = ["agreed", "refused", "failed"];

export class Tally {
  private readonly entries: (Outcome & { readonly device: string })[] = [];

  constructor(private readonly features: readonly string[] = FEATURES) {}

  add(device: string, outcome: Outcome): void {
    this.entries.push({ ...outcome, device });
  }

  count(column: Column, entries = this.entries): number {
    return entries.filter((entry) => columnOf(entry) === column).length;
  }

  summary(): string {
    return `${this.entries.length} trials: ${COLUMNS.map((column) => `${this.count(column)} ${column}`).join(", ")}`;
  }

  private table(title: string, rows: readonly string[], rowsOf: (entry: Tally["entries"][0]) => readonly string[]) {
    const line = (label: string, cells: readonly unknown[]) =>
      label.padEnd(50) + cells.map((cell) => String(cell).padStart(9)).join("");
    const counts = (row: string) => {
      const entries = this.entries.filter((entry) => rowsOf(entry).includes(row));
      return COLUMNS.map((column) => this.count(column, entries));
    };
    return rows.length > 0 ? [line(title, COLUMNS), ...rows.map((row) => line(`  ${row}`, counts(row))), ""] : [];
  }

  /** The counts by device, by feature, and by the code of the error. */
  report(): string {
    const causeOf = ({ kind, code }: Outcome) => (kind === "agrees" ? [] : [code ?? kind]);
    const sorted = (names: readonly string[]) => [...new Set(names)].sort();
    return [
      ...this.table("Device", sorted(this.entries.map(({ device }) => device)), ({ device }) => [device]),
      ...this.table("Feature", this.features, ({ features }) => features),
      ...this.table("Cause", sorted(this.entries.flatMap(causeOf)), causeOf),
      this.summary(),
    ].join("\n");
  }
}
