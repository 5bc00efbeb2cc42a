/** Views that operators make of their arguments on the host. */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { TensorView, viewOf } from "../../../runtime/tensor/view.js";

export const range = (count: number): number[] => Array.from({ length: count }, (_, i) => i);

/** A view with the same first element as `x`, but any shape and strides. The caller keeps it within `x`'s memory. */
export function restrided(x: Tensor, shape: readonly number[], strides: readonly number[]): Tensor {
  const { storage, dtype, byteOffset, skipped } = viewOf(x);
  return new TensorView(storage, dtype, shape, strides, byteOffset, skipped) as unknown as Tensor;
}

/** With as many axes of size 1 in front as it takes to have this rank. */
export const withRankAtLeast = (x: Tensor, rank: number): Tensor =>
  x.shape.length < rank ? withRankAtLeast(x.unsqueeze(0), rank) : x;

/** With the last two axes swapped. */
export function transposed(x: Tensor): Tensor {
  const rank = x.shape.length;
  return x.permute([...range(rank - 2), rank - 1, rank - 2]);
}

export const withAxisLast = (x: Tensor, axis: number): Tensor =>
  x.permute([...range(x.shape.length).filter((other) => other !== axis), axis]);

/**
 * Views with as few axes as all the tensors allow: axes of size 1 go, and neighbours that continue each other in every
 * tensor become one. The tensors share their shape but for the last `kept` axes, which stay. At least one axis is left
 * in front of those.
 */
export function mergeAxes<const All extends readonly (Tensor | undefined)[]>(tensors: All, kept = 0): All {
  const views = tensors.flatMap((x) => (x ? viewOf(x) : []));
  const { sizes } = views[0];
  const leading = sizes.length - kept;
  if (leading === 1) return tensors;

  const groups: { size: number; innermost: number }[] = [];
  for (let axis = 0; axis < leading; axis++) {
    if (sizes[axis] === 1) continue;
    const last = groups.at(-1);
    const continues = last && views.every(({ steps }) => steps[last.innermost] === steps[axis] * sizes[axis]);
    if (continues) Object.assign(last, { size: last.size * sizes[axis], innermost: axis });
    else groups.push({ size: sizes[axis], innermost: axis });
  }
  const merged = (x: Tensor): Tensor => {
    const { sizes: own, steps } = viewOf(x);
    const shape = groups.map(({ size }) => size);
    const strides = groups.map(({ innermost }) => steps[innermost]);
    const rest = restrided(x, [...shape, ...own.slice(leading)], [...strides, ...steps.slice(leading)]);
    return groups.length > 0 ? rest : rest.unsqueeze(0);
  };
  return tensors.map((x) => x && merged(x)) as readonly unknown[] as All;
}
