/** From a function's text to its tree. */
import type TypeScript from "typescript";
import { loadTypeScript } from "../../../core/package.js";
import { checkRuntimeCanCompile } from "../../inspector.js";
import { StatementReader } from "./statements.js";
import type { ClassNode, FunctionNode, Unsupported } from "./tree.js";

export type Parsed = FunctionNode | ClassNode | Unsupported;

/** The text of a method is no expression: it parses only inside a class, or in sloppy code only inside an object. */
const WRAPPERS = [
  ["(", "\n)"],
  ["(class{", "\n})"],
  ["({", "\n})"],
] as const;

function parseWrapped(text: string, [before, after]: (typeof WRAPPERS)[number]): Parsed | undefined {
  checkRuntimeCanCompile();
  const ts = loadTypeScript();
  const options = { languageVersion: ts.ScriptTarget.Latest, jsDocParsingMode: ts.JSDocParsingMode.ParseNone };
  const file = ts.createSourceFile("kernel.js", before + text + after, options, false, ts.ScriptKind.JS);
  const { parseDiagnostics } = file as { parseDiagnostics?: readonly unknown[] };
  const [statement] = file.statements;
  if (parseDiagnostics?.length || !ts.isExpressionStatement(statement)) return undefined;
  if (!ts.isParenthesizedExpression(statement.expression)) return undefined;
  let node: TypeScript.Node = statement.expression.expression;
  if (ts.isObjectLiteralExpression(node)) node = node.properties[0];
  else if (ts.isClassExpression(node) && before !== "(") node = node.members[0];
  const reader = new StatementReader(ts, file, before.length);
  if (ts.isClassExpression(node)) return reader.class(node);
  return ts.isFunctionLike(node) ? reader.function(node as TypeScript.FunctionLikeDeclaration) : undefined;
}

/** Keyed by text, so that the closures of one factory share a tree. */
const trees = new Map<string, Parsed>();
const TREES_KEPT = 4096;

export function parseFunction(text: string): Parsed {
  let tree = trees.get(text);
  if (tree) return tree;
  for (const wrapper of WRAPPERS) tree ??= parseWrapped(text, wrapper);
  tree ??= {
    kind: "unsupported",
    start: 0,
    end: text.length,
    what: "the syntax of this function",
    hint: "build it for ES2022",
  };
  if (trees.size >= TREES_KEPT) trees.clear();
  trees.set(text, tree);
  return tree;
}
