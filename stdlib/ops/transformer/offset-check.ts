/** The check of packed sequences' offsets, where it costs the caller nothing. */
import { kernel } from "../../../compiler/api/kernel.js";
import { launches } from "../../../runtime/launch/recording.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context } from "../../registry/context.js";
import { lastSize } from "../shared/sizes.js";
import type { SequenceOptions } from "./sequences.js";

const offsetsKernel = kernel(
  (offsets: Tensor, positions: number) => {
    const last = offsets.shape[0] - 1;
    for (let n = 0; n <= last; n++) {
      const own = t.load(offsets, [n], []);
      const next = t.load(offsets, [Math.min(n + 1, last)], []);
      const isOrdered = own >= 0 && own <= next && next <= positions;
      t.assert(isOrdered, "attention needs offsets that never fall, within the positions");
    }
  },
  { name: "attention_offsets" },
);

/**
 * A graph cannot hold a kernel that asserts, and the host must wait for a GPU that runs one. So in those two cases the
 * offsets are only clamped, by the kernels that read them.
 */
export function assertOffsets(context: Context, [q, k]: readonly Tensor[], given: SequenceOptions): void {
  const isOnHost = context.deviceType === "cpu" || context.deviceType === "ref";
  if (!isOnHost || launches.recording) return;
  if (given.queryOffsets) context.launch(offsetsKernel, 1, [given.queryOffsets, lastSize(q, 2)]);
  if (given.keyOffsets) context.launch(offsetsKernel, 1, [given.keyOffsets, lastSize(k, 2)]);
}
