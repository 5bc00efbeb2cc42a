/** The comment at the top of emitted code: what it was compiled for, what it assumes, and how to launch it. */
import { basename } from "node:path";
import type { CompiledKernel, Parameter } from "../../compiler/artifact.js";
import { slotTypes } from "../../compiler/argument-paths.js";
import { LOG_BYTES } from "../../compiler/ir/log.js";
import { ALIGNMENT } from "../../compiler/signature.js";
import { isPacked, storedBitsOf } from "../../core/dtypes.js";
import { unreachable } from "../../core/errors.js";
import { packageVersion } from "../../core/package.js";
import { elementsToFill } from "../../core/packing.js";
import { formatConstant } from "../kernels/defines.js";
import { allConstants, type Job } from "../kernels/jobs.js";
import { formatType, leavesOf, type LeafType } from "../kernels/parameter.js";
import { ASSUMPTIONS, type Assumptions } from "../kernels/assumptions.js";

function slotNames({ parameters }: Job): string[] {
  return leavesOf<LeafType>(parameters).flatMap(({ name, type }) =>
    type.kind === "list" ? Array.from({ length: type.length }, (_, i) => `${name}[${i}]`) : [name],
  );
}

function describeParameter(parameter: Parameter, names: readonly string[]): string {
  if (parameter.kind === "tensorMap") {
    const { slot, axes, box, swizzleBytes, padded, windows = [] } = parameter;
    const form = padded ? ", each 16 elements padded to 16 bytes" : "";
    const narrowed = windows
      .map(({ kind, axis, extent }) => `, a ${kind} window of ${extent} on axis ${axis}`)
      .join("");
    return `map  TMA tensor map of ${names[slot]}: axes [${axes}], box [${box}], swizzle of ${swizzleBytes} bytes${form}${narrowed}`;
  }
  const { dtype, source } = parameter;
  const type = dtype.padEnd(4);
  switch (source.kind) {
    case "address":
      return `${type} address of ${names[source.slot]}`;
    case "size":
      return `${type} ${names[source.slot]}.shape[${source.axis}]`;
    case "stride":
      return `${type} ${names[source.slot]}.strides[${source.axis}], in elements`;
    case "scalar":
      return `${type} ${names[source.slot]}`;
    case "log":
      return `${type} address of ${LOG_BYTES} zeroed bytes, for console.log and assert`;
    default:
      return unreachable(source);
  }
}

export const describeCall = ({ name, parameters }: Pick<Job, "name" | "parameters">): string =>
  `${name}(${parameters.map((parameter) => `${parameter.name && `${parameter.name}: `}${formatType(parameter.type)}`).join(", ")})`;

/** The constants and the options, as `-D` would take them. */
export function describeSettings(job: Job): string[] {
  return Object.entries({ ...allConstants(job), ...job.options })
    .filter(([name]) => name !== "name")
    .map(([name, value]) => `${name}=${formatConstant(value)}`);
}

function describePacking(job: Job): string[] {
  const names = slotNames(job);
  return slotTypes(job.signature).flatMap((type, slot) => {
    if (type.kind !== "tensor" || !isPacked(type.dtype)) return [];
    const aligned = elementsToFill(type.dtype, ALIGNMENT);
    return [
      `${names[slot]} has elements of ${storedBitsOf(type.dtype)} bits, of which the first is lowest in its byte.`,
      `  Its sizes and strides count elements, and multiples of ${ALIGNMENT} bytes are multiples of ${aligned}.`,
      "  A tensor map of it has elements of u8.",
    ];
  });
}

function describeRanks({ ranks, target }: CompiledKernel, names: readonly string[]): string[] {
  if (!ranks) return [];
  const isPtx = target.startsWith("sm_");
  return [
    isPtx ? "  a module that nvshmemx_cumodule_init has initialised" : "  the ranks that dist.init starts",
    ...(ranks.waits ? [`  all its blocks running at once${isPtx ? ", as in a cooperative launch" : ""}`] : []),
    ...ranks.symmetric.map((slot) => `  ${names[slot]} in the symmetric heap`),
  ];
}

function describeLaunch(job: Job, compiled: CompiledKernel): string[] {
  const { entry, threads, sharedBytes, cluster, dependentLaunch, parameters, target } = compiled;
  const memory = target === "cpu" ? "scratch memory for each thread" : "shared memory";
  const names = slotNames(job);
  return [
    `Launch ${entry} with:`,
    ...(target === "cpu" ? [] : [`  blocks of ${threads.join(" x ")} threads`]),
    `  ${sharedBytes} bytes of ${target.startsWith("sm_") ? "dynamic " : ""}${memory}`,
    ...(cluster ? [`  clusters of ${cluster.join(" x ")} blocks`] : []),
    ...(dependentLaunch ? ["  programmatic dependent launch"] : []),
    ...describeRanks(compiled, names),
    "Parameters:",
    ...parameters.map((parameter, i) => `  ${String(i).padStart(2)}  ${describeParameter(parameter, names)}`),
  ];
}

/** A fixed size has no parameter, so whoever launches the code must know it. */
function describeSizes(job: Job): string[] {
  const names = slotNames(job);
  const lines = slotTypes(job.signature).flatMap((type, slot) =>
    (type.kind === "tensor" ? (type.sizes ?? []) : []).flatMap((size, axis) => {
      if (size === null) return [];
      return `  ${names[slot]}.shape[${axis}] is ${typeof size === "number" ? size : `a multiple of ${size.multipleOf}`}`;
    }),
  );
  return lines.length > 0 ? ["Requires that:", ...lines] : [];
}

/** `ptxas` refuses anything but ASCII, even in a comment. */
const asciiLine = (line: string): string =>
  line.replace(/[^ -~]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);

/** With no `compiled`, for the tile IR, there is no launch to describe. */
export function header(job: Job, target: string, compiled: CompiledKernel | undefined, comment: string): string {
  const assumed = Object.entries(ASSUMPTIONS).filter(([name]) => job.assumptions[name as keyof Assumptions]);
  const width = Math.max(...assumed.map(([, { text }]) => text.length));
  const settings = describeSettings(job);
  const lines = [
    `${describeCall(job)} of ${basename(job.file)}, compiled for ${target} by tilec ${packageVersion()}`,
    ...(settings.length > 0 ? [settings.join(" ")] : []),
    "",
    assumed.length > 0 ? "Assumes, unless the flag is given, that:" : "Assumes nothing about its tensors.",
    ...assumed.map(([, { text, flag }]) => `  ${text.padEnd(width)}  ${flag}`),
    ...describeSizes(job),
    ...describePacking(job),
    ...(compiled ? ["", ...describeLaunch(job, compiled)] : []),
  ];
  return `${lines.map((line) => `${comment} ${asciiLine(line)}`.trimEnd()).join("\n")}\n\n`;
}
