/** No operator reads a result on the host, so none blocks inside `runAsync`. */
import { runAsync } from "tilec";
import { afterEach, describe, expect, test, vi } from "vitest";
import { BackgroundQueue } from "../../runtime/devices/cpu/background.js";
import { withLlvm } from "../runtime/support.js";
import { CASES } from "./cases/index.js";
import { Maker, tensorsIn } from "./harness.js";
import { isFullTier } from "./tiers.js";

afterEach(() => void vi.restoreAllMocks());

describe.runIf(withLlvm())("awaited on cpu", () => {
  test.each(CASES.filter(({ core }) => core || isFullTier))("$name", async ({ operator, args }) => {
    const expected = tensorsIn(operator(...args(new Maker("cpu"))));
    const given = args(new Maker("cpu"));
    const drain = vi.spyOn(BackgroundQueue.prototype, "drain");
    const actual = tensorsIn(await runAsync(() => operator(...given)));
    expect(drain).not.toHaveBeenCalled();
    expect(actual.map((x) => x.toArray())).toEqual(expected.map((x) => x.toArray()));
  });
});
