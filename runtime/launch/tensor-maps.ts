/** Builds the TMA descriptors that a kernel takes as parameters. */
import type { TensorMapParameter } from "../../compiler/artifact.js";
import { ALIGNMENT } from "../../compiler/signature.js";
import { bytesOf } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import type { Device, Memory } from "../devices/device.js";
import type { TensorView } from "../tensor/view.js";

/** How many descriptors one parameter remembers. */
const REMEMBERED = 64;

export class TensorMapCache {
  private readonly byTensor = new WeakMap<TensorView, Uint8Array>();
  /** For views that are made anew for each launch, and for memory that the allocator hands out again. */
  private readonly byPlace = new Map<string, Uint8Array>();
  private zeroes: Memory | undefined;

  constructor(
    private readonly device: Device,
    readonly parameter: TensorMapParameter,
  ) {}

  encode(tensor: TensorView): Uint8Array {
    const known = this.byTensor.get(tensor);
    if (known) return known;
    const place = `${tensor.start} ${tensor.sizes.join()} ${tensor.steps.join()}`;
    const bytes = this.byPlace.get(place) ?? this.build(tensor);
    if (this.byPlace.size >= REMEMBERED) this.byPlace.clear();
    this.byPlace.set(place, bytes);
    this.byTensor.set(tensor, bytes);
    return bytes;
  }

  /**
   * A descriptor cannot have a size of 0, so that of an empty tensor is of one element kept here and cleared for each
   * launch. Loads through it give zeros, as they do outside any tensor, and stores reach nothing of the user's.
   */
  placeholder(): Memory {
    return (this.zeroes ??= this.device.allocate(ALIGNMENT));
  }

  private build({ start, end, sizes, steps, dtypeName: dtype }: TensorView): Uint8Array {
    const { device, parameter } = this;
    if (!device.encodeTensorMap) throw new TilecError("unsupported-on-device", `${device.name} has no tensor maps`);
    const isEmpty = start === end;
    const strideOf = (axis: number): number => {
      const bytes = steps[axis] * bytesOf(dtype);
      // The stride of an axis of size 1 is never used, so a bundle takes any, but it must be legal here.
      return isEmpty || (sizes[axis] === 1 && bytes % ALIGNMENT !== 0) ? ALIGNMENT : bytes;
    };
    return device.encodeTensorMap({
      dtype,
      address: isEmpty ? this.placeholder().address : start,
      sizes: parameter.axes.map((axis) => (isEmpty ? 1 : sizes[axis])),
      strides: parameter.axes.slice(1).map(strideOf),
      box: parameter.box,
      swizzleBytes: parameter.swizzleBytes,
    });
  }
}
