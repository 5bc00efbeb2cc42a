/** The `cpu` target: each block of the grid becomes vector loops over tiles in one thread's cache. */
import { createHash } from "node:crypto";
import type { BackendOptions } from "../../artifact.js";
import { emitModule } from "../../cpu/entry.js";
import { Frame } from "../../cpu/frame.js";
import { nativeTestFor } from "../../cpu/instructions.js";
import { adaptProducts } from "../../cpu/mma/adapt.js";
import { normalize } from "../../cpu/normalize.js";
import type { Processor } from "../../cpu/processor.js";
import { kernelError } from "../../diagnostics/index.js";
import type { TileProgram } from "../../ir/tile.js";
import { llvmString } from "../../llvm/function.js";
import { emitAssembly, emitObject } from "../../llvm/index.js";
import { extractFiles, isInProcess, type Extract } from "../../llvm/link/index.js";
import { testOfFiles } from "../../llvm/link/choose.js";
import { expandScales } from "../../passes/scales/index.js";
import type { GeneratedCode, Target, TargetFamily } from "../../target.js";
import { conversionsCalledBy } from "./conversions.js";
import { MPI_LIBRARY } from "./mpi.js";
import { hostProcessor } from "./processor.js";

/** The lowering vectorises, unrolls and hoists by itself, so LLVM has only to tidy up. */
const PASSES = "function(early-cse,instcombine<no-verify-fixpoint>,simplifycfg)";

/** A process loads each entry once, so its name must tell apart kernels that differ only in what is linked into them. */
function suffixFor(extracts: readonly Extract[]): string {
  if (extracts.length === 0) return "";
  const hash = extracts.reduce((sum, { bitcode }) => sum.update(bitcode), createHash("sha256"));
  return `_${hash.digest("hex").slice(0, 16)}`;
}

function generate(program: TileProgram, processor: Processor, options: BackendOptions): GeneratedCode {
  if (program.options.threads) {
    const message = `${program.name} is a thread kernel, which the CPU cannot run`;
    const hint = 'write it over tiles, or launch it on a GPU or a simulated one such as "sim:sm_80"';
    throw kernelError("unsupported-on-target", message, program.span, { hint });
  }
  const frame = new Frame(normalize(program), processor, options);
  const module = emitModule(frame);
  const { machine } = processor;
  const extracts = extractFiles(frame.f.externalCalls, { target: "cpu", machine, supplies: isInProcess });
  const entry = module.entry + suffixFor(extracts);
  const ir = module.ir.replaceAll(module.entry, entry);
  options.onStage?.("llvm", () => ({ text: ir }));
  const emit = (text: string): string => emitAssembly(text, { ...machine, extracts, passes: PASSES });
  const plain = emit(ir);
  const conversions = conversionsCalledBy(plain);
  const code = conversions === undefined ? plain : emit(ir + conversions);
  return {
    ...(processor.level && { level: processor.level }),
    entry,
    code,
    // Assembling the text takes a fraction of the time of generating the code again.
    binary: emitObject(`module asm ${llvmString(code)}`, machine),
    parameters: program.params.map(({ value, source }) => ({ kind: "scalar", dtype: value.dtype, source })),
    threads: [1, 1, 1],
    sharedBytes: frame.scratch.bytes,
  };
}

export const cpuTarget = (processor: Processor): Target => ({
  name: "cpu",
  needsPadding: false,
  rankLibrary: MPI_LIBRARY,
  hasFileAmong: testOfFiles(processor.machine.triple),
  isNative: nativeTestFor(processor),
  adapt: (program) => adaptProducts(expandScales(program, () => ({ holder: "f32" }))),
  generate: (program, options) => generate(program, processor, options),
});

export const CPU_FAMILY: TargetFamily = { names: ["cpu"], create: () => cpuTarget(hostProcessor()) };
