/** Estimates the registers that a thread of the kernel's own warps needs, before any tile has a layout. */
import { elementCount, type Block, type Op, type Value } from "../../../ir/tile.js";
import { blocksOf, operandsOf, walk } from "../../../ir/walk.js";
import { threadsIn } from "../../block/groups.js";
import { bytesIn, productPlanOf, type Group } from "../../block/ir.js";
import type { GpuTarget } from "../../target.js";
import { recomputedTiles } from "../origins.js";
import { SumHomes } from "../sum-homes.js";
import type { Outline } from "./outline.js";
import { isByLoader } from "./transfers.js";

export interface Demand {
  /** The most that its tiles take at once. */
  readonly ofTiles: number;
  /** What the widest instruction needs. It cannot count on a budget, only on what all threads start with. */
  readonly ofOneInstruction: number;
}

/** What is read from tensor memory for one element-wise operation passes through about so many registers. */
const STREAMED_REGISTERS = 8;
/** An assembler takes a run of element-wise operations a part at a time, so its tiles take this many times the largest. */
const TILES_IN_A_RUN = 1.5;

const ELEMENT_WISE: readonly Op["kind"][] = ["map", "constant", "broadcast"];

const total = (counts: readonly number[]): number => counts.reduce((sum, count) => sum + count, 0);

class Pressure {
  peak = 0;
  /** The tiles that are computed where they are used, or that wait in shared memory. */
  private readonly free: Set<Value>;
  private readonly homes: SumHomes;
  /** By shape, the share of a sum of `wgmma` that is more than padding. What is made from it has the same. */
  private readonly usedShares = new Map<string, number>();

  constructor(
    private readonly outline: Outline,
    private readonly threads: number,
  ) {
    const { body } = outline.analysis.program;
    this.free = recomputedTiles(body);
    this.homes = new SumHomes(body);
    walk(body, (op) => {
      const plan = op.kind === "mma" ? productPlanOf(op) : undefined;
      if (op.kind === "mma" && plan?.unit === "wgmma") {
        this.usedShares.set(op.acc.shape.join(), plan.product.registersFor(op.extents?.[1]) / plan.accumulator.count);
      }
      const views = isByLoader(op) ? [op, ...outline.usesOfTile(op.results[0]).views] : [];
      for (const { results } of op.kind === "broadcast" ? [op] : views) this.free.add(results[0]);
    });
  }

  private registersOf(value: Value): number {
    if (this.free.has(value) || elementCount(value.shape) === 1) return 0;
    return Math.ceil(((this.usedShares.get(value.shape.join()) ?? 1) * bytesIn(value)) / 4 / this.threads);
  }

  /** A sum in tensor memory takes registers only from where something first reads it. */
  private heldAt(op: Op, value: Value): number {
    const { outline, homes } = this;
    const whole = this.registersOf(value);
    if (homes.of(value)?.sum.space !== "tensorMemory") return whole;
    const hasRead = (user: Op): boolean =>
      user.kind !== "mma" &&
      blocksOf(user).length === 0 &&
      outline.positionOf(user).first <= outline.positionOf(op).first;
    const users = outline.analysis.usersOf(value);
    if (!users.some(hasRead)) return 0;
    return users.length === 1 && users[0].kind === "map" ? Math.min(whole, STREAMED_REGISTERS) : whole;
  }

  /** Takes note of what is live as this operation starts. */
  private note(live: ReadonlySet<Value>, op: Op): void {
    const { analysis } = this.outline;
    const isOfRun = (value: Value): boolean =>
      ELEMENT_WISE.includes(op.kind) && analysis.definitionOf(value)?.kind === "map";
    const sizesOf = (values: readonly Value[]): number[] => values.map((value) => this.heldAt(op, value));
    const inRun = sizesOf([...live].filter(isOfRun));
    const others = sizesOf([...live].filter((value) => !isOfRun(value)));
    const held = total(others) + Math.min(total(inRun), TILES_IN_A_RUN * Math.max(0, ...inRun));
    const plan = op.kind === "mma" ? productPlanOf(op) : undefined;
    // A product that starts from zero has its sum beside its operands, and a partial sum is up to half of one.
    const sums = plan && plan.unit !== "tcgen05" ? Number(plan.startsFromZero) + (plan.hasPartialSums ? 0.5 : 0) : 0;
    this.peak = Math.max(this.peak, held + (sums && sums * this.registersOf(op.results[0])));
  }

  /** Goes backwards through the block, and gives what is live before it. */
  follow({ params, ops, yields }: Block, after: ReadonlySet<Value>): Set<Value> {
    const live = new Set<Value>(after);
    const add = (values: Iterable<Value>): void => {
      for (const value of values) if (this.registersOf(value) > 0) live.add(value);
    };
    add(yields);
    for (const op of ops.toReversed()) {
      for (const result of op.results) live.delete(result);
      const around = new Set(live);
      for (const nested of "combine" in op ? [] : blocksOf(op)) add(this.follow(nested, around));
      // What a trip takes from outside the loop must last until the next.
      if ("body" in op && live.size > around.size) this.follow(op.body, live);
      add(operandsOf(op));
      this.note(live, op);
    }
    for (const param of params) live.delete(param);
    return live;
  }
}

export function demandOf(outline: Outline, group: Group, { warpgroupMma }: GpuTarget): Demand {
  const { body } = outline.analysis.program;
  const pressure = new Pressure(outline, threadsIn(group));
  pressure.follow(body, new Set());
  let ofOneInstruction = 0;
  walk(body, (op) => {
    const plan = op.kind === "mma" ? productPlanOf(op) : undefined;
    if (plan?.unit !== "wgmma" || !warpgroupMma) return;
    const named = plan.product.columns / 2 + (plan.a ? 4 : 0);
    ofOneInstruction = Math.max(ofOneInstruction, named + warpgroupMma.spareRegisters.least);
  });
  return { ofTiles: pressure.peak, ofOneInstruction };
}
