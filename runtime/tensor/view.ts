import { elementCount, sameShape } from "../../compiler/ir/tile.js";
import { isDType, type DType, type Element } from "../../compiler/api/dtypes.js";
import { HOST_TENSOR } from "../../compiler/api/tensor.js";
import { DTYPE_NAMES, isPacked, storedBitsOf, type DTypeName } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, isArray, show, showList } from "../checks.js";
import type { Device, Stream } from "../devices/device.js";
import { HostDevice } from "../devices/host.js";
import { checkStream, getDevice } from "../devices/registry.js";
import type { StridedMemory } from "../devices/strided.js";
import { launches, refuseWhileCapturing } from "../launch/recording.js";
import { decodeElements, encodeElements, type TypedArray } from "./elements.js";
import { checkWhole, offsetOfItem, partAt, squeezed, unsqueezed } from "./indexing.js";
import { flatten, nest } from "./nested.js";
import { allocationFor, reachOf, repackedView, viewWithin } from "./packed.js";
import { printView, type PrintOptions } from "./print.js";
import { queueCopy } from "./queued-copy.js";
import { READ_ONLY_HINT, Storage } from "./storage.js";
import { checkShape, isRowMajor, mayOverlapItself, rowMajorStrides } from "./strides.js";
import type { Tensor } from "./tensor.js";
import { copyOnDevice, readView, readViewAsync, writeView } from "./transfer.js";
import { warnOfNegativeBound, warnOfNegativeIndex, warnOfSurplusArguments } from "./traps.js";
import { typedArrayOf } from "./typed-array.js";

export function checkDType(dtype: unknown): DType<Element> {
  if (isDType(dtype)) return dtype;
  throw new TilecError("bad-dtype", `${show(dtype)} is not a dtype`, {
    hint: `import one from "tilec": ${DTYPE_NAMES.join(", ")}`,
  });
}

/** What every `Tensor` is. It never changes, so a launch can trust what it once worked out about it. */
export class TensorView {
  readonly device: Device;
  readonly dtypeName: DTypeName;
  /** The addresses of the first byte, and of the byte past the last. */
  readonly start: number;
  readonly end: number;
  /** The number under which a launch knows this tensor's `TensorType`, once it has looked. */
  typeId = -1;
  private selfOverlap: boolean | undefined;
  /** `shape` and `strides` are frozen, and V8 reads frozen arrays slowly; launches read these. */
  readonly sizes: readonly number[];
  readonly steps: readonly number[];
  readonly shape: readonly number[];
  readonly strides: readonly number[];

  constructor(
    readonly storage: Storage,
    readonly dtype: DType<Element>,
    shape: readonly number[],
    strides: readonly number[] = rowMajorStrides(shape),
    readonly byteOffset = 0,
    /** How many packed elements lie between `byteOffset` and the first one. They never fill whole bytes. */
    readonly skipped = 0,
  ) {
    this.device = storage.device;
    this.dtypeName = dtype.name;
    this.sizes = [...shape];
    this.steps = [...strides];
    this.shape = Object.freeze([...shape]);
    this.strides = Object.freeze([...strides]);
    this.start = storage.address + byteOffset;
    this.end = this.start + reachOf(this);
  }

  /** A contiguous tensor with any content. */
  static allocate(device: Device, dtype: DType<Element>, shape: readonly number[]): TensorView {
    const byteLength = allocationFor(dtype.name, elementCount(shape));
    if (!Number.isSafeInteger(byteLength)) {
      throw new TilecError("out-of-memory", `no device can hold a tensor of shape ${showList(shape)}`);
    }
    return new TensorView(new Storage(device, device.allocate(byteLength)), dtype, shape);
  }

  get [HOST_TENSOR](): true {
    return true;
  }

  get address(): bigint {
    return BigInt(this.start);
  }

  get isReadOnly(): boolean {
    return this.storage.isReadOnly;
  }

  get isContiguous(): boolean {
    return isRowMajor(this);
  }

  get size(): number {
    return elementCount(this.sizes);
  }

  at(...indices: unknown[]): TensorView {
    const { shape, strides, offset } = partAt(this, indices);
    return this.view(shape, strides, offset);
  }

  squeeze(given?: unknown, ...surplus: unknown[]): TensorView {
    warnOfSurplusArguments("squeeze", surplus);
    const named = given === undefined ? [...this.sizes.keys()].filter((axis) => this.sizes[axis] === 1) : given;
    const axes = (isArray(named) ? named : [named]).map((axis) => this.checkAxis(axis));
    const { shape, strides } = squeezed(this, axes);
    return this.view(shape, strides);
  }

  unsqueeze(axis: number, ...surplus: unknown[]): TensorView {
    warnOfSurplusArguments("unsqueeze", surplus);
    const { shape, strides } = unsqueezed(this, axis);
    return this.view(shape, strides);
  }

  select(axis: number, index: number, ...surplus: unknown[]): TensorView {
    warnOfSurplusArguments("select", surplus);
    const dropped = this.checkAxis(axis);
    const at = checkWhole("the index of select", index);
    const others = (values: readonly number[]): number[] => values.filter((_, i) => i !== dropped);
    const shape = others(this.sizes);
    const strides = others(this.steps);
    if (at >= 0 && at < this.sizes[dropped]) return this.view(shape, strides, at * this.steps[dropped]);
    if (shape.length > 0) {
      if (at < 0) warnOfNegativeIndex(dropped, at);
      return this.view(shape.fill(0), strides);
    }
    throw new TilecError("bad-index", `index ${at} is outside a tensor of shape ${showList(this.shape)}`, {
      hint:
        at < 0
          ? `select does not count from the end; write x.at(${at}), or x.shape[0] - ${-at} as the index`
          : "a view of rank 0 cannot be empty; slice(0, i, i + 1) can",
    });
  }

  slice(axis: number, start: number, end = Infinity, ...surplus: unknown[]): TensorView {
    warnOfSurplusArguments("slice", surplus);
    const cut = this.checkAxis(axis);
    const clamp = (value: number, low: number): number => Math.min(Math.max(value, low), this.sizes[cut]);
    const bound = (name: "start" | "end", given: unknown): number => {
      const value = checkWhole(`the ${name} of slice`, given);
      // Nobody counts from the end with an infinity.
      if (value < 0 && value > -Infinity) warnOfNegativeBound(cut, name, value);
      return value;
    };
    const from = clamp(bound("start", start), 0);
    const to = clamp(bound("end", end), from);
    return this.view(this.sizes.with(cut, to - from), this.steps, from * this.steps[cut]);
  }

  permute(order: readonly number[], ...surplus: unknown[]): TensorView {
    const axes = isArray(order) ? order.map((axis) => this.checkAxis(axis)) : undefined;
    if (axes?.length !== this.sizes.length || new Set(axes).size !== axes.length) {
      throw new TilecError("bad-axis", `${show(order)} is not an order of the axes of ${String(this)}`, {
        hint: "name each axis once",
      });
    }
    warnOfSurplusArguments("permute", surplus);
    const reorder = (values: readonly number[]): number[] => axes.map((axis) => values[axis]);
    return this.view(reorder(this.sizes), reorder(this.steps));
  }

  reshape(given: readonly number[], ...surplus: unknown[]): TensorView {
    warnOfSurplusArguments("reshape", surplus);
    const count = elementCount(this.sizes);
    const open = isArray(given) ? given.indexOf(-1) : -1;
    const known = checkShape(open < 0 ? given : given.with(open, 1));
    const shape = open < 0 ? known : known.with(open, Math.floor(count / elementCount(known)));
    if (elementCount(shape) !== count) {
      throw new TilecError("shape-mismatch", `cannot reshape ${showList(this.shape)} to ${showList(given)}`);
    }
    if (this.isContiguous) return this.view(shape, rowMajorStrides(shape));
    throw new TilecError("not-contiguous", `cannot reshape a view with the strides ${showList(this.strides)}`, {
      hint: "clone() it first",
    });
  }

  broadcastTo(shape: readonly number[], ...surplus: unknown[]): TensorView {
    warnOfSurplusArguments("broadcastTo", surplus);
    const added = checkShape(shape).length - this.sizes.length;
    if (added < 0 || this.sizes.some((size, axis) => size !== 1 && size !== shape[added + axis])) {
      throw new TilecError("shape-mismatch", `cannot broadcast ${showList(this.shape)} to ${showList(shape)}`);
    }
    const strides = shape.map((size, axis) => (this.sizes[axis - added] === size ? this.steps[axis - added] : 0));
    return this.view(shape, strides);
  }

  bitcast(dtype: DType<Element>, ...surplus: unknown[]): TensorView {
    warnOfSurplusArguments("bitcast", surplus);
    // Kernels rely on a bool being 0 or 1, which arbitrary bytes are not.
    const makesBool = checkDType(dtype).name === "bool" && this.dtypeName !== "bool";
    const resizes = storedBitsOf(dtype.name) !== storedBitsOf(this.dtypeName);
    if (makesBool || (resizes && !isPacked(dtype.name) && !isPacked(this.dtypeName))) {
      throw new TilecError("dtype-mismatch", `cannot bitcast ${this.dtypeName} to ${dtype.name}`, {
        hint: "both dtypes must have the same size unless one is smaller than a byte, and the new one cannot be bool",
      });
    }
    const view = resizes ? repackedView(this, dtype.name) : this;
    if (view) return new TensorView(this.storage, dtype, view.shape, view.strides, view.byteOffset, view.skipped);
    const message = `cannot bitcast ${String(this)} with the strides ${showList(this.strides)} to ${dtype.name}`;
    throw new TilecError("shape-mismatch", message, {
      hint: `an axis must have a stride of 1, and each row along it must start and end with a whole ${dtype.name}`,
    });
  }

  item(...indices: unknown[]): unknown {
    return this.view([], [], offsetOfItem(this, indices)).toList();
  }

  toList(...surplus: unknown[]): unknown {
    warnOfSurplusArguments("toList", surplus);
    return nest(this.toArray(), this.sizes, this.dtypeName);
  }

  toArray(...surplus: unknown[]): TypedArray {
    warnOfSurplusArguments("toArray", surplus);
    return decodeElements(this.readElements(), this.dtypeName);
  }

  typedArray(): TypedArray {
    return typedArrayOf(this);
  }

  async toArrayAsync(options: { readonly stream?: Stream } = {}): Promise<TypedArray> {
    checkOptionNames("toArrayAsync", options, ["stream"]);
    refuseWhileCapturing("read a tensor");
    const stream = checkStream(options.stream, this.device);
    const queued = readViewAsync(this, stream);
    if (queued) return decodeElements(await queued, this.dtypeName);
    // Such a device has nothing queued, and by the next turn the tensor may have been changed or disposed of.
    if (this.device instanceof HostDevice && !this.device.properties.isHardware) return this.toArray();
    // Reading a copy that is queued now neither sees later work nor waits for it.
    const memory: StridedMemory = this.storage.live();
    const snapshot = memory.copyStridedFrom && !isPacked(this.dtypeName) ? this.clone() : undefined;
    try {
      await (stream ?? this.device.defaultStream).finished();
      return (snapshot ?? this).toArray();
    } finally {
      snapshot?.dispose();
    }
  }

  to(device: string | Device, ...surplus: unknown[]): TensorView {
    warnOfSurplusArguments("to", surplus);
    const target = getDevice(device);
    return target === this.device ? this : this.copyOn(target);
  }

  clone(...surplus: unknown[]): TensorView {
    warnOfSurplusArguments("clone", surplus);
    return this.copyOn(this.device);
  }

  copyFrom(source: unknown, options: { readonly stream?: Stream } = {}): void {
    checkOptionNames("copyFrom", options, ["stream"]);
    refuseWhileCapturing("copy into a tensor");
    if (this.isReadOnly) {
      throw new TilecError("read-only", `cannot copy into ${String(this)}, which is read-only`, {
        hint: READ_ONLY_HINT,
      });
    }
    const stream = checkStream(options.stream, this.device);
    launches.awaited?.watch(this.device, stream);
    if (source instanceof TensorView) return this.copyTensor(source, stream);
    const { values, shape } = flatten(source);
    if (values.length !== elementCount(this.sizes) || (shape.length > 1 && !sameShape(shape, this.sizes))) {
      throw new TilecError("shape-mismatch", `cannot copy data of shape ${showList(shape)} into ${String(this)}`);
    }
    this.writeElements(encodeElements(values, this.dtypeName), stream);
  }

  dispose(): void {
    if (launches.recording) launches.recording.adopt(this.storage);
    else this.storage.dispose();
  }

  [Symbol.dispose](): void {
    this.dispose();
  }

  toString(): string {
    return `Tensor<${this.dtypeName}> ${showList(this.shape)} on ${this.device.name}`;
  }

  [Symbol.for("nodejs.util.inspect.custom")](depth: number | null = null, options: PrintOptions = {}): string {
    return printView(this, this.toString(), depth, options);
  }

  overlaps(other: TensorView): boolean {
    return Math.max(this.start, other.start) < Math.min(this.end, other.end);
  }

  get mayOverlapItself(): boolean {
    return (this.selfOverlap ??= mayOverlapItself(this));
  }

  /** For a new tensor, which nobody could dispose of if filling it failed. */
  filledBy(fill: (self: TensorView) => void): TensorView {
    try {
      fill(this);
      return this;
    } catch (error) {
      this.dispose();
      throw error;
    }
  }

  /** The elements' bytes in row-major order, in a new buffer. */
  readElements(): Uint8Array {
    refuseWhileCapturing("read a tensor");
    return readView(this);
  }

  writeElements(elements: Uint8Array, stream?: Stream): void {
    writeView(this, elements, stream);
  }

  private copyOn(device: Device): TensorView {
    this.storage.live();
    return TensorView.allocate(device, this.dtype, this.sizes).filledBy((copy) => copy.copyFrom(this));
  }

  private copyTensor(source: TensorView, stream: Stream | undefined): void {
    if (source.dtype !== this.dtype || !sameShape(source.sizes, this.sizes)) {
      const code = source.dtype === this.dtype ? "shape-mismatch" : "dtype-mismatch";
      throw new TilecError(code, `cannot copy ${String(source)} into ${String(this)}`);
    }
    if (source.device === this.device) {
      if (!this.overlaps(source) && copyOnDevice(this, source, stream)) return;
      if (queueCopy(this, source)) return;
    }
    this.writeElements(source.readElements(), stream);
  }

  private checkAxis(axis: unknown): number {
    const rank = this.sizes.length;
    if (typeof axis === "number" && Number.isInteger(axis) && axis >= -rank && axis < rank) return (axis + rank) % rank;
    throw new TilecError("bad-axis", `${String(this)} has no axis ${show(axis)}`);
  }

  private view(shape: readonly number[], strides: readonly number[], offset = 0): TensorView {
    const { byteOffset, skipped } = viewWithin(this, shape, strides, offset);
    return new TensorView(this.storage, this.dtype, shape, strides, byteOffset, skipped);
  }
}

export const isTensor = (value: unknown): value is Tensor => value instanceof TensorView;

/** The object behind a public `Tensor`, with the members that users do not see. */
export const viewOf = (x: Tensor<Element>): TensorView => x as unknown as TensorView;
