/**
 * The calls that the CUDA and HIP drivers have in common, for one device. `DriverDevice` builds the allocator,
 * staged copies, streams, events and graphs on them.
 *
 * Every call makes its device current first, and turns a failure into a `TilecError` that carries the driver's name
 * for it. Running out of memory has the code `out-of-memory`.
 */
import type { BlockShape, DeviceProperties, KernelResources, ParameterBlock, TensorMapDescription } from "../device.js";
import type { Rows } from "../strided.js";

/** A stream, event, module, function or graph of the driver. */
export type Handle = bigint;

/** The legacy default stream, which is ordered with every blocking stream. */
export const DEFAULT_STREAM: Handle = 0n;

/** `CU_STREAM_LEGACY` and `hipStreamLegacy`, which name it too. */
export const LEGACY_STREAM: Handle = 1n;

/** The widest pitch that a 2D copy takes, which both drivers report as an int. */
export const MAX_PITCH = 2 ** 31 - 1;

export interface PinnedBuffer {
  readonly pointer: bigint;
  readonly bytes: Uint8Array;
}

export interface DriverKernel {
  /** Queues the kernel with what its parameter block holds now. */
  launch(x: number, y: number, z: number, stream: Handle): void;
  resources(): KernelResources;
}

export interface Driver {
  readonly target: string;
  readonly properties: DeviceProperties;
  /** The handle by which DLPack knows the legacy default stream. */
  readonly legacyStream: Handle;

  /** `byteLength` is never 0. */
  allocate(byteLength: number): number;
  free(address: number): void;
  allocatePinned(byteLength: number): PinnedBuffer;
  freePinned(buffer: PinnedBuffer): void;
  /** Throws unless kernels on this device can use the whole range. */
  checkPointer(address: number, byteLength: number): void;

  /** These six only queue the work. The offset of `rows` is a device address, and `host` has them with no gaps. */
  copyRowsToDevice(rows: Rows, host: bigint, stream: Handle): void;
  copyRowsToHost(host: bigint, rows: Rows, stream: Handle): void;
  copyToDevice(address: number, source: bigint, byteLength: number, stream: Handle): void;
  copyToHost(target: bigint, address: number, byteLength: number, stream: Handle): void;
  copyOnDevice(target: number, source: number, byteLength: number, stream: Handle): void;
  clear(address: number, byteLength: number, stream: Handle): void;

  /** A `blocking` stream is ordered with the default stream. */
  createStream(kind: "blocking" | "non-blocking"): Handle;
  destroyStream(stream: Handle): void;
  synchronizeStream(stream: Handle): void;
  waitForEvent(stream: Handle, event: Handle): void;
  synchronize(): void;

  createEvent(kind: "timed" | "untimed"): Handle;
  recordEvent(event: Handle, stream: Handle): void;
  isEventDone(event: Handle): boolean;
  synchronizeEvent(event: Handle): void;
  elapsedMilliseconds(start: Handle, end: Handle): number;
  destroyEvent(event: Handle): void;

  /** In relaxed mode, so that a kernel can be loaded and memory allocated meanwhile. */
  beginCapture(stream: Handle): void;
  /** Ends the capture, even if it throws, and gives an executable graph. */
  endCapture(stream: Handle): Handle;
  launchGraph(graph: Handle, stream: Handle): void;
  destroyGraph(graph: Handle): void;

  loadModule(code: string | Uint8Array): Handle;
  unloadModule(module: Handle): void;
  /**
   * A block that the device cannot hold is an error with the code `out-of-resources`. All blocks of a cooperative
   * kernel run at once, which only CUDA is asked for.
   */
  findKernel(
    module: Handle,
    entry: string,
    shape: BlockShape,
    parameters: ParameterBlock,
    isCooperative?: boolean,
  ): DriverKernel;
  encodeTensorMap?(description: TensorMapDescription): Uint8Array;
}
