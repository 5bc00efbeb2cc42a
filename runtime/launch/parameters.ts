/** Fills a kernel's parameters from its arguments. This runs on every launch, so the common cases allocate nothing. */
import type { Parameter, ScalarParameter } from "../../compiler/artifact.js";
import { PinnedScalar } from "../../compiler/api/dtypes.js";
import { bytesOf, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { unreachable } from "../../core/errors.js";
import { toBits } from "../../core/scalars.js";
import type { ParameterBlock } from "../devices/device.js";
import type { TensorView } from "../tensor/view.js";
import { scalarArgument } from "./arguments.js";

export interface Field {
  readonly size: number;
  readonly alignment: number;
}

export const TENSOR_MAP_FIELD: Field = { size: 128, alignment: 64 };

export const scalarField = (dtype: DTypeName): Field => ({ size: bytesOf(dtype), alignment: bytesOf(dtype) });

/** V8 keeps a typed array of up to 64 bytes in its moving heap, unless it is given a buffer. */
export function layOut(fields: readonly Field[]): ParameterBlock {
  let end = 0;
  const offsets = fields.map(({ size, alignment }) => {
    const offset = Math.ceil(end / alignment) * alignment;
    end = offset + size;
    return offset;
  });
  return { bytes: new Uint8Array(new ArrayBuffer(end)), offsets, sizes: fields.map(({ size }) => size) };
}

export function writeScalar(view: DataView, offset: number, dtype: DTypeName, value: Scalar): void {
  const bits = toBits(dtype, value);
  if (typeof bits === "bigint") view.setBigUint64(offset, bits, true);
  else if (bytesOf(dtype) === 4) view.setUint32(offset, bits, true);
  else if (bytesOf(dtype) === 2) view.setUint16(offset, bits, true);
  else view.setUint8(offset, bits);
}

/** A `ScalarParameter` and its place, in one object shape so that the loop over them stays monomorphic. */
interface Step {
  readonly source: ScalarParameter["source"]["kind"];
  readonly slot: number;
  readonly axis: number;
  readonly dtype: DTypeName;
  readonly offset: number;
}

export class ParameterWriter {
  readonly block: ParameterBlock;
  private readonly view: DataView;
  private readonly steps: readonly Step[];

  constructor(parameters: readonly Parameter[]) {
    this.block = layOut(
      parameters.map((each) => (each.kind === "scalar" ? scalarField(each.dtype) : TENSOR_MAP_FIELD)),
    );
    this.view = new DataView(this.block.bytes.buffer);
    this.steps = parameters.flatMap((parameter, position) => {
      if (parameter.kind !== "scalar") return [];
      const { source, dtype } = parameter;
      const slot = "slot" in source ? source.slot : 0;
      const axis = "axis" in source ? source.axis : 0;
      return { source: source.kind, slot, axis, dtype, offset: this.block.offsets[position] };
    });
  }

  /** Writes all but the tensor maps. */
  write(slots: readonly unknown[], logAddress: number): void {
    const { steps } = this;
    for (let i = 0; i < steps.length; i++) {
      const step = steps[i];
      const value = slots[step.slot];
      switch (step.source) {
        case "address":
          this.writeNumber(step, (value as TensorView).start);
          break;
        case "size":
          this.writeNumber(step, (value as TensorView).sizes[step.axis]);
          break;
        case "stride":
          this.writeNumber(step, (value as TensorView).steps[step.axis]);
          break;
        case "scalar": {
          const plain = value instanceof PinnedScalar ? value.value : value;
          if (typeof plain === "number") this.writeNumber(step, plain);
          else writeScalar(this.view, step.offset, step.dtype, scalarArgument(value, step.dtype));
          break;
        }
        case "log":
          this.writeNumber(step, logAddress);
          break;
        default:
          unreachable(step.source);
      }
    }
  }

  /** A value that goes to an integer parameter is whole: its kind decided the parameter's dtype. */
  private writeNumber({ dtype, offset }: Step, value: number): void {
    const { view } = this;
    switch (dtype) {
      case "i32":
      case "u32":
        return view.setInt32(offset, value, true);
      case "i64":
      case "u64":
        view.setInt32(offset, value, true);
        return view.setInt32(offset + 4, Math.floor(value / 2 ** 32), true);
      case "f32":
        return view.setFloat32(offset, value, true);
      case "f64":
        return view.setFloat64(offset, value, true);
      default:
        return writeScalar(view, offset, dtype, scalarArgument(value, dtype));
    }
  }
}
