/** Checks that each tile's place suits its shape and its group, and that each operand is where it is needed. */
import { unreachable } from "../../../core/errors.js";
import { check } from "../../ir/checks.js";
import { packMask } from "../../ir/inline-ptx.js";
import { isPiece } from "../../ir/pieces.js";
import { inputOf, inputsOf } from "../../ir/products.js";
import { elementCount, type GpuOp, type MmaOp, type Op, type Value } from "../../ir/tile.js";
import { operandsOf } from "../../ir/walk.js";
import type { Layout } from "../../layout/layout.js";
import { broadcastMask, pieceMask, positionMask } from "../../layout/position.js";
import { accumulatorLayout, isAccumulator, leftLayoutOf, operandMatrixOf } from "./buffers.js";
import { permutationOf, sliceOf } from "./builder.js";
import { foldsOfReduction, layoutToSelectFrom, slicesInPlace, takesBySelecting } from "./exchanges.js";
import { layoutOf, planOf, productPlanOf, viewOf, type Group, type PlacedValue, type PlannedAsyncMma } from "./ir.js";

export function checkPlace({ shape, layout, view }: PlacedValue, group: Group, isRequired: boolean): void {
  check(!layout || !view, "a tile should be in one place");
  check(!isRequired || elementCount(shape) === 1 || !!(layout ?? view), "every tile should have a place");
  if (view) check(2 ** view.layout.bases.length === elementCount(shape), "a view should cover its tile");
  if (!layout) return;
  check(layout.mask === positionMask(shape), "a layout should cover its tile");
  check(
    layout.lane.length === group.laneBits && layout.warp.length === group.warpBits,
    "a layout should suit its group",
  );
}

const isIn = (value: PlacedValue, layout: Layout | undefined): boolean =>
  !value.view && (elementCount(value.shape) === 1 || value.layout?.key === layout?.key);

function checkIn(values: readonly Value[], layout: Layout | undefined, what: string): void {
  check(
    values.every((value) => isIn(value, layout)),
    `${what} should be in the layout ${layout?.key}`,
  );
}

function checkSamePlace(found: PlacedValue, { layout, view }: PlacedValue, what: string): void {
  if (!view) return checkIn([found], layout, what);
  const isSame = found.view?.buffer === view.buffer && found.view.layout.bases.join() === view.layout.bases.join();
  check(isSame, `${what} should be the same view`);
}

function checkHandover(values: readonly Value[], receivers: readonly PlacedValue[], what: string): void {
  check(!receivers.some(viewOf), "control flow should carry no view");
  values.forEach((value, i) => checkSamePlace(value, receivers[i], what));
}

function checkMma(op: MmaOp): void {
  const plan = productPlanOf(op);
  checkIn([op.acc, ...op.results], plan.accumulator, "the sum");
  // `placeScales` takes the inputs for tensor memory from wherever they are.
  if (plan.unit === "tcgen05" && op.aScales) return;
  for (const input of plan.unit === "tcgen05" ? (["a", "b"] as const) : inputsOf(op)) {
    const value = inputOf(op, input);
    const mayBeView = plan.unit === "warp" || !plan[input];
    check(viewOf(value) ? mayBeView : isIn(value, plan[input]), `${input} should be where the plan wants it`);
  }
}

function checkAsyncMma(op: PlannedAsyncMma): void {
  for (const side of ["a", "b"] as const) {
    const operand = op[side];
    if (isPiece(operand) ? operand.buffer.space === "shared" : viewOf(operand)) {
      check(!!operandMatrixOf(op, side), `the tensor cores should be able to read ${side}`);
    } else if (!isPiece(operand) && (!op.aScales || op.scalesHome)) {
      check(side === "a" && !!op.product, "only the left operand of wgmma may be in registers");
      checkIn([operand], leftLayoutOf(op), "the left operand");
    }
  }
}

function checkGpuOp(op: GpuOp, group: Group): void {
  const [result] = op.results;
  if (op.name === "wgmma" || op.name === "tcgen05Mma") return checkAsyncMma(op);
  if (op.name === "cpAsyncGather") return checkIn(operandsOf(op), planOf(op.tile).copiers, "the indices");
  if (op.name === "view")
    return check(viewOf(result)?.buffer === op.piece.buffer, "it should give a view of its buffer");
  if (op.name === "subview") {
    check(!!viewOf(op.source), "the source should be a view");
    return checkSamePlace(result, sliceOf(op.source, op.axis, result.shape[op.axis]), "the result");
  }
  check(![...op.results, ...(op.name === "convert" ? [] : operandsOf(op))].some(viewOf), "it should have no view");
  if ((op.name === "load" || op.name === "store") && isAccumulator(op.piece) && !op.ownRow) {
    checkIn([op.name === "load" ? result : op.value], accumulatorLayout(op.piece, group), "the tile");
  }
}

export function checkOperandLayouts(op: Op, group: Group): void {
  const [result] = op.results;
  const layoutIn = (value: Value): Layout => {
    check(!viewOf(value), "a view should be converted before this uses it");
    return layoutOf(value, group);
  };
  switch (op.kind) {
    case "constant":
    case "iota":
    case "grid":
    case "map":
    case "load":
    case "gather":
      return checkIn(operandsOf(op), layoutIn(result), "the operands");
    case "store":
    case "scatter":
      return checkIn(operandsOf(op), layoutIn(op.value), "the operands");
    case "inlinePtx":
      check((packMask(op) & ~layoutIn(op.mask).registerMask) === 0, "each pack should be in one thread");
      return checkIn([...op.args, ...op.results], layoutIn(op.mask), "the operands and the results");
    case "atomic":
    case "call":
      return checkIn([...operandsOf(op), ...op.results], layoutIn(op.mask), "the operands and the result");
    case "broadcast":
      return checkIn([op.source], layoutIn(result).without(broadcastMask(op.source.shape, result.shape)), "the source");
    case "reshape":
    case "assume":
      return checkSamePlace(result, op.source, "the result");
    case "permute":
      return checkSamePlace(result, permutationOf(op.source, op.order), "the result");
    case "slice": {
      if (elementCount(op.source.shape) === 1) return;
      const fixed = pieceMask(op.source.shape, op.axis, result.shape[op.axis]);
      check(!!viewOf(op.source) || slicesInPlace(layoutIn(op.source), fixed), "it should not divide the threads");
      return checkSamePlace(result, sliceOf(op.source, op.axis, result.shape[op.axis]), "the result");
    }
    case "concat": {
      const fixed = pieceMask(result.shape, op.axis, op.parts[0].shape[op.axis]);
      return checkIn(op.parts, layoutIn(result).without(fixed), "the parts");
    }
    case "take": {
      const layout = layoutIn(op.indices);
      checkIn(
        [op.source],
        takesBySelecting(op, group) ? layoutToSelectFrom(op, group) : layoutIn(op.source),
        "the source",
      );
      return checkIn([result], layout, "the result");
    }
    case "reduce":
    case "scan": {
      const layout = layoutIn(op.inputs[0]);
      checkIn(op.inputs, layout, "the inputs");
      return checkIn(op.results, op.kind === "scan" ? layout : foldsOfReduction(op, layout).result, "the results");
    }
    case "mma":
      return checkMma(op);
    case "if":
      checkHandover(op.then.yields, op.results, "a yield");
      return checkHandover(op.otherwise.yields, op.results, "a yield");
    case "for":
    case "while": {
      const carried = op.body.params.slice(op.kind === "for" ? 1 : 0);
      checkHandover(op.inits, carried, "a first value");
      checkHandover(op.body.yields.slice(op.kind === "for" ? 0 : 1), carried, "a yield");
      return checkHandover(op.results, carried, "a result");
    }
    case "gpu":
      return checkGpuOp(op, group);
    case "repack":
      return check(false, "it should have become shifts");
    case "address":
      return check(false, "it should have become a plain number");
    case "dist":
      return check(false, "it should have become a call");
    case "print":
    case "assert":
      return check(false, "it should have become a write to the device log");
    default:
      return unreachable(op);
  }
}
