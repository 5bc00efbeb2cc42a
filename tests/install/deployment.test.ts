/** One application in each setting that docs/deployment.md describes, with the real tools. */
import { cpSync, existsSync, lstatSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buildSync, type BuildOptions } from "esbuild";
import { beforeAll, describe, expect, it } from "vitest";
import { packageRoot } from "../../core/package.js";
import { LIBRARY_ENTRIES } from "../../scripts/entries.js";
import { hasCudaStandIn } from "../runtime/stand-in/cuda.js";
import { buildStandIn } from "../runtime/stand-in/machine.js";
import { runProgram } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { available } from "../support/tools.js";
import { APPLICATION, BUNDLE_OUTPUT, JIT_OUTPUT } from "./application.js";
import { MINUTES, projectWith, run } from "./support.js";

const NO_CACHE = { TILEC_CACHE_MAX_MB: "0" };
const NO_LLVM = { TILEC_LLVM: "/no/such/library" };

/** Neither Bun nor Deno is to look for updates or send reports. */
const QUIET = {
  DENO_NO_UPDATE_CHECK: "1",
  DO_NOT_TRACK: "1",
  NO_COLOR: "1",
  FORCE_COLOR: undefined,
  DENO_DIR: scratchFolder(),
};

let cwd: string;

beforeAll(async () => {
  cwd = await projectWith(APPLICATION, "@vercel/nft@1", "jest@30", "ts-jest@29", "@types/jest@30");
  await run("npx --no tilec compile esm/triple.ts --target cpu,sm_80 -o esm/bundle", { cwd });
  await run("npx --no tilec compile esm/triple.ts --target cpu,sm_80 -o bundle", { cwd });
}, 10 * MINUTES);

/** What a run that must fail prints. */
async function failureOf(program: string, args: string[], folder = cwd): Promise<string> {
  const { status, stderr } = await runProgram(program, args, { cwd: folder, env: QUIET });
  expect(status, stderr).toBe(1);
  return stderr;
}

describe("the files that @vercel/nft traces", () => {
  it.each([
    ["ES modules", "esm/jit.js", "esm/launch.js"],
    ["CommonJS", "jit.js", "launch.js"],
  ])("are enough for %s", async (_, jit, launch) => {
    const files = JSON.parse(await run(["node", "trace.js", jit, launch], { cwd })) as string[];
    const deployed = scratchFolder();
    for (const file of files) cpSync(join(cwd, file), join(deployed, file));
    expect(await run(`node ${jit} ref cpu`, { cwd: deployed, env: NO_CACHE })).toBe(JIT_OUTPUT.repeat(2));
    expect(await run(`node ${launch} cpu sim:sm_80`, { cwd: deployed, env: NO_LLVM })).toBe(BUNDLE_OUTPUT.repeat(2));
    expect(files.reduce((bytes, file) => bytes + lstatSync(join(cwd, file)).size, 0)).toBeLessThan(20e6);
  });
});

describe("Jest", () => {
  const resultOf = async (...flags: string[]): Promise<unknown> =>
    JSON.parse(await run(["npx", "--no", "--", "jest", "--json", "--runInBand", ...flags], { cwd, env: NO_CACHE }));

  it.each([[[]], [["--coverage", "--coverageReporters=none"]]])(
    "runs kernels with no configuration, given %j",
    async (flags) => {
      expect(await resultOf("test.js$", ...flags)).toMatchObject({ numPassedTestSuites: 2, numPassedTests: 10 });
    },
  );

  it("runs kernels and simulated ranks through ts-jest", async () => {
    expect(await resultOf("test.ts$", "--preset=ts-jest")).toMatchObject({ numPassedTests: 2 });
  });
});

describe("the entry points", () => {
  const specifiers = LIBRARY_ENTRIES.map(({ specifier }) => specifier);

  it("give the same values to import and to require, which loads no ES module", async () => {
    const script = `const { deepStrictEqual } = require("node:assert");
      for (const name of ${JSON.stringify(specifiers)}) {
        const required = { ...require(name) };
        import(name).then((imported) => console.log(deepStrictEqual(required, { ...imported }) ?? name));
      }`;
    const printed = await run(["node", "--no-experimental-require-module", "-e", script], { cwd });
    expect(printed.trim().split("\n").sort()).toEqual(specifiers.toSorted());
  });

  it.each([
    ["node16", "node16"],
    ["nodenext", "nodenext"],
    ["preserve", "bundler"],
  ])("have one set of types for both kinds of module under %s and %s", async (module, moduleResolution) => {
    const imports = specifiers.map((name, i) => `export * as entry${i} from "${name}";`).join("\n");
    const common = `${imports}\nimport { zeros, type Tensor } from "tilec";\n// @ts-expect-error A shape is an array.\nzeros("3");\n`;
    writeFileSync(join(cwd, "types.cts"), `${common}export const made = zeros([1]);`);
    writeFileSync(
      join(cwd, "types.mts"),
      `${common}import { made } from "./types.cjs";\nexport const taken: Tensor = made;`,
    );
    const flags = `--ignoreConfig --strict --noEmit --skipLibCheck --target es2022 --module ${module} --moduleResolution ${moduleResolution}`;
    expect(await run(`npx --no -- tsc ${flags} types.cts types.mts`, { cwd })).toBe("");
  });
});

/** A new folder with only the output of esbuild for a script, as `main.mjs` or `main.cjs`. */
function bundleAlone(script: string, format: BuildOptions["format"]): { folder: string; main: string } {
  const folder = scratchFolder();
  const main = format === "esm" ? "main.mjs" : "main.cjs";
  const options = { bundle: true, platform: "node", format, logLevel: "error" } as const;
  buildSync({ ...options, entryPoints: [join(cwd, script)], outfile: join(folder, main) });
  return { folder, main };
}

function copyPackages(folder: string, ...names: string[]): void {
  for (const name of names)
    cpSync(join(cwd, "node_modules", name), join(folder, "node_modules", name), { recursive: true });
}

describe.each([
  ["esm", "esm/"],
  ["cjs", "esm/"],
  ["esm", ""],
] as const)("a script that is bundled as %s from %j, with no tilec beside it,", (format, from) => {
  it("says that it lacks the compiler", async () => {
    const { folder, main } = bundleAlone(`${from}jit.js`, format);
    const message = await failureOf("node", [main, "ref"], folder);
    expect(message).toMatch(/needs the package typescript[^]*npm install tilec[^]*code: 'package-missing'/);
  });

  it("says what a bundle lacks, and runs it once that is there", async () => {
    const { folder, main } = bundleAlone(`${from}launch.js`, format);
    expect(await failureOf("node", [main, "cpu"], folder)).toMatch(/manifest\.json'\nhint: .*deploy them too/);
    cpSync(join(cwd, "bundle"), folder, { recursive: true });
    expect(await failureOf("node", [main, "cpu"], folder)).toMatch(/needs the package koffi[^]*npm install "koffi@/);
    copyPackages(folder, "koffi", "@koromix");
    expect(await run(`node ${main} cpu`, { cwd: folder, env: NO_LLVM })).toBe(BUNDLE_OUTPUT);
  });
});

it("a bundled script shares its state with a package that loads the installed tilec", async () => {
  const contents = `import { zeros } from "tilec";
    console.log(zeros === process.getBuiltinModule("node:module").createRequire(import.meta.url)("tilec").zeros);`;
  const outfile = join(cwd, "shared.mjs");
  buildSync({ stdin: { contents, resolveDir: cwd }, bundle: true, platform: "node", format: "esm", outfile });
  expect(await run(["node", outfile], { cwd })).toBe("true\n");
});

const [bun, deno] = ["bun", "deno"].map((name) => join(packageRoot(), ".tools", "runtimes", "bin", name));
const PERMISSIONS = ["--allow-read", "--allow-env", "--allow-sys", "--allow-ffi"];
const ON_DEFAULT_DEVICE = `import { getDevice } from "tilec"; import "./bundle/index.js"; console.log(getDevice().name);`;

describe.runIf(available("Bun and Deno", existsSync(bun) && existsSync(deno)))("Bun and Deno", () => {
  describe.each([
    ["Bun", [bun, "--no-install"]],
    ["Deno", [deno, "run", ...PERMISSIONS]],
  ])("%s runs a bundle", (_, command) => {
    it.each(["esm/launch.js", "launch.js"])("on cpu with no LLVM, from %s", async (script) => {
      expect(await run([...command, script, "cpu"], { cwd, env: { ...QUIET, ...NO_LLVM } })).toBe(BUNDLE_OUTPUT);
    });

    it.runIf(hasCudaStandIn())("on the stand-in driver", async () => {
      // Made here, the driver is compiled once, and the script only has to copy it.
      buildStandIn(join(packageRoot(), "tests/runtime/stand-in/libcuda.c"), "cuda.h");
      const contents = `import { CudaStandIn } from "./tests/runtime/stand-in/cuda.js";
        const standIn = new CudaStandIn();
        process.env.TILEC_LIBCUDA = standIn.path;
        await import("./launch.js");
        process.once("exit", () => console.log(standIn.launches.length, JSON.stringify(standIn.violations())));`;
      const options = {
        bundle: true,
        platform: "node",
        format: "esm",
        packages: "external",
        external: ["./launch.js"],
      };
      const stdin = { contents, resolveDir: packageRoot() };
      buildSync({ ...(options as BuildOptions), stdin, outfile: join(cwd, "esm", "stand-in.js") });
      const args = [...command, ...(command[0] === deno ? ["--allow-write"] : []), "esm/stand-in.js", "cuda"];
      expect(await run(args, { cwd, env: { ...QUIET, ...NO_LLVM } })).toBe(`${BUNDLE_OUTPUT}2 ""\n`);
    });
  });

  it("Deno compiles", async () => {
    const args = [deno, "run", ...PERMISSIONS, "esm/jit.js", "ref", "cpu"];
    expect(await run(args, { cwd, env: { ...QUIET, ...NO_CACHE } })).toBe(JIT_OUTPUT.repeat(2));
  });

  it.each([
    ["--allow-sys", "ref", PERMISSIONS.filter((flag) => flag !== "--allow-sys")],
    ["--allow-ffi", "cpu", PERMISSIONS.filter((flag) => flag !== "--allow-ffi")],
    ["--allow-read", "sim:sm_80", ["--allow-read=.", ...PERMISSIONS.slice(1)]],
  ])("Deno's error names %s where that is missing", async (flag, device, flags) => {
    const message = await failureOf(deno, ["run", "--no-prompt", ...flags, "esm/jit.js", device]);
    expect(message).toMatch(new RegExp(`TilecError: [^]*run again with the ${flag} flag`));
  });

  it("Deno runs the command line, but for simulated ranks", async () => {
    const command = ["run", "-A", "node_modules/tilec/dist/cli.js"];
    const ptx = await run([deno, ...command, "compile", "esm/triple.ts", "--target", "sm_80"], { cwd, env: QUIET });
    expect(ptx).toContain(".entry triple");
    expect(await failureOf(deno, [...command, "run", "--ranks", "2", "esm/rank.js"])).toContain("unsupported-runtime");
  });

  it("Bun says that it cannot compile, and what to do", async () => {
    const message = await failureOf(bun, ["--no-install", "esm/jit.js", "ref"]);
    expect(message).toMatch(/TilecError: .*Bun has no way to look into a closure\nhint: .*tilec compile -o/);
  });

  it("an executable of bun build runs on the default device, with its files beside it", async () => {
    const folder = scratchFolder();
    writeFileSync(join(cwd, "esm", "default.js"), ON_DEFAULT_DEVICE);
    const executable = join(folder, "main");
    await run([bun, "build", "esm/default.js", "--compile", `--outfile=${executable}`], { cwd, env: QUIET });
    cpSync(join(cwd, "bundle"), folder, { recursive: true });
    copyPackages(folder, "koffi", "@koromix");
    // Conda's Bun finds its libraries by a relative path, which its executables inherit.
    const env = { ...QUIET, ...NO_LLVM, TILEC_DEVICE: "", LD_LIBRARY_PATH: join(bun, "..", "..", "lib") };
    expect(await run([executable], { cwd: folder, env })).toBe("cpu\n");
  });

  it("Deno finds the default device where it may read only the application", async () => {
    const folder = scratchFolder({ "package.json": '{ "type": "module", "devDependencies": { "absent": "1" } }' });
    writeFileSync(join(folder, "main.js"), ON_DEFAULT_DEVICE);
    cpSync(join(cwd, "esm", "bundle"), join(folder, "bundle"), { recursive: true });
    copyPackages(folder, "tilec", "koffi", "@koromix");
    const args = [deno, "run", "--no-prompt", "--allow-read=.", ...PERMISSIONS.slice(1), "main.js"];
    expect(await run(args, { cwd: folder, env: { ...QUIET, TILEC_DEVICE: "" } })).toBe("cpu\n");
  });

  it("the output of bun build says what it lacks", async () => {
    const folder = scratchFolder();
    await run([bun, "build", "esm/launch.js", "--target=bun", `--outfile=${join(folder, "main.js")}`], {
      cwd,
      env: QUIET,
    });
    cpSync(join(cwd, "bundle"), folder, { recursive: true });
    expect(await failureOf(bun, ["--no-install", "main.js", "cpu"], folder)).toMatch(
      /TilecError: tilec needs the package koffi/,
    );
  });
});
