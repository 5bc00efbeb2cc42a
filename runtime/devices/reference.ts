/** `ref`: the tile IR in a plain interpreter. */
import { TilecError } from "../../core/errors.js";
import type { DeviceProperties, DeviceProvider, LoadedKernel, Memory } from "./device.js";
import { allocateSimulated, HostDevice } from "./host.js";

const MOST_BLOCKS = 2 ** 31 - 1;

class ReferenceDevice extends HostDevice {
  readonly name = "ref";
  readonly target = "ref";
  readonly properties: DeviceProperties = {
    model: "reference interpreter",
    isHardware: false,
    maxGrid: [MOST_BLOCKS, MOST_BLOCKS, MOST_BLOCKS],
    // More than one, so that a persistent kernel's division of work is exercised.
    processors: 4,
  };

  allocate(byteLength: number): Memory {
    return allocateSimulated(this, byteLength);
  }

  load(): LoadedKernel {
    throw new TilecError("unsupported-on-device", "ref interprets a kernel's source, and cannot run compiled code");
  }
}

export const referenceProvider: DeviceProvider = {
  name: "ref",
  list: () => ["ref"],
  open: (name) => (name === "ref" ? new ReferenceDevice() : undefined),
};
