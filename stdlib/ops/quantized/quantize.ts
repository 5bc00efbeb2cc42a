/** From floats to a quantised matrix. */
import { f32, f4e2m1, f8e4m3, f8e5m2, f8e8m0, i8, type DType } from "../../../compiler/api/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { BOOLEAN, type Checks } from "../../registry/checks.js";
import { defineOperator } from "../../registry/operator.js";
import { asRows, writingRows } from "../shared/flatten.js";
import { GREATEST, type Recipe } from "./formats.js";
import { asMatrices, checkBlock, checkSwizzledScales, checkTensorScale, scalesShape } from "./matrix.js";
import { MX_GROUP, NVFP4_GROUP, type QuantizationBlock, type QuantizedMatrix } from "./matrix.js";
import { quantizePlainly } from "./plain-formats.js";
import { launchQuantize } from "./quantize-kernels.js";

/** The formats that `quantize` makes. */
export type QuantizationFormat = "fp8" | "int8" | "mxfp8" | "mxfp4" | "nvfp4";

/** The options of `quantize`. */
export interface QuantizeOptions {
  /** `"fp8"` and `"int8"` have `f32` scales, the MX formats have powers of two, and NVFP4 has `f8e4m3` ones. */
  readonly format: QuantizationFormat;
  /** For `"fp8"` and `"int8"`: the elements that share a scale. By default those of a row. */
  readonly block?: QuantizationBlock;
  /** For `"fp8"` and `"mxfp8"`: `f8e4m3`, the default, or `f8e5m2`. */
  readonly dtype?: DType<number>;
  /**
   * For `"nvfp4"`, or the block `"tensor"`: a scale for the whole tensor that is known in advance, as a positive `f32`
   * tensor of one element. It saves one reading of `x`. Elements that are too large for it saturate.
   */
  readonly tensorScale?: Tensor;
  /**
   * For the MX formats. With `"down"`, the default and the rule of the OCP specification, a block's greatest elements
   * may saturate. With `"up"` none does.
   */
  readonly scaleRounding?: "down" | "up";
  /** For the MX formats and NVFP4: lays the scales out as cuBLAS does, which is fastest on sm_100a. */
  readonly swizzled?: boolean;
  /** Tensors that take the results, in place of new ones. It may be what an earlier call like this one gave. */
  readonly out?: Partial<QuantizedMatrix>;
}

/** A checked call of `quantize`, as an implementation gets it. */
export interface QuantizeCall {
  /** The floats. */
  readonly x: Tensor;
  /** The scale for the whole tensor, as a vector of one element, if the caller gave one. */
  readonly tensorScale: Tensor | undefined;
  /** How an MX scale is rounded. */
  readonly scaleRounding: "down" | "up";
  /** The tensors to fill. Their dtypes, the block and the layout say what the format is. */
  readonly out: QuantizedMatrix;
}

interface Format {
  /** The first is the default. */
  readonly dtypes: readonly DType<number>[];
  readonly scales: DType<number>;
  /** The elements of a row that share a scale, if the format says. */
  readonly group?: number;
}

const FORMATS: Readonly<Record<QuantizationFormat, Format>> = {
  fp8: { dtypes: [f8e4m3, f8e5m2], scales: f32 },
  int8: { dtypes: [i8], scales: f32 },
  mxfp8: { dtypes: [f8e4m3, f8e5m2], scales: f8e8m0, group: MX_GROUP },
  mxfp4: { dtypes: [f4e2m1], scales: f8e8m0, group: MX_GROUP },
  nvfp4: { dtypes: [f4e2m1], scales: f8e4m3, group: NVFP4_GROUP },
};

function checkFormat(check: Checks, options: QuantizeOptions): Format & { readonly block: QuantizationBlock } {
  const name = check.oneOf("format", options.format, Object.keys(FORMATS) as QuantizationFormat[]);
  const format = FORMATS[name];
  const block = checkBlock(check, "block", options.block ?? (format.group ? [1, format.group] : "row"));
  const refuse = (what: string): never => check.fail("bad-option", `cannot have ${what} with the format "${name}"`);
  if (format.group && String(block) !== String([1, format.group])) refuse(`another block than [1, ${format.group}]`);
  if (options.swizzled && !format.group) refuse("swizzled scales");
  if (options.scaleRounding !== undefined && format.scales !== f8e8m0) refuse("scaleRounding");
  if ((options.tensorScale !== undefined && block !== "tensor") || options.out?.tensorScale !== undefined) {
    if (name !== "nvfp4") refuse(format.group ? "a tensorScale" : 'a tensorScale and another block than "tensor"');
  }
  return { ...format, block };
}

function checkPart(
  check: Checks,
  name: string,
  given: unknown,
  shape: readonly number[],
  dtype: DType<number>,
): Tensor {
  const part = check.result(name, given, { shape, dtype, microscaling: true });
  if (part.dtype !== dtype)
    check.fail("dtype-mismatch", `needs ${name} to be ${dtype.name}, but it is ${part.dtype.name}`);
  return part;
}

function recipeOf({ out: { values, scales }, scaleRounding }: QuantizeCall): Recipe {
  const greatest = GREATEST[values.dtype.name] as number;
  return { dtype: values.dtype, greatest, scales: scales.dtype, roundsUp: scaleRounding === "up" };
}

/**
 * `x` in a narrow format, with a scale for each block. Codes are rounded to nearest even, and saturate. A block that
 * has a NaN or an infinity gets the scale NaN, so all of it stands for NaN.
 */
export const quantize = defineOperator({
  name: "quantize",
  check(check, given: Tensor, options: QuantizeOptions): QuantizeCall {
    check.options(options, ["format", "block", "dtype", "tensorScale", "scaleRounding", "swizzled", "out"]);
    const { out = {} } = options;
    check.options(out, ["values", "scales", "block", "tensorScale", "swizzled"]);
    const x = check.input("x", given, { shape: ["...", "k"], dtype: "float" });
    const { dtypes, scales: scaleDType, block } = checkFormat(check, options);
    const dtype = check.oneOf("dtype", options.dtype ?? dtypes[0], dtypes);
    const swizzled = check.oneOf("swizzled", options.swizzled ?? false, BOOLEAN);
    const scaleRounding = check.oneOf("scaleRounding", options.scaleRounding ?? "down", ["down", "up"]);
    const tensorScale = checkTensorScale(check, "tensorScale", options.tensorScale);

    const values = checkPart(check, "out.values", out.values, x.shape, dtype);
    const scales = checkPart(check, "out.scales", out.scales, scalesShape(x.shape, block, swizzled), scaleDType);
    if (swizzled) checkSwizzledScales(check, "out.scales", scales);
    const nvfp4 = scaleDType === f8e4m3 && {
      tensorScale: checkPart(check, "out.tensorScale", out.tensorScale, [], f32),
    };
    return { x, tensorScale, scaleRounding, out: { values, scales, block, ...nvfp4, ...(swizzled && { swizzled }) } };
  },
  reference: (call) => quantizePlainly(call.x, call.tensorScale, recipeOf(call), call.out),
  implementations: [
    {
      name: "tiled",
      run(call, context) {
        const { out } = call;
        const launch = ([x, values, scales]: readonly Tensor[]): void =>
          launchQuantize(context, x, call.tensorScale, recipeOf(call), { ...out, values, scales });
        if (!out.swizzled) return launch(asMatrices(call.x, out));
        writingRows(context, out.values, (values) => launch([asRows(context, call.x), values, out.scales]));
      },
    },
  ],
});
