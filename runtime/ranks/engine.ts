/**
 * What carries the ranks' data: NVSHMEM, MPI or the simulation. The runtime has checked each argument, and that the ranks
 * agree on those of `allocate`, `release`, `split` and `destroyTeam`, which all ranks concerned call in one order.
 */
import type { CompiledKernel } from "../../compiler/artifact.js";
import type { Span } from "../../compiler/diagnostics/index.js";
import type { TilecError } from "../../core/errors.js";
import type { Collective } from "../../core/ranks/model.js";
import type { Device, LoadedKernel, Memory, ParameterBlock, Stream } from "../devices/device.js";

/** The members of a new team, by their ranks in its parent. `stride` is at least 1. */
export interface Members {
  readonly start: number;
  readonly stride: number;
  readonly size: number;
}

/** The size of what each rank gives to `Engine.gather`. */
export const GATHERED_BYTES = 256;

/** Makes the error for a check that has failed in a kernel. `index` is its position in `RankUse.checks`. */
export type FailureOf = (index: number, facts?: readonly bigint[]) => TilecError;

/** Where in the kernel's source a collective or a wait is, by its position in `waitsIn`. A bundle has no source. */
export type SpanOf = (site: number) => Span | undefined;

export interface Engine {
  readonly device: Device;
  /** Within the world. */
  readonly rank: number;
  readonly size: number;
  /** Zeroed on every rank before any returns, and aligned to 64 bytes. The memory's own `free` does nothing. */
  allocate(byteLength: number): Memory;
  /** Waits for all ranks' work first. */
  release(memory: Memory): void;
  /** Gives the handle of the new team, or undefined on a rank of the parent that is no member. */
  split(parent: number, members: Members): number | undefined;
  destroyTeam(team: number): void;
  /**
   * Gives what each member has passed, in the team's order, and blocks until then. It orders no access to the heap.
   * `purpose` is the user's call, for the reports of simulated ranks.
   */
  gather(team: number, own: Uint8Array, purpose?: string): Uint8Array[];
  /** Queues it. One that moves data first waits for the members, so that it needs no barrier before it. */
  collective(call: Collective, stream: Stream | undefined): void;
  /** In place of `device.load`, for a kernel that uses `tilec/dist`. */
  load(kernel: CompiledKernel, parameters: ParameterBlock, failureOf: FailureOf, spanOf: SpanOf): LoadedKernel;
  /** Waits for all ranks, and frees the heap and the teams. */
  finalize(): void;
  /** Ends every rank of the job. It is called when this process exits with no `finalize`. */
  abort(status: number): void;
}
