import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { succeeds, tilec } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { answering, anyVersion, kernelPackage, link, manifest, project, runScript, script } from "./support.js";

describe("which packages are found", () => {
  const NAMES = ["Own", "Plain", "Scoped", "Dev", "Optional", "Peer", "Alias", "Linked", "Indirect", "Stray", "Root"];
  const main = script(`${JSON.stringify(NAMES)}.filter((name) => served(name) !== "own")`);
  const lists = {
    dependencies: { ...anyVersion("plain", "@scope/kernels", "linked"), alias: "npm:real@1" },
    devDependencies: anyVersion("dev"),
    optionalDependencies: anyVersion("optional", "not-installed"),
    peerDependencies: anyVersion("peer"),
  };
  const inStore = "node_modules/.pnpm/linked@1.2.3/node_modules/linked";
  const root = project({
    "package.json": manifest({ name: "workspace", workspaces: ["app"], dependencies: anyVersion("root") }),
    ...kernelPackage("app", { layers: { Own: { module: "./own.js" } } }, { "own.js": "export default () => 1" }, lists),
    "app/dist/package.json": manifest({}),
    "app/dist/main.js": main,
    "node_modules/runner/package.json": manifest({ name: "runner", devDependencies: anyVersion("stray") }),
    "node_modules/runner/main.js": main,
    ...kernelPackage(
      "node_modules/plain",
      { layers: { Plain: { module: "./hidden.js" } } },
      { "hidden.js": "export default () => 1" },
      { exports: { ".": "./other.js" }, dependencies: anyVersion("indirect") },
    ),
    ...answering("app/node_modules/@scope/kernels", "Scoped", "scoped"),
    ...answering("node_modules/dev", "Dev", "dev"),
    ...answering("node_modules/optional", "Optional", "optional"),
    ...answering("node_modules/peer", "Peer", "peer"),
    ...answering("node_modules/alias", "Alias", "alias"),
    ...answering(inStore, "Linked", "linked"),
    ...answering("node_modules/indirect", "Indirect", "indirect"),
    ...answering("node_modules/stray", "Stray", "stray"),
    ...answering("node_modules/root", "Root", "root"),
  });
  link(root, "app/node_modules/linked", join(root, inStore));
  const DIRECT = NAMES.slice(0, NAMES.indexOf("Indirect"));

  it("the main script's package and its direct dependencies, whatever the working directory", async () => {
    const { value, warnings } = await runScript([join(root, "app/dist/main")], { cwd: root });
    expect([value, warnings]).toEqual([DIRECT, []]);
  });

  it("under an installed tool, those of the working directory and of the project that installed it", async () => {
    const { value } = await runScript([join(root, "node_modules/runner/main.js")], { cwd: join(root, "app/dist") });
    expect(value).toEqual([...DIRECT, "Root"]);
  });

  it("with no script, those of the working directory", async () => {
    const { value } = await runScript(["--input-type=module", "-e", main, "argument"], { cwd: root });
    expect(value).toEqual(["Root"]);
  });

  it("none with TILEC_AUTOLOAD=0", async () => {
    const { value } = await runScript([join(root, "app/dist/main.js")], { cwd: root, env: { TILEC_AUTOLOAD: "0" } });
    expect(value).toEqual([]);
  });
});

describe("among several packages", () => {
  const softmax = `globalThis.loaded.push("operator"); export const run = ({ out }) => out.copyFrom([7, 7]);`;
  const cwd = project({
    "package.json": manifest({ dependencies: anyVersion("wide", "narrow", "gpu", "trainer", "ops", "typo", "future") }),
    "package-lock.json": JSON.stringify({ packages: { "node_modules/wide": { version: "1.0.0" } } }),
    ...answering("node_modules/wide", "Norm", "wide"),
    ...answering("node_modules/narrow", "Norm", "narrow", { deviceType: "ref" }),
    ...answering("node_modules/gpu", "Norm", "gpu", { deviceType: "cuda", architectures: { min: "sm_121a" } }),
    ...answering("node_modules/trainer", "Other", "trainer", { modes: ["training"] }),
    ...answering("node_modules/typo", "Spoilt", "typo", { device: "ref" }),
    ...kernelPackage("node_modules/future", { version: 2 }),
    ...kernelPackage(
      "node_modules/ops",
      { operators: { softmax: { module: "./a.js", export: "run" } } },
      { "a.js": softmax },
    ),
    "choices.js": script(`{
      report: ops.kernelize(layerOf("Norm")),
      listed: ops.softmax.implementations().map(({ name, package: from }) => [name, from?.version]),
      other: served("Other"),
      loadedSoFar: [...loaded],
      softmax: [...ops.softmax(tilec.zeros([2])).toArray()],
      without: [served("Norm", { packages: false }), ops.withScope({ inherit: false }, () => served("Norm"))],
      mapped: served("Norm", { layers: { Norm: "wide" }, packages: false }),
      unmapped: served("Norm", { layers: { Norm: false } }),
      onlyMapped: served("Norm", { layers: { Norm: "gpu" } }),
      registered: (ops.registerLayer("Norm", { name: "mine", run: () => "mine" }), served("Norm")),
      namesake: ops.defineOperator({ name: "softmax", check() {}, reference() {}, implementations: [] }).implementations(),
    }`),
    "spoilt.js": script(`[served("Spoilt"), ops.kernelize(layerOf("Spoilt"))[0].refused]`),
  });

  it("only the chosen one is loaded, and the program's own word goes first", async () => {
    const { value, warnings, loaded } = await runScript(["choices.js"], { cwd });
    expect(value).toEqual({
      report: [
        {
          path: "",
          name: "Norm",
          target: "ref",
          implementation: "narrow:default",
          package: { name: "narrow", version: "1.2.3", folder: join(cwd, "node_modules/narrow") },
          refused: [{ implementation: "gpu:default", reason: "it is for sm_121a, not ref" }],
        },
      ],
      listed: [
        ["ops:run", "1.2.3"],
        ["rows", null],
      ],
      other: "own",
      loadedSoFar: ["narrow"],
      softmax: [7, 7],
      without: ["own", "own"],
      mapped: "wide",
      unmapped: "own",
      onlyMapped: "own",
      registered: "mine",
      namesake: [],
    });
    expect(loaded).toEqual(["narrow", "operator", "wide"]);
    expect(warnings).toEqual([expect.stringMatching(/^broken-package: .*future.package.json: tilec.version is 2/)]);
  });

  it("a broken implementation warns once, and only a program that asks for its layer", async () => {
    const { value, warnings } = await runScript(["spoilt.js"], { cwd });
    const problem = expect.stringMatching(/typo.package.json: tilec.layers.Spoilt.device is not a field/);
    expect(value).toEqual(["own", [{ implementation: "typo:default", reason: problem }]]);
    expect(warnings.slice(1)).toEqual([problem]);
  });

  it("tilec packages lists them, with their problems", async () => {
    const text = await succeeds(tilec(["packages"], { cwd }));
    expect(text).toMatch(/^narrow 1\.2\.3, in node_modules.narrow\n +layer +Norm +default +source +ref +any mode/m);
    expect(text).toMatch(/Spoilt +default +broken\n +problem: .*device is not a field/);
    expect(text).toContain("package-lock.json pins 1.0.0; run npm ci");
    const listed = JSON.parse(await succeeds(tilec(["packages", "list", cwd, "--json"], { cwd: scratchFolder() })));
    expect(listed.map(({ name }) => name)).toEqual(["future", "gpu", "narrow", "ops", "trainer", "typo", "wide"]);
  });
});

it("a module of any kind gets the running copy of tilec, or says why it cannot be loaded", async () => {
  const body = `({ run: () => { const x = tensor([1, 2]); launch(twice, [1], [x]); return x.toArray().join(); } })`;
  const twice = `kernel((x) => t.store(x, [0], t.load(x, [0], [2]) * 2))`;
  const imports = `import { kernel, launch, tensor } from "tilec"; import * as t from "tilec/lang";`;
  const layers = (modules: Record<string, string>) => ({
    layers: Object.fromEntries(Object.entries(modules).map(([name, module]) => [name, { module }])),
  });
  const own = { Esm: "./a.js", CommonJs: "./a.cjs", Typed: "./typed.ts" };
  const broken = {
    Awaits: "./awaits.js",
    Throws: "./throws.js",
    Absent: "./no.js",
    Empty: "./empty.js",
    Odd: "./odd.js",
  };
  const cwd = project({
    "package.json": manifest({ dependencies: anyVersion("kinds", "nested") }),
    ...kernelPackage("node_modules/kinds", layers({ ...own, ...broken }), {
      "a.js": `${imports} const twice = ${twice}; export default ${body};`,
      "a.cjs": `const { kernel, launch, tensor } = require("tilec"); const t = require("tilec/lang");
        const twice = ${twice}; module.exports = ${body};`,
      "typed.ts": `${imports} import { Kernels } from "./kernels.js"; const twice: object = Kernels.twice; export default ${body};`,
      "kernels.ts": `${imports} export class Kernels {
        @kernel static twice(x: unknown): void { t.store(x, [0], t.load(x, [0], [2]) * 2); } }`,
      "awaits.js": "await 1; export default () => 1;",
      "throws.js": 'throw new Error("no licence");',
      "empty.js": "export const other = 1;",
      "odd.js": 'export default { run() {}, deviceType: "cpu" };',
    }),
    ...kernelPackage("node_modules/nested", layers({ Nested: "./a.js", Url: "./url.js" }), {
      "a.js": `${imports} import { twice } from "shared"; export default ${body};`,
      "url.js": `export { default } from "./deeper/url.js";`,
      "deeper/url.js": `export default () => import.meta.url.split("/").slice(-2).join("/");`,
      "node_modules/shared/package.json": manifest({ main: "a.js", peerDependencies: anyVersion("tilec") }),
      "node_modules/shared/a.js": `${imports} export const twice = ${twice};`,
      "node_modules/tilec/package.json": manifest({ name: "tilec", main: "a.js" }),
      "node_modules/tilec/a.js": 'throw new Error("the second copy");',
    }),
    "main.js": script(
      `${JSON.stringify([...Object.keys(own), "Nested", "Url", ...Object.keys(broken)])}.map((name) => served(name))`,
    ),
  });
  const { value, warnings } = await runScript(["main.js"], { cwd });
  expect(value, warnings.join("\n")).toEqual([...Array(4).fill("2,4"), "deeper/url.js", ...Array(5).fill("own")]);
  expect(warnings).toEqual(
    [
      /tilec.layers.Awaits.module names .*awaits.js, which cannot be loaded: it uses top-level await/,
      /throws.js.*no licence/,
      /no.js.*there is no such file/,
      /it has no export default; its exports are other/,
      /may have only run, supports, accepts, but has deviceType/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});

it("a module loads while the application is still importing it", async () => {
  const cwd = project({
    "package.json": manifest({ dependencies: anyVersion("kernels") }),
    ...answering("node_modules/kernels", "Norm", "package"),
    "node_modules/kernels/layer.js": 'import "tilec/lang"; export default () => "package";',
    "main.js": script(`(import("kernels/layer.js"), await new Promise(setImmediate), served("Norm"))`),
  });
  expect(await runScript(["main.js"], { cwd })).toMatchObject({ value: "package", warnings: [] });
});
