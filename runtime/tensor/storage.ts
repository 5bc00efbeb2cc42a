import { TilecError } from "../../core/errors.js";
import type { Device, Memory } from "../devices/device.js";
import { releaseOnce } from "../lifetime.js";

/** The memory that a tensor and all its views share. It is freed by `dispose`, or when the last view is collected. */
export class Storage {
  readonly address: number;
  readonly byteLength: number;
  private memory: Memory | undefined;
  private readonly release: (() => void) | undefined;

  constructor(
    readonly device: Device,
    memory: Memory,
    /** Whatever must stay alive for the memory to be valid. */
    readonly owner?: unknown,
  ) {
    this.address = memory.address;
    this.byteLength = memory.byteLength;
    this.memory = memory;
    // A finalizer would keep a JavaScript buffer alive until the event loop next turns.
    this.release = memory.host ? undefined : releaseOnce(this, memory.free.bind(memory));
  }

  /** The memory, if it is still safe to use. */
  live(): Memory {
    const { memory } = this;
    if (memory === undefined) {
      throw new TilecError("tensor-disposed", "this tensor has been disposed", {
        hint: "dispose() frees the memory of a tensor and of all its views",
      });
    }
    if (memory.host !== undefined && memory.host.byteLength !== this.byteLength) {
      throw new TilecError("buffer-detached", "the buffer under this tensor has been detached or resized", {
        hint: "a tensor on cpu shares its typed array's memory; tensor(data, { copy: true }) makes it its own",
      });
    }
    return memory;
  }

  dispose(): void {
    const { memory } = this;
    this.memory = undefined;
    if (this.release) this.release();
    else memory?.free();
  }
}
