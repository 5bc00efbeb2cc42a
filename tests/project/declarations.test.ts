/** A library that is built on tilec emits declarations, for which TypeScript must be able to name each inferred type. */
import { cpSync } from "node:fs";
import { join } from "node:path";
import * as ops from "tilec/ops";
import { expect, it } from "vitest";
import { loadTypeScript, packageRoot } from "../../core/package.js";
import { scratchFolder } from "../support/scratch.js";

const GENERIC_USES = [
  "x.toArray()",
  "x.toList()",
  "x.item()",
  "x.at(0)",
  "x.select(0, 0)",
  "x.unsqueeze(0)",
  "ops.matmul(x, x)",
  'ops.reduce(x, "sum")',
  "ops.topk(x, 1)",
  "ops.elementwise((a: number) => a)(x)",
];

function usesOf(name: string, value: unknown): string[] {
  const isOperator = typeof value === "function" && "reference" in value;
  return ["", ...(isOperator ? [".reference", ".register", ".implementations()"] : [])].map(
    (use) => `ops.${name}${use}`,
  );
}

it("lets a program export any operator, and any generic result, with no annotation", () => {
  const uses = [
    ...Object.entries(ops).flatMap(([name, value]) => usesOf(name, value)),
    ...GENERIC_USES.map((use) => `<T extends Tile, Rank extends number>(x: Tensor<T, Rank>) => ${use}`),
  ];
  const source = [
    'import type { Tensor, Tile } from "tilec";',
    'import * as ops from "tilec/ops";',
    ...uses.map((use, i) => `export const use${i} = ${use};`),
  ];
  const folder = scratchFolder({ "main.mts": source.join("\n") });
  // Through a link, TypeScript would name the package's files by relative paths.
  for (const path of ["package.json", "dist/types", "dist/index.d.ts", "dist/ops.d.ts"]) {
    cpSync(join(packageRoot(), path), join(folder, "node_modules/tilec", path), { recursive: true });
  }
  const ts = loadTypeScript("checker");
  const options = { module: ts.ModuleKind.NodeNext, lib: ["lib.es2022.d.ts"], strict: true, types: [] };
  const program = ts.createProgram([join(folder, "main.mts")], { ...options, declaration: true, skipLibCheck: true });
  const problems = ts.getPreEmitDiagnostics(program);
  expect(problems.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, " "))).toEqual([]);
});
