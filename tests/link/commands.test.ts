/** Bundles, `tilec compile` and `tilec inspect`, on kernels that reach other ranks. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { canRun, linesOfJob } from "../ranks/jobs.js";
import { succeeds, tilec } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { hasNvshmem, hasTools } from "../support/tools.js";

const SOURCE = `
  import { kernel, type i32, type Tensor } from "tilec";
  import * as dist from "tilec/dist";
  export const gather = kernel((to: Tensor<i32, 1>, from: Tensor<i32, 1>) => {
    dist.barrier();
    dist.allGather(to, from);
  });`;

const JOB = "tests/link/bundled-job.ts";
const PRINTED = ["00001111", "00001111", "not-symmetric", "not-symmetric"];

const sourceFile = (): string => join(scratchFolder({ "gather.ts": SOURCE }), "gather.ts");

// The fixture lacks the file that was linked with NVSHMEM, which is NVIDIA's code. Only a GPU would read it.
it("a bundle of version 4 opens, and runs on simulated ranks", async () => {
  expect(await linesOfJob("sim:sm_90a", 2, JOB, ["tests/runtime/fixtures/bundle-v4"])).toEqual(PRINTED);
});

it.runIf(canRun("cpu"))("a bundle runs under mpirun", async () => {
  const folder = scratchFolder();
  await succeeds(tilec(["compile", sourceFile(), "-t", "cpu", "-o", folder]));
  expect(await linesOfJob("cpu", 2, JOB, [folder])).toEqual(PRINTED);
});

describe.runIf(hasNvshmem())("with NVSHMEM", () => {
  it("a bundle has linked code for GPUs", async () => {
    const folder = scratchFolder();
    await succeeds(tilec(["compile", sourceFile(), "-o", folder]));
    const { version, kernels } = JSON.parse(readFileSync(join(folder, "manifest.json"), "utf8"));
    const { file, ranks } = kernels.gather[0].code.find(({ runsOn }) => runsOn === "hardware");
    expect({ version, ranks }).toMatchObject({ version: 4, ranks: { symmetric: [0, 1], waits: true } });
    expect(readFileSync(join(folder, file), "utf8")).toContain("nvshmemi_device_state_d");
  });

  it("the header says what a launch needs", async () => {
    const ptx = await succeeds(tilec(["compile", sourceFile()]));
    expect(ptx).toMatch(/nvshmemx_cumodule_init.*\n.*cooperative launch\n.* to in the symmetric heap\n/);
  });

  it.runIf(hasTools("ptxas", "nvdisasm"))(
    "inspect counts the kernel without the library, and models nothing",
    async () => {
      const page = join(scratchFolder(), "page.html");
      const json = await succeeds(tilec(["inspect", sourceFile(), "-t", "sm_90a", "--json"]));
      await succeeds(tilec(["inspect", sourceFile(), "-t", "sm_90a", "--html", page]));
      const [{ resources, notModelled, kernelModel }] = JSON.parse(json).kernels;
      expect(resources.instructions).toBeLessThan(400);
      expect({ notModelled, kernelModel }).toEqual({ notModelled: expect.stringMatching(/between ranks/) });
      expect(readFileSync(page, "utf8")).toContain("nvshmemx_fcollectmem_block");
    },
  );
});
