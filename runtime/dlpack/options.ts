/** The options that `toDLPack` and `fromDLPack` have in common. */
import { TilecError } from "../../core/errors.js";
import { isRecord, show } from "../checks.js";
import type { Device, Stream } from "../devices/device.js";
import { DriverDevice } from "../devices/gpu/device.js";
import { checkStream } from "../devices/registry.js";

/** The array API's stream for "order nothing". */
export const NO_ORDERING = -1n;

export const isAddress = (value: unknown): value is bigint =>
  typeof value === "bigint" && BigInt.asUintN(64, value) === value;

export function checkFlag(name: string, value: unknown): boolean {
  if (value === undefined || typeof value === "boolean") return value === true;
  throw new TilecError("bad-option", `${name} must be true or false, but is ${show(value)}`);
}

export function checkStreamOption(stream: unknown): void {
  if (stream === undefined || stream === NO_ORDERING || isAddress(stream) || isRecord(stream)) return;
  throw new TilecError("bad-option", `stream cannot be ${show(stream)}`, {
    hint: "give a Stream, the handle of one as a bigint, or -1n to order nothing",
  });
}

/** Refuses a stream that the device cannot have. */
export function checkStreamOn(device: Device, stream: Stream | bigint | undefined): void {
  if (typeof stream !== "bigint") checkStream(stream, device);
  else if (stream !== NO_ORDERING && !(device instanceof DriverDevice)) {
    throw new TilecError("unsupported-on-device", `the streams of ${device.name} have no handles`, {
      hint: "leave out the option stream",
    });
  }
}
