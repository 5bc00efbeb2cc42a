import { join } from "node:path";
import { bf16, f32 } from "tilec";
import { describe, expect, it } from "vitest";
import { Llama } from "../../examples/llama/model.js";
import { writeRandomModel } from "../../examples/llama/random-model.js";
import { assertClose } from "../ops/harness.js";
import { SIZES } from "../ops/small-llama.js";
import { isFullTier } from "../ops/tiers.js";
import { succeeds, tilec } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { canRun, linesOfJob } from "./jobs.js";

it.runIf(canRun("cpu"))("the first example sums the ranks", async () => {
  expect(await linesOfJob("cpu", 3, "examples/ranks/sum.ts")).toEqual([0, 1, 2].map((r) => `rank ${r} of 3 has 3`));
});

const matmulJobs: [string, number][] = [
  ["cpu", 3],
  ["sim:sm_90a", 2],
  ...(isFullTier ? ["ref", "sim:sm_80", "sim:sm_100a"].map((device): [string, number] => [device, 3]) : []),
];

it.each(matmulJobs.filter(([device]) => canRun(device)))(
  "the matmuls with an all-gather and a reduce-scatter are right on %s with %i ranks",
  async (device, ranks) => {
    const names = ["all-gather and matmul 1", "all-gather and matmul 2", "matmul and reduce-scatter"];
    const wanted = Array.from({ length: ranks }, (_, rank) =>
      names.map((name) => `rank ${rank} of ${ranks}: ${name} is right`),
    );
    expect(await linesOfJob(device, ranks, "examples/ranks/matmuls.ts")).toEqual(wanted.flat());
  },
);

describe.runIf(canRun("cpu"))("Llama on two ranks", () => {
  const CHUNKS = [[3, 49, 0], [17], [17, 8, 21, 30, 2]];

  // Only the order of each layer's two sums differs.
  const runs = [["cpu", f32, 1e-6], ["ref", f32, 1e-6], ...(isFullTier ? [["sim:sm_80", bf16, 2e-2]] : [])];

  it.each(runs)("has the logits of one rank, on %s in %s", async (device, dtype, tolerance) => {
    const path = join(scratchFolder(), "model.safetensors");
    writeRandomModel(path, SIZES, 7, dtype);
    const whole = new Llama(path, SIZES, device);
    const wanted = CHUNKS.map((tokens) => Array.from(whole.forward(tokens).toArray()));
    const args = [path, JSON.stringify(SIZES), JSON.stringify(CHUNKS)];
    const results = (await linesOfJob(device, 2, "tests/ranks/programs/llama.ts", args)).map((line) =>
      JSON.parse(line),
    );
    expect(results.map(({ rank }) => rank)).toEqual([0, 1]);
    for (const { rank, logits } of results) {
      wanted.forEach((each, step) => assertClose(logits[step], each, tolerance, `step ${step} on rank ${rank}`));
    }
  });

  it("continues a prompt as one rank does", async () => {
    const alone = await succeeds(tilec(["run", "--device", "cpu", "examples/llama/generate.ts"]));
    expect(await linesOfJob("cpu", 2, "examples/llama/generate-split.ts")).toEqual([alone.trim()]);
  });
});
