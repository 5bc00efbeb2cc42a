/** The engine of `ref` and the PTX simulators. All their streams are one queue, so a collective is done when it returns. */
import type { CompiledKernel } from "../../../compiler/artifact.js";
import { TilecError } from "../../../core/errors.js";
import { WORLD, type Collective } from "../../../core/ranks/model.js";
import { Coordinator } from "../../../simulator/ranks/coordinator.js";
import type { Allocation, HostCall, HostResult } from "../../../simulator/ranks/protocol.js";
import { Rank } from "../../../simulator/ranks/rank.js";
import type { Device, LoadedKernel, Memory, ParameterBlock } from "../../devices/device.js";
import { PtxDevice } from "../../devices/sim/ptx.js";
import { simulatedRanks } from "../../devices/sim/rank.js";
import type { Engine, FailureOf, Members } from "../engine.js";
import { hostCaller, SymmetricMemory } from "./memory.js";
import { simulation } from "./thread.js";

export const hasSimulatedRanks = (device: string): boolean => device === "ref" || device.startsWith("sim:sm_");

export function cannotSimulate(device: string): TilecError {
  return new TilecError("unsupported-on-device", `ranks cannot be simulated on ${device}`, {
    hint: 'simulated ranks run on "ref" and "sim:sm_*"; for "cpu" and "cuda", start the script with mpirun',
  });
}

/** Where Open MPI, MPICH and Slurm say how many processes they have started. */
const PROCESS_COUNTS = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"];

/** A world of one needs no thread: its turns are plain calls. */
function loneRank(device: Device): Rank {
  const variable = PROCESS_COUNTS.find((name) => Number(process.env[name]) > 1);
  if (variable) {
    const count = process.env[variable];
    const message = `this is one of ${count} processes, as ${variable} says, but ${device.name} reaches no other process`;
    throw new TilecError("unsupported-on-device", message, {
      hint: `run them on "cpu" or "cuda", or simulate them in one process with \`tilec run --ranks ${count}\``,
    });
  }
  const coordinator = new Coordinator(1, 0, (_, site) => rank.locate(site));
  const rank: Rank = new Rank({ rank: 0, size: 1, ranksPerMachine: 1 }, (turn) => coordinator.takeTurns([turn])[0]);
  return rank;
}

export class SimulatedEngine implements Engine {
  readonly rank: number;
  readonly size: number;
  private readonly own: Rank;

  constructor(readonly device: Device) {
    if (!hasSimulatedRanks(device.name)) throw cannotSimulate(device.name);
    this.own = simulation.thread?.rank ?? loneRank(device);
    this.rank = this.own.rank;
    this.size = this.own.size;
    simulatedRanks.set(device, this.own);
  }

  allocate(byteLength: number): Memory {
    const { allocation } = this.call({ name: "allocate", team: WORLD, byteLength });
    return new SymmetricMemory(this.device, this.own, allocation as Allocation);
  }

  release({ address }: Memory): void {
    this.call({ name: "release", team: WORLD, address });
  }

  split(parent: number, members: Members): number | undefined {
    return this.call({ name: "split", team: parent, ...members }).team?.handle;
  }

  destroyTeam(team: number): void {
    this.call({ name: "destroyTeam", team });
  }

  gather(team: number, own: Uint8Array, purpose = "a collective of the runtime"): Uint8Array[] {
    return this.call({ name: "gather", team, bytes: new Uint8Array(own), purpose }).gathered as Uint8Array[];
  }

  collective(call: Collective): void {
    this.device.synchronize();
    this.own.waitFor(hostCaller(), { kind: "collective", call });
  }

  load(kernel: CompiledKernel, parameters: ParameterBlock, failureOf: FailureOf): LoadedKernel {
    const { device } = this;
    return device instanceof PtxDevice ? device.load(kernel, parameters, failureOf) : device.load(kernel, parameters);
  }

  finalize(): void {
    simulatedRanks.delete(this.device);
    this.call({ name: "finalize", team: WORLD });
  }

  abort(): void {
    simulation.thread?.abort();
  }

  private call(call: HostCall): HostResult {
    this.device.synchronize();
    return this.own.call(hostCaller(), call);
  }
}
