import { chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { firstDifference } from "../../cli/selftest/index.js";
import { hasLlvm } from "../../compiler/llvm/index.js";
import { packageRoot } from "../../core/package.js";
import { fails, succeeds, tilec } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { available } from "../support/tools.js";

const example = (name: string) => JSON.stringify(join(packageRoot(), "examples", name));
const ADD = `import { autotune, cdiv, getDevice, launch, tensor, zeros } from "tilec";
import { add } from ${example("add.js")};
const [x, out] = [tensor([1, 2, 3]), zeros([3])];\n`;

const cwd = scratchFolder({
  "add.ts": `${ADD}launch(add, [1], [x, x, out]);\nconsole.log(getDevice().name, out.toArray().join(), process.argv.slice(2));`,
  "wrong.ts": `${ADD}launch(add, [1], [x, "two", out]);`,
  "late.ts": `setTimeout(() => {\n  throw new RangeError("too late");\n});`,
  "stuck.ts": `await new Promise(() => {});`,
  "status.ts": `process.exitCode = 7;`,
  "tuned.ts": `${ADD}launch(autotune(add, { space: { BLOCK: [128, 256] } }), ({ BLOCK }) => [cdiv(3, BLOCK)], [x, x, out]);`,
  "softmax.ts": `import { launch, zeros } from "tilec";
import { softmax } from ${example("softmax.js")};
launch(softmax, [1], [zeros([1, 4096]), zeros([1, 4096])]);`,
  "project/tsconfig.json": `{ "compilerOptions": { "paths": { "@/*": ["./source/*"] } } }`,
  "project/source/answer.ts": `export enum Answer { Right = 42 }`,
  "project/data.json": "1",
  "project/main.ts": `import { Answer } from "@/answer";\nimport data from "./data.json";\nconsole.log(Answer.Right + data, import.meta.url.endsWith("/main.ts"));`,
});
const llvm = available("LLVM", hasLlvm());

describe.concurrent("tilec run", () => {
  it("runs a script on the device, with its arguments", async () => {
    const run = tilec(["run", "add.ts", "--device", "ref", "--", "-x", "y"], { cwd });
    expect(await succeeds(run)).toBe("ref 2,4,6 [ '-x', 'y' ]\n");
  });

  it("falls back to ref with no LLVM", async () => {
    expect(await succeeds(tilec(["run", "add.ts"], { cwd, env: { TILEC_LLVM: "none" } }))).toBe("ref 2,4,6 []\n");
  });

  it("follows the project's tsconfig.json", async () => {
    expect(await succeeds(tilec(["run", "project/main.ts"], { cwd }))).toBe("43 true\n");
  });

  it("keeps the script's exit status", async () => {
    expect((await tilec(["run", "status.ts"], { cwd })).status).toBe(7);
  });

  it.each([
    ["wrong.ts --device ref", /bad-argument[^]*--> wrong.ts:4:1/],
    ["late.ts", /RangeError: too late\n {2}--> late.ts:2:9/],
    ["stuck.ts", /top-level await/],
    ["add.ts --device gpu", /unknown-device[^]*ref/],
    ["add.ts --device ref --sync-trace", /needs the PTX simulator/],
  ])("explains the mistake in: %s", async (line, pattern) => {
    expect(await fails(tilec(["run", ...line.split(" ")], { cwd }))).toMatch(pattern);
  });

  it.runIf(llvm)("traces barriers, and never over the script", async () => {
    await succeeds(tilec(["run", "--sync-trace", "softmax.ts"], { cwd }));
    const { traceEvents } = JSON.parse(readFileSync(join(cwd, "softmax.trace.json"), "utf8"));
    expect(new Set(traceEvents.filter(({ name }) => /bar/.test(name)).map(({ tid }) => tid)).size).toBe(8);
  });
});

describe.runIf(llvm).concurrent("tilec tune and tilec cache", () => {
  it("write results, list them, and clear them", async () => {
    const env = { TILEC_CACHE_DIR: scratchFolder() };
    const tuned = await tilec(["tune", "tuned.ts", "--device", "sim:sm_86", "-o", "out/tuning.json"], { cwd, env });
    expect(tuned).toMatchObject({ status: 0, stderr: expect.stringContaining("Ranked by counted memory traffic") });
    const { results } = JSON.parse(readFileSync(join(cwd, "out/tuning.json"), "utf8"));
    expect(results).toMatchObject([{ config: { BLOCK: expect.any(Number) } }]);
    expect(await succeeds(tilec(["cache"], { env }))).toMatch(/sm_86 +code[^]*3 files/);
    expect(await succeeds(tilec(["cache", "clear"], { env }))).toMatch(/^Removed 3 files/);
    expect(await succeeds(tilec(["cache", "list"], { env }))).toMatch(/^0 files/);
  });

  it("write nothing for a script that tunes nothing", async () => {
    const { status, stderr } = await tilec(["tune", "add.ts", "--device", "ref"], { cwd });
    expect([status, existsSync(join(cwd, "tilec-tuning.json"))]).toEqual([1, false]);
    expect(stderr).toContain("launched no autotuned kernel");
  });
});

describe.concurrent("tilec doctor", () => {
  it("says what is missing, and how to get it", async () => {
    const report = await succeeds(tilec(["doctor"], { env: { TILEC_LLVM: "none", TILEC_PTXAS: "none" } }));
    expect(report).toMatch(/missing +LLVM[^]*tilec setup[^]*found +default +ref[^]*missing +ptxas/);
    if (process.platform === "linux") expect(report).toMatch(/found +cpu +bundles only, up to (x86-64|aarch64)/);
  });

  it.runIf(llvm)("passes its self-test in the simulator", async () => {
    const report = await succeeds(tilec(["doctor", "--selftest", "--device", "sim:sm_89"]));
    expect(report).toMatch(/\d\d passed, 0 failed, 0 skipped/);
  });

  it("tells results apart", () => {
    expect(firstDifference([1, NaN, Infinity, 2n], [1.0005, NaN, Infinity, 2n], 1e-3)).toBeUndefined();
    expect(firstDifference([1, NaN, 5, 1.01], [1, 0, Infinity, 1], 1e-3)).toMatch(/^3 of 4 .* element 1 is NaN, not 0/);
  });
});

describe.runIf(process.platform === "linux" && llvm)("tilec setup", () => {
  /** A package manager that only notes what it is asked, and a clang that is never there. */
  function machine() {
    const names = ["apt-get", "apt-cache", "sudo", "dnf", "pacman", "brew", "micromamba"];
    const script = (name: string) =>
      `#!/bin/sh\necho ${name} "$@" >> log\n[ "$2" = libllvm21 ] && echo "Candidate: 1:21"\n`;
    const folder = scratchFolder(Object.fromEntries(names.map((name) => [name, script(name)])));
    for (const name of names) chmodSync(join(folder, name), 0o755);
    return { cwd: folder, env: { PATH: folder, TILEC_CLANGXX: "none" } };
  }

  it("does nothing where LLVM is installed", async () => {
    const { cwd, env } = machine();
    expect(await succeeds(tilec(["setup"], { cwd, env }))).toContain("Nothing to do");
    expect(existsSync(join(cwd, "log"))).toBe(false);
  });

  it("says what it runs, takes the version that there is, and does not claim success", async () => {
    const { cwd, env } = machine();
    const message = await fails(tilec(["setup", "--all"], { cwd, env }));
    const install = "apt-get install -y --no-install-recommends libllvm21 clang-21 lld-21";
    expect(message).toMatch(new RegExp(`^\\$ (sudo )?${install}$[^]*^\\$ micromamba create[^]*setup-failed`, "m"));
    expect(readFileSync(join(cwd, "log"), "utf8")).toContain(install);
  });

  it("installs nothing in a dry run", async () => {
    const { cwd, env } = machine();
    expect((await tilec(["setup", "--all", "--dry-run"], { cwd, env })).stderr).toContain("apt-get install");
    expect(readFileSync(join(cwd, "log"), "utf8")).not.toContain("apt-get");
  });
});
