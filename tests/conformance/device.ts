/** What tests need of a device, including one that exists only here. */
import { compile, launch, tensor, type KernelOptions, type Tensor } from "tilec";
import { assemblePtx } from "../../cli/inspect/sass.js";
import type { Remark } from "../../compiler/artifact.js";
import { trace } from "../../compiler/frontend/index.js";
import { interpret } from "../../compiler/interpreter/index.js";
import { decodeLog, LOG_BYTES } from "../../compiler/ir/log.js";
import { elementCount, type Param, type TileProgram } from "../../compiler/ir/tile.js";
import { verifyProgram } from "../../compiler/ir/verify.js";
import { dtypeNamed } from "../../compiler/api/dtypes.js";
import { definitionOf } from "../../compiler/api/kernel.js";
import { prepare } from "../../compiler/passes/index.js";
import { blockProgramsOf } from "../support/block-programs.js";
import type { DTypeName, Scalar } from "../../core/dtypes.js";
import { scalarArgument, signatureOf, slotsOf } from "../../runtime/launch/arguments.js";
import { TensorView } from "../../runtime/tensor/view.js";
import { checkLegal } from "./legal.js";

/**
 * The interpreter, on the program that the passes give to a back end with no instructions of its own. It tells a fault
 * of the passes or the prelude from one of a back end.
 */
export const PREPARED = "prepared";

/**
 * `block:sm_90a` is the interpreter on the block IR that the passes give that target, and `block:sm_90a:assignLayouts` on
 * what one pass gives. It tells a fault of those passes from one of emission, and names the pass.
 */
export const isBlockDevice = (name: string): boolean => name.startsWith("block:");

/** Also takes each simulated kernel to machine code, through `ptxas` or LLVM's AMDGPU back end. */
const ASSEMBLES = process.env.TILEC_TEST_ASSEMBLE === "1";

export type Settings = KernelOptions & { readonly constants?: Record<string, unknown> };
export type At = (...coordinates: number[]) => Scalar | boolean;

/** The elements of a tile or a tensor, in row-major order. */
export function tabulate<Item>(shape: readonly number[], at: (...coordinates: number[]) => Item): Item[] {
  return Array.from({ length: elementCount(shape) }, (_, position) => {
    const coordinates = shape.map(() => 0);
    for (let axis = shape.length - 1; axis >= 0; axis--) {
      coordinates[axis] = position % shape[axis];
      position = Math.floor(position / shape[axis]);
    }
    return at(...coordinates);
  });
}

function programFor(device: string, kernel: any, args: unknown[], { constants, ...options }: Settings): TileProgram {
  const traced = trace(definitionOf(kernel), { signature: signatureOf(args), constants, options });
  verifyProgram(traced, "the frontend");
  if (isBlockDevice(device)) {
    const [, target, pass] = device.split(":");
    const programs = blockProgramsOf(traced, target, pass);
    return programs.get(pass) ?? [...programs.values()].at(-1)!;
  }
  const program = prepare(traced, { needsPadding: true, isNative: () => false }, (pass, result) =>
    verifyProgram(result, pass),
  );
  checkLegal(program);
  return program;
}

export function interpretOn(program: TileProgram, grid: readonly number[], args: unknown[]) {
  const slots = slotsOf(args);
  const tensors = slots.map((x) =>
    x instanceof TensorView ? x.storage.live().host!.subarray(x.byteOffset, x.byteOffset + x.end - x.start) : undefined,
  );
  const scalar = ({ source, value }: Param) => {
    const argument: any = "slot" in source && slots[source.slot];
    const given = "axis" in source ? argument[source.kind === "size" ? "shape" : "strides"][source.axis] : argument;
    return scalarArgument(given, value.dtype);
  };
  const log = program.logSites.length > 0 ? new Uint8Array(LOG_BYTES) : undefined;
  interpret(program, { grid: [grid[0], grid[1] ?? 1, grid[2] ?? 1], tensors, scalar, log });
  if (!log) return;
  const { lines, failure } = decodeLog(log, program.logSites);
  for (const line of lines) console.log(line);
  if (failure) throw failure;
}

export class TestDevice {
  /** Where its tensors live. */
  readonly home: string;

  constructor(readonly name: string) {
    this.home = name === PREPARED || isBlockDevice(name) ? "ref" : name;
  }

  /** Whether it has all these dtypes, or `atomic64`. */
  has(...features: string[]): boolean {
    return !this.name.includes("metal") || !features.some((feature) => feature === "f64" || feature === "atomic64");
  }

  tensor(
    dtype: DTypeName,
    shape: readonly number[],
    data: At | ArrayLike<Scalar | boolean> = () => 0,
  ): Tensor<any, any> {
    const values = typeof data === "function" ? tabulate(shape, data) : Array.from(data);
    return tensor(values, { shape, dtype: dtypeNamed(dtype), device: this.home });
  }

  /** `onRemark` hears the compiler's decisions for a simulated GPU. */
  launch(
    kernel: any,
    grid: readonly number[],
    args: unknown[],
    settings: Settings = {},
    onRemark?: (remark: Remark) => void,
  ): void {
    if (this.home !== this.name) interpretOn(programFor(this.name, kernel, args, settings), grid, args);
    else launch(kernel, grid as any, args, settings as any);
    if ((ASSEMBLES || onRemark) && this.name.startsWith("sim:")) {
      const { code } = compile(kernel, { ...settings, target: this.name.slice("sim:".length), args, onRemark } as any);
      if (ASSEMBLES && this.name.startsWith("sim:sm_")) assemblePtx(code);
    }
  }
}

export const valuesIn = (x: Tensor<any, any>): Scalar[] => Array.from(x.toArray() as ArrayLike<Scalar>);
