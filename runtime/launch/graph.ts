/** Launches that are recorded once and replayed many times. */
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, show } from "../checks.js";
import type { Device, Graph, Stream } from "../devices/device.js";
import { checkStream, getDevice } from "../devices/registry.js";
import { TensorView } from "../tensor/view.js";
import { launches, noteWork, refuseWhileCapturing, withRecording, type Recording } from "./recording.js";

type Step = (stream: Stream | undefined) => void;

class CapturedGraph implements Graph, Recording {
  private steps: Step[] | undefined = [];
  private readonly tensors = new Set<TensorView>();
  private readonly temporaries: { dispose(): void }[] = [];
  private native: Graph | undefined;

  constructor(private device: Device | undefined) {}

  add(device: Device, step: Step, slots: readonly unknown[]): void {
    if (device !== (this.device ??= device)) {
      throw new TilecError("device-mismatch", `a graph on ${this.device.name} cannot hold work on ${device.name}`);
    }
    this.steps?.push(step);
    for (const value of slots) if (value instanceof TensorView) this.tensors.add(value);
  }

  adopt(temporary: { dispose(): void }): void {
    this.temporaries.push(temporary);
  }

  /** The device sees the launches only now, so that no compilation falls into its own capture. */
  instantiate(): void {
    if (this.steps?.length) this.native = this.device?.capture?.(() => this.runSteps(undefined));
  }

  replay(stream?: Stream): void {
    if (!this.steps) throw new TilecError("graph-disposed", "this graph has been disposed");
    refuseWhileCapturing("replay a graph");
    if (!this.device) return;
    checkStream(stream, this.device);
    for (const { storage } of this.tensors) storage.live();
    noteWork(this.device, stream);
    if (this.native) this.native.replay(stream);
    else this.runSteps(stream);
  }

  dispose(): void {
    if (this.steps) this.native?.dispose();
    this.steps = undefined;
    this.tensors.clear();
    for (const temporary of this.temporaries.splice(0)) temporary.dispose();
  }

  private runSteps(stream: Stream | undefined): void {
    for (const step of this.steps ?? []) step(stream);
  }
}

/**
 * Records, in order, the launches that `body` makes on a device, and runs none of them. The graph reads its tensors as
 * they are when it is replayed.
 */
export function capture(body: () => void, options: { readonly device?: string | Device } = {}): Graph {
  checkOptionNames("capture", options, ["device"]);
  if (typeof body !== "function") throw new TilecError("bad-argument", `capture takes a function, not ${show(body)}`);
  if (launches.recording) throw new TilecError("not-capturable", "a graph is already being captured");
  const graph = new CapturedGraph(options.device === undefined ? undefined : getDevice(options.device));
  try {
    if (withRecording<unknown>(graph, body) instanceof Promise) {
      throw new TilecError("not-capturable", "the body of capture() cannot be asynchronous");
    }
    withRecording(undefined, () => graph.instantiate());
    return graph;
  } catch (error) {
    graph.dispose();
    throw error;
  }
}
