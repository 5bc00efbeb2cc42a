/**
 * Takes from libraries of bitcode what a kernel calls. Each library gives one extract: a module that exports only the
 * adapters, holds only what they need, and is fit for the kernel's machine. The kernel itself is never optimised here.
 */
import { kernelError } from "../../diagnostics/index.js";
import type { ExternalCall } from "../function.js";
import { llvmFailure, type Ref } from "../library.js";
import { targetMachine, type MachineOptions } from "../machine.js";
import { bitcodeOf, faultOf, parse, parseBytes, runPasses, tryToLink, withContext, type Context } from "../module.js";
import { adapterName, adapterText, checkSignature, declarationText, signatureOf } from "./adapter.js";
import { BitcodeFile } from "./file.js";
import { addAttribute, functionsOf, globalsOf, hasAttribute, instructionsOf, isDefined, LINKAGE } from "./values.js";
import { holdsAddresses, llvm, reaches, removeAttribute, takeTextAttribute, variablesOf } from "./values.js";

export interface Variable {
  readonly name: string;
  readonly addressSpace: number;
  readonly isConstant: boolean;
}

/** What linking must know of a target. */
export interface LinkRules {
  /** What errors call it, such as `sm_90a`. */
  readonly target: string;
  readonly machine: MachineOptions;
  /** Whether what loads the kernel supplies this symbol. */
  supplies(name: string): boolean;
  /** Says why linked code cannot have this variable, if it cannot. */
  refuses?(variable: Variable): string | undefined;
  /** Changes the linked module before it is simplified. */
  specialize?(module: Ref): void;
  /** The target's code has one function and one section of constants. */
  readonly isFlat?: boolean;
}

export interface LinkRequest {
  /** Those that were built for the target are linked, and the first to define a name has it. */
  readonly files: readonly string[];
  readonly calls: readonly ExternalCall[];
  /** Functions that `specialize` may add calls of. They are linked too, and dropped if it adds none. */
  readonly spares?: readonly string[];
  /** Keeps and exports the variables that a host library sets. */
  readonly exportsVariables?: boolean;
  /** Its makers have optimised it, so it is only tidied. Optimising it again would take seconds. */
  readonly isOptimized?: boolean;
}

export interface Extract {
  readonly bitcode: Uint8Array;
  /** Those that it serves. */
  readonly calls: readonly ExternalCall[];
  /** The `target-cpu` and `target-features` that its functions had, such as `sm_90` and `+ptx83`. */
  readonly builtFor: readonly string[];
}

const TIDYING =
  "always-inline,function(instsimplify,simplifycfg),globaldce,ipsccp," +
  "function(jump-threading,early-cse,instcombine<no-verify-fixpoint>,simplifycfg,adce)";

/**
 * How many instructions all the copies of an inlined function may have. One that makes calls of its own has less to
 * gain, since its caller must save registers around those anyway.
 */
const INLINING_BUDGET = { leaf: 8000, caller: 200 } as const;
/** One that is no longer than a call is always inlined. */
const CALL_INSTRUCTIONS = 12;

const TARGET_ATTRIBUTES = ["target-cpu", "target-features"];

function filesFor(context: Context, { files, calls: [{ span }] }: LinkRequest, rules: LinkRules): BitcodeFile[] {
  const all = files.map((path) => new BitcodeFile(context, path, span));
  const suitable = [
    ...all.filter((file) => file.isBuiltFor(rules.machine.triple)),
    ...all.filter(({ triple }) => !triple),
  ];
  if (suitable.length > 0) return suitable;
  throw kernelError("unsupported-on-target", `no file of bitcode was built for ${rules.target}`, span, {
    notes: all.map(({ path, triple }) => `${path} is for ${triple}`),
    hint: `give one that was built with clang --target=${rules.machine.triple}`,
  });
}

function definitionOf({ callee: { name }, span }: ExternalCall, files: readonly BitcodeFile[]): [BitcodeFile, Ref] {
  for (const file of files) {
    const fn = file.functionNamed(name);
    if (fn) return [file, fn];
  }
  const similar = files.flatMap((file) => file.functionNames()).filter((each) => each.includes(name));
  const message = `there is no function named ${name} in ${files.map(({ path }) => path).join(" or ")}`;
  throw kernelError("unknown-symbol", message, span, {
    notes: similar.length > 0 ? [`there is ${similar.slice(0, 4).join(", ")}`] : [],
    hint: 'it must not be static, and in C++ or CUDA it must be extern "C"',
  });
}

function adaptersText({ calls, spares = [] }: LinkRequest, files: readonly BitcodeFile[]): string {
  const texts = calls.flatMap((call) => {
    const [{ path }, fn] = definitionOf(call, files);
    const signature = signatureOf(fn);
    checkSignature(call, signature, path);
    return [declarationText(call.callee.name, signature), adapterText(call, signature)];
  });
  for (const name of spares) {
    const fn = files.map((file) => file.functionNamed(name)).find(Boolean);
    // Only what is used is linked, so a variable that nothing reads holds its address.
    if (fn) texts.push(declarationText(name, signatureOf(fn)), `@spare.${name} = private constant ptr @${name}`);
  }
  return [...new Set(texts)].join("\n");
}

const isIntrinsic = (global: Ref): boolean => llvm.name(global).startsWith("llvm.");

/** The functions and variables that the module uses and does not define, apart from LLVM's intrinsics. */
const undefinedIn = (module: Ref): Ref[] =>
  globalsOf(module).filter((each) => !isDefined(each) && llvm.firstUse(each) && !isIntrinsic(each));

/** One file may call into another, in any order. */
function linkFiles(module: Ref, files: readonly BitcodeFile[], request: LinkRequest, { machine }: LinkRules): void {
  const sought = new Set<string>();
  for (;;) {
    const name = undefinedIn(module)
      .map((each) => llvm.name(each))
      .find((each) => !sought.has(each));
    if (name === undefined) return;
    sought.add(name);
    files.find((file) => file.defines(name))?.linkInto(module, machine, request.exportsVariables ?? false);
  }
}

/** Makes all but the adapters private to the module, and compiles it for the kernel's processor. Gives `builtFor`. */
function adopt({ ref }: Context, module: Ref, adapters: readonly Ref[], rules: LinkRules): string[] {
  llvm.stripDebugInfo(module);
  for (const global of globalsOf(module)) {
    if (!isDefined(global) || llvm.linkage(global) === LINKAGE.external) continue;
    if (llvm.linkage(global) !== LINKAGE.private) llvm.setLinkage(global, LINKAGE.internal);
    if (llvm.asFunction(global) || llvm.asVariable(global)) llvm.setComdat(global, null);
  }
  const builtFor = new Set<string>();
  for (const fn of functionsOf(module).filter((each) => !adapters.includes(each))) {
    for (const key of TARGET_ATTRIBUTES)
      takeTextAttribute(fn, key)
        ?.split(",")
        .forEach((each) => builtFor.add(each));
    for (const key of ["tune-cpu", "frame-pointer"]) takeTextAttribute(fn, key);
    if (!isDefined(fn)) continue;
    // Without -O, clang marks every function as one to leave alone.
    if (rules.isFlat || hasAttribute(fn, "optnone"))
      for (const name of ["optnone", "noinline"]) removeAttribute(fn, name);
    if (rules.isFlat) addAttribute(ref, fn, "alwaysinline");
  }
  return [...builtFor];
}

/** Refuses an extract that the target could not load, at a call that leads to the fault. */
function checkComplete(module: Ref, { calls }: LinkRequest, rules: LinkRules, hasConstructors: boolean): void {
  function refuse(value: Ref, code: string, what: string, hint?: string): never {
    const leadsToIt = ({ symbol }: ExternalCall): boolean =>
      reaches(llvm.namedFunction(module, adapterName(symbol)) as Ref, value);
    const { callee, span } = calls.find(leadsToIt) ?? calls[0];
    throw kernelError(code, `${callee.name} ${what}`, span, { hint });
  }
  for (const value of undefinedIn(module)) {
    if (rules.supplies(llvm.name(value))) continue;
    const what = `needs ${llvm.name(value)}, which none of its files defines and ${rules.target} does not supply`;
    refuse(value, "unknown-symbol", what, "add the file of bitcode that defines it");
  }
  for (const value of variablesOf(module)) {
    const name = llvm.name(value);
    const isConstant = Boolean(llvm.isConstant(value));
    const reason =
      rules.refuses?.({ name, isConstant, addressSpace: llvm.addressSpace(llvm.typeOf(value)) }) ??
      (rules.isFlat && holdsAddresses(value, globalsOf(module))
        ? `it holds addresses, and constants on ${rules.target} can hold only numbers`
        : undefined) ??
      (llvm.isThreadLocal(value) ? "it is thread-local" : undefined) ??
      (hasConstructors && !isConstant ? "its file has static constructors, which nothing would run" : undefined);
    if (reason)
      refuse(
        value,
        "unsupported-on-target",
        `uses the variable ${name}, but ${reason}`,
        "pass it a pointer into a tensor instead",
      );
    if (rules.isFlat) llvm.setSection(value, ".rodata");
  }
  const recursive =
    rules.isFlat && functionsOf(module).find((fn) => isDefined(fn) && llvm.linkage(fn) !== LINKAGE.external);
  if (recursive) {
    refuse(
      recursive,
      "unsupported-on-target",
      `recurses or calls through a pointer, and ${rules.target} inlines every call`,
    );
  }
}

/** Gives each adapter its symbol, and says whether the kernel is to inline it. */
function exportAdapters({ ref }: Context, module: Ref, calls: readonly ExternalCall[], { isFlat }: LinkRules): void {
  for (const symbol of new Set(calls.map((call) => call.symbol))) {
    const adapter = llvm.namedFunction(module, adapterName(symbol)) as Ref;
    const namesake = llvm.namedFunction(module, symbol);
    if (namesake) llvm.setName(namesake, `${symbol}$body`);
    llvm.setName(adapter, symbol);
    const size = instructionsOf(adapter).length;
    const copies = calls.filter((call) => call.symbol === symbol).length;
    const isLeaf = functionsOf(module).every((fn) => fn === adapter || isIntrinsic(fn) || !reaches(adapter, fn));
    const isInlined =
      isFlat || size <= CALL_INSTRUCTIONS || size * copies <= INLINING_BUDGET[isLeaf ? "leaf" : "caller"];
    addAttribute(ref, adapter, isInlined ? "alwaysinline" : "noinline");
  }
}

export function extractLibrary(request: LinkRequest, rules: LinkRules): Extract {
  return withContext((context) => {
    const files = filesFor(context, request, rules);
    const hasConstructors = files.some((file) => file.hasConstructors);
    const module = parse(context, adaptersText(request, files), rules.machine);
    const adapters = functionsOf(module).filter(isDefined);
    linkFiles(module, files, request, rules);
    const builtFor = adopt(context, module, adapters, rules);
    const fault = faultOf(module);
    if (fault !== undefined) {
      const message = `the code in ${files.map(({ path }) => path).join(" and ")} is not valid for ${rules.target}`;
      throw kernelError("bad-library", message, request.calls[0].span, { notes: fault.split("\n", 2) });
    }
    rules.specialize?.(module);
    runPasses(module, `${request.isOptimized ? TIDYING : "default<O2>"},globaldce`, targetMachine(rules.machine).ref);
    checkComplete(module, request, rules, hasConstructors);
    exportAdapters(context, module, request.calls, rules);
    return { bitcode: bitcodeOf(module), calls: request.calls, builtFor };
  });
}

/** Definitions of our own, for functions that the kernel or an earlier extract only declares. */
export const extractOfText = (ir: string, machine: MachineOptions): Extract =>
  withContext((context) => ({ bitcode: bitcodeOf(parse(context, ir, machine)), calls: [], builtFor: [] }));

/** Links extracts into a kernel's module, inlines the adapters that are marked for it, and drops those. */
export function addExtracts(context: Context, module: Ref, extracts: readonly Extract[], machine: Ref): void {
  const own = functionsOf(module).filter(isDefined);
  for (const { bitcode } of extracts) {
    const complaint = tryToLink(context, module, parseBytes(context, bitcode));
    if (complaint !== undefined) throw llvmFailure("link a library", complaint);
  }
  for (const fn of functionsOf(module)) {
    if (isDefined(fn) && !own.includes(fn)) llvm.setLinkage(fn, LINKAGE.internal);
  }
  runPasses(module, "always-inline,globaldce", machine);
}
