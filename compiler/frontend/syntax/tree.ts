/** The part of JavaScript that kernels may use. The evaluator reads this tree, so only the parser needs TypeScript. */

export type Primitive = undefined | null | boolean | number | bigint | string;

/** Offsets into the function's text. */
export interface Range {
  readonly start: number;
  readonly end: number;
}

type Node<Kind extends string, Fields = unknown> = Range & { readonly kind: Kind } & Readonly<Fields>;

export type ArithmeticOperator = "+" | "-" | "*" | "/" | "%" | "**";
export type BitwiseOperator = "&" | "|" | "^" | "<<" | ">>" | ">>>";
export type EqualityOperator = "===" | "!==" | "==" | "!=";
export type OrderOperator = "<" | "<=" | ">" | ">=";
export type BinaryOperator = ArithmeticOperator | BitwiseOperator | EqualityOperator | OrderOperator;
export type LogicalOperator = "&&" | "||" | "??";
export type UnaryOperator = "+" | "-" | "~" | "!" | "void" | "typeof";

/** An error only if it is reached, since a dead branch is not checked. */
export type Unsupported = Node<"unsupported", { what: string; hint: string }>;

export type Name = Node<"name", { name: string }>;
export type Member = Node<"member", { object: Expression | Node<"super">; key: Expression; optional: boolean }>;
export type Spread = Node<"spread", { value: Expression }>;
export type Item = Expression | Spread;
export type Call = Node<"call", { callee: Expression; args: readonly Item[]; optional: boolean }>;
export type Conditional = Node<"conditional", { test: Expression; then: Expression; otherwise: Expression }>;
export type Logical = Node<"logical", { operator: LogicalOperator; left: Expression; right: Expression }>;
export type Update = Node<"update", { operator: "+" | "-"; prefix: boolean; target: Pattern }>;
export type Compound = Node<
  "compound",
  { operator: BinaryOperator | LogicalOperator; target: Pattern; value: Expression }
>;

export interface Property {
  readonly kind: "field" | "method" | "get" | "set";
  readonly key: Expression;
  readonly value: Expression;
  readonly isStatic: boolean;
}

export type FunctionNode = Node<
  "function",
  {
    name: string;
    /** A function expression sees its own name. */
    bindsName: boolean;
    arrow: boolean;
    parameters: ArrayPattern;
    /** The names declared with `var`. */
    variables: readonly string[];
    body: Statement;
  }
>;

export type ClassNode = Node<
  "class",
  { name: string; base?: Expression; construct?: FunctionNode; members: readonly Property[] }
>;

export type Expression =
  | Node<"literal", { value: Primitive }>
  | Node<"template", { parts: readonly Expression[] }>
  | Name
  | Node<"array", { items: readonly Item[] }>
  | Node<"object", { properties: readonly (Property | Spread)[] }>
  | FunctionNode
  | ClassNode
  | Member
  | Call
  /** The extent of an optional chain. */
  | Node<"chain", { value: Expression }>
  | Node<"new", { callee: Expression; args: readonly Item[] }>
  | Node<"superCall", { args: readonly Item[] }>
  | Node<"unary", { operator: UnaryOperator; operand: Expression }>
  | Node<"binary", { operator: BinaryOperator | "in" | "instanceof"; left: Expression; right: Expression }>
  | Logical
  | Conditional
  | Node<"assign", { target: Pattern; value: Expression }>
  | Compound
  | Update
  | Node<"sequence", { effects: readonly Expression[]; value: Expression }>
  | Unsupported;

export interface Binding {
  readonly target: Pattern;
  readonly fallback?: Expression;
}

export type ArrayPattern = Node<"arrayPattern", { items: readonly (Binding | undefined)[]; rest?: Pattern }>;
export type ObjectPattern = Node<
  "objectPattern",
  { properties: readonly (Binding & { readonly key: Expression })[]; rest?: Pattern }
>;
export type Pattern = Name | Member | ArrayPattern | ObjectPattern | Unsupported;

/** `assign` also stands for `var`, whose variables exist from the start of the function. */
export type BindingMode = "let" | "const" | "assign";

/** What a scope holds from its start. */
export interface Declarations {
  readonly names: readonly string[];
  readonly functions: readonly FunctionNode[];
}

export type Loop = Node<
  "loop",
  {
    labels: readonly string[];
    declarations: Declarations;
    init?: Statement;
    test?: Expression;
    testsFirst: boolean;
    advance?: Expression;
    body: Statement;
    /** The variables that the text assigns: `counted` if only as `x++` or `x += y` does, and under no condition. */
    assigned: ReadonlyMap<string, "counted" | "assigned">;
  }
>;

export type ForEach = Node<
  "forEach",
  {
    labels: readonly string[];
    over: "values" | "keys";
    mode: BindingMode;
    target: Pattern;
    source: Expression;
    body: Statement;
  }
>;

export interface Clause {
  /** Absent for `default`. */
  readonly test?: Expression;
  readonly body: readonly Statement[];
}

export type Switch = Node<"switch", { value: Expression; declarations: Declarations; clauses: readonly Clause[] }>;

export type Statement =
  | Node<"expression", { value: Expression }>
  | Node<"declare", { mode: BindingMode; bindings: readonly { target: Pattern; value?: Expression }[] }>
  | Node<"block", { declarations: Declarations; body: readonly Statement[] }>
  | Node<"if", { test: Expression; then: Statement; otherwise?: Statement }>
  | Switch
  | Loop
  | ForEach
  | Node<"labelled", { labels: readonly string[]; body: Statement }>
  | Node<"break" | "continue", { label?: string }>
  | Node<"return", { value?: Expression }>
  | Node<"throw", { value: Expression }>
  | Node<"empty">
  | Unsupported;

/** The variables that a pattern binds or assigns. */
export function namesIn(pattern: Pattern | undefined): string[] {
  switch (pattern?.kind) {
    case "name":
      return [pattern.name];
    case "arrayPattern":
      return [...pattern.items.flatMap((item) => namesIn(item?.target)), ...namesIn(pattern.rest)];
    case "objectPattern":
      return [...pattern.properties.flatMap(({ target }) => namesIn(target)), ...namesIn(pattern.rest)];
    default:
      return [];
  }
}
