/** The `cpu` device: kernels as native code on all cores, working on JavaScript's own buffers. */
import { cpus, totalmem } from "node:os";
import type { CompiledKernel } from "../../../compiler/artifact.js";
import { workSymbol } from "../../../compiler/cpu/entry.js";
import { CACHE_LINE } from "../../../compiler/cpu/processor.js";
import { hasLlvm } from "../../../compiler/llvm/index.js";
import { hostProcessor } from "../../../compiler/targets/cpu/processor.js";
import { internalError } from "../../../core/errors.js";
import { loadKoffi } from "../../../core/ffi.js";
import { once } from "../../checks.js";
import type { DeviceProperties, Dispatch, LoadedKernel, Memory, ParameterBlock } from "../device.js";
import { allocateBytes, HostDevice } from "../host.js";
import { BackgroundQueue } from "./background.js";
import { thirdCacheBytes } from "./caches.js";
import { hostLevel } from "./host-level.js";
import { linkObject } from "./jit.js";
import { loadObject } from "./loader/index.js";
import { CpuMemory } from "./memory.js";
import { HUGE_PAGE, HUGE_PAGES_FROM } from "./pool-source.js";
import { addressOfBytes, Job, ThreadPool } from "./pool.js";
import { INLINE_WORK, threadCount } from "./threads.js";

/** Gives the addresses of the entry point and of its measure of work. */
function link({ entry, binary, level, ranks }: CompiledKernel): bigint[] {
  if (!binary) throw internalError(`${entry} has no object code`);
  const symbols = [entry, workSymbol(entry)];
  // A kernel that uses ranks calls functions that LLVM has compiled for this machine's MPI, and holds in its JIT.
  return level === undefined || ranks ? linkObject(entry, binary, symbols) : symbols.map(loadObject(entry, binary));
}

/** Opening it loads no LLVM on Linux, so what only LLVM can tell is found out when it is first asked for. */
export class CpuDevice extends HostDevice {
  readonly name = "cpu";
  readonly target = "cpu";
  /** The highest level of a bundle's code that it runs. */
  readonly level = hostLevel();
  readonly properties: DeviceProperties;
  private readonly pool = new ThreadPool();
  private readonly background = new BackgroundQueue(this.pool);
  /** What kernels are compiled for here, if they can be. */
  private readonly processor = once(() => (hasLlvm() ? hostProcessor() : undefined));

  constructor(threads = threadCount()) {
    super();
    const model = once(() => {
      const processor = this.processor();
      const code = processor ? `${processor.machine.cpu}, ${processor.vectorName}` : this.level?.name;
      return `${cpus().at(0)?.model.trim() ?? "CPU"} (${code}, ${threads} threads)`;
    });
    this.properties = {
      get model() {
        return model();
      },
      isHardware: true,
      maxGrid: [2 ** 31 - 1, 2 ** 16 - 1, 2 ** 16 - 1],
      processors: threads,
      memoryBytes: totalmem(),
      ...(this.level && { details: { "bundles up to": this.level.name } }),
      // Only a benchmark asks, and the answer takes several files for each core.
      get cacheBytes() {
        return thirdCacheBytes();
      },
    };
  }

  get codeVariant(): string | undefined {
    const processor = this.processor();
    return processor && JSON.stringify(processor.machine);
  }

  /** On a cache line, so that no vector straddles two, and a large output can be streamed. */
  allocate(byteLength: number): Memory {
    const bytes = allocateBytes(byteLength + CACHE_LINE);
    const skipped = (CACHE_LINE - (addressOfBytes(bytes) % CACHE_LINE)) % CACHE_LINE;
    return this.memoryOf(bytes.subarray(skipped, skipped + byteLength), "allocated");
  }

  wrapHost(bytes: Uint8Array): Memory {
    return this.memoryOf(bytes, "wrapped");
  }

  /** The rows of a tile lie in as many small pages, which is more than the processor keeps translations for. */
  private memoryOf(bytes: Uint8Array, origin: "allocated" | "wrapped"): Memory {
    const address = addressOfBytes(bytes);
    if (bytes.byteLength >= HUGE_PAGES_FROM) {
      const first = Math.ceil(address / HUGE_PAGE) * HUGE_PAGE;
      this.pool.preferHugePages(first, Math.floor((address + bytes.byteLength - first) / HUGE_PAGE) * HUGE_PAGE);
    }
    return new CpuMemory(this, this.background, bytes, address, origin);
  }

  /** `makeJob` may put code of its own between the pool and the kernel, as ranks do. */
  load(
    kernel: CompiledKernel,
    parameters: ParameterBlock,
    makeJob = (...args: ConstructorParameters<typeof Job>): Job => new Job(...args),
  ): LoadedKernel {
    const { sharedBytes } = kernel;
    const { pool, background } = this;
    const [code, workAt] = link(kernel);
    const work = loadKoffi().decode(workAt, "float") as number;
    const threadsFor = ({ x, y, z }: Dispatch): number =>
      x * y * z * work < INLINE_WORK ? 1 : Math.min(x * y * z, this.properties.processors);
    const job = makeJob(code, parameters.bytes, sharedBytes);
    return {
      launch(dispatch) {
        background.drain();
        const failure = job.failure(pool.run(job.prepare(dispatch, threadsFor(dispatch))));
        if (failure) throw failure;
      },
      launchAsync(dispatch) {
        const own = makeJob(code, parameters.bytes.slice(), sharedBytes);
        return background.add(own.prepare(dispatch, threadsFor(dispatch)), dispatch.memories);
      },
      resources: () => ({ sharedBytes }),
    };
  }

  override synchronize(): void {
    this.background.drain();
  }

  override finished(): Promise<void> {
    return this.background.finished();
  }
}
