/** Finds the error codes in the source: the strings that are passed as, or stored in, something named `code`. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type TS from "typescript";
import { loadTypeScript, packageRoot } from "../../core/package.js";

const ts = loadTypeScript();
const FOLDERS = ["core", "compiler", "simulator", "runtime", "stdlib", "cli"];

/** Across files functions are matched by name, and `code` also means a program's text. */
const RAISER = /error|fault|fail|warn|invalid|report|conflict/i;

function allNodes(): TS.Node[] {
  const nodes: TS.Node[] = [];
  const visit = (node: TS.Node): void => {
    nodes.push(node);
    node.forEachChild(visit);
  };
  for (const folder of FOLDERS.map((name) => join(packageRoot(), name))) {
    for (const path of readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((path) =>
      path.endsWith(".ts"),
    )) {
      visit(
        ts.createSourceFile(join(folder, path), readFileSync(join(folder, path), "utf8"), ts.ScriptTarget.Latest, true),
      );
    }
  }
  return nodes;
}

/** The strings that an expression may give. */
function stringsOf(node: TS.Node | undefined): TS.StringLiteral[] {
  if (!node) return [];
  if (ts.isStringLiteral(node)) return [node];
  if (ts.isArrayLiteralExpression(node)) return node.elements.flatMap(stringsOf);
  if (ts.isConditionalExpression(node)) return [node.whenTrue, node.whenFalse].flatMap(stringsOf);
  if (ts.isBinaryExpression(node)) return [node.left, node.right].flatMap(stringsOf);
  if (ts.isObjectLiteralExpression(node))
    return node.properties.filter(ts.isPropertyAssignment).flatMap((p) => stringsOf(p.initializer));
  return ts.isParenthesizedExpression(node) || ts.isAsExpression(node) ? stringsOf(node.expression) : [];
}

const nameOf = (node: TS.Node): string | undefined => (node as TS.NamedDeclaration).name?.getText();

export function findErrorCodes(): TS.StringLiteral[] {
  const nodes = allNodes();
  const takers = nodes
    .filter(ts.isParameter)
    .filter((parameter) => nameOf(parameter) === "code")
    .map((parameter) => ({
      // A constructor goes by its class's name, and an arrow function by its variable's.
      name: nameOf(parameter.parent) ?? nameOf(parameter.parent.parent),
      file: parameter.getSourceFile(),
      position: parameter.parent.parameters.indexOf(parameter),
    }));
  const found = nodes.flatMap((node) => {
    if (ts.isCallExpression(node) || ts.isNewExpression(node)) {
      const callee = nameOf(node.expression) ?? node.expression.getText();
      return takers
        .filter(({ name, file }) => name === callee && (RAISER.test(name) || file === node.getSourceFile()))
        .flatMap(({ position }) => stringsOf(node.arguments?.[position]));
    }
    const holds = ts.isPropertyAssignment(node) || ts.isVariableDeclaration(node) || ts.isParameter(node);
    return holds && /^(code|ERROR_CODES|ERRORS)$/.test(node.name.getText()) ? stringsOf(node.initializer) : [];
  });
  return found.filter(({ text }) => /^[a-z][a-z0-9]*(-[a-z0-9]+)*$/.test(text));
}
