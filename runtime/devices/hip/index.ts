/** `hip:N`: AMD's GPUs. */
import { TARGET_NAMES } from "../../../compiler/targets/index.js";
import { TilecError } from "../../../core/errors.js";
import { once } from "../../checks.js";
import type { DeviceProvider } from "../device.js";
import { DriverDevice } from "../gpu/device.js";
import { openHip } from "./api.js";
import { HipDriver } from "./driver.js";

const runtime = once(() => {
  const api = openHip();
  api.call("hipInit", 0);
  const names = Array.from({ length: api.get<number>("hipGetDeviceCount") }, (_, ordinal) => `hip:${ordinal}`);
  if (names.length === 0) throw new TilecError("no-device", "HIP finds no GPU");
  return { api, names };
});

export const hipProvider: DeviceProvider = {
  name: "hip",
  defaultAs: "gpu",
  list: () => runtime().names,
  open(given) {
    if (!/^hip(:\d+)?$/.test(given)) return undefined;
    const { api, names } = runtime();
    const ordinal = Number(given.split(":").at(1) ?? 0);
    if (ordinal >= names.length) {
      throw new TilecError("no-device", `there is no device "${given}"`, { hint: `HIP has ${names.join(", ")}` });
    }
    const driver = new HipDriver(api, ordinal);
    if (!TARGET_NAMES.includes(driver.target)) {
      throw new TilecError(
        "unsupported-device",
        `${names[ordinal]} is a ${driver.target}, which tilec has no target for`,
        {
          hint: `AMD's targets are ${TARGET_NAMES.filter((name) => name.startsWith("gfx")).join(", ")}`,
        },
      );
    }
    return new DriverDevice(names[ordinal], driver);
  },
};
