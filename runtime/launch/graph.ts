/** Launches that are recorded once and replayed many times. */
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, show } from "../checks.js";
import type { Device, Graph, Stream } from "../devices/device.js";
import { checkStream, getDevice } from "../devices/registry.js";
import { TensorView } from "../tensor/view.js";
import { launches, refuseWhileCapturing } from "./recording.js";

type Step = (stream: Stream | undefined) => void;

class CapturedGraph implements Graph {
  private readonly native: Graph | undefined;

  constructor(
    private readonly device: Device,
    private steps: readonly Step[] | undefined,
    private readonly tensors: Set<TensorView>,
  ) {
    this.native = steps?.length ? device.capture?.(() => this.runSteps(undefined)) : undefined;
  }

  replay(stream?: Stream): void {
    if (!this.steps) throw new TilecError("graph-disposed", "this graph has been disposed");
    refuseWhileCapturing("replay a graph");
    checkStream(stream, this.device);
    for (const { storage } of this.tensors) storage.live();
    launches.lastDevice = this.device;
    if (this.native) this.native.replay(stream);
    else this.runSteps(stream);
  }

  dispose(): void {
    if (this.steps) this.native?.dispose();
    this.steps = undefined;
    this.tensors.clear();
  }

  private runSteps(stream: Stream | undefined): void {
    for (const step of this.steps ?? []) step(stream);
  }
}

/**
 * Records, in order, the launches that `body` makes on a device, and runs none of them. The graph reads its tensors as
 * they are when it is replayed.
 *
 * The device sees the launches only after `body` has returned, so no compilation or allocation falls into its capture.
 */
export function capture(body: () => void, options: { readonly device?: string | Device } = {}): Graph {
  checkOptionNames("capture", options, ["device"]);
  if (typeof body !== "function") throw new TilecError("bad-argument", `capture takes a function, not ${show(body)}`);
  if (launches.recording) throw new TilecError("not-capturable", "a graph is already being captured");
  const steps: Step[] = [];
  const tensors = new Set<TensorView>();
  const recording = {
    device: options.device === undefined ? undefined : getDevice(options.device),
    add(device: Device, step: Step, slots: readonly unknown[]): void {
      if (device !== (this.device ??= device)) {
        throw new TilecError(
          "device-mismatch",
          `a graph on ${this.device.name} cannot hold a launch on ${device.name}`,
        );
      }
      steps.push(step);
      for (const value of slots) if (value instanceof TensorView) tensors.add(value);
    },
  };
  launches.recording = recording;
  try {
    if ((body() as unknown) instanceof Promise) {
      throw new TilecError("not-capturable", "the body of capture() cannot be asynchronous");
    }
  } finally {
    launches.recording = undefined;
  }
  return new CapturedGraph(recording.device ?? getDevice(), steps, tensors);
}
