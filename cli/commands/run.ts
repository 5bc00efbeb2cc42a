/** `tilec run`: runs a script in this process, with a default device. */
import { basename, extname } from "node:path";
import { TilecError } from "../../core/errors.js";
import { checkScriptPath } from "../../core/scripts.js";
import { checkedDeviceName } from "../../runtime/ranks/nvshmem/card.js";
import type { SimulateOptions } from "../../runtime/ranks/simulated/simulate.js";
import { openUserModule, takeBackScript } from "../loader/index.js";
import { writeOutput } from "../output.js";

export interface RunFlags {
  readonly device?: string;
  /** `true` where no path follows the flag. */
  readonly syncTrace?: string | true;
  readonly ranks?: number;
  readonly ranksPerMachine?: number;
}

/** The oldest architecture that has TMA and warp roles, which are what a trace is mostly wanted for. */
const TRACING_DEVICE = "sim:sm_90a";

export async function runScript(file: string, args: readonly string[], device?: string): Promise<void> {
  const module = openUserModule(file);
  // Through the environment, so that the script's workers and child processes have it too.
  if (device !== undefined) process.env.TILEC_DEVICE = checkedDeviceName(device);
  process.argv = [process.execPath, module.path, ...args];
  await module.load();
}

async function runRanks(file: string, options: SimulateOptions): Promise<void> {
  const { runOnRanks } = await import("../../runtime/ranks/simulated/simulate.js");
  await runOnRanks(file, options, false);
}

function startTrace(path: string, device: string): void {
  if (!device.startsWith("sim:sm_")) {
    throw new TilecError("unsupported-on-device", `--sync-trace needs the PTX simulator, and the device is ${device}`, {
      hint: `pass --device ${TRACING_DEVICE}`,
    });
  }
  // Now, so that a bad path fails before the run does, and a run with no launch leaves no older trace.
  writeOutput(path, JSON.stringify({ traceEvents: [] }));
  process.env.TILEC_SYNC_TRACE = path;
  process.once("exit", () => console.error(`The trace is in ${path}. Perfetto and chrome://tracing open it.`));
}

export async function run(first: string | undefined, rest: string[], flags: RunFlags): Promise<void> {
  const { device, syncTrace, ranks, ranksPerMachine } = flags;
  const { file, args, path } = takeBackScript(syncTrace, [first, ...rest]);
  if (ranks !== undefined) return runRanks(file, { ranks, ranksPerMachine, device, args });
  if (ranksPerMachine !== undefined) throw new TilecError("bad-option", "--ranks-per-machine needs --ranks");
  if (path === undefined) return runScript(file, args, device);

  const traced = device ?? (process.env.TILEC_DEVICE || TRACING_DEVICE);
  checkScriptPath(file);
  startTrace(path === true ? `${basename(file, extname(file))}.trace.json` : path, traced);
  return runScript(file, args, traced);
}
