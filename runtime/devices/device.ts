/**
 * What a device implements, be it built in or a plug-in. A device moves bytes and runs compiled code; tensors,
 * signatures, caching, argument checks and parameter packing are the runtime's.
 *
 * Addresses are numbers, since no device hands out one above 2^53 and a bigint would allocate on every launch.
 */
import type { CompiledKernel } from "../../compiler/artifact.js";
import type { DTypeName } from "../../core/dtypes.js";

/** A size along each of the three axes of a grid or a block. */
export type Extent3 = readonly [x: number, y: number, z: number];

/** What a device is, and its limits. */
export interface DeviceProperties {
  /** The model, such as "NVIDIA H100 PCIe". Tuning results are kept for each model. */
  readonly model: string;
  /** False for an interpreter or a simulator, whose time says nothing about any hardware. */
  readonly isHardware: boolean;
  /** True for a GPU within the host's processor, which is the default only if no other GPU works. */
  readonly isIntegrated?: boolean;
  /** The most blocks along each axis of a grid. */
  readonly maxGrid: Extent3;
  /** Multiprocessors, compute units or threads: how many blocks a persistent kernel should launch. */
  readonly processors: number;
  /** The most shared memory that one block may have. */
  readonly maxSharedBytes?: number;
  /** The size of the device's memory, used or not. */
  readonly memoryBytes?: number;
  /** The last-level cache, which a benchmark must outgrow to be cold. */
  readonly cacheBytes?: number;
  /** Anything else worth showing in `tilec doctor`. */
  readonly details?: Readonly<Record<string, string | number>>;
}

/**
 * One allocation. Offsets count bytes, and the runtime has checked every range. Each operation is ordered after the
 * work queued on `stream`; with no stream, after all the device's work.
 */
export interface Memory {
  /** The address of its first byte, as kernels see it. */
  readonly address: number;
  /** Its size. */
  readonly byteLength: number;
  /**
   * The bytes themselves, if a JavaScript buffer holds them. The runtime then refuses to use the memory once that
   * buffer is detached or resized, and leaves freeing it to the collector.
   */
  readonly host?: Uint8Array;
  /** May return before the device has the bytes, but never needs `source` afterwards. */
  write(offset: number, source: Uint8Array, stream?: Stream): void;
  /** Fills `target` with the bytes from `offset` on, and blocks until they are there. */
  read(offset: number, target: Uint8Array): void;
  /** As `read`, without blocking the event loop. */
  readAsync?(offset: number, target: Uint8Array, stream?: Stream): Promise<void>;
  /** `source` is on the same device, and the ranges do not overlap. */
  copyFrom(offset: number, source: Memory, sourceOffset: number, byteLength: number, stream?: Stream): void;
  /** Sets every byte to zero. */
  clear(stream?: Stream): void;
  /** Called at most once. Work that is already queued must still find the memory intact. */
  free(): void;
}

/** A point in a stream. */
export interface DeviceEvent {
  /** Whether the stream has got this far. */
  isDone(): boolean;
  /** Blocks until the stream has got this far. */
  synchronize(): void;
  /** As `synchronize`, without blocking the event loop. */
  finished(): Promise<void>;
  /** By the device's clock. Waits for both events. */
  millisecondsSince(start: DeviceEvent): number;
  /** Frees the event, which must not be used afterwards. */
  dispose(): void;
}

/** A queue of work that runs in order. */
export interface Stream {
  /** The device that runs its work. */
  readonly device: Device;
  /** On `cuda` and `hip`, its `CUstream` or `hipStream_t`, as a producer of DLPack takes it. */
  readonly handle?: bigint;
  /** Makes an event that is done once all the work queued so far is. */
  record(): DeviceEvent;
  /** Holds back later work on this stream, but not the host, until the event is done. */
  waitFor(event: DeviceEvent): void;
  /** Blocks until all the work queued so far is done. */
  synchronize(): void;
  /** As `synchronize`, without blocking the event loop. */
  finished(): Promise<void>;
  /** Frees the stream, which must not be used afterwards. */
  dispose(): void;
}

/** Recorded launches. It keeps their memory alive until it is disposed. */
export interface Graph {
  /** Queues the launches again, with the same tensors and scalars, on `stream` or else the default one. */
  replay(stream?: Stream): void;
  /** Frees the graph, and lets go of the memory that it kept alive. */
  dispose(): void;
}

/**
 * A loaded kernel's parameters, laid out as a C structure. The runtime refills the same buffer before each launch, and
 * it never moves, so a device may take its address once.
 */
export interface ParameterBlock {
  /** The whole structure. */
  readonly bytes: Uint8Array;
  /** Where each parameter starts in `bytes`. */
  readonly offsets: readonly number[];
  /** How many bytes each parameter takes. */
  readonly sizes: readonly number[];
}

/** One launch. The runtime reuses this object, so a device that queues work copies what it needs. */
export interface Dispatch {
  /** The blocks along the grid's first axis. Each extent is at least 1, and within `maxGrid`. */
  readonly x: number;
  /** The blocks along its second axis. */
  readonly y: number;
  /** The blocks along its third axis. */
  readonly z: number;
  /** One of this device's streams, or undefined for the default one. */
  readonly stream: Stream | undefined;
  /** The memory of each tensor argument by its slot, then any that the runtime adds, such as the device log. */
  readonly memories: readonly (Memory | undefined)[];
  /** What a message calls each of `memories`, such as `argument 1 (weights.q)`. */
  readonly slotNames?: readonly string[];
}

/** What a loaded kernel uses of a multiprocessor, as far as the device can tell. */
export interface KernelResources {
  /** The registers of each thread. */
  readonly registers?: number;
  /** Per thread: spills and stack. */
  readonly localBytes?: number;
  /** The shared memory of each block, static and dynamic together. */
  readonly sharedBytes: number;
  /** How many blocks fit on one multiprocessor at once. */
  readonly blocksPerProcessor?: number;
  /** For a kernel with clusters: how many fit on the whole device at once. */
  readonly activeClusters?: number;
}

/** An entry point that is ready to run on one device, tied to its parameter block. */
export interface LoadedKernel {
  /** Runs or queues the kernel with what its parameter block holds now. It should not allocate. */
  launch(dispatch: Dispatch): void;
  /** For a device whose `launch` blocks: the same off the main thread. Later work on the device waits for it. */
  launchAsync?(dispatch: Dispatch): Promise<void>;
  /** Asks the device what the kernel uses. */
  resources?(): KernelResources;
  /** For a simulator: what the last launch cost, in any unit that ranks configurations. */
  lastCost?(): number;
}

/** How the blocks of an entry point are launched. */
export type BlockShape = Pick<CompiledKernel, "threads" | "sharedBytes" | "cluster" | "dependentLaunch">;

/** Code that tilec did not compile. */
export interface DeviceModule {
  /** Finds an entry point by name, to be launched with blocks of this shape and these parameters. */
  kernel(entry: string, shape: BlockShape, parameters: ParameterBlock): LoadedKernel;
  /** Frees the code. None of its kernels is launched afterwards. */
  unload(): void;
}

/** A tiled TMA descriptor, within the hardware's rules. Dimension 0 is the innermost. */
export interface TensorMapDescription {
  /** The dtype of the tensor's elements. A copy pads each 16 of fp4 or fp6 to 16 bytes. */
  readonly dtype: DTypeName;
  /** The device address of the first element. */
  readonly address: number;
  /** The tensor's size along each dimension, in elements. */
  readonly sizes: readonly number[];
  /** In bytes, for dimensions 1 and up. */
  readonly strides: readonly number[];
  /** The size of one copy along each dimension, in elements. */
  readonly box: readonly number[];
  /** The width of the swizzle with which a copy lies in shared memory, or 0 for none. */
  readonly swizzleBytes: 0 | 32 | 64 | 128;
}

/**
 * Something that holds tensors and runs kernels: a GPU, the CPU, a simulator or the interpreter. `getDevice` gives one,
 * and a plug-in implements it.
 */
export interface Device {
  /** Such as `cuda:0`. */
  readonly name: string;
  /** What kernels are compiled for, such as `sm_90a`. */
  readonly target: string;
  /** Whatever else the compiled code depends on, such as the host's instruction sets. Part of the cache's key. */
  readonly codeVariant?: string;
  /** Asks for source positions in the code, as `CompiledKernel.spans`. */
  readonly wantsSpans?: boolean;
  /** Its model and its limits. */
  readonly properties: DeviceProperties;
  /** Where work goes that names no stream. That work is ordered with the work of every other stream. */
  readonly defaultStream: Stream;

  /** At an address that is a multiple of 16, with any content. `byteLength` may be 0. */
  allocate(byteLength: number): Memory;
  /** The caller's own bytes with no copy, if kernels can use them in place. */
  wrapHost?(bytes: Uint8Array): Memory;
  /** Device memory that someone else allocated and will free. */
  wrapPointer?(address: number, byteLength: number): Memory;

  /** Makes compiled code ready to launch. Each launch takes its arguments from `parameters`. */
  load(kernel: CompiledKernel, parameters: ParameterBlock): LoadedKernel;
  /** Loads code that tilec did not compile, such as PTX, for `loadModule`. */
  loadModule?(code: string | Uint8Array): DeviceModule;
  /** 128 bytes. Needed by devices whose target uses TMA. */
  encodeTensorMap?(description: TensorMapDescription): Uint8Array;

  /** Makes a stream whose work may run side by side with that of others. */
  createStream(): Stream;
  /** Records what `body` queues with no stream of its own. Without this, the runtime replays launches one by one. */
  capture?(body: () => void): Graph;
  /** Waits for all streams. */
  synchronize(): void;
  /** Returns cached memory to the system. */
  trim?(): void;
}

/** A family of devices. A plug-in's module exports one as its default. */
export interface DeviceProvider {
  /** Shown by `tilec doctor`, such as "cuda". */
  readonly name: string;
  /** Makes its devices candidates for the default: any working `gpu` comes before any `cpu`. */
  readonly defaultAs?: "gpu" | "cpu";
  /** The names of its devices here. Where there is none, it throws an error that says what is missing. */
  list(): readonly string[];
  /** Undefined, cheaply, if the name is another family's. Called again for a name only if it threw. */
  open(name: string): Device | undefined;
}
