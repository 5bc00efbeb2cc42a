/**
 * Tells the simulator what the code alone does not show. The notes are comments, and only code that is compiled for a
 * simulator has them, so they cost a GPU nothing.
 */
import type { Register } from "../../thread/ir.js";
import type { Emitter } from "./emitter.js";

function note({ b, target, options }: Emitter, text: string, args: readonly Register[]): void {
  if (options.lineInfo === "spans" && target.readsCheckerNotes) b.native(`//!check.${text};`, args);
}

/** The index picks one of `count` parts of a buffer. Any other would reach into the next buffer. */
export function noteIndex(emitter: Emitter, index: Register, count: number): void {
  const known = Number(index.constant);
  if (!(known >= 0 && known < count)) note(emitter, `index $0, ${count}`, [index]);
}

/** A tile of this extent starts at the offset, and must not lie on both sides of 0. */
export function noteOffset(emitter: Emitter, offset: Register, extent: number): void {
  note(emitter, `offset $0, ${extent}`, [offset]);
}

/** These numbers explain the assertion that is about to fail. */
export function noteFacts(emitter: Emitter, facts: readonly Register[]): void {
  if (facts.length > 0) note(emitter, `facts ${facts.map((_, i) => `$${i}`).join(", ")}`, facts);
}

/** The stores of the operation that is being emitted may have the same address, and then any one may win. */
export const noteCollisions = (emitter: Emitter): void => note(emitter, "collisions", []);
