/** What watches launches: the graph that is being captured, and benchmarks. */
import { TilecError } from "../../core/errors.js";
import type { Device, Stream } from "../devices/device.js";

export interface Recording {
  /** Takes a launch, in place of running it. */
  add(device: Device, run: (stream: Stream | undefined) => void, slots: readonly unknown[]): void;
  /** Puts off freeing a temporary until the graph is disposed. */
  adopt(temporary: { dispose(): void }): void;
}

export const launches: { recording: Recording | undefined; lastDevice: Device | undefined } = {
  recording: undefined,
  lastDevice: undefined,
};

export function refuseWhileCapturing(action: string): void {
  if (!launches.recording) return;
  throw new TilecError("not-capturable", `cannot ${action} while a graph is being captured`, {
    hint: "a graph holds only launches, and none of them runs before replay(); do this outside capture()",
  });
}

/** Runs `action` with its launches going to `recording` or, with none, straight to their devices. */
export function withRecording<T>(recording: Recording | undefined, action: () => T): T {
  const outer = launches.recording;
  launches.recording = recording;
  try {
    return action();
  } finally {
    launches.recording = outer;
  }
}
