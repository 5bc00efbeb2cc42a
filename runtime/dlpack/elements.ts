/** Checks what a producer says of its elements, and puts it in tilec's terms. */
import { bytesOf, isPacked, type DTypeName } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { byteLengthOf } from "../../core/packing.js";
import { isCount, showList } from "../checks.js";
import { rowMajorStrides, spanOf, type Strided } from "../tensor/strides.js";
import { describeDataType, dtypeOfLane } from "./dtypes.js";
import { FLAGS, type Description } from "./structures.js";

export interface Elements extends Strided {
  readonly dtype: DTypeName;
  /** From the first element to just past the last. */
  readonly byteLength: number;
}

export const damaged = (reason: string): TilecError =>
  new TilecError("bad-dlpack", `the DLPack tensor is damaged: ${reason}`);

const notImportable = (reason: string, hint: string): TilecError =>
  new TilecError("not-shareable", `cannot import the DLPack tensor, so its deleter has been called: ${reason}`, {
    hint,
  });

function checkDataType({ dataType, flags }: Description): DTypeName {
  const dtype = dtypeOfLane(dataType);
  if (dtype === undefined || !(dataType.lanes === 1 || (dataType.lanes === 2 && dtype === "f4e2m1"))) {
    throw new TilecError("bad-dtype", `tilec has no dtype for DLPack's ${describeDataType(dataType)}`, {
      hint: "have the producer cast it, or view it as integers",
    });
  }
  if (isPacked(dtype) && (flags & FLAGS.IS_SUBBYTE_TYPE_PADDED) !== 0n) {
    throw notImportable(`each ${dtype} is padded to a byte, and tilec packs them`, "have the producer pack them");
  }
  return dtype;
}

/** A stride means nothing along an axis with one element, or in an empty tensor, and producers put anything there. */
function checkStrides(given: readonly bigint[] | undefined, shape: readonly number[]): readonly number[] {
  const rowMajor = rowMajorStrides(shape);
  if (given === undefined || shape.includes(0)) return rowMajor;
  const strides = given.map((stride, axis) =>
    shape[axis] === 1 && !isCount(Number(stride)) ? rowMajor[axis] : Number(stride),
  );
  if (strides.every((stride) => stride >= 0)) return strides;
  throw notImportable(
    `its strides are ${showList(given)}, and tilec has no negative ones`,
    "have the producer make a contiguous copy",
  );
}

/** PyTorch's fp4 is a pair in each byte, and its shape counts the pairs. The last axis becomes twice as long. */
function splitPairs({ shape, strides }: Strided): Strided {
  if (shape.length === 0) return { shape: [2], strides: [1] };
  const last = shape.length - 1;
  if (strides[last] !== 1 && shape[last] > 1) {
    throw notImportable(
      `its pairs of f4e2m1 have a stride of ${strides[last]} along the last axis`,
      "export it with the axis along which the pairs lie as the last, and permute it afterwards",
    );
  }
  return { shape: shape.with(last, 2 * shape[last]), strides: strides.map((stride) => 2 * stride).with(last, 1) };
}

export function checkElements(description: Description): Elements {
  const dtype = checkDataType(description);
  const sizes = description.shape.map(Number);
  if (!sizes.every(isCount)) throw damaged(`its shape is ${showList(description.shape)}`);
  const given = { shape: sizes, strides: checkStrides(description.strides, sizes) };
  const { shape, strides } = description.dataType.lanes === 2 ? splitPairs(given) : given;
  const byteLength = byteLengthOf(dtype, spanOf({ shape, strides }));
  if (byteLength === 0) return { dtype, shape, strides, byteLength };

  const start = description.data + description.byteOffset;
  if (description.data === 0n) throw damaged("it has elements, but its data pointer is null");
  if (!isCount(Number(start) + byteLength)) throw damaged("its elements lie beyond any memory");
  if (start % BigInt(bytesOf(dtype)) !== 0n) {
    throw notImportable(
      `its address 0x${start.toString(16)} is not a multiple of the ${bytesOf(dtype)} bytes of ${dtype}`,
      "have the producer make a copy",
    );
  }
  return { dtype, shape, strides, byteLength };
}
