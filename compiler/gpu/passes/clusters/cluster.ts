/** The shape of a kernel's clusters, and a block's place in its own. Ranks count along x first. */
import { callAcquires } from "../../../ir/calls.js";
import { elementCount, type Op, type TileProgram, type Value } from "../../../ir/tile.js";
import { someOp } from "../../../ir/walk.js";
import type { Analysis } from "../../block/analysis.js";
import type { BlockBuilder } from "../../block/builder.js";
import { extent3 } from "../../block/limits.js";
import { Variance } from "./variance.js";

export const isClustered = ({ options }: TileProgram): boolean => elementCount(options.cluster ?? []) > 1;

/**
 * Whether a loop may spin until another block has done something. Blocks that share their work move in step, so one that
 * waited for a neighbour would hold that neighbour up too, for ever.
 */
export function mayWaitForBlock({ program, isUsed }: Analysis): boolean {
  const polls = (op: Op): boolean =>
    (op.kind === "atomic" && op.results.some(isUsed)) || (op.kind === "inlinePtx" && op.effect !== "pure");
  // A function that acquires may have such a loop of its own.
  const mayWait = (op: Op): boolean =>
    op.kind === "call" ? callAcquires(op) : op.kind === "while" && someOp(op.body, polls);
  return someOp(program.body, mayWait);
}

export class Cluster {
  readonly extents: readonly number[];
  /** The axes along which it has more than one block. */
  readonly axes: readonly number[];
  /** For each axis of the grid. */
  readonly along: readonly Variance[];

  constructor(analysis: Analysis) {
    this.extents = extent3(analysis.program.options.cluster ?? []);
    this.axes = [0, 1, 2].filter((axis) => this.extents[axis] > 1);
    this.along = this.extents.map((extent, axis) => new Variance(analysis, axis, extent));
  }

  private strideOf(axis: number): number {
    return elementCount(this.extents.slice(0, axis));
  }

  private coordinatesOf(rank: number): number[] {
    return this.extents.map((extent, axis) => Math.floor(rank / this.strideOf(axis)) % extent);
  }

  /** From any block to each of the others, along each axis and round the cluster. */
  get distances(): number[][] {
    return Array.from({ length: elementCount(this.extents) - 1 }, (_, i) => this.coordinatesOf(i + 1));
  }

  /** The ranks of the blocks that differ from block 0 only along these axes, with its own. */
  ranksAlong(axes: readonly number[]): number[] {
    const ranks = Array.from({ length: elementCount(this.extents) }, (_, rank) => rank);
    return ranks.filter((rank) => this.coordinatesOf(rank).every((at, axis) => at === 0 || axes.includes(axis)));
  }

  /** Whether the blocks that differ only along these axes are known to have the same value. */
  isSame(value: Value, axes = this.axes): boolean {
    return axes.every((axis) => this.along[axis].isSame(value));
  }

  /** This block's place along each axis. */
  coordinates(b: BlockBuilder): Value[] {
    const rank = b.cast(b.gpu({ name: "clusterRank" }, [{ dtype: "i32", shape: [] }])[0], "u32");
    return this.extents.map((extent, axis) =>
      b.cast(b.apply("rem", b.apply("div", rank, this.strideOf(axis)), extent), "i32"),
    );
  }

  rankOf(b: BlockBuilder, coordinates: readonly Value[]): Value {
    return coordinates.map((at, axis) => b.apply("mul", at, this.strideOf(axis))).reduce((x, y) => b.map("add", x, y));
  }

  /** What must be added to the index of the block at `own`, along each axis, to get that of the one at these distances. */
  stepsTo(b: BlockBuilder, own: readonly Value[], distances: readonly number[]): Value[] {
    return own.map((at, axis) => {
      const staysInside = b.apply("lt", at, this.extents[axis] - distances[axis]);
      return b.map("select", staysInside, b.int(distances[axis]), b.int(distances[axis] - this.extents[axis]));
    });
  }
}
