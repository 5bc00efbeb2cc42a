/** Another library's memory as a device's. It is given back once no tensor and no queued work uses it. */
import { constants } from "node:buffer";
import { TilecError } from "../../core/errors.js";
import { loadKoffi } from "../../core/ffi.js";
import { forbidTransfer } from "../../core/js-runtime.js";
import type { Device, Memory } from "../devices/device.js";
import { DriverDevice } from "../devices/gpu/device.js";
import { hasHostMemory, HostMemory } from "../devices/host.js";
import { MetalDevice } from "../devices/metal/index.js";
import { getDevice } from "../devices/registry.js";
import { damaged } from "./elements.js";
import { DEVICE_TYPES, type Description } from "./structures.js";

function borrowHostMemory(device: Device, address: number, byteLength: number, giveBack: () => void): Memory {
  if (byteLength > constants.MAX_LENGTH) {
    throw new TilecError("out-of-memory", `this version of Node cannot view ${byteLength} bytes as one array`, {
      hint: "before Node 22, a tensor on the host can span at most 4 GiB",
    });
  }
  const bytes = new Uint8Array(loadKoffi().view(BigInt(address), byteLength));
  forbidTransfer(bytes.buffer);
  // On `ref` it has its real address too, so that a launch can tell when two imports overlap.
  const memory = (device.wrapHost?.(bytes) ?? new HostMemory(device, bytes, address)) as HostMemory;
  memory.giveBackWith(giveBack);
  return memory;
}

/** The name of the device that the memory is on. */
function homeOf({ deviceType, deviceId }: Description): string {
  switch (deviceType) {
    case DEVICE_TYPES.kDLCPU:
    case DEVICE_TYPES.kDLCUDAHost:
    case DEVICE_TYPES.kDLROCMHost:
      return "cpu";
    case DEVICE_TYPES.kDLCUDA:
    case DEVICE_TYPES.kDLCUDAManaged:
      return `cuda:${deviceId}`;
    case DEVICE_TYPES.kDLROCM:
      return `hip:${deviceId}`;
    case DEVICE_TYPES.kDLMetal:
      return "metal";
    default:
      throw new TilecError("unsupported-on-device", `tilec has no device for DLPack's device type ${deviceType}`, {
        hint: "have the producer copy it to the host",
      });
  }
}

/** The device of the imported tensor: the one that was asked for if it can reach the memory, or else the memory's own. */
export function deviceFor(description: Description, asked: Device | undefined): Device {
  if (description.deviceId < 0 && description.deviceType !== DEVICE_TYPES.kDLCPU) {
    throw damaged(`its device's number is ${description.deviceId}`);
  }
  const home = homeOf(description);
  if (asked === undefined) return getDevice(home);
  const isManaged = description.deviceType === DEVICE_TYPES.kDLCUDAManaged;
  const reaches = hasHostMemory(asked) ? home === "cpu" || isManaged : isManaged && asked.name.startsWith("cuda:");
  if (reaches || asked.name === home) return asked;
  throw new TilecError("device-mismatch", `the DLPack tensor is on ${home}, and ${asked.name} cannot use it in place`, {
    hint: `leave out the option device, and copy the result with to("${asked.name}")`,
  });
}

/** The memory, and where in it the first element is. If this throws, `giveBack` is never called. */
export function borrow(
  device: Device,
  { data, byteOffset, deviceType }: Description,
  byteLength: number,
  giveBack: () => void,
): { readonly memory: Memory; readonly offset: number } {
  if (device instanceof MetalDevice) {
    return { memory: device.borrow(data, Number(byteOffset) + byteLength, giveBack), offset: Number(byteOffset) };
  }
  const address = Number(data + byteOffset);
  if (!(device instanceof DriverDevice)) {
    return { memory: borrowHostMemory(device, address, byteLength, giveBack), offset: 0 };
  }
  // Only the first byte is checked, since a tensor may span several mappings. Any card can use managed memory.
  if (deviceType !== DEVICE_TYPES.kDLCUDAManaged) device.driver.checkPointer(address, 1);
  return { memory: device.borrow(address, byteLength, giveBack), offset: 0 };
}
