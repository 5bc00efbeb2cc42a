/** The exported package, in real Python. The cases are in python/. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { Python } from "../../examples/python/bridge.js";
import { CudaStandIn, hasCudaStandIn } from "../runtime/stand-in/cuda.js";
import { fails, runProgram, succeeds, tilec } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { canExport, compiledPackage, hasPytorch, PYTHON, PYTORCH, samplePackage } from "./support.js";

async function passes(script: string, env: NodeJS.ProcessEnv) {
  const { status, stderr } = await runProgram(PYTHON, [`tests/export/python/${script}`], { env });
  expect(status, stderr).toBe(0);
  expect(stderr).toMatch(/^Ran [1-9]\d* tests.*\n+OK$/m);
}

describe.runIf(canExport() && hasPytorch())("an exported package", () => {
  it("takes NumPy's arrays", async () => {
    await passes("arrays.py", { PYTHONPATH: await samplePackage(), PATH: "", TILEC_TORCH: "0" });
  });

  it("gives PyTorch operators that pass gradcheck and opcheck, and that torch.compile takes", async () => {
    await compiledPackage("norms", "examples/pytorch/layer-norm.ts", ["--dtype", "f32,f64", "--no-aligned"]);
    const PYTHONPATH = [await samplePackage(), resolve("examples/pytorch")].join(delimiter);
    await passes("operators.py", { PYTHONPATH, TORCHINDUCTOR_CACHE_DIR: scratchFolder() });
  }, 300_000);

  it.runIf(hasCudaStandIn())("launches on the stand-in driver, on the caller's stream", async () => {
    const driver = new CudaStandIn();
    vi.stubEnv("TILEC_LIBCUDA", driver.path);
    vi.stubEnv("TILEC_TORCH", "0");
    vi.stubEnv("PYTHONPATH", await samplePackage());
    const python = new Python(join(PYTORCH, "lib", "libpython3.12.so"));
    python.run(readFileSync("tests/export/python/streams.py", "utf8"));
    expect(python.show("outcome.errors + outcome.failures")).toBe("[]");
    expect(driver.launches).toHaveLength(7);
  });
});

describe.runIf(canExport())("tilec compile --python", () => {
  const RANKS = `
    import { kernel } from "tilec";
    import * as dist from "tilec/dist";
    export const meet = kernel(() => dist.barrier());`;

  it.each([
    [["--python"], {}, /needs a folder/],
    [["--python", "-o", "my-kernels"], {}, /cannot import a folder that is called "my-kernels"[^]*my_kernels/],
    [["--python", "-o", "kernels", "--target", "gfx942"], {}, /none for gfx942/],
    [["--python", "-o", "kernels"], { TILEC_CC: "/no/such/cc" }, /needs a C compiler/],
    [["--python", "-o", "mine"], {}, /__init__\.py exists, and is not part of a bundle/],
    [["--python", "-o", "kernels", "--target", "cpu"], {}, /meet uses tilec\/dist/],
    [["--dtype", "f32,float"], {}, /"float" in --dtype is not a dtype/],
    [["--dtype", "f32,f16"], {}, /--dtype changes nothing/],
  ])("explains the mistake in %s %o, and writes nothing", async (flags, env, message) => {
    const cwd = scratchFolder({ "meet.ts": RANKS, "mine/__init__.py": "# Mine" });
    expect(await fails(tilec(["compile", "meet.ts", ...flags], { cwd, env }))).toMatch(message);
    expect([readdirSync(cwd), readdirSync(join(cwd, "mine"))]).toEqual([["meet.ts", "mine"], ["__init__.py"]]);
  });

  it("leaves the folder a bundle too", async () => {
    expect(existsSync(join(await samplePackage(), "sample", "index.js"))).toBe(true);
  });

  it("names each variant of --dtype", async () => {
    const folder = scratchFolder();
    await succeeds(
      tilec(["compile", "examples/pytorch/layer-norm.ts", "--dtype=f32,f64", "--emit=tile", "-o", folder]),
    );
    expect(readdirSync(folder)).toEqual(
      ["backward", "forward"].flatMap((name) => ["f32", "f64"].map((dtype) => `${name}.${dtype}.sm_80.tile`)),
    );
  });
});
