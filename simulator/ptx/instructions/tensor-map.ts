/** Tensor maps that a kernel builds for itself. */
import { accessBy, COLLECTIVE, PLAIN } from "../checker/access.js";
import { toStage } from "../memory/staging.js";
import { ADDRESSES, resolve, transferUncounted } from "../memory/transfer.js";
import { takeSpace } from "../memory/windows.js";
import { TENSOR_MAP_BYTES, TENSOR_MAP_FIELDS, type TensorMapField } from "../tensor-map.js";
import type { Opcode } from "../translate/opcode.js";
import { invalid } from "../translate/operands.js";
import type { Decoders, Form } from "../translate/program.js";
import { takeScope } from "./qualifiers.js";
import { requireWholeWarp } from "./steps.js";

/** The `CUtensorMapDataType` of each `.elemtype`. The two number f64, bf16 and f32.ftz differently. */
const DRIVER_TYPES = [0, 1, 2, 3, 4, 5, 6, 7, 10, 8, 9, 11, 12];

function replace(opcode: Opcode): Form {
  opcode.needsSpecific(90, 100, 103, 120, 121);
  const field = opcode.oneOf(...(Object.keys(TENSOR_MAP_FIELDS) as TensorMapField[]));
  const { offset, bytes, count } = TENSOR_MAP_FIELDS[field];
  const type = bytes === 8 ? "b64" : "b32";
  opcode.expect("tile", "b1024", type);
  const space = takeSpace(opcode);
  return (operands) => {
    const map = operands.address(space);
    const ordinal = count > 1 ? operands.immediate() : 0;
    if (ordinal < 0 || ordinal >= count) throw invalid(`a tensor map has no ${field} ${ordinal}`);
    const address = { ...map, offset: map.offset + offset + bytes * ordinal };
    const value =
      field === "elemtype"
        ? operands.storage.constant(DRIVER_TYPES[operands.immediate(...DRIVER_TYPES.keys())])
        : operands.source(type);
    const gather = toStage([value], type);
    operands.stores(space, bytes);
    return (warp, mask) => {
      resolve(warp, address);
      gather(warp);
      transferUncounted(accessBy(warp, "write", PLAIN), mask, space, bytes);
    };
  };
}

/** The warp copies a map from shared to global memory, a word to each lane. */
function publish(opcode: Opcode): Form {
  opcode.needs(90);
  opcode.expect("global", "shared::cta", "tensormap::generic", "release", "sync", "aligned");
  takeScope(opcode);
  return (operands) => {
    const destination = operands.address("global");
    const source = operands.address("shared");
    operands.immediate(TENSOR_MAP_BYTES);
    operands.aligned();
    operands.touches("shared", 4);
    operands.stores("global", 4);
    const sides = [
      ["read", source, "shared"],
      ["write", destination, "global"],
    ] as const;
    return (warp, mask) => {
      requireWholeWarp(warp, mask);
      for (const [kind, address, space] of sides) {
        resolve(warp, address);
        for (let lane = 0; lane < 32; lane++) ADDRESSES[lane] += 4 * lane;
        transferUncounted(accessBy(warp, kind, COLLECTIVE), mask, space, 4);
      }
    };
  };
}

export const TENSOR_MAP: Decoders = {
  tensormap: (opcode) => (opcode.oneOf("replace", "cp_fenceproxy") === "replace" ? replace(opcode) : publish(opcode)),
};
