/** The host's side of `console.log` and `assert`. Each launch has a log of its own, since launches may overlap. */
import type { LogSite } from "../../compiler/artifact.js";
import { decodeLog, LOG_BYTES, LOG_HEADER_BYTES, usedLogBytes } from "../../compiler/ir/log.js";
import { TilecError } from "../../core/errors.js";
import type { Device, Memory, Stream } from "../devices/device.js";
import type { Outcome } from "./executable.js";

export function openLog(device: Device, stream: Stream | undefined): Memory {
  const log = device.allocate(LOG_BYTES);
  log.write(0, new Uint8Array(LOG_HEADER_BYTES), stream);
  return log;
}

function readLog(log: Memory, sites: readonly LogSite[]): ReturnType<typeof decodeLog> {
  const header = new Uint8Array(LOG_HEADER_BYTES);
  log.read(0, header);
  const bytes = new Uint8Array(Math.min(usedLogBytes(header), LOG_BYTES));
  log.read(0, bytes);
  return decodeLog(bytes, sites);
}

/** Gives the failure of an assertion, if there was one. */
function printLog(log: Memory, sites: readonly LogSite[]): TilecError | undefined {
  const { lines, failure } = readLog(log, sites);
  for (const line of lines) console.log(line);
  return failure;
}

/** Waits for the kernel, prints its lines, and throws if an assertion failed. */
export function reportLog(log: Memory, sites: readonly LogSite[]): void {
  const failure = printLog(log, sites);
  if (failure) throw failure;
}

/** What may be found when threads stop at an assertion: with copies in flight, or with others at a barrier or a collective. */
const AFTERMATH = ["missing-wait", "wrong-byte-count", "divergent-barrier", "deadlock", "ranks-disagree"];

const isAftermath = (error: unknown): boolean => error instanceof TilecError && AFTERMATH.includes(error.code);

/** The failed assertion that led to this error of a launch, or else the error itself. It prints the lines so far. */
export function firstFailure(error: unknown, log: Memory, sites: readonly LogSite[]): unknown {
  if (!isAftermath(error)) return error;
  return printLog(log, sites) ?? error;
}

/** The first bytes of a log whose kernel has finished. `read` would block until all later work is done too. */
async function readFinished(device: Device, log: Memory, byteLength: number): Promise<Uint8Array> {
  if (log.host) return log.host.slice(0, byteLength);
  const bytes = new Uint8Array(byteLength);
  if (log.readAsync) {
    await log.readAsync(0, bytes);
  } else {
    await device.defaultStream.finished();
    log.read(0, bytes);
  }
  return bytes;
}

/** Waits for the kernel, and reads and frees its log, all without blocking the event loop. */
export async function loggedOutcome(
  running: Promise<void>,
  device: Device,
  log: Memory,
  sites: readonly LogSite[],
): Promise<Outcome> {
  let aftermath: unknown;
  try {
    await running.catch((error: unknown) => {
      if (!isAftermath(error)) throw error;
      aftermath = error;
    });
    const header = await readFinished(device, log, LOG_HEADER_BYTES);
    const used = Math.min(usedLogBytes(header), LOG_BYTES);
    const { lines, failure } = decodeLog(used > header.length ? await readFinished(device, log, used) : header, sites);
    return { lines, failure: failure ?? aftermath };
  } catch (failure) {
    return { lines: [], failure };
  } finally {
    log.free();
  }
}
