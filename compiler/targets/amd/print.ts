/** From the thread IR to LLVM IR for AMDGPU, and on to assembly and a code object. */
import type { BackendOptions } from "../../artifact.js";
import type { Span } from "../../diagnostics/span.js";
import type { GpuTarget } from "../../gpu/target.js";
import { llvmString, type ExternalCall } from "../../llvm/function.js";
import { emitAssembly, emitObject, requireLlvm } from "../../llvm/index.js";
import { LineTable } from "../../llvm/line-info.js";
import { extractFiles } from "../../llvm/link/index.js";
import { ThreadPrinter } from "../../llvm/thread.js";
import type { ThreadProgram } from "../../thread/ir.js";
import { linkCodeObject } from "./code-object.js";
import { amdDialect } from "./dialect.js";
import { emulatedModule, linkRules } from "./link.js";
import { PaddingPool } from "./padding.js";
import { wavesPerSimd, type Processor } from "./processors.js";

export const TRIPLE = "amdgcn-amd-amdhsa";
/** Version 5 loads on ROCm 6 and later. */
const moduleFlags = (id: number): string[] => [
  `!llvm.module.flags = !{!${id}}`,
  `!${id} = !{i32 1, !"amdhsa_code_object_version", i32 500}`,
];
/** The IR needs no optimiser. The attributor finds the hidden arguments and registers that the kernel does without. */
const PASSES = "function(adce),amdgpu-attributor";
/**
 * At its full level, LLVM's strength reduction takes time that grows with the square of the guarded accesses: over a
 * minute for a thousand. So a kernel with more basic blocks than this gets the lowest level that still optimises.
 */
const MOST_BLOCKS_AT_FULL_LEVEL = 1000;

function attributesOf(program: ThreadProgram, processor: Processor): string {
  const { threads, options } = program;
  const count = threads[0] * threads[1] * threads[2];
  const attributes = [`"amdgpu-flat-work-group-size"="${count},${count}"`, '"uniform-work-group-size"="true"'];
  if (options.occupancy !== undefined) attributes.push(`"amdgpu-waves-per-eu"="${wavesPerSimd(processor, program)}"`);
  return attributes.join(" ");
}

function printModule(
  program: ThreadProgram,
  entry: string,
  processor: Processor,
  lineTable?: LineTable,
): { text: string; spans: Span[]; blocks: number; calls: readonly ExternalCall[] } {
  const paddings = new PaddingPool(program);
  const printer = new ThreadPrinter(amdDialect(processor, program, paddings), lineTable?.suffixFor);
  const params = program.params.map(({ register }, i) => {
    printer.bind(register, `%p${i}`);
    return printer.typed(register);
  });
  printer.body(program.body);
  printer.f.statement("ret void");
  const metadata = lineTable?.metadata() ?? [];
  const blockShape = program.threads.map((extent) => `i32 ${extent}`).join(", ");
  const head = [
    ...paddings.definitions(),
    `define amdgpu_kernel void @${entry}(${params.join(", ")}) #0 !reqd_work_group_size !${metadata.length + 1}${lineTable?.attachment ?? ""} {`,
  ];
  const tail = [
    "}",
    ...printer.f.declarations.values(),
    `attributes #0 = { nounwind ${attributesOf(program, processor)} }`,
    ...metadata,
    ...moduleFlags(metadata.length),
    `!${metadata.length + 1} = !{${blockShape}}`,
  ];
  const spans = [...head.map(() => undefined), ...printer.spans].map((span) => span ?? program.span);
  return {
    text: `${[...head, ...printer.f.lines, ...tail].join("\n")}\n`,
    spans,
    blocks: printer.f.blocks,
    calls: printer.f.externalCalls,
  };
}

export function printAmd(
  processor: Processor,
  program: ThreadProgram,
  options: BackendOptions,
): ReturnType<GpuTarget["print"]> {
  requireLlvm(processor.llvm, processor.name);
  // The prefix keeps it clear of the assembler's own names, such as `v0` and `exec`.
  const entry = `tilec_${program.name}`;
  const module = printModule(
    program,
    entry,
    processor,
    options.lineInfo === true ? new LineTable(true, entry, program.span) : undefined,
  );
  options.onStage?.("llvm", () => module);
  const machine = { triple: TRIPLE, cpu: processor.name };
  const optLevel = module.blocks > MOST_BLOCKS_AT_FULL_LEVEL ? 1 : 3;
  const extracts = extractFiles(module.calls, linkRules(processor, machine));
  const code = emitAssembly(module.text, { ...machine, optLevel, extracts, passes: PASSES });
  // LLVM's C API has no assembler, but a module of nothing but inline assembly is one, ten times as quick as
  // generating the code a second time.
  const binary = linkCodeObject(emitObject([`module asm ${llvmString(code)}`, ...moduleFlags(0)].join("\n"), machine));
  if (options.lineInfo !== "spans") return { entry, code, binary };
  if (extracts.length === 0) return { entry, code: module.text, binary, spans: module.spans };
  const lineTable = new LineTable("spans", entry, program.span);
  const { text } = printModule(program, entry, processor, lineTable);
  return { entry, binary, ...emulatedModule(text, { ...machine, extracts }, lineTable.spans, program.span) };
}
