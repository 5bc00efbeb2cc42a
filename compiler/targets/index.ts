/** The targets, by name. */
import { TilecError } from "../../core/errors.js";
import { gpuTarget } from "../gpu/generate.js";
import type { GpuTarget, GpuVendor } from "../gpu/target.js";
import { CPU_FAMILY } from "./cpu/index.js";
import { AMD } from "./amd/index.js";
import { METAL } from "./metal/index.js";
import { NVIDIA } from "./nvidia/index.js";
import type { Target, TargetFamily } from "../target.js";

const VENDORS: readonly GpuVendor[] = [NVIDIA, AMD, METAL];

const FAMILIES: readonly TargetFamily[] = [
  ...VENDORS.map(({ names, describe }) => ({ names, create: (name: string) => gpuTarget(describe(name)) })),
  CPU_FAMILY,
];

/** Undefined if the name is no GPU's. */
export function describeGpu(name: string): GpuTarget | undefined {
  return VENDORS.find(({ names }) => names.includes(name))?.describe(name);
}

export const TARGET_NAMES: readonly string[] = FAMILIES.flatMap((family) => family.names);

const made = new Map<string, Target>();

export function findTarget(name: string): Target {
  const target = made.get(name) ?? FAMILIES.find((family) => family.names.includes(name))?.create(name);
  if (!target) {
    throw new TilecError("unknown-target", `there is no target named ${JSON.stringify(name)}`, {
      hint: `the targets are ${TARGET_NAMES.join(", ")}`,
    });
  }
  made.set(name, target);
  return target;
}
