/** Compiling with no device. */
import type { BackendOptions, CompiledKernel } from "../compiler/artifact.js";
import { trace, type Constants } from "../compiler/frontend/index.js";
import type { DType, Element } from "../compiler/api/dtypes.js";
import { definitionOf, type ArgumentsOf, type ConstantsOf, type KernelFunction } from "../compiler/api/kernel.js";
import type { Tensor } from "../compiler/api/tensor.js";
import { compileProgram } from "../compiler/compile.js";
import type { IndexType, KernelOptions, Signature, TensorType } from "../compiler/signature.js";
import { TilecError } from "../core/errors.js";
import { checkOptionNames, isCount, show } from "./checks.js";
import { checkArgumentList, kindOf, pairsOf, signatureOf, slotsOf, type SlotKind } from "./launch/arguments.js";
import { readConfiguration } from "./launch/configuration.js";
import { checkDType, TensorView } from "./tensor/view.js";

/** Each is true unless it is set to false. */
export interface Assumptions {
  /** The innermost stride is 1. */
  readonly unitStride?: boolean;
  /** The address of the first element is a multiple of 16 bytes. */
  readonly alignedAddress?: boolean;
  /** The stride of every axis but the last is a multiple of 16 bytes. */
  readonly alignedStrides?: boolean;
  /** The size of the last axis, where its stride is 1, is a multiple of 16 bytes. */
  readonly alignedSize?: boolean;
}

/** Stands for a tensor in `compile`. */
export class TensorSpec<T extends Element = Element, Rank extends number = number> {
  constructor(
    /** The dtype of its elements. */
    readonly dtype: DType<T>,
    /** Its number of axes. */
    readonly rank: Rank,
    /** All that the compiled code may assume about it. */
    readonly type: TensorType,
  ) {}
}

const HIGHEST_RANK = 32;

/** A tensor's type, for `compile`: by default contiguous in its last axis, and aligned to 16 bytes. */
export function spec<D extends DType<Element>, const Rank extends number>(
  dtype: D,
  rank: Rank,
  assumptions: Assumptions = {},
): TensorSpec<ReturnType<D>, Rank> {
  checkOptionNames("spec", assumptions, ["unitStride", "alignedAddress", "alignedStrides", "alignedSize"]);
  if (!isCount(rank) || rank > HIGHEST_RANK) {
    throw new TilecError("bad-shape", `${show(rank)} is not a rank`, { hint: "write spec(f16, 2) for a matrix" });
  }
  const { unitStride = true, alignedAddress = true, alignedStrides = true, alignedSize = true } = assumptions;
  const strides = Array.from({ length: rank }, (_, axis) => {
    if (axis === rank - 1) return unitStride ? "unit" : "any";
    return alignedStrides ? "aligned" : "any";
  });
  const { name } = checkDType(dtype);
  const type: TensorType = { kind: "tensor", dtype: name, strides, alignedAddress, alignedSize };
  return new TensorSpec(dtype, rank, type) as TensorSpec<ReturnType<D>, Rank>;
}

/** An argument in which a `TensorSpec` may stand for any tensor, also inside a list. */
type OrSpec<Argument> =
  Argument extends Tensor<infer T, infer Rank>
    ? Argument | TensorSpec<T, Rank>
    : Argument extends readonly (infer Item)[]
      ? readonly OrSpec<Item>[]
      : Argument;
/** A list of arguments in which a `TensorSpec` may stand for any tensor. */
type OrSpecs<All> = { readonly [Position in keyof All]: OrSpec<All[Position]> };

/** What `compile` compiles a kernel for. */
export interface CompileOptions<F = KernelFunction> extends KernelOptions {
  /** Such as `sm_90a`. By default that of the tensors' device. */
  readonly target?: string;
  /** As for a launch, with `spec(dtype, rank)` in place of any tensor. Of a scalar, only the kind counts. */
  readonly args: OrSpecs<ArgumentsOf<F>>;
  /** Values for the kernel's compile-time constants, in place of their defaults. */
  readonly constants?: Partial<ConstantsOf<F>>;
  /** By default `i32`, unless an argument needs `i64`. */
  readonly indexType?: IndexType;
  /** Lets any tensor overlap any other, and itself. */
  readonly mayOverlap?: boolean;
  /** Puts the positions in the `.ts` file into the code. */
  readonly lineInfo?: boolean;
}

/** Compiled code, and what it was compiled for. */
export interface Compilation extends CompiledKernel {
  /** What the code assumes about its arguments. */
  readonly signature: Signature;
  /** The kernel options that it was compiled with. */
  readonly options: KernelOptions;
  /** The constants that were given. Those left at their defaults are not listed. */
  readonly constants: Constants;
}

const kindOrSpec = (value: unknown, position: number): SlotKind =>
  value instanceof TensorSpec ? { type: value.type, wide: false } : kindOf(value, position);

export function signatureFor({ args, indexType, mayOverlap }: CompileOptions): Signature {
  checkArgumentList(args, "compile(kernel, { target, args: [spec(f32, 1), spec(f32, 1)] })");
  if (indexType !== undefined && !["i32", "i64"].includes(indexType)) {
    throw new TilecError("bad-option", `indexType must be "i32" or "i64", but is ${show(indexType)}`);
  }
  const seen = signatureOf(args, kindOrSpec);
  const tensors = slotsOf(args).flatMap((value, slot) => (kindOrSpec(value, slot).type.kind === "tensor" ? slot : []));
  return {
    ...(indexType ? { args: seen.args, indexType } : seen),
    overlaps: mayOverlap ? pairsOf(tensors) : seen.overlaps,
  };
}

function targetFor({ target, args }: CompileOptions): string {
  const name = target ?? slotsOf(args).find((value) => value instanceof TensorView)?.device.target;
  if (typeof name === "string") return name;
  throw new TilecError("unknown-target", `compile needs the name of a target, but got ${show(target)}`, {
    hint: 'write compile(kernel, { target: "sm_80", args })',
  });
}

/** For callers that have a signature already, such as the command line. */
export function compileSignature(
  kernel: unknown,
  target: string,
  request: { readonly signature: Signature; readonly constants?: Constants; readonly options?: KernelOptions },
  backend: BackendOptions = {},
): Compilation {
  const definition = definitionOf(kernel);
  const { signature, constants = {} } = request;
  const options = { ...definition.options, ...request.options };
  const program = trace(definition, { signature, constants, options });
  return { ...compileProgram(program, target, backend), signature, options, constants };
}

const OWN_OPTIONS = ["target", "args", "indexType", "mayOverlap", "lineInfo", "onStage", "onRemark"];

/** Compiles a kernel for a target. It needs no device, and neither reads nor writes the cache. */
export function compile<F extends KernelFunction>(kernel: F, options: CompileOptions<F>): Compilation;
export function compile(kernel: unknown, given: CompileOptions & BackendOptions): Compilation {
  definitionOf(kernel);
  const configuration = readConfiguration("compile", given, OWN_OPTIONS);
  const request = { ...configuration, signature: signatureFor(given) };
  const { lineInfo, onStage, onRemark } = given;
  return compileSignature(kernel, targetFor(given), request, { lineInfo, onStage, onRemark });
}
