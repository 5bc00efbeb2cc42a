/** The type of a quantised matrix, its checks, and its meaning in plain JavaScript. */
import { f32, f4e2m1, f8e4m3, f8e5m2, f8e8m0, i8, type DType } from "../../../compiler/api/dtypes.js";
import { elementCount } from "../../../compiler/ir/tile.js";
import { isArray, isRecord, show } from "../../../runtime/checks.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import { BOOLEAN, type Checks } from "../../registry/checks.js";
import { read, readOr, type Reader } from "../shared/plain.js";
import { lastSize } from "../shared/sizes.js";
import { mergeAxes, withRankAtLeast } from "../shared/views.js";
import { extentOf, swizzledIndex, swizzledShape, WHOLE, type ScaleForm } from "./scales.js";

/** The elements that share a scale: all, those of a row, or those of a block of the last two axes. */
export type QuantizationBlock = "tensor" | "row" | readonly [rows: number, columns: number];

/** A matrix of [..., k], or a stack of them, whose elements stand for `value * scale * tensorScale`. */
export interface QuantizedMatrix {
  /** The elements: of fp8, `i8` or `f4e2m1`. */
  readonly values: Tensor;
  /** One float for each block, as [..., rows / block[0], k / block[1]], rounded up. */
  readonly scales: Tensor;
  /** The elements that share a scale. The MX formats have [1, 32], and NVFP4 has [1, 16]. */
  readonly block: QuantizationBlock;
  /** One more factor for all the elements, as NVFP4 has: an `f32` tensor of one element. */
  readonly tensorScale?: Tensor;
  /** The scales of an MX format or of NVFP4 lie in atoms of 128 rows by 4, as cuBLAS has them. */
  readonly swizzled?: boolean;
}

export const MX_GROUP = 32;
export const NVFP4_GROUP = 16;

const VALUE_DTYPES = [f8e4m3, f8e5m2, i8, f4e2m1];

export function checkBlock(check: Checks, name: string, block: unknown): QuantizationBlock {
  if (block === "tensor" || block === "row") return block;
  if (!isArray(block) || block.length !== 2) {
    check.fail("bad-option", `needs ${name} to be "tensor", "row" or two sizes, not ${show(block)}`);
  }
  const [rows, columns] = block.map((size) => check.number(`each size of ${name}`, size, { whole: true, min: 1 }));
  return [rows, columns];
}

/** For each axis of `shape`, how many elements along it share a scale. */
export function blockExtents(block: QuantizationBlock, shape: readonly number[]): number[] {
  if (block === "tensor") return shape.map(() => Infinity);
  const extents = block === "row" ? [1, Infinity] : block;
  return shape.map((_, axis) => extents[axis - shape.length + 2] ?? 1);
}

export const rowCount = (shape: readonly number[]): number => elementCount(shape.slice(0, -1));

export function scalesShape(shape: readonly number[], block: QuantizationBlock, swizzled = false): number[] {
  const extents = blockExtents(block, shape);
  const plain = shape.map((size, axis) => (extents[axis] === Infinity ? 1 : cdiv(size, extents[axis])));
  return swizzled ? swizzledShape(rowCount(shape), plain[plain.length - 1]) : plain;
}

/** The dtype of the scales, if the matrix has a format that `t.mmaScaled` takes. */
export function microscalingOf({ values, scales, block }: QuantizedMatrix): DType<number> | undefined {
  const group = typeof block !== "string" && block[0] === 1 ? block[1] : undefined;
  if (group === MX_GROUP && scales.dtype === f8e8m0 && values.dtype !== i8) return f8e8m0;
  return group === NVFP4_GROUP && scales.dtype === f8e4m3 && values.dtype === f4e2m1 ? f8e4m3 : undefined;
}

/** Checks a tensor of one element and any rank, and gives it as a vector. */
export function checkTensorScale(check: Checks, name: string, given: unknown): Tensor | undefined {
  const shape = isTensor(given) ? given.shape.map(() => 1) : [];
  return check.optional(name, given, { shape, dtype: f32 })?.reshape([1]);
}

export function checkSwizzledScales(check: Checks, name: string, scales: Tensor): void {
  if (!scales.isContiguous) check.fail("bad-argument", `needs ${name} to be contiguous, since it is swizzled`);
}

export function checkQuantized(
  check: Checks,
  name: string,
  given: unknown,
  shape: (number | string)[],
): QuantizedMatrix {
  if (!isRecord(given) || isTensor(given)) {
    const hint = "quantize makes one, and so does { values, scales, block }";
    check.fail("bad-argument", `takes a quantised matrix as ${name}, but got ${show(given)}`, hint);
  }
  const values = check.input(`${name}.values`, given.values, { shape, dtype: VALUE_DTYPES });
  const block = checkBlock(check, `${name}.block`, given.block);
  const swizzled = check.oneOf(`${name}.swizzled`, given.swizzled ?? false, BOOLEAN);
  const wanted = scalesShape(values.shape, block, swizzled);
  // Checkpoints hold the scale of a whole tensor with any rank.
  const own = block === "tensor" && isTensor(given.scales) ? given.scales.shape.map(() => 1) : wanted;
  const scales = check.input(`${name}.scales`, given.scales, { shape: own, dtype: "float", microscaling: true });
  const tensorScale = checkTensorScale(check, `${name}.tensorScale`, given.tensorScale);
  const matrix = { values, scales, block, tensorScale, swizzled };
  if (swizzled && !microscalingOf(matrix)) {
    check.fail("bad-option", `takes swizzled scales only of an MX format or of NVFP4, and ${name} is neither`);
  }
  if (swizzled) checkSwizzledScales(check, `${name}.scales`, scales);
  return block === "tensor" ? { ...matrix, scales: scales.reshape(wanted) } : matrix;
}

export function scaleFormOf(matrix: QuantizedMatrix): ScaleForm {
  const { values, block, swizzled: isSwizzled = false } = matrix;
  if (typeof block === "string") return { rows: block === "row" ? 1 : WHOLE, depth: WHOLE };
  if (microscalingOf(matrix)) return { rows: 1, depth: block[1], isSwizzled };
  return { rows: extentOf(block[0], lastSize(values, 2) ?? 1), depth: extentOf(block[1], lastSize(values)) };
}

/** Views of the floats `x`, the values and the unswizzled scales, with two axes or more, and with as few as the blocks allow. */
export function asMatrices(x: Tensor, { values, scales, block }: QuantizedMatrix): readonly Tensor[] {
  if (block === "tensor") return [...mergeAxes([x, values], 1), scales.reshape([1, 1])];
  const isByRows = block === "row" || block[0] === 1;
  return isByRows ? mergeAxes([x, values, scales], 1) : [x, values, scales].map((each) => withRankAtLeast(each, 2));
}

/** For references: the index in `scales` of the scale of each element. */
export function scaleIndexer({ values: { shape }, block, swizzled }: QuantizedMatrix): (index: number[]) => number[] {
  const extents = blockExtents(block, shape);
  return (index) => {
    const plain = index.map((position, axis) => Math.floor(position / extents[axis]));
    if (!swizzled) return plain;
    const row = plain.slice(0, -1).reduce((outer, position, axis) => outer * shape[axis] + position, 0);
    return swizzledIndex(row, plain[plain.length - 1]);
  };
}

/** For references: the numbers that the elements stand for. */
export function readQuantized(matrix: QuantizedMatrix): Reader {
  const [value, scale] = [matrix.values, matrix.scales].map(read);
  const tensorScale = readOr(matrix.tensorScale, 1)(0);
  const scaleIndexOf = scaleIndexer(matrix);
  return (...index) => value(...index) * scale(...scaleIndexOf(index)) * tensorScale;
}
