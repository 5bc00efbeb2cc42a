/** A GPU behind a CUDA-like driver: all of a device that does not depend on the vendor. */
import type { CompiledKernel } from "../../../compiler/artifact.js";
import { TilecError } from "../../../core/errors.js";
import { releaseOnce } from "../../lifetime.js";
import { pollPending, releaseWhenDone } from "../../pending.js";
import type {
  BlockShape,
  Device,
  DeviceModule,
  DeviceProperties,
  Dispatch,
  Graph,
  KernelResources,
  LoadedKernel,
  Memory,
  ParameterBlock,
  Stream,
  TensorMapDescription,
} from "../device.js";
import { CachingAllocator } from "./allocator.js";
import { DEFAULT_STREAM, LEGACY_STREAM, type Driver, type DriverKernel, type Handle } from "./driver.js";
import { DriverMemory, Staging, type MemoryHost } from "./memory.js";
import { Quarantine } from "./quarantine.js";
import { newQueue, QueueOrder, type Queue } from "./queues.js";
import { Resource } from "./resource.js";
import { DriverEvent, DriverStream } from "./streams.js";

export class DriverModule implements DeviceModule {
  readonly resource: Resource;
  readonly unload: () => void;
  readonly handle: Handle;

  constructor(
    private readonly device: DriverDevice,
    code: string | Uint8Array,
  ) {
    const { driver } = device;
    const handle = (this.handle = driver.loadModule(code));
    const resource = (this.resource = new Resource(() => {
      try {
        driver.synchronize();
      } catch {
        // A failed device runs nothing more, and reports its fault again on its next use.
      }
      driver.unloadModule(handle);
    }));
    this.unload = releaseOnce(this, () => resource.release());
  }

  kernel(entry: string, shape: BlockShape, parameters: ParameterBlock, isCooperative = false): LoadedKernel {
    const found = this.device.driver.findKernel(this.handle, entry, shape, parameters, isCooperative);
    return new ModuleKernel(this.device, this, found);
  }
}

class ModuleKernel implements LoadedKernel {
  constructor(
    private readonly device: DriverDevice,
    private readonly module: DriverModule,
    private readonly kernel: DriverKernel,
  ) {}

  launch({ x, y, z, stream, memories }: Dispatch): void {
    const handle = this.device.route(stream, this.module.resource);
    if (handle !== DEFAULT_STREAM) {
      for (const memory of memories) if (memory instanceof DriverMemory) this.device.route(stream, memory.resource);
    }
    this.kernel.launch(x, y, z, handle);
  }

  resources(): KernelResources {
    return this.kernel.resources();
  }
}

class DriverGraph implements Graph {
  readonly dispose: () => void;

  constructor(
    private readonly device: DriverDevice,
    private readonly handle: Handle,
    private readonly resources: ReadonlySet<Resource>,
  ) {
    for (const resource of resources) resource.retain();
    this.dispose = releaseOnce(this, () => {
      device.driver.destroyGraph(handle);
      for (const resource of resources) resource.release();
    });
  }

  replay(stream?: Stream): void {
    let queue = DEFAULT_STREAM;
    for (const resource of this.resources) {
      if (resource.revoked) throw resource.revoked();
      queue = this.device.route(stream, resource);
    }
    this.device.driver.launchGraph(this.handle, queue);
  }
}

const isLegacy = (handle: Handle): boolean => handle === DEFAULT_STREAM || handle === LEGACY_STREAM;

function releaseAfter(fences: readonly DriverEvent[], release: () => void): void {
  const isDone = (): boolean => {
    try {
      return fences.every((fence) => fence.isDone());
    } catch {
      // A failed device runs nothing more.
      return true;
    }
  };
  const finish = (): void => {
    release();
    for (const fence of fences) fence.dispose();
  };
  releaseWhenDone({ isDone, release: finish, isAwaited: true });
}

export class DriverDevice implements Device, MemoryHost {
  readonly target: string;
  readonly properties: DeviceProperties;
  readonly defaultStream: Stream;
  readonly staging: Staging;
  private readonly allocator: CachingAllocator<number>;
  private readonly order: QueueOrder;
  private readonly quarantine: Quarantine;
  private capturing: { readonly stream: Handle; readonly resources: Set<Resource> } | undefined = undefined;

  constructor(
    readonly name: string,
    readonly driver: Driver,
  ) {
    this.target = driver.target;
    this.properties = driver.properties;
    this.order = new QueueOrder(driver);
    this.defaultStream = new DriverStream(this, driver, this.order, newQueue(DEFAULT_STREAM, false));
    this.staging = new Staging(driver);
    const synchronize = (): void => this.synchronize();
    this.quarantine = new Quarantine(driver.properties.memoryBytes ?? 0, synchronize);
    this.allocator = new CachingAllocator({
      allocate: (byteLength) => driver.allocate(byteLength),
      free: (address) => driver.free(address),
      synchronize,
    });
  }

  /**
   * A block that was used only on the default stream can be handed out again at once, because all later work is
   * ordered after that. On any other stream, an event marks the end of its use.
   */
  allocate(byteLength: number): Memory {
    if (this.quarantine.isFull && this.capturing === undefined) this.synchronize();
    const block = this.allocator.allocate(byteLength);
    const resource: Resource = new Resource((queues) => {
      this.allocator.release(block, resource.isLent ? [this.quarantine.admit(block.capacity)] : this.fencesOn(queues));
    });
    return new DriverMemory(this, block.memory, byteLength, resource);
  }

  wrapPointer(address: number, byteLength: number): Memory {
    if (byteLength > 0) this.driver.checkPointer(address, byteLength);
    return new DriverMemory(this, address, byteLength, new Resource(() => undefined));
  }

  /** Another library's memory. `giveBack` is called once it has been freed, and no queued work uses it. */
  borrow(address: number, byteLength: number, giveBack: () => void): Memory {
    const resource: Resource = new Resource((queues) => {
      let fences: DriverEvent[] = [];
      try {
        if (resource.isLent) this.synchronize();
        else fences = [...this.fencesOn(queues), new DriverEvent(this.driver, DEFAULT_STREAM, "untimed")];
      } catch {
        // A failed device runs nothing more, and reports its fault again on its next use.
      }
      releaseAfter(fences, giveBack);
    });
    return new DriverMemory(this, address, byteLength, resource);
  }

  route(stream: Stream | undefined, resource: Resource): Handle {
    if (this.capturing !== undefined) {
      this.capturing.resources.add(resource);
      return this.capturing.stream;
    }
    if (stream === undefined || stream === this.defaultStream) return this.order.enterDefault();
    const queue = (stream as DriverStream).live();
    resource.usedOn(queue);
    return this.order.enter(queue);
  }

  load(kernel: CompiledKernel, parameters: ParameterBlock): LoadedKernel {
    const module = this.loadModule(kernel.binary ?? kernel.code);
    try {
      return module.kernel(kernel.entry, kernel, parameters);
    } catch (error) {
      module.unload();
      throw error;
    }
  }

  loadModule(code: string | Uint8Array): DriverModule {
    return new DriverModule(this, code);
  }

  encodeTensorMap(description: TensorMapDescription): Uint8Array {
    if (this.driver.encodeTensorMap) return this.driver.encodeTensorMap(description);
    throw new TilecError("unsupported-on-device", `${this.name} has no tensor maps`);
  }

  toString(): string {
    return this.name;
  }

  createStream(): Stream {
    return new DriverStream(this, this.driver, this.order, newQueue(this.driver.createStream("blocking"), false));
  }

  wrapStream(handle: Handle): Stream {
    if (isLegacy(handle)) return this.defaultStream;
    return new DriverStream(this, this.driver, this.order, newQueue(handle, true));
  }

  /** Makes another library's stream, by default the legacy one, wait for all of tilec's work so far. */
  handOver(stream: Stream | Handle | undefined): void {
    const handle = typeof stream === "object" ? (stream as DriverStream).live().handle : (stream ?? DEFAULT_STREAM);
    this.order.enterDefault();
    if (!isLegacy(handle)) this.order.link(DEFAULT_STREAM, handle);
  }

  /** Makes later work on the stream, or on none, follow what another library has queued there. */
  takeOver(stream: Stream | Handle | undefined): void {
    if (typeof stream === "object") return void this.order.enter((stream as DriverStream).live());
    if (stream !== undefined && !isLegacy(stream)) this.order.link(stream, DEFAULT_STREAM);
    this.order.enterDefault();
  }

  /** The default stream cannot be captured, and capturing a blocking one would forbid any use of it meanwhile. */
  capture(body: () => void): Graph {
    const { driver } = this;
    const resources = new Set<Resource>();
    const stream = driver.createStream("non-blocking");
    try {
      driver.beginCapture(stream);
      this.capturing = { stream, resources };
      try {
        body();
      } catch (error) {
        this.abandonCapture(stream);
        throw error;
      }
      return new DriverGraph(this, driver.endCapture(stream), resources);
    } finally {
      this.capturing = undefined;
      driver.destroyStream(stream);
    }
  }

  synchronize(): void {
    this.order.synchronize();
    this.quarantine.lift();
    pollPending();
  }

  trim(): void {
    this.allocator.trim();
    this.staging.trim();
  }

  /** A foreign stream needs none once its work has been waited for, and by then its owner may have destroyed it. */
  private fencesOn(queues: readonly Queue[]): DriverEvent[] {
    return queues
      .filter((queue) => !queue.isForeign || this.order.isAhead(queue))
      .map(({ handle }) => new DriverEvent(this.driver, handle, "untimed"));
  }

  private abandonCapture(stream: Handle): void {
    try {
      this.driver.destroyGraph(this.driver.endCapture(stream));
    } catch {
      // The error that spoilt the capture says more than this one.
    }
  }
}
