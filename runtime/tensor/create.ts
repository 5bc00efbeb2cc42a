/** The ways to make a tensor. */
import { hostOnly } from "../../compiler/frontend/builtins/define.js";
import { elementCount } from "../../compiler/ir/tile.js";
import { dtypeNamed, f32, isPinnedScalar } from "../../compiler/api/dtypes.js";
import type * as types from "../../compiler/api/dtypes.js";
import type { DType, Element } from "../../compiler/api/dtypes.js";
import { bytesOf, isFloat, type DTypeName } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { byteLengthOf } from "../../core/packing.js";
import { checkOptionNames, isCount, show, showList } from "../checks.js";
import type { Device } from "../devices/device.js";
import { allocateBytes } from "../devices/host.js";
import { getDevice } from "../devices/registry.js";
import { launches } from "../launch/recording.js";
import { dtypeOfArray, encodeElements, isTypedArray, type TypedArray } from "./elements.js";
import { flatten } from "./nested.js";
import { allocationFor, packElements } from "./packed.js";
import { Storage } from "./storage.js";
import { checkShape, checkStrides, rowMajorStrides, spanOf } from "./strides.js";
import type { NestedData, Tensor } from "./tensor.js";
import { checkDType, TensorView } from "./view.js";

/** One number for each axis of a tensor. */
type Shape = readonly number[];

/** The dtype and the device of a new tensor. */
export interface PlacementOptions<D extends DType<Element>> {
  /** The dtype of its elements. By default `f32`. */
  readonly dtype?: D;
  /** Where to allocate it. By default on the default device. */
  readonly device?: string | Device;
}

/** How `tensor` reads its data, and where it puts the result. */
export interface TensorOptions<D extends DType<Element>, S extends Shape | undefined> {
  /** By default that of the data. */
  readonly shape?: S;
  /** Where the elements lie in flat data, if not in row-major order. */
  readonly strides?: Shape;
  /** By default that of a typed array; for plain arrays `f32`, or `i64` for bigints and `bool` for booleans. */
  readonly dtype?: D;
  /** Where to put it. By default on the default device. */
  readonly device?: string | Device;
  /** On `cpu`, a tensor shares the memory of a typed array of its dtype, unless this is true. */
  readonly copy?: boolean;
}

/** The dtype that each kind of typed array gives a tensor. */
interface ElementOfTag {
  Int8Array: types.i8;
  Int16Array: types.i16;
  Int32Array: types.i32;
  BigInt64Array: types.i64;
  Uint8Array: types.u8;
  Uint8ClampedArray: types.u8;
  Uint16Array: types.u16;
  Uint32Array: types.u32;
  BigUint64Array: types.u64;
  Float32Array: types.f32;
  Float64Array: types.f64;
}

/** Whether arrays may be nested to any depth in it, as in what `toList` gives where the rank is not known. */
type IsEndless<Data> = [Data[]] extends [Data] ? true : false;

/** The dtype that `tensor` gives this data if none is named. */
type ElementOf<Data> = NestedData extends Data
  ? types.Tile
  : IsEndless<Data> extends true
    ? ElementOf<Exclude<Data, readonly unknown[]>>
    : Data extends TypedArray
      ? ElementOfTag[Data[typeof Symbol.toStringTag]]
      : Data extends readonly (infer Item)[]
        ? ElementOf<Item>
        : Data extends boolean
          ? types.bool
          : Data extends bigint
            ? types.i64
            : types.f32;

/** The rank that `tensor` gives this data if no shape is named: how deeply its arrays are nested. */
type DepthOf<Data, Levels extends unknown[] = []> = NestedData extends Data
  ? number
  : IsEndless<Data> extends true
    ? number
    : Data extends TypedArray
      ? [...Levels, unknown]["length"] & number
      : Data extends readonly (infer Item)[]
        ? DepthOf<Item, [...Levels, unknown]>
        : Levels["length"];

/** `TensorView` has the members of `Tensor`, without the types that only the caller of a constructor knows. */
const typed = <T extends Element, Rank extends number>(view: TensorView): Tensor<T, Rank> =>
  view as unknown as Tensor<T, Rank>;

function defaultDType(data: unknown, first: unknown): DTypeName {
  let row = data;
  while (Array.isArray(row)) row = row[0];
  return dtypeOfArray(row) ?? (typeof first === "bigint" ? "i64" : typeof first === "boolean" ? "bool" : "f32");
}

/** A tensor that holds `data`: a typed array, or nested arrays. Values are cast to the dtype. */
export function tensor<
  Data extends NestedData,
  D extends DType<Element> = DType<ElementOf<Data>>,
  const S extends Shape | undefined = undefined,
>(
  data: Data,
  options: TensorOptions<D, S> = {},
): NoInfer<Tensor<ReturnType<D>, S extends Shape ? S["length"] : DepthOf<Data>>> {
  checkOptionNames("tensor", options, ["shape", "strides", "dtype", "device", "copy"]);
  if (isTypedArray(data) && data.byteLength === 0) checkAttached(data);
  const { values, shape: natural } = flatten(data);
  const dtype = checkDType(options.dtype ?? dtypeNamed(defaultDType(data, values[0])));
  const shape = checkShape(options.shape ?? natural);
  const strides = checkStrides(options.strides ?? rowMajorStrides(shape), shape.length);
  const needed = spanOf({ shape, strides });
  if (options.strides ? values.length < needed : values.length !== needed) {
    const layout = `the shape ${showList(shape)}${options.strides ? ` with the strides ${showList(strides)}` : ""}`;
    throw new TilecError("shape-mismatch", `${layout} needs ${needed} elements, but the data has ${values.length}`);
  }
  const device = getDevice(options.device);
  const bytes = packElements(encodeElements(values, dtype.name), dtype.name);
  const shared = !options.copy && dtypeOfArray(data) === dtype.name ? device.wrapHost?.(bytes) : undefined;
  const storage = new Storage(device, shared ?? device.allocate(allocationFor(dtype.name, values.length)));
  const view = new TensorView(storage, dtype, shape, strides);
  return typed(shared ? view : view.filledBy(() => storage.live().write(0, bytes)));
}

/** Before Node 21 nothing tells a detached buffer from an empty one, except that it cannot be viewed. */
function checkAttached({ buffer }: TypedArray): void {
  try {
    new Uint8Array(buffer, 0, 0);
  } catch (cause) {
    throw new TilecError("buffer-detached", "the data's buffer has been detached", { cause });
  }
}

function allocate(
  caller: string,
  shape: unknown,
  options: PlacementOptions<DType<Element>>,
  more: string[] = [],
): TensorView {
  checkOptionNames(caller, options, ["dtype", "device", ...more]);
  return TensorView.allocate(getDevice(options.device), checkDType(options.dtype ?? f32), checkShape(shape));
}

/** A tensor whose elements may be anything, for a kernel to fill. */
export function empty<const S extends Shape, D extends DType<Element> = DType<types.f32>>(
  shape: S,
  options: PlacementOptions<D> = {},
): NoInfer<Tensor<ReturnType<D>, S["length"]>> {
  return typed(allocate("empty", shape, options));
}

/** A contiguous tensor of zeros. If it is made inside `capture`, each replay clears it again. */
export function zeros<const S extends Shape, D extends DType<Element> = DType<types.f32>>(
  shape: S,
  options: PlacementOptions<D> = {},
): NoInfer<Tensor<ReturnType<D>, S["length"]>> {
  const clear = (view: TensorView): void => {
    view.storage.live().clear();
    // A kernel may add to it, so each replay of a graph must start from zero again.
    launches.recording?.add(view.device, (stream) => view.storage.live().clear(stream), [view]);
  };
  return typed(allocate("zeros", shape, options).filledBy(clear));
}

/** A contiguous tensor with `value`, cast to its dtype, in every element. */
export function full<const S extends Shape, D extends DType<Element> = DType<types.f32>>(
  shape: S,
  value: Element | bigint,
  options: PlacementOptions<D> = {},
): NoInfer<Tensor<ReturnType<D>, S["length"]>> {
  const fill = (view: TensorView): void => {
    const bytes = allocateBytes(elementCount(view.sizes) * bytesOf(view.dtypeName));
    Buffer.from(bytes.buffer).fill(encodeElements([isPinnedScalar(value) ? value.value : value], view.dtypeName));
    view.writeElements(bytes);
  };
  return typed(allocate("full", shape, options).filledBy(fill));
}

/** Uniform in (0, 1): a Weyl sequence through MurmurHash3's finaliser. */
function uniformSequence(seed: number): () => number {
  const mix = (bits: number): number => {
    const first = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
    return second ^ (second >>> 16);
  };
  let state = mix(seed ^ mix(seed / 2 ** 32));
  return () => ((mix((state = (state + 0x9e3779b9) | 0)) >>> 0) + 0.5) / 2 ** 32;
}

/** By Box and Muller's transform. A typed array ignores the last store when the count is odd. */
function normalValues(count: number, seed: number): Float64Array {
  const uniform = uniformSequence(seed);
  const values = new Float64Array(allocateBytes(count * 8).buffer);
  for (let i = 0; i < count; i += 2) {
    const radius = Math.sqrt(-2 * Math.log(uniform()));
    const angle = 2 * Math.PI * uniform();
    values[i] = radius * Math.cos(angle);
    values[i + 1] = radius * Math.sin(angle);
  }
  return values;
}

/** Standard normal values, drawn on the host. The same `seed` gives the same values on every device. */
export function randn<const S extends Shape, D extends DType<Element> = DType<types.f32>>(
  shape: S,
  options: PlacementOptions<D> & { readonly seed?: number } = {},
): NoInfer<Tensor<ReturnType<D>, S["length"]>> {
  const fill = (view: TensorView): void => {
    const { seed = Math.floor(Math.random() * 2 ** 32) } = options;
    if (!isFloat(view.dtypeName)) throw new TilecError("bad-dtype", `randn makes floats, not ${view.dtypeName}`);
    if (!isCount(seed)) throw new TilecError("bad-option", `a seed is a whole number from 0, not ${show(seed)}`);
    view.writeElements(encodeElements(normalValues(elementCount(shape), seed), view.dtypeName));
  };
  return typed(allocate("randn", shape, options, ["seed"]).filledBy(fill));
}

hostOnly('"tilec/lang" makes tiles, with t.zeros, t.full and t.randn; a tensor is passed as an argument', {
  tensor,
  empty,
  zeros,
  full,
  randn,
});

/** How `fromPointer` is to view the memory. */
export interface PointerOptions<T extends Element, S extends Shape> {
  /** The size of each axis. */
  readonly shape: S;
  /** The stride of each axis, in elements. By default those of row-major order. */
  readonly strides?: Shape;
  /** The dtype of the elements. */
  readonly dtype: DType<T>;
  /** The device that the memory is on. */
  readonly device: string | Device;
  /** An object that keeps the memory alive. It is not collected for as long as the tensor is in use. */
  readonly owner?: unknown;
}

/** A tensor over device memory that another library allocated, and will free. */
export function fromPointer<const S extends Shape, T extends Element>(
  address: bigint,
  options: PointerOptions<T, S>,
): NoInfer<Tensor<T, S["length"]>> {
  checkOptionNames("fromPointer", options, ["shape", "strides", "dtype", "device", "owner"]);
  const dtype = checkDType(options.dtype);
  const shape = checkShape(options.shape);
  const device = getDevice(options.device);
  const strides = checkStrides(options.strides ?? rowMajorStrides(shape), shape.length);
  const start = typeof address === "bigint" ? Number(address) : NaN;
  if (!isCount(start) || start % bytesOf(dtype.name) !== 0) {
    throw new TilecError("bad-pointer", `${show(address)} is not the address of an element of ${dtype.name}`, {
      hint: `give a bigint that is a multiple of ${bytesOf(dtype.name)}`,
    });
  }
  if (!device.wrapPointer) throw new TilecError("unsupported-on-device", `${device.name} cannot wrap a pointer`);
  const memory = device.wrapPointer(start, byteLengthOf(dtype.name, spanOf({ shape, strides })));
  return typed(new TensorView(new Storage(device, memory, options.owner), dtype, shape, strides));
}
