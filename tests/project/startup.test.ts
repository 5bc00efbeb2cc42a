import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { describe, expect, it } from "vitest";
import { hasLlvm } from "../../compiler/llvm/index.js";
import { packageRoot } from "../../core/package.js";
import { runProgram, succeeds } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { available } from "../support/tools.js";

const PREAMBLE = `import { kernel, launch, tensor } from "tilec";
import * as t from "tilec/lang";
import "tilec/ops";\n`;

const LAUNCH = `const x = tensor([1, 2], { device: process.argv[2] });
launch(kernel((x) => t.store(x, [0], t.load(x, [0], [2]) * 3)), [1], [x]);
console.log(x.toArray().join());\n`;

/** TypeScript is not loaded with `require`, so it is V8 that is asked. */
const REPORT = `import { Session } from "node:inspector";
const loaded = process.report.getReport().sharedObjects;
const session = new Session();
session.connect();
session.on("Debugger.scriptParsed", ({ params }) => loaded.push(params.url));
session.post("Debugger.enable");
console.log(["typescript.js", "koffi", "esbuild", "libLLVM"].filter((name) => loaded.some((path) => path.includes(name))).join());`;

const cwd = scratchFolder({
  "import.mjs": PREAMBLE + REPORT,
  "launch.mjs": PREAMBLE + LAUNCH + REPORT,
  "application.mjs": PREAMBLE + LAUNCH,
});
mkdirSync(join(cwd, "node_modules"));
symlinkSync(packageRoot(), join(cwd, "node_modules", "tilec"), "junction");
const node = (...args: string[]) => succeeds(runProgram(process.execPath, args, { cwd }));

describe.concurrent("the built package", () => {
  it("loads neither TypeScript nor LLVM nor a driver when it is imported", async () => {
    expect(await node("import.mjs")).toBe("\n");
  });

  it.runIf(available("LLVM", hasLlvm()))(
    "loads TypeScript and LLVM to compile, and neither on a cache hit",
    async () => {
      expect(await node("launch.mjs", "sim:sm_80")).toBe("3,6\ntypescript.js,koffi,libLLVM\n");
      expect(await node("launch.mjs", "sim:sm_80")).toBe("3,6\n\n");
    },
  );

  it.each(["esm", "cjs"] as const)("works in an application that is bundled and minified as %s", async (format) => {
    const outfile = join(cwd, format === "esm" ? "bundle.mjs" : "bundle.cjs");
    const entryPoints = [join(cwd, "application.mjs")];
    buildSync({ entryPoints, outfile, format, bundle: true, minify: true, platform: "node", logLevel: "error" });
    expect(await node(outfile, "ref")).toBe("3,6\n");
  });
});
