/** How a call of an operator is made from a few named sizes, and what that call must do at the least. */
import { dtypeNamed, type DType, type Element } from "../../compiler/api/dtypes.js";
import { elementCount } from "../../compiler/ir/tile.js";
import { bytesOf, storedBitsOf, type DTypeName } from "../../core/dtypes.js";
import type { Device } from "../../runtime/devices/device.js";
import { RecordingDevice } from "../../runtime/devices/sim/recording-device.js";
import { empty, randn, tensor } from "../../runtime/tensor/create.js";
import type { Tensor } from "../../runtime/tensor/tensor.js";
import { isTensor, type TensorView } from "../../runtime/tensor/view.js";
import { listConfigs } from "../../runtime/tuning/space.js";
import type { Call, Operator } from "../../stdlib/registry/operator.js";

/** Sizes, switches and names of formats. */
export type Parameters = Readonly<Record<string, number | boolean | string>>;

/** A larger tensor repeats this many values, since drawing gigabytes on the host would take minutes. */
const MOST_DRAWN = 2 ** 20 + 24;

/** Makes a call's tensors. Two makers give equal ones. */
export class Maker {
  private seed = 0;

  /** `dtype` is that of the main operands. */
  constructor(
    readonly device: Device,
    readonly dtype: DType<number>,
  ) {}

  /** Normal values that decide no branch and no address. For the timing model they are not drawn at all. */
  normal(shape: readonly number[], dtype = this.dtype, scale = 1): Tensor {
    return this.unseen(shape, dtype, (drawn) => this.scores(drawn, dtype, scale));
  }

  /** Whole numbers from `low` up to `high` that decide no branch and no address, such as quantised weights. */
  codes(shape: readonly number[], low: number, high: number, dtype: DType<Element>): Tensor {
    return this.unseen(shape, dtype, (drawn) => this.indices(drawn, low, high, dtype));
  }

  /** Normal values that the timing model can read. */
  scores(shape: readonly number[], dtype = this.dtype, scale = 1): Tensor {
    return this.of(this.drawn(shape, scale), shape, dtype);
  }

  /** Whole numbers from `low` up to `high` that the timing model can read. */
  indices(shape: readonly number[], low: number, high: number, dtype: DType<Element> = dtypeNamed("i32")): Tensor {
    const values = this.drawn(shape, 2 ** 30).map((value) => low + (Math.floor(Math.abs(value)) % (high - low)));
    return this.of(values, shape, dtype);
  }

  /** The numbers below `count`, shuffled. */
  shuffled(count: number): number[] {
    const keys = this.drawn([count], 1);
    return Array.from(keys.keys()).sort((a, b) => keys[a] - keys[b]);
  }

  /** Given values, which the timing model can read. */
  of(values: ArrayLike<number>, shape: readonly number[], dtype: DType<Element>): Tensor {
    return tensor(Float64Array.from(values), { shape, dtype, device: this.device }) as Tensor;
  }

  /** For a result. */
  empty(shape: readonly number[], dtype: DType<Element> = this.dtype): Tensor {
    return empty(shape, { dtype, device: this.device }) as Tensor;
  }

  private unseen(shape: readonly number[], dtype: DType<Element>, draw: (shape: readonly number[]) => Tensor): Tensor {
    if (this.device instanceof RecordingDevice) return this.empty(shape, dtype);
    if (elementCount(shape) <= MOST_DRAWN) return draw(shape);
    const result = this.empty(shape, dtype);
    const [whole, run] = [result, draw([MOST_DRAWN])].map((each) => (each as unknown as TensorView).storage);
    for (let at = 0; at < whole.byteLength; at += run.byteLength) {
      whole.live().copyFrom(at, run.live(), 0, Math.min(run.byteLength, whole.byteLength - at));
    }
    return result;
  }

  private drawn(shape: readonly number[], scale: number): Float64Array {
    const drawn = randn(shape, { seed: ++this.seed, dtype: dtypeNamed("f64"), device: "ref" });
    return (drawn.toArray() as Float64Array).map((value) => value * scale);
  }
}

export interface Workload<P extends Parameters = Parameters> {
  /** By default the operator's name. */
  readonly name?: string;
  readonly operator: { readonly name: string };
  /** The defaults. Every workload also takes `dtype`, for which this may name a default. */
  readonly parameters: P;
  /** The values that a parameter can take, where it is a name. */
  readonly choices?: { readonly [Name in keyof P]?: readonly P[Name][] };
  /** Upper limits on the sizes of the call that is compared with the reference. They should leave ragged edges. */
  readonly small: { readonly [Name in keyof P]?: number };
  /** Of the comparison, relative to the largest element. By default it follows from the narrowest dtype. */
  readonly tolerance?: number;
  args(parameters: P, make: Maker): unknown[];
  flops?(parameters: P): number;
  /** The bytes that a call must read and write. By default those of all its arguments and results. */
  bytes?(parameters: P, elementBytes: number): number;
}

export const workload = <P extends Parameters>(definition: Workload<P>): Workload => definition as unknown as Workload;

export const workloadName = ({ name, operator }: Workload): string => name ?? operator.name;

export const operatorOf = ({ operator }: Workload): Operator<unknown[], Call> => operator as Operator<unknown[], Call>;

/** The workload's defaults, with `given` over them. */
export function completed({ parameters }: Workload, given: Parameters, device: Device): Parameters {
  const dtype = device.target === "cpu" ? "f32" : "bf16";
  return { ...parameters, dtype: parameters.dtype ?? dtype, ...given };
}

export function argumentsOf(workload: Workload, parameters: Parameters, device: Device): unknown[] {
  return workload.args(parameters, new Maker(device, dtypeNamed(parameters.dtype as DTypeName) as DType<number>));
}

export function tensorsIn(value: unknown): Tensor<Element>[] {
  if (isTensor(value)) return [value];
  const isContainer = typeof value === "object" && value !== null && !ArrayBuffer.isView(value);
  return isContainer ? Object.values(value).flatMap(tensorsIn) : [];
}

/** `used` holds the call's arguments and its result. */
export function leastBytes(workload: Workload, parameters: Parameters, used: unknown): number {
  if (workload.bytes) return workload.bytes(parameters, bytesOf(parameters.dtype as DTypeName));
  const sizeOf = ({ shape, strides, dtype }: Tensor<Element>): number =>
    (elementCount(shape.filter((_, axis) => strides[axis] !== 0)) * storedBitsOf(dtype.name)) / 8;
  return [...new Set(tensorsIn(used))].reduce((total, each) => total + sizeOf(each), 0);
}

/** Every combination of the values, with the last name changing fastest. */
export function sweepOf(values: Readonly<Record<string, readonly Parameters[string][]>>): Parameters[] {
  return listConfigs({ space: values }) as Parameters[];
}
