/** Replaces products by equal ones whose sums hold the same elements in another order. */
import type { ForOp, MmaOp, Op, Value } from "../../../ir/tile.js";
import type { Analysis } from "../../block/analysis.js";
import { BlockBuilder } from "../../block/builder.js";
import { replaceOps } from "../../block/groups.js";
import type { BlockProgram, PlannedMma } from "../../block/ir.js";

/** Each function appends the operations that it needs. */
export interface Restatement {
  /** What the new product has in place of the old one's, other than its sum. */
  operands(b: BlockBuilder): Partial<PlannedMma>;
  /** From the old order of the sum to the new one, and back. */
  there(b: BlockBuilder, sum: Value): Value;
  back(b: BlockBuilder, sum: Value): Value;
}

/** Whether the loop carries the product's sum for it alone. */
function accumulatesIn(analysis: Analysis, { body }: ForOp, { acc, results: [sum] }: MmaOp): boolean {
  const isCarried = body.yields.includes(sum) && body.params[1 + body.yields.indexOf(sum)] === acc;
  return isCarried && analysis.usersOf(sum).length === 1 && analysis.usersOf(acc).length === 1;
}

/** A loop that carries a sum for one product carries it in the new order, so that it may stay with the tensor cores. */
export function restateProducts(
  program: BlockProgram,
  analysis: Analysis,
  restatements: ReadonlyMap<MmaOp, Restatement>,
): BlockProgram {
  if (restatements.size === 0) return program;
  const loopAround = ({ results: [sum] }: MmaOp): Op | undefined => analysis.usersOf(sum)[0];
  const isCarried = (op: MmaOp): boolean => {
    const loop = loopAround(op);
    return loop?.kind === "for" && loop.body.ops.includes(op) && accumulatesIn(analysis, loop, op);
  };
  const carried = new Set([...restatements.keys()].filter(isCarried));

  function startOf(b: BlockBuilder, { there }: Restatement, sum: Value): Value {
    const moved = there(b, sum);
    const definition = analysis.definitionOf(sum);
    // The tensor cores need not read a sum that is seen to be zero.
    return definition?.kind === "constant" ? b.constant(sum.dtype, definition.value, moved.shape) : moved;
  }

  function multiply(b: BlockBuilder, op: MmaOp, { operands }: Restatement, acc: Value): Value {
    const result = { dtype: acc.dtype, shape: acc.shape };
    b.append({ ...op, ...operands(b), acc, results: [result] });
    return result;
  }

  function finish(b: BlockBuilder, { back }: Restatement, sum: Value, result: Value): void {
    b.define(result, { kind: "reshape", source: back(b, sum) });
  }

  function restateLoop(b: BlockBuilder, loop: ForOp): void {
    const inits = [...loop.inits];
    const results = [...loop.results];
    const params = [...loop.body.params];
    const yields = [...loop.body.yields];
    const products = loop.body.ops.filter((op): op is MmaOp => op.kind === "mma" && carried.has(op));
    const placeOf = (op: MmaOp): number => loop.body.yields.indexOf(op.results[0]);
    const restatementOf = (op: MmaOp): Restatement => restatements.get(op) as Restatement;
    for (const op of products) {
      const i = placeOf(op);
      inits[i] = startOf(b, restatementOf(op), inits[i]);
      params[i + 1] = { ...params[i + 1], shape: inits[i].shape };
      results[i] = { ...results[i], shape: inits[i].shape };
    }
    const body = b.block(params, () => {
      for (const op of loop.body.ops) {
        b.span = op.span;
        if (op.kind !== "mma" || !carried.has(op)) b.append(op);
        else yields[placeOf(op)] = multiply(b, op, restatementOf(op), params[placeOf(op) + 1]);
      }
      return yields;
    });
    b.span = loop.span;
    b.append({ ...loop, inits, body, results });
    for (const op of products) finish(b, restatementOf(op), results[placeOf(op)], loop.results[placeOf(op)]);
  }

  return replaceOps(program, (op, _, original) => {
    const b = new BlockBuilder(op.span);
    const restatement = original.kind === "mma" && restatements.get(original);
    if (restatement && carried.has(original)) return original;
    if (restatement) {
      const sum = multiply(b, original, restatement, startOf(b, restatement, original.acc));
      finish(b, restatement, sum, op.results[0]);
    } else if (op.kind === "for") restateLoop(b, op);
    else b.append(op);
    return b.ops;
  });
}
