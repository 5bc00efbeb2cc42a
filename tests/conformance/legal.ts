/** What a back end may count on after `prepare`, for a target that needs padding and has no instructions of its own. */
import type { MapOp, Op, TileProgram } from "../../compiler/ir/tile.js";
import { walk } from "../../compiler/ir/walk.js";
import { isPrimitive } from "../../compiler/ir/elementwise/index.js";
import { isFloat, isNarrow } from "../../core/dtypes.js";

const isPowerOfTwo = (n: number) => (n & (n - 1)) === 0;

function isLegalMap({ fn, args, results }: MapOp): boolean {
  if (fn !== "cast") return isPrimitive(fn);
  const dtypes = [args[0].dtype, results[0].dtype];
  return !dtypes.some(isFloat) || !dtypes.some((dtype) => isNarrow(dtype) || dtype === "bool");
}

function isLegal(op: Op): boolean {
  if (!op.results.every(({ shape }) => shape.every(isPowerOfTwo))) return false;
  if (op.kind === "slice") return op.start % op.results[0].shape[op.axis] === 0;
  if (op.kind === "concat") return op.parts.every(({ shape }) => shape[op.axis] === op.parts[0].shape[op.axis]);
  return op.kind === "map" ? isLegalMap(op) : op.kind !== "print" && op.kind !== "assert";
}

export function checkLegal({ body }: TileProgram): void {
  walk(body, (op) => {
    if (!isLegal(op)) throw new Error(`prepare left an illegal ${op.kind === "map" ? op.fn : op.kind}`);
  });
}
