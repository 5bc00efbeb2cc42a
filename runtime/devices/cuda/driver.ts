/** One card, through the CUDA driver API. */
import { TilecError } from "../../../core/errors.js";
import { loadKoffi } from "../../../core/ffi.js";
import type { BlockShape, DeviceProperties, ParameterBlock, TensorMapDescription } from "../device.js";
import { LEGACY_STREAM, type Driver, type DriverKernel, type Handle, type PinnedBuffer } from "../gpu/driver.js";
import type { Rows } from "../strided.js";
import { Context, handleFrom, intFrom, textIn } from "./context.js";
import { CudaKernel } from "./kernel.js";
import { SUCCESS, type CudaLibrary } from "./library.js";
import { describeCard, targetOf, type Card } from "./properties.js";
import { correctSmallMap, tiledArguments } from "./tensor-map.js";
import { checkPtxVersion } from "./versions.js";

const NOT_READY = 600;
const STREAM_FLAGS = { blocking: 0, "non-blocking": 1 } as const;
const EVENT_FLAGS = { timed: 0, untimed: 2 } as const;
const CAPTURE_MODE_RELAXED = 2;
const POINTER_ATTRIBUTES = { deviceOrdinal: 9, rangeStart: 11, rangeSize: 12 } as const;
const JIT_ERROR_LOG_BUFFER = 5;
const JIT_ERROR_LOG_BUFFER_SIZE_BYTES = 6;
const JIT_LOG_BYTES = 16384;
const TENSOR_MAP = { bytes: 128, alignment: 128 };

/** `CUmemorytype`. */
const MEMORY_TYPES = { host: 1n, device: 2n };

/** A `CUDA_MEMCPY2D`. Each side has x, y, its type of memory, a host address, a device address, an array and a pitch. */
function describeCopy(
  { offset, rowBytes, pitch, count }: Rows,
  host: bigint,
  way: "toDevice" | "toHost",
): BigUint64Array {
  const onHost = [0n, 0n, MEMORY_TYPES.host, host, 0n, 0n, BigInt(rowBytes)];
  const onDevice = [0n, 0n, MEMORY_TYPES.device, 0n, BigInt(offset), 0n, BigInt(pitch)];
  const sides = way === "toDevice" ? [...onHost, ...onDevice] : [...onDevice, ...onHost];
  return BigUint64Array.of(...sides, BigInt(rowBytes), BigInt(count));
}

const hex = (address: number): string => `0x${address.toString(16)}`;

export class CudaDriver implements Driver {
  readonly target: string;
  readonly properties: DeviceProperties;
  readonly legacyStream = LEGACY_STREAM;
  private readonly card: Card;
  readonly context: Context;

  constructor(
    private readonly library: CudaLibrary,
    private readonly ordinal: number,
  ) {
    const device = intFrom((result) => library.call("cuDeviceGet", result, ordinal));
    this.card = describeCard(library, device);
    this.properties = this.card.properties;
    this.target = targetOf(this.card);
    this.context = new Context(library, device);
  }

  allocate(byteLength: number): number {
    const address = new BigUint64Array(1);
    const status = this.context.statusOf("cuMemAlloc_v2", address, byteLength);
    if (status !== SUCCESS) throw this.library.error(status, `allocating ${byteLength} bytes on cuda:${this.ordinal}`);
    return Number(address[0]);
  }

  free(address: number): void {
    this.context.call("cuMemFree_v2", address);
  }

  allocatePinned(byteLength: number): PinnedBuffer {
    const pointer = handleFrom((result) => this.context.call("cuMemAllocHost_v2", result, byteLength));
    return { pointer, bytes: new Uint8Array(loadKoffi().view(pointer, byteLength)) };
  }

  freePinned({ pointer }: PinnedBuffer): void {
    this.context.call("cuMemFreeHost", pointer);
  }

  checkPointer(address: number, byteLength: number): void {
    // The ordinal is an int, which fills the low half of a zeroed word.
    const attribute = (name: keyof typeof POINTER_ATTRIBUTES): number => {
      const value = new BigUint64Array(1);
      const status = this.context.statusOf("cuPointerGetAttribute", value, POINTER_ATTRIBUTES[name], address);
      if (status === SUCCESS) return Number(value[0]);
      const cause = this.library.error(status, "cuPointerGetAttribute");
      throw new TilecError("bad-pointer", `${hex(address)} is not an address that CUDA knows: ${cause.message}`, {
        cause,
      });
    };
    const ordinal = attribute("deviceOrdinal");
    if (ordinal !== this.ordinal) {
      throw new TilecError("bad-pointer", `${hex(address)} is on cuda:${ordinal}, not on cuda:${this.ordinal}`);
    }
    const room = attribute("rangeStart") + attribute("rangeSize") - address;
    if (byteLength > room) {
      throw new TilecError(
        "bad-pointer",
        `the tensor needs ${byteLength} bytes, but ${hex(address)} has ${room} after it`,
      );
    }
  }

  copyRowsToDevice(rows: Rows, host: bigint, stream: Handle): void {
    this.context.call("cuMemcpy2DAsync_v2", describeCopy(rows, host, "toDevice"), stream);
  }

  copyRowsToHost(host: bigint, rows: Rows, stream: Handle): void {
    this.context.call("cuMemcpy2DAsync_v2", describeCopy(rows, host, "toHost"), stream);
  }

  copyToDevice(address: number, source: bigint, byteLength: number, stream: Handle): void {
    this.context.call("cuMemcpyHtoDAsync_v2", address, source, byteLength, stream);
  }

  copyToHost(target: bigint, address: number, byteLength: number, stream: Handle): void {
    this.context.call("cuMemcpyDtoHAsync_v2", target, address, byteLength, stream);
  }

  copyOnDevice(target: number, source: number, byteLength: number, stream: Handle): void {
    this.context.call("cuMemcpyDtoDAsync_v2", target, source, byteLength, stream);
  }

  clear(address: number, byteLength: number, stream: Handle): void {
    this.context.call("cuMemsetD8Async", address, 0, byteLength, stream);
  }

  createStream(kind: keyof typeof STREAM_FLAGS): Handle {
    return handleFrom((stream) => this.context.call("cuStreamCreate", stream, STREAM_FLAGS[kind]));
  }

  destroyStream(stream: Handle): void {
    this.context.call("cuStreamDestroy_v2", stream);
  }

  synchronizeStream(stream: Handle): void {
    this.context.call("cuStreamSynchronize", stream);
  }

  waitForEvent(stream: Handle, event: Handle): void {
    this.context.call("cuStreamWaitEvent", stream, event, 0);
  }

  synchronize(): void {
    this.context.call("cuCtxSynchronize");
  }

  createEvent(kind: keyof typeof EVENT_FLAGS): Handle {
    return handleFrom((event) => this.context.call("cuEventCreate", event, EVENT_FLAGS[kind]));
  }

  recordEvent(event: Handle, stream: Handle): void {
    this.context.call("cuEventRecord", event, stream);
  }

  isEventDone(event: Handle): boolean {
    const status = this.context.statusOf("cuEventQuery", event);
    if (status !== SUCCESS && status !== NOT_READY) throw this.library.error(status, "cuEventQuery");
    return status === SUCCESS;
  }

  synchronizeEvent(event: Handle): void {
    this.context.call("cuEventSynchronize", event);
  }

  elapsedMilliseconds(start: Handle, end: Handle): number {
    const milliseconds = new Float32Array(1);
    const name = this.library.find("cuEventElapsedTime_v2") ? "cuEventElapsedTime_v2" : "cuEventElapsedTime";
    this.context.call(name, milliseconds, start, end);
    return milliseconds[0];
  }

  destroyEvent(event: Handle): void {
    this.context.call("cuEventDestroy_v2", event);
  }

  beginCapture(stream: Handle): void {
    this.context.call("cuStreamBeginCapture_v2", stream, CAPTURE_MODE_RELAXED);
  }

  endCapture(stream: Handle): Handle {
    const graph = handleFrom((result) => this.context.call("cuStreamEndCapture", stream, result));
    try {
      return handleFrom((executable) => this.context.call("cuGraphInstantiateWithFlags", executable, graph, 0));
    } finally {
      this.context.call("cuGraphDestroy", graph);
    }
  }

  launchGraph(graph: Handle, stream: Handle): void {
    this.context.call("cuGraphLaunch", graph, stream);
  }

  destroyGraph(graph: Handle): void {
    this.context.call("cuGraphExecDestroy", graph);
  }

  loadModule(code: string | Uint8Array): Handle {
    // PTX must end in a zero, and one does a binary image no harm.
    const image = Buffer.concat([Buffer.from(code), Buffer.alloc(1)]);
    checkPtxVersion(image, this.library.version);
    const log = Buffer.from(new ArrayBuffer(JIT_LOG_BYTES));
    const options = Int32Array.of(JIT_ERROR_LOG_BUFFER, JIT_ERROR_LOG_BUFFER_SIZE_BYTES);
    // An option that is a number goes in the place of a pointer, not behind one.
    const values = BigUint64Array.of(loadKoffi().address(log), BigInt(log.length));
    const module = new BigUint64Array(1);
    const status = this.context.statusOf("cuModuleLoadDataEx", module, image, options.length, options, values);
    if (status !== SUCCESS) throw this.library.error(status, `loading a module on cuda:${this.ordinal}`, textIn(log));
    return module[0];
  }

  unloadModule(module: Handle): void {
    this.context.call("cuModuleUnload", module);
  }

  findKernel(
    module: Handle,
    entry: string,
    shape: BlockShape,
    parameters: ParameterBlock,
    isCooperative = false,
  ): DriverKernel {
    const handle = new BigUint64Array(1);
    const status = this.context.statusOf("cuModuleGetFunction", handle, module, entry);
    if (status !== SUCCESS) throw this.library.error(status, `finding the entry "${entry}"`);
    return new CudaKernel(this.context, this.card, entry, handle[0], shape, parameters, isCooperative);
  }

  encodeTensorMap(description: TensorMapDescription): Uint8Array {
    const map = tiledArguments(description);
    const room = new Uint8Array(new ArrayBuffer(TENSOR_MAP.bytes + TENSOR_MAP.alignment));
    const start = loadKoffi().address(room);
    const skipped = TENSOR_MAP.alignment - Number(start % BigInt(TENSOR_MAP.alignment));
    this.context.call(
      "cuTensorMapEncodeTiled",
      start + BigInt(skipped),
      map.dataType,
      map.globalDim.length,
      map.globalAddress,
      BigUint64Array.from(map.globalDim, BigInt),
      // One spare stride, so that the pointer is not null at rank 1.
      BigUint64Array.from([...map.globalStrides, 0], BigInt),
      Uint32Array.from(map.boxDim),
      Uint32Array.from(map.elementStrides),
      map.interleave,
      map.swizzle,
      map.l2Promotion,
      map.oobFill,
    );
    const encoded = room.slice(skipped, skipped + TENSOR_MAP.bytes);
    correctSmallMap(encoded, description, this.card.capability);
    return encoded;
  }
}
