/** The engine of `cuda` devices. docs/nvshmem.md lists the rule of NVSHMEM's behind each call. */
import type { CompiledKernel } from "../../../compiler/artifact.js";
import { internalError, TilecError } from "../../../core/errors.js";
import { WORLD, type Collective } from "../../../core/ranks/model.js";
import type { LoadedKernel, Memory, ParameterBlock, Stream } from "../../devices/device.js";
import type { DriverModule } from "../../devices/gpu/device.js";
import { DriverMemory } from "../../devices/gpu/memory.js";
import { Resource } from "../../devices/gpu/resource.js";
import { GATHERED_BYTES, type Engine, type Members } from "../engine.js";
import type { CudaDevice } from "./card.js";
import { CONSTANTS, DEBUG_HINT, type NvshmemLibrary } from "./library.js";
import { NvshmemTeam } from "./team.js";

/** What ends the other ranks when one dies. */
export interface Supervisor {
  /** All ranks have agreed to end the job. `finalize` is NVSHMEM's part of that, and waits for them again. */
  end(finalize: () => void): void;
  abort(status: number): void;
}

/** As `cuMemAlloc` aligns other tensors. */
const ALIGNMENT = 256;

/** The variable that `nvshmemx_cumodule_init` fills. A kernel whose calls were all dead code has none. */
const DEVICE_STATE = "nvshmemi_device_state_d";

const jobEnded = (): TilecError =>
  new TilecError("no-ranks", "this graph uses ranks, and dist.finalize() has been called since it was captured");

const teamDestroyed = (): TilecError =>
  new TilecError("bad-team", "this graph holds a collective of a team that has been destroyed");

export class NvshmemEngine implements Engine {
  readonly rank: number;
  readonly size: number;
  private readonly teams = new Map<number, NvshmemTeam>();
  /** NVSHMEM writes to each module that it knows until it is told to forget it, so the collector may unload none. */
  private readonly modules: { readonly module: DriverModule; readonly isInitialized: boolean }[] = [];
  /** This rank's part of a `gather`, and then everyone's. */
  private readonly mailbox: Memory;
  private readonly supervisor: Supervisor;

  /** NVSHMEM has been initialised on the device. */
  constructor(
    private readonly library: NvshmemLibrary,
    readonly device: CudaDevice,
    supervise: (engine: Engine) => Supervisor,
  ) {
    this.rank = library.call("nvshmem_my_pe");
    this.size = library.call("nvshmem_n_pes");
    this.teams.set(WORLD, new NvshmemTeam(library, device, WORLD, this.rank, this.size));
    this.mailbox = this.allocate((1 + this.size) * GATHERED_BYTES);
    this.supervisor = supervise(this);
  }

  /** `nvshmem_calloc` would end the process when the heap is full, so the bytes are cleared here. */
  allocate(byteLength: number): Memory {
    this.drain();
    // A size of 0 gives a null pointer.
    const address = this.library.call("nvshmem_align", ALIGNMENT, Math.max(byteLength, 1));
    if (address === 0) {
      throw new TilecError(
        "out-of-memory",
        `the symmetric heap on ${this.device.name} has no room for ${byteLength} bytes`,
        {
          hint: "dispose() of symmetric tensors on every rank; if the card has room, raise NVSHMEM_SYMMETRIC_SIZE, as in NVSHMEM_SYMMETRIC_SIZE=8G",
        },
      );
    }
    const memory = new DriverMemory(this.device, address, byteLength, new Resource(() => undefined));
    memory.clear();
    this.barrier(WORLD);
    return memory;
  }

  release(memory: Memory): void {
    this.barrier(WORLD);
    this.library.call("nvshmem_free", memory.address);
  }

  split(parent: number, { start, stride, size }: Members): number | undefined {
    const made = Int32Array.of(CONSTANTS.NVSHMEM_TEAM_INVALID);
    this.drain();
    const status = this.library.call("nvshmem_team_split_strided", parent, start, stride, size, null, 0, made);
    if (status !== 0) {
      throw new TilecError("out-of-resources", `NVSHMEM could not make another team (status ${status})`, {
        hint: "call dist.destroyTeam on those that are no longer needed, or raise NVSHMEM_MAX_TEAMS",
      });
    }
    const [id] = made;
    if (id === CONSTANTS.NVSHMEM_TEAM_INVALID) return undefined;
    const rank = (this.team(parent).rank - start) / stride;
    this.teams.set(id, new NvshmemTeam(this.library, this.device, id, rank, size, size === this.size));
    return id;
  }

  destroyTeam(team: number): void {
    // NVSHMEM resets the team's flags at once, so no member's last signal may still be on its way to them.
    this.barrier(team);
    this.team(team).close(teamDestroyed);
    this.teams.delete(team);
    this.library.call("nvshmem_team_destroy", team);
  }

  gather(team: number, own: Uint8Array): Uint8Array[] {
    const { mailbox } = this;
    const { size } = this.team(team);
    const places = { from: mailbox.address, to: mailbox.address + GATHERED_BYTES };
    mailbox.write(0, own);
    // The default stream waits for all others, so this comes after any earlier collective of the team.
    this.collective({ name: "allGather", team, dtype: "u8", count: GATHERED_BYTES, ...places }, undefined);
    const all = new Uint8Array(size * GATHERED_BYTES);
    mailbox.read(GATHERED_BYTES, all);
    return Array.from({ length: size }, (_, i) => all.subarray(i * GATHERED_BYTES, (i + 1) * GATHERED_BYTES));
  }

  collective(call: Collective, stream: Stream | undefined): void {
    this.team(call.team).queue(call, stream);
  }

  load(kernel: CompiledKernel, parameters: ParameterBlock): LoadedKernel {
    const module = this.device.loadModule(kernel.binary ?? kernel.code);
    try {
      const loaded = module.kernel(kernel.entry, kernel, parameters, kernel.ranks?.waits);
      const isInitialized = kernel.code.includes(DEVICE_STATE);
      if (isInitialized) this.initialize(module, kernel.entry);
      this.modules.push({ module, isInitialized });
      return loaded;
    } catch (error) {
      module.unload();
      throw error;
    }
  }

  finalize(): void {
    this.barrier(WORLD);
    for (const team of this.teams.values()) team.close(jobEnded);
    for (const { module, isInitialized } of this.modules.splice(0)) {
      if (isInitialized) this.library.check("nvshmemx_cumodule_finalize", module.handle);
      module.resource.revoked = jobEnded;
      module.unload();
    }
    this.supervisor.end(() => this.library.call("nvshmemx_hostlib_finalize"));
  }

  /** `nvshmem_global_exit` first frees device memory, which waits for a kernel that may never end, so it is not used. */
  abort(status: number): void {
    this.supervisor.abort(status);
  }

  private initialize(module: DriverModule, entry: string): void {
    this.drain();
    if (this.library.call("nvshmemx_cumodule_init", module.handle) === 0) return;
    throw new TilecError("invalid-module", `NVSHMEM ${this.library.version()} refused the module of ${entry}`, {
      hint: `the kernel must have been linked with NVSHMEM of the same major version, and no later minor one; ${DEBUG_HINT}`,
    });
  }

  /**
   * Comes before each blocking call. NVSHMEM runs those on a stream of its own, which does not wait for ours, and ends
   * the process if a kernel has failed, where this throws. It also makes the card's context current.
   */
  private drain(): void {
    this.device.synchronize();
  }

  /** Blocks until the members' work is done. NVSHMEM's barriers on the host do not complete the puts of kernels. */
  private barrier(team: number): void {
    this.collective({ name: "barrier", team }, undefined);
    this.drain();
  }

  private team(id: number): NvshmemTeam {
    const team = this.teams.get(id);
    if (!team) throw internalError(`this rank is not in team ${id}`);
    return team;
  }
}
