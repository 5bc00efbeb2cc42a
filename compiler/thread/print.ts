/** The thread IR as text. */
import type { Span } from "../diagnostics/span.js";
import type { Body, Instruction, Register, ThreadProgram } from "./ir.js";

function nameOf({ id, name, constant }: Register): string {
  if (constant !== undefined) return Object.is(constant, -0) ? "-0" : String(constant);
  return name === undefined ? `%${id}` : `%${name}.${id}`;
}

const list = (registers: readonly Register[]): string => registers.map(nameOf).join(", ");

const declare = (registers: readonly Register[]): string =>
  registers.map((r) => `${nameOf(r)}: ${r.dtype}${r.lanes > 1 ? `x${r.lanes}` : ""}`).join(", ");

function mnemonic(instruction: Instruction): string {
  switch (instruction.kind) {
    case "map":
      return instruction.fn;
    case "extract":
      return `extract[${instruction.lane}]`;
    case "index":
      return `${instruction.query}.${"xyz"[instruction.axis]}`;
    case "load":
    case "store":
      return `${instruction.kind}.${instruction.space}[+${instruction.offset}]`;
    case "atomic": {
      const { atomic, space, order, scope, offset } = instruction;
      return `atomic.${atomic}.${space}.${order}.${scope}[+${offset}]`;
    }
    case "shuffle":
      return `shuffle.${instruction.mode}`;
    case "barrier":
      return instruction.group ? `barrier[${instruction.group.id}, ${instruction.group.threads} threads]` : "barrier";
    case "native":
      return JSON.stringify(instruction.text);
    default:
      return instruction.kind;
  }
}

/** `spans[i]` is where line `i + 1` came from. */
export function listThreadProgram(program: ThreadProgram): { text: string; spans: Span[] } {
  const [lines, spans]: [string[], Span[]] = [[], []];
  function add(depth: number, text: string, span: Span): void {
    lines.push("  ".repeat(depth) + text.trimEnd());
    spans.push(span);
  }
  function addBody({ instructions, yields }: Body, depth: number, outer: Span): void {
    for (const instruction of instructions) {
      const { results, args, span } = instruction;
      const head = `${results.length > 0 ? `${declare(results)} = ` : ""}${mnemonic(instruction)} ${list(args)}`;
      if (instruction.kind === "if") {
        add(depth, `${head} {`, span);
        addBody(instruction.then, depth + 1, span);
        add(depth, "} else {", span);
        addBody(instruction.otherwise, depth + 1, span);
        add(depth, "}", span);
      } else if (instruction.kind === "loop") {
        add(depth, `${head} (${declare(instruction.params)}) {`, span);
        addBody(instruction.body, depth + 1, span);
        add(depth, "}", span);
      } else add(depth, head, span);
    }
    if (yields.length > 0) add(depth, `yield ${list(yields)}`, outer);
  }
  const { name, params, threads, sharedBytes, body, span } = program;
  const parameters = declare(params.map((param) => param.register));
  add(0, `kernel ${name}(${parameters}) threads ${threads.join("x")}, shared ${sharedBytes} {`, span);
  addBody(body, 1, span);
  add(0, "}", span);
  return { text: `${lines.join("\n")}\n`, spans };
}
