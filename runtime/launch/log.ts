/** The host's side of `console.log` and `assert`. Each launch has a log of its own, since launches may overlap. */
import type { LogSite } from "../../compiler/artifact.js";
import { decodeLog, LOG_BYTES, LOG_HEADER_BYTES, usedLogBytes } from "../../compiler/ir/log.js";
import type { Device, Memory, Stream } from "../devices/device.js";

export function openLog(device: Device, stream: Stream | undefined): Memory {
  const log = device.allocate(LOG_BYTES);
  log.write(0, new Uint8Array(LOG_HEADER_BYTES), stream);
  return log;
}

/** Waits for the kernel, prints its lines, and throws if an assertion failed. */
export function reportLog(log: Memory, sites: readonly LogSite[]): void {
  const header = new Uint8Array(LOG_HEADER_BYTES);
  log.read(0, header);
  const bytes = new Uint8Array(Math.min(usedLogBytes(header), LOG_BYTES));
  log.read(0, bytes);
  const { lines, failure } = decodeLog(bytes, sites);
  for (const line of lines) console.log(line);
  if (failure) throw failure;
}
