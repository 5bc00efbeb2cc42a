/** Where each operation of a program stands, and what a role with no tiles can work out for itself. */
import { elementCount, type Block, type MmaOp, type Op, type Value } from "../../../ir/tile.js";
import { blocksOf, isGpuOp } from "../../../ir/walk.js";
import { findLive } from "../../../passes/dead-code.js";
import type { Analysis } from "../../block/analysis.js";
import { isLoop, type Loop } from "../lookahead.js";

/** These read nothing of a tile in shared memory until their own results are used. */
const VIEWING: readonly Op["kind"][] = ["reshape", "permute", "slice", "assume", "broadcast"];
const REPEATABLE: readonly Op["kind"][] = ["constant", "iota", "grid", "map", "reshape", "assume", "broadcast"];

export const isPlaceInCluster = (op: Op): boolean => isGpuOp(op, "clusterIdx", "clusterRank");

export interface Position {
  readonly block: Block;
  readonly index: number;
  readonly parent?: Op;
  /** Its number in program order, and that of the last operation within it. */
  readonly first: number;
  readonly last: number;
}

export class Outline {
  /** In program order. */
  readonly products: MmaOp[] = [];
  private readonly positions = new Map<Op, Position>();
  private count = 0;

  constructor(readonly analysis: Analysis) {
    this.survey(analysis.program.body);
  }

  private survey(block: Block, parent?: Op): void {
    block.ops.forEach((op, index) => {
      const first = this.count++;
      if (op.kind === "mma") this.products.push(op);
      for (const nested of blocksOf(op)) this.survey(nested, op);
      this.positions.set(op, { block, index, parent, first, last: this.count - 1 });
    });
  }

  positionOf(op: Op): Position {
    return this.positions.get(op) as Position;
  }

  /** The innermost loop around the operation. */
  loopOf(op: Op): Loop | undefined {
    const { parent } = this.positionOf(op);
    return parent === undefined || isLoop(parent) ? parent : this.loopOf(parent);
  }

  /** The index of the block's own operation that is or holds this one. Any other uses what the block yields. */
  indexIn(block: Block, op: Op | undefined): number {
    if (!op) return block.ops.length;
    const position = this.positionOf(op);
    return position.block === block ? position.index : this.indexIn(block, position.parent);
  }

  /** The operations that only view a tile, and those that read it, directly or through them. */
  usesOfTile(tile: Value): { views: Op[]; readers: Op[] } {
    const uses = { views: [] as Op[], readers: [] as Op[] };
    for (const user of new Set(this.analysis.usersOf(tile))) {
      if (VIEWING.includes(user.kind) && elementCount(user.results[0].shape) > 1) {
        const { views, readers } = this.usesOfTile(user.results[0]);
        uses.views.push(user, ...views);
        uses.readers.push(...readers);
      } else uses.readers.push(user);
    }
    return uses;
  }

  private isRepeatable(op: Op): boolean {
    if (isLoop(op) || op.kind === "if" || isPlaceInCluster(op)) return true;
    const readsConstant = (op.kind === "load" || op.kind === "gather") && !this.analysis.mayChange(op.tensor);
    const isPure = REPEATABLE.includes(op.kind) || (op.kind === "call" && op.effect === "pure");
    return (readsConstant || isPure) && elementCount(op.results[0].shape) === 1;
  }

  /** Whether another role can tell by itself when this operation runs, and with what operands. */
  isPredictable(op: Op): boolean {
    const needed = findLive(this.analysis.program.body, (each) => each === op);
    return [...needed].every((each) => each === op || !("kind" in each) || this.isRepeatable(each));
  }
}
