/** No operator's kernel may write to an input, or a read-only tensor could not be one. */
import { fromDLPack, toDLPack } from "tilec";
import { adamStep } from "tilec/ops";
import { describe, expect, test } from "vitest";
import { isPlainObject } from "../../runtime/checks.js";
import { isTensor } from "../../runtime/tensor/view.js";
import { withLlvm } from "../runtime/support.js";
import { CASES } from "./cases/index.js";
import { Maker, tensorsIn } from "./harness.js";
import { isFullTier } from "./tiers.js";

/** The options that an operator writes to. */
const RESULTS = ["out", "logSumExp", "workspace"];

function readOnly(value: any): any {
  // DLPack has no tf32.
  if (isTensor(value)) return fromDLPack(toDLPack(value, { readOnly: true })).bitcast(value.dtype);
  if (Array.isArray(value)) return value.map(readOnly);
  // A pattern counts by its identity, and its tensors are tilec's own.
  if (!isPlainObject(value) || "byRow" in value || tensorsIn(value).length === 0) return value;
  const entries = Object.entries(value).map(([key, each]) => [key, RESULTS.includes(key) ? each : readOnly(each)]);
  return Object.fromEntries(entries);
}

describe.runIf(withLlvm())("with read-only inputs", () => {
  test.each(CASES.filter(({ core }) => core || isFullTier))("$name", ({ operator, args }) => {
    const results = (given: unknown[]) => tensorsIn(operator(...given)).map((x) => x.toArray());
    const given = args(new Maker("cpu"));
    // An optimiser's only inputs are the gradients.
    const guarded = operator === adamStep ? given.with(1, readOnly(given[1])) : readOnly(given);
    expect(results(guarded)).toEqual(results(args(new Maker("cpu"))));
  });
});
