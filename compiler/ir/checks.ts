/** What the verifiers of the three IRs share. */
import type { DTypeName } from "../../core/dtypes.js";
import { internalError } from "../../core/errors.js";
import { typeText } from "./print.js";
import { sameType, type Op, type TileType, type Value } from "./tile.js";
import { operandsOf } from "./walk.js";

export class Violation extends Error {}

export function check(holds: boolean, rule: string): asserts holds {
  if (!holds) throw new Violation(rule);
}

export function checkTypes(found: readonly TileType[], wanted: readonly TileType[], what: string): void {
  if (found.length === wanted.length && found.every((type, i) => sameType(type, wanted[i]))) return;
  throw new Violation(
    `${what} should be (${wanted.map(typeText).join(", ")}), not (${found.map(typeText).join(", ")})`,
  );
}

export const scalar = (dtype: DTypeName): TileType => ({ dtype, shape: [] });

function describe(op: Op): string {
  const { source, start, end } = op.span;
  const types = (values: readonly Value[]): string => values.map(typeText).join(", ");
  const name = op.kind === "map" ? op.fn : op.kind === "gpu" ? `gpu.${op.name}` : op.kind;
  return `${name}(${types(operandsOf(op))}) -> (${types(op.results)}), from \`${source.text.slice(start, end).slice(0, 80)}\``;
}

/** Runs `verify`, which calls `at` with each operation that it comes to, and makes a failed check an internal error. */
export function reportViolations(what: string, verify: (at: (op: Op | undefined) => void) => void): void {
  let current: Op | undefined;
  try {
    verify((op) => (current = op));
  } catch (error) {
    if (!(error instanceof Violation)) throw error;
    throw internalError(`invalid ${what}${current ? `, in ${describe(current)}` : ""}: ${error.message}`);
  }
}
