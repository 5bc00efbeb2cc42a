/**
 * Makes one reduction of two that are alike and independent, so that they share their shuffles and their barriers:
 *
 *     s = sum x; m = mul s, r; t = sum y    becomes    both = sum concat(x, y); s = both[0]; t = both[1]; m = mul s, r
 */
import { combiningFunction } from "../../ir/combine.js";
import type { Block, Op, ReduceOp, Value } from "../../ir/tile.js";
import { isGpuOp, mapBlocks, operandsOf } from "../../ir/walk.js";
import { union } from "../../layout/bits.js";
import type { Layout } from "../../layout/layout.js";
import { axesMask } from "../../layout/position.js";
import { BlockBuilder } from "../block/builder.js";
import { inLayout, type BlockProgram, type PlacedValue } from "../block/ir.js";

/** The operations that may move past any other. */
const PURE: readonly Op["kind"][] = ["constant", "iota", "map", "broadcast", "reshape", "permute", "slice", "concat"];
/** How many operations may lie between the two. The first one's input stays in registers for that long. */
const MAX_DISTANCE = 32;

/** Equal for reductions that can be paired. Only those that cross warps have barriers to share. */
function keyOf(op: Op): string | undefined {
  if (op.kind !== "reduce" || !op.commutative) return undefined;
  const { dtype, shape, layout }: PlacedValue = op.inputs[0];
  const fn = combiningFunction(op.combine);
  if (!fn || !layout || !(axesMask(shape, op.axes) & union(layout.warp))) return undefined;
  return `${fn} ${dtype} ${shape.join()} ${op.axes.join()} ${layout.key}`;
}

function pair(first: ReduceOp, second: ReduceOp): Op[] {
  const b = new BlockBuilder(second.span);
  const [input] = first.inputs;
  const layout = (input as PlacedValue).layout as Layout;
  const doubled = ({ dtype, shape }: Value, each: Layout): PlacedValue =>
    inLayout({ dtype, shape: [2, ...shape] }, each.withRegisters(each.mask + 1));
  const parts = [first, second].map(({ inputs }) => b.reshape(inputs[0], [1, ...input.shape]));
  const inputs = [b.define(doubled(input, layout), { kind: "concat", parts, axis: 0 })];
  const both = doubled(first.results[0], layout.without(axesMask(input.shape, first.axes)));
  b.append({ ...second, inputs, axes: first.axes.map((axis) => axis + 1), results: [both] });
  [first, second].forEach(({ results }, i) =>
    b.define(results[0], { kind: "reshape", source: b.slice(both, 0, i, 1) }),
  );
  return b.ops;
}

/** The operations from `start` up to a partner of the one there, in their new order. */
function pairFrom(ops: readonly Op[], start: number): { replacement: Op[]; count: number } | undefined {
  const first = ops[start];
  const key = keyOf(first);
  if (key === undefined) return undefined;
  const dependent = new Set(first.results);
  const before: Op[] = [];
  const after: Op[] = [];
  for (const op of ops.slice(start + 1, start + MAX_DISTANCE)) {
    const depends = operandsOf(op).some((operand) => dependent.has(operand));
    if (!depends && keyOf(op) === key) {
      const replacement = [...before, ...pair(first as ReduceOp, op as ReduceOp), ...after];
      return { replacement, count: before.length + after.length + 2 };
    }
    const mayPass = PURE.includes(op.kind) || (!depends && (op.kind === "load" || isGpuOp(op, "convert")));
    if (!mayPass) return undefined;
    (depends ? after : before).push(op);
    if (depends) dependent.add(op.results[0]);
  }
  return undefined;
}

function pairIn(block: Block): Block {
  const ops = block.ops.map((op) => mapBlocks(op, pairIn));
  const paired: Op[] = [];
  for (let i = 0; i < ops.length;) {
    const { replacement, count } = pairFrom(ops, i) ?? { replacement: [ops[i]], count: 1 };
    paired.push(...replacement);
    i += count;
  }
  return { ...block, ops: paired };
}

export function pairReductions(program: BlockProgram): BlockProgram {
  return { ...program, body: pairIn(program.body) };
}
