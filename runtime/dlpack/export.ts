/** `toDLPack`. */
import { isMainThread } from "node:worker_threads";
import type { Element } from "../../compiler/api/dtypes.js";
import type { Tensor } from "../../compiler/api/tensor.js";
import { elementCount } from "../../compiler/ir/tile.js";
import { TilecError } from "../../core/errors.js";
import { loadKoffi } from "../../core/ffi.js";
import { forbidTransfer } from "../../core/js-runtime.js";
import { byteLengthOf } from "../../core/packing.js";
import { checkOptionNames, show } from "../checks.js";
import type { Device, Memory, Stream } from "../devices/device.js";
import { DriverDevice } from "../devices/gpu/device.js";
import { DriverMemory } from "../devices/gpu/memory.js";
import { canShrink, hasHostMemory } from "../devices/host.js";
import { MetalDevice } from "../devices/metal/index.js";
import { MetalMemory } from "../devices/metal/memory.js";
import { refuseWhileCapturing } from "../launch/recording.js";
import { pollSoon } from "../pending.js";
import { packElements } from "../tensor/packed.js";
import { rowMajorStrides } from "../tensor/strides.js";
import { TensorView } from "../tensor/view.js";
import { allocateNative, cLibrary, writeNative } from "./c-library.js";
import { dataTypeOf } from "./dtypes.js";
import { lend } from "./loans.js";
import { checkFlag, checkStreamOn, checkStreamOption, NO_ORDERING } from "./options.js";
import { bytesWithAxes, DEVICE_TYPES, FLAGS, LEGACY, VERSIONED, writeDescription } from "./structures.js";
import type { Description, Layout } from "./structures.js";

/** What the consumer of `toDLPack` asks for. */
export interface ToDLPackOptions {
  /**
   * The stream on which the consumer will use the tensor, or its handle. It is made to wait for all the work that tilec
   * has queued so far. By default the legacy default stream; `-1n` orders nothing.
   */
  readonly stream?: Stream | bigint;
  /** Tells the consumer not to write. An export of a read-only tensor always does, unless it is a copy. */
  readonly readOnly?: boolean;
  /** Hands over a contiguous copy, which is the consumer's alone. */
  readonly copy?: boolean;
  /** Makes a `DLManagedTensor`, for a consumer from before DLPack 1.0. */
  readonly legacy?: boolean;
}

type DLDevice = Pick<Description, "deviceType" | "deviceId">;

/** What DLPack asks of a data pointer. */
const DATA_ALIGNMENT = 256n;

const notShareable = (view: TensorView, reason: string): TilecError =>
  new TilecError("not-shareable", `cannot share ${String(view)} through DLPack: ${reason}`, {
    hint: "toDLPack(x, { copy: true }) hands over a copy",
  });

function dlDeviceOf(device: Device): DLDevice {
  if (hasHostMemory(device)) return { deviceType: DEVICE_TYPES.kDLCPU, deviceId: 0 };
  if (device instanceof MetalDevice) return { deviceType: DEVICE_TYPES.kDLMetal, deviceId: 0 };
  if (device instanceof DriverDevice) {
    const [vendor, ordinal] = device.name.split(":");
    return { deviceType: vendor === "hip" ? DEVICE_TYPES.kDLROCM : DEVICE_TYPES.kDLCUDA, deviceId: Number(ordinal) };
  }
  throw new TilecError("unsupported-on-device", `DLPack cannot describe the memory of ${device.name}`, {
    hint: 'it works on cpu, ref, cuda, hip and metal; x.to("cpu") copies a tensor to the host',
  });
}

/**
 * Notes that another library may use the memory, and says where the view starts. Most consumers expect `byte_offset` to
 * be 0, so only Metal, whose data pointer is an `id<MTLBuffer>`, has another.
 */
function share(memory: Memory, view: TensorView): Pick<Description, "data" | "byteOffset"> {
  if (view.start === view.end) return { data: 0n, byteOffset: 0n };
  if (memory instanceof MetalMemory) {
    memory.buffer.isLent = true;
    return { data: memory.buffer.id, byteOffset: BigInt(view.byteOffset) };
  }
  if (memory instanceof DriverMemory) memory.resource.isLent = true;
  if (!memory.host) return { data: view.address, byteOffset: 0n };
  if (canShrink(memory.host.buffer)) throw notShareable(view, "its buffer can be resized");
  forbidTransfer(memory.host.buffer);
  // The addresses of `ref` only stand for its memory.
  return { data: loadKoffi().address(memory.host) + BigInt(view.byteOffset), byteOffset: 0n };
}

function describe(view: TensorView, flags: bigint): Omit<Description, "data" | "byteOffset"> {
  const axes = { shape: view.sizes.map(BigInt), strides: view.steps.map(BigInt) };
  return { ...dlDeviceOf(view.device), ...axes, dataType: dataTypeOf(view.dtypeName), flags };
}

function exportView(view: TensorView, layout: Layout, flags: bigint, stream: Stream | bigint | undefined): bigint {
  const { device, storage } = view;
  const memory = storage.live();
  if (!storage.canBeHeld) throw notShareable(view, "it is symmetric, so the ranks decide when it is freed");
  if (view.skipped > 0 && view.start < view.end) throw notShareable(view, "its first element does not start a byte");
  const description = { ...describe(view, flags), ...share(memory, view) };
  if (stream !== NO_ORDERING) {
    if (device instanceof DriverDevice) device.handOver(stream);
    else device.synchronize();
  }
  // A worker's buffers are freed when it ends, whereas a GPU's memory stays.
  return lend(view, layout, description, !isMainThread && memory.host !== undefined);
}

/** The structure and the elements are one allocation, so the deleter is `free`, and nothing depends on this thread. */
function exportHostCopy(view: TensorView, layout: Layout, flags: bigint): bigint {
  const byteLength = byteLengthOf(view.dtypeName, elementCount(view.sizes));
  const elements = packElements(view.readElements(), view.dtypeName);
  const headBytes = bytesWithAxes(layout, view.sizes.length);
  const handle = allocateNative(headBytes + Number(DATA_ALIGNMENT) + byteLength);
  const data = byteLength === 0 ? 0n : ((handle + BigInt(headBytes)) / DATA_ALIGNMENT + 1n) * DATA_ALIGNMENT;
  writeNative(data, elements);
  const strides = rowMajorStrides(view.sizes).map(BigInt);
  const description = { ...describe(view, flags), strides, data, byteOffset: 0n };
  writeDescription(handle, layout, description, cLibrary().addressOfFree);
  return handle;
}

/**
 * Lends a tensor's memory to another library, and gives the address of a `DLManagedTensorVersioned`. The memory lives,
 * even past `dispose`, until the consumer calls the structure's deleter, which it may do on any thread.
 */
export function toDLPack(tensor: Tensor<Element>, options: ToDLPackOptions = {}): bigint {
  checkOptionNames("toDLPack", options, ["stream", "readOnly", "copy", "legacy"]);
  const view: unknown = tensor;
  if (!(view instanceof TensorView)) throw new TilecError("bad-argument", `toDLPack takes a tensor, not ${show(view)}`);
  const { stream } = options;
  const layout = checkFlag("legacy", options.legacy) ? LEGACY : VERSIONED;
  const isCopied = checkFlag("copy", options.copy);
  const isReadOnly = checkFlag("readOnly", options.readOnly) || (view.isReadOnly && !isCopied);
  refuseWhileCapturing("export a tensor");
  dlDeviceOf(view.device);
  checkStreamOption(stream);
  checkStreamOn(view.device, stream);
  if (isReadOnly && layout === LEGACY) {
    throw new TilecError("read-only", "the legacy structure of DLPack cannot say that a tensor is read-only", {
      hint: "leave out legacy, or hand over a copy that can be written, with { copy: true }",
    });
  }
  pollSoon();

  const flags = (isReadOnly ? FLAGS.READ_ONLY : 0n) | (isCopied ? FLAGS.IS_COPIED : 0n);
  if (!isCopied) return exportView(view, layout, flags, stream);
  if (hasHostMemory(view.device)) return exportHostCopy(view, layout, flags);
  const copy = view.clone();
  try {
    // The consumer cannot have ordered anything with a copy that it has not seen.
    if (stream === NO_ORDERING) copy.device.defaultStream.synchronize();
    return exportView(copy, layout, flags, stream);
  } finally {
    copy.dispose();
  }
}
