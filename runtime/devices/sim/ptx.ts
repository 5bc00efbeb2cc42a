/** `sim:sm_*`: the emitted PTX text, run by the simulator. */
import type { CompiledKernel } from "../../../compiler/artifact.js";
import { locate } from "../../../compiler/diagnostics/index.js";
import { elementCount } from "../../../compiler/ir/tile.js";
import { TilecError } from "../../../core/errors.js";
import { occupancy } from "../../../core/occupancy.js";
import { encodeTensorMap, findArchitecture, GlobalMemory, loadPtx } from "../../../simulator/ptx/index.js";
import type {
  Allocation,
  Entry,
  LaunchCounts,
  LaunchOptions,
  PtxModule,
  TraceEvent,
} from "../../../simulator/ptx/index.js";
import { checkRacePolicy, environmentRacePolicy } from "../../../simulator/race-policy.js";
import type { FailureOf } from "../../ranks/engine.js";
import { tiledArguments } from "../cuda/tensor-map.js";
import type {
  BlockShape,
  Device,
  DeviceModule,
  DeviceProperties,
  DeviceProvider,
  Dispatch,
  KernelResources,
  LoadedKernel,
  Memory,
  ParameterBlock,
  Stream,
  TensorMapDescription,
} from "../device.js";
import { allocateSimulated, HostDevice } from "../host.js";
import { explainingChecks, RankLaunches } from "./ptx-ranks.js";
import { fileTracer } from "./sync-trace.js";

/** The controls and the findings of a `sim:sm_*` device. */
export interface Simulator extends Device {
  /** The memory traffic of the last launch, if it ran to its end. */
  readonly counts: LaunchCounts | undefined;
  /** Picks the order of blocks, warps and asynchronous operations. It starts as `TILEC_SIM_SEED`, or 0. */
  seed: number;
  /** What a race in global memory is. It starts as `TILEC_SIM_GLOBAL_RACES`, or `error`. */
  globalRaces: "error" | "warn" | "ignore";
  /** Receives each warp's barrier and copy events. */
  onTrace: ((event: TraceEvent) => void) | undefined;
}

export function checkParameters({ name, parameters }: Entry, { sizes }: ParameterBlock): void {
  const types = parameters.map(({ type, bytes }) => (type === "b8" ? `b8[${bytes}]` : type));
  const hint = `its parameters are (${types.join(", ")})`;
  if (sizes.length !== parameters.length) {
    throw new TilecError("bad-argument", `${name} takes ${parameters.length} arguments, but got ${sizes.length}`, {
      hint,
    });
  }
  const wrong = parameters.findIndex(({ bytes }, position) => bytes !== sizes[position]);
  if (wrong < 0) return;
  const message = `argument ${wrong} of ${name} must have ${parameters[wrong].bytes} bytes, but has ${sizes[wrong]}`;
  throw new TilecError("bad-argument", message, { hint });
}

export class PtxDevice extends HostDevice implements Simulator {
  readonly name: string;
  readonly wantsSpans = true;
  readonly properties: DeviceProperties;
  counts: LaunchCounts | undefined = undefined;
  seed = Number(process.env.TILEC_SIM_SEED) || 0;
  onTrace: Simulator["onTrace"] = undefined;
  /** Internal: the benchmarks run Triton's PTX with it. */
  onHazard: LaunchOptions["onHazard"] = undefined;
  globalRaces = environmentRacePolicy();
  private readonly memory = new GlobalMemory();
  /** That of the last launch. A dependent launch overlaps only what is before it in its own stream. */
  private lastStream: Stream | undefined;

  constructor(readonly target: string) {
    super();
    this.name = `sim:${target}`;
    this.properties = {
      model: `simulated ${target}`,
      isHardware: false,
      maxGrid: [2 ** 31 - 1, 65535, 65535],
      processors: 4,
      maxSharedBytes: findArchitecture(target).maxSharedBytes,
    };
  }

  allocate(byteLength: number): Memory {
    return allocateSimulated(this, byteLength);
  }

  override synchronize(): void {
    this.memory.synchronize();
  }

  override finished(): Promise<void> {
    this.synchronize();
    return super.finished();
  }

  load(kernel: CompiledKernel, parameters: ParameterBlock, failureOf?: FailureOf): LoadedKernel {
    const module = loadPtx(kernel.code, this.target, this.memory);
    const describeLocation: LaunchOptions["describeLocation"] = (_file, line) => {
      const span = kernel.spans?.[line - 1];
      return span && locate(span);
    };
    const explainAssertion = failureOf && explainingChecks(kernel, failureOf);
    // Our own code is held to the letter of the ISA, which other compilers do not keep.
    return this.kernel(module, kernel.entry, kernel, parameters, {
      describeLocation,
      explainAssertion,
      requiresTensorFences: true,
      requiresRankFences: true,
    });
  }

  loadModule(code: string | Uint8Array): DeviceModule {
    const module = loadPtx(typeof code === "string" ? code : new TextDecoder().decode(code), this.target, this.memory);
    return {
      kernel: (entry, shape, parameters) => this.kernel(module, entry, shape, parameters),
      unload: () => module.unload(),
    };
  }

  encodeTensorMap(description: TensorMapDescription): Uint8Array {
    return encodeTensorMap(tiledArguments(description));
  }

  private kernel(
    module: PtxModule,
    name: string,
    shape: BlockShape & Partial<Pick<CompiledKernel, "written" | "logSites" | "ranks">>,
    block: ParameterBlock,
    own: Partial<LaunchOptions> = {},
  ): LoadedKernel {
    const entry = module.entry(name);
    checkParameters(entry, block);
    const { threads, cluster, sharedBytes, dependentLaunch = false } = shape;
    // The device log is written too, and has no slot among the arguments. NVSHMEM may write any symmetric tensor.
    const written = shape.logSites?.length === 0 && !shape.ranks ? shape.written : undefined;
    // Nothing says whether PTX from elsewhere waits for other ranks.
    const rankLaunches = new RankLaunches(this, shape.written === undefined || shape.ranks?.waits === true);
    let cost = 0;
    const launch = ({ x, y, z, memories, slotNames, stream = this.defaultStream }: Dispatch): void => {
      // The entry's own declarations say how each parameter is aligned.
      const parameters = new Uint8Array(entry.parameterBytes);
      entry.parameters.forEach(({ offset, bytes }, position) => {
        parameters.set(block.bytes.subarray(block.offsets[position], block.offsets[position] + bytes), offset);
      });
      const seed = this.seed;
      const trace = this.onTrace ?? fileTracer();
      const { onHazard } = this;
      const ranks = rankLaunches.next();
      const options = { grid: [x, y, z], block: threads, cluster, sharedBytes, seed, trace, onHazard, ranks, ...own };
      const globalRaces = checkRacePolicy(this.globalRaces, "globalRaces", "bad-option");
      const isDependent = dependentLaunch && stream === this.lastStream;
      const isConcurrent = stream !== this.lastStream && ![stream, this.lastStream].includes(this.defaultStream);
      this.lastStream = stream;
      const mapped = this.map(memories, slotNames, written);
      this.counts = undefined;
      try {
        this.counts = module.launch(entry.name, { ...options, globalRaces, isDependent, isConcurrent }, parameters);
        cost = this.counts.globalTransactions + this.counts.sharedRequests + this.counts.bankConflicts;
      } finally {
        for (const allocation of mapped) this.memory.free(allocation);
      }
    };
    return { launch, resources: () => this.resourcesOf(shape), lastCost: () => cost };
  }

  /** Registers are left out, since only `ptxas` knows them. The simulator can run a cluster of any size. */
  private resourcesOf({ threads, sharedBytes, cluster }: BlockShape): KernelResources {
    const blocksPerProcessor = occupancy(this.target, { threads: elementCount(threads), sharedBytes })?.blocks ?? 1;
    if (!cluster) return { sharedBytes, blocksPerProcessor };
    const fitting = Math.floor((blocksPerProcessor * this.properties.processors) / elementCount(cluster));
    return { sharedBytes, blocksPerProcessor, activeClusters: Math.max(1, fitting) };
  }

  /** Only a launch's own tensors are mapped, so that touching any other is a fault. Without `written`, the kernel may write any. */
  private map(
    memories: Dispatch["memories"],
    names: Dispatch["slotNames"],
    written: CompiledKernel["written"] | undefined,
  ): Allocation[] {
    const isInput = (memory: Memory): boolean => written?.every((slot) => memories[slot] !== memory) ?? false;
    return memories.flatMap((memory, slot) =>
      memory?.host && memories.indexOf(memory) === slot
        ? this.memory.map(memory.host, {
            address: BigInt(memory.address),
            name: names?.[slot] ?? `argument ${slot}`,
            isInput: isInput(memory),
          })
        : [],
    );
  }
}

export const ptxSimulatorProvider: DeviceProvider = {
  name: "PTX simulator",
  list: () =>
    ["sm_75", "sm_80", "sm_86", "sm_89", "sm_90a", "sm_100a", "sm_120", "sm_120a"].map((target) => `sim:${target}`),
  open: (name) => (name.startsWith("sim:sm_") ? new PtxDevice(name.slice("sim:".length)) : undefined),
};
