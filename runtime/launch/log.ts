/** The host's side of `console.log` and `assert`. Each launch has a log of its own, since launches may overlap. */
import type { LogSite } from "../../compiler/artifact.js";
import { decodeLog, LOG_BYTES, LOG_HEADER_BYTES, usedLogBytes } from "../../compiler/ir/log.js";
import { TilecError } from "../../core/errors.js";
import type { Device, Memory, Stream } from "../devices/device.js";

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

/** The failed assertion that led to this error of a launch, or else the error itself. It prints the lines so far. */
export function firstFailure(error: unknown, log: Memory, sites: readonly LogSite[]): unknown {
  if (!(error instanceof TilecError && AFTERMATH.includes(error.code))) return error;
  return printLog(log, sites) ?? error;
}
