/** `sim:gfx*` and `sim:metal`: the emitted LLVM IR or Metal source, built for the host with the GPU's built-ins emulated. */
import type { CompiledKernel } from "../../../compiler/artifact.js";
import { locate } from "../../../compiler/diagnostics/index.js";
import { emitObject, hostMachine, requireLlvm } from "../../../compiler/llvm/index.js";
import { TilecError } from "../../../core/errors.js";
import { OLDEST_LLVM, requireTool } from "../../../core/tools.js";
import { AMD_PROCESSORS, loadAmdKernel } from "../../../simulator/amd/index.js";
import { RESIDENT_BLOCKS, type EmulatedKernel, type Toolchain } from "../../../simulator/host/index.js";
import { loadMetalKernel, THREADGROUP_BYTES } from "../../../simulator/metal/index.js";
import { findEntry, writeEntry, type EntryLabel } from "../../cache/store.js";
import { linkObject } from "../cpu/jit.js";
import type {
  BlockShape,
  DeviceModule,
  DeviceProperties,
  DeviceProvider,
  Dispatch,
  LoadedKernel,
  Memory,
  ParameterBlock,
} from "../device.js";
import { allocateSimulated, HostDevice } from "../host.js";

interface ObjectEntry extends EntryLabel {
  readonly object: string;
}

export const hostToolchain: Toolchain = {
  compile: (ir) => emitObject(ir, { ...hostMachine(), optLevel: 0, passes: "mem2reg" }),
  link: linkObject,
  remember(key, make) {
    const known = findEntry<ObjectEntry>("kernels", key, () => true);
    if (known) return Buffer.from(known.object, "base64");
    const object = make();
    const entry: ObjectEntry = {
      kernel: "GPU emulation",
      target: "host",
      object: Buffer.from(object).toString("base64"),
    };
    writeEntry("kernels", key, key, entry);
    return object;
  },
};

interface Emulation {
  readonly maxSharedBytes: number;
  load(code: string, entry: string): EmulatedKernel;
}

const EMULATIONS = new Map<string, Emulation>([
  ...Object.entries(AMD_PROCESSORS).map(([target, processor]): [string, Emulation] => [
    target,
    { ...processor, load: (code, entry) => loadAmdKernel(hostToolchain, code, entry, processor) },
  ]),
  ["metal", { maxSharedBytes: THREADGROUP_BYTES, load: (code, entry) => loadMetalKernel(hostToolchain, code, entry) }],
]);

class EmulatedDevice extends HostDevice {
  readonly name: string;
  readonly wantsSpans = true;
  readonly properties: DeviceProperties;

  constructor(
    readonly target: string,
    private readonly emulation: Emulation,
  ) {
    super();
    this.name = `sim:${target}`;
    this.properties = {
      model: `emulated ${target}`,
      isHardware: false,
      maxGrid: [2 ** 31 - 1, 65535, 65535],
      processors: RESIDENT_BLOCKS / 2,
      maxSharedBytes: emulation.maxSharedBytes,
    };
  }

  allocate(byteLength: number): Memory {
    return allocateSimulated(this, byteLength);
  }

  load(kernel: CompiledKernel, parameters: ParameterBlock): LoadedKernel {
    return runnable(this.emulation.load(kernel.code, kernel.entry), kernel, parameters, kernel);
  }

  loadModule(code: string | Uint8Array): DeviceModule {
    const text = typeof code === "string" ? code : new TextDecoder().decode(code);
    const load = (entry: string): EmulatedKernel => {
      try {
        return this.emulation.load(text, entry);
      } catch (cause) {
        // What LLVM refuses here is the module's fault, not the compiler's.
        if (!(cause instanceof TilecError) || cause.code !== "llvm-failed") throw cause;
        throw new TilecError("invalid-module", cause.message.replace(/\nhint: .*/, ""), { cause });
      }
    };
    return {
      kernel: (entry, shape, parameters) => runnable(load(entry), shape, parameters),
      unload: () => undefined,
    };
  }
}

function runnable(
  kernel: EmulatedKernel,
  { threads: block, sharedBytes }: BlockShape,
  { bytes: parameters }: ParameterBlock,
  origin?: Pick<CompiledKernel, "spans">,
): LoadedKernel {
  const describeLine = (line: number): ReturnType<typeof locate> => {
    const span = origin?.spans?.[line - 1];
    return span && locate(span);
  };
  const launch = ({ x, y, z, memories }: Dispatch): void => {
    // Only a launch's own tensors are mapped, so that touching any other is a fault.
    const allocations = memories.flatMap((memory) =>
      memory?.host ? { address: memory.address, bytes: memory.host } : [],
    );
    const seed = Number(process.env.TILEC_SIM_SEED) || 0;
    const timeLimitSeconds = Number(process.env.TILEC_SIM_TIMEOUT) || undefined;
    kernel.launch({
      grid: [x, y, z],
      block,
      sharedBytes,
      parameters,
      allocations,
      seed,
      timeLimitSeconds,
      describeLine,
    });
  };
  return { launch, resources: () => ({ sharedBytes }) };
}

function requireTools(): void {
  requireLlvm(OLDEST_LLVM, "the emulation");
  requireTool("clang");
}

export const emulationProvider: DeviceProvider = {
  name: "AMD and Metal emulation",
  list() {
    requireTools();
    return [...EMULATIONS.keys()].map((target) => `sim:${target}`);
  },
  open(name) {
    const target = name.slice("sim:".length);
    const emulation = name.startsWith("sim:") ? EMULATIONS.get(target) : undefined;
    if (!emulation) return undefined;
    requireTools();
    return new EmulatedDevice(target, emulation);
  },
};
