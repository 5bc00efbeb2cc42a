import { join, posix } from "node:path";
import { Linter } from "eslint";
import typescript from "typescript-eslint";
import { expect, it } from "vitest";
import { packageRoot } from "../../core/package.js";
import { importArrows } from "../../scripts/import-arrows.js";

const linter = new Linter({ cwd: packageRoot() });
const config = {
  files: ["**/*.ts"],
  languageOptions: { parser: typescript.parser },
  plugins: { tilec: { rules: { "import-arrows": importArrows } } },
  rules: { "tilec/import-arrows": "error" },
} as Linter.Config;

/** The ids of the rule's messages about this text, were it in `file`. */
const lint = (file: string, text: string): string[] =>
  linter.verify(text, config, join(packageRoot(), file)).map(({ messageId, message }) => messageId ?? message);

function lintImport(file: string, target: string): string[] {
  const specifier = `./${posix.relative(posix.dirname(file), target).replace(/\.ts$/, ".js")}`;
  return lint(file, `import { x } from "${specifier}";`);
}

it.each([
  ["ir/tile.ts", "diagnostics/span.ts"],
  ["ir/tile.ts", "signature.ts"],
  ["frontend/index.ts", "passes/dead-code.ts"],
  ["passes/legalize.ts", "prelude/index.ts"],
  ["gpu/block/ir.ts", "gpu/instructions.ts"],
  ["gpu/passes/a.ts", "gpu/block/ir.ts"],
  ["gpu/emit/a.ts", "gpu/block/ir.ts"],
  ["gpu/generate.ts", "gpu/passes/a.ts"],
  ["gpu/generate.ts", "gpu/emit/a.ts"],
  ["targets/amd/index.ts", "gpu/target.ts"],
  ["targets/cpu/index.ts", "cpu/frame.ts"],
  ["targets/index.ts", "targets/amd/index.ts"],
  ["targets/index.ts", "gpu/generate.ts"],
  ["compile.ts", "targets/index.ts"],
])("in compiler/, lets %s import %s but not the reverse", (upper, lower) => {
  expect(lintImport(`compiler/${upper}`, `compiler/${lower}`)).toEqual([]);
  expect(lintImport(`compiler/${lower}`, `compiler/${upper}`)).toEqual(["room"]);
});

it.each([
  ["ir/tile.ts", "ir/elementwise/index.ts"],
  ["gpu/target.ts", "gpu/instructions.ts"],
  ["targets/amd/index.ts", "targets/amd/deeper/print.ts"],
])("in compiler/, has %s and %s in one room", (a, b) => {
  expect(lintImport(`compiler/${a}`, `compiler/${b}`)).toEqual([]);
  expect(lintImport(`compiler/${b}`, `compiler/${a}`)).toEqual([]);
});

it.each([
  ["gpu/passes/a.ts", "gpu/emit/a.ts"],
  ["targets/amd/index.ts", "targets/nvidia/index.ts"],
  ["targets/amd/index.ts", "gpu/block/ir.ts"],
  ["targets/amd/index.ts", "gpu/passes/a.ts"],
  ["targets/amd/index.ts", "gpu/emit/a.ts"],
  ["targets/amd/index.ts", "gpu/generate.ts"],
])("in compiler/, keeps %s and %s apart", (a, b) => {
  expect(lintImport(`compiler/${a}`, `compiler/${b}`)).toEqual(["room"]);
  expect(lintImport(`compiler/${b}`, `compiler/${a}`)).toEqual(["room"]);
});

it("refuses a file of compiler/ that is in no room, and an import of it", () => {
  expect(lint("compiler/gpu/stray.ts", "export {};")).toEqual(["roomless"]);
  expect(lintImport("compiler/compile.ts", "compiler/gpu/stray.ts")).toEqual(["roomless"]);
});

it.each([
  'import type { Pass } from "../passes/index.js";',
  'import "../passes/index.js";',
  'export { prepare } from "../passes/index.js";',
  'export * from "../passes/index.js";',
  'await import("../passes/index.js");',
  'type Pass = import("../passes/index.js").Pass;',
])("sees an import in %s", (text) => {
  expect(lint("compiler/ir/tile.ts", text)).toEqual(["room"]);
});

it.each([
  ["compiler/ir/tile.ts", "core/dtypes.ts"],
  ["runtime/compile.ts", "compiler/compile.ts"],
  ["stdlib/ops/layers.ts", "stdlib/registry/layers.ts"],
  ["stdlib/ops/index.ts", "stdlib/files/npy.ts"],
  ["stdlib/ops/basics/topk.ts", "stdlib/sort.ts"],
  ["cli/main.ts", "stdlib/ops/index.ts"],
])("lets %s import %s but not the reverse", (upper, lower) => {
  expect(lintImport(upper, lower)).toEqual([]);
  expect(lintImport(lower, upper)).toEqual(["arrow"]);
});

it("lets the examples import the package by name only", () => {
  expect(lint("examples/add.ts", 'import { kernel } from "tilec";')).toEqual([]);
  expect(lintImport("examples/add.ts", "runtime/index.ts")).toEqual(["arrow"]);
  expect(lint("compiler/compile.ts", 'import { kernel } from "tilec";')).toEqual(["arrow"]);
});

it("lets the library import only the types of a package that is slow to load", () => {
  expect(lint("core/package.ts", 'import type TS from "typescript";')).toEqual([]);
  expect(lint("core/package.ts", 'import ts from "typescript";')).toEqual(["eager"]);
});
