/** Describes a processor to the lowering, from the features that LLVM reports for it. */
import { TilecError } from "../../../core/errors.js";
import type { Processor } from "../../cpu/processor.js";
import { hostMachine, type MachineOptions } from "../../llvm/index.js";
import { disabledFeatures, featuresOf, highestLevelWith, LEVEL_TRIPLES, levelCap, type CpuLevel } from "./levels.js";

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

type Vectors = Pick<Processor, "vectorName" | "vectorBytes" | "vectorRegisters">;

function x86Vectors(has: Processor["has"]): Vectors {
  if (has("avx512bw")) return { vectorName: "AVX-512", vectorBytes: 64, vectorRegisters: 32 };
  if (has("avx2")) return { vectorName: "AVX2", vectorBytes: 32, vectorRegisters: 16 };
  return { vectorName: "SSE", vectorBytes: 16, vectorRegisters: 16 };
}

function otherVectors(triple: string): Vectors {
  const vectorName = /^(aarch|arm)64/.test(triple) ? "NEON" : "128-bit vectors";
  return { vectorName, vectorBytes: 16, vectorRegisters: 32 };
}

/**
 * Reads a list of features such as "+avx2,-fma". As in LLVM, the last mention of a feature counts, and turning one off
 * also turns off those that build on it.
 */
export function describeProcessor(machine: MachineOptions): Processor {
  const enabled = new Map((machine.features ?? "").split(",").map((word) => [word.slice(1), word[0] === "+"]));
  const isOff = (feature?: string): boolean =>
    feature !== undefined && (enabled.get(feature) === false || isOff(BUILDS_ON[feature]));
  const has = (feature: string): boolean => enabled.has(feature) && !isOff(feature);
  const isX86 = machine.triple.startsWith("x86_64");
  return { machine, isX86, has, ...(isX86 ? x86Vectors(has) : otherVectors(machine.triple)) };
}

export function processorOfLevel(level: CpuLevel): Processor {
  const features = featuresOf(level).map((name) => `+${name}`);
  const machine = { triple: LEVEL_TRIPLES[level.architecture], cpu: level.model, features: features.join(",") };
  return { ...describeProcessor(machine), level: level.name };
}

/** This machine's processor, less the features that `TILEC_CPU_DISABLE` names. Under `TILEC_CPU_LEVEL` it is a level. */
export function hostProcessor(disabled = process.env.TILEC_CPU_DISABLE): Processor {
  const host = hostMachine();
  const names = disabledFeatures(disabled);
  const known = host.features.split(",").map((word) => word.slice(1));
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) {
    const message = `TILEC_CPU_DISABLE names "${unknown}", which is no feature of ${host.cpu}`;
    const hint = "list LLVM's names of features with commas between them, such as avx512f,f16c";
    throw new TilecError("bad-environment", message, { hint });
  }
  const features = [host.features, ...names.map((name) => `-${name}`)].join(",");
  const processor = describeProcessor({ ...host, features });
  const cap = levelCap();
  return cap ? processorOfLevel(highestLevelWith(cap, (feature) => processor.has(feature))) : processor;
}
