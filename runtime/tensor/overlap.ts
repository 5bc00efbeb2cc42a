/** Whether views share elements. */
import { sameShape } from "../../compiler/ir/tile.js";
import { bytesOf } from "../../core/dtypes.js";
import type { Tensor } from "./tensor.js";
import { viewOf, type TensorView } from "./view.js";

export const repeatsElements = ({ shape, strides }: Tensor): boolean =>
  !shape.includes(0) && shape.some((size, axis) => size > 1 && strides[axis] === 0);

export function isSameView(x: Tensor, y: Tensor): boolean {
  const a = viewOf(x);
  const b = viewOf(y);
  const stepsAgree = a.sizes.every((size, axis) => size === 1 || a.steps[axis] === b.steps[axis]);
  return (
    a.start === b.start && bytesOf(a.dtypeName) === bytesOf(b.dtypeName) && sameShape(a.sizes, b.sizes) && stepsAgree
  );
}

/** How many bytes from its start the view reaches, if addresses count modulo `period`. */
function reachWithin({ sizes, steps, dtypeName }: TensorView, period: number): number {
  const bytes = bytesOf(dtypeName);
  return sizes.reduce((reach, size, axis) => reach + (size - 1) * ((steps[axis] * bytes) % period), bytes);
}

/**
 * Gives false only if the views are sure to share no element: if they lie apart in memory, or interleave without
 * touching, as two ranges of the columns of one matrix do.
 */
export function mayShareElements(x: Tensor, y: Tensor): boolean {
  const [a, b] = [viewOf(x), viewOf(y)].sort((p, q) => p.start - q.start);
  const areApartModulo = (period: number): boolean => {
    const gap = (b.start - a.start) % period;
    return reachWithin(a, period) <= gap && gap + reachWithin(b, period) <= period;
  };
  return a.overlaps(b) && !a.steps.some((step) => step > 0 && areApartModulo(step * bytesOf(a.dtypeName)));
}
