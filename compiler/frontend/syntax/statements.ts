/** Reads TypeScript's nodes for statements, functions and classes. */
import type TS from "typescript";
import { ExpressionReader, SYNCHRONOUS } from "./expressions.js";
import type * as Tree from "./tree.js";
import { namesIn } from "./tree.js";

interface OpenLoop {
  readonly assigned: Map<string, "counted" | "assigned">;
  /** How many conditions were around the loop itself. */
  readonly conditions: number;
}

interface OpenScope {
  readonly names: string[];
  readonly functions: Tree.FunctionNode[];
}

export class StatementReader extends ExpressionReader {
  private variables = new Set<string>();
  private scope: OpenScope = { names: [], functions: [] };
  private loops: OpenLoop[] = [];
  private conditions = 0;

  protected override noteAssignment(names: readonly string[], counting: boolean): void {
    for (const { assigned, conditions } of this.loops) {
      for (const name of names) {
        const counted = counting && conditions === this.conditions && assigned.get(name) !== "assigned";
        assigned.set(name, counted ? "counted" : "assigned");
      }
    }
  }

  protected override conditionally<T>(read: () => T): T {
    this.conditions++;
    const result = read();
    this.conditions--;
    return result;
  }

  private has(node: TS.Node, modifier: TS.SyntaxKind): boolean {
    return this.ts.canHaveModifiers(node) && !!node.modifiers?.some(({ kind }) => kind === modifier);
  }

  override function(node: TS.FunctionLikeDeclaration): Tree.FunctionNode | Tree.Unsupported {
    const { ts } = this;
    if (node.asteriskToken) return this.unsupported(node, "a generator", "build an array instead");
    const name = node.name && ts.isIdentifier(node.name) ? node.name.text : "";
    const tree = this.functionOf(node, name, node.parameters, node.body as TS.ConciseBody);
    if (!this.has(node, ts.SyntaxKind.AsyncKeyword)) return tree;
    const awaitIn = (each: TS.Node): TS.Node | undefined =>
      ts.isAwaitExpression(each) ? each : ts.forEachChild(each, awaitIn);
    const waiting = awaitIn(node);
    return this.unsupported(waiting ?? node, waiting ? "`await`" : "an `async` function", SYNCHRONOUS);
  }

  private functionOf(
    node: TS.Node,
    name: string,
    parameterList: readonly TS.ParameterDeclaration[],
    source: TS.ConciseBody,
  ): Tree.FunctionNode {
    const { ts, variables: outerVariables, loops } = this;
    const variables = (this.variables = new Set());
    this.loops = [];
    const at = this.range(node);
    const parameters = this.arrayPattern(at, parameterList);
    const body: Tree.Statement = ts.isBlock(source)
      ? this.statement(source)
      : { kind: "return", ...this.range(source), value: this.expression(source) };
    [this.variables, this.loops] = [outerVariables, loops];
    const arrow = ts.isArrowFunction(node);
    const bindsName = ts.isFunctionExpression(node) && name !== "";
    return { kind: "function", ...at, name, bindsName, arrow, parameters, variables: [...variables], body };
  }

  override class(node: TS.ClassLikeDeclaration): Tree.ClassNode | Tree.Unsupported {
    const { ts } = this;
    const members: Tree.Property[] = [];
    let construct: Tree.FunctionNode | undefined;
    for (const member of node.members) {
      const isStatic = this.has(member, ts.SyntaxKind.StaticKeyword);
      if (ts.isConstructorDeclaration(member)) {
        construct = this.functionOf(member, "constructor", member.parameters, member.body as TS.Block);
      } else if (ts.isMethodDeclaration(member) || ts.isAccessor(member)) {
        members.push(this.method(member, isStatic));
      } else if (ts.isPropertyDeclaration(member)) {
        const value = member.initializer ? this.expression(member.initializer) : this.literal(member, undefined);
        members.push({ kind: "field", key: this.key(member.name), value, isStatic });
      } else if (ts.isClassStaticBlockDeclaration(member)) {
        // A static block is a field that nothing can name, set by an arrow function called on the spot.
        const callee = { ...this.functionOf(member, "", [], member.body), arrow: true };
        const value: Tree.Call = { kind: "call", ...this.range(member), callee, args: [], optional: false };
        members.push({ kind: "field", key: this.literal(member, "#"), value, isStatic: true });
      }
    }
    const base = node.heritageClauses?.[0].types[0].expression;
    const name = node.name?.text ?? "";
    return { kind: "class", ...this.range(node), name, base: base && this.expression(base), construct, members };
  }

  private scoped<T extends object>(read: () => T): T & { declarations: Tree.Declarations } {
    const outer = this.scope;
    const declarations = (this.scope = { names: [], functions: [] });
    const result = read();
    this.scope = outer;
    return { ...result, declarations };
  }

  private statement(node: TS.Statement, labels: readonly string[] = []): Tree.Statement {
    const { ts } = this;
    const at = this.range(node);
    if (ts.isLabeledStatement(node)) return this.statement(node.statement, [...labels, node.label.text]);
    if (ts.isForStatement(node) || ts.isWhileStatement(node) || ts.isDoStatement(node)) return this.loop(node, labels);
    if (ts.isForOfStatement(node) || ts.isForInStatement(node)) return this.forEach(node, labels);
    if (labels.length > 0) return { kind: "labelled", ...at, labels, body: this.statement(node) };
    if (ts.isExpressionStatement(node)) return { kind: "expression", ...at, value: this.expression(node.expression) };
    if (ts.isVariableStatement(node)) return this.declaration(node.declarationList);
    if (ts.isBlock(node)) return { kind: "block", ...at, ...this.scoped(() => ({ body: this.list(node.statements) })) };
    if (ts.isIfStatement(node)) {
      const test = this.expression(node.expression);
      const then = this.conditionally(() => this.statement(node.thenStatement));
      const otherwise = this.conditionally(() => node.elseStatement && this.statement(node.elseStatement));
      return { kind: "if", ...at, test, then, otherwise };
    }
    if (ts.isSwitchStatement(node)) {
      const clause = (each: TS.CaseOrDefaultClause): Tree.Clause => ({
        test: ts.isCaseClause(each) ? this.expression(each.expression) : undefined,
        body: this.conditionally(() => this.list(each.statements)),
      });
      const value = this.expression(node.expression);
      return { kind: "switch", ...at, value, ...this.scoped(() => ({ clauses: node.caseBlock.clauses.map(clause) })) };
    }
    if (ts.isBreakOrContinueStatement(node)) {
      return { kind: ts.isBreakStatement(node) ? "break" : "continue", ...at, label: node.label?.text };
    }
    if (ts.isReturnStatement(node)) {
      return { kind: "return", ...at, value: node.expression && this.expression(node.expression) };
    }
    if (ts.isThrowStatement(node)) return { kind: "throw", ...at, value: this.expression(node.expression) };
    if (ts.isFunctionDeclaration(node) || ts.isClassDeclaration(node)) {
      const value = ts.isClassDeclaration(node) ? this.class(node) : this.function(node);
      if (value.kind === "unsupported") return value;
      if (value.kind === "function") {
        this.scope.functions.push(value);
        return { kind: "empty", ...at };
      }
      this.scope.names.push(value.name);
      return { kind: "declare", ...at, mode: "let", bindings: [{ target: { ...value, kind: "name" }, value }] };
    }
    if (ts.isEmptyStatement(node) || ts.isDebuggerStatement(node)) return { kind: "empty", ...at };
    if (ts.isTryStatement(node)) {
      return this.unsupported(node, "`try`", "a kernel cannot catch errors; test the condition with `if`");
    }
    return this.unsupported(node, "this statement");
  }

  private list(nodes: readonly TS.Statement[]): Tree.Statement[] {
    return nodes.map((node) => this.statement(node));
  }

  private modeOf({ flags }: TS.VariableDeclarationList): Tree.BindingMode {
    return flags & this.ts.NodeFlags.Const ? "const" : flags & this.ts.NodeFlags.Let ? "let" : "assign";
  }

  private declared(name: TS.BindingName, mode: Tree.BindingMode): Tree.Pattern {
    const pattern = this.pattern(name);
    for (const each of namesIn(pattern)) {
      if (mode === "assign") this.variables.add(each);
      else this.scope.names.push(each);
    }
    return pattern;
  }

  private declaration(list: TS.VariableDeclarationList): Tree.Statement {
    if (list.flags & this.ts.NodeFlags.Using)
      return this.unsupported(list, "`using`", "use `const`, and call what disposes of it yourself");
    const mode = this.modeOf(list);
    const bindings = list.declarations
      .map(({ name, initializer }) => ({
        target: this.declared(name, mode),
        value: initializer && this.expression(initializer),
      }))
      .filter(({ value }) => value || mode !== "assign");
    return { kind: "declare", ...this.range(list), mode, bindings };
  }

  private initializer(node: TS.ForInitializer): Tree.Statement {
    if (this.ts.isVariableDeclarationList(node)) return this.declaration(node);
    return { kind: "expression", ...this.range(node), value: this.expression(node) };
  }

  private loop(node: TS.ForStatement | TS.WhileStatement | TS.DoStatement, labels: readonly string[]): Tree.Loop {
    const { ts } = this;
    const header = ts.isForStatement(node) ? node : undefined;
    const condition = ts.isForStatement(node) ? node.condition : node.expression;
    const parts = this.scoped(() => {
      const init = header?.initializer && this.initializer(header.initializer);
      const assigned: OpenLoop["assigned"] = new Map();
      this.loops.push({ assigned, conditions: this.conditions });
      const test = condition && this.expression(condition);
      const advance = header?.incrementor && this.expression(header.incrementor);
      const body = this.statement(node.statement);
      this.loops.pop();
      return { init, test, advance, body, assigned };
    });
    return { kind: "loop", ...this.range(node), labels, testsFirst: !ts.isDoStatement(node), ...parts };
  }

  private forEach(node: TS.ForOfStatement | TS.ForInStatement, labels: readonly string[]): Tree.Statement {
    const { ts } = this;
    const { initializer } = node;
    const declares = ts.isVariableDeclarationList(initializer);
    const mode = declares ? this.modeOf(initializer) : "assign";
    const { target } = this.scoped(() => ({
      target: declares ? this.declared(initializer.declarations[0].name, mode) : this.assignmentTarget(initializer),
    }));
    const over = ts.isForOfStatement(node) ? "values" : "keys";
    const source = this.expression(node.expression);
    const body = this.statement(node.statement);
    return { kind: "forEach", ...this.range(node), labels, over, mode, target, source, body };
  }
}
