import type { RankUse } from "../../compiler/artifact.js";
import type { Constants } from "../../compiler/frontend/index.js";
import type { Slot } from "../../compiler/signature.js";
import type { Device, LoadedKernel, Stream } from "../devices/device.js";
import type { ArgumentLayout } from "./layout.js";

/** How a launch ended. */
export interface Outcome {
  /** What the kernel printed. */
  readonly lines: readonly string[];
  readonly failure?: unknown;
}

/** A kernel that is ready on one device, for arguments of one signature. */
export interface Executable {
  readonly device: Device;
  readonly layout: ArgumentLayout;
  /** The tensors that it may write. */
  readonly written: readonly Slot[];
  /** Whether the host must read what it printed or asserted after each launch. */
  readonly logs: boolean;
  /** The blocks of a cluster along each axis, where the device launches whole clusters only. */
  readonly cluster?: readonly number[];
  /** Present if it uses `tilec/dist`. */
  readonly ranks?: RankUse;
  /** Absent on `ref`. */
  readonly loaded?: LoadedKernel;
  /** All the kernel's constants, defaults included. */
  constants(): Constants;
  /** `slots` has the signature, and the grid is within the device's limits and not empty. */
  run(slots: readonly unknown[], x: number, y: number, z: number, stream: Stream | undefined): void;
  /**
   * As `run`, but it does not wait for the kernel. The promise never rejects. There is none if all that is left to know is
   * when the stream has finished.
   */
  start(
    slots: readonly unknown[],
    x: number,
    y: number,
    z: number,
    stream: Stream | undefined,
  ): Promise<Outcome> | undefined;
}
