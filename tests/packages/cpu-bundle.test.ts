/** A package whose bundle is for `cpu`, on machines that have less than its author's. */
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { packageRoot } from "../../core/package.js";
import { tilec } from "../support/cli.js";
import { anyVersion, kernelPackage, manifest, project, runScript, script } from "./support.js";

const FOLDER = "node_modules/fast";
const NO_LLVM = { TILEC_LLVM: "absent", TILEC_DEVICE: "", TILEC_LIBCUDA: "absent", TILEC_LIBHIP: "absent" };

function projectWithBundle(): string {
  const declared = { layers: { Floor: { module: "./a.js", bundle: "./bundle", deviceType: "cpu" } } };
  const cwd = project({
    "package.json": manifest({ dependencies: anyVersion("fast") }),
    "main.js": script('[tilec.zeros([1]).device.name, served("Floor")]'),
    ...kernelPackage(FOLDER, declared, { "a.js": 'export default () => "bundle";' }),
  });
  cpSync(join(packageRoot(), "tests/runtime/fixtures/bundle-v5"), join(cwd, FOLDER, "bundle"), { recursive: true });
  return cwd;
}

describe.runIf(process.platform === "linux").concurrent("a package's bundle for cpu", () => {
  it("makes cpu the default where there is no LLVM, with no warning", async () => {
    const { value, warnings } = await runScript(["main.js"], { cwd: projectWithBundle(), env: NO_LLVM });
    expect({ value, warnings }).toEqual({ value: ["cpu", "bundle"], warnings: [] });
  });

  it("is not blamed where cpu does not open", async () => {
    const env = { ...NO_LLVM, TILEC_CPU_LEVEL: "misspelt" };
    const { value, warnings } = await runScript(["main.js"], { cwd: projectWithBundle(), env });
    expect({ value, warnings }).toEqual({
      value: ["ref", "own"],
      warnings: [expect.stringMatching(/^slow-default-device[^]*misspelt/)],
    });
  });

  it("fails its check if it lacks a file that only another machine reads", async () => {
    const cwd = join(projectWithBundle(), FOLDER);
    const foreign = `floors.${process.arch === "x64" ? "aarch64" : "x86-64"}.o`;
    rmSync(join(cwd, "bundle", foreign));
    const { status, stdout } = await tilec(["packages", "check"], { cwd });
    expect([status, stdout]).toEqual([1, expect.stringContaining(foreign)]);
  });
});
