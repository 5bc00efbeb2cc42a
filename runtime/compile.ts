/** Compiling with no device. */
import type { BackendOptions, CompiledKernel } from "../compiler/artifact.js";
import { parameterNames, trace, type Constants } from "../compiler/frontend/index.js";
import { definitionOf, type ConstantsOf, type KernelFunction, type LaunchArguments } from "../compiler/api/kernel.js";
import { TensorSpec } from "../compiler/api/spec.js";
import type { Tensor } from "../compiler/api/tensor.js";
import { compileProgram } from "../compiler/compile.js";
import { elementCount } from "../compiler/ir/tile.js";
import { MAX_I32_EXTENT, type IndexType, type KernelOptions, type Signature } from "../compiler/signature.js";
import type { Target } from "../compiler/target.js";
import { TilecError } from "../core/errors.js";
import { show } from "./checks.js";
import { checkArgumentList, kindOf, pairsOf, signatureOf, slotsOf, type SlotKind } from "./launch/arguments.js";
import { readConfiguration } from "./launch/configuration.js";
import type { ParameterNames } from "./launch/groups.js";
import { TensorView } from "./tensor/view.js";

/** An argument in which a `TensorSpec` may stand for any tensor, also inside an array or an object. */
type OrSpec<Argument> =
  Argument extends Tensor<infer T, infer Rank>
    ? Argument | TensorSpec<T, Rank>
    : Argument extends number | CallableFunction
      ? Argument
      : Argument extends object
        ? OrSpecs<Argument>
        : Argument;
/** A list of arguments in which a `TensorSpec` may stand for any tensor. */
type OrSpecs<All> = { readonly [Position in keyof All]: OrSpec<All[Position]> };

/** What `compile` compiles a kernel for. */
export interface CompileOptions<F = KernelFunction> extends KernelOptions {
  /** Such as `sm_90a`. By default that of the tensors' device. */
  readonly target?: string;
  /** As for a launch, with `spec(dtype, rank)` in place of any tensor. Of a scalar, only the kind counts. */
  readonly args: OrSpecs<LaunchArguments<F>>;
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

function kindOrSpec(value: unknown): SlotKind | undefined {
  if (!(value instanceof TensorSpec)) return kindOf(value);
  const fixed = (value.type.sizes ?? []).filter((size) => typeof size === "number");
  return { type: value.type, wide: Math.max(elementCount(fixed), ...fixed) >= MAX_I32_EXTENT };
}

export function signatureFor({ args, indexType, mayOverlap }: CompileOptions, names?: ParameterNames): Signature {
  checkArgumentList(args, "compile(kernel, { target, args: [spec(f32, 1), spec(f32, 1)] })");
  if (indexType !== undefined && !["i32", "i64"].includes(indexType)) {
    throw new TilecError("bad-option", `indexType must be "i32" or "i64", but is ${show(indexType)}`);
  }
  const seen = signatureOf(args, names, kindOrSpec);
  const tensors = slotsOf(args).flatMap((value, slot) => (kindOrSpec(value)?.type.kind === "tensor" ? slot : []));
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
  target: Target | string,
  request: { readonly signature: Signature; readonly constants?: Constants; readonly options?: KernelOptions },
  backend: BackendOptions = {},
): Compilation {
  const definition = definitionOf(kernel);
  const { signature, constants = {} } = request;
  const options = { ...definition.options, ...request.options };
  const program = trace(definition, { signature, constants, options });
  return { ...compileProgram(program, target, backend), signature: program.signature, options, constants };
}

const OWN_OPTIONS = ["target", "args", "indexType", "mayOverlap", "lineInfo", "onStage", "onRemark", "linksNvshmem"];

/** Compiles a kernel for a target. It needs no device, and neither reads nor writes the cache. */
export function compile<F extends KernelFunction>(kernel: F, options: CompileOptions<F>): Compilation;
export function compile(kernel: unknown, given: CompileOptions & BackendOptions): Compilation {
  const definition = definitionOf(kernel);
  const configuration = readConfiguration("compile", given, OWN_OPTIONS);
  const request = { ...configuration, signature: signatureFor(given, () => parameterNames(definition)) };
  const { lineInfo, onStage, onRemark, linksNvshmem } = given;
  return compileSignature(kernel, targetFor(given), request, { lineInfo, onStage, onRemark, linksNvshmem });
}
