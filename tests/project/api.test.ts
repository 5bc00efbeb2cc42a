/** Holds the public API still. After a change that is meant, `npm run api` rewrites the report. */
import { join } from "node:path";
import { expect, it } from "vitest";
import { loadTypeScript, packageRoot } from "../../core/package.js";
import { LIBRARY_ENTRIES } from "../../scripts/entries.js";
import type TS from "typescript";

const ts = loadTypeScript("checker");
const types = join(packageRoot(), "dist", "types");
const declarationFile = (source: string) => join(types, source.replace(/\.ts$/, ".d.ts"));
const program = ts.createProgram(
  LIBRARY_ENTRIES.map(({ source }) => declarationFile(source)),
  { module: ts.ModuleKind.NodeNext, lib: ["lib.es2022.d.ts"], strict: true, types: [] },
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });

const resolved = (symbol: TS.Symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
const byName = (a: TS.Symbol, b: TS.Symbol) => a.name.localeCompare(b.name, "en");

/** The top-level statements of this package that declare it. */
function statementsOf({ declarations = [] }: TS.Symbol): TS.Node[] {
  return declarations
    .map((node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node))
    .filter(
      (node) =>
        node.parent && ts.isSourceFile(node.parent) && ts.sys.resolvePath(node.parent.fileName).startsWith(types),
    );
}

function print(symbol: TS.Symbol): string {
  const text = statementsOf(resolved(symbol)).map((node) =>
    printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()).replace(/^(export )?(declare )?/, ""),
  );
  const alias = resolved(symbol).name === symbol.name ? "" : `// Exported as ${symbol.name}\n`;
  return (
    alias +
    text
      .join("\n")
      .replace(/import\("[^"]*"\)\./g, "")
      .replace(/^ *private .*\n/gm, "")
      .replace(/^( {4})+/gm, (indent) => indent.slice(indent.length / 2))
  );
}

function report(): string {
  const entries = LIBRARY_ENTRIES.map(({ specifier, source }) => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(declarationFile(source))!)!;
    return { title: `\`${specifier}\``, symbols: checker.getExportsOfModule(module) };
  });
  const exported = new Set(entries.flatMap(({ symbols }) => symbols.map(resolved)));
  const reached = new Set(exported);
  const visit = (node: TS.Node): void => {
    const symbol = ts.isIdentifier(node) ? checker.getSymbolAtLocation(node) : undefined;
    if (symbol && statementsOf(resolved(symbol)).length > 0) reached.add(resolved(symbol));
    node.forEachChild(visit);
  };
  for (const symbol of reached) statementsOf(symbol).forEach(visit);
  entries.push({
    title: "Types that those use, which cannot be imported",
    symbols: [...reached].filter((symbol) => !exported.has(symbol)),
  });

  const sections = entries.map(
    ({ title, symbols }) => `## ${title}\n\n\`\`\`ts\n${symbols.sort(byName).map(print).join("\n")}\n\`\`\`\n`,
  );
  return [
    "# API report\n\nEverything that the package exports. `npm run api` writes this page, and a test holds it.\n",
    ...sections,
  ].join("\n");
}

it("has the API that the report shows", async () => {
  await expect(report()).toMatchFileSnapshot("../../docs/api.md");
});

it("has declarations that need no other package's types", () => {
  const problems = ts
    .getPreEmitDiagnostics(program)
    .map(({ file, messageText }) => `${file?.fileName}: ${ts.flattenDiagnosticMessageText(messageText, " ")}`);
  // Both the DOM's library and Node's types have these, and neither is loaded here.
  expect(problems.filter((problem) => !/Cannot find name '(URL|AbortSignal)'\.$/.test(problem))).toEqual([]);
  expect(
    program
      .getSourceFiles()
      .map(({ fileName }) => fileName)
      .filter((name) => /node_modules\/(?!typescript\/lib\/lib)/.test(name)),
  ).toEqual([]);
});
