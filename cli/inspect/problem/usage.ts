/** How a kernel uses its arguments and its grid, as far as that says what problem it is meant for. */
import { isProduct } from "../../../compiler/gpu/block/products.js";
import type { MemoryOp, Op, Shape, TileProgram, Value, WhileOp } from "../../../compiler/ir/tile.js";
import { accessOf, isMemoryOp, someOp, walk } from "../../../compiler/ir/walk.js";
import { hoistInvariants } from "../../../compiler/passes/hoist.js";
import { simplify } from "../../../compiler/passes/simplify.js";
import type { Slot } from "../../../compiler/signature.js";
import { isInteger } from "../../../core/dtypes.js";
import { constantIndex, Indices, scaled, sum, type Dimension, type Index, type LaunchNumbers } from "./indices.js";
import { gridAxisOf, Origins } from "./origins.js";

export interface Access {
  readonly slot: Slot;
  /** The coordinates along each axis of the tensor. */
  readonly axes: readonly Index[];
}

export interface GridAxis {
  readonly dimension: Dimension;
  readonly isUsed: boolean;
  /** Its blocks share out the work among themselves, however many they are. */
  readonly isPersistent: boolean;
  /** The length of a list of tensors of which it picks one. */
  readonly listLength?: number;
}

export interface Usage {
  readonly accesses: readonly Access[];
  readonly grid: readonly GridAxis[];
  /** Whether a loop has a matrix product. */
  readonly multipliesInLoop: boolean;
  /** Loops whose trips the code fixes. */
  readonly fixedTrips: ReadonlyMap<Dimension, number>;
  /** Integer scalars and tensors that an index must stay below, each with that index. */
  readonly bounds: ReadonlyMap<Slot, Index>;
  /** Integer tensors that decide how long a loop runs. */
  readonly lengths: ReadonlySet<Slot>;
  /** Those of them of which one loop reads two elements: where its part of the data starts, and where it ends. */
  readonly offsets: ReadonlySet<Slot>;
  /** Integer tensors that atomics change: locks and counters. */
  readonly counters: ReadonlySet<Slot>;
  /** Integer tensors that an address depends on in any way, as it does on the keys of a hash table. */
  readonly keys: ReadonlySet<Slot>;
}

/** The integer tensors that these operations read. */
export const slotsReadBy = (ops: readonly Op[]): Slot[] =>
  ops.flatMap((op) => (isMemoryOp(op) && isInteger(op.tensor.dtype) ? op.tensor.slots : []));

/** The shape of the tile that the operation loads, stores or copies. */
function tileShapeIn(op: Op): Shape | undefined {
  if (op.kind === "load") return op.results[0].shape;
  if (op.kind === "store") return op.value.shape;
  return "tile" in op && "shape" in op.tile ? op.tile.shape : undefined;
}

const isLoopOfProducts = (op: Op): boolean => (op.kind === "for" || op.kind === "while") && someOp(op.body, isProduct);

class UsageReader {
  private readonly origins: Origins;
  private readonly indices: Indices;
  private readonly accesses: Access[] = [];
  private readonly usedAxes = new Set<number | undefined>();
  private readonly persistentAxes = new Set<number | undefined>();
  private readonly listLengths = new Map<number | undefined, number>();
  private readonly fixedTrips = new Map<Dimension, number>();
  private readonly bounds = new Map<Slot, Index>();
  private readonly lengths = new Set<Slot>();
  private readonly offsets = new Set<Slot>();
  private readonly counters = new Set<Slot>();
  private readonly keys = new Set<Slot>();

  constructor(
    private readonly program: TileProgram,
    launch: LaunchNumbers,
  ) {
    this.origins = new Origins(program);
    this.indices = new Indices(program, this.origins, launch);
  }

  read(): Usage {
    walk(this.program.body, (op) => {
      this.usedAxes.add(gridAxisOf(op));
      const access = accessOf(op);
      if (access) this.addAccess(op, access);
      if (op.kind === "map" && (op.fn === "lt" || op.fn === "le")) this.addComparison(op.args[0], op.args[1]);
      if (op.kind === "for") this.addLoop(op.trips);
      if (op.kind === "while") {
        this.addLoop(op.body.yields[0]);
        this.addFixedTrips(op);
      }
    });
    const multipliesInLoop = someOp(this.program.body, isLoopOfProducts);
    const { accesses, fixedTrips, bounds, lengths, offsets, counters, keys } = this;
    return { accesses, grid: this.gridAxes(), multipliesInLoop, fixedTrips, bounds, lengths, offsets, counters, keys };
  }

  private addAccess(op: Op, access: Pick<MemoryOp, "tensor" | "axes">): void {
    const { indices } = this;
    const tileShape = tileShapeIn(op);
    const axes = access.axes.map((axis, position) => {
      const first = scaled(indices.of(axis.index), "step" in axis ? axis.step : 1);
      const inView = sum(first, constantIndex(0, tileShape?.[position] ?? 1));
      return axis.start ? sum(inView, indices.of(axis.start)) : inView;
    });
    for (const slot of slotsReadBy(access.axes.flatMap(({ index }) => this.origins.of(index)))) this.keys.add(slot);
    const { slots, address } = access.tensor;
    for (const slot of slots) this.accesses.push({ slot, axes });
    if (op.kind === "atomic") for (const slot of slotsReadBy([op])) this.counters.add(slot);
    if (slots.length === 1) return;
    for (const origin of this.origins.of(address)) this.listLengths.set(gridAxisOf(origin), slots.length);
  }

  private addLoop(control: Value): void {
    const origins = this.origins.of(control);
    const reads = slotsReadBy(origins);
    for (const slot of reads) {
      const isReadTwice = reads.indexOf(slot) !== reads.lastIndexOf(slot);
      (isReadTwice ? this.offsets : this.lengths).add(slot);
    }
    // A loop that depends on both a block's position and the number of blocks deals the work out among them.
    const positions = origins.map(gridAxisOf);
    for (const op of origins) {
      const isCount = op.kind === "grid" && op.query === "blockCount";
      if (isCount && positions.includes(op.axis)) this.persistentAxes.add(op.axis);
    }
  }

  private addFixedTrips(loop: WhileOp): void {
    const { definitions } = this.origins;
    const test = definitions.get(loop.body.yields[0]);
    if (test?.kind !== "map" || test.fn !== "lt" || definitions.get(test.args[1])?.kind !== "constant") return;
    const dimension = this.indices.loops.get(loop) as Dimension;
    const { steps, offset } = this.indices.of(test.args[0]);
    const step = steps.get(dimension);
    if (!step || steps.size > 1) return;
    const trips = Math.ceil((this.indices.of(test.args[1]).offset - offset) / step) + 1;
    this.fixedTrips.set(dimension, Math.max(trips, 1));
  }

  /** `i < n` and `n <= i` both say that `n` is where `i` ends. */
  private addComparison(a: Value, b: Value): void {
    for (const [counter, limit] of [
      [a, b],
      [b, a],
    ]) {
      const bound = isInteger(limit.dtype) ? this.boundBehind(limit) : undefined;
      if (!bound || this.bounds.has(bound.slot)) continue;
      const index = this.indices.of(counter);
      const isCounted = [...index.steps.keys()].some(({ kind }) => kind !== "computed");
      if (index.isDistance) continue;
      if (isCounted || index.spread > 1) this.bounds.set(bound.slot, scaled({ ...index, offset: 0 }, bound.divisor));
    }
  }

  /** The argument of which a limit is a fraction, as `t.cdiv(n, 64)` is of `n`. */
  private boundBehind(limit: Value): { slot: Slot; divisor: number } | undefined {
    const source = this.program.params.find(({ value }) => value === limit)?.source;
    if (source) return source.kind === "scalar" ? { slot: source.slot, divisor: 1 } : undefined;
    const op = this.origins.definitions.get(limit);
    if (op?.kind === "load" || op?.kind === "gather") return { slot: op.tensor.slots[0], divisor: 1 };
    if (op?.kind === "broadcast" || op?.kind === "reshape" || op?.kind === "assume") return this.boundBehind(op.source);
    if (op?.kind !== "map") return undefined;
    if (["cast", "ceil", "floor", "min", "max"].includes(op.fn)) {
      return op.args.map((arg) => this.boundBehind(arg)).find(Boolean);
    }
    const divisor = ["div", "floorDiv", "ceilDiv", "ratio"].includes(op.fn) && this.indices.constantOf(op.args[1]);
    const bound = divisor ? this.boundBehind(op.args[0]) : undefined;
    return divisor && bound ? { slot: bound.slot, divisor: bound.divisor * divisor } : undefined;
  }

  private gridAxes(): GridAxis[] {
    const dimensions = new Set(this.accesses.flatMap(({ axes }) => axes.flatMap(({ steps }) => [...steps.keys()])));
    const origins = [...dimensions].flatMap((dimension) => dimension.origins);
    const takesTickets = origins.some(({ kind }) => kind === "atomic");
    const usesGrid = [0, 1, 2].some((axis) => this.usedAxes.has(axis));
    return this.indices.blocks.map((dimension, axis) => ({
      dimension,
      isUsed: this.usedAxes.has(axis),
      isPersistent: this.persistentAxes.has(axis) || (axis === 0 && takesTickets && !usesGrid),
      listLength: this.listLengths.get(axis),
    }));
  }
}

export function readUsage(program: TileProgram, launch: LaunchNumbers): Usage {
  // These passes make equal expressions one value, so that two tensors that are indexed alike share a dimension.
  const shared = simplify(hoistInvariants(simplify(program)));
  return new UsageReader(shared, launch).read();
}
