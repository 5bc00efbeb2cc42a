/**
 * What a compiler can tell the checker, since PTX cannot say it. A note is a comment to everyone else:
 * `//!check.index %r4, 3;`. See docs/debugging.md.
 */
import { fault } from "../checker/faults.js";
import type { Warp } from "../machine/warp.js";
import type { Decoders, Form } from "../translate/program.js";
import { eachLane } from "./steps.js";

export const COLLISIONS_NOTE = "check.collisions";

/** The register picks one of a number of equal parts of a buffer. */
const index: Form = (operands) => {
  const row = operands.source("s32");
  const count = operands.immediate();
  return eachLane((warp, lane) => {
    const part = warp.words[row + lane];
    if (part >= 0 && part < count) return;
    throw fault(warp, "out-of-bounds", `uses part ${part} of a buffer whose parts are 0 to ${count - 1}`, {
      lane,
      hint: "keep the index in range, or the access overruns into other shared memory or tensor memory",
    });
  });
};

/** The register is where a tile of some extent starts along an axis. The tile must not lie on both sides of 0. */
const offset: Form = (operands) => {
  const row = operands.source("s32");
  const extent = operands.immediate();
  return eachLane((warp, lane) => {
    const first = warp.words[row + lane];
    if (first >= 0 || first <= -extent) return;
    throw fault(warp, "out-of-bounds", `copies a tile that starts at ${first}, before its view, and reaches into it`, {
      lane,
      hint: "TMA cannot cut off the start of a tile that it stores, or that it loads from a slice",
    });
  });
};

/** The stores of this source position may collide, and any one may win. Only the report of a race looks for it. */
const collisions: Form = () => () => {};

const lastFacts = new WeakMap<Warp, (readonly bigint[])[]>();

/** The registers hold the numbers that explain an assertion which is about to fail. */
const facts: Form = (operands) => {
  const rows = Array.from({ length: operands.remaining }, () => operands.source("s64"));
  return eachLane((warp, lane) => {
    const { words } = warp;
    const byLane = lastFacts.get(warp) ?? [];
    byLane[lane] = rows.map((row) => (BigInt(words[row + 32 + lane]) << 32n) | BigInt(words[row + lane] >>> 0));
    lastFacts.set(warp, byLane);
  });
};

export const factsOf = (warp: Warp, lane: number): readonly bigint[] => lastFacts.get(warp)?.[lane] ?? [];

const FORMS = { index, offset, collisions, facts };

export const NOTES: Decoders = {
  check: (opcode) => FORMS[opcode.oneOf("index", "offset", "collisions", "facts")],
};
