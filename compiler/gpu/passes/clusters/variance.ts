/**
 * Which values are the same in the blocks of a cluster that differ along one axis of the grid. A value in a loop or a
 * branch is compared between blocks that have both come to it, in the same trip.
 *
 *     i = blockIndex x        near
 *     pair = shr i, 1         same, in a cluster of 2
 *     j = blockIndex y        same
 *     row = mul i, 128        varying
 */
import { bytesOf, isInteger } from "../../../../core/dtypes.js";
import type { Block, MapOp, Op, Value } from "../../../ir/tile.js";
import { blocksOf, isGpuOp, isMemoryOp, operandsOf } from "../../../ir/walk.js";
import { bitCount } from "../../../layout/bits.js";
import { channelsOf } from "../../../passes/dead-code.js";
import type { Analysis } from "../../block/analysis.js";

const SAME = 0;
/** The quotient by the cluster's extent, rounded down, is the same. That extent is then a power of two. */
const NEAR = 1;
const VARYING = 2;

/** The values that decide how often an operation's blocks run. */
export function controlsOf(op: Op): readonly Value[] {
  if (op.kind === "if") return [op.condition];
  if (op.kind === "for") return [op.trips];
  return op.kind === "while" ? [op.condition, op.body.yields[0]] : [];
}

export class Variance {
  private readonly levels = new Map<Value, number>();
  private hasChanged = true;

  /** It compares runs of `extent` blocks, which divides the cluster's own extent along the axis. */
  constructor(
    private readonly analysis: Analysis,
    private readonly axis: number,
    private readonly extent: number,
  ) {
    while (this.hasChanged && this.extent > 1) {
      this.hasChanged = false;
      this.sweep(analysis.program.body);
    }
  }

  readonly isSame = (value: Value): boolean => this.levelOf(value) === SAME;

  /** A guess that no two of the blocks ever agree on it, which saves comparing it at run time. */
  readonly seemsDistinct = (value: Value): boolean => {
    const op = this.isSame(value) ? undefined : this.analysis.definitionOf(value);
    if (op?.kind === "grid" || (op && isGpuOp(op, "clusterRank"))) return true;
    if (op?.kind === "assume" || op?.kind === "reshape") return this.seemsDistinct(op.source);
    if (op?.kind !== "map" || !["add", "sub", "mul", "shl", "cast"].includes(op.fn)) return false;
    const varying = op.args.filter((arg) => !this.isSame(arg));
    return varying.length === 1 && this.seemsDistinct(varying[0]);
  };

  private levelOf(value: Value): number {
    return this.levels.get(value) ?? SAME;
  }

  private raise(value: Value, level: number): void {
    if (level <= this.levelOf(value)) return;
    this.levels.set(value, level);
    this.hasChanged = true;
  }

  private sweep(block: Block): void {
    for (const op of block.ops) {
      for (const nested of blocksOf(op)) this.sweep(nested);
      const channels = channelsOf(op);
      if (!channels) for (const result of op.results) this.raise(result, this.levelOfResults(op));
      for (const [result, ...sources] of channels ?? []) {
        const level = Math.max(...sources.map((source) => this.levelOf(source)));
        // The sources of a loop's result are its first value, its parameter and its yield.
        if (op.kind !== "if") this.raise(sources[1], level);
        this.raise(result, controlsOf(op).every(this.isSame) ? level : VARYING);
      }
    }
  }

  private levelOfResults(op: Op): number {
    if (op.kind === "grid") {
      if (op.query === "blockCount" || op.axis !== this.axis) return SAME;
      return bitCount(this.extent) === 1 ? NEAR : VARYING;
    }
    // Ranks count along x first.
    if (isGpuOp(op, "clusterRank")) return this.axis === 0 && bitCount(this.extent) === 1 ? NEAR : VARYING;
    if (op.kind === "gpu") return op.name === "clusterIdx" ? SAME : VARYING;
    if ((op.kind === "call" || op.kind === "inlinePtx") && op.effect !== "pure") return VARYING;
    if (isMemoryOp(op) && (op.kind === "atomic" || this.analysis.mayChange(op.tensor))) return VARYING;
    if (operandsOf(op).every(this.isSame) && blocksOf(op).every(({ yields }) => yields.every(this.isSame))) return SAME;
    if (op.kind === "assume" || op.kind === "reshape") return this.levelOf(op.source);
    return op.kind === "map" ? this.levelOfMap(op) : VARYING;
  }

  /** The same in every block, and a multiple of the cluster's extent. */
  private isMultiple(value: Value): boolean {
    if (!this.isSame(value)) return false;
    if (this.analysis.divisorOf(value) % this.extent === 0) return true;
    const op = this.analysis.definitionOf(value);
    if (op?.kind === "grid") return op.query === "blockCount" && op.axis === this.axis;
    return op?.kind === "map" && op.fn === "mul" && op.args.some((arg) => this.isMultiple(arg));
  }

  private levelOfMap({ fn, args: [x, y], results: [result] }: MapOp): number {
    const { analysis } = this;
    if (fn === "add" && this.levelOf(y) === NEAR && this.isMultiple(x)) return NEAR;
    if (this.levelOf(x) !== NEAR) return VARYING;
    switch (fn) {
      case "cast":
        return isInteger(result.dtype) && bytesOf(result.dtype) >= 4 ? NEAR : VARYING;
      case "add":
      case "sub":
        return this.isMultiple(y) ? NEAR : VARYING;
      case "lt":
        return this.isMultiple(y) ? SAME : VARYING;
      case "and":
        return this.isMultiple(y) ? SAME : this.isSame(y) ? NEAR : VARYING;
      case "shr": {
        const { min, max } = analysis.rangeOf(y);
        return !this.isSame(y) ? VARYING : 2 ** min >= this.extent && max < 32 ? SAME : NEAR;
      }
      default:
        return VARYING;
    }
  }
}
