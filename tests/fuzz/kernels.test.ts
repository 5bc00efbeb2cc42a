/** A short run of what `npm run fuzz` does. */
import { TilecError } from "tilec";
import { describe, expect, it } from "vitest";
import { range } from "../conformance/checks.js";
import { TestDevice } from "../conformance/device.js";
import { devices, shareOf } from "../conformance/devices.js";
import { present } from "../support/devices.js";
import { compare, describeTrial, isFailure, reportFailure, shrink, trialFor, type Mode } from "./compare.js";
import { FEATURES, featuresOf, type Feature } from "./features.js";
import { generate } from "./generate.js";
import { sourceOf } from "./sample.js";
import { Tally } from "./tally.js";

function check(device: TestDevice, seed: number, mode?: Mode) {
  const trial = trialFor(device, seed, mode);
  const outcome = compare(trial, device);
  if (isFailure(outcome)) expect.fail(reportFailure(trial, device, outcome));
  return outcome;
}

describe("random kernels give what their oracle gives", () => {
  devices.forEach((device, position) => {
    it.runIf(device.name !== "ref")(device.name, () => {
      const count = shareOf(device, 24);
      const outcomes = range(count).map((i) => check(device, 100 * position + i));
      expect(outcomes.filter(({ kind }) => kind === "agrees").length).toBeGreaterThanOrEqual(count / 2);
    });
  });

  it.runIf(present("sim:sm_90a").length > 0)("with every feature, in loops that really are pipelined", () => {
    const device = new TestDevice("sim:sm_90a");
    // Only the compiler can tell whether a loop is pipelined. These are the trials in which it might be.
    const signs: Partial<Record<Feature, Feature>> = {
      "a pipelined loop with an atomic": "an mma loop with an atomic",
      "a pipelined loop with continue": "an mma loop with continue",
      "a pipelined loop with break": "an mma loop with break",
      "a pipelined loop inside one with break or return": "an mma loop with return",
    };
    const missing = new Set(FEATURES);
    for (let seed = 0; seed < 300; seed++) {
      const features = featuresOf(trialFor(device, seed));
      if (![...missing].some((feature) => features.includes(signs[feature] ?? feature))) continue;
      const outcome = check(device, seed);
      if (outcome.kind === "agrees") for (const feature of outcome.features) missing.delete(feature as Feature);
    }
    expect([...missing]).toEqual([]);
  });
});

describe("random loops of products give what ref gives", () => {
  it.each(present("sim:sm_80", "sim:sm_90a", "sim:sm_100a"))("%s", (name) => {
    const outcomes = range(2).map((i) => check(new TestDevice(name), 10 * name.length + i, "loops"));
    expect(outcomes.flatMap(({ features }) => features).join()).toContain("path: ");
  });
});

describe("the generator", () => {
  const sources = range(300).map((seed) => sourceOf(generate(seed)));

  it("reaches every kind of operation", () => {
    const wanted = [
      ...["mma", "sum", "scan", "take", "concat", "gather"].map((name) => `t.${name}(`),
      ...["Add", "Max", "Xor", "Exchange", "Cas", "Load", "Store"].map((name) => `t.atomic${name}(`),
      ...["relaxed", "acquire", "release", "acq_rel"].map((order) => `order: "${order}"`),
      ...["for (", "while (", "else", ".slice(", "continue trips", " of list"],
    ];
    expect(wanted.filter((text) => !sources.some((source) => source.includes(text)))).toEqual([]);
  });

  it("gives the same trial for the same seed", () => {
    const texts = () => range(20).map((seed) => describeTrial(trialFor(new TestDevice("ref"), seed)));
    expect(texts()).toEqual(texts());
    expect(new Set(sources).size).toBe(sources.length);
  });

  it("shrinks a kernel to the statement that fails", () => {
    const seed = sources.findIndex((source) => source.includes("t.cumsum") && source.split("\n").length > 20);
    const small = shrink(generate(seed), (sample) => sourceOf(sample).includes("t.cumsum"));
    expect(sourceOf(small).split("\n")).toHaveLength(3);
  });
});

describe("a refusal", () => {
  const location = { file: "kernel.ts", line: 1, column: 1 };
  const tooLarge = new TilecError("shared-memory", "too large", { location });
  const sample = {
    ...generate(0),
    statements: [{ text: "t.store(x0, [0], t.arange(4) + 1);" }],
    tensors: [{ name: "x0", parameter: "x0", dtype: "i32", shape: [4], order: [0], margins: [0, 0], content: "zero" }],
    blocks: 1,
    options: { stages: 4 },
  } as const;

  /** It throws the error unless the kernel has one stage. Then it runs the kernel or, if it is broken, does nothing. */
  class Refusing extends TestDevice {
    constructor(
      private readonly error: Error,
      private readonly isBroken = false,
    ) {
      super("ref");
    }

    override launch(...args: Parameters<TestDevice["launch"]>) {
      if (args[3]?.stages !== 1) throw this.error;
      if (!this.isBroken) super.launch(...args);
    }
  }

  it("is counted by its code, and not as agreement", () => {
    const tally = new Tally();
    tally.add("ref", compare(sample, new Refusing(tooLarge)));
    expect(tally.summary()).toBe("1 trials: 0 agreed, 1 refused, 0 failed");
    expect(tally.report()).toMatch(/shared-memory +0 +1 +0/);
  });

  it("is a failure if it has no place, or is for no limit of the hardware", () => {
    const errors = [new TilecError("shared-memory", "nowhere"), new TilecError("odd-shape", "odd", { location })];
    expect(errors.map((error) => compare(sample, new Refusing(error)).kind)).toEqual(["throws", "throws"]);
  });

  it("does not hide a wrong result", () => {
    expect(compare(sample, new Refusing(tooLarge, true)).kind).toBe("differs");
  });
});
