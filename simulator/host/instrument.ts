/**
 * Turns a GPU kernel's LLVM IR into IR for the host. Every instruction stays; whatever could crash or hang the host
 * first calls the machine in `native/`: accesses to global and shared memory, backward branches and divisions.
 */
import { TilecError } from "../../core/errors.js";
import { operandsAt, sizeOf, splitOperands, typeOf, unsupported } from "./llvm-text.js";

/** The address of shared memory's first byte; see native/machine.h. */
export const SHARED_BASE = 0x10000;

/** Unoptimised code gives each value its own place on the stack, and this many fit a fibre's. */
const MAX_INSTRUCTIONS = 250_000;
/** A pointer with no address space, or with LLVM's for global or shared memory. */
const CHECKED_POINTER =
  /^ptr (?:addrspace\(([13])\) |(?!addrspace\())(.*?)((?: syncscope\("[^"]*"\))?(?: (?:unordered|monotonic|acquire|release|acq_rel|seq_cst))*)$/;

const GENERIC_SPACE = "0";
/** A `memcpy`, `memmove` or `memset` that touches no shared memory. */
const BULK_ACCESS = /@llvm\.mem(?:cpy|move|set)(?:\.inline)?(?:\.p[0145])+\.i\d+\(/;
const PARAMETER_ATTRIBUTES =
  / (?:noundef|nonnull|noalias|nocapture|(?:read|write)only|align \d+|(?:captures|dereferenceable|range)\w*\([^)]*\))/g;
const BFLOAT = /(?<![\w%@.])bfloat\b/;
/** What an instruction may assume of its operands. */
const FLAGS = /^(?:(?:exact|nneg|fast|nnan|ninf|nsz|arcp|contract|afn|reassoc) )*/;

const PRELUDE = `
@staging = internal global [256 x i8] zeroinitializer, align 256
declare ptr @tilec_load(ptr, i32, i32, i32, i32)
declare void @tilec_store(ptr, i32, i32, i32, i32, ptr, i32)
declare ptr @tilec_begin_atomic(ptr, i32, i32, i32, i32)
declare ptr @tilec_range(ptr, i32, i32, i32)
declare void @tilec_end_atomic(i32)
declare void @tilec_map_variable(ptr, i64)
declare void @tilec_loop(i32)
declare void @tilec_trap(i32)
declare void @tilec_check_division(i32, i32)
declare float @tilec_from_bf16(i16 zeroext)
declare zeroext i16 @tilec_to_bf16(float)`;

export interface Rewrites {
  /** A pointer with no address space may point to global memory, and not only to a thread's own. */
  readonly hasGenericPointers?: boolean;
  /** What a fault on this line is blamed on. Lines count from 1. */
  siteOf(line: string, number: number): number;
  /** Replaces a line outside any function, or one inside before it is instrumented. */
  rewrite?(line: string, site: number): string;
}

/** Attributes, metadata and linkage mean nothing on the host, and are what differs most between LLVM's versions. */
function withoutAnnotations(line: string): string {
  if (/^(;|!|\$|attributes |target |source_filename|\s+#dbg_)/.test(line)) return "";
  if (!/[!#;]|comdat/.test(line)) return line;
  return line
    .replace(/\s*;[^"]*$/, "")
    .replace(/,? ![\w.]+ !(\d+|\{[^}]*\})/g, "")
    .replace(/ #\d+|,? comdat/g, "");
}

/** Reads `i32 %a, %b`. */
function typedOperands(text: string): { type: string; operands: string[] } {
  const type = typeOf(text);
  return { type, operands: splitOperands(text.slice(type.length)) };
}

class Instrumenter {
  readonly lines: string[] = [];
  private readonly labels = new Set<string>();
  private count = 0;

  constructor(private readonly hasGenericPointers: boolean) {}

  private value(instruction: string): string {
    const name = `%checked.${this.count++}`;
    this.lines.push(`  ${name} = ${instruction}`);
    return name;
  }

  private call(callee: string, args: string): void {
    this.lines.push(`  call void @${callee}(${args})`);
  }

  add(line: string, site: number): void {
    const [, assignment = "", opcode, rest] = /^\s+(%\S+ = )?(\w+) ?(.*)$/.exec(line) ?? [];
    if (opcode === undefined) return this.declaration(line);
    switch (opcode) {
      case "load":
      case "store":
      case "atomicrmw":
      case "cmpxchg":
        if (this.access(assignment, opcode, rest, site)) return;
        break;
      case "br":
      case "switch":
        if ([...rest.matchAll(/label %([^\s,]+)/g)].some(([, label]) => this.labels.has(label))) {
          this.call("tilec_loop", `i32 ${site}`);
        }
        break;
      case "sdiv":
      case "srem":
      case "udiv":
      case "urem":
        this.checkDivision(opcode, rest, site);
        break;
      case "fpext":
      case "fptrunc":
      case "sitofp":
      case "uitofp":
      case "fptosi":
      case "fptoui":
        if (BFLOAT.test(rest)) return this.castBfloat(assignment, opcode, rest.replace(FLAGS, ""));
        break;
      case "fneg":
      case "fadd":
      case "fsub":
      case "fmul":
      case "fdiv":
      case "frem":
      case "fcmp":
        if (BFLOAT.test(rest)) return this.computeBfloat(assignment, opcode, rest.replace(FLAGS, ""));
        break;
      case "fence":
        // The fibres share one thread of the host.
        return;
      case "unreachable":
        this.call("tilec_trap", `i32 ${site}`);
        break;
      case "addrspacecast":
        // Shared memory alone has addresses that are not the host's.
        if (rest.includes("addrspace(3)")) throw unsupported("a cast between address spaces");
        break;
      case "call":
      case "tail":
        if (/@llvm\.(ubsan)?trap\(/.test(rest)) return this.call("tilec_trap", `i32 ${site}`);
        if (this.hasGenericPointers && BULK_ACCESS.test(rest)) return this.bulkAccess(rest, site);
        if (/@llvm\.mem\w+\.\S*p[13]\b|@llvm\.(nvvm|r600|spv)\.|\basm /.test(rest))
          throw unsupported(`\`${line.trim()}\``);
        if (/@llvm\.(?!amdgcn)[\w.]+bf16\(/.test(rest)) throw unsupported(`\`${line.trim()}\``);
    }
    this.lines.push(line);
  }

  private declaration(line: string): void {
    const label = /^(\S+):/.exec(line);
    if (label) this.labels.add(label[1]);
    if (!line.startsWith("define ")) return void (line && this.lines.push(line));
    this.labels.clear();
    // All kernels are linked into one namespace.
    this.lines.push(line.replace(/^define( (dso_local|linkonce_odr|internal|protected|hidden))*/, "define internal"));
  }

  /** False for a thread's private memory, which needs no check. */
  private access(assignment: string, opcode: string, rest: string, site: number): boolean {
    const [, flags, list] = /^((?:(?:atomic|volatile|weak|(?!ptr )\w+(?= ptr )) )*)(.*)$/.exec(rest) ?? [];
    const operands = splitOperands(list);
    const at = opcode === "load" || opcode === "store" ? 1 : 0;
    const pointer = CHECKED_POINTER.exec(operands[at]);
    if (!pointer || (pointer[1] === undefined && !this.hasGenericPointers)) return false;
    const [, space = GENERIC_SPACE, address] = pointer;
    const bytes = sizeOf(typeOf(operands[1 - at]));
    const alignment = /, align (\d+)/.exec(rest)?.[1] ?? bytes;
    const place = `ptr ${address}, i32 ${space}, i32 ${bytes}, i32 ${alignment}, i32 ${site}`;
    if (at === 0 || flags.includes("atomic")) {
      operands[at] = `ptr ${this.value(`call ptr @tilec_begin_atomic(${place})`)}${pointer[3]}`;
      if (flags === "fadd " && operands[1].includes("bfloat")) this.addBfloats(assignment, operands[0], operands[1]);
      else
        this.lines.push(`  ${assignment}${opcode} ${flags}${operands.join(", ").replace(/ syncscope\("[^"]*"\)/, "")}`);
      this.call("tilec_end_atomic", `i32 ${site}`);
    } else if (opcode === "load") {
      const host = this.value(`call ptr @tilec_load(${place})`);
      this.lines.push(`  ${assignment}load ${operands[0]}, ptr ${host}, align 1`);
    } else {
      this.lines.push(`  store ${operands[0]}, ptr @staging`);
      const float = /float|double/.exec(typeOf(operands[0]).replace("bfloat", ""));
      this.call("tilec_store", `${place}, ptr @staging, i32 ${float ? sizeOf(float[0]) : 0}`);
    }
    return true;
  }

  private bulkAccess(rest: string, site: number): void {
    const open = rest.indexOf("(");
    const callee = rest.slice(rest.indexOf("@") + 1, open);
    const operands = operandsAt(rest.replace(PARAMETER_ATTRIBUTES, ""), open);
    const length = operands[2];
    const bytes = this.value(`${typeOf(length) === "i32" ? "bitcast" : "trunc"} ${length} to i32`);
    const translated = operands.map((operand) => {
      const pointer = CHECKED_POINTER.exec(operand);
      if (!pointer) return operand;
      const [, space = GENERIC_SPACE, address] = pointer;
      return `ptr ${this.value(`call ptr @tilec_range(ptr ${address}, i32 ${space}, i32 ${bytes}, i32 ${site})`)}`;
    });
    this.call(callee, translated.join(", "));
  }

  /** An `atomicrmw fadd` of a vector of `bfloat`. The fibres share one thread, so plain accesses are atomic. */
  private addBfloats(assignment: string, pointer: string, operand: string): void {
    const type = typeOf(operand);
    const wide = type.replace("bfloat", "float");
    const old = this.value(`load ${type}, ${pointer}`);
    const terms = [`${type} ${old}`, operand.replace(/(>\s+\S+).*/, "$1")].map((term) =>
      this.convertBfloat("fpext", term, wide),
    );
    const sum = this.value(`fadd ${wide} ${terms.join(", ")}`);
    this.lines.push(`  store ${type} ${this.convertBfloat("fptrunc", `${wide} ${sum}`, type)}, ${pointer}`);
    this.lines.push(`  ${assignment}bitcast ${type} ${old} to ${type}`);
  }

  private checkDivision(opcode: string, rest: string, site: number): void {
    const { type, operands } = typedOperands(rest.replace(FLAGS, ""));
    const [, lanes, element] = /^<(\d+) x (\w+)>$/.exec(type) ?? [];
    if (element !== undefined) {
      for (let lane = 0; lane < Number(lanes); lane++) {
        const scalars = operands.map((operand) => this.value(`extractelement ${type} ${operand}, i32 ${lane}`));
        this.checkDivision(opcode, `${element} ${scalars.join(", ")}`, site);
      }
      return;
    }
    const [a, b] = operands;
    if (Number(b) > 0) return;
    let isUndefined = this.value(`icmp eq ${type} ${b}, 0`);
    if (opcode.startsWith("s")) {
      const isLeast = this.value(`icmp eq ${type} ${a}, -${2n ** BigInt(Number(type.slice(1)) - 1)}`);
      const overflows = this.value(`and i1 ${isLeast}, ${this.value(`icmp eq ${type} ${b}, -1`)}`);
      isUndefined = this.value(`or i1 ${isUndefined}, ${overflows}`);
    }
    this.call("tilec_check_division", `i32 ${this.value(`zext i1 ${isUndefined} to i32`)}, i32 ${site}`);
  }

  /** Every other type is converted by way of `float`. */
  private castBfloat(assignment: string, opcode: string, rest: string): void {
    const [, source, to] = /^(.*) to (.*)$/.exec(rest) ?? [];
    const from = typeOf(source);
    const wide = to.replace(/\w+(?=>?$)/, "float");
    let result: string;
    if (BFLOAT.test(from)) {
      result = this.convertBfloat("fpext", source, wide);
      if (to !== wide) result = this.value(`${opcode} ${wide} ${result} to ${to}`);
    } else {
      const float = from === wide ? source : `${wide} ${this.value(`${opcode} ${source} to ${wide}`)}`;
      result = this.convertBfloat("fptrunc", float, to);
    }
    this.lines.push(`  ${assignment}bitcast ${to} ${result} to ${to}`);
  }

  /** `float` has over twice the precision, so rounding its result gives the right `bfloat`. */
  private computeBfloat(assignment: string, opcode: string, rest: string): void {
    const predicate = opcode === "fcmp" ? rest.slice(0, rest.indexOf(" ") + 1) : "";
    const { type, operands } = typedOperands(rest.slice(predicate.length));
    const wide = type.replace("bfloat", "float");
    const widened = operands.map((operand) => this.convertBfloat("fpext", `${type} ${operand}`, wide));
    const instruction = `${opcode} ${predicate}${wide} ${widened.join(", ")}`;
    if (opcode === "fcmp") this.lines.push(`  ${assignment}${instruction}`);
    else this.castBfloat(assignment, "fptrunc", `${wide} ${this.value(instruction)} to ${type}`);
  }

  /** The host would flush subnormals here, and quieten NaNs in plain moves, so `bfloat` becomes `i16` throughout. */
  private convertBfloat(opcode: "fpext" | "fptrunc", source: string, to: string): string {
    const [from, element, convert] =
      opcode === "fpext" ? ["i16 zeroext", "float", "tilec_from_bf16"] : ["float", "i16", "tilec_to_bf16"];
    const scalar = (operand: string): string => this.value(`call ${element} @${convert}(${from} ${operand})`);
    const lanes = Number(/^<(\d+)/.exec(to)?.[1] ?? 0);
    let result = lanes ? "poison" : scalar(source.slice(typeOf(source).length));
    for (let lane = 0; lane < lanes; lane++) {
      const converted = scalar(this.value(`extractelement ${source}, i32 ${lane}`));
      result = this.value(`insertelement ${to} ${result}, ${element} ${converted}, i32 ${lane}`);
    }
    return result;
  }
}

export function instrument(ir: string, rewrites: Rewrites): string {
  const instrumenter = new Instrumenter(rewrites.hasGenericPointers ?? false);
  ir.split("\n").forEach((line, index) => {
    const site = rewrites.siteOf(line, index + 1);
    const plain = withoutAnnotations(line);
    instrumenter.add(rewrites.rewrite?.(plain, site) ?? plain, site);
  });
  if (instrumenter.lines.length > MAX_INSTRUCTIONS) {
    throw new TilecError("kernel-too-large", `the emulation takes at most ${MAX_INSTRUCTIONS} instructions`, {
      hint: "use smaller tiles, or more warps",
    });
  }
  const text = instrumenter.lines
    .join("\n")
    .replace(/,? addrspace\(\d+\)/g, "")
    .replace(/(?<![\w%@.])addrspacecast\b/g, "bitcast")
    .replace(/(?<![\w%@.])bfloat\b/g, "i16")
    .replace(/\b0xR([\dA-F]{4})\b/g, (_, digits: string) => String((parseInt(digits, 16) << 16) >> 16));
  return `${text}\n${PRELUDE}\n`;
}
