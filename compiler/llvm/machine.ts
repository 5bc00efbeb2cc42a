/** LLVM's target machines. Each is made once and kept, since it caches what it derives about its processor. */
import { withCompileLock } from "../../core/compile-lock.js";
import { TilecError } from "../../core/errors.js";
import { callIfPresent, declareLlvm, llvmFailure, llvmVersion, takeMessage, type Out, type Ref } from "./library.js";

export interface MachineOptions {
  readonly triple: string;
  readonly cpu: string;
  /** Such as "+ptx80" or "+avx2,-avx512f". */
  readonly features?: string;
  /** The code generator's effort, as in `llc -O`. The default is 3. */
  readonly optLevel?: 0 | 1 | 2 | 3;
}

export interface Machine {
  readonly ref: Ref;
  readonly dataLayout: string;
}

const c = declareLlvm<{
  findTarget(triple: string, target: Out<Ref>, message: Out<Ref>): number;
  create(target: Ref, triple: string, cpu: string, features: string, level: number, reloc: number, model: number): Ref;
  createDataLayout(machine: Ref): Ref;
  printDataLayout(layout: Ref): Ref;
  disposeDataLayout(layout: Ref): void;
  hostTriple(): Ref;
  hostCpu(): Ref;
  hostFeatures(): Ref;
}>({
  findTarget: "int LLVMGetTargetFromTriple(const char *, _Out_ void **, _Out_ void **)",
  create: "void *LLVMCreateTargetMachine(void *, const char *, const char *, const char *, int, int, int)",
  createDataLayout: "void *LLVMCreateTargetDataLayout(void *)",
  printDataLayout: "void *LLVMCopyStringRepOfTargetData(void *)",
  disposeDataLayout: "void LLVMDisposeTargetData(void *)",
  hostTriple: "void *LLVMGetDefaultTargetTriple()",
  hostCpu: "void *LLVMGetHostCPUName()",
  hostFeatures: "void *LLVMGetHostCPUFeatures()",
});

/** `LLVMRelocPIC` and `LLVMCodeModelDefault`, of TargetMachine.h. */
const POSITION_INDEPENDENT = 2;
const DEFAULT_CODE_MODEL = 0;

/** LLVM's back ends, by a triple's first part. */
const BACK_ENDS: Readonly<Record<string, string | undefined>> = {
  nvptx64: "NVPTX",
  amdgcn: "AMDGPU",
  x86_64: "X86",
  aarch64: "AArch64",
  arm64: "AArch64",
  riscv64: "RISCV",
  powerpc64le: "PowerPC",
};

export const backEndOf = (triple: string): string | undefined => BACK_ENDS[triple.split("-")[0]];

/** Registers the back end for a triple with LLVM. Doing so again is harmless. */
export function initializeBackEnd(triple: string): void {
  const backEnd = backEndOf(triple);
  const initialize = (part: string) => withCompileLock(() => callIfPresent(`LLVMInitialize${backEnd}${part}`));
  if (!backEnd || !["TargetInfo", "Target", "TargetMC", "AsmPrinter"].every(initialize)) {
    throw new TilecError("llvm-target-missing", `${llvmVersion().path} cannot generate code for ${triple}`, {
      hint: "run `tilec setup` to install an LLVM with all back ends, or set TILEC_LLVM to one",
    });
  }
  // For inline assembly. NVPTX has no parser, and passes the text through.
  initialize("AsmParser");
}

function createMachine({ triple, cpu, features = "", optLevel = 3 }: MachineOptions): Machine {
  initializeBackEnd(triple);
  const target: Out<Ref> = [null];
  const message: Out<Ref> = [null];
  if (c.findTarget(triple, target, message) || !target[0]) throw llvmFailure(`find ${triple}`, takeMessage(message[0]));
  const ref = c.create(target[0], triple, cpu, features, optLevel, POSITION_INDEPENDENT, DEFAULT_CODE_MODEL);
  const layout = c.createDataLayout(ref);
  const dataLayout = takeMessage(c.printDataLayout(layout));
  c.disposeDataLayout(layout);
  return { ref, dataLayout };
}

const machines = new Map<string, Machine>();

export function targetMachine(options: MachineOptions): Machine {
  const key = [options.triple, options.cpu, options.features, options.optLevel].join(" ");
  let machine = machines.get(key);
  if (!machine) machines.set(key, (machine = createMachine(options)));
  return machine;
}

let host: Required<Omit<MachineOptions, "optLevel">> | undefined;

/** The processor that this process runs on. */
export function hostMachine(): NonNullable<typeof host> {
  return (host ??= {
    triple: takeMessage(c.hostTriple()),
    cpu: takeMessage(c.hostCpu()),
    features: takeMessage(c.hostFeatures()),
  });
}
