/** What decides whether a kernel gets the widest loads and the largest matrix instructions. For the host. */
import { kindOf } from "../../../runtime/launch/arguments.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import type { Machine } from "../../registry/context.js";

/** Whether one axis is contiguous, and its runs start and end at multiples of 16 bytes. TMA can then copy tiles of it. */
export function hasAlignedRuns(x: Tensor): boolean {
  const type = kindOf(x)?.type;
  if (type?.kind !== "tensor") return false;
  return type.alignedAddress && type.alignedSize && type.strides.includes("unit") && !type.strides.includes("any");
}

/** Whether the target has `wgmma` or `tcgen05`, which read their operands where TMA puts them. */
export const hasAsyncProducts = ({ target }: Machine): boolean => /^sm_(90|10\d|110)a$/.test(target);
