import { TilecError } from "../../../core/errors.js";
import type { Device } from "../device.js";
import { getDevice } from "../registry.js";
import { PtxDevice, type Simulator } from "./ptx.js";

export type { Simulator };

/** A `sim:sm_*` device, with its seed and the counts of its last launch. */
export function simulator(device?: string | Device): Simulator {
  const found = getDevice(device);
  if (found instanceof PtxDevice) return found;
  throw new TilecError("unsupported-on-device", `${found.name} is not a PTX simulator`, {
    hint: 'write simulator("sim:sm_80")',
  });
}
