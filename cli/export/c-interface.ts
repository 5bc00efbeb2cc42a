/** The library's public functions: the header that declares them, and the file that defines them. */
import { readText } from "../../core/text.js";
import { packageFile } from "../../core/package.js";
import { GENERATED_MARK } from "../../runtime/bundle/module-text.js";
import { cList, cString } from "./c-text.js";
import { documentation, sharedConstants, type ExportedKernel, type ValueKind } from "./interface.js";

/** The name of the public header while the library is built. The package's name could be that of another header. */
export const PUBLIC_HEADER = "public.h";

const C_TYPES: Readonly<Record<ValueKind, { readonly type: string; readonly member: string }>> = {
  tensor: { type: "const DLTensor *", member: "tensor" },
  int: { type: "int64_t ", member: "integer" },
  u64: { type: "uint64_t ", member: "u64" },
  bool: { type: "int ", member: "integer" },
  float: { type: "double ", member: "real" },
};

const GRID_AND_STREAM = "int64_t grid_x, int64_t grid_y, int64_t grid_z, void *stream";

/** Names that the caller may well have as macros, as with `#define N 1024`. The header has those in comments. */
const LIKE_A_MACRO = /^([A-Z][A-Z\d_]*|errno|complex|noreturn|std(in|out|err))$/;

export interface PublicFunction {
  readonly comment: readonly string[];
  readonly result: string;
  readonly name: string;
  readonly parameters: string;
  /** Those of its definition, where the kernel's own names could hide the library's. */
  readonly ownParameters?: string;
  readonly body: string;
  /** Lines that follow its declaration. */
  readonly macros?: readonly string[];
}

function kernelFunction(prefix: string, kernel: ExportedKernel, position: number): PublicFunction {
  const { name, slots } = kernel;
  const parametersNamed = (names: readonly string[]): string =>
    [...slots.map(({ kind }, i) => C_TYPES[kind].type + names[i]), GRID_AND_STREAM].join(", ");
  const values = cList([...slots.map(({ kind }, i) => `{.${C_TYPES[kind].member} = a${i}}`), "{0}"]);
  const macros = Object.entries(sharedConstants(kernel)).flatMap(([constant, value]) =>
    /^\w+$/.test(constant) && Number.isFinite(value) ? `#define ${prefix}_${name}_${constant} (${String(value)})` : [],
  );
  return {
    comment: documentation(kernel),
    result: "int ",
    name: `${prefix}_${name}`,
    parameters: parametersNamed(slots.map((slot) => slot.name.replace(LIKE_A_MACRO, "/* $& */"))),
    ownParameters: parametersNamed(slots.map((_, i) => `a${i}`)),
    body: `return launch_kernel(&KERNELS[${position}], (TilecValue[])${values}, (int64_t[]){grid_x, grid_y, grid_z}, stream);`,
    macros,
  };
}

export function publicFunctions(prefix: string, kernels: readonly ExportedKernel[], digest: string): PublicFunction[] {
  return [
    ...kernels.map((kernel, position) => kernelFunction(prefix, kernel, position)),
    {
      comment: [
        "Launches any of those by its name here, less the prefix, with a value for each argument before the grid.",
      ],
      result: "int ",
      name: `${prefix}_launch`,
      parameters: "const char *kernel, const TilecValue *arguments, int32_t count, const int64_t grid[3], void *stream",
      body: "return launch_by_name(kernel, arguments, count, grid, stream);",
    },
    {
      comment: ['The stable code of the last launch that failed on this thread, such as "assumption-violated".'],
      result: "const char *",
      name: `${prefix}_error_code`,
      parameters: "void",
      body: "return error_code();",
    },
    {
      comment: ["Its message, which is valid until another launch fails on this thread."],
      result: "const char *",
      name: `${prefix}_error_message`,
      parameters: "void",
      body: "return error_message();",
    },
    {
      comment: [
        "Lets a launch on the CPU use at most `count` threads, or with 0 any number. They are the library's own, unless",
        "`openmp` is the address of GOMP_parallel. A program that uses OpenMP should give that, so that there is one pool.",
      ],
      result: "void ",
      name: `${prefix}_set_threads`,
      parameters: "int32_t count, TilecParallel *openmp",
      body: "set_threads(count, openmp);",
    },
    {
      comment: ["Differs between libraries whose kernels differ."],
      result: "const char *",
      name: `${prefix}_digest`,
      parameters: "void",
      body: `return ${cString(digest)};`,
    },
  ];
}

function commentText(lines: readonly string[]): string {
  const safe = lines.map((line) => line.replaceAll("*/", "* /"));
  return safe.length === 1
    ? `/* ${safe[0]} */`
    : ["/*", ...safe.map((line) => ` * ${line}`.trimEnd()), " */"].join("\n");
}

export function headerText(prefix: string, functions: readonly PublicFunction[]): string {
  const introduction = commentText([
    `The kernels of lib${prefix}.so. Any thread may call any of these functions.`,
    "",
    "A kernel runs on the device of its tensors, with a grid of blocks; an axis that it does not use has the size 1. On the",
    "CPU it has ended when the call returns. On a card it is queued on `stream`, which is a CUstream or a cudaStream_t of",
    "the primary context, or NULL for the default stream. A launch gives 0, or -1 if it fails.",
  ]);
  const declarations = functions.map(({ comment, result, name, parameters, macros = [] }) =>
    [commentText(comment), `${result}${name}(${parameters});`, ...macros].join("\n"),
  );
  return `${[
    `${GENERATED_MARK}\n${introduction}\n#pragma once`,
    readText(packageFile("cli", "export", "native", "types.h")).trim(),
    '#ifdef __cplusplus\nextern "C" {\n#endif',
    ...declarations,
    "#ifdef __cplusplus\n}\n#endif",
  ].join("\n\n")}\n`;
}

export function definitionsText(functions: readonly PublicFunction[]): string {
  const definitions = functions.map(
    ({ result, name, parameters, ownParameters = parameters, body }) =>
      `${result}${name}(${ownParameters}) { ${body} }`,
  );
  return [`#include "${PUBLIC_HEADER}"`, '#include "library.h"', ...definitions, ""].join("\n");
}
