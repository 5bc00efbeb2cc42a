/** One team's collectives, queued on a stream. */
import { bytesOf } from "../../../core/dtypes.js";
import { TilecError } from "../../../core/errors.js";
import { bytesMoved, type Collective, type Exchange } from "../../../core/ranks/model.js";
import { MOST_SCATTERED_BYTES, REDUCE_ROUND_BYTES, typeName } from "../../../core/ranks/nvshmem.js";
import type { Stream } from "../../devices/device.js";
import type { Handle } from "../../devices/gpu/driver.js";
import type { DriverMemory } from "../../devices/gpu/memory.js";
import { Resource } from "../../devices/gpu/resource.js";
import type { CudaDevice } from "./card.js";
import type { NvshmemLibrary, ReductionName } from "./library.js";

type Transfer = Extract<Collective, { name: Exchange }>;

/** NVSHMEM's kernels keep offsets into a collective's tensors in an `int`. */
const MOST_BYTES = 2 ** 31 - 1;
/** The default of `NVSHMEM_FCOLLECT_LL_THRESHOLD`. */
const SMALL_BYTES = 2048;
/** Its widest accesses. */
const VECTOR_BYTES = 16;

export const reductionName = (
  { dtype, reduction }: Pick<Transfer, "dtype" | "reduction">,
  operation: "reduce" | "reducescatter",
): ReductionName => `nvshmemx_${typeName(dtype)}_${reduction}_${operation}_on_stream`;

export class NvshmemTeam {
  /** A graph that holds one of its collectives holds this. */
  private readonly resource = new Resource(() => undefined);
  /** Ordinary memory, the largest last. Outgrown ones stay, since a graph that is being captured may use them. */
  private readonly spares: DriverMemory[] = [];

  constructor(
    private readonly library: NvshmemLibrary,
    private readonly device: CudaDevice,
    readonly id: number,
    readonly rank: number,
    readonly size: number,
    /** Whether it has all ranks, but is not the world. */
    private readonly mirrorsWorld = false,
  ) {}

  queue(call: Collective, stream: Stream | undefined): void {
    const { library, device, id } = this;
    const queue = device.route(stream, this.resource);
    device.driver.context.enter();
    if (call.name === "barrier") return library.check("nvshmemx_barrier_on_stream", id, queue);
    // NVSHMEM would launch no threads for no elements, and end the process over that.
    if (!("count" in call) || call.count === 0) return this.sync(queue);
    this.checkSize(call);
    const { to, from, count } = call;
    const bytes = count * bytesOf(call.dtype);
    if (call.name === "allReduce" && to === from && bytes * (this.size - 1) > REDUCE_ROUND_BYTES && this.size > 2) {
      return this.reduceByHalves(call, stream, queue);
    }
    if (call.name === "reduceScatter" && bytes * this.size > MOST_SCATTERED_BYTES) {
      return this.scatterByParts(call, stream, queue);
    }
    if (call.name === "allReduce") return this.reduce(call, to, from, bytes, queue);
    this.sync(queue);
    switch (call.name) {
      case "reduceScatter":
        return library.check(reductionName(call, "reducescatter"), id, to, from, count, queue);
      case "allGather":
        return library.check("nvshmemx_fcollectmem_on_stream", id, to, from, bytes, queue);
      case "allToAll":
        return library.check("nvshmemx_alltoallmem_on_stream", id, to, from, bytes, queue);
      case "broadcast":
        return library.check("nvshmemx_broadcastmem_on_stream", id, to, from, bytes, call.root ?? 0, queue);
    }
  }

  /** `error` is for a graph that is replayed afterwards. */
  close(error: () => Error): void {
    this.resource.revoked = error;
    for (const spare of this.spares.splice(0)) spare.free();
  }

  private checkSize(call: Transfer): void {
    const bytes = Math.max(...Object.values(bytesMoved(call, this.size)));
    if (bytes <= MOST_BYTES) return;
    const message = `${call.name}() got a tensor of ${bytes} bytes, and NVSHMEM's collectives take less than 2 GiB`;
    throw new TilecError("unsupported-on-device", message, { hint: "call it on slices" });
  }

  /** A collective may write a member's `to` and read its `from` as soon as any member has started it. */
  private sync(queue: Handle): void {
    this.library.check("nvshmemx_team_sync_on_stream", this.id, queue);
  }

  private reduce(call: Transfer, to: number, from: number, bytes: number, queue: Handle): void {
    const elementBytes = bytesOf(call.dtype);
    const count = bytes / elementBytes;
    // A small even count in any team of all ranks goes through NVSHMEM's own team of the machine, where it would clash
    // with a reduction of the world on another stream. Two odd counts stay within this team.
    if (this.mirrorsWorld && count % 2 === 0 && elementBytes >= 4 && bytes <= SMALL_BYTES) {
      const last = bytes - elementBytes;
      this.reduce(call, to, from, last, queue);
      return this.reduce(call, to + last, from + last, elementBytes, queue);
    }
    this.sync(queue);
    this.library.check(reductionName(call, "reduce"), this.id, to, from, count, queue);
  }

  /** The address of room for `bytes`. A team runs one collective at a time, so they all share it. */
  private spare(bytes: number, stream: Stream | undefined): number {
    let spare = this.spares.at(-1);
    if (!spare || spare.byteLength < bytes) {
      spare = this.device.allocate(Math.max(bytes, 2 * (spare?.byteLength ?? 0))) as DriverMemory;
      this.spares.push(spare);
    }
    this.device.route(stream, spare.resource);
    return spare.address;
  }

  /**
   * A large reduction in place, as two that are not. Only symmetric memory can take a result, and a team cannot
   * allocate any without the whole world, so the tensor's second half takes each, while a spare keeps what was there.
   */
  private reduceByHalves(call: Transfer, stream: Stream | undefined, queue: Handle): void {
    const { driver } = this.device;
    const bytes = call.count * bytesOf(call.dtype);
    const half = Math.floor(bytes / 2 / VECTOR_BYTES) * VECTOR_BYTES;
    const first = call.to;
    const second = first + half;
    const spare = this.spare(half, stream);
    // Until all members are here, one of them may still be putting into this rank's tensor.
    this.sync(queue);
    for (let turn = 0; turn < 2 && half > 0; turn++) {
      driver.copyOnDevice(spare, second, half, queue);
      this.reduce(call, second, first, half, queue);
      driver.copyOnDevice(first, spare, half, queue);
    }
    if (bytes > 2 * half) this.reduce(call, second + half, second + half, bytes - 2 * half, queue);
  }

  /** A large reduce-scatter, as one reduction for each member's part. A spare keeps this rank's from the later ones. */
  private scatterByParts(call: Transfer, stream: Stream | undefined, queue: Handle): void {
    const { driver } = this.device;
    const bytes = call.count * bytesOf(call.dtype);
    const spare = this.spare(bytes, stream);
    for (let member = 0; member < this.size; member++) {
      this.reduce(call, call.to, call.from + member * bytes, bytes, queue);
      if (member === this.rank) driver.copyOnDevice(spare, call.to, bytes, queue);
    }
    driver.copyOnDevice(call.to, spare, bytes, queue);
  }
}
