/** A whole source file in the Metal Shading Language, version 3.2. */
import type { BackendOptions, Parameter } from "../../artifact.js";
import { locate } from "../../diagnostics/index.js";
import type { GpuTarget } from "../../gpu/target.js";
import type { ThreadProgram } from "../../thread/ir.js";
import { BodyPrinter, INDEX_NAMES } from "./body.js";
import { atom, typeOf } from "./expression.js";
import { SHARED_MEMORY } from "./memory.js";

const PREAMBLE = `\
#include <metal_stdlib>
using namespace metal;

#pragma METAL fp math_mode(safe)
#pragma METAL fp contract(off)`;

const INDEX_ATTRIBUTES: typeof INDEX_NAMES = {
  thread: "thread_position_in_threadgroup",
  block: "threadgroup_position_in_grid",
  blockCount: "threadgroups_per_grid",
};

/** For a parameter whose register has no name. */
function describe(parameter: Parameter): string {
  if (parameter.kind === "tensorMap") return `map${parameter.slot}`;
  const { source } = parameter;
  if (source.kind === "log") return "log";
  return `arg${source.slot}_${source.kind}${"axis" in source ? source.axis : ""}`;
}

/** Ends each line on which the user's line changes with a comment that names it. */
function withPositions({ lines, spans }: BodyPrinter): string[] {
  let last: string | undefined;
  return lines.map((line, i) => {
    const place = locate(spans[i]);
    const position = place && `${place.file.replace(/.*[\\/]|[^ -~]/g, "")}:${place.line}`;
    return position === undefined || position === last ? line : `${line} // ${(last = position)}`;
  });
}

export function printMetal(program: ThreadProgram, { lineInfo }: BackendOptions): ReturnType<GpuTarget["print"]> {
  const printer = new BodyPrinter(program);
  const fields = program.params.map(({ register, parameter }) => {
    const name = printer.names.freshFor(register, describe(parameter));
    printer.bind(register, atom(`args.${name}`));
    return `  ${typeOf(register)} ${name};`;
  });
  printer.body(program.body);

  // The prefix keeps it clear of Metal's keywords and functions.
  const entry = `tilec_${program.name}`;
  const [x, y, z] = program.threads;
  const parameters = [
    ...(fields.length > 0 ? ["constant Arguments& args [[buffer(0)]]"] : []),
    ...(program.sharedBytes > 0 ? [`threadgroup uchar* ${SHARED_MEMORY} [[threadgroup(0)]]`] : []),
    ...[...printer.indices].map((query) => `uint3 ${INDEX_NAMES[query]} [[${INDEX_ATTRIBUTES[query]}]]`),
  ];
  const structure = [
    "// An address is a buffer's gpuAddress. Integers are held unsigned, so that they wrap.",
    "struct Arguments {",
    ...fields,
    "};",
  ];
  const signature = [
    `[[kernel, max_total_threads_per_threadgroup(${x * y * z})]] void ${entry}(`,
    `${parameters.map((parameter) => `    ${parameter}`).join(",\n")}) {`,
  ];
  const parts = [
    PREAMBLE,
    ...printer.helpers.definitions(),
    ...(fields.length > 0 ? [structure.join("\n")] : []),
    signature.join("\n"),
  ];
  const head = parts.join("\n\n").split("\n");
  const code = [...head, ...(lineInfo === true ? withPositions(printer) : printer.lines), "}", ""].join("\n");
  return lineInfo === "spans"
    ? { entry, code, spans: [...head.map(() => program.span), ...printer.spans] }
    : { entry, code };
}
