/** One kernel for every element-wise operator: any function, ranks, strides and broadcasts. */
import { elementCount } from "../../../compiler/ir/tile.js";
import { hasCurrentCaptures } from "../../../compiler/frontend/captures.js";
import { definitionOf, kernel } from "../../../compiler/api/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import { CPU_MAP } from "../cpu-tilings.js";
import type { Context, Machine } from "../../registry/context.js";
import { coordinatesOf, loadSpread, matrixAt, spreadOf, type Place, type Spread } from "./batches.js";
import { converted, type ElementFunction, type NumberForm } from "./element-function.js";
import { lanesOf } from "./machines.js";
import { lastSize, powerOfTwoFrom } from "./sizes.js";
import { mergeAxes, range } from "./views.js";

/** What an element-wise function takes one element of. */
export type Input = Tensor | number;

/** How a kernel reads an input: a tensor by how it is broadcast, and a number by its form. */
export type InputKind = Spread | NumberForm;

/** In a kernel: the elements of an input for the tile of this shape at this place. */
export function loadInput(input: Input, kind: InputKind, { batch, index, shape }: Place): number {
  if (kind === "scalar" || kind === "widened" || kind === "f32" || kind === "f64")
    return converted(input as number, kind);
  return loadSpread(matrixAt(input as Tensor, batch), kind, index, shape);
}

interface MapConstants {
  FUNCTION: ElementFunction;
  /** For each input. */
  INPUTS: readonly InputKind[];
  ROWS: number;
  WIDTH: number;
}

const mapKernel = kernel(
  (out: Tensor, inputs: Input[], otherOutputs: Tensor[], { FUNCTION, INPUTS, ROWS, WIDTH }: MapConstants) => {
    const tiles = [t.cdiv(lastSize(out, 2), ROWS), t.cdiv(lastSize(out), WIDTH)];
    const place = coordinatesOf(t.bid(0), [...out.shape.slice(0, -2), ...tiles]);
    const batch = place.slice(0, -2);
    const index = place.slice(-2);
    const elements = INPUTS.map((kind, i) => loadInput(inputs[i], kind, { batch, index, shape: [ROWS, WIDTH] }));
    const outputs = [out, ...otherOutputs];
    [FUNCTION(...elements)].flat().forEach((result, i) => {
      const tile = t.broadcastTo(t.cast(result, outputs[i].dtype), [ROWS, WIDTH]);
      t.store(matrixAt(outputs[i], batch), index, tile);
    });
  },
  { name: "elementwise" },
);

/** Whether this wrapper has been launched, and all that its function captures is still as the kernel read it then. */
export const hasCurrentKernel = (wrapper: ElementFunction): boolean =>
  hasCurrentCaptures(definitionOf(mapKernel), wrapper);

const GPU_MAP = { elements: 1024, side: 32 };
/** A large tensor has blocks to spare, so each thread takes more elements, which keeps more loads in flight. */
const LARGE_GPU_MAP = { elements: 2048, side: 32, from: 2 ** 22 };

function mapTiles(machine: Machine, out: Tensor): { elements: number; side: number } {
  if (machine.deviceType === "cpu") return CPU_MAP;
  return lanesOf(machine) === 64 || elementCount(out.shape) >= LARGE_GPU_MAP.from ? LARGE_GPU_MAP : GPU_MAP;
}

/** Views of rank 2 or more, whose last axis is the one along which the first has its neighbours in memory. */
function inMemoryOrder(tensors: readonly Tensor[]): readonly Tensor[] {
  const [{ shape, strides }] = tensors;
  const order = range(shape.length).sort((a, b) => strides[b] - strides[a]);
  const isOrdered = order.every((axis, i) => axis === i);
  const merged = mergeAxes(isOrdered ? tensors : tensors.map((x) => x.permute(order)));
  return merged.map((x) => (x.shape.length < 2 ? x.unsqueeze(0) : x));
}

/** An axis other than the last along which one of the tensors has its neighbours in memory. */
function crossingAxis(tensors: readonly Tensor[]): number | undefined {
  const axes = tensors.map(({ shape, strides }) =>
    strides[strides.length - 1] > 1 ? strides.findIndex((stride, axis) => stride === 1 && shape[axis] > 1) : -1,
  );
  return axes.find((axis) => axis >= 0);
}

/** Sets `outputs`, which share a shape, to `fn` of `inputs`, which broadcast to it. With several, `fn` gives a list. */
export function launchMap(
  context: Context,
  fn: ElementFunction,
  inputs: readonly Input[],
  outputs: readonly Tensor[],
  forms: readonly NumberForm[] = [],
): void {
  const given = [outputs[0], ...inputs, ...outputs.slice(1)];
  let views = inMemoryOrder(given.filter(isTensor).map((x) => x.broadcastTo(outputs[0].shape)));

  // A tile that spans both sides' neighbours reads and writes whole cache lines.
  const crossing = crossingAxis(views);
  if (crossing !== undefined) {
    const others = range(views[0].shape.length).filter((axis) => axis !== crossing);
    views = views.map((x) => x.permute(others.toSpliced(-1, 0, crossing)));
  }
  const [out] = views;
  const { elements, side } = mapTiles(context, out);
  const area = crossing === undefined ? elements : side * side;
  const widest = crossing === undefined ? area : area / Math.min(side, powerOfTwoFrom(lastSize(out, 2)));
  const isFlat = lastSize(out, 2) === 1;
  const WIDTH = isFlat ? area : Math.min(widest, powerOfTwoFrom(lastSize(out)));
  const ROWS = area / WIDTH;

  let next = 0;
  const viewed = given.map((each) => (isTensor(each) ? views[next++] : each)).slice(1, 1 + inputs.length);
  const otherOutputs = views.slice(views.length - (outputs.length - 1));
  const INPUTS = viewed.map((each, i) => (isTensor(each) ? spreadOf(each) : (forms[i] ?? "scalar")));
  const matrices = elementCount(out.shape.slice(0, -2));
  const sizes: Record<string, number[]> = isFlat
    ? { WIDTH: [WIDTH / 2, WIDTH, 4 * WIDTH] }
    : { ROWS: [ROWS, 4 * ROWS] };
  context.launch(
    mapKernel,
    (tiles) => matrices * cdiv(lastSize(out, 2), tiles.ROWS) * cdiv(lastSize(out), tiles.WIDTH),
    [out, viewed, otherOutputs],
    {
      constants: { FUNCTION: fn, INPUTS },
      tiling: { ROWS, WIDTH, warps: 4 },
      space: {
        cpu: sizes,
        gpu: { ...sizes, warps: [4, 8] },
        hip: { ...sizes, warps: [2, 4] },
        metal: { ...sizes, warps: [4, 8, 16] },
      },
    },
  );
}

const unchanged = (x: number): number => x;

export const launchCopy = (context: Context, from: Tensor, to: Tensor): void =>
  launchMap(context, unchanged, [from], [to]);

const zero = (): number => 0;

export const launchZeros = (context: Context, out: Tensor): void => launchMap(context, zero, [], [out]);
