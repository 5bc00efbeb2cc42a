/**
 * An operator may split a sum among blocks, and add the parts in a second launch. Where the tiles decide which terms a
 * part has, configurations that are all right leave different parts, so a sweep must not compare those.
 */
import type { Tensor } from "../tensor/tensor.js";
import { viewOf, type TensorView } from "../tensor/view.js";

const storages = new WeakSet<object>();

/** Gives `scratch`. No sweep will compare it, or any view of its memory. */
export function asPartials(scratch: Tensor): Tensor {
  storages.add(viewOf(scratch).storage);
  return scratch;
}

export const holdsPartials = ({ storage }: TensorView): boolean => storages.has(storage);
