/** Estimates how many of a thread's registers the tiles of a loop take. */
import { bytesOf } from "../../../core/dtypes.js";
import type { Block, Value } from "../../ir/tile.js";
import { usesIn } from "../../ir/walk.js";
import type { Layout } from "../../layout/layout.js";
import type { Group, PlacedValue } from "./ir.js";

const REGISTER_BYTES = 4;
/** Beside tiles that take this share of a thread's registers, the fragments and addresses of products use up the rest. */
const CROWDED_SHARE = 0.6;

/** What a thread needs beside its tiles: addresses, counters, and the fragments on their way to an instruction. */
export const LEAST_WORKING_REGISTERS = 24;

export const isCrowded = (registers: number, group: Group): boolean => registers >= group.registers * CROWDED_SHARE;

export const registersFor = ({ dtype }: Value, layout?: Layout): number =>
  layout ? Math.ceil((layout.count * bytesOf(dtype)) / REGISTER_BYTES) : 0;

/** What these tiles take together, each in its own layout. */
export const registersOf = (values: Iterable<PlacedValue>): number =>
  [...values].reduce((sum, value) => sum + registersFor(value, value.layout), 0);

/** The tiles that a trip keeps in registers. Constants, indices and broadcasts are computed where they are used. */
function heldTilesOf({ params, ops }: Block): Set<Value> {
  const held = new Set(params);
  for (const op of ops) {
    const makesData = op.kind === "mma" || op.kind === "load" || op.kind === "gather";
    const followsData =
      op.kind !== "broadcast" && usesIn(op).some((value) => held.has(value) && value.shape.length > 0);
    if (makesData || followsData) op.results.forEach((result) => held.add(result));
  }
  return held;
}

/** What the loop's own tiles take after each of its operations. */
export function registersAfterEachOp(body: Block): number[] {
  const held = heldTilesOf(body);
  const live = new Set<PlacedValue>(body.yields.filter((value) => held.has(value)));
  const counts: number[] = [];
  for (const op of body.ops.toReversed()) {
    counts.push(registersOf(live));
    for (const result of op.results) live.delete(result);
    for (const value of usesIn(op)) if (held.has(value)) live.add(value);
  }
  return counts.reverse();
}

export const peakRegistersOf = (body: Block): number =>
  registersAfterEachOp(body).reduce((most, count) => Math.max(most, count), 0);

/** What the operands of products take that wait in registers from before the loop, once the products are in slices. */
export function fixedRegistersOf({ params, ops }: Block): number {
  const own = new Set([...params, ...ops.flatMap(({ results }) => results)]);
  const operands = ops.flatMap((op) => (op.kind === "mma" ? [op.a, op.b] : op.kind === "slice" ? [op.source] : []));
  const fixed = new Set<PlacedValue>(operands.filter((value) => !own.has(value)));
  return registersOf(fixed);
}
