/** One AMD GPU, through HIP's runtime. */
import { TilecError } from "../../../core/errors.js";
import { loadKoffi } from "../../../core/ffi.js";
import type { BlockShape, DeviceProperties, KernelResources, ParameterBlock } from "../device.js";
import { DEFAULT_STREAM, type Driver, type DriverKernel, type Handle, type PinnedBuffer } from "../gpu/driver.js";
import type { Rows } from "../strided.js";
import { HIP, PROPERTIES, PROPERTIES_BYTES, type HipApi, type HipFunction } from "./api.js";

/** A dispatch counts threads along each axis in 32 bits. */
const MAX_THREADS_ALONG_AXIS = 2 ** 32 - 1;
const ELF_MAGIC = "\x7fELF";
const BUNDLE_MAGICS = ["__CLANG_OFFLOAD_BUNDLE__", "CCOB"];

/**
 * HIP reports only the L2 cache, and behind that lies the Infinity Cache. These are its MiB on the largest model of each
 * target, from ROCm's table of GPU specifications.
 */
const INFINITY_CACHE_MIB: Readonly<Record<string, number | undefined>> = {
  gfx942: 256,
  gfx950: 256,
  gfx1100: 96,
  gfx1101: 64,
  gfx1102: 32,
  gfx1151: 32,
  gfx1200: 32,
  gfx1201: 64,
};

function readProperties(api: HipApi, ordinal: number): { target: string; properties: DeviceProperties } {
  const bytes = Buffer.alloc(PROPERTIES_BYTES);
  api.call("hipGetDeviceProperties", bytes, ordinal);
  const text = (offset: number): string => bytes.toString("utf8", offset, bytes.indexOf(0, offset));
  const size = (offset: number): number => Number(bytes.readBigUInt64LE(offset));
  const grid = (axis: number): number => bytes.readInt32LE(PROPERTIES.maxGridSize + 4 * axis);
  // Such as "gfx942:sramecc+:xnack-". Our code objects run with either setting of both.
  const architecture = text(PROPERTIES.gcnArchName);
  const [target] = architecture.split(":");
  const properties = {
    model: text(PROPERTIES.name) || architecture,
    isHardware: true,
    isIntegrated: bytes.readInt32LE(PROPERTIES.integrated) !== 0,
    maxGrid: [grid(0), grid(1), grid(2)],
    processors: bytes.readInt32LE(PROPERTIES.multiProcessorCount),
    maxSharedBytes: size(PROPERTIES.sharedMemPerBlock),
    memoryBytes: size(PROPERTIES.totalGlobalMem),
    cacheBytes: Math.max(bytes.readInt32LE(PROPERTIES.l2CacheSize), (INFINITY_CACHE_MIB[target] ?? 0) * 2 ** 20),
    details: { architecture, runtime: api.get<number>("hipRuntimeGetVersion") },
  } as const;
  return { target, properties };
}

export class HipDriver implements Driver {
  readonly target: string;
  readonly properties: DeviceProperties;
  readonly legacyStream = DEFAULT_STREAM;
  /** HIP may read a module's image again when it first runs one of its kernels. */
  private readonly images = new Map<Handle, Uint8Array>();

  constructor(
    private readonly api: HipApi,
    private readonly ordinal: number,
  ) {
    ({ target: this.target, properties: this.properties } = readProperties(api, ordinal));
  }

  /** The current device belongs to the thread, and any other library in the process may change it. */
  private current(): HipApi {
    this.api.check("hipSetDevice", this.api.raw.hipSetDevice(this.ordinal));
    return this.api;
  }

  private call(name: HipFunction, ...args: unknown[]): void {
    this.current().call(name, ...args);
  }

  allocate(byteLength: number): number {
    return Number(this.current().get("hipMalloc", byteLength));
  }

  free(address: number): void {
    this.call("hipFree", address);
  }

  allocatePinned(byteLength: number): PinnedBuffer {
    const pointer = this.current().get<bigint>("hipHostMalloc", byteLength, 0);
    return { pointer, bytes: new Uint8Array(loadKoffi().view(pointer, byteLength)) };
  }

  freePinned({ pointer }: PinnedBuffer): void {
    this.call("hipHostFree", pointer);
  }

  checkPointer(address: number, byteLength: number): void {
    const base = [0];
    const size = [0];
    const status = this.current().raw.hipMemGetAddressRange(base, size, address);
    if (status === 0 && address + byteLength <= Number(base[0]) + Number(size[0])) return;
    throw new TilecError(
      "bad-pointer",
      `${byteLength} bytes at 0x${address.toString(16)} lie in no allocation of HIP's`,
    );
  }

  copyRowsToDevice({ offset, rowBytes, pitch, count }: Rows, host: bigint, stream: Handle): void {
    this.call("hipMemcpy2DAsync", offset, pitch, host, rowBytes, rowBytes, count, HIP.hipMemcpyHostToDevice, stream);
  }

  copyRowsToHost(host: bigint, { offset, rowBytes, pitch, count }: Rows, stream: Handle): void {
    this.call("hipMemcpy2DAsync", host, rowBytes, offset, pitch, rowBytes, count, HIP.hipMemcpyDeviceToHost, stream);
  }

  copyToDevice(address: number, source: bigint, byteLength: number, stream: Handle): void {
    this.call("hipMemcpyHtoDAsync", address, source, byteLength, stream);
  }

  copyToHost(target: bigint, address: number, byteLength: number, stream: Handle): void {
    this.call("hipMemcpyDtoHAsync", target, address, byteLength, stream);
  }

  copyOnDevice(target: number, source: number, byteLength: number, stream: Handle): void {
    this.call("hipMemcpyDtoDAsync", target, source, byteLength, stream);
  }

  clear(address: number, byteLength: number, stream: Handle): void {
    this.call("hipMemsetD8Async", address, 0, byteLength, stream);
  }

  createStream(kind: "blocking" | "non-blocking"): Handle {
    return this.current().get("hipStreamCreateWithFlags", kind === "blocking" ? 0 : HIP.hipStreamNonBlocking);
  }

  destroyStream(stream: Handle): void {
    this.call("hipStreamDestroy", stream);
  }

  synchronizeStream(stream: Handle): void {
    this.call("hipStreamSynchronize", stream);
  }

  waitForEvent(stream: Handle, event: Handle): void {
    this.call("hipStreamWaitEvent", stream, event, 0);
  }

  synchronize(): void {
    this.call("hipDeviceSynchronize");
  }

  createEvent(kind: "timed" | "untimed"): Handle {
    return this.current().get("hipEventCreateWithFlags", kind === "timed" ? 0 : HIP.hipEventDisableTiming);
  }

  recordEvent(event: Handle, stream: Handle): void {
    this.call("hipEventRecord", event, stream);
  }

  isEventDone(event: Handle): boolean {
    const status = this.current().raw.hipEventQuery(event);
    if (status !== HIP.hipErrorNotReady) this.api.check("hipEventQuery", status);
    return status === 0;
  }

  synchronizeEvent(event: Handle): void {
    this.call("hipEventSynchronize", event);
  }

  elapsedMilliseconds(start: Handle, end: Handle): number {
    return this.current().get("hipEventElapsedTime", start, end);
  }

  destroyEvent(event: Handle): void {
    this.call("hipEventDestroy", event);
  }

  beginCapture(stream: Handle): void {
    this.call("hipStreamBeginCapture", stream, HIP.hipStreamCaptureModeRelaxed);
  }

  endCapture(stream: Handle): Handle {
    const graph: [Handle | null] = [null];
    this.call("hipStreamEndCapture", stream, graph);
    try {
      return this.api.get("hipGraphInstantiateWithFlags", graph[0], 0);
    } finally {
      this.call("hipGraphDestroy", graph[0]);
    }
  }

  launchGraph(graph: Handle, stream: Handle): void {
    this.call("hipGraphLaunch", graph, stream);
  }

  destroyGraph(graph: Handle): void {
    // Unlike CUDA, HIP does not promise that a launch in flight outlives its graph.
    this.synchronize();
    this.call("hipGraphExecDestroy", graph);
  }

  loadModule(code: string | Uint8Array): Handle {
    const image = Buffer.from(code);
    // HIP is given no length, so it would read past the end of anything else.
    if (![ELF_MAGIC, ...BUNDLE_MAGICS].some((magic) => image.toString("latin1", 0, magic.length) === magic)) {
      throw new TilecError("invalid-module", "an AMD GPU loads only code objects", {
        hint: "pass the bytes of a .hsaco file",
      });
    }
    const module = this.current().get<Handle>("hipModuleLoadData", image);
    this.images.set(module, image);
    return module;
  }

  unloadModule(module: Handle): void {
    this.call("hipModuleUnload", module);
    this.images.delete(module);
  }

  findKernel(module: Handle, entry: string, shape: BlockShape, parameters: ParameterBlock): DriverKernel {
    const api = this.current();
    const kernel = api.get<Handle>("hipModuleGetFunction", module, entry);
    const attribute = (name: keyof typeof HIP): number => api.get("hipFuncGetAttribute", HIP[name], kernel);
    const [width, height, depth] = shape.threads;
    const threads = width * height * depth;
    const sharedBytes = shape.sharedBytes + attribute("HIP_FUNC_ATTRIBUTE_SHARED_SIZE_BYTES");
    const { model, maxSharedBytes = 0 } = this.properties;
    if (shape.cluster?.some((blocks) => blocks > 1)) {
      throw new TilecError("unsupported-on-device", `${model} has no clusters of blocks`);
    }
    const maxThreads = attribute("HIP_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK");
    if (threads > maxThreads || sharedBytes > maxSharedBytes) {
      const needs = `${threads} threads and ${sharedBytes} bytes`;
      const has = `${maxThreads} and ${maxSharedBytes}`;
      throw new TilecError(
        "out-of-resources",
        `a block of ${entry} needs ${needs} of shared memory; ${model} gives it ${has}`,
      );
    }

    const { bytes, offsets } = parameters;
    const start = offsets.length > 0 ? loadKoffi().address(bytes) : 0n;
    const pointers = BigUint64Array.from(offsets, (offset) => start + BigInt(offset));
    const launch = (x: number, y: number, z: number, stream: Handle): void => {
      if (Math.max(x * width, y * height, z * depth) > MAX_THREADS_ALONG_AXIS) {
        throw new TilecError(
          "bad-grid",
          `[${x}, ${y}, ${z}] blocks of ${entry} are 2^32 threads or more along an axis`,
        );
      }
      const { raw } = this.current();
      const args = parameters.offsets.length > 0 ? pointers : null;
      const status = raw.hipModuleLaunchKernel(
        kernel,
        x,
        y,
        z,
        width,
        height,
        depth,
        shape.sharedBytes,
        stream,
        args,
        null,
      );
      api.check("hipModuleLaunchKernel", status);
    };
    const resources = (): KernelResources => ({
      blocksPerProcessor: this.current().get<number>(
        "hipModuleOccupancyMaxActiveBlocksPerMultiprocessor",
        kernel,
        threads,
        shape.sharedBytes,
      ),
      registers: attribute("HIP_FUNC_ATTRIBUTE_NUM_REGS"),
      localBytes: attribute("HIP_FUNC_ATTRIBUTE_LOCAL_SIZE_BYTES"),
      sharedBytes,
    });
    return { launch, resources };
  }
}
