/** From LLVM IR as text to assembly or an object file: parse, verify, link, run passes, generate code. */
import { declareLlvm, llvmFailure, takeMessage, type Out, type Ref } from "./library.js";
import { addExtracts, type Extract } from "./link/extract.js";
import { targetMachine, type MachineOptions } from "./machine.js";
import { faultOf, parse, parseBytes, printModule, runPasses, takeBuffer, withContext } from "./module.js";

export interface EmitOptions extends MachineOptions {
  /** A pipeline as in `opt -passes`, such as "early-cse,instcombine<no-verify-fixpoint>". By default there is none. */
  readonly passes?: string;
  /** What the module calls in libraries of bitcode. It is linked in before the passes run. */
  readonly extracts?: readonly Extract[];
  readonly onWarning?: (message: string) => void;
}

const c = declareLlvm<{
  emit(machine: Ref, module: Ref, fileType: number, message: Out<Ref>, buffer: Out<Ref>): number;
}>({
  emit: "int LLVMTargetMachineEmitToMemoryBuffer(void *, void *, int, _Out_ void **, _Out_ void **)",
});

/** `LLVMCodeGenFileType`, of TargetMachine.h. */
const FILE_TYPE = { assembly: 0, object: 1 } as const;

/** Gives `use` the verified, linked and optimised module. */
function withModule<Result>(
  ir: string | Uint8Array,
  options: EmitOptions,
  use: (module: Ref, machine: Ref) => Result,
): Result {
  const machine = targetMachine(options).ref;
  return withContext((context) => {
    const module = typeof ir === "string" ? parse(context, ir, options) : parseBytes(context, ir);
    const fault = faultOf(module);
    if (fault !== undefined) throw llvmFailure("verify the module", fault);
    if (options.extracts?.length) addExtracts(context, module, options.extracts, machine);
    if (options.passes) runPasses(module, options.passes, machine);
    const result = use(module, machine);
    if (context.errors.length > 0) throw llvmFailure(`compile for ${options.cpu}`, context.errors.join("\n"));
    for (const warning of context.warnings) options.onWarning?.(warning);
    return result;
  });
}

function emit(ir: string | Uint8Array, options: EmitOptions, fileType: keyof typeof FILE_TYPE): Uint8Array {
  return withModule(ir, options, (module, machine) => {
    const message: Out<Ref> = [null];
    const buffer: Out<Ref> = [null];
    const failed = c.emit(machine, module, FILE_TYPE[fileType], message, buffer);
    const bytes = buffer[0] && takeBuffer(buffer[0]);
    if (failed || !bytes) throw llvmFailure(`emit ${fileType} code`, takeMessage(message[0]));
    return bytes;
  });
}

/** `ir` is bitcode or text. Text needs no `target triple` or `target datalayout`. */
export function emitAssembly(ir: string | Uint8Array, options: EmitOptions): string {
  return new TextDecoder().decode(emit(ir, options, "assembly"));
}

/** A relocatable, position-independent object file. NVPTX has none. */
export function emitObject(ir: string, options: EmitOptions): Uint8Array {
  return emit(ir, options, "object");
}

/** The module after `options.passes`, as text. */
export function optimizeIr(ir: string, options: EmitOptions): string {
  return withModule(ir, options, printModule);
}
