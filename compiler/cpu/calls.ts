/** Calls of functions that tilec did not compile, one element at a time. The one thread is the block, and its warp too. */
import type { CallOp } from "../ir/calls.js";
import { printCall } from "../llvm/calls.js";
import { Evaluator } from "./evaluate.js";
import type { Frame } from "./frame.js";
import { forEachPoint } from "./nests.js";
import { typeOf, zeroVector } from "./vectors.js";
import { write } from "./views.js";

export function lowerCall(frame: Frame, op: CallOp): void {
  const { f } = frame;
  const buffers = op.results.map((result) => frame.bufferOf(result));
  const zeros = op.results.map(({ dtype }) => zeroVector(dtype, 1));
  forEachPoint(f, op.mask, { axis: -1, lanes: 1 }, (point) => {
    const evaluator = new Evaluator(frame);
    const args = op.args.map((arg) => evaluator.vector(arg, point));
    const texts = f.branch(
      evaluator.vector(op.mask, point).text,
      () => [printCall(f, { ...op, args }, false)],
      () => zeros.map(({ text }) => text),
      zeros.map(typeOf),
    );
    buffers.forEach((buffer, i) => write(f, buffer, point, { dtype: buffer.dtype, lanes: 1, text: texts[i] }));
  });
}
