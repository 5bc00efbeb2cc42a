/** Prints what `tilec profile` found, as a table or as CSV. */
import { alignColumns } from "../format.js";
import type { Verdict } from "./check.js";
import { describeParameters } from "./parameters.js";
import type { Timing } from "./timing.js";
import type { Parameters } from "./workload.js";

export interface ProfileRow {
  readonly device: string;
  readonly parameters: Parameters;
  readonly implementation: string;
  readonly tiling: string;
  readonly isDefault: boolean;
  /** Why it did not run. */
  readonly refusal?: string;
  readonly verdict?: Verdict;
  readonly timing?: Timing;
  readonly flops?: number;
  readonly bytes?: number;
}

const figure = (value: number | undefined): string =>
  value === undefined || !Number.isFinite(value) ? "" : String(Number(value.toPrecision(value < 1000 ? 3 : 4)));

function ratesOf({ timing, flops = NaN, bytes = NaN }: ProfileRow): string[] {
  const seconds = timing?.seconds ?? NaN;
  return [seconds * 1e6, flops / seconds / 1e12, bytes / seconds / 1e9].map(figure);
}

const quoted = (cell: string): string => (/[",\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);

export function csvOf(operator: string, rows: readonly ProfileRow[]): string {
  const names = Object.keys(rows[0].parameters);
  const head = ["operator", "device", ...names, "implementation", "tiling", "default", "check", "checked_at"];
  const times = [
    "time_source",
    "microseconds",
    "teraflops",
    "gigabytes_per_second",
    "launches",
    "limit",
    "spilled_bytes",
  ];
  const lines = rows.map((row) => {
    const { device, parameters, implementation, tiling, isDefault, refusal, verdict, timing } = row;
    const call = [operator, device, ...names.map((name) => parameters[name]), implementation, tiling, isDefault];
    const check = refusal === undefined ? [verdict?.status, verdict?.detail] : ["refused", refusal];
    return [...call, ...check, timing?.source, ...ratesOf(row), timing?.launches, timing?.limit, timing?.spilledBytes];
  });
  return [[...head, ...times], ...lines]
    .map((line) => `${line.map((cell) => quoted(String(cell ?? ""))).join()}\n`)
    .join("");
}

/** What all the rows have in common goes above the table, and an empty column is left out. */
export function tableOf(operator: string, rows: readonly ProfileRow[], notes: readonly string[]): string {
  const [first] = rows;
  const varies = (of: (row: ProfileRow) => unknown): boolean => rows.some((row) => of(row) !== of(first));
  const swept = Object.keys(first.parameters).filter((name) => varies(({ parameters }) => parameters[name]));
  const fixed = Object.fromEntries(Object.entries(first.parameters).filter(([name]) => !swept.includes(name)));
  const hasDevices = varies(({ device }) => device);
  const marksDefault = rows.some(({ isDefault }) => !isDefault);
  const source = rows.find(({ timing }) => timing)?.timing?.source;

  const head = [
    "Device",
    ...swept,
    "Implementation",
    "Tiling",
    "Check",
    `µs, ${source}`,
    "TFLOP/s",
    "GB/s",
    "Limit",
    "Remark",
  ];
  const lines = rows.map((row) => {
    const { device, parameters, implementation, tiling, isDefault, refusal, verdict, timing } = row;
    const remarks = [
      refusal && `refused: ${refusal}`,
      verdict && verdict.status !== "ok" && verdict.detail,
      timing?.spilledBytes && `spills ${timing.spilledBytes} bytes`,
      (timing?.launches ?? 1) > 1 && `${timing?.launches} launches`,
    ];
    return [
      hasDevices ? device : "",
      ...swept.map((name) => String(parameters[name])),
      implementation + (marksDefault && isDefault ? " *" : ""),
      tiling,
      verdict?.status === "wrong" ? "WRONG" : (verdict?.status ?? ""),
      ...ratesOf(row),
      timing?.limit ?? "",
      remarks.filter(Boolean).join("; "),
    ];
  });
  const isUsed = (_: string, column: number): boolean => lines.some((line) => line[column] !== "");
  const title = `${operator} ${describeParameters(fixed)}`.trim() + (hasDevices ? "" : ` on ${first.device}`);
  const table = alignColumns([head, ...lines].map((line) => line.filter(isUsed)));
  const legend = marksDefault && rows.some(({ isDefault }) => isDefault) ? ["* is what a call gets by default."] : [];
  return `${[title, "", ...table, "", ...legend, ...notes].join("\n").trimEnd()}\n`;
}
