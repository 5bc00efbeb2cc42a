import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { expect, it } from "vitest";
import { runProgram, succeeds } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";

it("keeps a dependency's bytecode, and runs none that is damaged or stale", async () => {
  const cwd = scratchFolder({
    "node_modules/big/index.js": `exports.answer = () => "é" + 41;`,
    "main.mjs": `import { requireWithCodeCache } from "./cache.mjs";
      console.log(requireWithCodeCache(process.cwd() + "/node_modules/big/index.js", "big").answer());`,
  });
  buildSync({
    entryPoints: ["core/code-cache.ts"],
    outfile: join(cwd, "cache.mjs"),
    bundle: true,
    platform: "node",
    format: "esm",
  });
  const run = () => succeeds(runProgram(process.execPath, ["main.mjs"], { cwd }));
  expect([await run(), await run()]).toEqual(["é41\n", "é41\n"]);

  const folder = join(cwd, "node_modules/.cache/tilec");
  const stored = join(folder, readdirSync(folder)[0]);
  const bytecode = readFileSync(stored);
  bytecode[bytecode.length >> 1] ^= 4;
  writeFileSync(stored, bytecode);
  expect(await run()).toBe("é41\n");
  expect(readFileSync(stored).equals(bytecode)).toBe(false);

  // Of the same length, which is all that V8 itself compares.
  writeFileSync(join(cwd, "node_modules/big/index.js"), `exports.answer = () => "é" + 42;`);
  expect(await run()).toBe("é42\n");
});
