/** Links bitcode into a kernel for NVIDIA: its author's files, and NVSHMEM's device library. */
import { findNvshmem, missingNvshmem, type NvshmemSetting } from "../../../core/nvshmem.js";
import {
  firstVersionOf,
  isAmong,
  parseTarget,
  requirementsOf,
  targetsText,
  type PtxTarget,
  type Requirement,
} from "../../../core/ptx/requirements.js";
import { typeName } from "../../../core/ranks/nvshmem.js";
import type { BackendOptions } from "../../artifact.js";
import { kernelError } from "../../diagnostics/index.js";
import type { ExternalCall } from "../../llvm/function.js";
import { emitAssembly, type MachineOptions, type Ref } from "../../llvm/index.js";
import { answerCalls, answerReflection } from "../../llvm/link/constants.js";
import { extractFiles, extractLibrary, extractOfText, type Extract, type LinkRules } from "../../llvm/link/index.js";
import type { ThreadProgram } from "../../thread/ir.js";
import type { Architecture } from "./architectures.js";
import { BLOCK_SYNC } from "./nvshmem-barriers.js";
import { assumeSettingsOff, CHECK_SETTINGS, settingsCheck } from "./nvshmem-settings.js";
import { substituteFor } from "./nvshmem-substitutes.js";

export const TRIPLE = "nvptx64-nvidia-cuda";

/** The system calls of the PTX Writer's Guide to Interoperability, which the driver supplies. */
const SYSTEM_CALLS = ["vprintf", "malloc", "free", "__assertfail"];
const SHARED_SPACE = 3;

/**
 * For a kernel, LLVM only picks scalar instructions, which have not changed since sm_80, so it is asked for that at the
 * most. Every LLVM that we accept can then serve every architecture. Linked code may hold the intrinsics of whatever it
 * was built for, so it raises both the processor and the version.
 */
function llvmMachine({ sm }: Architecture, builtFor: readonly string[] = []): MachineOptions {
  const highest = (pattern: RegExp, least: number): number =>
    Math.max(least, ...builtFor.map((each) => Number(pattern.exec(each)?.[1] ?? 0)));
  const capability = highest(/^sm_(\d+)/, Math.min(sm, 80));
  const cpu = builtFor.find((each) => each === `sm_${capability}a`) ?? `sm_${capability}`;
  const version = highest(/^\+ptx(\d+)/, firstVersionOf(parseTarget(cpu) as PtxTarget));
  // The IR is already folded, shared and hoisted, and `ptxas` optimises again, so LLVM's own passes would only cost time.
  return { triple: TRIPLE, cpu, features: `+ptx${version}`, optLevel: 0 };
}

/** The intrinsics whose results follow from the size of the block. */
function knownIndices({ threads }: ThreadProgram): Record<string, number> {
  const known: Record<string, number> = {};
  threads.forEach((extent, axis) => {
    known[`llvm.nvvm.read.ptx.sreg.ntid.${"xyz"[axis]}`] = extent;
    if (extent === 1) known[`llvm.nvvm.read.ptx.sreg.tid.${"xyz"[axis]}`] = 0;
  });
  return known;
}

function rulesFor(architecture: Architecture, program: ThreadProgram): LinkRules {
  const machine = llvmMachine(architecture);
  return {
    target: architecture.name,
    machine,
    supplies: (name) => SYSTEM_CALLS.includes(name),
    refuses: ({ addressSpace }) =>
      addressSpace === SHARED_SPACE ? "it is in shared memory, all of which the kernel lays out" : undefined,
    specialize(module) {
      // Subnormals are kept and roots and quotients are exact, as in the rest of a kernel.
      answerReflection(module, {
        __CUDA_ARCH: 10 * Math.min(architecture.sm, 80),
        __CUDA_PREC_SQRT: 1,
        __CUDA_PREC_DIV: 1,
      });
      answerCalls(module, knownIndices(program));
    },
  };
}

function extractNvshmem(
  { sm }: Architecture,
  calls: readonly ExternalCall[],
  rules: LinkRules,
): [Extract, NvshmemSetting[]] {
  const path = findNvshmem("device", sm);
  if (path === undefined) {
    const { message, hint } = missingNvshmem("device");
    throw kernelError("library-missing", message, calls[0].span, { hint });
  }
  let assumed: NvshmemSetting[] = [];
  const specialize = (module: Ref): void => {
    rules.specialize?.(module);
    assumed = assumeSettingsOff(module);
  };
  const spares = calls.some(({ callee }) => callee.name.endsWith("_block")) ? [BLOCK_SYNC] : [];
  const extract = extractLibrary(
    { files: [path], calls, spares, exportsVariables: true, isOptimized: true },
    { ...rules, specialize },
  );
  return [extract, assumed];
}

const ASSERT_FAIL = "void @__assertfail(ptr, ptr, i32, ptr, i64)";

/**
 * If a kernel can reach a function that the driver supplies, `ptxas` makes each `wgmma` wait for the one before. Such a
 * kernel therefore gets its own: a failed check still stops it, but prints nothing.
 */
const SILENT_SYSTEM_CALLS = [
  `define ${ASSERT_FAIL} alwaysinline { call void @llvm.trap() unreachable }`,
  "define i32 @vprintf(ptr, ptr) alwaysinline { ret i32 0 }",
  "declare void @llvm.trap()",
];

function* missingInstructions({ name }: Architecture, ptx: string): Generator<Requirement> {
  const target = parseTarget(name) as PtxTarget;
  for (const requirement of requirementsOf(ptx, target)) if (!isAmong(target, requirement.targets)) yield requirement;
}

function refuse({ name }: Architecture, { subject, targets }: Requirement, calls: readonly ExternalCall[]): never {
  const names = [...new Set(calls.map(({ callee }) => callee.name))].join(" or ");
  throw kernelError("unsupported-on-target", `${name} has no ${subject}, which ${names} uses`, calls[0].span, {
    hint: `it needs ${targetsText(targets)}; build the bitcode for ${name}`,
  });
}

/** Of NVSHMEM's functions, only the reductions of `bf16` compute with it, and the user cannot build it anew. */
function refuseNvshmem(architecture: Architecture, missing: Requirement, calls: readonly ExternalCall[]): never {
  const reduction = calls.find(({ callee }) => callee.name.includes(`_${typeName("bf16")}_`));
  if (!reduction || !missing.subject.includes("bf16")) refuse(architecture, missing, calls);
  throw kernelError("unsupported-on-target", `NVSHMEM cannot reduce bf16 on ${architecture.name}`, reduction.span, {
    hint: "that needs sm_80 or later; reduce a tensor of f32 or f16",
  });
}

/** Replaces the instructions of NVSHMEM's that the architecture lacks. */
function withSubstitutes(architecture: Architecture, ptx: string, calls: readonly ExternalCall[]): string {
  let result = "";
  let copied = 0;
  for (const missing of missingInstructions(architecture, ptx)) {
    if (missing.offset < copied) continue;
    const end = ptx.indexOf(";", missing.offset);
    const substitute = substituteFor(architecture, ptx.slice(missing.offset, end));
    result += ptx.slice(copied, missing.offset) + (substitute ?? refuseNvshmem(architecture, missing, calls));
    copied = end + 1;
  }
  return result + ptx.slice(copied);
}

/** A kernel's module, in parts, so that a statement can go before its first. */
export interface KernelText {
  /** Up to and with the label of the entry block. */
  readonly start: string;
  readonly rest: string;
  readonly calls: readonly ExternalCall[];
}

/** Has LLVM compile the kernel, with all that it calls. */
export function emitLinked(
  architecture: Architecture,
  program: ThreadProgram,
  { start, rest, calls }: KernelText,
  options: BackendOptions,
): string {
  const rules = rulesFor(architecture, program);
  const machineFor = (...all: Extract[]): MachineOptions =>
    llvmMachine(
      architecture,
      all.flatMap((each) => each.builtFor),
    );
  const extracts = extractFiles(calls, rules, machineFor);
  for (const extract of extracts) {
    const [missing] = missingInstructions(architecture, emitAssembly(extract.bitcode, machineFor(extract)));
    if (missing) refuse(architecture, missing, extract.calls);
  }
  const machine = machineFor(...extracts);
  const ofRanks = calls.filter(({ callee }) => callee.library?.kind === "nvshmem");
  if (ofRanks.length === 0 || options.linksNvshmem === false) {
    return emitAssembly(`${start}\n${rest}`, { ...machine, extracts });
  }

  const [nvshmem, assumed] = extractNvshmem(architecture, ofRanks, rules);
  extracts.push(nvshmem);
  if (rest.includes("wgmma.mma_async")) extracts.push(extractOfText(SILENT_SYSTEM_CALLS.join("\n"), machine));
  const declaration = calls.some(({ symbol }) => symbol === "__assertfail") ? [] : [`declare ${ASSERT_FAIL}`];
  const checked = (): string[] => [
    start,
    `  call void @${CHECK_SETTINGS}()`,
    rest,
    ...settingsCheck(assumed),
    ...declaration,
  ];
  const text = (assumed.length > 0 ? checked() : [start, rest]).join("\n");
  return withSubstitutes(architecture, emitAssembly(text, { ...machine, extracts }), ofRanks);
}
