import { hasLlvm } from "../../../compiler/llvm/index.js";
import {
  disabledFeatures,
  featuresOf,
  highestLevelWith,
  levelCap,
  hostLevels,
  type CpuLevel,
} from "../../../compiler/targets/cpu/levels.js";
import { hostProcessor } from "../../../compiler/targets/cpu/processor.js";
import { supportFunction } from "./support.js";

/**
 * The highest level whose code may run here: that of the processor and its operating system, within `TILEC_CPU_LEVEL`,
 * and with no feature that `TILEC_CPU_DISABLE` names. Only Linux has one.
 */
export function hostLevel(): CpuLevel | undefined {
  const levels = hostLevels();
  const disabled = disabledFeatures();
  // Only LLVM can tell a misspelt name from that of a feature which no level has.
  const known = levels.flatMap(featuresOf);
  if (disabled.some((name) => !known.includes(name)) && hasLlvm()) hostProcessor();
  if (levels.length === 0) return undefined;
  const supported = levels[supportFunction<() => number>("tilec_cpu_level", "int", [])()];
  const allowed = featuresOf(levelCap() ?? supported).filter((feature) => !disabled.includes(feature));
  return highestLevelWith(supported, (feature) => allowed.includes(feature));
}
