/** Running code that tilec did not compile. */
import { PinnedScalar, type Element } from "../compiler/api/dtypes.js";
import type { Tensor } from "../compiler/api/tensor.js";
import type { DTypeName, Scalar } from "../core/dtypes.js";
import { TilecError } from "../core/errors.js";
import { ELF, JSON_TEXT, kindOfFile, SAMPLE_BYTES, TEXT } from "../core/file-kinds.js";
import { decodeText, withoutByteOrderMark } from "../core/text.js";
import { checkOptionNames, isArray, isCount, show } from "./checks.js";
import type { Device, DeviceModule, Extent3, LoadedKernel, ParameterBlock, Stream } from "./devices/device.js";
import { checkStream, getDevice } from "./devices/registry.js";
import { checkArgumentList } from "./launch/arguments.js";
import { blocksAlong, checkGrid } from "./launch/grid.js";
import { layOut, scalarField, TENSOR_MAP_FIELD, writeScalar, type Field } from "./launch/parameters.js";
import { deviceMismatch } from "./launch/placement.js";
import { launches, noteWork } from "./launch/recording.js";
import { TensorMapCache } from "./launch/tensor-maps.js";
import { TensorView } from "./tensor/view.js";

/** How to launch an entry point of a module. */
export interface ModuleLaunchOptions {
  /** The blocks along one to three axes. */
  readonly grid: readonly number[] | number;
  /** The threads of a block, along one to three axes. */
  readonly block: readonly number[] | number;
  /** Dynamic shared memory per block. */
  readonly sharedBytes?: number;
  /** Groups the blocks into clusters of this shape. */
  readonly cluster?: readonly number[] | number;
  /** Lets it start before the kernel ahead of it in the stream has ended. */
  readonly dependentLaunch?: boolean;
  /** The stream to queue the launch on. By default the device's default stream. */
  readonly stream?: Stream;
  /** Tensors that the kernel reaches through addresses, and not as arguments. */
  readonly uses?: readonly Tensor<Element>[];
}

/** A TMA descriptor of a tensor whose last axis has a stride of 1, passed by value. */
export interface TensorMapArgument {
  /** The tensor to describe. */
  readonly tensorMap: Tensor<Element>;
  /** The shape of one copy, in the order of the tensor's axes. */
  readonly box: readonly number[];
  /** The width of the swizzle with which a copy lies in shared memory. By default there is none. */
  readonly swizzleBytes?: 0 | 32 | 64 | 128;
}

/** A tensor passes its address, a scalar needs its dtype, as in `i32(n)`, and bytes pass a structure by value. */
export type ModuleArgument = Tensor<Element> | Element | bigint | Uint8Array | TensorMapArgument;

/** Code from another compiler, such as PTX, that `loadModule` has loaded on a device. */
export interface Module {
  /** The device that it is loaded on. */
  readonly device: Device;
  /** Launches the entry point of this name, with one argument for each of its parameters. */
  launch(entry: string, options: ModuleLaunchOptions, args?: readonly ModuleArgument[]): void;
  /** Unloads the code. A later launch throws `module-disposed`. */
  dispose(): void;
}

interface Encoded extends Field {
  readonly bytes: Uint8Array;
  readonly tensor?: TensorView;
}

function encodeScalar(dtype: DTypeName, value: Scalar): Encoded {
  const field = scalarField(dtype);
  const bytes = new Uint8Array(field.size);
  writeScalar(new DataView(bytes.buffer), 0, dtype, value);
  return { ...field, bytes };
}

function encodeTensorMap(tensor: TensorView, { box, swizzleBytes = 0 }: TensorMapArgument): Encoded {
  if (tensor.steps.at(-1) !== 1 || tensor.start === tensor.end || !isArray(box) || box.length !== tensor.sizes.length) {
    throw new TilecError("invalid-tensor-map", `cannot map ${String(tensor)} with the box ${show(box)}`, {
      hint: "the tensor must not be empty, its last stride must be 1, and the box needs a size for each axis",
    });
  }
  const axes = [...tensor.sizes.keys()].reverse();
  const parameter = { kind: "tensorMap", slot: 0, axes, box: box.toReversed(), swizzleBytes } as const;
  return { ...TENSOR_MAP_FIELD, bytes: new TensorMapCache(tensor.device, parameter).encode(tensor), tensor };
}

function encode(arg: unknown, position: number): Encoded {
  if (arg instanceof TensorView) return { ...encodeScalar("u64", arg.address), tensor: arg };
  if (arg instanceof PinnedScalar) return encodeScalar(arg.dtype, arg.value);
  if (typeof arg === "bigint") return encodeScalar("i64", arg);
  if (typeof arg === "boolean") return encodeScalar("bool", Number(arg));
  if (arg instanceof Uint8Array) return { size: arg.length, alignment: 8, bytes: arg.slice() };
  const { tensorMap } = Object(arg) as { tensorMap?: unknown };
  if (tensorMap instanceof TensorView) return encodeTensorMap(tensorMap, arg as TensorMapArgument);
  throw new TilecError("bad-argument", `argument ${position} cannot be ${show(arg)}`, {
    hint: "a module takes tensors, and scalars that say their dtype, such as i32(n) and f32(0.5)",
  });
}

function checkExtent(name: string, given: unknown): Extent3 {
  const sizes = typeof given === "number" ? [given] : given;
  if (isArray(sizes) && sizes.length >= 1 && sizes.length <= 3 && sizes.every((size) => isCount(size) && size > 0)) {
    const [x, y = 1, z = 1] = sizes as readonly number[];
    return [x, y, z];
  }
  throw new TilecError("bad-option", `${name} must be one to three whole numbers from 1, but is ${show(given)}`);
}

class ForeignModule implements Module {
  private readonly kernels = new Map<string, { readonly loaded: LoadedKernel; readonly block: ParameterBlock }>();

  constructor(
    readonly device: Device,
    private module: DeviceModule | undefined,
  ) {}

  launch(entry: string, options: ModuleLaunchOptions, args: readonly ModuleArgument[] = []): void {
    const { device } = this;
    const names = ["grid", "block", "sharedBytes", "cluster", "dependentLaunch", "stream", "uses"];
    checkOptionNames("a module's launch", options, names);
    checkArgumentList(args, "module.launch(entry, { grid, block }, [x, i32(n)])");
    checkArgumentList(options.uses ?? [], "{ uses: [x, y] }");
    const encoded = Array.from(args, encode);
    const tensors = [...encoded, ...(options.uses ?? []).map(encode)].map(({ tensor }) => tensor);
    tensors.forEach((tensor, position) => {
      if (tensor && tensor.device !== device) throw deviceMismatch(`argument ${position}`, tensor.device, device);
    });
    const grid = checkGrid(options.grid, device);
    const { loaded, block } = this.find(entry, options, encoded);
    if (!grid) return;

    const [x, y, z] = [0, 1, 2].map((axis) => blocksAlong(grid, axis));
    const run = (stream: Stream | undefined): void => {
      this.open();
      encoded.forEach(({ bytes }, position) => block.bytes.set(bytes, block.offsets[position]));
      loaded.launch({ x, y, z, stream, memories: tensors.map((tensor) => tensor?.storage.live()) });
    };
    const stream = launches.recording ? undefined : checkStream(options.stream, device);
    noteWork(device, stream);
    if (launches.recording) launches.recording.add(device, run, tensors);
    else run(stream);
  }

  dispose(): void {
    const { module } = this;
    this.module = undefined;
    module?.unload();
  }

  private open(): DeviceModule {
    if (this.module) return this.module;
    throw new TilecError("module-disposed", "this module has been disposed");
  }

  private find(
    entry: string,
    options: ModuleLaunchOptions,
    fields: readonly Field[],
  ): { loaded: LoadedKernel; block: ParameterBlock } {
    const module = this.open();
    const { sharedBytes = 0, dependentLaunch } = options;
    if (typeof entry !== "string") throw new TilecError("bad-argument", `${show(entry)} is not the name of an entry`);
    if (!isCount(sharedBytes)) throw new TilecError("bad-option", `sharedBytes cannot be ${show(sharedBytes)}`);
    const cluster = options.cluster === undefined ? undefined : checkExtent("cluster", options.cluster);
    const shape = { threads: checkExtent("block", options.block), sharedBytes, cluster, dependentLaunch };
    const key = JSON.stringify([entry, shape, fields.map(({ size, alignment }) => [size, alignment])]);
    let kernel = this.kernels.get(key);
    if (!kernel) {
      const block = layOut(fields);
      this.kernels.set(key, (kernel = { loaded: module.kernel(entry, shape, block), block }));
    }
    return kernel;
  }
}

/** A plug-in's device may take its code as JSON. */
const MAY_BE_CODE = [TEXT, JSON_TEXT, ELF];

/** Text, without the encoding that an editor gave it, or a binary image as it is. */
function codeIn(given: string | Uint8Array): string | Uint8Array {
  const kind = kindOfFile(typeof given === "string" ? Buffer.from(given.slice(0, SAMPLE_BYTES)) : given);
  if (kind && !MAY_BE_CODE.includes(kind)) {
    throw new TilecError("invalid-module", `what loadModule got is not code: it is ${kind.description}`, kind);
  }
  if (typeof given === "string") return withoutByteOrderMark(given);
  return kind === TEXT ? Buffer.from(decodeText(given)) : given;
}

/** Loads anyone's code for a device, such as PTX text. */
export function loadModule(code: string | Uint8Array, options: { readonly device?: string | Device } = {}): Module {
  checkOptionNames("loadModule", options, ["device"]);
  if (typeof code !== "string" && !(code instanceof Uint8Array)) {
    throw new TilecError("bad-argument", `loadModule takes the text or the bytes of a module, but got ${show(code)}`);
  }
  const device = getDevice(options.device);
  if (device.loadModule) return new ForeignModule(device, device.loadModule(codeIn(code)));
  throw new TilecError("unsupported-on-device", `${device.name} cannot load modules`, {
    hint: 'PTX runs on "cuda:0", and on simulated devices such as "sim:sm_80"',
  });
}
