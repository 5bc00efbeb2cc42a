/** The worker's side: it opens the device, and runs the rows that it is sent, one at a time. */
import { constants } from "node:os";
import { getDevice, TilecError, type Device, type LoadedKernel } from "tilec";
import { loadKoffi } from "../../core/ffi.js";
import type { BlockShape } from "../../runtime/devices/device.js";
import { requireCompiler } from "../../runtime/devices/cpu/interpreting.js";
import { surveyDevices } from "../../runtime/devices/registry.js";
import { Skip, type Row } from "../stages/stage.js";
import { Journal } from "./journal.js";
import { WAITING, type Answer, type DeviceFacts, type Greeting, type Job, type WorkerSettings } from "./protocol.js";

const STACK_FRAMES = 8;
const WAITING_EVERY_MS = 250;
const PR_SET_PDEATHSIG = 1;

export type RowsByStage = Readonly<Record<string, readonly Row[]>>;

export function isGpu({ target, properties }: Device): boolean {
  // The stand-in drivers claim to be hardware, so that they meet the calls that hardware does.
  return properties.isHardware && /^(sm_|gfx)/.test(target) && !/^stand-in/i.test(properties.model);
}

function describeDevice(device: Device): DeviceFacts {
  const { model, processors, memoryBytes, cacheBytes, details = {} } = device.properties;
  const { name, target } = device;
  return { name, model, target, isGpu: isGpu(device), processors, memoryBytes, cacheBytes, details };
}

/** With no name it takes a GPU or nothing, since falling back to the CPU would spend the run on the wrong device. */
function openDevice(name: string | undefined): Device {
  if (name !== undefined) return getDevice(name);
  const families = surveyDevices().filter((family) => /^(cuda|hip)$/i.test(family.name));
  const [first] = families.flatMap(({ devices }) => devices);
  if (first) return getDevice(first);
  const problems = families.map((family) => `${family.name}: ${family.problem}`);
  throw new TilecError("no-device", ["no GPU works here", ...problems].join("\n"), {
    hint: "--device names another kind of device, such as sim:sm_90a",
  });
}

function describeError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const frames = error.stack?.split("\n").filter((line) => /^ {4}at /.test(line)) ?? [];
  const code = error instanceof TilecError ? `${error.code}: ` : "";
  return [code + error.message, ...frames.slice(0, STACK_FRAMES)].join("\n");
}

/** Has the device enter each kernel in the journal before it loads or launches it, whoever asks it to. */
function watch(device: Device, journal: () => Journal | undefined): void {
  const watched = (kernel: LoadedKernel, entry: string, shape: BlockShape, code: string): LoadedKernel => {
    const launch = kernel.launch.bind(kernel);
    const cluster = shape.cluster ? `, cluster [${shape.cluster}]` : "";
    const block = `block [${shape.threads}]${cluster}, ${shape.sharedBytes} bytes of shared memory`;
    kernel.launch = (dispatch) => {
      journal()?.step(`launch ${entry}: grid [${dispatch.x},${dispatch.y},${dispatch.z}], ${block}`, code);
      launch(dispatch);
    };
    return kernel;
  };

  const load = device.load.bind(device);
  const loadModule = device.loadModule?.bind(device);
  let isLoadingKernel = false;
  device.load = (kernel, parameters) => {
    journal()?.step(`load ${kernel.entry}`, kernel.code);
    isLoadingKernel = true;
    try {
      return watched(load(kernel, parameters), kernel.entry, kernel, kernel.code);
    } finally {
      isLoadingKernel = false;
    }
  };
  if (!loadModule) return;
  device.loadModule = (image) => {
    // A GPU's `load` goes through its `loadModule`.
    if (isLoadingKernel) return loadModule(image);
    const code = Buffer.from(image).toString();
    journal()?.step("load a module", code);
    const module = loadModule(image);
    return {
      kernel: (entry, shape, parameters) => watched(module.kernel(entry, shape, parameters), entry, shape, code),
      unload: () => module.unload(),
    };
  };
}

/** A worker that a kernel holds up cannot notice that the runner has gone, so the system is asked to kill it then. */
function dieWithRunner(): void {
  if (process.platform !== "linux") return;
  const prctl = loadKoffi().load("libc.so.6").func("int prctl(int, unsigned long)");
  prctl(PR_SET_PDEATHSIG, constants.signals.SIGKILL);
}

async function answer(row: Row, job: Job, journal: Journal, device: Device): Promise<Answer> {
  const waiting = setInterval(() => process.send?.(WAITING), WAITING_EVERY_MS);
  try {
    await row.run(journal, job);
    // A fault shows only when the host waits, and it must not be left for the next row to find.
    device.synchronize();
    return { verdict: "passed" };
  } catch (error) {
    if (error instanceof Skip) return { verdict: "skipped", detail: error.message };
    return { verdict: "failed", detail: describeError(error) };
  } finally {
    clearInterval(waiting);
  }
}

export async function serve(
  listRows: (device: Device, settings: WorkerSettings) => RowsByStage | Promise<RowsByStage>,
): Promise<void> {
  const send = (message: Greeting | Answer): void => void process.send?.(message);
  process.on("disconnect", () => process.exit(1));
  try {
    dieWithRunner();
    const settings = JSON.parse(process.argv[2]) as WorkerSettings;
    const device = openDevice(settings.device);
    requireCompiler(device);
    let journal: Journal | undefined;
    watch(device, () => journal);
    const rows = await listRows(device, settings);
    process.on("message", async (job: Job) => {
      journal = new Journal(job.journal);
      send(await answer(rows[job.stage][job.position], job, journal, device));
    });
    const names = Object.entries(rows).map(([stage, list]) => [stage, list.map(({ name }) => name)] as const);
    send({ kind: "ready", device: describeDevice(device), rows: Object.fromEntries(names) });
  } catch (error) {
    send({ kind: "unable", reason: error instanceof TilecError ? error.message : describeError(error) });
  }
}
