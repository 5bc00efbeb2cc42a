/** One small project, built and run in each way that docs/build-setups.md lists, against the built package. */
import { mkdirSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { rolldown } from "rolldown";
import { minify_sync } from "terser";
import ts from "typescript";
import { describe, expect, test } from "vitest";
import { packageRoot } from "../../core/package.js";
import { runProgram, succeeds } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";

const require = createRequire(import.meta.url);
const fixture = (name: string) => readFileSync(new URL(`fixtures/${name}`, import.meta.url), "utf8");
const SOURCES = { "main.ts": fixture("main.ts"), "helpers.ts": fixture("helpers.ts") };

const WITHOUT_DECORATORS = `const Kernels = {
  bump: kernel((out: Tensor) => t.store(out, [0], t.load(out, [0], [4]) + 10)),
  negate: kernel((out: Tensor) => t.store(out, [0], -t.load(out, [0], [4]))),
};`;
const undecorated = (text: string) => text.replace(/\/\* decorated \*\/.*\/\* end \*\//s, WITHOUT_DECORATORS);

class Project {
  readonly folder = join(realpathSync(scratchFolder()), "my pröject");

  constructor(edit = (text: string) => text) {
    mkdirSync(this.path("node_modules"), { recursive: true });
    symlinkSync(packageRoot(), this.path("node_modules/tilec"), "junction");
    this.write("package.json", '{ "type": "module" }');
    this.write("tsconfig.json", '{ "compilerOptions": { "target": "es2022" } }');
    for (const [name, text] of Object.entries(SOURCES)) this.write(name, edit(text));
  }

  path = (name: string) => join(this.folder, name);
  read = (name: string) => readFileSync(this.path(name), "utf8");
  write = (name: string, text: string) => writeFileSync(this.path(name), text);
  node = (...args: string[]) => runProgram(process.execPath, args, { cwd: this.folder });

  tsc(options: ts.CompilerOptions): this {
    for (const fileName of Object.keys(SOURCES)) {
      const compilerOptions = {
        target: ts.ScriptTarget.ES2022,
        module: ts.ModuleKind.ES2022,
        sourceMap: true,
        ...options,
      };
      const { outputText, sourceMapText } = ts.transpileModule(this.read(fileName), { fileName, compilerOptions });
      this.write(fileName.replace(".ts", ".js"), outputText);
      this.write(fileName.replace(".ts", ".js.map"), sourceMapText ?? "");
    }
    return this;
  }

  esbuild(options: Parameters<typeof buildSync>[0] = {}): this {
    const common = {
      bundle: true,
      format: "esm",
      platform: "node",
      target: "es2022",
      packages: "external",
      sourcemap: true,
    } as const;
    buildSync({ absWorkingDir: this.folder, entryPoints: ["main.ts"], outfile: "main.js", ...common, ...options });
    return this;
  }

  /** The results must be right and, where there is a source map, the error's place exact. */
  async check(args = ["main.js"], { located = true } = {}): Promise<void> {
    const report = JSON.parse(/\{"out".*\}/.exec(await succeeds(this.node(...args)))![0]);
    expect(report).toMatchObject({ out: [-15, -17, -20, -22], code: "shape-mismatch" });
    const lines = SOURCES["helpers.ts"].split("\n");
    const line = lines.findIndex((each) => each.includes("t.arange"));
    const place = { file: this.path("helpers.ts"), line: line + 1, column: lines[line].indexOf("t.arange") + 1 };
    if (located) expect(report).toMatchObject(place);
  }
}

describe.concurrent("a kernel runs, and its errors are located,", () => {
  test("under tsc, as ES modules with standard decorators", () => new Project().tsc({}).check());

  test("under tsc, as CommonJS with experimental decorators", () => {
    const project = new Project().tsc({ module: ts.ModuleKind.CommonJS, experimentalDecorators: true });
    project.write("package.json", "{}");
    return project.check();
  });

  test("with CRLF and a BOM", () => new Project((text) => `\uFEFF${text.replaceAll("\n", "\r\n")}`).tsc({}).check());

  test("under tsx", () => new Project().check([require.resolve("tsx/cli"), "main.ts"]));

  test("in a worker thread", () => {
    const project = new Project().tsc({});
    project.write("parent.js", 'import { Worker } from "node:worker_threads"; new Worker("./main.js");');
    return project.check(["parent.js"]);
  });

  test("in a minified esbuild bundle", () => new Project().esbuild({ minify: true, keepNames: true }).check());

  test("in a minified bundle that holds tilec too", () => {
    const project = new Project().esbuild({ minify: true, packages: "bundle" });
    return project.check();
  });

  test("in a terser bundle", () => {
    const project = new Project().esbuild();
    const sourceMap = { content: project.read("main.js.map"), url: "inline" } as const;
    project.write(
      "main.js",
      minify_sync(project.read("main.js"), { module: true, sourceMap, compress: { passes: 2 } }).code!,
    );
    return project.check();
  });

  test("in a minified oxc bundle", async () => {
    const project = new Project();
    const transform = { decorator: { legacy: true } };
    const bundle = await rolldown({ cwd: project.folder, input: "main.ts", external: /^tilec/, transform });
    await bundle.write({ file: project.path("main.js"), minify: true, sourcemap: true });
    await project.check();
  });

  test("with coverage counters", () => {
    const project = new Project().tsc({ sourceMap: false });
    const instrumenter = require("istanbul-lib-instrument").createInstrumenter({ esModules: true });
    for (const name of ["main.js", "helpers.js"])
      project.write(name, instrumenter.instrumentSync(project.read(name), name));
    return project.check(["main.js"], { located: false });
  });

  test("under vitest's vmThreads, configured as the docs say", () => {
    const project = new Project();
    for (const name of ["vitest", "esbuild"]) {
      symlinkSync(join(packageRoot(), "node_modules", name), project.path(`node_modules/${name}`), "junction");
    }
    const docs = readFileSync(join(packageRoot(), "docs/build-setups.md"), "utf8");
    project.write("vitest.config.ts", /```ts\n(\/\/ vitest\.config\.ts.*?)```/s.exec(docs)![1]);
    project.write("main.test.ts", 'import { test } from "vitest"; test("main", () => import("./main.js"));');
    return project.check(["node_modules/vitest/vitest.mjs", "run", "--pool=vmThreads"]);
  });

  test.runIf("typescript" in process.features)("under Node's type stripping", () => {
    const project = new Project((text) => undecorated(text).replace("./helpers.js", "./helpers.ts"));
    return project.check(["--experimental-strip-types", "main.ts"]);
  });
});

describe.concurrent("a set-up that cannot work says why:", () => {
  const errorOf = async (project: Project, ...flags: string[]) => (await project.node(...flags, "main.js")).stderr;

  test("a target below ES2022", async () => {
    expect(await errorOf(new Project().esbuild({ target: "es2017" }))).toContain("code: 'old-target'");
  });

  test("Node's permission model", async () => {
    const flag = process.allowedNodeEnvironmentFlags.has("--permission") ? "--permission" : "--experimental-permission";
    expect(await errorOf(new Project().tsc({}), flag, "--allow-fs-read=*")).toContain("code: 'inspector-unavailable'");
  });

  test("a captured variable that is not yet initialised", async () => {
    const early = `launch(kernel((x: Tensor) => t.store(x, [0], late.value)), [1], [tensor([0], { device: "ref" })]);
      const late = { value: 1 };`;
    const project = new Project((text) => text.replace("console.log(report());", early)).tsc({});
    expect(await errorOf(project)).toMatch(/initialised before the first launch|ready by the first launch/);
  });
});

test("what was imported runs, whatever the file holds by then", () => {
  const overwrite =
    'import { writeFileSync } from "node:fs"; writeFileSync("helpers.js", "broken");\nconsole.log(report());';
  return new Project((text) => text.replace("console.log(report());", overwrite)).tsc({}).check();
});
