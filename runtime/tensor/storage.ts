import { TilecError } from "../../core/errors.js";
import type { Device, Memory } from "../devices/device.js";
import { releaseOnce } from "../lifetime.js";
import { pollSoon } from "../pending.js";

export const READ_ONLY_HINT =
  "the library that owns its memory has marked it so; clone() makes a copy that can be written";

/** How a storage uses memory that is not its own. */
export interface Borrowing {
  readonly isReadOnly: boolean;
  /** Takes the place of the memory's `free`. */
  readonly release?: () => void;
}

/** The memory that a tensor and all its views share. It is freed by `dispose`, or when the last view is collected. */
export class Storage {
  /** Until then, a launch need not look for read-only arguments. */
  static hasMadeReadOnly = false;
  readonly isReadOnly: boolean;
  readonly address: number;
  readonly byteLength: number;
  private memory: Memory | undefined;
  private readonly release: (() => void) | undefined;
  private holds = 0;
  /** Memory that has been disposed of while it was held. */
  private lingering: Memory | undefined = undefined;

  constructor(
    readonly device: Device,
    memory: Memory,
    /** Whatever must stay alive for the memory to be valid. */
    readonly owner?: unknown,
    borrowing?: Borrowing,
  ) {
    this.isReadOnly = borrowing?.isReadOnly ?? false;
    if (this.isReadOnly) Storage.hasMadeReadOnly = true;
    this.address = memory.address;
    this.byteLength = memory.byteLength;
    this.memory = memory;
    // A finalizer would keep a JavaScript buffer alive until the event loop next turns.
    const release = borrowing?.release ?? (memory.host ? undefined : memory.free.bind(memory));
    this.release = release && releaseOnce(this, release);
  }

  /** Whether `hold` can keep the memory alive. */
  get canBeHeld(): boolean {
    return true;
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

  /** Keeps the memory alive, even past `dispose`, until the result is called, which must happen at most once. */
  hold(): () => void {
    this.holds++;
    return () => {
      if (--this.holds === 0 && this.lingering) this.free();
    };
  }

  /** Another storage over the memory, which holds it. This one may have been disposed of, as long as it is held. */
  alias(isReadOnly: boolean): Storage {
    const memory = this.lingering ?? this.live();
    return new Storage(this.device, memory, undefined, { isReadOnly, release: this.hold() });
  }

  dispose(): void {
    this.lingering ??= this.memory;
    this.memory = undefined;
    if (this.holds === 0) this.free();
    else pollSoon();
  }

  private free(): void {
    const memory = this.lingering;
    this.lingering = undefined;
    if (this.release) this.release();
    else memory?.free();
  }
}
