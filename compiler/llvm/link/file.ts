/** A file of LLVM bitcode or IR. Only its table of symbols is read until a function is linked. */
import { closeSync, existsSync, openSync, readFileSync, readSync } from "node:fs";
import { kindOfFile, SAMPLE_BYTES } from "../../../core/file-kinds.js";
import { kernelError, type Span } from "../../diagnostics/index.js";
import { declareLlvm, llvmVersion, takeMessage, type Out, type Ref } from "../library.js";
import { targetMachine, type MachineOptions } from "../machine.js";
import { tryToLink, tryToParse, type Context } from "../module.js";
import { functionsOf, globalsOf, isDefined, isLocal, LINKAGE, llvm, namedGlobal, variablesOf } from "./values.js";

const c = declareLlvm<{
  mapFile(path: string, buffer: Out<Ref>, message: Out<Ref>): number;
  disposeBuffer(buffer: Ref): void;
  readLazily(context: Ref, buffer: Ref, module: Out<Ref>): number;
}>({
  mapFile: "int LLVMCreateMemoryBufferWithContentsOfFile(const char *, _Out_ void **, _Out_ void **)",
  disposeBuffer: "void LLVMDisposeMemoryBuffer(void *)",
  readLazily: "int LLVMGetBitcodeModuleInContext2(void *, void *, _Out_ void **)",
});

/** Bitcode by itself, and in the wrapper that Apple's tools add. */
const BITCODE_SIGNATURES = ["4243c0de", "dec0170b"];
const HOW_TO_BUILD = "make one with clang -c -emit-llvm";

function startOf(path: string): Buffer {
  const file = openSync(path, "r");
  try {
    const bytes = Buffer.alloc(SAMPLE_BYTES);
    return bytes.subarray(0, readSync(file, bytes));
  } finally {
    closeSync(file);
  }
}

/** The architecture of a triple, and for a processor also its system. Code for one may be linked with code for another. */
function platformOf(triple: string): string {
  const architecture = triple.split("-")[0].replace("arm64", "aarch64");
  return architecture + (/linux|windows|apple|freebsd/.exec(triple)?.[0] ?? "");
}

export class BitcodeFile {
  /** Linking uses the module up, so it is then read again if it is needed again. */
  private loaded: Ref | undefined;

  /** `span` is where errors point. */
  constructor(
    private readonly context: Context,
    readonly path: string,
    private readonly span: Span,
  ) {}

  private get module(): Ref {
    return (this.loaded ??= this.read());
  }

  private read(): Ref {
    const { context, path, span } = this;
    let start: Buffer;
    try {
      start = startOf(path);
    } catch (error) {
      if (existsSync(path))
        throw kernelError("bad-library", `${path} cannot be read: ${(error as Error).message}`, span);
      throw kernelError("library-missing", `the file of bitcode ${path} does not exist`, span, { hint: HOW_TO_BUILD });
    }
    if (BITCODE_SIGNATURES.includes(start.toString("hex", 0, 4))) return this.readBitcode();
    if (!path.endsWith(".ll")) {
      const message = `${path} is ${kindOfFile(start)?.description ?? "of an unknown kind"}, not LLVM bitcode`;
      throw kernelError("bad-library", message, span, { hint: `${HOW_TO_BUILD}; IR as text must be named .ll` });
    }
    const module = tryToParse(context, readFileSync(path), path);
    if (typeof module === "string") throw this.unreadable(module);
    return module;
  }

  private readBitcode(): Ref {
    const buffer: Out<Ref> = [null];
    const message: Out<Ref> = [null];
    if (c.mapFile(this.path, buffer, message) || !buffer[0]) throw this.unreadable(takeMessage(message[0]));
    const module: Out<Ref> = [null];
    // A module takes the buffer over.
    if (!c.readLazily(this.context.ref, buffer[0], module) && module[0]) return module[0];
    c.disposeBuffer(buffer[0]);
    throw this.unreadable(this.context.errors.splice(0).join("\n"));
  }

  private unreadable(reason: string): Error {
    const { major, text } = llvmVersion();
    const producer = Number(/Producer: 'LLVM ?(\d+)/.exec(reason)?.[1]);
    if (producer > major) {
      const message = `${this.path} was made by LLVM ${producer}, and LLVM ${text} cannot read it`;
      const hint = `build it with LLVM ${major} or earlier, or set TILEC_LLVM to a later LLVM`;
      return kernelError("llvm-too-old", message, this.span, { hint, notes: [reason] });
    }
    return kernelError("bad-library", `LLVM ${text} cannot read ${this.path}: ${reason.trim()}`, this.span, {
      hint: "it may be damaged, or from a later LLVM; build it again",
    });
  }

  /** Empty in a file that is written for any target. */
  get triple(): string {
    return llvm.triple(this.module);
  }

  isBuiltFor(triple: string): boolean {
    return platformOf(this.triple) === platformOf(triple);
  }

  defines(name: string): boolean {
    const global = namedGlobal(this.module, name);
    return global !== null && isDefined(global) && !isLocal(global);
  }

  /** The function that a name, or an alias of that name, stands for. */
  functionNamed(name: string): Ref | undefined {
    if (!this.defines(name)) return undefined;
    const alias = llvm.namedAlias(this.module, name, Buffer.byteLength(name));
    return (alias ? llvm.asFunction(llvm.aliasee(alias)) : llvm.namedFunction(this.module, name)) ?? undefined;
  }

  functionNames(): string[] {
    const exported = functionsOf(this.module).filter((fn) => isDefined(fn) && !isLocal(fn));
    return exported.map((fn) => llvm.name(fn));
  }

  /** Whether it has code that must run before its variables are used. */
  get hasConstructors(): boolean {
    const list = llvm.namedVariable(this.module, "llvm.global_ctors");
    return list !== null && !takeMessage(llvm.printValue(list)).includes("[0 x");
  }

  /**
   * Moves into `destination` what it declares and this file defines, with all that those need. With `keepsVariables`
   * it also gets the variables that the host sets, used or not.
   */
  linkInto(destination: Ref, machine: MachineOptions, keepsVariables: boolean): void {
    const { context, module } = this;
    llvm.setTriple(module, machine.triple);
    llvm.setDataLayout(module, targetMachine(machine).dataLayout);
    // Lists such as `llvm.used` would bring in all that they name.
    for (const variable of variablesOf(module)) {
      if (llvm.linkage(variable) === LINKAGE.appending) llvm.deleteVariable(variable);
    }
    for (const global of globalsOf(module)) {
      if (!isDefined(global) || isLocal(global)) continue;
      const isKept = keepsVariables && llvm.asVariable(global) && llvm.isExternallyInitialized(global);
      if (!isKept) llvm.setLinkage(global, LINKAGE.onDemand);
    }
    this.disarmModuleFlags();
    this.loaded = undefined;
    const complaint = tryToLink(context, destination, module);
    if (complaint !== undefined) throw this.unreadable(complaint);
  }

  /**
   * The flags of a module, such as the version of AMD's code objects, are the kernel's to set, and the linker refuses
   * two that differ. The C API cannot remove a flag, so each gets a name that nothing reads.
   */
  private disarmModuleFlags(): void {
    const flags = new BigUint64Array(llvm.metadataCount(this.module, "llvm.module.flags"));
    if (flags.length > 0) llvm.metadata(this.module, "llvm.module.flags", flags);
    for (const flag of flags) {
      const name = `unused.${disarmedFlags++}`;
      llvm.replaceMetadataOperand(flag, 1, llvm.metadataString(this.context.ref, name, name.length));
    }
  }
}

let disarmedFlags = 0;
