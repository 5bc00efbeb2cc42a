/** The state of one kernel's lowering from the tile IR to the thread IR. */
import { internalError } from "../../core/errors.js";
import type { Declaration } from "../ir/gpu.js";
import type { BackendOptions, Parameter, Remark } from "../artifact.js";
import type { Block, Op, Shape, Value } from "../ir/tile.js";
import { apply, log2, singleBits, union } from "../layout/bits.js";
import { Layout, type Geometry } from "../layout/layout.js";
import { coordinateMap } from "../layout/position.js";
import { scalar, ThreadBuilder } from "../thread/builder.js";
import type { BarrierInstruction, Region, Register } from "../thread/ir.js";
import { SharedAllocator, type SharedBuffer } from "./allocator.js";
import type { Analysis } from "./analysis.js";
import { LayoutPlan } from "./assign.js";
import { convert } from "./convert.js";
import { readShared } from "./shared.js";
import type { Address, GpuTarget } from "./target.js";
import { DeferredTile, RegisterTile, SharedTile, type HeldTile } from "./tiles.js";

/** The threads that run a block of the tile IR together: a whole block, a warp role, or in a thread kernel, one. */
export interface Group extends Geometry {
  /** This thread's number in the group. */
  readonly thread: Register;
  /** Absent for the whole block. */
  readonly barrier?: BarrierInstruction["group"];
  /** False in the warps that a block has only for its roles. Outside those they follow along as copies, to no effect. */
  readonly isMember: Register;
  /** A role's budget of registers for each thread, if it has one. */
  readonly registers?: number;
  readonly layouts: LayoutPlan;
  /** The layout of a scalar. */
  readonly uniform: Layout;
}

type RemarkDraft = Remark extends infer Each ? (Each extends Remark ? Omit<Each, "span"> : never) : never;

export class Lowering {
  readonly b: ThreadBuilder;
  readonly shared: SharedAllocator;
  readonly params: { readonly register: Register; readonly parameter: Parameter }[] = [];
  /** The memory of each buffer that the kernel declares. */
  readonly declared = new Map<Declaration, SharedBuffer>();
  group!: Group;
  registerLimit: number | undefined;
  /** What must run after the kernel's last operation. */
  readonly epilogue: (() => void)[] = [];
  /** Work, such as starting the next trip's loads, that is best issued once this `mma` is under way. */
  readonly overlapped = new Map<Op, (() => void)[]>();
  /** Where in shared memory each tile starts that the threads themselves have read, in the order of lowering. */
  readonly sharedReads: number[] = [];
  private names = 0;
  private readonly held = new Map<Value, HeldTile>();
  private readonly converted = new Map<Value, Map<string, RegisterTile>>();
  /** Takes back what was learned in a scope that has ended. */
  private readonly undo: (() => void)[] = [];

  /** `lowerOps` lowers the operations of a block whose parameters are set. */
  constructor(
    readonly analysis: Analysis,
    readonly target: GpuTarget,
    readonly options: BackendOptions,
    readonly blockThreads: number,
    readonly lowerOps: (context: Lowering, ops: Block["ops"]) => void,
  ) {
    this.b = new ThreadBuilder(analysis.program.span, target.pairedCasts);
    this.shared = new SharedAllocator(target, options);
  }

  /** Makes these threads the group, and plans the layouts of the block that they will run. */
  enterGroup(
    block: Block,
    geometry: Geometry,
    thread: Register,
    { barrier, registers, isMember = this.b.true }: Partial<Group> = {},
  ): void {
    const layouts = new LayoutPlan(this.analysis, this.target, geometry, block);
    this.group = { ...geometry, thread, barrier, registers, isMember, layouts, uniform: Layout.replicated(geometry) };
    for (const plan of layouts.mmas.values()) plan.prepare?.(this);
  }

  /** A name that a native instruction may declare, to which digits may be appended. */
  freshName(stem: string): string {
    return `_${stem}${this.names++}_`;
  }

  /** Runs `fill`, and then forgets the values that it defined, redefined or converted. */
  scoped<Result>(fill: () => Result): Result {
    const mark = this.undo.length;
    const result = fill();
    while (this.undo.length > mark) this.undo.pop()?.();
    return result;
  }

  private remember<Key, Item>(map: Map<Key, Item>, key: Key, item: Item): Item {
    const before = map.get(key);
    this.undo.push(() => (before === undefined ? map.delete(key) : map.set(key, before)));
    map.set(key, item);
    return item;
  }

  set(value: Value, tile: HeldTile): void {
    if (value.name !== undefined && tile instanceof RegisterTile) {
      for (const element of tile.elements) if (element.constant === undefined) element.name ??= value.name;
    }
    this.remember(this.held, value, tile);
    if (this.converted.has(value)) this.remember(this.converted, value, new Map());
  }

  setScalar(value: Value, register: Register): void {
    this.set(value, new RegisterTile(this.group.uniform, [register]));
  }

  isHeld(value: Value): boolean {
    return this.held.has(value);
  }

  heldAs(value: Value): HeldTile {
    const tile = this.held.get(value);
    if (!tile) throw internalError(`the value ${value.name ?? value.dtype} is used before it is lowered`);
    return tile;
  }

  /** The value in registers, converted if it must be. */
  get(value: Value, layout: Layout): RegisterTile {
    const tile = this.heldAs(value);
    if (tile instanceof RegisterTile && tile.layout.key === layout.key) return tile;
    if (tile instanceof RegisterTile && layout.mask === 0) return new RegisterTile(layout, tile.elements);
    const known = this.converted.get(value) ?? this.remember(this.converted, value, new Map<string, RegisterTile>());
    return known.get(layout.key) ?? this.remember(known, layout.key, this.inLayout(tile, layout));
  }

  inLayout(tile: HeldTile, layout: Layout): RegisterTile {
    if (tile instanceof DeferredTile) return tile.compute(layout);
    return tile instanceof SharedTile ? readShared(this, tile, layout) : convert(this, tile, layout);
  }

  /** The value in registers, in whichever layout costs least. */
  natural(value: Value): RegisterTile {
    const tile = this.heldAs(value);
    return tile instanceof RegisterTile ? tile : this.get(value, this.layoutOf(value));
  }

  scalar(value: Value): Register {
    return this.natural(value).elements[0];
  }

  layoutOf(value: Value): Layout {
    return this.group.layouts.layoutOf(value);
  }

  /** The image of `value`, which has no bit beyond `bases`, under a linear map. Bits that move alike move together. */
  applyTo(value: Register, bases: readonly number[]): Register {
    const { b } = this;
    const moves = new Map<number, number>();
    bases.forEach((base, i) => {
      for (const bit of singleBits(base)) moves.set(log2(bit) - i, (moves.get(log2(bit) - i) ?? 0) | bit);
    });
    let image = b.int(0);
    for (const [distance, mask] of moves) {
      const moved = distance >= 0 ? b.map("shl", value, distance) : b.map("shr", value, -distance);
      const possible = Math.floor((2 ** bases.length - 1) * 2 ** distance);
      image = b.map("xor", image, mask === possible ? moved : b.map("and", moved, mask));
    }
    return image;
  }

  /** The image of this thread's number. */
  threadPart(bases: readonly number[]): Register {
    return this.applyTo(this.group.thread, bases);
  }

  /** Whether this thread's number has `bits` under `mask`. */
  threadHas(mask: number, bits: number): Register {
    const { b, group } = this;
    if (mask === 0) return b.true;
    const isWhole = mask === 2 ** (group.laneBits + group.warpBits) - 1;
    return b.map("eq", isWhole ? group.thread : b.map("and", group.thread, mask), bits & mask);
  }

  /** Whether the positions of this thread's elements agree with `position` in the thread's bits under `mask`. */
  holds(layout: Layout, mask: number, position: number): Register {
    const threadBits = (bits: number): number => union(layout.thread.map((base, i) => (base & bits ? 1 << i : 0)));
    return this.threadHas(threadBits(mask), threadBits(position));
  }

  /** Whether this thread is the first of those that hold the same elements. */
  isOwner(layout: Layout): Register {
    return this.b.all([this.group.isMember, this.threadHas(layout.copyMask, 0)]);
  }

  /** An element's coordinate along an axis is `thread + of(position)`. */
  coordinates(layout: Layout, shape: Shape, axis: number): { thread: Register; of: (position: number) => number } {
    const map = coordinateMap(shape, axis);
    const thread = this.threadPart(layout.thread.map((base) => apply(map, base)));
    return { thread, of: (position) => apply(map, position) };
  }

  addressOf(buffer: SharedBuffer): Address {
    return { base: this.target.sharedBase?.(this.b) ?? this.b.int(0), offset: buffer.start };
  }

  /** Adds a parameter that the tile IR does not have, and gives its `u64` register. */
  addParameter(parameter: Parameter): Register {
    const text = JSON.stringify(parameter);
    const known = this.params.find((param) => JSON.stringify(param.parameter) === text);
    if (known) return known.register;
    const register = this.b.parameter(scalar("u64"));
    this.params.push({ register, parameter });
    return register;
  }

  get isSingleThread(): boolean {
    return this.group.laneBits + this.group.warpBits === 0;
  }

  /**
   * Says that the group is about to read or write these regions; see `barriers.ts`. With `synchronised`, the caller
   * has ordered the access after earlier ones itself.
   */
  touch(regions: readonly Region[], writes: boolean, synchronised = false): void {
    if (this.isSingleThread || regions.length === 0) return;
    const touches = regions.map((region) => ({ region, writes }));
    this.b.emit({ kind: "hazard", args: [], touches, synchronised, group: this.group.barrier });
  }

  /** Waits for the group, and orders its accesses to shared memory, and with `global` to global memory too. */
  barrier(global = false): void {
    if (!this.isSingleThread) this.b.emit({ kind: "barrier", args: [], global, group: this.group.barrier });
  }

  /** Lends `fill` a buffer that nothing else is using. */
  withScratch<Result>(what: string, bytes: number, fill: (buffer: SharedBuffer) => Result): Result {
    const buffer = this.shared.allocate(what, bytes, this.b.span);
    const result = fill(buffer);
    this.shared.free(buffer);
    return result;
  }

  overlapWith(op: Op): void {
    const [{ span }, work] = [this.b, this.overlapped.get(op)];
    this.overlapped.delete(op);
    work?.forEach((issue) => issue());
    this.b.span = span;
  }

  remark(make: () => RemarkDraft): void {
    this.options.onRemark?.({ ...make(), span: this.b.span });
  }
}
