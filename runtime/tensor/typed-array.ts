/** The elements of a tensor in host memory as a typed array, with no copy. */
import { storedBitsOf } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { isNarrowFloat } from "../../core/floats.js";
import { showList } from "../checks.js";
import { HostMemory, hasHostMemory } from "../devices/host.js";
import { refuseWhileCapturing } from "../launch/recording.js";
import { storedArray, type TypedArray } from "./elements.js";
import { reachOf, type StoredView } from "./packed.js";
import { isRowMajor } from "./strides.js";

export function typedArrayOf(view: StoredView): TypedArray {
  const { storage, dtypeName, byteOffset } = view;
  const refusal = (code: string, what: string, hint = "toArray() makes a copy"): TilecError =>
    new TilecError(code, `typedArray() cannot share the memory of ${what}`, { hint });
  refuseWhileCapturing("read a tensor");
  const memory = storage.live();
  if (!hasHostMemory(storage.device)) {
    throw refusal("unsupported-on-device", `a tensor on ${storage.device.name}, only of one on cpu or ref`);
  }
  if (!storage.canBeHeld || !(memory instanceof HostMemory)) throw refusal("not-shareable", "a symmetric tensor");
  if (storage.isReadOnly) throw refusal("read-only", "a read-only tensor, since any typed array can be written");
  if (isNarrowFloat(dtypeName)) {
    const hint = `toArray() widens a copy to f32, and bitcast(u${Math.max(storedBitsOf(dtypeName), 8)}).typedArray() shares the bits`;
    throw refusal("bad-dtype", `${dtypeName}, which has no typed array`, hint);
  }
  if (!isRowMajor(view)) throw refusal("not-contiguous", `a view with the strides ${showList(view.strides)}`);
  storage.device.synchronize();
  return storedArray(dtypeName, memory.expose().subarray(byteOffset, byteOffset + reachOf(view)));
}
