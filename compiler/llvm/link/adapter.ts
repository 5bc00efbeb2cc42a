/**
 * An adapter has the signature with which the kernel calls a function, and calls it as its file defines it:
 *
 *     define float @load$0(ptr %a0) {
 *       %b0 = addrspacecast ptr %a0 to ptr addrspace(1)
 *       %r = call fastcc float @load(ptr addrspace(1) %b0)
 *       ret float %r
 *     }
 */
import { kernelError } from "../../diagnostics/index.js";
import { llvmString, type ExternalCall } from "../function.js";
import type { Ref } from "../library.js";
import { hasAttribute, llvm, OF_RESULT, parametersOf, typeText } from "./values.js";

/** A parameter or a result. */
interface Passed {
  readonly type: string;
  /** `signext` or `zeroext`, or nothing. */
  readonly extension: string;
  /** It points to a copy of a structure, which the caller must make. */
  readonly isStructure: boolean;
}

export interface Signature {
  readonly result: Passed;
  readonly parameters: readonly Passed[];
  readonly isVariadic: boolean;
  readonly convention: number;
}

/** `ptx_kernel` and `amdgpu_kernel`, of CallingConv.h. */
const KERNEL_CONVENTIONS = [71, 91];

export function signatureOf(fn: Ref): Signature {
  const passed = (type: Ref, index: number): Passed => ({
    type: typeText(type),
    extension: ["signext", "zeroext"].find((name) => hasAttribute(fn, name, index)) ?? "",
    isStructure: ["byval", "byref", "sret"].some((name) => hasAttribute(fn, name, index)),
  });
  const type = llvm.valueType(fn);
  return {
    result: passed(llvm.returnType(type), OF_RESULT),
    parameters: parametersOf(fn).map((parameter, i) => passed(llvm.typeOf(parameter), i + 1)),
    isVariadic: Boolean(llvm.isVariadic(type)),
    convention: llvm.convention(fn),
  };
}

/** Pointers to the global and the constant address space. The others are narrower, and no tensor lies in them. */
const WIDE_POINTER = /^ptr addrspace\([14]\)$/;

const accepts = ({ type, isStructure }: Passed, given: string): boolean =>
  !isStructure && (type === given || (given === "ptr" && WIDE_POINTER.test(type)));

const TYPE_NAMES: Readonly<Record<string, string | undefined>> = {
  ptr: "pointer",
  i1: "bool",
  half: "f16",
  bfloat: "bf16",
  float: "f32",
  double: "f64",
};

function signatureText(parameters: readonly string[], result: string): string {
  const nameOf = (type: string): string => TYPE_NAMES[WIDE_POINTER.test(type) ? "ptr" : type] ?? type;
  return `(${parameters.map(nameOf).join(", ")}) => ${nameOf(result)}`;
}

export function checkSignature(call: ExternalCall, signature: Signature, path: string): void {
  const { callee, parameterTypes, resultType, span } = call;
  const { result, parameters, isVariadic, convention } = signature;
  if (KERNEL_CONVENTIONS.includes(convention)) {
    throw kernelError("signature-mismatch", `${callee.name} in ${path} is a kernel, which no kernel can call`, span, {
      hint: "make it a device function",
    });
  }
  const takesThem =
    parameters.length === parameterTypes.length && parameters.every((each, i) => accepts(each, parameterTypes[i]));
  if (takesThem && accepts(result, resultType) && !isVariadic) return;
  const types = parameters.map(({ type, isStructure }) => (isStructure ? "a structure" : type));
  const defined = signatureText(isVariadic ? [...types, "..."] : types, result.type);
  const message = `${callee.name} is called as ${signatureText(parameterTypes, resultType)}, but is ${defined} in ${path}`;
  throw kernelError("signature-mismatch", message, span, {
    hint: "declare it as the file defines it, in which an integer has no sign; only numbers and pointers can be passed",
  });
}

export function declarationText(name: string, { result, parameters, convention }: Signature): string {
  const types = parameters.map(({ type, extension }) => `${type} ${extension}`);
  return `declare cc ${convention} ${result.extension} ${result.type} @${llvmString(name)}(${types.join(", ")})`;
}

export function adapterText(
  { symbol, callee, parameterTypes, resultType }: ExternalCall,
  signature: Signature,
): string {
  const { result, parameters, convention } = signature;
  const lines: string[] = [];
  const cast = (value: string, from: string, to: string): string => {
    if (from === to) return value;
    lines.push(`${value}.cast = addrspacecast ${from} ${value} to ${to}`);
    return `${value}.cast`;
  };
  const args = parameters.map(
    ({ type, extension }, i) => `${type} ${extension} ${cast(`%a${i}`, parameterTypes[i], type)}`,
  );
  const call = `call cc ${convention} ${result.extension} ${result.type} @${llvmString(callee.name)}(${args.join(", ")})`;
  lines.push(resultType === "void" ? call : `%r = ${call}`);
  const returned = resultType === "void" ? "" : cast("%r", result.type, resultType);
  const head = `define ${resultType} @${adapterName(symbol)}(${parameterTypes.map((type, i) => `${type} %a${i}`).join(", ")})`;
  return [`${head} convergent nounwind {`, ...lines, `ret ${resultType} ${returned}`, "}"].join("\n");
}

/** An adapter takes the symbol that the kernel calls only at the end, since its library may define that name too. */
export const adapterName = (symbol: string): string => `tilec.adapter.${symbol}`;
