/** Compiles one kernel for one target, into the form that `--emit` asks for. */
import { printProgram } from "../../compiler/ir/print.js";
import { compileProgram } from "../../compiler/compile.js";
import { internalError } from "../../core/errors.js";
import { assemblePtx } from "../inspect/sass.js";
import { traceJob, type Job } from "../kernels/jobs.js";
import { header } from "./header.js";
import { kindOf, type EmitKind } from "./kinds.js";

export function emit(job: Job, target: string, kind: EmitKind, lineInfo = false): string | Uint8Array {
  const program = traceJob(job);
  // As the frontend leaves it, which needs no LLVM. `tilec inspect --html` also shows it after the passes.
  if (kind === "tile") return header(job, target, undefined, "//") + printProgram(program);

  let stageText: string | undefined;
  const compiled = compileProgram(program, target, {
    lineInfo,
    onStage(stage, print) {
      if (stage === kind) stageText = print().text;
    },
  });
  if (kind === "cubin") return assemblePtx(compiled.code).cubin;
  const { isAssembly, isBinary } = kindOf(kind);
  const output = isBinary ? compiled.binary : isAssembly ? compiled.code : stageText;
  if (output === undefined) throw internalError(`the target ${target} gave no ${kind} output`);
  return typeof output === "string" ? header(job, target, compiled, kind === "llvm" ? ";" : "//") + output : output;
}
