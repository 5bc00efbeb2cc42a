/** Which of a bundle's code a device runs. */
import { findLevel, levelsUpTo } from "../../compiler/targets/cpu/levels.js";
import { TilecError } from "../../core/errors.js";
import { CpuDevice } from "../devices/cpu/device.js";
import { bestPtxTarget, capabilityOf } from "../devices/cuda/properties.js";
import type { Device } from "../devices/device.js";
import { getDevice, runsCpuBundles } from "../devices/registry.js";
import type { BundledCode, BundledVariant } from "./manifest.js";

/** The device is asked for its `codeVariant` only where some code has one, since `cpu` loads LLVM to answer. */
function codeOfNoLevel(code: readonly BundledCode[], device: Device): BundledCode | undefined {
  const { target, properties } = device;
  const usable = code
    .filter(({ level }) => level === undefined)
    .filter(({ codeVariant }) => codeVariant === undefined || codeVariant === device.codeVariant)
    .filter(({ runsOn }) => runsOn === undefined || (runsOn === "hardware") === properties.isHardware);
  const capability = capabilityOf(target);
  const best = capability
    ? bestPtxTarget(
        capability,
        usable.map((each) => each.target),
      )
    : target;
  return usable.find((each) => each.target === best);
}

/** The device that runs code of a level for a launch on `device`, if any does. */
function cpuBehind(device: Device): CpuDevice | undefined {
  const cpu = device.target === "ref" && runsCpuBundles(device) ? getDevice("cpu") : device;
  return cpu instanceof CpuDevice ? cpu : undefined;
}

function codeOfHighestLevel(code: readonly BundledCode[], device: Device): BundledCode | undefined {
  const highest = code.some(({ level }) => level) ? cpuBehind(device)?.level : undefined;
  const levels = highest ? levelsUpTo(highest) : [];
  return levels.flatMap(({ name }) => code.filter(({ level }) => level === name)).at(-1);
}

/** On `cpu`, code for this very model of processor comes before that of any level. */
export const codeFor = ({ code }: BundledVariant, device: Device): BundledCode | undefined =>
  codeOfNoLevel(code, device) ?? codeOfHighestLevel(code, device);

function remedyFor(device: Device, code: readonly BundledCode[]): string {
  const cpu = code.some(({ target }) => target === "cpu") ? cpuBehind(device) : undefined;
  if (!cpu) {
    return device.target === "ref"
      ? "ref runs kernels from their source only"
      : `compile it with --target ${device.target}`;
  }
  if (!cpu.level) return "code of a level runs on Linux only; compile it on this machine with --cpu-level native";
  if (code.some(({ level }) => findLevel(level)?.architecture === process.arch)) {
    return `compile it with --cpu-level ${cpu.level.name}, the highest level that runs here, or with a lower one`;
  }
  if (code.some(({ level }) => level)) return "it is for another architecture; compile it with --cpu-level all";
  const remedy = "compile it again with --cpu-level all, for code that needs neither that model nor LLVM";
  return cpu.codeVariant === undefined ? `code for one model needs LLVM, which is missing; ${remedy}` : remedy;
}

export function notBundledFor(device: Device, name: string, variants: readonly BundledVariant[]): TilecError {
  const code = variants.flatMap((variant) => variant.code);
  const describe = ({ target, level, codeVariant }: BundledCode): string =>
    level ?? (codeVariant ? `one model of ${target}` : target);
  const targets = [...new Set(code.map(describe))].join(", ");
  return new TilecError("target-not-bundled", `${name} was compiled for ${targets}, which ${device.name} cannot run`, {
    hint: remedyFor(device, code),
  });
}
