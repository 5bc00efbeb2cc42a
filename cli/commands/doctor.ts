/** `tilec doctor`: what this machine has, what it lacks, and how to get it. */
import { release } from "node:os";
import { hasLlvm, llvmVersion } from "../../compiler/llvm/index.js";
import { findNvshmem, missingNvshmem, type NvshmemPart } from "../../core/nvshmem.js";
import { jsRuntimeVersion } from "../../core/js-runtime.js";
import { packageVersion } from "../../core/package.js";
import { findTool, REFERENCE_LLVM, toolHint } from "../../core/tools.js";
import { cacheDirectory } from "../../runtime/cache/store.js";
import { messageOf } from "../../runtime/checks.js";
import { CpuDevice } from "../../runtime/devices/cpu/device.js";
import { lacksCompiler, requireCompiler } from "../../runtime/devices/cpu/interpreting.js";
import { getDevice, isAutomaticDefault, surveyDevices, type ProviderSurvey } from "../../runtime/devices/registry.js";
import { loadMpi } from "../../runtime/ranks/mpi/library.js";
import { alignColumns, chalk, formatBytes, plural } from "../format.js";

export interface DoctorFlags {
  readonly selftest?: boolean;
  readonly device?: string;
}

type Rows = string[][];

const OPTIONAL_TOOLS = {
  ptxas: "registers and spills in `tilec inspect`, and --emit cubin",
  nvdisasm: "instruction counts in `tilec inspect`",
  "clang++": "the sim:gfx* and sim:metal devices",
};

const found = (name: string, text: string): Rows => [[chalk.green("found"), name, text]];

const missing = (name: string, text: string): Rows =>
  text
    .split("\n")
    .map((line, i) => (i === 0 ? [chalk.yellow("missing"), name, line] : ["", "", chalk.dim(line.trim())]));

function probe(name: string, describe: () => string): Rows {
  try {
    return found(name, describe());
  } catch (error) {
    return missing(name, messageOf(error));
  }
}

function describeLlvm(): string {
  const { major, text, path } = llvmVersion();
  return `${text}, ${path}${major < REFERENCE_LLVM ? ` (the newest targets need LLVM ${REFERENCE_LLVM})` : ""}`;
}

function describeDevice(name: string): string {
  const { target, properties } = getDevice(name);
  const { model, isHardware, processors, memoryBytes, details = {} } = properties;
  const size = [plural(processors, "processor"), ...(memoryBytes ? [formatBytes(memoryBytes)] : [])];
  const more = Object.entries(details).map(([key, value]) => `${key} ${value}`);
  return [model, ...(target === name ? [] : [target]), ...(isHardware ? size : []), ...more].join(", ");
}

/** The highest level of a bundle's code that `cpu` runs, if it opens. */
function bundleLevel(): string | undefined {
  try {
    const cpu = getDevice("cpu");
    return cpu instanceof CpuDevice ? cpu.level?.name : undefined;
  } catch {
    return undefined;
  }
}

function describeDefault(): string {
  const device = getDevice();
  const { name } = device;
  if (lacksCompiler(device)) return "cpu, which interprets the kernels that are in no bundle";
  const isStandIn = name === "ref" && isAutomaticDefault(device) && bundleLevel() !== undefined;
  return isStandIn ? "ref, or cpu in a program that has loaded a bundle for it" : name;
}

function familyRows({ name, devices, problem }: ProviderSurvey): Rows {
  const level = name === "cpu" && !hasLlvm() ? bundleLevel() : undefined;
  if (level) return found(name, `bundles only, up to ${level}; other kernels are interpreted until there is LLVM`);
  if (devices.length === 0) return missing(name, problem ?? "no device");
  if (devices.every((device) => device.startsWith("sim:"))) return found(name, devices.join(" "));
  return devices.flatMap((device) => probe(device, () => describeDevice(device)));
}

function toolRows([name, purpose]: [string, string]): Rows {
  const path = findTool(name);
  return path ? found(name, path) : missing(name, `needed only for ${purpose}\nhint: ${toolHint(name)}`);
}

function nvshmemRows(part: NvshmemPart, purpose: string): Rows {
  const name = `NVSHMEM ${part}`;
  const path = findNvshmem(part);
  return path ? found(name, path) : missing(name, `needed only for ${purpose}\nhint: ${missingNvshmem(part).hint}`);
}

function printSection(title: string, rows: Rows): void {
  console.log(["", chalk.bold(title), ...alignColumns(rows)].join("\n"));
}

export async function doctor({ selftest, device }: DoctorFlags): Promise<void> {
  const named = device === undefined ? undefined : getDevice(device);
  if (selftest && named) requireCompiler(named);
  console.log(`tilec ${packageVersion()}, ${jsRuntimeVersion()}, ${process.platform} ${release()} ${process.arch}`);
  printSection("Compiler", [...probe("LLVM", describeLlvm), ...found("cache", cacheDirectory())]);
  printSection("Devices", [...surveyDevices().flatMap(familyRows), ...probe("default", describeDefault)]);
  printSection("Optional tools", Object.entries(OPTIONAL_TOOLS).flatMap(toolRows));
  printSection("Libraries for tilec/dist", [
    ...nvshmemRows("device", "compiling kernels that reach other ranks for NVIDIA's GPUs"),
    ...nvshmemRows("host", "ranks on cuda"),
    ...probe("MPI", () => `${loadMpi().version}, ${loadMpi().path}`),
  ]);
  if (!selftest) return;
  requireCompiler(getDevice(device));
  const { runSelftest } = await import("../selftest/index.js");
  if (!runSelftest(getDevice(device))) process.exitCode = 1;
}
