/** Reads the values that `tilec profile` sweeps. */
import { DTYPE_NAMES } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { sweepOf, workloadName, type Parameters, type Workload } from "./workload.js";

const RANGE = /^(\d+):(\d+)(?::(\d+))?$/;
const MOST_VALUES = 10_000;

/** `1024:8192` doubles, and `1024:8192:512` adds. */
function numbersIn(text: string): number[] | undefined {
  const range = RANGE.exec(text);
  if (!range) return /^\d*\.?\d+$/.test(text) ? [Number(text)] : undefined;
  const [first, last, step] = range.slice(1).map(Number);
  const values: number[] = [];
  for (let value = first; value <= last; value = Number.isNaN(step) ? 2 * value : value + step) {
    if (values.push(value) > MOST_VALUES) return undefined;
  }
  return values.length > 0 ? values : undefined;
}

function valuesOf(workload: Workload, name: string, text: string): Parameters[string][] {
  const refuse = (expected: string): never => {
    throw new TilecError("bad-option", `${name} cannot be "${text}"`, { hint: `it must be ${expected}` });
  };
  const example = workload.parameters[name] ?? "";
  if (typeof example === "number") {
    return (
      numbersIn(text) ?? refuse("a number, a range that doubles such as 16:256, or one with a step such as 0:96:32")
    );
  }
  const choices = typeof example === "boolean" ? [true, false] : (workload.choices?.[name] ?? DTYPE_NAMES);
  return [choices.find((choice) => String(choice) === text) ?? refuse(`one of ${choices.join(", ")}`)];
}

/** Every combination of the values in words such as `m=1,16`. */
export function parseSweep(workload: Workload, words: readonly string[]): Parameters[] {
  const names = [...new Set([...Object.keys(workload.parameters), "dtype"])];
  const values: Record<string, Parameters[string][]> = {};
  for (const word of words) {
    const [, name, list] = /^(\w+)=(.+)$/.exec(word) ?? [];
    if (!names.includes(name)) {
      throw new TilecError("bad-option", `"${word}" sets no parameter of ${workloadName(workload)}`, {
        hint: `write NAME=VALUE,VALUE with one of ${names.join(", ")}`,
      });
    }
    values[name] = [...(values[name] ?? []), ...list.split(",").flatMap((text) => valuesOf(workload, name, text))];
  }
  return sweepOf(values);
}

export const describeParameters = (parameters: Parameters): string =>
  Object.entries(parameters)
    .map(([name, value]) => `${name}=${value}`)
    .join(" ");
