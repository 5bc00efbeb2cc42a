/** Softmax over the last axis. */
import { kernel } from "../../compiler/language/kernel.js";
import { TilecError } from "../../core/errors.js";
import { checkOptionNames } from "../../runtime/checks.js";
import { cdiv } from "../../runtime/launch/grid.js";
import { launch } from "../../runtime/launch/launch.js";
import type { Tensor } from "../../runtime/tensor/tensor.js";
import * as t from "../lang.js";
import { checkFloats, checkOperands, isOnCpu, powerOfTwoFrom, resultOf } from "./operands.js";

const ALONG_ROWS = { axis: 1, keepDims: true };

/** The matrix of this block: its first grid axis counts tiles of rows, and then the leading axes of the tensor. */
function placeOf(x: Tensor, rows: number): { matrix: Tensor; tile: number } {
  const tiles = t.cdiv(x.shape[x.shape.length - 2], rows);
  const select = (view: Tensor, rest: number): Tensor => {
    const axis = view.shape.length - 3;
    return axis < 0 ? view : select(view.select(axis, rest % view.shape[axis]), t.floorDiv(rest, view.shape[axis]));
  };
  if (x.shape.length === 2) return { matrix: x, tile: t.bid(0) };
  return { matrix: select(x, t.floorDiv(t.bid(0), tiles)), tile: t.bid(0) % tiles };
}

/** Padding is converted first, since not every narrow float has an infinity. */
function loadScores(x: Tensor, index: readonly number[], shape: readonly number[]): number {
  if (x.dtype.name !== "f8e4m3") return t.load(x, index, shape, { padding: -Infinity }) * 1;
  return index[1] * shape[1] + t.arange(shape[1]) < x.shape[1] ? t.load(x, index, shape) * 1 : -Infinity;
}

/** For rows that fit in a tile. */
export const softmaxKernel = kernel(
  (x: Tensor, out: Tensor, { ROWS = 1, WIDTH = 1024 }) => {
    const { matrix, tile } = placeOf(x, ROWS);
    const scores = loadScores(matrix, [tile, 0], [ROWS, WIDTH]);
    const e = Math.exp(scores - t.max(scores, ALONG_ROWS));
    t.store(placeOf(out, ROWS).matrix, [tile, 0], e * (1 / t.sum(e, ALONG_ROWS)));
  },
  { name: "softmax" },
);

/** For longer rows: one pass finds the maximum and the sum together (Milakov and Gimelshein), and another divides. */
export const onlineSoftmaxKernel = kernel(
  (x: Tensor, out: Tensor, { WIDTH = 4096 }) => {
    const { matrix, tile } = placeOf(x, 1);
    const pieces = t.cdiv(matrix.shape[1], WIDTH);
    let top = -Infinity;
    let total = 0;
    for (let j = 0; j < pieces; j++) {
      const scores = loadScores(matrix, [tile, j], [1, WIDTH]);
      const newTop = Math.max(top, t.max(scores));
      if (newTop !== -Infinity) total = total * Math.exp(top - newTop) + t.sum(Math.exp(scores - newTop));
      top = newTop;
    }
    for (let j = 0; j < pieces; j++) {
      const e = Math.exp(loadScores(matrix, [tile, j], [1, WIDTH]) - top);
      t.store(placeOf(out, 1).matrix, [tile, j], e * (1 / total));
    }
  },
  { name: "online_softmax" },
);

export interface SoftmaxOptions {
  /** Where the result goes, converted to its dtype. It may be `x` itself. */
  readonly out?: Tensor;
}

/** The widest row that is held whole, and the elements that a block should have at least. */
const CPU_LIMITS = { width: 32768, elements: 2048 };
const GPU_LIMITS = { width: 8192, elements: 1024 };

/** `exp(x) / sum(exp(x))` over the last axis, for any rank and strides. */
export function softmax(x: Tensor, options: SoftmaxOptions = {}): Tensor {
  checkOptionNames("softmax", options, ["out"]);
  checkOperands("softmax", { x });
  checkFloats("softmax", x);
  if (x.shape.length === 0) throw new TilecError("shape-mismatch", "softmax needs a tensor with at least one axis");
  const out = resultOf("softmax", options.out, x.shape, x);
  if (x.shape.includes(0)) return out;

  const width = x.shape[x.shape.length - 1];
  const isFlat = x.isContiguous && out.isContiguous;
  const [from, to] = [x, out].map((each) =>
    isFlat ? each.reshape([-1, width]) : each.shape.length === 1 ? each.broadcastTo([1, width]) : each,
  );
  const height = from.shape[from.shape.length - 2];
  const matrices = from.shape.slice(0, -2).reduce((a, b) => a * b, 1);
  const limits = isOnCpu(x) ? CPU_LIMITS : GPU_LIMITS;
  if (width > limits.width) {
    launch(onlineSoftmaxKernel, [matrices * height], [from, to], { warps: 8 });
    return out;
  }
  const WIDTH = powerOfTwoFrom(width);
  const ROWS = cdiv(limits.elements, WIDTH);
  const settings = { constants: { ROWS, WIDTH }, warps: WIDTH > 2048 ? 8 : 4 };
  launch(softmaxKernel, [matrices * cdiv(height, ROWS)], [from, to], settings);
  return out;
}
