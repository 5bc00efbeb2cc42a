/** A short run of what `npm run fuzz` does. */
import { describe, expect, it } from "vitest";
import { range } from "../conformance/checks.js";
import { devices, shareOf } from "../conformance/devices.js";
import { compare, reportFailure, sampleFor, shrink } from "./compare.js";
import { generate } from "./generate.js";
import { sourceOf } from "./sample.js";

describe("random kernels give what ref gives", () => {
  devices.forEach((device, position) => {
    it.runIf(device.name !== "ref")(device.name, () => {
      const count = shareOf(device, 32);
      let agreed = 0;
      for (const seed of range(count).map((i) => 100 * position + i)) {
        const sample = sampleFor(device, seed);
        const outcome = compare(sample, device);
        if (outcome.kind === "agrees") agreed++;
        else if (outcome.kind !== "refused") expect.fail(reportFailure(sample, device, outcome));
      }
      expect(agreed).toBeGreaterThan(count / 2);
    });
  });
});

describe("the generator", () => {
  const sources = range(300).map((seed) => sourceOf(generate(seed)));

  it("reaches every kind of operation", () => {
    const wanted = [
      "t.mma",
      "t.sum",
      "t.scan",
      "t.take",
      "t.concat",
      "t.gather",
      "t.atomic",
      "for (",
      "break",
      "else",
      ".slice(",
    ];
    expect(wanted.filter((text) => !sources.some((source) => source.includes(text)))).toEqual([]);
  });

  it("shrinks a kernel to the statement that fails", () => {
    const seed = sources.findIndex((source) => source.includes("t.cumsum") && source.split("\n").length > 20);
    const small = shrink(generate(seed), (sample) => sourceOf(sample).includes("t.cumsum"));
    expect(sourceOf(small).split("\n")).toHaveLength(3);
  });
});
