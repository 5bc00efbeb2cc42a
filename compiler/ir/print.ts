/** The tile IR as text, for people. Nothing parses it. */
import type { Scalar } from "../../core/dtypes.js";
import { unreachable } from "../../core/errors.js";
import type { ScalarSource } from "../artifact.js";
import type { Span } from "../diagnostics/span.js";
import { formatElement } from "./log.js";
import type { AccessAxis, Block, MemoryOp, Op, TileProgram, TileType, TiledAxis, Value } from "./tile.js";
import { blocksOf } from "./walk.js";

export const typeText = ({ dtype, shape }: TileType): string => (shape.length ? `${dtype}[${shape.join(",")}]` : dtype);

function sourceText(source: ScalarSource): string {
  if (source.kind === "log") return "log";
  return `${source.kind} of argument ${source.slot}${"axis" in source ? `, axis ${source.axis}` : ""}`;
}

function attributes(record: object): string {
  const text = (value: unknown): string =>
    JSON.stringify(value, (_, item: unknown) => (typeof item === "bigint" ? String(item) : item));
  const given = Object.entries(record).filter(([, value]) => value !== undefined);
  return given.map(([key, value]) => ` ${key}=${text(value)}`).join("");
}

class Printer {
  readonly lines: string[] = [];
  readonly spans: (Span | undefined)[] = [];
  private readonly names = new Map<Value, string>();
  private readonly uses = new Map<string, number>();

  line(depth: number, text: string, span?: Span): void {
    this.lines.push("  ".repeat(depth) + text);
    this.spans.push(span);
  }

  readonly name = (value: Value): string => {
    let name = this.names.get(value);
    if (name === undefined) {
      const stem = value.name ?? "";
      const count = this.uses.get(stem) ?? 0;
      this.uses.set(stem, count + 1);
      name = stem === "" ? `%${count}` : count === 0 ? `%${stem}` : `%${stem}.${count}`;
      this.names.set(value, name);
    }
    return name;
  };

  readonly declare = (value: Value): string => `${this.name(value)}: ${typeText(value)}`;

  private list(...values: Value[]): string {
    return values.map(this.name).join(", ");
  }

  private axis({ index, size, stride, start, step = 1, extent }: AccessAxis & Partial<TiledAxis>): string {
    const position = `${this.name(index)}${step === 1 ? "" : ` * ${step}`}${extent ? ` first ${extent}` : ""}`;
    return `${position} of ${this.name(size)}${start ? ` from ${this.name(start)}` : ""} by ${this.name(stride)}`;
  }

  private place({ tensor, axes }: MemoryOp): string {
    return `${this.name(tensor.address)}[${axes.map((axis) => this.axis(axis)).join(", ")}]`;
  }

  private head(op: Op): string {
    const { name } = this;
    const constant = (value: Scalar): string => formatElement(op.results[0].dtype, value);
    switch (op.kind) {
      case "constant":
        return `constant ${constant(op.value)}`;
      case "iota":
        return `iota axis=${op.axis}`;
      case "grid":
        return `${op.query} axis=${op.axis}`;
      case "map":
        return `${op.fn} ${this.list(...op.args)}`;
      case "broadcast":
      case "reshape":
        return `${op.kind} ${name(op.source)}`;
      case "permute":
        return `permute ${name(op.source)} order=[${op.order.join(",")}]`;
      case "slice":
        return `slice ${name(op.source)} axis=${op.axis} start=${op.start}`;
      case "concat":
        return `concat ${this.list(...op.parts)} axis=${op.axis}`;
      case "take":
        return `take ${this.list(op.source, op.indices)} axis=${op.axis}`;
      case "reduce":
        return `reduce ${this.list(...op.inputs)} axes=[${op.axes.join(",")}]${op.commutative ? " commutative" : ""}`;
      case "scan":
        return `scan ${this.list(...op.inputs)} axis=${op.axis}${op.reverse ? " reverse" : ""}`;
      case "mma":
        return `mma ${this.list(op.a, op.b, op.acc)}${attributes({ extents: op.extents })}`;
      case "load":
        return `load ${this.place(op)} padding=${name(op.padding)}${attributes(op.hints)}`;
      case "store":
        return `store ${this.place(op)}, ${name(op.value)}${attributes(op.hints)}`;
      case "gather":
        return `gather ${this.place(op)} mask=${name(op.mask)} padding=${name(op.padding)}`;
      case "scatter":
        return `scatter ${this.place(op)}, ${name(op.value)} mask=${name(op.mask)}`;
      case "atomic": {
        const operands = [this.place(op), ...op.operands.map(name)].join(", ");
        return `atomic ${op.atomic} ${operands} mask=${name(op.mask)} ${op.order} ${op.scope}`;
      }
      case "assume":
        return `assume ${name(op.source)} divisor=${op.divisor}`;
      case "print":
        return `print ${op.parts.map((part) => (typeof part === "string" ? JSON.stringify(part) : name(part))).join(", ")}`;
      case "assert":
        return `assert ${name(op.condition)}, ${JSON.stringify(op.message)}`;
      case "if":
        return `if ${name(op.condition)}`;
      case "for":
        return `for ${name(op.trips)} carry(${this.list(...op.inits)})`;
      case "while":
        return `while ${name(op.condition)} carry(${this.list(...op.inits)})`;
      case "arch": {
        const { name: instruction, ...rest } = op.instruction;
        return `arch.${instruction} ${this.list(...op.args)}`.trimEnd() + attributes(rest);
      }
      default:
        return unreachable(op);
    }
  }

  block({ ops, yields }: Block, depth: number): void {
    for (const op of ops) {
      const results = op.results.length ? `${op.results.map(this.declare).join(", ")} = ` : "";
      let text = results + this.head(op);
      for (const [i, nested] of blocksOf(op).entries()) {
        const params = nested.params.length ? ` (${nested.params.map(this.declare).join(", ")})` : "";
        this.line(depth, `${text}${i > 0 && op.kind === "if" ? " else" : ""}${params} {`, op.span);
        this.block(nested, depth + 1);
        text = "}";
      }
      this.line(depth, text, op.span);
    }
    if (yields.length) this.line(depth, `yield ${this.list(...yields)}`);
  }
}

/** The text, and for each of its lines the source that it came from. */
export function listProgram(program: TileProgram): { text: string; spans: readonly (Span | undefined)[] } {
  const printer = new Printer();
  printer.line(0, `kernel ${JSON.stringify(program.name)}${attributes(program.options)} (`, program.span);
  for (const { value, source, divisor } of program.params) {
    printer.line(
      1,
      `${printer.declare(value)} = ${sourceText(source)}${divisor > 1 ? `, multiple of ${divisor}` : ""}`,
    );
  }
  printer.line(0, ") {");
  printer.block(program.body, 1);
  printer.line(0, "}");
  return { text: `${printer.lines.join("\n")}\n`, spans: printer.spans };
}

export const printProgram = (program: TileProgram): string => listProgram(program).text;
