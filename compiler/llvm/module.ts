/** LLVM's contexts and modules: parse, verify, link and run passes, with what LLVM reports turned into errors. */
import { writeSync } from "node:fs";
import { withCompileLock } from "../../core/compile-lock.js";
import { loadKoffi } from "../../core/ffi.js";
import { checkError, declareLlvm, llvmFailure, takeMessage, type Out, type Ref } from "./library.js";
import { targetMachine, type MachineOptions } from "./machine.js";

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
  createPassOptions(): Ref;
  disposePassOptions(options: Ref): void;
  runPasses(module: Ref, passes: string, machine: Ref, options: Ref): Ref | null;
  link(into: Ref, from: Ref): number;
  writeBitcode(module: Ref): Ref;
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
  createPassOptions: "void *LLVMCreatePassBuilderOptions()",
  disposePassOptions: "void LLVMDisposePassBuilderOptions(void *)",
  runPasses: "void *LLVMRunPasses(void *, const char *, void *, void *)",
  link: "int LLVMLinkModules2(void *, void *)",
  writeBitcode: "void *LLVMWriteBitcodeToMemoryBuffer(void *)",
});

/** `LLVMDiagnosticSeverity` and `LLVMReturnStatusAction`, of the C headers. */
const SEVERITY = { error: 0, warning: 1 } as const;
const RETURN_STATUS = 2;
/** `EX_SOFTWARE`, of sysexits.h. */
const INTERNAL_ERROR_EXIT = 70;

export interface Context {
  readonly ref: Ref;
  /** What LLVM has reported so far. With no handler, it would print an error and exit. */
  readonly errors: string[];
  readonly warnings: string[];
}

let reported: Omit<Context, "ref"> = { errors: [], warnings: [] };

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

/** A context owns its modules, so nothing outlives the call. Calls may not nest. */
export function withContext<Result>(use: (context: Context) => Result): Result {
  return withCompileLock(() => inNewContext(use));
}

function inNewContext<Result>(use: (context: Context) => Result): Result {
  handlers ??= registerHandlers();
  const ref = c.createContext();
  reported = { errors: [], warnings: [] };
  c.setDiagnosticHandler(ref, handlers.diagnostic, null);
  c.installFatalHandler(handlers.fatal);
  try {
    return use({ ref, ...reported });
  } finally {
    c.disposeContext(ref);
    c.resetFatalHandler();
  }
}

/** Parses text or bitcode. Gives the module, or LLVM's complaint. */
export function tryToParse(context: Context, bytes: Uint8Array, name: string): Ref | string {
  const module: Out<Ref> = [null];
  const message: Out<Ref> = [null];
  // The parser takes the buffer over.
  c.parse(context.ref, c.copyToBuffer(bytes, bytes.length, name), module, message);
  return module[0] ?? takeMessage(message[0]);
}

export function parseBytes(context: Context, bytes: Uint8Array): Ref {
  const module = tryToParse(context, bytes, "tilec");
  if (typeof module === "string") throw llvmFailure("parse the module", module);
  return module;
}

export function parse(context: Context, ir: string, options: MachineOptions): Ref {
  // The parser takes default alignments from the layout. It goes on the first line, so that messages count lines right.
  const preamble = `target datalayout = "${targetMachine(options).dataLayout}" target triple = "${options.triple}" `;
  return parseBytes(context, Buffer.from(preamble + ir));
}

/** What is wrong with the module, if anything is. */
export function faultOf(module: Ref): string | undefined {
  const message: Out<Ref> = [null];
  const broken = c.verify(module, RETURN_STATUS, message);
  const text = takeMessage(message[0]);
  return broken ? text : undefined;
}

/** Moves what `into` needs out of `from`, and destroys that. Gives LLVM's complaint, if it has one. */
export function tryToLink(context: Context, into: Ref, from: Ref): string | undefined {
  return c.link(into, from) ? context.errors.splice(0).join("\n") : undefined;
}

export function runPasses(module: Ref, passes: string, machine: Ref): void {
  const options = c.createPassOptions();
  const error = c.runPasses(module, passes, machine, options);
  c.disposePassOptions(options);
  checkError(error, "run its passes");
}

export const printModule = (module: Ref): string => takeMessage(c.print(module));

/** Copies the bytes of a memory buffer, and frees it. */
export function takeBuffer(buffer: Ref): Uint8Array {
  const bytes = loadKoffi().decode(c.bufferStart(buffer), "uint8_t", c.bufferSize(buffer)) as Uint8Array;
  c.disposeBuffer(buffer);
  return bytes;
}

export const bitcodeOf = (module: Ref): Uint8Array => takeBuffer(c.writeBitcode(module));
