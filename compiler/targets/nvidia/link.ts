/** Links bitcode into a kernel for NVIDIA: its author's files, and NVSHMEM's device library. */
import { findNvshmem, missingNvshmem } from "../../../core/nvshmem.js";
import {
  firstVersionOf,
  isAmong,
  parseTarget,
  requirementsOf,
  targetsText,
  type PtxTarget,
} from "../../../core/ptx/requirements.js";
import type { BackendOptions } from "../../artifact.js";
import { kernelError } from "../../diagnostics/index.js";
import type { ExternalCall } from "../../llvm/function.js";
import type { MachineOptions } from "../../llvm/index.js";
import { extractFiles, extractLibrary, type Extract, type LinkRules } from "../../llvm/link/index.js";
import type { Architecture } from "./architectures.js";

/** The system calls of the PTX Writer's Guide to Interoperability, which the driver supplies. */
const SYSTEM_CALLS = ["vprintf", "malloc", "free", "__assertfail"];
const SHARED_SPACE = 3;

/**
 * For a kernel, LLVM only picks scalar instructions, which have not changed since sm_80, so it is asked for that at the
 * most. Every LLVM that we accept can then serve every architecture. Linked code may hold the intrinsics of whatever it
 * was built for, so it raises both the processor and the version.
 */
export function llvmMachine({ sm }: Architecture, builtFor: readonly string[] = []): MachineOptions {
  const highest = (pattern: RegExp, least: number): number =>
    Math.max(least, ...builtFor.map((each) => Number(pattern.exec(each)?.[1] ?? 0)));
  const capability = highest(/^sm_(\d+)/, Math.min(sm, 80));
  const cpu = builtFor.find((each) => each === `sm_${capability}a`) ?? `sm_${capability}`;
  const version = highest(/^\+ptx(\d+)/, firstVersionOf(parseTarget(cpu) as PtxTarget));
  // The IR is already folded, shared and hoisted, and `ptxas` optimises again, so LLVM's own passes would only cost time.
  return { triple: "nvptx64-nvidia-cuda", cpu, features: `+ptx${version}`, optLevel: 0 };
}

function rulesFor(architecture: Architecture): LinkRules {
  const machine = llvmMachine(architecture);
  return {
    target: architecture.name,
    machine,
    supplies: (name) => SYSTEM_CALLS.includes(name),
    refuses: ({ addressSpace }) =>
      addressSpace === SHARED_SPACE ? "it is in shared memory, all of which the kernel lays out" : undefined,
    // Subnormals are kept and roots and quotients are exact, as in the rest of a kernel.
    reflection: { __CUDA_ARCH: 10 * Math.min(architecture.sm, 80), __CUDA_PREC_SQRT: 1, __CUDA_PREC_DIV: 1 },
  };
}

function extractNvshmem(architecture: Architecture, calls: readonly ExternalCall[]): Extract {
  const path = findNvshmem("device", architecture.sm);
  if (path === undefined) {
    const { message, hint } = missingNvshmem("device");
    throw kernelError("library-missing", message, calls[0].span, { hint });
  }
  return extractLibrary({ files: [path], calls, exportsVariables: true }, rulesFor(architecture));
}

export interface Linked {
  readonly extracts: readonly Extract[];
  readonly machine: MachineOptions;
}

export function linkLibraries(
  architecture: Architecture,
  calls: readonly ExternalCall[],
  options: BackendOptions,
): Linked {
  const files = extractFiles(calls, rulesFor(architecture), ({ builtFor }) => llvmMachine(architecture, builtFor));
  const machine = llvmMachine(
    architecture,
    files.flatMap(({ builtFor }) => builtFor),
  );
  const ofRanks = calls.filter(({ callee }) => callee.library?.kind === "nvshmem");
  if (ofRanks.length === 0 || options.linksNvshmem === false) return { extracts: files, machine };
  return { extracts: [...files, extractNvshmem(architecture, ofRanks)], machine };
}

/**
 * NVSHMEM's bitcode is built for sm_90, and has `multimem` instructions behind a test of a team's multicast address. The
 * host sets that address only on a GPU that has multicast, so on an earlier one they cannot be reached, and become traps.
 * In an author's file, an instruction that the target lacks is an error.
 */
export function withoutMissingInstructions(
  { name }: Architecture,
  calls: readonly ExternalCall[],
  ptx: string,
): string {
  const target = parseTarget(name) as PtxTarget;
  const hasNvshmem = calls.some(({ callee }) => callee.library?.kind === "nvshmem");
  let result = "";
  let copied = 0;
  for (const { subject, targets, offset } of requirementsOf(ptx, target)) {
    if (offset < copied || isAmong(target, targets)) continue;
    if (!hasNvshmem || !subject.startsWith("multimem.")) {
      const ofFiles = calls.filter(({ callee }) => callee.library?.kind === "files");
      const names = [...new Set(ofFiles.map(({ callee }) => callee.name))].join(" or ") || "NVSHMEM";
      throw kernelError(
        "unsupported-on-target",
        `${name} has no ${subject}, which ${names} uses`,
        (ofFiles[0] ?? calls[0]).span,
        {
          hint: `it needs ${targetsText(targets)}; build the bitcode for ${name}`,
        },
      );
    }
    result += `${ptx.slice(copied, offset)}trap`;
    copied = ptx.indexOf(";", offset);
  }
  return result + ptx.slice(copied);
}
