/** Finds the files of compiler/ that import each other, directly or not. An import of types counts too. */
import { readdirSync, readFileSync } from "node:fs";
import { join, posix, sep } from "node:path";
import { expect, it } from "vitest";
import { loadTypeScript, packageRoot } from "../../core/package.js";

/** The evaluator is recursive, as the grammar is: an expression calls a function, whose statements hold more. */
const EVALUATOR = [
  "frontend/evaluate/calls.ts",
  "frontend/evaluate/classes.ts",
  "frontend/evaluate/expressions.ts",
  "frontend/evaluate/loops.ts",
  "frontend/evaluate/members.ts",
  "frontend/evaluate/patterns.ts",
  "frontend/evaluate/statements.ts",
];

/**
 * Its data types are recursive too. A closure is a term that holds a scope, whose cells hold terms. A built-in is a
 * term that takes the tracer, which makes terms.
 */
const EVALUATOR_TYPES = [
  "frontend/tracer.ts",
  "frontend/values/cells.ts",
  "frontend/values/scope.ts",
  "frontend/values/terms.ts",
];

type Graph = ReadonlyMap<string, readonly string[]>;

/** For each file in the folder, the files that it imports by a relative path. */
function importsIn(folder: string): Graph {
  const ts = loadTypeScript("checker");
  const files = readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((file) => file.endsWith(".ts"))
    .map((file) => file.replaceAll(sep, "/"));
  const importsOf = (file: string): string[] =>
    ts
      .preProcessFile(readFileSync(join(folder, file), "utf8"))
      .importedFiles.filter(({ fileName }) => fileName.startsWith("."))
      .map(({ fileName }) => posix.join(posix.dirname(file), fileName).replace(/\.js$/, ".ts"));
  return new Map(files.map((file) => [file, importsOf(file)]));
}

function reachableFrom(graph: Graph, start: string): Set<string> {
  const reached = new Set(graph.get(start));
  for (const file of reached) for (const next of graph.get(file) ?? []) reached.add(next);
  return reached;
}

/** The largest groups of files in which each file reaches every other, in alphabetical order. */
function circlesOf(graph: Graph): string[][] {
  const files = [...graph.keys()].sort();
  const reachable = new Map(files.map((file) => [file, reachableFrom(graph, file)]));
  const reaches = (from: string, to: string): boolean => reachable.get(from)!.has(to);
  return files.flatMap((file) => {
    const circle = files.filter((other) => reaches(file, other) && reaches(other, file));
    return circle[0] === file ? [circle] : [];
  });
}

it("has no circle of imports in compiler/ but the evaluator's recursion", () => {
  expect(circlesOf(importsIn(join(packageRoot(), "compiler")))).toEqual([EVALUATOR, EVALUATOR_TYPES]);
});
