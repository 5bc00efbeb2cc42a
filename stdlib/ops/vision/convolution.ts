/** The convolution of images of [N, H, W, C]. */
import { type DType, type Element } from "../../../compiler/api/dtypes.js";
import { showList } from "../../../runtime/checks.js";
import type { Among, DTypesOf } from "../../../runtime/tensor/host-types.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import type { Checks } from "../../registry/checks.js";
import { defineOperator, type Operator } from "../../registry/operator.js";
import type { Asking, ResultRules, Unasked } from "../../registry/result-types.js";
import { checkFinish, finishPlainly } from "../matmul/epilogue.js";
import type { Epilogue, FinishOptions, Operands } from "../matmul/epilogue.js";
import { checkFactor, productDType } from "../matmul/tiling.js";
import { read, sumOver } from "../shared/plain.js";
import { sumFor } from "../shared/precision.js";
import { checkPair, countWindows, tapAt, type NumberOrPair } from "./window.js";
import {
  launchDirect,
  launchImplicit,
  launchStrips,
  objectionToSmallGroups,
  objectionToStrips,
  type Conv2dCall,
} from "./convolution-launches.js";

export type { Conv2dCall };

/** The options of `conv2d` that do not depend on how many results it has. */
interface CommonOptions<O extends Operands> {
  /** The distance from one window to the next. By default 1. */
  readonly stride?: NumberOrPair;
  /** How many rows and columns of zeros lie on each side of the image. By default 0. */
  readonly padding?: NumberOrPair;
  /** The distance from one element of a window to the next. By default 1. */
  readonly dilation?: NumberOrPair;
  /** Into how many equal parts the channels and the filters are cut. A filter sees only its own part. By default 1. */
  readonly groups?: number;
  /** What is added for each filter, as [F], before the epilogue. */
  readonly bias?: Tensor;
  /** What the epilogue gets by name: numbers, and tensors that broadcast to the result. */
  readonly operands?: O;
}

/** The options of `conv2d`, where it has one result. */
export interface Conv2dOptions<O extends Operands = Operands> extends CommonOptions<O> {
  /** A function that is applied to each element before it is stored. It is compiled into the kernel, so define it once. */
  readonly epilogue?: Epilogue<O, number | boolean>;
  /** The dtype of the result, if there is no `out`. */
  readonly dtype?: DType<Element>;
  /** A tensor that takes the result, in place of a new one. It may be an operand, but must overlap no other input. */
  readonly out?: Tensor<Element>;
}

/** The options of `conv2d`, where its epilogue returns several values by name. */
export interface Conv2dOutputsOptions<O extends Operands, Name extends string> extends CommonOptions<O> {
  /** Gives one element of each result from an element of the convolution. It is compiled into the kernel. */
  readonly epilogue: Epilogue<O, Readonly<Record<NoInfer<Name>, number | boolean>>>;
  /** For each name a tensor, or the dtype of a new one. */
  readonly out: Readonly<Record<Name, Tensor<Element> | DType<Element>>>;
}

/** The options of `conv2d`, with one result or with several. */
export type AnyConv2dOptions = CommonOptions<Operands> & Pick<FinishOptions, "epilogue" | "dtype" | "out">;

/** The forms of `conv2d`, which differ in what TypeScript knows about the result. */
export interface Conv2dFunction {
  /** Gives floats for floats, and for bytes `i32`, or `f32` after an epilogue or a bias of floats. */
  <T extends number, O extends Operands = Record<never, never>>(
    x: Tensor<T>,
    w: Tensor,
    options?: Conv2dOptions<O> & Unasked,
  ): Tensor<Among<ResultRules<DTypesOf<T>>["finishedProduct"]>>;
  /** Gives the dtype that the options name. */
  <U extends Element, O extends Operands = Record<never, never>>(
    x: Tensor,
    w: Tensor,
    options: Conv2dOptions<O> & Asking<U>,
  ): Tensor<Among<DTypesOf<U>>>;
  /** Gives one result. */
  <O extends Operands = Record<never, never>>(x: Tensor, w: Tensor, options?: Conv2dOptions<O>): Tensor;
  /** Gives a tensor for each value that the epilogue returns by name. */
  <Name extends string, O extends Operands = Record<never, never>>(
    x: Tensor,
    w: Tensor,
    options: Conv2dOutputsOptions<O, Name>,
  ): Record<Name, Tensor>;
}

const OPTION_NAMES = [
  "stride",
  "padding",
  "dilation",
  "groups",
  "bias",
  "epilogue",
  "operands",
  "dtype",
  "out",
] as const;

function checkConvolution(check: Checks, x: Tensor, w: Tensor, options: AnyConv2dOptions = {}): Conv2dCall {
  const {
    stride = 1,
    padding = 0,
    dilation = 1,
    groups: given = 1,
    bias,
    ...rest
  } = check.options(options, OPTION_NAMES);
  const [images, , , channels] = checkFactor(check, "x", x, ["N", "H", "W", "C"]).shape;
  const [filters, ...filter] = check.input("w", w, { shape: ["F", "R", "S", "C / groups"], dtype: x.dtype }).shape;
  const groups = check.number("groups", given, { whole: true, min: 1 });
  if (filter[2] * groups !== channels) {
    const problem = `has ${channels} channels in x, but ${groups} times ${filter[2]} in w, which is ${showList(w.shape)}`;
    check.fail(
      "shape-mismatch",
      problem,
      "channels come last: for PyTorch's layouts, pass x and w as .permute([0, 2, 3, 1])",
    );
  }
  if (filters % groups !== 0) check.fail("shape-mismatch", `cannot cut ${filters} filters into ${groups} groups`);
  const window = {
    size: filter.slice(0, 2),
    stride: checkPair(check, "stride", stride, 1),
    padding: checkPair(check, "padding", padding, 0),
    dilation: checkPair(check, "dilation", dilation, 1),
  };
  const counts = countWindows(check, x, window);
  const c = check.optional("bias", bias, { shape: [filters] });
  const finish = checkFinish(check, { ...rest, c }, [images, ...counts, filters], productDType(x.dtype));
  return { x, w, groups, sliding: { ...window, counts }, ...finish };
}

function convolvePlainly(call: Conv2dCall): void {
  const [x, w] = [call.x, call.w].map(read);
  const [filters, rows, columns, channels] = call.w.shape;
  const [, height, width] = call.x.shape;
  finishPlainly(call, sumFor(call.x.dtype), (image, p, q, filter) => {
    const first = Math.floor(filter / (filters / call.groups)) * channels;
    return sumOver(rows * columns, (tap) => {
      const r = Math.floor(tap / columns);
      const s = tap % columns;
      const [row, column] = tapAt(call.sliding, [p, q], [r, s]);
      const isInside = row >= 0 && row < height && column >= 0 && column < width;
      return sumOver(channels, (c) => (isInside ? x(image, row, column, first + c) : 0) * w(filter, r, s, c));
    });
  });
}

/** The methods that `conv2d` has as an operator, but for `reference`, which has the overloads of `conv2d` itself. */
type Methods = Omit<Operator<[x: Tensor, w: Tensor, options?: AnyConv2dOptions], Conv2dCall>, "reference">;

/**
 * `epilogue(convolution + bias)` as [N, P, Q, F], of images `x`, [N, H, W, C], and filters `w`, [F, R, S, C / groups],
 * with any strides. As in PyTorch, the filters are not flipped. The dtypes are as for `matmul`.
 */
export const conv2d = defineOperator({
  name: "conv2d",
  check: checkConvolution,
  reference: convolvePlainly,
  implementations: [
    { name: "strips", supports: (call, machine) => objectionToStrips(call, machine) ?? true, run: launchStrips },
    { name: "direct", supports: (call) => objectionToSmallGroups(call) ?? true, run: launchDirect },
    { name: "implicit-product", run: launchImplicit },
  ],
}) as unknown as Conv2dFunction & Methods & { readonly reference: Conv2dFunction };
