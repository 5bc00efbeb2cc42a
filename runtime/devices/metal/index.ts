/** `metal`: the GPU of a Mac with Apple silicon. */
import type { CompiledKernel } from "../../../compiler/artifact.js";
import { TilecError } from "../../../core/errors.js";
import { once } from "../../checks.js";
import { pollPending, releaseWhenDone } from "../../pending.js";
import type {
  Device,
  DeviceProperties,
  DeviceProvider,
  LoadedKernel,
  Memory,
  ParameterBlock,
  Stream,
} from "../device.js";
import { CachingAllocator } from "../gpu/allocator.js";
import { MetalMemory } from "./memory.js";
import { MetalModule, type MetalContext } from "./module.js";
import { ObjectiveC, type Id } from "./objc.js";
import { CommandQueue, type MetalBuffer } from "./queue.js";
import { gpuCoreCount } from "./registry.js";
import { MetalStream } from "./streams.js";
import { Transfers } from "./transfers.js";

/** The M1's family, which is the first with `simdgroup_matrix`. */
const GPU_FAMILY_APPLE_7 = 1007;
const STORAGE_MODE_SHARED = 0;
const HAZARDS_UNTRACKED = 1;
/** For a GPU whose cores the system does not count. No M-series chip has fewer. */
const FEWEST_CORES = 7;

/** What this GPU or this system lacks, if anything. */
function shortcoming(objc: ObjectiveC, device: Id): string | undefined {
  if (!objc.send(device, "supportsFamily:", GPU_FAMILY_APPLE_7)) return "a GPU of Apple's, from the M1 on";
  const options = objc.send(objc.classNamed("MTLCompileOptions"), "new");
  const hasMathModes = objc.send(options, "respondsToSelector:", objc.selector("setMathMode:"));
  objc.send(options, "release");
  return hasMathModes ? undefined : "Metal 3.2, which comes with macOS 15";
}

function openContext(objc: ObjectiveC): MetalContext {
  const device = objc.createDefaultDevice();
  if (!device) throw new TilecError("no-device", "Metal finds no GPU");
  const missing = shortcoming(objc, device);
  const queue = missing === undefined ? objc.send(device, "newCommandQueue") : null;
  if (!queue) {
    objc.send(device, "release");
    throw new TilecError("no-device", `tilec needs ${missing ?? "a command queue, and Metal gave none"}`);
  }
  const maxSharedBytes = objc.send(device, "maxThreadgroupMemoryLength");
  return { objc, device, queue: new CommandQueue(objc, queue), maxSharedBytes };
}

export class MetalDevice implements Device {
  readonly name = "metal";
  readonly target = "metal";
  readonly properties: DeviceProperties;
  readonly defaultStream: Stream;
  private readonly context: MetalContext;
  private readonly allocator: CachingAllocator<MetalBuffer>;
  private readonly transfers: Transfers;

  constructor() {
    const objc = new ObjectiveC();
    const { device, queue, maxSharedBytes } = (this.context = objc.pooled(() => openContext(objc)));
    this.properties = {
      model: objc.pooled(() => objc.send(objc.send(device, "name"), "UTF8String")),
      isHardware: true,
      maxGrid: [2 ** 31 - 1, 2 ** 31 - 1, 2 ** 31 - 1],
      processors: objc.pooled(() => gpuCoreCount(objc)) ?? FEWEST_CORES,
      maxSharedBytes,
      memoryBytes: objc.send(device, "recommendedMaxWorkingSetSize"),
    };
    this.defaultStream = this.createStream();
    const heap = {
      allocate: (byteLength: number) => objc.pooled(() => this.newBuffer(byteLength)),
      free: ({ id }: MetalBuffer) => objc.pooled(() => objc.send(id, "release")),
      synchronize: () => queue.waitForEnd(queue.last),
    };
    // Metal pages rather than fails, so without a budget the cache would never be given back.
    this.allocator = new CachingAllocator(heap, this.properties.memoryBytes);
    this.transfers = new Transfers(this.context, heap);
  }

  private newBuffer(byteLength: number): MetalBuffer {
    const { objc, device } = this.context;
    const fits = byteLength <= objc.send(device, "maxBufferLength");
    const id = fits ? objc.send(device, "newBufferWithLength:options:", byteLength, STORAGE_MODE_SHARED) : null;
    if (!id) throw new TilecError("out-of-memory", `Metal cannot allocate a buffer of ${byteLength} bytes`);
    return this.describeBuffer(id);
  }

  private describeBuffer(id: Id): MetalBuffer {
    const { objc } = this.context;
    return {
      id,
      length: objc.send(id, "length"),
      isLent: false,
      gpuAddress: objc.send(id, "gpuAddress"),
      contents: objc.send(id, "contents"),
      lastUse: { busySeconds: 0 },
      lastWrite: { busySeconds: 0 },
    };
  }

  /**
   * A freed buffer can be handed out at once: Metal orders the GPU's uses of it, and `lastUse` the host's.
   * Nothing orders another library's, so one that was lent is released, and lives on while that library's commands hold it.
   */
  allocate(byteLength: number): Memory {
    const block = this.allocator.allocate(byteLength);
    return new MetalMemory(this.context.queue, this.transfers, block.memory, byteLength, () =>
      block.memory.isLent ? this.allocator.discard(block) : this.allocator.release(block),
    );
  }

  /** All of another library's buffer. `giveBack` is called once it has been freed, and no command uses it. */
  borrow(id: Id, neededBytes: number, giveBack: () => void): Memory {
    const { objc, queue } = this.context;
    const refusal = (reason: string): TilecError =>
      new TilecError("not-shareable", `cannot use the Metal buffer in place: ${reason}`, {
        hint: "have the producer copy it to the host",
      });
    if (objc.send(id, "storageMode") !== STORAGE_MODE_SHARED) throw refusal("its storage is not shared with the host");
    // The queue leaves it to Metal to order the commands that use a buffer.
    if (objc.send(id, "hazardTrackingMode") === HAZARDS_UNTRACKED) throw refusal("Metal does not track its hazards");
    const buffer = this.describeBuffer(id);
    if (neededBytes > buffer.length) {
      throw new TilecError("bad-pointer", `the tensor needs ${neededBytes} bytes, but its buffer has ${buffer.length}`);
    }
    const free = (): void =>
      releaseWhenDone({ isDone: () => queue.hasEnded(buffer.lastUse), release: giveBack, isAwaited: true });
    return new MetalMemory(queue, this.transfers, buffer, buffer.length, free);
  }

  load(kernel: CompiledKernel, parameters: ParameterBlock): LoadedKernel {
    const module = this.loadModule(kernel.code);
    try {
      return module.kernel(kernel.entry, kernel, parameters, kernel);
    } finally {
      module.unload();
    }
  }

  loadModule(code: string | Uint8Array): MetalModule {
    return new MetalModule(this.context, typeof code === "string" ? code : new TextDecoder().decode(code));
  }

  toString(): string {
    return this.name;
  }

  createStream(): Stream {
    return new MetalStream(this, this.context.queue);
  }

  synchronize(): void {
    this.defaultStream.synchronize();
    pollPending();
  }

  trim(): void {
    this.allocator.trim();
    this.transfers.trim();
  }
}

const theDevice = once(() => new MetalDevice());

export const metalProvider: DeviceProvider = {
  name: "metal",
  defaultAs: "gpu",
  list: () => [theDevice().name],
  open: (name) => (name === "metal" ? theDevice() : undefined),
};
