/** Brings a program into the form that the CPU's analyses expect. */
import { TileBuilder } from "../ir/builder.js";
import { newValue, type Block, type LoadOp, type Op, type StoreOp, type TileProgram, type Value } from "../ir/tile.js";
import { mapBlocks, operandsOf } from "../ir/walk.js";
import { controlBlocksOf, isTile, Outline } from "./outline.js";
import { innerAxis } from "./points.js";

/** An access whose unit stride is not on its inner axis becomes one where it is, and a `permute` of the tile. */
function orientAccess(outline: Outline, op: LoadOp | StoreOp): Op[] {
  const tile = op.kind === "load" ? op.results[0] : op.value;
  const unit = op.axes.findLastIndex(({ stride }, axis) => tile.shape[axis] > 1 && outline.constantOf(stride) === 1);
  if (unit < 0 || unit === innerAxis(tile.shape)) return [op];
  const order = [...op.axes.keys()].filter((axis) => axis !== unit).concat(unit);
  const axes = order.map((axis) => op.axes[axis]);
  const b = new TileBuilder(op.span);
  if (op.kind === "store") {
    b.append({ ...op, axes, value: b.permute(tile, order) });
  } else {
    const source = b.value({ ...op, axes }, { dtype: tile.dtype, shape: order.map((axis) => tile.shape[axis]) });
    b.append({ kind: "permute", source, order: order.map((_, i) => order.indexOf(i)), results: [tile], span: op.span });
  }
  return b.ops;
}

const isScalarArithmetic = (op: Op): boolean =>
  (op.kind === "constant" || op.kind === "grid" || op.kind === "map" || op.kind === "assume") && !isTile(op.results[0]);

/** Scalars come as early as their operands allow, so that the bounds of a store are known when its tile is computed. */
function scalarsFirst(ops: readonly Op[]): Op[] {
  const groups: Op[][] = [[]];
  const groupOf = new Map<Value, number>();
  for (const op of ops) {
    const group = isScalarArithmetic(op)
      ? Math.max(0, ...operandsOf(op).map((operand) => groupOf.get(operand) ?? 0))
      : groups.push([]) - 1;
    groups[group].push(op);
    for (const result of op.results) groupOf.set(result, group);
  }
  return groups.flat();
}

/** Each tile that a block yields is made in that block and yielded once, so it can be made where it must end up. */
function ownYields(block: Block, owner: Op): Block {
  const unclaimed = new Set(block.ops.flatMap((op) => op.results));
  const copies: Op[] = [];
  const yields = block.yields.map((source) => {
    if (!isTile(source) || unclaimed.delete(source)) return source;
    const copy = newValue(source);
    copies.push({ kind: "reshape", source, results: [copy], span: owner.span });
    return copy;
  });
  return { ...block, ops: [...block.ops, ...copies], yields };
}

export function normalize(program: TileProgram): TileProgram {
  const outline = new Outline(program.body);
  const rewrite = (op: Op): Op[] => {
    if (op.kind === "load" || op.kind === "store") return orientAccess(outline, op);
    return [controlBlocksOf(op).length === 0 ? op : mapBlocks(op, (block) => ownYields(visit(block), op))];
  };
  const visit = (block: Block): Block => ({ ...block, ops: scalarsFirst(block.ops.flatMap(rewrite)) });
  return { ...program, body: visit(program.body) };
}
