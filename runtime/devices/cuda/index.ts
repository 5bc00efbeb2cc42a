/** `cuda:N`. */
import { TilecError } from "../../../core/errors.js";
import { once } from "../../checks.js";
import type { DeviceProvider } from "../device.js";
import { DriverDevice } from "../gpu/device.js";
import { intFrom } from "./context.js";
import { CudaDriver } from "./driver.js";
import { CudaLibrary, defaultLibraryPath } from "./library.js";

export function cudaProvider(libraryPath: () => string = defaultLibraryPath): DeviceProvider {
  const library = once(() => new CudaLibrary(libraryPath()));
  const list = (): string[] => {
    const count = intFrom((result) => library().call("cuDeviceGetCount", result));
    if (count === 0) throw new TilecError("no-device", "the NVIDIA driver found no card");
    return Array.from({ length: count }, (_, ordinal) => `cuda:${ordinal}`);
  };
  return {
    name: "cuda",
    defaultAs: "gpu",
    list,
    open(name) {
      const match = /^cuda(?::(\d+))?$/.exec(name);
      if (!match) return undefined;
      const names = list();
      const ordinal = Number(match.at(1) ?? 0);
      if (ordinal < names.length) return new DriverDevice(names[ordinal], new CudaDriver(library(), ordinal));
      throw new TilecError("no-device", `there is no device ${name}`, { hint: `the driver has ${names.join(", ")}` });
    },
  };
}
