/**
 * LLVM ends the process on code that a back end cannot compile, such as an intrinsic of another processor. We can vouch
 * for our own IR but not for an author's, so a child process compiles that first.
 */
import { JS_RUNTIME } from "../../../core/js-runtime.js";
import { dependencyPath } from "../../../core/package.js";
import { dependenciesOf } from "../find.js";
import { GLOBAL_OPTIONS, llvmVersion } from "../library.js";
import { backEndOf, type MachineOptions } from "../machine.js";
import type { Extract } from "./extract.js";

/** It prints a line once all is ready, which tells a failure of the code from one of the trial itself. */
const SCRIPT = `
  const { koffi, dependencies, library, options, backEnd, triple, cpu, features = "", optLevel = 3 } = JSON.parse(process.argv.at(-1));
  const ffi = process.getBuiltinModule("node:module").createRequire(koffi)(koffi);
  const fs = process.getBuiltinModule("node:fs");
  ffi.config({ sync_stack_size: 8 << 20 });
  globalThis.kept = dependencies.map((path) => ffi.load(path, { lazy: true }));
  const llvm = ffi.load(library, { lazy: true });
  const call = (prototype, ...args) => llvm.func(prototype)(...args);
  call("void LLVMParseCommandLineOptions(int, const char **, const char *)", options.length, options, "");
  const parts = ["TargetInfo", "Target", "TargetMC", "AsmPrinter", ...(backEnd === "NVPTX" ? [] : ["AsmParser"])];
  for (const part of parts) call("void LLVMInitialize" + backEnd + part + "()");
  const [target, parsed] = [[null], [null]];
  call("int LLVMGetTargetFromTriple(const char *, _Out_ void **, _Out_ void **)", triple, target, [null]);
  const machine = call("void *LLVMCreateTargetMachine(void *, const char *, const char *, const char *, int, int, int)",
    target[0], triple, cpu, features, optLevel, 2, 0);
  const bytes = fs.readFileSync(0);
  const buffer = call("void *LLVMCreateMemoryBufferWithMemoryRangeCopy(const void *, size_t, const char *)",
    bytes, bytes.length, "");
  call("int LLVMParseBitcode2(void *, _Out_ void **)", buffer, parsed);
  fs.writeSync(1, "ready");
  call("int LLVMTargetMachineEmitToMemoryBuffer(void *, void *, int, _Out_ void **, _Out_ void **)",
    machine, parsed[0], backEnd === "NVPTX" ? 0 : 1, [null], [null]);
`;

const TIME_LIMIT_MS = 120_000;

/** Why LLVM cannot compile the extract. There is no reason if it can, or if no child process could be started. */
export function complaintOfBackEnd({ bitcode }: Extract, machine: MachineOptions): string | undefined {
  const settings = {
    ...machine,
    koffi: dependencyPath("koffi"),
    dependencies: dependenciesOf(llvmVersion().path),
    library: llvmVersion().path,
    options: ["tilec", ...GLOBAL_OPTIONS],
    backEnd: backEndOf(machine.triple),
  };
  const { spawnSync } = process.getBuiltinModule("node:child_process");
  const evaluate = JS_RUNTIME === "Deno" ? "eval" : "-e";
  try {
    const { status, signal, stdout, stderr } = spawnSync(
      process.execPath,
      [evaluate, SCRIPT, JSON.stringify(settings)],
      {
        input: bitcode,
        encoding: "utf8",
        env: { ...process.env, NODE_OPTIONS: "", ELECTRON_RUN_AS_NODE: "1" },
        timeout: TIME_LIMIT_MS,
      },
    );
    if (status === 0 || stdout !== "ready") return undefined;
    // LLVM names the nodes of its graph by their addresses, which tell the reader nothing.
    const complaint = /error: (.*)/i.exec(stderr)?.[1].replace(/0x[\da-f]+[:,]? ?/g, "");
    return complaint?.trim() ?? `its back end was ended by ${signal ?? "an error"}`;
  } catch {
    // Node's permission model may forbid child processes.
    return undefined;
  }
}
