/** Packs the example kernel package as its author would, and installs it into an empty project as a user would. */
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, inject, it } from "vitest";
import { scratchFolder } from "../support/scratch.js";
import { install, MINUTES, projectWith, run, tarball } from "./support.js";

const NAME = "tilec-example-kernels";

/** It never names the package. TypeScript is not loaded with `require`, so V8 is asked what was loaded. */
const MODEL = `
import { Session } from "node:inspector";
import { tensor } from "tilec";
import { kernelize, siluAndMultiply, withScope } from "tilec/ops";

const device = process.argv[2] || undefined;
class Norm {
  static layerName = "RMSNorm";
  epsilon = 0;
  weight = tensor([1, 2, 3, 4], { device });
  forward() { throw new Error("the layer was not replaced"); }
}
const model = { blocks: [{ norm: new Norm() }] };
const served = [];
const log = (choice) => served.push(choice.implementation + " " + choice.package?.version);
const values = withScope({ log }, () => {
  kernelize(model);
  const normal = model.blocks[0].norm.forward(tensor([[2, -2, 2, -2]], { device }));
  const gated = siluAndMultiply(tensor([[0, 40, 40, 40, 1, 2, 3, 4]], { device }));
  return [normal, gated].map((result) => Array.from(result.toArray(), (value) => Math.round(value * 1000) / 1000));
});

const files = process.report.getReport().sharedObjects;
const session = new Session();
session.connect();
session.on("Debugger.scriptParsed", ({ params }) => files.push(params.url));
session.post("Debugger.enable");
const loaded = ["typescript.js", "esbuild", "libLLVM"].filter((name) => files.some((path) => path.includes(name)));
console.log(JSON.stringify({ served, values, loaded }));`;

const values = [
  [1, -2, 3, -4],
  [0, 80, 120, 160],
];

let author: string;
let cwd: string;
const packed = (version: string) => join(author, `${NAME}-${version}.tgz`);

async function runModel(device: string, env: NodeJS.ProcessEnv = {}) {
  return JSON.parse(await run(`node model.js ${device}`, { cwd, env: { TILEC_CACHE_DIR: scratchFolder(), ...env } }));
}

beforeAll(async () => {
  author = scratchFolder();
  cpSync(join(inject("packed").repository, "examples", "kernel-package"), author, { recursive: true });
  await install(author, "--save-dev", `tilec@file:${tarball()}`);
  await run("npm pack", { cwd: author });
  cwd = await projectWith({ "model.js": MODEL }, packed("1.0.0"));
}, 5 * MINUTES);

it("passes its author's check", async () => {
  expect(await run("npm run prepublishOnly", { cwd: author })).toContain(`${NAME}: 8 ok, 0 skipped, 0 failed`);
});

it("replaces a layer and an operator with no import, from a bundle that loads no compiler", async () => {
  const served = [`${NAME}:cpu-bundle 1.0.0`, `${NAME}:cpu-bundle 1.0.0`];
  expect(await runModel("cpu")).toEqual({ served, values, loaded: [] });
  expect(await runModel("cpu", { TILEC_LLVM: "missing" })).toEqual({ served, values, loaded: [] });
  const onDefault = await runModel("", { TILEC_LLVM: "missing", TILEC_LIBCUDA: "missing" });
  expect(onDefault).toEqual({ served, values, loaded: [] });
});

it("serves a GPU from its bundle, and from source where it has none", async () => {
  const served = [`${NAME}:cuda-bundle 1.0.0`, `${NAME}:source 1.0.0`];
  expect(await runModel("sim:sm_90a")).toEqual({ served, values, loaded: ["typescript.js", "libLLVM"] });
});

it("npm ci brings back the version that the lock file pins", { timeout: 5 * MINUTES }, async () => {
  const manifest = join(author, "package.json");
  writeFileSync(manifest, readFileSync(manifest, "utf8").replace('"1.0.0"', '"1.1.0"'));
  await run("npm pack --ignore-scripts", { cwd: author });
  await install(cwd, "--no-save", packed("1.1.0"));
  expect((await runModel("cpu")).served[0]).toBe(`${NAME}:cpu-bundle 1.1.0`);
  expect(await run("npx --no tilec packages", { cwd })).toContain("package-lock.json pins 1.0.0");

  await run("npm ci --no-audit --no-fund --prefer-offline", { cwd });
  expect((await runModel("cpu")).served[0]).toBe(`${NAME}:cpu-bundle 1.0.0`);
});
