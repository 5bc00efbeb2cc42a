/** Runs the trials that a campaign sends it, one at a time. */
import { TestDevice } from "../conformance/device.js";
import {
  compare,
  describeFailure,
  describeTrial,
  isFailure,
  reportFailure,
  trialFor,
  type Mode,
  type Outcome,
} from "./compare.js";

export interface Job {
  readonly device: string;
  readonly mode: Mode;
  readonly seed: number;
  readonly shrinks: boolean;
}

/** Each message replaces the fields of the last, so that the campaign has something to print if the worker dies. */
export interface Progress {
  readonly text?: string;
  readonly outcome?: Outcome;
  readonly isDone?: boolean;
}

const send = (progress: Progress) => new Promise((sent) => process.send!(progress, sent));

process.on("message", async ({ device: name, mode, seed, shrinks }: Job) => {
  const device = new TestDevice(name);
  const trial = trialFor(device, seed, mode);
  await send({ text: describeTrial(trial) });
  const outcome = compare(trial, device);
  await send({ outcome, ...(isFailure(outcome) && { text: describeFailure(trial, device, outcome) }) });
  if (isFailure(outcome) && shrinks) await send({ text: reportFailure(trial, device, outcome) });
  await send({ isDone: true });
});
