/** Describes a processor to the lowering, from the features that LLVM reports for it. */
import { TilecError } from "../../../core/errors.js";
import type { Processor } from "../../cpu/processor.js";
import { hostMachine, type MachineOptions } from "../../llvm/index.js";

/** The x86 extensions that the lowering asks about, each with the one that it builds on. */
const BUILDS_ON: Readonly<Record<string, string | undefined>> = {
  avx2: "avx",
  fma: "avx",
  f16c: "avx",
  avxvnni: "avx2",
  avx512f: "avx2",
  avx512bw: "avx512f",
  avx512dq: "avx512f",
  avx512vnni: "avx512f",
  avx512bf16: "avx512bw",
};

/** As in LLVM, the last mention of a feature counts, and turning one off takes those that build on it along. */
export function describeProcessor(machine: MachineOptions): Processor {
  const enabled = new Map((machine.features ?? "").split(",").map((word) => [word.slice(1), word[0] === "+"]));
  const isOff = (feature?: string): boolean =>
    feature !== undefined && (enabled.get(feature) === false || isOff(BUILDS_ON[feature]));
  const has = (feature: string): boolean => enabled.has(feature) && !isOff(feature);
  const isX86 = machine.triple.startsWith("x86_64");
  const vectors = (vectorName: string, vectorBytes: number, vectorRegisters: number): Processor => ({
    machine,
    isX86,
    vectorName,
    vectorBytes,
    vectorRegisters,
    has,
  });
  if (!isX86) return vectors(/^(aarch|arm)64/.test(machine.triple) ? "NEON" : "128-bit vectors", 16, 32);
  if (has("avx512bw")) return vectors("AVX-512", 64, 32);
  return has("avx2") ? vectors("AVX2", 32, 16) : vectors("SSE", 16, 16);
}

/** This machine's processor, less the features that `TILEC_CPU_DISABLE` names, such as "avx512f,f16c". */
export function hostProcessor(disabled = process.env.TILEC_CPU_DISABLE): Processor {
  const host = hostMachine();
  const names = disabled ? disabled.split(",").map((name) => name.trim()) : [];
  const known = host.features.split(",").map((word) => word.slice(1));
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw new TilecError(
      "bad-environment",
      `TILEC_CPU_DISABLE names "${unknown}", which is no feature of ${host.cpu}`,
      {
        hint: "list LLVM's names of features with commas between them, such as avx512f,f16c",
      },
    );
  }
  return describeProcessor({ ...host, features: [host.features, ...names.map((name) => `-${name}`)].join(",") });
}
