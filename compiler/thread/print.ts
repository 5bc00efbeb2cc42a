/**
 * The thread IR as text. A thread holds hundreds of registers, so lists are abbreviated and long lines are wrapped:
 *
 *     %20..%83: f32 = loop %7, 0 x 64 (%100..%163: f32) {
 *       %170..%233: f32 = native %165, %166
 *           | wgmma.fence.sync.aligned;
 *           | wgmma.mma_async.sync.aligned.m64n128k16.f32.f16.f16 {$0..$63}, $64, $65, ...
 *
 * `%20..%83` is every register from the one to the other, and `0 x 64` is 0 repeated 64 times.
 */
import { unreachable } from "../../core/errors.js";
import type { Span } from "../diagnostics/span.js";
import type {
  BarrierInstruction,
  Body,
  HazardInstruction,
  HintedPlace,
  Instruction,
  NativeInstruction,
  Place,
  Region,
  Register,
  RegisterType,
  ThreadProgram,
} from "./ir.js";

const LINE_WIDTH = 120;
const INDENT = "  ";
/** It is twice a body's indentation, so that the rest of a wrapped line is not taken for the start of a body. */
const CONTINUATION = "    ";
/** Shorter runs are easier to read in full. */
const SHORTEST_RUN = 3;
/** A name that ends in a number, such as `%acc.12`, `$3` or `sum7`. A constant does not match. */
const NUMBERED_NAME = /^([%$A-Za-z_].*?)(0|[1-9]\d*)$/;

export function nameOf({ id, name, constant }: Register): string {
  if (constant !== undefined) return Object.is(constant, -0) ? "-0" : String(constant);
  return name === undefined ? `%${id}` : `%${name}.${id}`;
}

export const typeText = ({ dtype, lanes }: RegisterType): string => (lanes === 1 ? dtype : `${dtype}x${lanes}`);

/** Splits `items` into the longest runs in which each item `continues` the one before it. */
function runsOf<Item>(items: readonly Item[], continues: (previous: Item, next: Item) => boolean): Item[][] {
  const runs: Item[][] = [];
  for (const [i, item] of items.entries()) {
    if (i > 0 && continues(items[i - 1], item)) runs[runs.length - 1].push(item);
    else runs.push([item]);
  }
  return runs;
}

function isNextName(previous: string, next: string): boolean {
  const match = NUMBERED_NAME.exec(previous);
  return match !== null && next === `${match[1]}${Number(match[2]) + 1}`;
}

function abbreviate(names: readonly string[]): string[] {
  const counted = runsOf(names, (previous, next) => previous === next).flatMap((run) =>
    run.length < SHORTEST_RUN ? run : `${run[0]} x ${run.length}`,
  );
  return runsOf(counted, (previous, next) => !previous.includes(" ") && isNextName(previous, next)).flatMap((run) =>
    run.length < SHORTEST_RUN ? run : `${run[0]}..${run[run.length - 1]}`,
  );
}

/** A list as words, between which a line may be broken. */
function listWords(items: readonly string[], open = "", close = ""): string[] {
  if (items.length === 0) return open === "" ? [] : [open + close];
  return items.map((item, i) => `${i === 0 ? open : ""}${item}${i === items.length - 1 ? close : ","}`);
}

const uses = (registers: readonly Register[]): string[] => abbreviate(registers.map(nameOf));

function declarations(registers: readonly Register[]): string[] {
  return runsOf(registers, (previous, next) => typeText(previous) === typeText(next)).flatMap((run) =>
    uses(run).map((names) => `${names}: ${typeText(run[0])}`),
  );
}

/** Fills lines with words. The first line starts with `first`, and the others with `rest`. */
function wrap(words: readonly string[], first: string, rest: string): string[] {
  const lines = [first + words[0]];
  for (const word of words.slice(1)) {
    const longer = `${lines[lines.length - 1]} ${word}`;
    if (longer.length <= LINE_WIDTH) lines[lines.length - 1] = longer;
    else lines.push(rest + word);
  }
  return lines;
}

const offsetText = ({ offset }: Place): string => `[${offset < 0 ? "" : "+"}${offset}]`;

const hintsText = ({ hints: { cache, evict } = {} }: HintedPlace): string =>
  `${cache ? `.${cache}` : ""}${evict ? `.evict_${evict}` : ""}`;

const groupText = (group: BarrierInstruction["group"]): string =>
  group ? `[${group.id}, ${group.threads} threads]` : "";

function mnemonic(instruction: Instruction): string {
  switch (instruction.kind) {
    case "map":
      return instruction.fn;
    case "extract":
      return `extract[${instruction.lane}]`;
    case "index":
      return `${instruction.query}.${"xyz"[instruction.axis] ?? instruction.axis}`;
    case "load":
      return `load.${instruction.space}${instruction.invariant ? ".invariant" : ""}${hintsText(instruction)}${offsetText(instruction)}`;
    case "store":
      return `store.${instruction.space}${hintsText(instruction)}${offsetText(instruction)}`;
    case "atomic": {
      const { atomic, space, order, scope, pairsOf } = instruction;
      return `atomic.${atomic}${pairsOf ? `.${pairsOf}x2` : ""}.${space}.${order}.${scope}${offsetText(instruction)}`;
    }
    case "shuffle":
      return `shuffle.${instruction.mode}`;
    case "barrier":
      return `barrier${instruction.global ? ".global" : ""}${groupText(instruction.group)}`;
    case "native":
      return instruction.effect === "ordered" ? "native" : `native.${instruction.effect}`;
    case "call":
      return `call${instruction.isPure ? ".pure" : ""} ${instruction.callee.name}`;
    case "hazard":
      return `hazard${instruction.synchronised ? ".synchronised" : ""}${groupText(instruction.group)}`;
    case "pack":
    case "reinterpret":
    case "wideMultiplyAdd":
    case "if":
    case "loop":
      return instruction.kind;
    default:
      return unreachable(instruction);
  }
}

function regionText(region: Region): string {
  switch (region.space) {
    case "shared":
      return `shared[${region.start}, ${region.end})`;
    case "global":
      return `global[${region.slots.join(", ")}]${region.owner === undefined ? "" : ` owned by ${region.owner}`}`;
    case "fence":
      return `all global memory${region.isByFirstWarp ? " from the first warp" : ""}`;
    default:
      return unreachable(region);
  }
}

const touchTexts = ({ touches }: HazardInstruction): string[] =>
  touches.map(({ region, writes }) => `${writes ? "writes" : "reads"} ${regionText(region)}`);

/** The words of an instruction, without its bodies. `text` goes between the mnemonic and the operands. */
function wordsOf(instruction: Instruction, text?: string): string[] {
  const { results, args } = instruction;
  return [
    ...(results.length > 0 ? [...listWords(declarations(results)), "="] : []),
    mnemonic(instruction),
    ...(text === undefined ? [] : [text]),
    ...listWords(instruction.kind === "hazard" ? touchTexts(instruction) : uses(args)),
    ...(instruction.kind === "loop" ? listWords(declarations(instruction.params), "(", ")") : []),
  ];
}

/** Whether `next` is `previous` with the number at the end of each operand one higher. */
function countsOn(previous: string, next: string): boolean {
  return previous !== next && previous.replace(/\d+(?=[,;])/g, (digits) => String(Number(digits) + 1)) === next;
}

/** The lines of native text, with runs of like lines and the lists of registers in braces abbreviated. */
function nativeLines({ text }: NativeInstruction): string[] {
  const abbreviated = text.replace(/(?<=\{)[^{};\n]*(?=\})/g, (list) => abbreviate(list.split(", ")).join(", "));
  const lines = abbreviated.split("\n").map((line) => line.trim());
  return runsOf(lines, countsOn).flatMap((run) =>
    run.length > SHORTEST_RUN ? [run[0], "...", run[run.length - 1]] : run,
  );
}

/** One short line that identifies an instruction in a message. */
export function summarize(instruction: Instruction): string {
  const text = instruction.kind === "native" ? JSON.stringify(nativeLines(instruction).join(" ")) : undefined;
  const line = wordsOf(instruction, text).join(" ");
  return line.length <= LINE_WIDTH ? line : `${line.slice(0, LINE_WIDTH)}...`;
}

class Listing {
  readonly lines: string[] = [];
  readonly spans: Span[] = [];

  add(words: readonly string[], indent: string, span: Span, continuation = indent + CONTINUATION): void {
    for (const line of wrap(words, indent, continuation)) {
      this.lines.push(line.trimEnd());
      this.spans.push(span);
    }
  }

  /** The text goes in quotes if all fits on one line. Otherwise its lines follow the instruction, each behind a bar. */
  private addNative(instruction: NativeInstruction, indent: string): void {
    const { span } = instruction;
    const lines = nativeLines(instruction);
    const inline = wordsOf(instruction, JSON.stringify(lines[0]));
    if (lines.length === 1 && (indent + inline.join(" ")).length <= LINE_WIDTH) return this.add(inline, indent, span);
    this.add(wordsOf(instruction), indent, span);
    const bar = `${indent}${CONTINUATION}| `;
    for (const line of lines) this.add(line.split(" "), bar, span, bar + CONTINUATION);
  }

  private addInstruction(instruction: Instruction, indent: string): void {
    const { span } = instruction;
    if (instruction.kind === "native") return this.addNative(instruction, indent);
    if (instruction.kind !== "if" && instruction.kind !== "loop") return this.add(wordsOf(instruction), indent, span);
    this.add([...wordsOf(instruction), "{"], indent, span);
    if (instruction.kind === "loop") {
      this.addBody(instruction.body, indent + INDENT, span);
    } else {
      const { then, otherwise } = instruction;
      this.addBody(then, indent + INDENT, span);
      if (otherwise.instructions.length + otherwise.yields.length > 0) this.add(["} else {"], indent, span);
      this.addBody(otherwise, indent + INDENT, span);
    }
    this.add(["}"], indent, span);
  }

  /** `span` is that of whatever holds the body. */
  addBody({ instructions, yields }: Body, indent: string, span: Span): void {
    for (const instruction of instructions) this.addInstruction(instruction, indent);
    if (yields.length > 0) this.add(["yield", ...listWords(uses(yields))], indent, span);
  }
}

/** `spans[i]` is where line `i + 1` came from. */
export function listThreadProgram(program: ThreadProgram): { text: string; spans: Span[] } {
  const { name, params, threads, sharedBytes, registerLimit, body, span } = program;
  const parameters = declarations(params.map(({ register }) => register));
  const resources = [`threads ${threads.join("x")}`, `shared ${sharedBytes}`];
  if (registerLimit !== undefined) resources.push(`registers ${registerLimit}`);

  const listing = new Listing();
  listing.add([...listWords(parameters, `kernel ${name}(`, ")"), ...listWords(resources), "{"], "", span);
  listing.addBody(body, INDENT, span);
  listing.add(["}"], "", span);
  return { text: `${listing.lines.join("\n")}\n`, spans: listing.spans };
}
