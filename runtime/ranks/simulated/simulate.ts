/** Runs a script on several simulated ranks, within this process. */
import { fileURLToPath } from "node:url";
import { TilecError } from "../../../core/errors.js";
import { checkScriptPath } from "../../../core/scripts.js";
import { checkOptionNames, isArray, isCount, show } from "../../checks.js";
import type { Device } from "../../devices/device.js";
import { getDevice } from "../../devices/registry.js";
import { cannotSimulate, hasSimulatedRanks } from "./engine.js";
import { runJob } from "./job.js";
import { simulation } from "./thread.js";

/** The options of `simulate`. */
export interface SimulateOptions {
  /** How many ranks run the script, from 1 to 64. */
  readonly ranks: number;
  /** Their default device: `ref` or a `sim:sm_*`. By default `TILEC_DEVICE` if it is one of those, and else `ref`. */
  readonly device?: string | Device;
  /** What the script finds in `process.argv`, after its own path. */
  readonly args?: readonly string[];
  /** Picks the order in which the ranks' atomics and signals arrive. By default `TILEC_SIM_SEED`, or 0. */
  readonly seed?: number;
  /** How many consecutive ranks share a machine, and so can address each other's memory. By default half of them. */
  readonly ranksPerMachine?: number;
  /** Stops the ranks, and rejects with its reason. `AbortSignal.timeout` so limits a script that may never end. */
  readonly signal?: AbortSignal;
}

/** Each is a thread with a compiler of its own. */
const MOST_RANKS = 64;

function badOption(what: string, wanted: string, given: unknown): TilecError {
  return new TilecError("bad-option", `${what} must be ${wanted}, but is ${show(given)}`);
}

function deviceName(given: SimulateOptions["device"]): string {
  const preferred = process.env.TILEC_DEVICE ?? "";
  const wanted = given ?? (hasSimulatedRanks(preferred) ? preferred : "ref");
  // Real devices are refused by name, since opening one may take a driver that this machine lacks.
  if (typeof wanted === "string" && /^(cpu|cuda|hip|metal|sim:(gfx|metal))/.test(wanted)) throw cannotSimulate(wanted);
  const { name } = getDevice(wanted);
  if (!hasSimulatedRanks(name)) throw cannotSimulate(name);
  return name;
}

function pathOf(script: unknown): string {
  if (script instanceof URL || (typeof script === "string" && script.startsWith("file:"))) {
    if (String(script).startsWith("file:")) return fileURLToPath(script);
  } else if (typeof script === "string") return script;
  throw new TilecError("bad-argument", `simulate() takes the path of a script, but got ${show(script)}`, {
    hint: 'each rank loads the script anew, so put it in a file, and pass new URL("./script.ts", import.meta.url)',
  });
}

/** Without `wantsResult`, the script's default export may be anything, such as a kernel. */
export function runOnRanks(script: string | URL, options: SimulateOptions, wantsResult: boolean): Promise<unknown[]> {
  if (simulation.thread) {
    throw new TilecError("ranks-started", "a simulated rank cannot simulate ranks of its own", {
      hint: "call dist.simulate() from another file than the one that the ranks run",
    });
  }
  checkOptionNames("simulate", options, ["ranks", "device", "args", "seed", "ranksPerMachine", "signal"]);
  const { ranks, signal, args = [], seed = Math.trunc(Number(process.env.TILEC_SIM_SEED)) || 0 } = options;
  if (!isCount(ranks) || ranks < 1 || ranks > MOST_RANKS) {
    throw badOption("the number of ranks", `from 1 to ${MOST_RANKS}`, ranks);
  }
  const { ranksPerMachine = Math.ceil(ranks / 2) } = options;
  if (!isCount(ranksPerMachine) || ranksPerMachine < 1) {
    throw badOption("the number of ranks on a machine", "a whole number from 1 up", ranksPerMachine);
  }
  if (!isArray(args) || args.some((arg) => typeof arg !== "string"))
    throw badOption("`args`", "a list of strings", args);
  if (!Number.isSafeInteger(seed)) throw badOption("`seed`", "a whole number", seed);
  if (signal !== undefined && !(signal instanceof AbortSignal)) throw badOption("`signal`", "an AbortSignal", signal);
  const device = deviceName(options.device);
  const path = checkScriptPath(pathOf(script));
  return runJob({ script: path, size: ranks, device, args, seed, ranksPerMachine, signal, wantsResult });
}

/**
 * Runs a TypeScript or JavaScript file once for each of several simulated ranks, as `tilec run --ranks` does, and gives
 * each rank's default export. It rejects with what the checker finds, or with the error of a rank that fails.
 */
export async function simulate<Result = unknown>(script: string | URL, options: SimulateOptions): Promise<Result[]> {
  return (await runOnRanks(script, options, true)) as Result[];
}
