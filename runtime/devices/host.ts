/** What all devices share whose memory is the host's and whose work is done by the time `synchronize` returns. */
import type { CompiledKernel } from "../../compiler/artifact.js";
import { TilecError } from "../../core/errors.js";
import { releaseOnce } from "../lifetime.js";
import { releaseWhenDone } from "../pending.js";
import type { Device, DeviceEvent, DeviceProperties, LoadedKernel, Memory, ParameterBlock, Stream } from "./device.js";

/** Zeroed bytes, or a clear error. */
export function allocateBytes(byteLength: number): Uint8Array {
  try {
    return new Uint8Array(new ArrayBuffer(byteLength));
  } catch (cause) {
    throw new TilecError("out-of-memory", `cannot allocate ${byteLength} bytes of host memory`, {
      hint: "use smaller tensors; before Node 22, one can hold at most 4 GiB",
      cause,
    });
  }
}

export const canShrink = (buffer: ArrayBufferLike): boolean => "resizable" in buffer && buffer.resizable === true;

export class HostMemory implements Memory {
  readonly byteLength: number;
  /** How many launches that run off the JavaScript thread have yet to finish with it. */
  backgroundUses = 0;
  private isExposed = false;
  private giveBack: (() => void) | undefined = undefined;

  constructor(
    private readonly device: Pick<Device, "synchronize">,
    readonly host: Uint8Array,
    readonly address: number,
  ) {
    this.byteLength = host.byteLength;
  }

  /**
   * For a buffer over another library's memory. The collector watches the buffer and not the tensor, since a typed array
   * or a running launch may outlive that.
   */
  giveBackWith(release: () => void): void {
    this.giveBack = releaseOnce(this.host.buffer, release);
  }

  /** The bytes, for a user who may keep them for longer than the tensor. */
  expose(): Uint8Array {
    this.isExposed = true;
    return this.host;
  }

  write(offset: number, source: Uint8Array): void {
    this.device.synchronize();
    this.host.set(source, offset);
  }

  read(offset: number, target: Uint8Array): void {
    this.device.synchronize();
    target.set(this.host.subarray(offset, offset + target.byteLength));
  }

  copyFrom(offset: number, source: Memory, sourceOffset: number, byteLength: number): void {
    source.read(sourceOffset, this.host.subarray(offset, offset + byteLength));
  }

  clear(): void {
    this.device.synchronize();
    this.host.fill(0);
  }

  free(): void {
    // The collector sees to a buffer of JavaScript's, and to one that the user may still hold.
    if (this.giveBack === undefined || this.isExposed) return;
    releaseWhenDone({ isDone: () => this.backgroundUses === 0, release: this.giveBack, isAwaited: true });
  }
}

/** False for the simulators too: their memory stands for a GPU's, which the host cannot reach. */
export const hasHostMemory = ({ name }: Device): boolean => name === "cpu" || name === "ref";

class HostEvent implements DeviceEvent {
  private readonly time = performance.now();

  constructor(private readonly device: Device) {}

  isDone(): boolean {
    return true;
  }

  synchronize(): void {
    // Recording the event waited for the device.
  }

  finished(): Promise<void> {
    return Promise.resolve();
  }

  millisecondsSince(start: DeviceEvent): number {
    requireClock(this.device);
    if (start instanceof HostEvent && start.device === this.device) return this.time - start.time;
    throw new TilecError("device-mismatch", `both events must have been recorded on ${this.device.name}`);
  }

  dispose(): void {
    // It holds nothing.
  }
}

export function requireClock({ name, properties }: Device): void {
  if (properties.isHardware) return;
  throw new TilecError("no-device-clock", `${name} is not hardware, so nothing can be timed on it`, {
    hint: 'time it on "cpu" or a GPU; the PTX simulator counts memory traffic instead (see simulator(name).counts)',
  });
}

/** All streams of a host device are one queue. */
class HostStream implements Stream {
  constructor(readonly device: HostDevice) {}

  record(): DeviceEvent {
    this.device.synchronize();
    return new HostEvent(this.device);
  }

  waitFor(event: DeviceEvent): void {
    event.synchronize();
  }

  synchronize(): void {
    this.device.synchronize();
  }

  finished(): Promise<void> {
    return this.device.finished();
  }

  dispose(): void {
    // It holds nothing.
  }
}

/** A base for such devices. One that runs launches in the background overrides `synchronize` and `finished`. */
export abstract class HostDevice implements Device {
  abstract readonly name: string;
  abstract readonly target: string;
  abstract readonly properties: DeviceProperties;
  readonly defaultStream: Stream = new HostStream(this);

  abstract allocate(byteLength: number): Memory;
  abstract load(kernel: CompiledKernel, parameters: ParameterBlock): LoadedKernel;

  toString(): string {
    return this.name;
  }

  createStream(): Stream {
    return new HostStream(this);
  }

  synchronize(): void {
    // Every launch has finished when it returns.
  }

  finished(): Promise<void> {
    return Promise.resolve();
  }
}

/** Apart from the addresses that the PTX simulator picks for itself, and from any real one. */
let nextAddress = 2 ** 50;
/** So wide that an index which is wrong by many rows still lands in no other allocation. */
const GUARD_BYTES = 2 ** 24;

/** An address that only stands for an allocation of this size. */
export function simulatedAddress(byteLength: number): number {
  const address = nextAddress;
  nextAddress += (Math.ceil(byteLength / GUARD_BYTES) + 1) * GUARD_BYTES;
  return address;
}

/** Memory for a device that interprets code. */
export function allocateSimulated(device: Device, byteLength: number): HostMemory {
  return new HostMemory(device, allocateBytes(byteLength), simulatedAddress(byteLength));
}
