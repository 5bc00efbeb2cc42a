/** Installs the package into empty projects as a user would, and uses it there. */
import { cpSync, existsSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { beforeAll, describe, expect, inject, it } from "vitest";
import { llvmCandidates } from "../../compiler/llvm/find.js";
import { packageRoot } from "../../core/package.js";
import { OLDEST_LLVM, REFERENCE_LLVM } from "../../core/tools.js";
import type { Surroundings } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { available } from "../support/tools.js";
import { install, MINUTES, run } from "./support.js";

const root = packageRoot();

const BODY = `
const scale = kernel((x, out, { BLOCK = 4 }) => t.store(out, [0], t.load(x, [0], [BLOCK]) * 3));
for (const device of ["ref", "cpu", "sim:sm_80"]) {
  const out = zeros([3], { device });
  launch(scale, [1], [tensor([1, 2, 3], { device }), out]);
  console.log(out.toArray().join());
}
console.log(typeof ops.matmul, Object.keys(arch).length > 0);`;

const IMPORTS = {
  "{ kernel, launch, tensor, zeros }": "tilec",
  "* as t": "tilec/lang",
  "* as ops": "tilec/ops",
  "* as arch": "tilec/arch",
};
const script = (line: (names: string, module: string) => string) =>
  Object.entries(IMPORTS)
    .map(([names, module]) => line(names, module))
    .join("\n") + BODY;
const SCRIPTS = {
  "esm.mjs": script((names, module) => `import ${names} from "${module}";`),
  "commonjs.cjs": script((names, module) => `const ${names.replace("* as ", "")} = require("${module}");`),
};

async function installInEmptyProject(what: string): Promise<string> {
  const cwd = scratchFolder({ "package.json": JSON.stringify({ private: true, type: "module" }), ...SCRIPTS });
  cpSync(join(root, "examples"), join(cwd, "kernels"), { recursive: true });
  await install(cwd, what);
  return cwd;
}

async function expectToWork({ cwd, env }: Surroundings): Promise<void> {
  const surroundings = { cwd, env: { ...env, TILEC_CACHE_DIR: scratchFolder() } };
  expect(await run("npx --no tilec compile kernels/matmul.ts", surroundings)).toMatch(/\.entry matmul[^]*mma\.sync/);
  expect(await run("npx --no tilec run kernels/start.ts", surroundings)).toContain("agrees with plain JavaScript");
  expect(await run("npx --no tilec run kernels/launch.ts", surroundings)).toMatch(/\[ 1, 1, 1, 1 \]/);
  expect(await run("npx --no tilec run --ranks 2 kernels/ranks/sum.ts", surroundings)).toMatch(/^rank 1\b/m);
  for (const name of Object.keys(SCRIPTS)) {
    expect(await run(`node ${name}`, surroundings), name).toBe(`${"3,6,9\n".repeat(3)}function true\n`);
  }
}

const { repository, started, tarball } = inject("packed");

it("installs from a git URL", { timeout: 10 * MINUTES }, async () => {
  await expectToWork({ cwd: await installInEmptyProject(`git+${pathToFileURL(repository)}`) });
});

describe("from a fresh clone", { timeout: 10 * MINUTES }, () => {
  let cwd: string;
  beforeAll(async () => void (cwd = await installInEmptyProject(tarball)), 10 * MINUTES);

  it("npm start sets up and runs", () => expect(started).toContain("agrees with plain JavaScript"));

  const node24 = join(root, ".tools", "node24", "bin", "node");
  const llvm = (major: number) => llvmCandidates().find((path) => new RegExp(`\\D${major}\\D`).test(path));

  it.runIf(available("LLVM 22", Boolean(llvm(REFERENCE_LLVM))))("the tarball works with this Node and LLVM 22", () =>
    expectToWork({ cwd, env: { TILEC_LLVM: llvm(REFERENCE_LLVM) } }),
  );

  it.runIf(available("LLVM 19", Boolean(llvm(OLDEST_LLVM))))("the tarball works with LLVM 19", async () => {
    const env = { TILEC_LLVM: llvm(OLDEST_LLVM) };
    await expectToWork({ cwd, env });
    for (const device of ["cpu", "sim:sm_80", "sim:sm_90a"]) {
      expect(await run(`npx --no tilec doctor --selftest --device ${device}`, { cwd, env })).toMatch(
        /LLVM +19\.[^]* 0 failed/,
      );
    }
  });

  it.runIf(available("Node 24", existsSync(node24)))("the tarball works with Node 24", async () => {
    const env = { PATH: dirname(node24) + delimiter + process.env.PATH };
    expect(await run("npx --no tilec doctor", { cwd, env })).toContain("Node 24.");
    await expectToWork({ cwd, env });
  });

  it("the tarball has the files that are read at run time", async () => {
    await run("npx --no tilec inspect kernels/add.ts --html", { cwd });
    for (const device of ["sim:gfx942", "sim:metal"]) {
      expect(await run(`npx --no tilec run kernels/tutorial/1-add.ts --device ${device}`, { cwd })).toContain("11");
    }
  });

  it("the examples pass tsc --strict, and CommonJS finds the types", async () => {
    await run("npm install --no-audit --no-fund --prefer-offline --save-dev @types/node@20", { cwd });
    const consumer = `import { zeros } from "tilec";\n// @ts-expect-error A shape is an array.\nzeros("3");`;
    writeFileSync(join(cwd, "kernels", "consumer.cts"), consumer);
    const compilerOptions = { strict: true, noEmit: true, module: "nodenext", target: "es2022", types: ["node"] };
    writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify({ compilerOptions, include: ["kernels"] }));
    expect(await run("npx --no -- tsc -p .", { cwd })).toBe("");
  });
});
