/** The start and the end of a job. */
import type { Team } from "../../compiler/api/ranks.js";
import { TilecError } from "../../core/errors.js";
import { WORLD } from "../../core/ranks/model.js";
import { checkOptionNames } from "../checks.js";
import { refuseWhileCapturing } from "../launch/recording.js";
import { agree } from "./agreement.js";
import { current, currentJob } from "./job.js";
import { INIT_OPTIONS, openEngine, type InitOptions } from "./open.js";

/** A script that has run to its end has nothing more to say to the others. */
function finalizeIfWell(): void {
  // On a stack of its own, so that a package that wraps `process.emit` is not reported as the caller.
  process.nextTick(() => {
    if (current.job && !process.exitCode) finalize();
  });
}

/** The others may be waiting for this rank, and would do so for ever. */
function abort(status: number): void {
  current.job?.engine.abort(status || 1);
}

/** Joins the other ranks, and gives the team of all. Every rank calls it, before anything else of `tilec/dist`. */
export function init(options: InitOptions = {}): Team {
  checkOptionNames("init", options, INIT_OPTIONS);
  if (current.job) {
    throw new TilecError("ranks-started", "dist.init() has already been called", {
      hint: "keep the team that it gave, or ask dist.rank() and dist.size()",
    });
  }
  const engine = openEngine(options);
  const world = Object.freeze({ id: WORLD, rank: engine.rank, size: engine.size });
  current.job = { engine, teams: new Map([[WORLD, world]]), heap: new Map(), allocations: 0 };
  // If that fails in a program that handles uncaught errors, trying again would never end.
  process.once("beforeExit", finalizeIfWell).on("exit", abort);
  return world;
}

/** Waits for every rank, and frees the symmetric tensors and the teams. A script that simply ends does it too. */
export function finalize(): void {
  const { engine, heap } = currentJob("dist.finalize()");
  refuseWhileCapturing("finalize the ranks");
  engine.device.synchronize();
  agree(engine, WORLD, "finalize()");
  current.job = undefined;
  process.off("beforeExit", finalizeIfWell).off("exit", abort);
  for (const storage of heap.values()) storage.dispose();
  engine.finalize();
}
