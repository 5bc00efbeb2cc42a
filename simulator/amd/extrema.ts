/**
 * Defines `llvm.minimumnum` and `llvm.maximumnum` by comparisons. Left to the host, LLVM 22's x86 back end gives NaN
 * where one operand is NaN and it knows that the other never is. The GPU has an instruction for each.
 */
import type { FunctionHeader } from "../host/llvm-text.js";

/** The names of the scalar forms, after `llvm.`. */
export const EXTREMUM = /@llvm\.((?:min|max)imumnum\.f(?:32|64))\(/;

/** Of `@<name without "llvm.">`. A NaN counts as missing, and -0 is below 0. */
export function defineExtremum({ name, result: type }: FunctionHeader): string {
  const isLeast = name.includes("minimum");
  const bits = type === "float" ? "i32" : "i64";
  const body = [
    `%better = fcmp ${isLeast ? "olt" : "ogt"} ${type} %b, %a`,
    `%missing = fcmp uno ${type} %a, %a`,
    `%equal = fcmp oeq ${type} %a, %b`,
    `%bits = bitcast ${type} %b to ${bits}`,
    `%signed = icmp ${isLeast ? "slt" : "sge"} ${bits} %bits, 0`,
    `%zero = and i1 %equal, %signed`,
    `%either = or i1 %better, %missing`,
    `%takes = or i1 %either, %zero`,
    `%result = select i1 %takes, ${type} %b, ${type} %a`,
    `ret ${type} %result`,
  ];
  return `define internal ${type} @${name.slice("llvm.".length)}(${type} %a, ${type} %b) {\n  ${body.join("\n  ")}\n}`;
}
