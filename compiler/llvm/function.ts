/** Builds the text of one LLVM function. Values are the strings that name them. */
import { bitsOf, isFloat, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { toBits } from "../../core/scalars.js";
import type { Span } from "../diagnostics/span.js";
import type { Callee } from "../ir/calls.js";
import { refuseAsTooLarge, SIZE_LIMITS } from "../size-limits.js";

/** The type in a register: `bool` is `i1`, `tf32` is `float`, and the other narrow floats are integers of their size. */
export function llvmType(dtype: DTypeName, lanes = 1): string {
  return vectorOf(scalarType(dtype), lanes);
}

function scalarType(dtype: DTypeName): string {
  if (dtype === "bool") return "i1";
  if (dtype === "f64") return "double";
  return dtype === "f32" || dtype === "tf32" ? "float" : `i${bitsOf(dtype)}`;
}

export const vectorOf = (element: string, lanes: number): string => (lanes === 1 ? element : `<${lanes} x ${element}>`);

/** A type as the name of an overloaded intrinsic spells it, such as `v4f32`. */
export function mangledType(dtype: DTypeName, lanes = 1): string {
  const element = scalarType(dtype).replace("float", "f32").replace("double", "f64");
  return lanes === 1 ? element : `v${lanes}${element}`;
}

/** A constant, without its type, in every lane. */
export function llvmConstant(dtype: DTypeName, value: Scalar, lanes = 1): string {
  if (lanes > 1) return `splat (${scalarType(dtype)} ${llvmConstant(dtype, value)})`;
  if (dtype === "bool") return value ? "true" : "false";
  if (isFloat(dtype) && bitsOf(dtype) >= 32) {
    return Number.isNaN(value) ? "0x7FF8000000000000" : `0x${toBits("f64", value).toString(16).padStart(16, "0")}`;
  }
  return String(BigInt.asIntN(bitsOf(dtype), BigInt(isFloat(dtype) ? toBits(dtype, value) : value)));
}

/** A string literal, or a quoted name, in which any text stays text. */
export function llvmString(text: string): string {
  const escape = (byte: number): string =>
    byte < 32 || byte > 126 || byte === 34 || byte === 92
      ? `\\${byte.toString(16).padStart(2, "0")}`
      : String.fromCharCode(byte);
  return `"${/^[ !#-[\]-~]*$/.test(text) ? text : Array.from(Buffer.from(text), escape).join("")}"`;
}

export type TypedValue = readonly [type: string, value: string];

/** A call of a function that the module only declares, with the LLVM types that the call has, such as `i32` and `ptr`. */
export interface ExternalCall {
  readonly callee: Callee;
  /** The name under which the module declares it. */
  readonly symbol: string;
  readonly resultType: string;
  readonly parameterTypes: readonly string[];
  readonly span: Span;
}

export class LlvmFunction {
  /** The body so far, without the braces. */
  readonly lines: string[] = ["entry:"];
  /** The label of the block being filled, as a `phi` names it. */
  block = "entry";
  /** Appended to every instruction, such as a `!dbg` attachment. */
  suffix = "";
  /** How many basic blocks follow the entry. */
  blocks = 0;
  /** What must be linked in, or supplied by whatever loads the code. A function is here once for each call of it. */
  readonly externalCalls: ExternalCall[] = [];
  /** The constant strings that those calls take. */
  readonly texts: string[] = [];
  private count = 0;

  /** `declarations` holds the `declare` line of each callee by name. The functions of one module share it. */
  constructor(readonly declarations = new Map<string, string>()) {}

  freshValue(): string {
    return `%v${this.count++}`;
  }

  freshLabel(role: string): string {
    return `${role}${this.count++}`;
  }

  start(label: string): void {
    this.blocks++;
    this.block = label;
    this.lines.push(`${label}:`);
  }

  statement(instruction: string): void {
    this.lines.push(`  ${instruction}${this.suffix}`);
  }

  value(instruction: string): string {
    return this.pinned(instruction);
  }

  /** A value that is computed here, even by a builder that moves others. */
  pinned(instruction: string): string {
    const name = this.freshValue();
    this.statement(`${name} = ${instruction}`);
    return name;
  }

  /** Refuses a function that LLVM would take too long to optimise. `span` is what was printed last. */
  checkSize(span: Span): void {
    if (this.lines.length > SIZE_LIMITS.llvmInstructions) refuseAsTooLarge("llvmInstructions", span);
    if (this.blocks > SIZE_LIMITS.llvmBlocks) refuseAsTooLarge("llvmBlocks", span);
  }

  /** Declares the callee too. Gives the empty string for `void`. */
  call(result: string, name: string, args: readonly TypedValue[]): string {
    if (!this.declarations.has(name)) {
      this.declarations.set(name, `declare ${result} @${name}(${args.map(([type]) => type).join(", ")})`);
    }
    const call = `call ${result} @${name}(${args.map(([type, value]) => `${type} ${value}`).join(", ")})`;
    if (result !== "void") return this.value(call);
    this.statement(call);
    return "";
  }
}
