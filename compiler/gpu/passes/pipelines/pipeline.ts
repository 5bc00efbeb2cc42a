/** What the three kinds of pipeline share. */
import type { Piece, TensorTile } from "../../../ir/gpu.js";
import type { ForOp, LoadOp, Op, Value } from "../../../ir/tile.js";
import { isMemoryOp, mapOperands } from "../../../ir/walk.js";
import type { SharedLayout } from "../../../layout/swizzle.js";
import type { Analysis } from "../../block/analysis.js";
import type { BlockBuilder } from "../../block/builder.js";
import { bytesIn, planOf, type AccessPlan, type BlockBuffer, type BlockOp, type Group } from "../../block/ir.js";
import type { Planned, Schedule } from "../../block/ir.js";
import type { GpuTarget } from "../../target.js";
import { SWIZZLE_ALIGNMENT } from "../shared-memory.js";

/** The loads of a loop that travel one way. */
export interface PipelineSite {
  readonly b: BlockBuilder;
  readonly analysis: Analysis;
  readonly target: GpuTarget;
  readonly group: Group;
  readonly loop: ForOp;
  readonly schedule: Schedule;
  readonly loads: readonly LoadOp[];
  /** The operations of the body, in order, that give those loads' operands for any trip. */
  readonly addressing: readonly Op[];
}

/** What one trip of the loop does for a pipeline, after its start. */
export interface PipelineTrip {
  /** What it appends goes after the trip's first product. */
  startLaterLoads?(): void;
  /** What it appends goes last. It gives the state for the next trip. */
  end(): readonly Value[];
}

/** Making a pipeline appends its prologue, which starts the first loads. Each method appends another part of it. */
export interface Pipeline {
  /** The state that the loop carries for it. */
  readonly inits: readonly Value[];
  /** Waits for this trip's tiles. It defines each load's result, or says in `replacements` what stands for it. */
  begin(trip: Value, state: readonly Value[], replacements: Map<Value, Value>): PipelineTrip;
  finish(): void;
}

const DIVISIONS = ["div", "rem", "floorDiv", "ceilDiv"];

/** Appends the addressing for a trip, which may be past the loop's end. Gives the loads with their operands for it. */
export function loadsOfTrip({ b, loop, loads, addressing }: PipelineSite, trip: Value): LoadOp[] {
  // A guard may have been dropped because no real trip needs it, so what could fault never sees a later one.
  const mayFault = addressing.some((op) => isMemoryOp(op) || (op.kind === "map" && DIVISIONS.includes(op.fn)));
  const safeTrip = mayFault ? b.apply("min", trip, b.apply("sub", b.apply("max", loop.trips, 1), 1)) : trip;
  const values = new Map([[loop.body.params[0], safeTrip]]);
  b.appendCopy(addressing, values);
  return loads.map((load) => mapOperands(load, (value) => values.get(value) ?? value) as LoadOp);
}

export const tripExists = ({ b, loop }: PipelineSite, trip: Value): Value => b.apply("lt", trip, loop.trips);

/** The tile that a load reads, for a copy. */
export function tileOf(load: LoadOp, plan: AccessPlan = planOf(load), enabled?: Value): Planned<TensorTile> {
  return { tensor: load.tensor, axes: load.axes, enabled, shape: plan.shape, pieceAxes: [...plan.shape.keys()], plan };
}

/** A buffer of `stages` tiles for each load. A trip uses the same slot of each. */
export class Ring {
  private readonly buffers: readonly BlockBuffer[];

  constructor(
    private readonly site: PipelineSite,
    layouts: readonly SharedLayout[],
  ) {
    const { b, schedule, loads } = site;
    this.buffers = loads.map(({ results: [tile] }, i) => ({
      space: "shared",
      dtype: tile.dtype,
      shape: [schedule.stages, ...tile.shape],
      name: tile.name ?? "ring",
      purpose: `${schedule.stages} stages of ${tile.name ?? "a load"}, ${tile.dtype}[${tile.shape.join(", ")}]`,
      align: Math.min(SWIZZLE_ALIGNMENT, Math.max(128, bytesIn(tile))),
      tileLayout: layouts[i],
      isPipelined: true,
    }));
    this.buffers.forEach((buffer, i) => {
      b.span = loads[i].span;
      b.gpu({ name: "allocate", buffer });
    });
    b.span = site.loop.span;
  }

  piece(load: number, slot: Value): Piece {
    return this.site.b.at(this.buffers[load], slot);
  }

  /** Defines the loads' results as the tiles in a slot. */
  expose(slot: Value): void {
    const { b, loads, loop } = this.site;
    loads.forEach(({ results: [result], span }, i) => {
      b.span = span;
      b.define(result, { name: "convert", source: b.view(this.piece(i, slot), result.name) });
    });
    b.span = loop.span;
  }

  /** The threads meet, after which a slot that they have all finished with may be refilled. */
  release(sharedOnly?: boolean): void {
    const { b } = this.site;
    const meeting: BlockOp = { kind: "gpu", name: "syncThreads", sharedOnly, results: [], span: b.span };
    b.append({ ...meeting, freesSlots: true } as BlockOp);
  }

  /** A parameter of the loop that names a slot. */
  slot(name: string, first: number): Value {
    return Object.assign(this.site.b.int(first), { name });
  }

  isLast(slot: Value): Value {
    return this.site.b.apply("eq", slot, this.site.schedule.stages - 1);
  }

  after(slot: Value, isLast = this.isLast(slot)): Value {
    const { b, schedule } = this.site;
    return schedule.stages === 2 ? b.apply("xor", slot, 1) : b.apply("select", isLast, 0, b.apply("add", slot, 1));
  }

  /** Appends `fill` for the first `count` trips, each of which has the slot of its own number. */
  prime(count: number, fill: (trip: Value, slot: Value) => void): void {
    const { b, loop } = this.site;
    if (count === 1) return fill(b.constant(loop.trips.dtype, 0), b.int(0));
    const slot = { dtype: "i32", shape: [] } as const;
    const body = b.effects(() => fill(b.cast(slot, loop.trips.dtype), slot), [slot]);
    b.span = loop.span;
    b.emit({ kind: "for", trips: b.int(count), inits: [], body }, []);
  }

  free(): void {
    for (const buffer of this.buffers) this.site.b.gpu({ name: "free", buffer });
  }
}
