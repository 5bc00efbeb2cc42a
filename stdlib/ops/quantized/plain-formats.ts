/** The quantiser in plain JavaScript: the definition of what `formats.ts` computes. */
import { f32, f8e4m3, f8e8m0, i8 } from "../../../compiler/api/dtypes.js";
import { elementCount } from "../../../compiler/ir/tile.js";
import { roundTo } from "../../../core/scalars.js";
import { rowMajorStrides } from "../../../runtime/tensor/strides.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { assign, indicesOf, read } from "../shared/plain.js";
import { GREATEST_NVFP4_SCALE, LEAST_SCALE, type Recipe } from "./formats.js";
import { scaleIndexer, type QuantizedMatrix } from "./matrix.js";

const LEAST_EXPONENT = -127;

const quotient = (a: number, b: number): number => Math.fround(a / b);

const floatScaleOf = (top: number, greatest: number): number =>
  Number.isFinite(top) ? Math.max(quotient(top, greatest), LEAST_SCALE) : NaN;

/** `floor(log2(x))`. The logarithm of an `f32` just below a power of two is not rounded up to a whole number. */
const exponentOf = (x: number): number => Math.floor(Math.log2(x));

/** The OCP specification takes the power of two below `top`, over the greatest power of two that a code can be. */
function mxScaleOf(top: number, { greatest, roundsUp }: Recipe): number {
  const scale = 2 ** Math.max(exponentOf(top) - exponentOf(greatest), LEAST_EXPONENT);
  return roundsUp && top > greatest * scale ? 2 * scale : scale;
}

function scaleOf(top: number, tensorScale: number, recipe: Recipe): number {
  if (!Number.isFinite(top)) return NaN;
  if (recipe.scales === f32) return floatScaleOf(top, recipe.greatest);
  if (recipe.scales === f8e8m0) return mxScaleOf(top, recipe);
  return top === 0 ? 0 : roundTo(f8e4m3.name, quotient(quotient(top, recipe.greatest), tensorScale));
}

/** It is yet to be rounded to a float. */
function codeOf(element: number, scale: number, recipe: Recipe): number {
  const { dtype, greatest } = recipe;
  const code =
    scale >= (recipe.scales === f8e8m0 ? 0 : LEAST_SCALE)
      ? Math.min(Math.max(quotient(element, scale), -greatest), greatest)
      : 0;
  return dtype === i8 ? t.roundEven(code) : code;
}

export function quantizePlainly(x: Tensor, given: Tensor | undefined, recipe: Recipe, out: QuantizedMatrix): void {
  const at = read(x);
  const scaleIndexOf = scaleIndexer(out);
  const strides = rowMajorStrides(out.scales.shape);
  const elements = indicesOf(x.shape).map((index) => ({
    value: Math.fround(at(...index)),
    block: scaleIndexOf(index).reduce((offset, position, axis) => offset + position * strides[axis], 0),
  }));
  const tops = new Array<number>(elementCount(out.scales.shape)).fill(0);
  for (const { value, block } of elements) tops[block] = Math.max(tops[block], Math.abs(value));

  const known = given && read(given)(0);
  const top = tops.reduce((a, b) => Math.max(a, b), 0);
  const tensorScale = out.tensorScale ? (known ?? floatScaleOf(top, recipe.greatest * GREATEST_NVFP4_SCALE)) : 1;
  const isGiven = known !== undefined && !out.tensorScale;
  const scales = tops.map((each) => (isGiven ? known : scaleOf(each, tensorScale, recipe)));
  assign(
    out.values,
    elements.map(({ value, block }) => codeOf(value, Math.fround(scales[block] * tensorScale), recipe)),
  );
  assign(out.scales, scales);
  if (out.tensorScale) assign(out.tensorScale, [tensorScale]);
}
