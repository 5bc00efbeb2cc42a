/**
 * A stand-in for an A100, an H100 or a B200 that runs nothing. It turns each launch into what the timing model takes:
 *
 *     const device = new RecordingDevice("sm_90a");
 *     const a = empty([65536, 65536], { dtype: f16, device });
 *     const [timed] = device.record(() => matmul(a, a));
 *
 * It asks for no line information and has the card's number of multiprocessors, so it gets the code, the operators'
 * kernels and the grids that the card would get. It is internal, and no name opens it.
 */
import type { CompiledKernel } from "../../../compiler/artifact.js";
import { TilecError } from "../../../core/errors.js";
import { findTool } from "../../../core/tools.js";
import { encodeTensorMap, findArchitecture, GlobalMemory, loadPtx } from "../../../simulator/ptx/index.js";
import type { TimedBuffer, TimedLaunch } from "../../../simulator/timing/interface.js";
import { tiledArguments } from "../cuda/tensor-map.js";
import type {
  BlockShape,
  DeviceModule,
  DeviceProperties,
  Dispatch,
  LoadedKernel,
  Memory,
  ParameterBlock,
  TensorMapDescription,
} from "../device.js";
import { allocateBytes, HostDevice, simulatedAddress } from "../host.js";
import { checkParameters } from "./ptx.js";

/** Of the SXM form of each card. */
const MULTIPROCESSORS: Readonly<Record<string, number | undefined>> = { sm_80: 108, sm_90a: 132, sm_100a: 148 };

export const RECORDING_TARGETS: readonly string[] = Object.keys(MULTIPROCESSORS);

/** Why the timing model cannot be asked about code for this target on this machine, if it cannot. */
export function whyNotModelled(target: string): string | undefined {
  if (!RECORDING_TARGETS.includes(target)) return `the timing model knows only ${RECORDING_TARGETS.join(", ")}`;
  const missing = ["ptxas", "nvdisasm"].find((tool) => !findTool(tool));
  return missing && `the timing model needs ${missing}, which was not found`;
}

/** An allocation that takes none of the host's memory until the host writes to it. */
class RecordedMemory implements Memory {
  readonly address: number;
  private bytes: Uint8Array | undefined;
  /** Whether the bytes that were never written are zeros, and not just unknown. */
  private isCleared = false;
  /** A recorded launch holds `bytes`, so they are copied before they change. */
  private isShared = false;
  /** A kernel would have changed the content, so later launches are not given it. */
  private isOutdated = false;

  constructor(readonly byteLength: number) {
    this.address = simulatedAddress(byteLength);
  }

  write(offset: number, source: Uint8Array): void {
    const bytes = this.isShared ? this.bytes?.slice() : this.bytes;
    this.bytes = bytes ?? allocateBytes(this.byteLength);
    this.bytes.set(source, offset);
    this.isShared = false;
    if (source.byteLength === this.byteLength) this.isOutdated = false;
  }

  read(offset: number, target: Uint8Array): void {
    if (this.bytes) target.set(this.bytes.subarray(offset, offset + target.byteLength));
    else target.fill(0);
  }

  copyFrom(offset: number, source: Memory, sourceOffset: number, byteLength: number): void {
    const isUnwritten = source instanceof RecordedMemory && !source.bytes;
    if (isUnwritten && byteLength === this.byteLength) {
      this.clear();
      this.isCleared = source.isCleared;
    } else if (!isUnwritten || this.bytes) {
      const copied = allocateBytes(byteLength);
      source.read(sourceOffset, copied);
      this.write(offset, copied);
    }
    if (source instanceof RecordedMemory && source.isOutdated) this.outdate();
  }

  clear(): void {
    this.bytes = undefined;
    this.isCleared = true;
    this.isOutdated = false;
  }

  free(): void {
    this.bytes = undefined;
  }

  outdate(): void {
    this.isOutdated = true;
  }

  get isKnown(): boolean {
    return !this.isOutdated && (this.bytes !== undefined || this.isCleared);
  }

  /** The allocation as it is now. Later writes do not change it. */
  snapshot(): TimedBuffer {
    const { address, byteLength, bytes } = this;
    const buffer = { address, bytes: byteLength };
    if (this.isOutdated) return buffer;
    this.isShared = true;
    if (bytes) return { ...buffer, content: bytes };
    // The system gives zeroed pages only when they are touched, so these cost nothing either.
    const fitsOneArray = byteLength <= 2 ** 32;
    return this.isCleared && fitsOneArray ? { ...buffer, content: allocateBytes(byteLength) } : buffer;
  }
}

/** Whether the host has written this memory of a recording device, and no kernel has since. */
export const hasKnownContent = (memory: Memory): boolean => memory instanceof RecordedMemory && memory.isKnown;

export class RecordingDevice extends HostDevice {
  readonly name: string;
  readonly properties: DeviceProperties;
  private recorded: TimedLaunch[] | undefined;

  constructor(readonly target: string) {
    super();
    const processors = MULTIPROCESSORS[target];
    if (processors === undefined) {
      throw new TilecError("unknown-target", `no card is modelled for the target "${target}"`, {
        hint: `there is one for each of ${RECORDING_TARGETS.join(", ")}`,
      });
    }
    this.name = `modelled:${target}`;
    this.properties = {
      model: `modelled ${target}`,
      isHardware: false,
      maxGrid: [2 ** 31 - 1, 65535, 65535],
      processors,
      maxSharedBytes: findArchitecture(target).maxSharedBytes,
    };
  }

  /** The launches that `body` makes on this device, in order. Those outside any such call are dropped. */
  record(body: () => unknown): TimedLaunch[] {
    const outer = this.recorded;
    const recorded: TimedLaunch[] = [];
    this.recorded = recorded;
    try {
      body();
    } finally {
      this.recorded = outer;
    }
    return recorded;
  }

  allocate(byteLength: number): Memory {
    return new RecordedMemory(byteLength);
  }

  load(kernel: CompiledKernel, parameters: ParameterBlock): LoadedKernel {
    return this.kernel(kernel.code, kernel.entry, kernel, parameters);
  }

  loadModule(code: string | Uint8Array): DeviceModule {
    const ptx = typeof code === "string" ? code : new TextDecoder().decode(code);
    const module = loadPtx(ptx, this.target, new GlobalMemory());
    return {
      kernel: (entry, shape, parameters) => {
        checkParameters(module.entry(entry), parameters);
        return this.kernel(ptx, entry, shape, parameters);
      },
      unload: () => module.unload(),
    };
  }

  encodeTensorMap(description: TensorMapDescription): Uint8Array {
    return encodeTensorMap(tiledArguments(description));
  }

  private kernel(
    ptx: string,
    entry: string,
    { threads, cluster, sharedBytes, written = [] }: BlockShape & Partial<Pick<CompiledKernel, "written">>,
    { bytes, offsets, sizes }: ParameterBlock,
  ): LoadedKernel {
    const launch = ({ x, y, z, memories }: Dispatch): void => {
      const own = memories.map((memory) => (memory instanceof RecordedMemory ? memory : undefined));
      this.recorded?.push({
        ptx,
        entry,
        grid: [x, y, z],
        block: threads,
        cluster,
        sharedBytes,
        parameters: offsets.map((offset, position) => bytes.slice(offset, offset + sizes[position])),
        buffers: [...new Set(own)].flatMap((memory) => memory?.snapshot() ?? []),
      });
      for (const slot of written) own[slot]?.outdate();
    };
    return { launch, resources: () => ({ sharedBytes }) };
  }
}
