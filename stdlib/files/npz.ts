/** NumPy's `.npz` format: a zip archive with one `.npy` file for each array. */
import { NPZ, ZIP } from "../../core/file-kinds.js";
import { show } from "../../runtime/checks.js";
import type { Tensor } from "../../runtime/tensor/tensor.js";
import { checkFilter, collectTensors, refuseOtherKinds, withSource } from "./bytes.js";
import type { FilePath, ReadTensorsOptions } from "./bytes.js";
import { readArray } from "./npy.js";
import { listMembers, openMember } from "./zip.js";

const ENDING = ".npy";

/** Reads what `numpy.savez` or `savez_compressed` wrote, or its bytes. The arrays come by name, in the file's order. */
export function readNpz(from: FilePath | Uint8Array, options: ReadTensorsOptions = {}): Map<string, Tensor> {
  const filter = checkFilter("readNpz", options);
  return withSource(from, (source) => {
    refuseOtherKinds(source, NPZ, ZIP);
    const members = listMembers(source);
    const arrays = members.filter(({ name }) => name.endsWith(ENDING));
    if (arrays.length === 0 && members.length > 0) {
      throw source.invalid(`is a zip archive with no .npy file in it, which starts with ${show(members[0].name)}`);
    }
    // Of two members with one name, the later counts, as it does for NumPy.
    const byName = new Map(arrays.map((member) => [member.name.slice(0, -ENDING.length), member]));
    return collectTensors((tensors) => {
      for (const [name, member] of byName) {
        if (filter(name)) tensors.set(name, readArray(openMember(source, member), options.device));
      }
    });
  });
}
