/**
 * Sorts the assignments of a mixture of experts, so that each expert's are the rows of a matrix product. An assignment
 * is one token's choice of one expert, and has the number `token * choices + choice`.
 */
import { i32 } from "../../../../compiler/api/dtypes.js";
import { kernel } from "../../../../compiler/api/kernel.js";
import type { Tensor } from "../../../../runtime/tensor/tensor.js";
import * as t from "../../../lang.js";
import type { Context } from "../../../registry/context.js";
import { launchCopy } from "../../shared/map.js";
import { mergeAxes } from "../../shared/views.js";

/**
 * A block for each expert lists that expert's assignments in `order`, and says in `bounds` where they are. It needs
 * nothing from the other blocks, since it counts for itself the assignments of the experts before its own.
 */
const sortKernel = kernel(
  (experts: Tensor, order: Tensor, bounds: Tensor, { WIDTH = 1024 }) => {
    const expert = t.bid(0);
    const pieces = t.cdiv(experts.shape[0], WIDTH);
    const chosenIn = (piece: number): number => t.load(experts, [piece], [WIDTH], { padding: -1 });
    let earlier = t.zeros([WIDTH], i32);
    for (let piece = 0; piece < pieces; piece++) {
      const chosen = chosenIn(piece);
      earlier += i32(chosen >= 0 && chosen < expert);
    }
    let next = t.sum(earlier);
    t.store(bounds, [0, expert], next);
    for (let piece = 0; piece < pieces; piece++) {
      const isOwn = chosenIn(piece) === expert;
      t.scatter(order, [next + t.cumsum(i32(isOwn)) - 1], piece * WIDTH + t.arange(WIDTH), { mask: isOwn });
      next += t.sum(isOwn);
    }
    t.store(bounds, [1, expert], next);
  },
  { name: "experts_sort" },
);

/** Copies the token of each sorted assignment into a row of its own. Past the last that has an expert it does nothing. */
const spreadKernel = kernel(
  (x: Tensor, order: Tensor, bounds: Tensor, rows: Tensor, choices: number, { ROWS = 4, WIDTH = 1024 }) => {
    const across = t.cdiv(rows.shape[1], WIDTH);
    const i = t.floorDiv(t.bid(0), across);
    const j = t.bid(0) % across;
    const total = t.load(bounds, [1, bounds.shape[1] - 1], []);
    const assignments = t.load(order.slice(0, 0, total), [i], [ROWS], { padding: -1 });
    const tokens = t.expandDims(t.floorDiv(assignments, choices), 1);
    t.store(rows, [i, j], t.gather(x, [tokens, j * WIDTH + t.arange(WIDTH)]));
  },
  { name: "experts_spread" },
);

export interface Routing {
  /** The assignments by expert, and within an expert by number. Those of no expert are left out. */
  readonly order: Tensor;
  /** Where each expert's assignments start and end in `order`, as [2, expert]. */
  readonly bounds: Tensor;
}

/** `experts` is [token, choice], and `count` is the number of experts. */
export function sortAssignments(context: Context, experts: Tensor, count: number): Routing {
  const assignments = experts.shape[0] * experts.shape[1];
  let [flat] = mergeAxes([experts]);
  if (flat.shape.length > 1) {
    flat = context.scratch([assignments], i32);
    launchCopy(context, experts, flat.reshape(experts.shape));
  }
  const order = context.scratch([assignments], i32);
  const bounds = context.scratch([2, count], i32);
  const tiling = assignments > 2048 ? { WIDTH: 4096, warps: 8 } : { WIDTH: 512, warps: 4 };
  context.launch(sortKernel, count, [flat, order, bounds], { tiling });
  return { order, bounds };
}

/** The tokens of `x` in the order of their assignments, so that a product can load them as plain tiles. */
export function spreadTokens(context: Context, x: Tensor, { order, bounds }: Routing, choices: number): Tensor {
  const rows = context.scratch([order.shape[0], x.shape[1]], x.dtype);
  const ROWS = 8;
  const WIDTH = 512;
  const grid = t.cdiv(rows.shape[0], ROWS) * t.cdiv(rows.shape[1], WIDTH);
  context.launch(spreadKernel, grid, [x, order, bounds, rows, choices], { tiling: { ROWS, WIDTH } });
  return rows;
}
