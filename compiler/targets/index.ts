/** The targets, by name. */
import { TilecError } from "../../core/errors.js";
import { CPU_FAMILY } from "./cpu/index.js";
import { AMD } from "./amd/index.js";
import { METAL } from "./metal/index.js";
import { NVIDIA } from "./nvidia/index.js";
import type { Target } from "../target.js";

/** A vendor's targets, each made on first use. */
export interface TargetFamily {
  readonly names: readonly string[];
  create(name: string): Target;
}

const FAMILIES: readonly TargetFamily[] = [NVIDIA, AMD, METAL, CPU_FAMILY];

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
