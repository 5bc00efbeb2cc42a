/** From LLVM IR as text to assembly or an object file: parse, verify, run passes, generate code. */
import { writeSync } from "node:fs";
import { loadKoffi } from "../../core/ffi.js";
import { checkError, declareLlvm, llvmFailure, takeMessage, type Out, type Ref } from "./library.js";
import { targetMachine, type MachineOptions } from "./machine.js";

export interface EmitOptions extends MachineOptions {
  /** A pipeline as in `opt -passes`, such as "early-cse,instcombine<no-verify-fixpoint>". By default there is none. */
  readonly passes?: string;
  readonly onWarning?: (message: string) => void;
}

const c = declareLlvm<{
  createContext(): Ref;
  disposeContext(context: Ref): void;
  setDiagnosticHandler(context: Ref, handler: Ref, data: null): void;
  describeDiagnostic(diagnostic: Ref): Ref;
  severity(diagnostic: Ref): number;
  installFatalHandler(handler: Ref): void;
  resetFatalHandler(): void;
  copyToBuffer(bytes: Uint8Array, length: number, name: string): Ref;
  bufferStart(buffer: Ref): Ref;
  bufferSize(buffer: Ref): number;
  disposeBuffer(buffer: Ref): void;
  parse(context: Ref, buffer: Ref, module: Out<Ref>, message: Out<Ref>): number;
  verify(module: Ref, action: number, message: Out<Ref>): number;
  print(module: Ref): Ref;
  disposeModule(module: Ref): void;
  createPassOptions(): Ref;
  disposePassOptions(options: Ref): void;
  runPasses(module: Ref, passes: string, machine: Ref, options: Ref): Ref | null;
  emit(machine: Ref, module: Ref, fileType: number, message: Out<Ref>, buffer: Out<Ref>): number;
}>({
  createContext: "void *LLVMContextCreate()",
  disposeContext: "void LLVMContextDispose(void *)",
  setDiagnosticHandler: "void LLVMContextSetDiagnosticHandler(void *, void *, void *)",
  describeDiagnostic: "void *LLVMGetDiagInfoDescription(void *)",
  severity: "int LLVMGetDiagInfoSeverity(void *)",
  installFatalHandler: "void LLVMInstallFatalErrorHandler(void *)",
  resetFatalHandler: "void LLVMResetFatalErrorHandler()",
  copyToBuffer: "void *LLVMCreateMemoryBufferWithMemoryRangeCopy(const void *, size_t, const char *)",
  bufferStart: "void *LLVMGetBufferStart(void *)",
  bufferSize: "size_t LLVMGetBufferSize(void *)",
  disposeBuffer: "void LLVMDisposeMemoryBuffer(void *)",
  parse: "int LLVMParseIRInContext(void *, void *, _Out_ void **, _Out_ void **)",
  verify: "int LLVMVerifyModule(void *, int, _Out_ void **)",
  print: "void *LLVMPrintModuleToString(void *)",
  disposeModule: "void LLVMDisposeModule(void *)",
  createPassOptions: "void *LLVMCreatePassBuilderOptions()",
  disposePassOptions: "void LLVMDisposePassBuilderOptions(void *)",
  runPasses: "void *LLVMRunPasses(void *, const char *, void *, void *)",
  emit: "int LLVMTargetMachineEmitToMemoryBuffer(void *, void *, int, _Out_ void **, _Out_ void **)",
});

/** `LLVMCodeGenFileType`, `LLVMDiagnosticSeverity` and `LLVMReturnStatusAction`, of the C headers. */
const FILE_TYPE = { assembly: 0, object: 1 } as const;
const SEVERITY = { error: 0, warning: 1 } as const;
const RETURN_STATUS = 2;
/** `EX_SOFTWARE`, of sysexits.h. */
const INTERNAL_ERROR_EXIT = 70;

/** What LLVM has reported about the module in hand. With no handler, it would print an error and exit. */
let reported: { readonly errors: string[]; readonly warnings: string[] } = { errors: [], warnings: [] };

function onDiagnostic(diagnostic: Ref): void {
  const severity = c.severity(diagnostic);
  if (severity !== SEVERITY.error && severity !== SEVERITY.warning) return;
  (severity === SEVERITY.error ? reported.errors : reported.warnings).push(
    takeMessage(c.describeDiagnostic(diagnostic)),
  );
}

/** LLVM cannot unwind from a fatal error, and aborts if this returns. All that is left is to leave in good order. */
function onFatalError(reason: string): never {
  const { code, message } = llvmFailure("go on", reason);
  writeSync(process.stderr.fd, `error[${code}]: ${message}\n`);
  process.exit(INTERNAL_ERROR_EXIT);
}

let handlers: { readonly diagnostic: Ref; readonly fatal: Ref } | undefined;

function registerHandlers(): NonNullable<typeof handlers> {
  const koffi = loadKoffi();
  return {
    diagnostic: koffi.register(onDiagnostic, koffi.pointer(koffi.proto("void", ["void *", "void *"]))),
    fatal: koffi.register(onFatalError, koffi.pointer(koffi.proto("void", ["const char *"]))),
  };
}

function parse(context: Ref, ir: string, options: MachineOptions): Ref {
  // The parser takes default alignments from the layout. It goes on the first line, so that messages count lines right.
  const preamble = `target datalayout = "${targetMachine(options).dataLayout}" target triple = "${options.triple}" `;
  const bytes = Buffer.from(preamble + ir);
  const module: Out<Ref> = [null];
  const message: Out<Ref> = [null];
  // The parser takes the buffer over.
  if (c.parse(context, c.copyToBuffer(bytes, bytes.length, "tilec"), module, message) || !module[0]) {
    throw llvmFailure("parse the module", takeMessage(message[0]));
  }
  return module[0];
}

function verify(module: Ref): void {
  const message: Out<Ref> = [null];
  const broken = c.verify(module, RETURN_STATUS, message);
  const text = takeMessage(message[0]);
  if (broken) throw llvmFailure("verify the module", text);
}

function runPasses(module: Ref, passes: string, machine: Ref): void {
  const options = c.createPassOptions();
  const error = c.runPasses(module, passes, machine, options);
  c.disposePassOptions(options);
  checkError(error, "run its passes");
}

/** Gives `use` the verified and optimised module, in a context of its own, so that nothing outlives the call. */
function withModule<Result>(ir: string, options: EmitOptions, use: (module: Ref, machine: Ref) => Result): Result {
  const machine = targetMachine(options).ref;
  const { errors, warnings } = (reported = { errors: [] as string[], warnings: [] as string[] });
  handlers ??= registerHandlers();
  const context = c.createContext();
  c.setDiagnosticHandler(context, handlers.diagnostic, null);
  c.installFatalHandler(handlers.fatal);
  let module: Ref | undefined;
  try {
    module = parse(context, ir, options);
    verify(module);
    if (options.passes) runPasses(module, options.passes, machine);
    const result = use(module, machine);
    if (errors.length > 0) throw llvmFailure(`compile for ${options.cpu}`, errors.join("\n"));
    for (const warning of warnings) options.onWarning?.(warning);
    return result;
  } finally {
    if (module) c.disposeModule(module);
    c.disposeContext(context);
    c.resetFatalHandler();
  }
}

function emit(ir: string, options: EmitOptions, fileType: keyof typeof FILE_TYPE): Uint8Array {
  return withModule(ir, options, (module, machine) => {
    const message: Out<Ref> = [null];
    const buffer: Out<Ref> = [null];
    const failed = c.emit(machine, module, FILE_TYPE[fileType], message, buffer);
    try {
      if (failed || !buffer[0]) throw llvmFailure(`emit ${fileType} code`, takeMessage(message[0]));
      return loadKoffi().decode(c.bufferStart(buffer[0]), "uint8_t", c.bufferSize(buffer[0])) as Uint8Array;
    } finally {
      if (buffer[0]) c.disposeBuffer(buffer[0]);
    }
  });
}

/** `ir` needs no `target triple` or `target datalayout`. */
export function emitAssembly(ir: string, options: EmitOptions): string {
  return new TextDecoder().decode(emit(ir, options, "assembly"));
}

/** A relocatable, position-independent object file. NVPTX has none. */
export function emitObject(ir: string, options: EmitOptions): Uint8Array {
  return emit(ir, options, "object");
}

/** The module after `options.passes`, as text. */
export function optimizeIr(ir: string, options: EmitOptions): string {
  return withModule(ir, options, (module) => takeMessage(c.print(module)));
}
