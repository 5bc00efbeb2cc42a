/** The rules of the Metal Shading Language that a C++ compiler does not know. */
import { TilecError } from "../../core/errors.js";

export const SCALAR_TYPES = "char short int long uchar ushort uint ulong half bfloat float".split(" ");

export function rejected(problem: string): TilecError {
  return new TilecError("invalid-module", `Metal would not compile this source: ${problem}`);
}

export function rejectedAt(source: string, index: number, problem: string): TilecError {
  return rejected(`line ${source.slice(0, index).split("\n").length}: ${problem}`);
}

/** Spaces in place of the text, so that what follows keeps its line and column. */
export const blank = (text: string): string => text.replace(/[^\n]/g, " ");

export const withoutComments = (source: string): string => source.replace(/\/\/.*|\/\*[^]*?\*\//g, blank);

const MISSING = /\b(double|long\s+long|goto|new|delete|try|throw|virtual|register|dynamic_cast|typeid|thread_local)\b/;
const ADDRESS_SPACE = /(?<!\()\b(device|constant|threadgroup|thread)\b/;
const QUALIFIER = String.raw`(?:const|volatile|device|constant|threadgroup|thread|coherent\(\w+\))`;

/** `source` has no comments. */
export function checkSource(source: string): void {
  const missing = MISSING.exec(source);
  if (missing) throw rejectedAt(source, missing.index, `Metal has no \`${missing[0]}\``);

  const declared = [...source.matchAll(/\b(?:struct|typename) (\w+)/g)].map(([, name]) => name);
  const types = [`(?:${SCALAR_TYPES.join("|")}|bool)[234]?`, "void", String.raw`atomic_\w+`, "simdgroup_float8x8"];
  const pointers = new RegExp(
    String.raw`\b(?:${QUALIFIER}\s+)*(?:${[...types, ...declared].join("|")})(?:\s+${QUALIFIER})*\s*[*&]`,
    "g",
  );
  for (const { 0: pointer, index } of source.matchAll(pointers)) {
    if (!ADDRESS_SPACE.test(pointer)) throw rejectedAt(source, index, `\`${pointer}\` needs an address space`);
  }
  // Clang lets a constant pass where the value is exact.
  const narrowed = /\bbfloat \w+ = -?[\d.]+(e-?\d+)?f?;/.exec(source);
  if (narrowed) throw rejectedAt(source, narrowed.index, "nothing converts to bfloat implicitly");
}

/** What shows only in the compiled module. */
export function checkModule(ir: string): void {
  const variable = /^@([A-Za-z_][\w.]*) = (?!.*addrspace\(2\)).*\b(global|constant) /m.exec(ir);
  if (variable) throw rejected(`${variable[1]} outlives a thread, so it must be in the constant address space`);
  if (/\baddrspacecast\b/.test(ir)) throw rejected("a pointer is cast to another address space");
}
