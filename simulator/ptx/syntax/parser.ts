import { parseCount, parseInitializer, parseName, parseOperands } from "./operands.js";
import { Scanner } from "./scanner.js";
import type { LineDirective, ModuleTree, Routine, StateSpace, Statement, Variable } from "./tree.js";

const STATE_SPACES: readonly string[] = ["reg", "param", "local", "shared", "global", "const"];
const isStateSpace = (name: string | undefined): name is StateSpace => STATE_SPACES.includes(name ?? "");

export const parseModule = (text: string): ModuleTree => new Parser(new Scanner(text)).module();

class Parser {
  private origin: LineDirective | undefined;

  constructor(private readonly scanner: Scanner) {}

  module(): ModuleTree {
    const { scanner } = this;
    const variables: Variable[] = [];
    const routines = new Map<string, Routine>();
    const files = new Map<number, string>();
    let target: string | undefined;
    const header = scanner.match(/\.version\s+\d+\.\d+/y);
    if (header === undefined) throw scanner.unexpected("a .version directive");
    const version = Math.round(10 * Number(header.slice(".version".length)));
    while (scanner.peek() !== "") {
      const directive = scanner.directive();
      switch (directive) {
        case "target":
          [target] = this.commaSeparated(() => scanner.word());
          break;
        case "address_size":
          if (parseCount(scanner) !== 64) throw scanner.error("only 64-bit addresses are simulated", "unsupported-ptx");
          break;
        case "file":
          files.set(parseCount(scanner), this.fileName());
          break;
        case "section":
          scanner.skipPast("}");
          break;
        case "pragma":
          scanner.skipPast(";");
          break;
        case "visible":
        case "extern":
        case "weak":
        case "common":
          break;
        case "entry":
        case "func": {
          const routine = this.routine(directive === "entry");
          if (routine.body !== undefined || !routines.has(routine.name)) routines.set(routine.name, routine);
          break;
        }
        default:
          variables.push(...this.declaration(directive));
      }
    }
    if (target === undefined) throw scanner.error("the module has no .target directive");
    return { version, target, variables, routines, files };
  }

  private commaSeparated<T>(item: () => T): T[] {
    const items = [item()];
    while (this.scanner.accept(",")) items.push(item());
    return items;
  }

  /** LLVM may give a folder and a name, and nvcc a time and a size. Bytes beyond ASCII are escaped in octal. */
  private fileName(): string {
    const parts: string[] = [];
    for (let part; (part = this.scanner.match(/"(\\.|[^"\\\n])*"/y)) !== undefined;) parts.push(part.slice(1, -1));
    while (this.scanner.accept(",")) parseCount(this.scanner);
    const bytes = Buffer.from(parts.join("/"))
      .toString("latin1")
      .replace(/\\([0-7]{3}|.)/g, (_, code: string) =>
        code.length === 3 ? String.fromCharCode(parseInt(code, 8)) : code,
      );
    return Buffer.from(bytes, "latin1").toString();
  }

  private routine(isEntry: boolean): Routine {
    const { scanner } = this;
    const { line } = scanner;
    const results = this.parameters();
    const name = scanner.word();
    const parameters = this.parameters();
    const directives = new Map<string, number[]>();
    for (let directive; (directive = scanner.directive()) !== undefined;) {
      if (directive === "pragma") scanner.skipPast(";");
      else directives.set(directive, /\d/.test(scanner.peek()) ? this.commaSeparated(() => parseCount(scanner)) : []);
    }
    this.origin = undefined;
    if (scanner.accept(";")) return { name, isEntry, results, parameters, directives, body: undefined, line };
    scanner.expect("{");
    return { name, isEntry, results, parameters, directives, body: this.block(), line };
  }

  private parameters(): Variable[] {
    const { scanner } = this;
    if (!scanner.accept("(") || scanner.accept(")")) return [];
    const parameters = this.commaSeparated(() => this.declarator(scanner.directive())());
    scanner.expect(")");
    return parameters;
  }

  private declaration(space: string | undefined): Variable[] {
    const variables = this.commaSeparated(this.declarator(space));
    this.scanner.expect(";");
    return variables;
  }

  /** Reads a declaration's qualifiers, and gives the parser of each name that they apply to. */
  private declarator(space: string | undefined): () => Variable {
    const { scanner } = this;
    if (space === undefined) throw scanner.unexpected("a directive");
    if (!isStateSpace(space)) throw scanner.error(`the directive .${space} is not simulated`, "unsupported-ptx");
    let type = "";
    let alignment: number | undefined;
    let vector = 1;
    let describesPointee = false;
    for (let qualifier; (qualifier = scanner.directive()) !== undefined;) {
      if (qualifier === "align") {
        const bytes = parseCount(scanner);
        if (!describesPointee) alignment = bytes;
      } else if (qualifier === "attribute") scanner.skipPast(")");
      else if (qualifier === "ptr") describesPointee = true;
      else if (/^v\d$/.test(qualifier)) vector = Number(qualifier[1]);
      else if (!isStateSpace(qualifier)) type = qualifier;
    }
    return () => {
      const { line } = scanner;
      const name = scanner.word();
      const range = scanner.accept("<") ? parseCount(scanner) : undefined;
      if (range !== undefined) scanner.expect(">");
      let length: number | undefined = vector;
      while (scanner.accept("[")) {
        const size: number | undefined = scanner.peek() === "]" ? undefined : parseCount(scanner);
        length = size === undefined || length === undefined ? undefined : length * size;
        scanner.expect("]");
      }
      const initializer = scanner.accept("=") ? parseInitializer(scanner) : undefined;
      length ??= initializer?.length;
      return { kind: "variable", space, name, type, alignment, length, range, initializer, line };
    };
  }

  /** The statements up to the closing brace. */
  private block(): Statement[] {
    const { scanner } = this;
    const body: Statement[] = [];
    while (!scanner.accept("}")) {
      const directive = scanner.directive();
      if (directive === "loc") this.lineDirective();
      else if (directive === "pragma") scanner.skipPast(";");
      else if (directive !== undefined) body.push(...this.declaration(directive));
      else if (scanner.accept("{")) body.push({ kind: "block", body: this.block() });
      else if (!scanner.accept(";")) body.push(this.labelOrInstruction());
    }
    return body;
  }

  private lineDirective(): void {
    const { scanner } = this;
    const file = parseCount(scanner);
    const line = parseCount(scanner);
    const column = parseCount(scanner);
    scanner.match(/,[^\n]*/y);
    // Line 0 marks code that the compiler merged from several lines; the line before it is the best guess.
    if (line !== 0) this.origin = { file, line, column };
  }

  private labelOrInstruction(): Statement {
    const { scanner } = this;
    const { line } = scanner;
    const guard = scanner.accept("@") ? parseName(scanner) : undefined;
    const word = scanner.word();
    if (guard !== undefined || !scanner.accept(":")) {
      const operands = parseOperands(scanner, ";", word.startsWith("call"));
      return { kind: "instruction", opcode: word, guard, operands, line, origin: this.origin };
    }
    if (scanner.match(/\.call(prototype|targets)/y) !== undefined) scanner.skipPast(";");
    if (scanner.match(/\.branchtargets/y) === undefined) return { kind: "label", name: word };
    return { kind: "targets", name: word, labels: this.commaSeparated(() => scanner.word()) };
  }
}
