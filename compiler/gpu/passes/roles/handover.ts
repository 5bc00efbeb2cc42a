/**
 * How roles hand the slots of a channel to each other. Each slot has an mbarrier that says it is full, and one that says
 * it is empty again. Every role goes through the slots in the same order, and keeps its own place among them.
 */
import type { Op, Value } from "../../../ir/tile.js";
import { blocksOf, mapBlocks } from "../../../ir/walk.js";
import { twinOf, type BlockBuilder } from "../../block/builder.js";
import type { BlockOp, Channel, Group } from "../../block/ir.js";

function annotateLast(b: BlockBuilder, annotation: Pick<BlockOp, "acquires" | "releases">): void {
  b.append({ ...(b.ops.pop() as Op), ...annotation });
}

/** Each warp gives the slot back for itself, so none waits for another. */
export function release(b: BlockBuilder, { warpBits }: Group, channel: Channel, slot: Value): void {
  const barrier = b.at(channel.empty, slot);
  if (channel.awaitsProducts) b.oneThread(() => b.gpu({ name: "tcgen05Commit", barrier }));
  b.gpu({ name: "mbarrierArrive", barrier, warps: 1 << warpBits });
  annotateLast(b, { releases: channel });
}

/**
 * One role's place in each channel: the next slot, and the parity of the lap that it is on. It also knows, of the slot
 * that it is at, whether any product has gone into it.
 */
export class Places {
  private values: Value[];

  constructor(
    private readonly b: BlockBuilder,
    private readonly channels: readonly Channel[],
  ) {
    this.values = channels.flatMap(() => [
      Object.assign(b.int(0), { name: "slot" }),
      Object.assign(b.int(0), { name: "lap" }),
      Object.assign(b.constant("bool", 0), { name: "hasSum" }),
    ]);
  }

  hasSum(channel: Channel): Value {
    return this.values[3 * this.channels.indexOf(channel) + 2];
  }

  setHasSum(channel: Channel, holds: boolean): void {
    this.values = this.values.with(3 * this.channels.indexOf(channel) + 2, this.b.constant("bool", Number(holds)));
  }

  private advance(channel: Channel): [slot: Value, lap: Value] {
    const { b } = this;
    const at = 3 * this.channels.indexOf(channel);
    const [slot, lap] = this.values.slice(at);
    if (channel.slots === 1) {
      this.values = this.values.with(at + 1, b.apply("xor", lap, 1));
      return [b.int(0), lap];
    }
    const wraps = b.apply("eq", slot, channel.slots - 1);
    const next = b.apply("select", wraps, 0, b.apply("add", slot, 1));
    this.values = this.values.toSpliced(at, 2, next, b.apply("select", wraps, b.apply("xor", lap, 1), lap));
    return [slot, lap];
  }

  /** Waits until the next slot is empty, and gives it. On the first lap it is, since the phase before the first is over. */
  takeEmpty(channel: Channel): Value {
    const { b } = this;
    const [slot, lap] = this.advance(channel);
    b.gpu({ name: "mbarrierWait", barrier: b.at(channel.empty, slot), parity: b.apply("xor", lap, 1) });
    return slot;
  }

  takeFull(channel: Channel): Value {
    const { b } = this;
    const [slot, parity] = this.advance(channel);
    b.gpu({ name: "mbarrierWait", barrier: b.at(channel.full, slot), parity });
    annotateLast(b, { acquires: channel });
    return slot;
  }

  /** Appends a loop or a branch that hands the places on. `fill` appends a block's operations, and gives its yields. */
  carryThrough(op: Op, fill: (i: number) => readonly Value[]): void {
    const { b, values: before } = this;
    const isLoop = op.kind === "for" || op.kind === "while";
    const rebuilt = mapBlocks(op, (block) => {
      this.values = isLoop ? before.map(twinOf) : before;
      const params = isLoop ? [...block.params, ...this.values] : [];
      return b.block(params, () => [...fill(blocksOf(op).indexOf(block)), ...this.values]);
    });
    this.values = before.map(twinOf);
    b.span = op.span;
    b.append({
      ...rebuilt,
      ...(isLoop && { inits: [...op.inits, ...before] }),
      results: [...op.results, ...this.values],
    });
  }
}
