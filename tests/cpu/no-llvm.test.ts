/** With no LLVM, `cpu` interprets kernels from source, and nothing passes that off as the processor's work. */
import { describe, expect, it } from "vitest";
import { Application } from "../runtime/support.js";
import { succeeds, tilec } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";

const NO_LLVM = { TILEC_LLVM: "absent" };

const PRELUDE = `
  import * as tilec from "tilec";
  import * as t from "tilec/lang";
  const { autotune, benchmark, capture, kernel, launch, runAsync, tensor } = tilec;
  const double = kernel((x, { N = 2 } = {}) => t.store(x, [0], t.load(x, [0], [N]) * 2));
  const x = tensor([1, 2], { device: "cpu" });
  const codeOf = (action) => { try { action(); } catch ({ code }) { return code; } };`;

describe.runIf(process.platform === "linux").concurrent("a named cpu with no LLVM", () => {
  it("runs kernels, operators and graphs, with one warning that can be an error", async () => {
    const script = `
      import { matmul } from "tilec/ops";
      const restore = tilec.setWarnings({ all: "error" });
      console.log(codeOf(() => launch(double, [1], [x])));
      restore();
      const graph = capture(() => launch(double, [1], [x]));
      graph.replay();
      await runAsync(() => graph.replay());
      const product = await runAsync(() => matmul(x.unsqueeze(0), x.unsqueeze(1)));
      console.log(product.device.name, product.item());`;
    const cwd = scratchFolder({ "main.mjs": PRELUDE + script });
    const { stdout, stderr } = await tilec(["run", "main.mjs"], { cwd, env: NO_LLVM });
    expect(stdout).toBe("slow-default-device\ncpu 80\n");
    expect(stderr.match(/slow-default-device.*interpreted[^]*?tilec setup/g)).toHaveLength(1);
  });

  it("times a bundle and never the interpreter", async () => {
    const script = `
      import { readFileSync } from "node:fs";
      launch(autotune(double, { space: { N: [2, 4] } }), [1], [x]);
      tilec.exportTuning("tuning.json");
      const [{ device, metric, milliseconds }] = JSON.parse(readFileSync("tuning.json", "utf8")).results;
      const graph = capture(() => launch(double, [1], [x]));
      const refusals = [() => launch(double, [1], [x]), () => graph.replay()].map((body) => codeOf(() => benchmark(body)));
      const floors = tilec.loadBundle("kernels").kernel("floors");
      const workspace = () => [tilec.zeros([1, 4], { device: "cpu" }), tilec.zeros([1, 4], { device: "cpu" }), 3];
      const { samples } = benchmark((args) => launch(floors, [1], args), { workspace, workspaces: 1, samples: 2 });
      console.log(JSON.stringify({ device, metric, milliseconds, refusals, samples }));`;
    const app = new Application({ "main.js": PRELUDE + script });
    app.copy("tests/runtime/fixtures/bundle-v5", "kernels");
    expect(JSON.parse(await succeeds(app.run("main.js", [], NO_LLVM)))).toEqual({
      device: expect.stringMatching(/interpreter/),
      metric: "order",
      refusals: ["no-device-clock", "no-device-clock"],
      samples: 2,
    });
  });

  it("gets no self-test", async () => {
    const { status, stdout, stderr } = await tilec(["doctor", "--selftest"], {
      env: { ...NO_LLVM, TILEC_DEVICE: "cpu" },
    });
    expect([status, stderr]).toEqual([1, expect.stringMatching(/llvm-missing/)]);
    expect(stdout).toMatch(/default +cpu, which interprets/);
    expect(stdout).not.toMatch(/passed/);
  });
});
