/** Defines each `llvm.amdgcn.*` intrinsic that a module declares, as a call of its emulation in `native/`. */
import { sizeOf, unsupported, type FunctionHeader } from "../host/llvm-text.js";

/** A function of native/intrinsics.c, and the `variant` that it is passed. */
type Emulation = readonly [name: string, variant?: number];

/** `Call` in native/call.h. */
const SLOT_BYTES = 64;
const SLOTS = 7;

const FAMILIES = ["mfma", "gfx11", "gfx12"];
const INPUTS = ["f16", "bf16", "i8", "f32", "f64"];

/** `Instruction` in native/matrix.c. */
function matrixVariant(family: string, input: string, size: string, depth: string): Emulation {
  const fields = Uint8Array.of(FAMILIES.indexOf(family), INPUTS.indexOf(input), Number(size), Number(depth));
  return ["matrix", new Int32Array(fields.buffer)[0]];
}

/** Of those with one block and dense inputs. A name such as `mfma.f32.32x32x4f16` has two blocks. */
const MFMA_DEPTHS_AT_16: Readonly<Record<string, readonly number[]>> = {
  f16: [16, 32],
  bf16: [16, 32],
  i8: [16, 32, 64],
  f32: [4],
  f64: [4],
};

function matrixEmulation(name: string, { parameters }: FunctionHeader): Emulation | undefined {
  const mfma = /^mfma\.(?:f32|i32|f64)\.(16|32)x\1x(\d+)\.?(f16|bf16|i8|f32|f64)(?:\.1k)?$/.exec(name);
  if (mfma) {
    const [, size, depth, input] = mfma;
    const isDense = MFMA_DEPTHS_AT_16[input].includes((Number(depth) * Number(size)) / 16);
    return isDense ? matrixVariant("mfma", input, size, depth) : undefined;
  }
  const wmma = /^wmma\.(?:f32|i32)\.16x16x16\.(f16|bf16|iu8)\b/.exec(name);
  if (!wmma) return undefined;
  // A lane of gfx11 holds a whole row of an input, and one of gfx12 half of it.
  const elements = wmma[1] === "iu8" ? sizeOf(parameters[1]) : sizeOf(parameters[0]) / 2;
  return matrixVariant(elements === 16 ? "gfx11" : "gfx12", wmma[1].replace("iu8", "i8"), "16", "16");
}

const axisOf = (name: string): number => "xyz".indexOf(name.slice(-1));

const EMULATIONS: readonly (readonly [RegExp, (name: string, header: FunctionHeader) => Emulation | undefined])[] = [
  [/^workitem\.id\.[xyz]$/, (name) => ["workitem_id", axisOf(name)]],
  [/^workgroup\.id\.[xyz]$/, (name) => ["workgroup_id", axisOf(name)]],
  [/^implicitarg\.ptr$/, () => ["implicit_arguments"]],
  [/^mbcnt\.(lo|hi)$/, (name) => ["mbcnt", Number(name.endsWith("hi"))]],
  [/^s\.barrier$/, () => ["barrier"]],
  [/^wave\.barrier$/, () => ["wave_barrier"]],
  [/^(s\.waitcnt|s\.setprio|s\.sleep|sched\.barrier|sched\.group\.barrier|iglp\.opt)$/, () => ["hint"]],
  [/^(exp2|rcp|rsq)\.f32$/, (name) => [name.slice(0, -4)]],
  [/^log\.f32$/, () => ["log2"]],
  [/^perm$/, () => ["perm"]],
  [/^make\.buffer\.rsrc\b/, () => ["make_buffer"]],
  [/^raw\.(ptr\.)?buffer\.load\.(v\d+)?[if]\d+$/, (_, { result }) => ["buffer_load", sizeOf(result)]],
  [/^raw\.(ptr\.)?buffer\.store\.(v\d+)?[if]\d+$/, (_, { parameters }) => ["buffer_store", sizeOf(parameters[0])]],
  [/^ds\.(bpermute|swizzle)$/, (name) => [name.slice(3)]],
  [/^ds\.read\.tr16\.b64\b/, () => ["read_transposed"]],
  [/^(readlane|readfirstlane|permlanex16)(\.[if]32)?$/, (name) => [name.split(".")[0]]],
  [/^ballot\.i(32|64)$/, () => ["ballot"]],
  [/^permlane(16|32)\.swap$/, (name) => ["permlane_swap", Number(name.slice(8, 10))]],
  [/^update\.dpp\.[if]32$/, () => ["update_dpp"]],
  [/^(mfma|wmma)\./, matrixEmulation],
];

/** A buffer resource has 128 bits, and is no pointer on the host. */
export const withoutResources = (text: string): string => text.replaceAll("ptr addrspace(8)", "i128");

export interface Intrinsic {
  /** Of `@amdgcn.<name>`, which takes the line of the call and then the intrinsic's own operands. */
  readonly definition: string;
  /** Of the function that it calls. */
  readonly declaration: string;
}

export function defineIntrinsic(header: FunctionHeader): Intrinsic {
  const name = header.name.slice("llvm.amdgcn.".length);
  const emulation = EMULATIONS.find(([pattern]) => pattern.test(name))?.[1](name, header);
  if (!emulation) throw unsupported(header.name);
  const [native, variant = 0] = emulation;
  const [result, ...parameters] = [header.result, ...header.parameters].map((type) =>
    withoutResources(type)
      .replace(/ addrspace\(\d+\)/, "")
      .replace("bfloat", "i16"),
  );
  const put = (slot: number, value: string): string[] => [
    `%slot${slot} = getelementptr i8, ptr %call, i32 ${slot * SLOT_BYTES}`,
    `store ${value}, ptr %slot${slot}, align 8`,
  ];
  const operands = parameters.map((type, i) => `${type} %operand${i}`);
  const body = [
    `%call = alloca [${(SLOTS + 1) * SLOT_BYTES} x i8], align 8`,
    ...operands.flatMap((operand, i) => put(i + 1, operand)),
    ...put(SLOTS, `i32 ${variant}`),
    `call void @amdgcn_${native}(ptr %call, i32 %line)`,
    ...(result === "void" ? ["ret void"] : [`%result = load ${result}, ptr %call, align 8`, `ret ${result} %result`]),
  ];
  const signature = `${result} @amdgcn.${name}(${["i32 %line", ...operands].join(", ")})`;
  return {
    definition: `define internal ${signature} {\n  ${body.join("\n  ")}\n}`,
    declaration: `declare void @amdgcn_${native}(ptr, i32)`,
  };
}
