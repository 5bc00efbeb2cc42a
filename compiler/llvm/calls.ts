/** Prints calls of functions that tilec did not compile, as C would make them. */
import { bitsOf, isFloat, isSigned, type DTypeName } from "../../core/dtypes.js";
import type { Span } from "../diagnostics/span.js";
import type { Callee } from "../ir/calls.js";
import { llvmString, llvmType, type ExternalCall, type LlvmFunction } from "./function.js";

/** A scalar in a register. */
export interface Argument {
  readonly dtype: DTypeName;
  readonly text: string;
}

export interface CallSite {
  readonly callee: Callee;
  readonly args: readonly Argument[];
  readonly span: Span;
}

const NARROW_FLOATS: Partial<Record<DTypeName, string>> = { f16: "half", bf16: "bfloat" };

/** The type that a C compiler gives it. A processor passes a narrow float in another register than an integer. */
const passedType = (dtype: DTypeName | "pointer"): string =>
  dtype === "pointer" ? "ptr" : (NARROW_FLOATS[dtype] ?? llvmType(dtype));

/** A callee may rely on its caller to have widened a small integer. It is a list of one attribute, or of none. */
function extensionOf(dtype: DTypeName | "pointer"): string[] {
  if (dtype === "pointer" || dtype in NARROW_FLOATS || bitsOf(dtype) >= 32) return [];
  return [isSigned(dtype) && !isFloat(dtype) ? "signext" : "zeroext"];
}

/** The generic pointer to a constant C string, which equal texts share. */
function textPointer({ declarations, texts }: LlvmFunction, text: string, isOnGpu: boolean): string {
  if (!texts.includes(text)) texts.push(text);
  const name = `_text${texts.indexOf(text)}`;
  const space = isOnGpu ? "addrspace(1) " : "";
  const bytes = `[${Buffer.byteLength(text) + 1} x i8] c${llvmString(`${text}\0`)}`;
  // With `unnamed_addr` it would go to a section of strings, which our code objects for AMD lack.
  declarations.set(name, `@${name} = private ${space}constant ${bytes}`);
  return isOnGpu ? `addrspacecast (ptr addrspace(1) @${name} to ptr)` : `@${name}`;
}

function passed(f: LlvmFunction, { dtype, text }: Argument, asPointer: boolean): string {
  if (asPointer) return f.value(`inttoptr i64 ${text} to ptr`);
  return dtype in NARROW_FLOATS ? f.value(`bitcast i16 ${text} to ${passedType(dtype)}`) : text;
}

type Use = Pick<ExternalCall, "callee" | "resultType" | "parameterTypes">;

/** A function of an author's file may share its name with the kernel, or with one of another file, so it gets a number. */
function symbolFor({ externalCalls }: LlvmFunction, use: Use): string {
  if (use.callee.library?.kind !== "files") return use.callee.name;
  const keyOf = ({ callee, resultType, parameterTypes }: Use): string =>
    JSON.stringify([callee.name, callee.library, resultType, parameterTypes]);
  const key = keyOf(use);
  const earlier = externalCalls.find((each) => each.callee.name === use.callee.name && keyOf(each) === key);
  return earlier?.symbol ?? `${use.callee.name.replace(/^(?=\d)|\W/g, "_")}$${externalCalls.length}`;
}

/**
 * Declares the callee, calls it, and notes the call in `f.externalCalls`. Gives the result as a register holds it, or
 * the empty string. On a GPU any function may hold a barrier, so none may be moved into or out of a branch.
 */
export function printCall(f: LlvmFunction, { callee, args, span }: CallSite, isOnGpu: boolean): string {
  const rest = [...args];
  const operands = callee.parameters.map((parameter): { dtype: DTypeName | "pointer"; text: string } => {
    if (typeof parameter !== "string") return { dtype: "pointer", text: textPointer(f, parameter.text, isOnGpu) };
    const arg = rest.shift() as Argument;
    const isPointer = parameter === "pointer";
    return { dtype: isPointer ? "pointer" : arg.dtype, text: passed(f, arg, isPointer) };
  });
  const { result } = callee;
  const resultType = result ? passedType(result) : "void";
  const parameterTypes = operands.map(({ dtype }) => passedType(dtype));
  const symbol = symbolFor(f, { callee, resultType, parameterTypes });
  f.externalCalls.push({ callee, symbol, resultType, parameterTypes, span });

  const head = `${[...(result ? extensionOf(result) : []), resultType].join(" ")} @${llvmString(symbol)}`;
  const types = operands.map(({ dtype }, i) => [parameterTypes[i], ...extensionOf(dtype)].join(" "));
  const attributes = isOnGpu ? "convergent nounwind" : "nounwind";
  if (!f.declarations.has(symbol)) f.declarations.set(symbol, `declare ${head}(${types.join(", ")}) ${attributes}`);
  const call = `call ${head}(${operands.map(({ text }, i) => `${types[i]} ${text}`).join(", ")}) ${attributes}`;
  if (!result) {
    f.statement(call);
    return "";
  }
  const value = f.pinned(call);
  if (result === "pointer") return f.value(`ptrtoint ptr ${value} to i64`);
  return result in NARROW_FLOATS ? f.value(`bitcast ${resultType} ${value} to i16`) : value;
}
