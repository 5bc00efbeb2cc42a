/**
 * Reads each integer of a tile program as a sum over the dimensions of a problem. In a matmul, the rows of
 * `t.load(a, [t.bid(0), k], [128, 64])` are 128 times the grid's first axis, with a spread of 128, and its columns are
 * 64 times the trips of the loop over `k`.
 */
import type { ForOp, GpuOp, MapOp, Op, TileProgram, Value, WhileOp } from "../../../compiler/ir/tile.js";
import { walk } from "../../../compiler/ir/walk.js";
import type { Slot } from "../../../compiler/signature.js";
import { carried, type Origins } from "./origins.js";

/** Something that counts from 0 up to a number that the problem decides. */
export interface Dimension {
  /** A `computed` one is any integer that is not such a sum, such as a loaded index or a remainder. */
  readonly kind: "block" | "loop" | "computed";
  readonly origins: readonly Op[];
}

/** `offset`, plus each dimension times its step, plus a number below `spread` that differs among a block's elements. */
export interface Index {
  readonly steps: ReadonlyMap<Dimension, number>;
  readonly offset: number;
  readonly spread: number;
  /** Whether it is the distance between two positions, such as a query's and a key's, and so no position itself. */
  readonly isDistance?: boolean;
}

export const constantIndex = (offset: number, spread = 1): Index => ({ steps: new Map(), offset, spread });

export const along = (dimension: Dimension): Index => ({ steps: new Map([[dimension, 1]]), offset: 0, spread: 1 });

export function sum(a: Index, b: Index): Index {
  const steps = new Map(a.steps);
  for (const [dimension, step] of b.steps) steps.set(dimension, (steps.get(dimension) ?? 0) + step);
  return { steps, offset: a.offset + b.offset, spread: a.spread + b.spread - 1 };
}

/** Walking backwards covers as much as walking forwards, so steps have no sign. */
export function scaled({ steps, offset, spread }: Index, factor: number): Index {
  if (factor === 0) return constantIndex(0);
  const size = Math.abs(factor);
  return {
    steps: new Map([...steps].map(([dimension, step]) => [dimension, step * size])),
    offset: Math.trunc(offset * factor),
    spread: Math.floor((spread - 1) * size) + 1,
  };
}

const constantIn = ({ steps, offset, spread }: Index): number | undefined =>
  steps.size === 0 && spread === 1 ? offset : undefined;

/** The numbers that a kernel reads from its launch. */
export interface LaunchNumbers {
  readonly threads: readonly number[];
  readonly grid: readonly number[];
  readonly scalars: ReadonlyMap<Slot, number>;
}

const WARP_SIZE = 32;

export class Indices {
  readonly blocks: readonly Dimension[] = [0, 1, 2].map(() => ({ kind: "block", origins: [] }));
  readonly loops = new Map<Op, Dimension>();
  private readonly known = new Map<Value, Index>();
  private readonly loopOfParam = new Map<Value, ForOp | WhileOp>();
  /** Sizes and strides, which are the same for all blocks, and not known yet. */
  private readonly unknowns = new WeakSet<Index>();

  constructor(
    private readonly program: TileProgram,
    private readonly origins: Origins,
    private readonly launch: LaunchNumbers,
  ) {
    for (const { value, source } of program.params) {
      const scalar = source.kind === "scalar" ? launch.scalars.get(source.slot) : undefined;
      this.known.set(value, scalar === undefined ? this.unknown() : constantIndex(scalar));
    }
    walk(program.body, (op) => {
      if (op.kind !== "for" && op.kind !== "while") return;
      this.loops.set(op, { kind: "loop", origins: [] });
      for (const param of op.body.params) this.loopOfParam.set(param, op);
    });
  }

  of(value: Value): Index {
    let index = this.known.get(value);
    if (!index) {
      // A loop's step may depend on its counter, which is then read as this.
      this.known.set(value, along({ kind: "computed", origins: [] }));
      index = this.read(value) ?? along({ kind: "computed", origins: this.origins.of(value) });
      this.known.set(value, index);
    }
    return index;
  }

  /** The value, if it is one number that is known by now. */
  constantOf(value: Value): number | undefined {
    const index = this.of(value);
    return this.unknowns.has(index) ? undefined : constantIn(index);
  }

  /** As a term of a sum it counts as 0: `n - 1 - i` covers what `i` does. */
  private unknown(): Index {
    const index = constantIndex(0);
    this.unknowns.add(index);
    return index;
  }

  private read(value: Value): Index | undefined {
    const loop = this.loopOfParam.get(value);
    if (loop) return this.readCounter(value, loop);
    const op = this.origins.definitions.get(value);
    switch (op?.kind) {
      case "constant":
        return constantIndex(Number(op.value));
      case "iota":
        return constantIndex(0, value.shape[op.axis]);
      case "grid":
        return op.query === "blockIndex" ? along(this.blocks[op.axis]) : constantIndex(this.launch.grid[op.axis] ?? 1);
      case "broadcast":
      case "reshape":
      case "permute":
      case "assume":
        return this.of(op.source);
      case "map":
        return this.readMap(op);
      case "gpu":
        return this.readPosition(op);
      default:
        return undefined;
    }
  }

  private readCounter(param: Value, loop: ForOp | WhileOp): Index | undefined {
    const trips = along(this.loops.get(loop) as Dimension);
    const position = carried(loop.body.params, loop.inits.length).indexOf(param);
    if (position < 0) return trips;
    const next = this.origins.definitions.get(carried(loop.body.yields, loop.inits.length)[position]);
    if (next?.kind !== "map" || !["add", "sub"].includes(next.fn) || !next.args.includes(param)) return undefined;
    const step = this.constantOf(next.args[1 - next.args.indexOf(param)]);
    return step === undefined ? undefined : sum(this.of(loop.inits[position]), scaled(trips, step));
  }

  private readPosition(op: GpuOp): Index | undefined {
    const { cluster = [] } = this.program.options;
    const product = (extents: readonly number[]): number => extents.reduce((all, extent) => all * extent, 1);
    switch (op.name) {
      case "threadIdx":
        return constantIndex(0, this.launch.threads[op.axis]);
      case "laneIdx":
        return constantIndex(0, WARP_SIZE);
      case "warpIdx":
        return constantIndex(0, Math.ceil(product(this.launch.threads) / WARP_SIZE));
      case "warpSize":
        return constantIndex(WARP_SIZE);
      case "clusterRank":
        return constantIndex(0, product(cluster));
      case "clusterIdx":
        return scaled(along(this.blocks[op.axis]), 1 / (cluster[op.axis] ?? 1));
      default:
        return undefined;
    }
  }

  private readMap({ fn, args }: MapOp): Index | undefined {
    const operands = args.map((arg) => this.of(arg));
    const isUniform = operands.every((index) => constantIn(index) !== undefined);
    if (isUniform && operands.some((index) => this.unknowns.has(index))) return this.unknown();
    const [a, b] = operands;
    const [left, right] = args.map((arg) => this.constantOf(arg));
    switch (fn) {
      case "cast":
      case "floor":
      case "ceil":
      case "trunc":
        return a;
      case "add":
        return sum(a, b);
      case "sub":
        return { ...sum(a, scaled(b, -1)), isDistance: a.steps.size > 0 && b.steps.size > 0 };
      case "mul":
        if (left !== undefined) return scaled(b, left);
        return right === undefined ? undefined : scaled(a, right);
      case "shl":
        return right === undefined ? undefined : scaled(a, 2 ** right);
      case "shr":
        return right === undefined ? undefined : scaled(a, 2 ** -right);
      case "div":
      case "floorDiv":
      case "ceilDiv":
      case "ratio":
        return right ? scaled(a, 1 / right) : undefined;
      case "rem":
        if (isUniform) return constantIndex(right ? a.offset % right : 0);
        return right && right > 0 ? constantIndex(0, right) : undefined;
      case "and":
        if (isUniform) return constantIndex(a.offset & b.offset);
        return right && right > 0 ? constantIndex(0, right + 1) : undefined;
      case "min":
      case "max":
        // A clamp keeps an index inside its tensor, and otherwise leaves it alone.
        if (isUniform) return constantIndex(Math[fn](a.offset, b.offset));
        if (constantIn(a) !== undefined) return b;
        return constantIn(b) === undefined ? undefined : a;
      default:
        return isUniform ? this.unknown() : undefined;
    }
  }
}
