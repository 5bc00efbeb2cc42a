/** Compiles Metal source as C++, against the stand-in header, to LLVM IR that still has its address spaces. */
import { TilecError } from "../../core/errors.js";
import { packageFile } from "../../core/package.js";
import { runTool } from "../../core/tools.js";
import { rejected, SCALAR_TYPES } from "./rules.js";

const LANGUAGE = ["-x", "c++", "-std=c++14", "-nostdinc", "-fno-exceptions", "-fno-rtti", "-fsigned-char"];

const STRICTNESS = [
  // No vector converts to another implicitly, and nothing to bfloat. C's casts could cross address spaces.
  "-flax-vector-conversions=none",
  "-Werror=implicit-float-conversion",
  "-Werror=implicit-int-float-conversion",
  "-Werror=old-style-cast",
  "-Werror=double-promotion",
  "-Werror=unknown-attributes",
  "-Werror=return-type",
  "-Werror=uninitialized",
  "-Werror=infinite-recursion",
  // Metal is C++, so what C++ leaves undefined is a fault.
  "-fsanitize=signed-integer-overflow,shift-exponent,float-cast-overflow",
  "-fsanitize-trap=all",
];

const OUTPUT = ["-O0", "-fno-stack-protector", "-gline-tables-only", "-fbracket-depth=1024", "-S", "-emit-llvm"];

/** In Metal `float4(...)` makes a vector and `float4` alone is its type, which is how a macro with parameters expands. */
const VECTOR_CONSTRUCTORS = SCALAR_TYPES.flatMap((type) =>
  [2, 3, 4].map((lanes) => `-D${type}${lanes}(...)=tilec::vector<${type},${lanes}>::make(__VA_ARGS__)`),
);

export function buildIr(source: string): string {
  // Unless told not to, Metal fuses multiplies and adds across statements.
  const contraction = `-ffp-contract=${/^#pragma METAL fp contract\(off\)/m.test(source) ? "off" : "on"}`;
  const include = ["-I", packageFile("simulator", "metal", "include")];
  const flags = [...LANGUAGE, ...STRICTNESS, ...OUTPUT, ...VECTOR_CONSTRUCTORS, ...include, contraction];
  try {
    return runTool("clang++", [...flags, "-ferror-limit=3", "-", "-o", "-"], source).stdout;
  } catch (error) {
    if (!(error instanceof TilecError) || !error.message.includes(" error: ")) throw error;
    throw rejected(error.message.replace("clang++ failed: ", "").replaceAll("<stdin>:", "line "));
  }
}

/** The line of the source that each `!dbg` attachment stands for. */
export function sourceLines(ir: string): Map<string, number> {
  const nodes = ir.matchAll(/^!(\d+) = (?:distinct )?!DILocation\(line: (\d+)(?:.*inlinedAt: !(\d+))?/gm);
  const locations = new Map(Array.from(nodes, (node) => [node[1], { line: Number(node[2]), caller: node.at(3) }]));
  // A trap has no line of its own, but counts as inlined where it happens.
  return new Map(
    Array.from(locations, ([id, { line, caller = id }]) => [id, line || (locations.get(caller)?.line ?? 0)]),
  );
}
