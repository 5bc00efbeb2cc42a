/**
 * Runs the PTX that a real GPU would get, NVSHMEM's device code included, in the PTX simulator. A test is the host of all
 * ranks at once: one launch runs on each with the same arguments, and `copyOf` reaches each rank's copy of a tensor.
 */
import { join } from "node:path";
import type { CompiledKernel } from "../../../compiler/artifact.js";
import { runTool } from "../../../core/tools.js";
import { HostMemory } from "../../../runtime/devices/host.js";
import type { Device, LoadedKernel, Memory, ParameterBlock } from "../../../runtime/devices/device.js";
import { checkParameters, PtxDevice } from "../../../runtime/devices/sim/ptx.js";
import type { Engine, Members } from "../../../runtime/ranks/engine.js";
import { current } from "../../../runtime/ranks/job.js";
import { GlobalMemory, loadPtx, type PtxModule } from "../../../simulator/ptx/index.js";
import { scratchFolder } from "../../support/scratch.js";
import { hasNvshmem, hasTools } from "../../support/tools.js";
import { Node, type NodeOptions } from "./node.js";

export const TARGETS = ["sm_80", "sm_90a", "sm_100a"];

/** It passes for hardware, so the runtime compiles for it exactly what it would for a GPU. */
function likeHardware(target: string): Device {
  const device = new PtxDevice(target);
  return Object.assign(device, { wantsSpans: false, properties: { ...device.properties, isHardware: true } });
}

const DEVICES = new Map(TARGETS.map((target) => [target, likeHardware(target)]));

export const canLink = () => hasNvshmem() && hasTools("clang");

/** Translating the library takes longer than most runs, so jobs share the modules. */
const modules = new WeakMap<CompiledKernel, PtxModule>();

function notNeeded(): never {
  throw new Error("the host's side of NVSHMEM is no part of this harness");
}

export class LinkedJob implements Engine {
  readonly device: Device;
  readonly rank = 0;
  readonly node: Node;
  /** The ranks that run the next launch. */
  launching: readonly number[];
  private readonly copies = new Map<number, Uint8Array[]>();
  private launches = 0;
  private lastCode = "";

  constructor(
    private readonly target: string,
    readonly size: number,
    options: NodeOptions,
  ) {
    this.device = DEVICES.get(target)!;
    this.node = new Node(size, options);
    this.launching = this.node.ranks;
  }

  /** The bytes of a whole symmetric tensor on one rank. */
  copyOf(tensor: { readonly address: number | bigint }, rank: number): Uint8Array {
    return this.copies.get(Number(tensor.address))![rank];
  }

  /** Throws if `ptxas` does not take the last kernel that was loaded. */
  assembleLast(): void {
    const path = join(scratchFolder({ "kernel.ptx": this.lastCode }), "kernel.ptx");
    runTool("ptxas", [`-arch=${this.target}`, "-O0", path, "-o", `${path}.cubin`]);
  }

  allocate(byteLength: number): Memory {
    const { address, copies } = this.node.allocate(byteLength, `tensor ${this.copies.size}`);
    this.copies.set(address, copies);
    return new HostMemory(this.device, copies[0], address);
  }

  split(_world: number, members: Members): number {
    return this.node.split(members);
  }

  gather(_team: number, own: Uint8Array): Uint8Array[] {
    return [own];
  }

  load(kernel: CompiledKernel, block: ParameterBlock): LoadedKernel {
    this.lastCode = kernel.code;
    const module = modules.get(kernel) ?? loadPtx(kernel.code, this.target, new GlobalMemory());
    modules.set(kernel, module);
    const entry = module.entry(kernel.entry);
    checkParameters(entry, block);
    return {
      launch: ({ x, y, z }) => {
        const parameters = new Uint8Array(entry.parameterBytes);
        entry.parameters.forEach(({ offset, bytes }, i) => {
          parameters.set(block.bytes.subarray(block.offsets[i], block.offsets[i] + bytes), offset);
        });
        const { threads, cluster, sharedBytes } = kernel;
        const options = { grid: [x, y, z], block: threads, cluster, sharedBytes, seed: this.launches++ };
        this.node.withModule(module, this.launching, (memories) =>
          module.launchOnEach(memories, entry.name, options, parameters),
        );
      },
    };
  }

  readonly release = notNeeded;
  readonly destroyTeam = notNeeded;
  readonly collective = notNeeded;
  readonly finalize = notNeeded;
  readonly abort = notNeeded;
}

/** Within `body`, `dist.symmetric` and launches go to a new job of so many ranks. */
export function onLinkedRanks(target: string, size: number, body: (job: LinkedJob) => void, options: NodeOptions = {}) {
  const engine = new LinkedJob(target, size, options);
  const world = { id: 0, rank: 0, size };
  current.job = { engine, teams: new Map([[world.id, world]]), heap: new Map(), allocations: 0 };
  try {
    body(engine);
  } finally {
    current.job = undefined;
  }
}
