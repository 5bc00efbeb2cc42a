import { isArray } from "../checks.js";
import type { Device } from "../devices/device.js";
import { getDevice } from "../devices/registry.js";
import { TensorView } from "../tensor/view.js";
import { TilecError } from "../../core/errors.js";
import type { LaunchSettings } from "./configuration.js";

export function deviceMismatch(position: number, found: Device, expected: Device): TilecError {
  const message = `argument ${position} is on ${found.name}, but the launch is on ${expected.name}`;
  return new TilecError("device-mismatch", message, {
    hint: `all tensors of a launch must be on one device; x.to("${expected.name}") copies one there`,
  });
}

function join(device: Device | undefined, value: unknown, position: number): Device | undefined {
  if (!(value instanceof TensorView)) return device;
  if (device !== undefined && device !== value.device) throw deviceMismatch(position, value.device, device);
  return value.device;
}

/** The device of all the tensors, which the options may only confirm. */
export function deviceOfLaunch(args: readonly unknown[], settings: LaunchSettings | undefined): Device {
  let device = settings?.device === undefined ? undefined : getDevice(settings.device);
  for (let position = 0; position < args.length; position++) {
    const arg = args[position];
    if (isArray(arg)) for (const item of arg) device = join(device, item, position);
    else device = join(device, arg, position);
  }
  return device ?? getDevice(settings?.stream?.device);
}
