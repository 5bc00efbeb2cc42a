/** What watches launches: the graph that is being captured, `runAsync`, and benchmarks. */
import { TilecError } from "../../core/errors.js";
import type { Device, Stream } from "../devices/device.js";
import type { Executable } from "./executable.js";

export interface Recording {
  /** Takes a launch, in place of running it. */
  add(device: Device, run: (stream: Stream | undefined) => void, slots: readonly unknown[]): void;
  /** Puts off freeing a temporary until the graph is disposed. */
  adopt(temporary: { dispose(): void }): void;
}

/** The work that a `runAsync` will wait for. */
export interface Awaiting {
  /** Starts a launch, in place of running it. */
  launch(
    executable: Executable,
    slots: readonly unknown[],
    x: number,
    y: number,
    z: number,
    stream: Stream | undefined,
  ): void;
  /** Adds whatever is queued on this stream, or with none on the device's default one. */
  watch(device: Device, stream: Stream | undefined): void;
}

interface Watchers {
  recording: Recording | undefined;
  awaited: Awaiting | undefined;
  lastDevice: Device | undefined;
  /** How many launches the interpreter has run on hardware, where a clock would take them for the device's own. */
  interpreted: number;
}

export const launches: Watchers = { recording: undefined, awaited: undefined, lastDevice: undefined, interpreted: 0 };

/** Notes that work is being given to a device. */
export function noteWork(device: Device, stream: Stream | undefined): void {
  launches.lastDevice = device;
  launches.awaited?.watch(device, stream);
}

export function refuseWhileCapturing(action: string): void {
  if (!launches.recording) return;
  throw new TilecError("not-capturable", `cannot ${action} while a graph is being captured`, {
    hint: "a graph holds only launches, and none of them runs before replay(); do this outside capture()",
  });
}

/** Runs `action` with its launches going to `recording` or, with none, straight to their devices, even in `runAsync`. */
export function withRecording<T>(recording: Recording | undefined, action: () => T): T {
  const { recording: outer, awaited } = launches;
  launches.recording = recording;
  launches.awaited = undefined;
  try {
    return action();
  } finally {
    launches.recording = outer;
    launches.awaited = awaited;
  }
}
