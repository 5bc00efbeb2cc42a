/** Tensors and streams that cross to and from other libraries with no copy. */
import { hostOnly } from "../../compiler/frontend/builtins/define.js";
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, show } from "../checks.js";
import type { Device, Stream } from "../devices/device.js";
import { DriverDevice } from "../devices/gpu/device.js";
import { getDevice } from "../devices/registry.js";
import { toDLPack } from "./export.js";
import { fromDLPack } from "./import.js";
import { isAddress } from "./options.js";

export { toDLPack, type ToDLPackOptions } from "./export.js";
export { fromDLPack, type FromDLPackOptions } from "./import.js";

/**
 * Another library's `CUstream` or `hipStream_t` as a stream of `device`. tilec never destroys it, and the handle must
 * stay valid until the result is synchronised or disposed. `0n` and `1n` are the legacy default stream, and `2n` is the
 * calling thread's.
 */
export function wrapStream(handle: bigint, options: { readonly device?: string | Device } = {}): Stream {
  checkOptionNames("wrapStream", options, ["device"]);
  if (!isAddress(handle)) {
    throw new TilecError("bad-handle", `${show(handle)} is not the handle of a stream`, {
      hint: "give the handle as a bigint",
    });
  }
  const device = getDevice(options.device);
  if (device instanceof DriverDevice) return device.wrapStream(handle);
  throw new TilecError("unsupported-on-device", `the streams of ${device.name} have no handles`, {
    hint: 'name the GPU that the stream belongs to, as in { device: "cuda:0" }',
  });
}

hostOnly("import the tensor on the host, and pass it as an argument", { fromDLPack, toDLPack });
