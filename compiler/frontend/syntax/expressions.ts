/** Reads TypeScript's nodes for expressions and patterns. */
import type TS from "typescript";
import type * as Tree from "./tree.js";
import { namesIn } from "./tree.js";

const LOGICAL = new Set(["&&", "||", "??"]);
const COUNTING = new Set(["+=", "-=", "*=", "/="]);

/** Istanbul's counters: `cov_x().s[3]++`. */
const COVERAGE_COUNTER = /^cov_\w+(\(\))?\.[sfb]\[\d+\]/;

export const SYNCHRONOUS = "a kernel runs from start to end without waiting; do this on the host, before the launch";

export abstract class ExpressionReader {
  constructor(
    protected readonly ts: typeof TS,
    protected readonly file: TS.SourceFile,
    /** Where the function's text starts in `file`. */
    private readonly offset: number,
  ) {}

  abstract function(node: TS.FunctionLikeDeclaration): Tree.FunctionNode | Tree.Unsupported;
  abstract class(node: TS.ClassLikeDeclaration): Tree.ClassNode | Tree.Unsupported;
  protected abstract noteAssignment(names: readonly string[], counting: boolean): void;
  /** Reads code that runs only under a condition. */
  protected abstract conditionally<T>(read: () => T): T;

  protected range(node: TS.Node): Tree.Range {
    return { start: node.getStart(this.file) - this.offset, end: node.end - this.offset };
  }

  protected unsupported(
    node: TS.Node,
    what: string,
    hint = "do this on the host, before the launch",
  ): Tree.Unsupported {
    return { kind: "unsupported", ...this.range(node), what, hint };
  }

  protected literal(node: TS.Node, value: Tree.Primitive): Tree.Expression {
    return { kind: "literal", ...this.range(node), value };
  }

  protected key(name: TS.PropertyName): Tree.Expression {
    return this.ts.isComputedPropertyName(name) ? this.expression(name.expression) : this.literal(name, name.text);
  }

  protected expression(node: TS.Expression): Tree.Expression {
    const value = this.link(node);
    return this.ts.isOptionalChain(node) ? { kind: "chain", ...this.range(node), value } : value;
  }

  /** The expression, as a link of the optional chain that it may be in. */
  private link(node: TS.Expression): Tree.Expression {
    const { ts } = this;
    const { SyntaxKind } = ts;
    const at = this.range(node);
    if (ts.isIdentifier(node)) return { kind: "name", ...at, name: node.text };
    if (ts.isNumericLiteral(node)) return this.literal(node, Number(node.text));
    if (ts.isBigIntLiteral(node)) return this.literal(node, BigInt(node.text.slice(0, -1)));
    if (ts.isStringLiteralLike(node)) return this.literal(node, node.text);
    if (ts.isParenthesizedExpression(node)) return this.expression(node.expression);
    if (ts.isBinaryExpression(node)) return this.binary(node);
    if (ts.isPropertyAccessExpression(node) || ts.isElementAccessExpression(node)) return this.member(node);
    if (ts.isCallExpression(node)) {
      const args = this.items(node.arguments);
      if (node.expression.kind === SyntaxKind.SuperKeyword) return { kind: "superCall", ...at, args };
      return { kind: "call", ...at, callee: this.link(node.expression), args, optional: !!node.questionDotToken };
    }
    if (ts.isNewExpression(node)) {
      return { kind: "new", ...at, callee: this.expression(node.expression), args: this.items(node.arguments ?? []) };
    }
    if (ts.isArrayLiteralExpression(node)) return { kind: "array", ...at, items: this.items(node.elements) };
    if (ts.isObjectLiteralExpression(node)) {
      return { kind: "object", ...at, properties: node.properties.map((each) => this.property(each)) };
    }
    if (ts.isArrowFunction(node) || ts.isFunctionExpression(node)) return this.function(node);
    if (ts.isClassExpression(node)) return this.class(node);
    if (ts.isPrefixUnaryExpression(node) || ts.isPostfixUnaryExpression(node)) return this.unary(node);
    if (ts.isVoidExpression(node) || ts.isTypeOfExpression(node)) {
      const operator = ts.isVoidExpression(node) ? "void" : "typeof";
      return { kind: "unary", ...at, operator, operand: this.expression(node.expression) };
    }
    if (ts.isConditionalExpression(node)) {
      const test = this.expression(node.condition);
      const [then, otherwise] = this.conditionally(() =>
        [node.whenTrue, node.whenFalse].map((e) => this.expression(e)),
      );
      return { kind: "conditional", ...at, test, then, otherwise };
    }
    if (ts.isTemplateExpression(node)) {
      const spans = node.templateSpans.flatMap(({ expression, literal }) => [
        this.expression(expression),
        this.literal(literal, literal.text),
      ]);
      return { kind: "template", ...at, parts: [this.literal(node.head, node.head.text), ...spans] };
    }
    switch (node.kind) {
      case SyntaxKind.TrueKeyword:
      case SyntaxKind.FalseKeyword:
        return this.literal(node, node.kind === SyntaxKind.TrueKeyword);
      case SyntaxKind.NullKeyword:
        return this.literal(node, null);
      case SyntaxKind.OmittedExpression:
        return this.literal(node, undefined);
      case SyntaxKind.ThisKeyword:
        return { kind: "name", ...at, name: "this" };
      case SyntaxKind.AwaitExpression:
        return this.unsupported(node, "`await`", SYNCHRONOUS);
      case SyntaxKind.DeleteExpression:
        return this.unsupported(node, "`delete`", "build a new object without the property");
      case SyntaxKind.RegularExpressionLiteral:
        return this.unsupported(node, "a regular expression");
      case SyntaxKind.TaggedTemplateExpression:
        return this.unsupported(node, "a tagged template", "call the function with ordinary arguments");
      default:
        return this.unsupported(node, `\`${node.getText(this.file).slice(0, 40)}\``);
    }
  }

  private items(nodes: readonly TS.Expression[]): Tree.Item[] {
    return nodes.map((node) =>
      this.ts.isSpreadElement(node)
        ? { kind: "spread", ...this.range(node), value: this.expression(node.expression) }
        : this.expression(node),
    );
  }

  private member(node: TS.PropertyAccessExpression | TS.ElementAccessExpression): Tree.Member {
    const { ts } = this;
    const isSuper = node.expression.kind === ts.SyntaxKind.SuperKeyword;
    return {
      kind: "member",
      ...this.range(node),
      object: isSuper ? { kind: "super", ...this.range(node.expression) } : this.link(node.expression),
      key: ts.isPropertyAccessExpression(node) ? this.key(node.name) : this.expression(node.argumentExpression),
      optional: !!node.questionDotToken,
    };
  }

  protected method(node: TS.MethodDeclaration | TS.AccessorDeclaration, isStatic: boolean): Tree.Property {
    const kind = this.ts.isGetAccessor(node) ? "get" : this.ts.isSetAccessor(node) ? "set" : "method";
    return { kind, key: this.key(node.name), value: this.function(node), isStatic };
  }

  private property(node: TS.ObjectLiteralElementLike): Tree.Property | Tree.Spread {
    const { ts } = this;
    if (ts.isSpreadAssignment(node)) {
      return { kind: "spread", ...this.range(node), value: this.expression(node.expression) };
    }
    if (ts.isMethodDeclaration(node) || ts.isAccessor(node)) return this.method(node, false);
    const value = this.expression(ts.isPropertyAssignment(node) ? node.initializer : node.name);
    return { kind: "field", key: this.key(node.name), value, isStatic: false };
  }

  private unary(node: TS.PrefixUnaryExpression | TS.PostfixUnaryExpression): Tree.Expression {
    const at = this.range(node);
    const operator = this.ts.tokenToString(node.operator);
    if (operator !== "++" && operator !== "--") {
      return { kind: "unary", ...at, operator: operator as Tree.UnaryOperator, operand: this.expression(node.operand) };
    }
    if (COVERAGE_COUNTER.test(node.operand.getText(this.file))) return this.literal(node, undefined);
    const target = this.assignmentTarget(node.operand, true);
    const prefix = this.ts.isPrefixUnaryExpression(node);
    return { kind: "update", ...at, operator: operator === "++" ? "+" : "-", prefix, target };
  }

  private binary(node: TS.BinaryExpression): Tree.Expression {
    const { SyntaxKind } = this.ts;
    const at = this.range(node);
    const { kind } = node.operatorToken;
    const text = this.ts.tokenToString(kind) ?? "";
    if (text === ",") return this.sequence(node);
    if (kind >= SyntaxKind.FirstAssignment && kind <= SyntaxKind.LastAssignment) {
      const target = this.assignmentTarget(node.left, COUNTING.has(text));
      const value = this.expression(node.right);
      if (text === "=") return { kind: "assign", ...at, target, value };
      return { kind: "compound", ...at, operator: text.slice(0, -1) as Tree.BinaryOperator, target, value };
    }
    const left = this.expression(node.left);
    if (LOGICAL.has(text)) {
      const right = this.conditionally(() => this.expression(node.right));
      return { kind: "logical", ...at, operator: text as Tree.LogicalOperator, left, right };
    }
    return { kind: "binary", ...at, operator: text as Tree.BinaryOperator, left, right: this.expression(node.right) };
  }

  /** Minifiers join whole functions with commas, which is too deep a tree to read by recursion. */
  private sequence(node: TS.BinaryExpression): Tree.Expression {
    const { ts } = this;
    const reversed: TS.Expression[] = [];
    let rest = node.left;
    for (; ts.isBinaryExpression(rest) && rest.operatorToken.kind === ts.SyntaxKind.CommaToken; rest = rest.left) {
      reversed.push(rest.right);
    }
    const effects = [rest, ...reversed.reverse()].map((each) => this.expression(each));
    return { kind: "sequence", ...this.range(node), effects, value: this.expression(node.right) };
  }

  protected assignmentTarget(node: TS.Expression, counting = false): Tree.Pattern {
    const target = this.target(node);
    this.noteAssignment(namesIn(target), counting);
    return target;
  }

  /** The left of an assignment, which TypeScript parses as an expression. */
  private target(node: TS.Expression): Tree.Pattern {
    const { ts } = this;
    const binding = (each: TS.Expression): Tree.Binding =>
      ts.isBinaryExpression(each)
        ? { target: this.target(each.left), fallback: this.expression(each.right) }
        : { target: this.target(each) };
    if (ts.isArrayLiteralExpression(node)) {
      const rest = node.elements.find(ts.isSpreadElement);
      const items = node.elements
        .filter((each) => each !== rest)
        .map((each) => (ts.isOmittedExpression(each) ? undefined : binding(each)));
      return { kind: "arrayPattern", ...this.range(node), items, rest: rest && this.target(rest.expression) };
    }
    if (ts.isObjectLiteralExpression(node)) {
      const rest = node.properties.find(ts.isSpreadAssignment);
      const properties = node.properties.flatMap((each) => {
        if (ts.isPropertyAssignment(each)) return { key: this.key(each.name), ...binding(each.initializer) };
        if (!ts.isShorthandPropertyAssignment(each)) return [];
        const fallback = each.objectAssignmentInitializer && this.expression(each.objectAssignmentInitializer);
        return { key: this.key(each.name), target: this.target(each.name), fallback };
      });
      return { kind: "objectPattern", ...this.range(node), properties, rest: rest && this.target(rest.expression) };
    }
    const plain = this.expression(node);
    if (plain.kind === "name" || plain.kind === "member") return plain;
    return this.unsupported(node, "an assignment to this", "assign to a variable or a property");
  }

  protected pattern(name: TS.BindingName): Tree.Pattern {
    const { ts } = this;
    const at = this.range(name);
    if (ts.isIdentifier(name)) return { kind: "name", ...at, name: name.text };
    if (ts.isArrayBindingPattern(name)) {
      const elements = name.elements.map((each) => (ts.isOmittedExpression(each) ? undefined : each));
      return this.arrayPattern(at, elements);
    }
    const rest = name.elements.find((each) => each.dotDotDotToken);
    const properties = name.elements
      .filter((each) => each !== rest)
      .map((each) => ({ key: this.key(each.propertyName ?? (each.name as TS.Identifier)), ...this.binding(each) }));
    return { kind: "objectPattern", ...at, properties, rest: rest && this.pattern(rest.name) };
  }

  protected arrayPattern(
    at: Tree.Range,
    elements: readonly (TS.BindingElement | TS.ParameterDeclaration | undefined)[],
  ): Tree.ArrayPattern {
    const rest = elements.find((each) => each?.dotDotDotToken);
    const items = elements.filter((each) => !each?.dotDotDotToken).map((each) => each && this.binding(each));
    return { kind: "arrayPattern", ...at, items, rest: rest && this.pattern(rest.name) };
  }

  private binding({ name, initializer }: TS.BindingElement | TS.ParameterDeclaration): Tree.Binding {
    return { target: this.pattern(name), fallback: initializer && this.expression(initializer) };
  }
}
