/** Asks the timing model about a kernel. Nothing that goes wrong here may cost the user the rest of the report. */
import type { CompiledKernel } from "../../compiler/artifact.js";
import type { TileProgram } from "../../compiler/ir/tile.js";
import { someOp } from "../../compiler/ir/walk.js";
import { messageOf } from "../../runtime/checks.js";
import { RecordingDevice, whyNotModelled } from "../../runtime/devices/sim/recording-device.js";
import { predict } from "../../simulator/timing/index.js";
import type { LoopTiming, Prediction, Timeline, Utilisation } from "../../simulator/timing/interface.js";
import type { Job } from "../kernels/jobs.js";
import type { GivenProblem } from "./problem/given.js";
import { chooseProblem, type Problem } from "./problem/index.js";
import { recordProblem } from "./problem/record.js";

/** What every modelled figure must be read with. */
type Label = Pick<Prediction, "gpu" | "error">;

export interface KernelModel extends Label, Utilisation {
  readonly seconds: number;
  readonly residentBlocks: number;
  readonly waves: number;
  readonly problem: Problem;
  readonly assumptions: readonly string[];
}

export interface ModelReport {
  /** The main loop, if there is one. */
  readonly model?: Label & LoopTiming;
  readonly kernelModel?: KernelModel;
  /** Why there is neither. */
  readonly notModelled?: string;
}

export interface ModelRequest {
  readonly given: GivenProblem;
  readonly wantsTimeline: boolean;
}

export interface Modelled {
  readonly report: ModelReport;
  readonly timeline?: Timeline;
}

function reportOf(prediction: Prediction, problem: Problem): ModelReport {
  const { gpu, error, loop, seconds, tensorBusy, limit, busy, activities, residentBlocks, waves, assumptions } =
    prediction;
  return {
    model: loop && { gpu, ...loop, error },
    kernelModel: {
      gpu,
      seconds,
      tensorBusy,
      limit,
      busy,
      activities,
      residentBlocks,
      waves,
      error,
      problem,
      assumptions,
    },
  };
}

function unknownCode({ body }: TileProgram, { ranks }: CompiledKernel): string | undefined {
  if (ranks) return "the model knows neither the links between ranks nor how long a kernel waits for one";
  const isLinked = someOp(body, ({ kind }) => kind === "call");
  return isLinked ? "the model does not know the code of external functions" : undefined;
}

/** `residentBlocks` are those of one multiprocessor. */
export function modelKernel(
  job: Job,
  program: TileProgram,
  kernel: CompiledKernel,
  residentBlocks: number,
  { given, wantsTimeline }: ModelRequest,
): Modelled {
  const obstacle = whyNotModelled(kernel.target) ?? unknownCode(program, kernel);
  if (obstacle) return { report: { notModelled: obstacle } };
  try {
    const device = new RecordingDevice(kernel.target);
    const problem = chooseProblem(job, program, kernel, given, device.properties.processors * residentBlocks);
    const prediction = predict({ ...recordProblem(device, kernel, job.signature, problem), wantsTimeline });
    return { report: reportOf(prediction, problem), timeline: prediction.timeline };
  } catch (error) {
    return { report: { notModelled: messageOf(error).split("\n")[0] } };
  }
}
