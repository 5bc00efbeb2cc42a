/** Reads and checks a kernel function's attributes, and writes the C++ that calls it as Metal would. */
import { TilecError } from "../../core/errors.js";
import { SHARED_BASE } from "../host/instrument.js";
import { splitOperands, unsupported } from "../host/llvm-text.js";
import { blank, rejectedAt } from "./rules.js";

/** In the order of `metal_index` in native/builtins.c, each with the types that it may have. */
const BUILT_INS: readonly (readonly [attribute: string, types: RegExp])[] = [
  ["thread_position_in_threadgroup", /^(uint|ushort)[23]?$/],
  ["threadgroup_position_in_grid", /^(uint|ushort)[23]?$/],
  ["threadgroups_per_grid", /^(uint|ushort)[23]?$/],
  ["thread_index_in_simdgroup", /^(uint|ushort)$/],
];

const MAX_THREADS = 1024;
/** The C++ function that runs one thread, given the bytes of buffer 0. */
export const CALLER = "run_thread";

export interface KernelFunction {
  /** The source as C++: without the attributes, and with `CALLER` after it. */
  readonly source: string;
  readonly maxThreads: number;
}

function builtIn(query: number, type: string): string {
  const [, element, lanes = "1"] = /^(\D+)(\d)?$/.exec(type) ?? [];
  const parts = Array.from({ length: Number(lanes) }, (_, axis) => `${element}(metal_index(${query}, ${axis}))`);
  return `${type}(${parts.join(", ")})`;
}

function argumentsFor(parameters: readonly string[], reject: (problem: string) => Error): string[] {
  const attributes = new Set<string>();
  const positionLanes = new Set<string>();
  return parameters.map((parameter) => {
    const [, type, attribute] = /^(.*?)\s*\w+\s*\[\[(.*)\]\]$/s.exec(parameter) ?? [];
    if (attribute === undefined) throw reject(`\`${parameter}\` needs an attribute`);
    if (attributes.has(attribute)) throw reject(`[[${attribute}]] is used twice`);
    attributes.add(attribute);
    const invalid = reject(`[[${attribute}]] cannot have the type ${type}`);
    if (/^buffer\(\d+\)$/.test(attribute)) {
      if (!/\b(constant|device)\b.*[*&]$/.test(type)) throw invalid;
      if (attribute !== "buffer(0)" || !/^constant \w+&$/.test(type)) throw unsupported(`the buffer \`${parameter}\``);
      return `*reinterpret_cast<${type.replace("&", "*")}>(buffer)`;
    }
    if (/^threadgroup\(\d+\)$/.test(attribute)) {
      if (!/^threadgroup \w+\*$/.test(type)) throw invalid;
      if (attribute !== "threadgroup(0)") throw unsupported("more than one buffer of threadgroup memory");
      return `reinterpret_cast<${type}>(${SHARED_BASE}ul)`;
    }
    const query = BUILT_INS.findIndex(([name]) => name === attribute);
    if (query < 0) throw reject(`[[${attribute}]] is no attribute of a kernel's parameter`);
    if (!BUILT_INS[query][1].test(type)) throw invalid;
    if (attribute !== "thread_index_in_simdgroup" && positionLanes.add(type.replace(/\D/g, "")).size > 1) {
      throw reject("positions and sizes must be all scalars, or all vectors of one length");
    }
    return builtIn(query, type);
  });
}

/** `source` has no comments. */
export function findKernel(source: string, entry: string): KernelFunction {
  const kernels = source.matchAll(/(?:\bkernel|\[\[kernel\b(.*?)\]\])\s+(\w+)\s+(\w+)\(([^{]*)\)\s*\{/g);
  const found = [...kernels].find(([, , , name]) => name === entry);
  if (!found) throw new TilecError("unknown-entry", `the source has no kernel function named ${entry}`);
  const { 0: header, 1: attributes = "", 2: result, 4: parameters, index } = found;
  const reject = (problem: string): Error => rejectedAt(source, index, problem);
  if (result !== "void") throw reject("a kernel function returns void");
  const limit = /^(?:, max_total_threads_per_threadgroup\((\d+)\))?$/.exec(attributes);
  if (!limit) throw reject(`[[kernel${attributes}]] has an unknown attribute`);
  const maxThreads = Number(limit[1] ?? MAX_THREADS);
  if (maxThreads < 1 || maxThreads > MAX_THREADS) throw reject(`a threadgroup cannot have ${maxThreads} threads`);

  const args = argumentsFor(splitOperands(parameters), reject);
  const plain = header.replace(/^kernel|\[\[.*?\]\]/g, blank);
  const caller = `extern "C" void ${CALLER}(ulong buffer) { ::${entry}(${args.join(", ")}); }`;
  return { source: `${source.slice(0, index)}${plain}${source.slice(index + header.length)}\n${caller}\n`, maxThreads };
}
