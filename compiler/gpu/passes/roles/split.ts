/**
 * Makes the roles that `chooseRoles` has planned. Each starts as a copy of the whole kernel, with all its loops and
 * branches, and keeps only what its own part needs:
 *
 *     for (i < n) { a = load x[i]; sum = mma a, b, sum }
 *
 * becomes
 *
 *     roles { for (i < n) { wait until slot is empty; tmaLoad x[i] to ring[slot] }
 *             for (i < n) { wait until slot is full; sum = mma ring[slot], b, sum; release slot } }
 *
 * A ring lives for the whole kernel, so the loader runs ahead from one loop into the next, and from tile to tile.
 */
import type { Block, ForOp, MmaOp, Op, Role, Value } from "../../../ir/tile.js";
import { blocksOf, hasEffect, isGpuOp, isOrHolds, mapBlocks, someOp, walk } from "../../../ir/walk.js";
import { removeDeadCode } from "../../../passes/dead-code.js";
import { Analysis } from "../../block/analysis.js";
import { BlockBuilder, copyBlock, twinOf } from "../../block/builder.js";
import { bytesCopiedBy } from "../tma-rules.js";
import type { BlockBuffer, BlockOp, BlockProgram, Channel, Group, PlacedValue, RoleName } from "../../block/ir.js";
import { pairedRole } from "../clusters/paired-roles.js";
import { withHalvedOperands } from "../clusters/pairs.js";
import { withRoles } from "../enter.js";
import type { PassContext } from "../pass.js";
import { tileOf } from "../pipelines/pipeline.js";
import { findGates, isLoadersWait } from "./calls.js";
import { Places, release } from "./handover.js";
import { Outline } from "./outline.js";
import { isByIssuer, isByLoader, newChannel, planTraffic } from "./transfers.js";
import type { SumTransfer, TileTransfer, Traffic } from "./transfers.js";

interface Kernel {
  readonly b: BlockBuilder;
  readonly outline: Outline;
  readonly group: Group;
  readonly traffic: Traffic;
  readonly channels: readonly Channel[];
  readonly gates: ReadonlySet<Op>;
  /** These carry no tile: the own warps open a gate through one, and the loader tells of a wait through the other. */
  readonly gateChannel: Channel;
  readonly waitChannel: Channel;
}

/** So many waits can the loader be ahead, as it is by two sums on tensor memory. */
const WAITS_AHEAD = 2;

const hasTraffic = (op: Op): boolean =>
  blocksOf(op).some((block) => someOp(block, (each) => isByLoader(each) || isByIssuer(each) || isLoadersWait(each)));

/** Copies the kernel for one role. The hooks append what the role does before and after the operation at an index. */
abstract class RoleWriter {
  protected readonly b: BlockBuilder;
  protected readonly places: Places;
  /** The slot that each transfer has in its present turn. */
  protected readonly slots = new Map<TileTransfer | SumTransfer, Value>();

  constructor(protected readonly kernel: Kernel) {
    this.b = kernel.b;
    this.places = new Places(kernel.b, kernel.channels);
  }

  protected abstract before(tiles: readonly TileTransfer[], sums: readonly SumTransfer[], index: number): void;
  protected abstract after(tiles: readonly TileTransfer[], sums: readonly SumTransfer[], index: number): void;
  /** Appends the role's own form of an operation, if it has one. */
  protected abstract add(op: Op): void;

  /** Appends the role's part at a gate; see `calls.ts`. */
  protected passGate(): void {}

  /** Tells the other role that this one has come so far, once every warp of this one has. */
  protected tell(channel: Channel, warps: number): void {
    const { b } = this;
    b.gpu({ name: "mbarrierArrive", barrier: b.at(channel.full, this.places.takeEmpty(channel)), warps });
  }

  protected channelOf(transfer: TileTransfer | SumTransfer): Channel {
    return this.kernel.traffic.channels.get(transfer) as Channel;
  }

  /** Notes that a product of the issuer's runs here. Gives its transfer, and whether it adds to an earlier one. */
  protected noteProduct(op: MmaOp): { transfer: SumTransfer; adds: Value } {
    const transfer = this.kernel.traffic.sums.find(({ products }) => products.includes(op)) as SumTransfer;
    const adds = this.places.hasSum(this.channelOf(transfer));
    this.places.setHasSum(this.channelOf(transfer), true);
    return { transfer, adds };
  }

  protected addControl(op: Op): void {
    this.places.carryThrough(op, (i) => this.write(blocksOf(op)[i]));
  }

  /** Waits for the tiles, and defines the loads' results. */
  protected receive(transfer: TileTransfer): void {
    const { b } = this;
    const channel = this.channelOf(transfer);
    const slot = this.places.takeFull(channel);
    this.slots.set(transfer, slot);
    transfer.loads.forEach(({ results: [tile], span }, i) => {
      b.span = span;
      b.define(tile, { name: "convert", source: b.view(b.at(channel.buffers[i], slot), tile.name) });
    });
    for (const view of transfer.views) b.append(view);
  }

  write(block: Block): readonly Value[] {
    const { b, traffic, gates } = this.kernel;
    const tiles = traffic.tiles.filter((transfer) => transfer.block === block);
    const sums = traffic.sums.filter((transfer) => transfer.block === block);
    block.ops.forEach((op, i) => {
      b.span = op.span;
      if (gates.has(op)) this.passGate();
      this.before(tiles, sums, i);
      for (const each of sums) if (each.span.first === i) this.places.setHasSum(this.channelOf(each), false);
      b.span = op.span;
      if (!isByLoader(op) && !tiles.some(({ views }) => views.includes(op))) this.add(op);
      b.span = op.span;
      this.after(tiles, sums, i);
    });
    this.before(tiles, sums, block.ops.length);
    return block.yields;
  }
}

/** A role of one warp. It has no effect but its own, and what it does not need is then dead. */
abstract class HelperWriter extends RoleWriter {
  protected add(op: Op): void {
    if (op.kind === "if" || op.kind === "for" || op.kind === "while") {
      if (hasTraffic(op)) this.addControl(op);
      else this.b.append(mapBlocks(op, (block) => this.b.block(block.params, () => this.write(block))));
    } else if (isGpuOp(op, "waitForPrerequisites")) {
      this.b.append(op);
      this.b.gpu({ name: "fenceProxyAsync", sharedOnly: false });
    } else if (!hasEffect(op)) this.b.append(op);
  }
}

class LoaderWriter extends HelperWriter {
  private fill(transfer: TileTransfer): void {
    const { b } = this;
    const channel = this.channelOf(transfer);
    const slot = this.places.takeEmpty(channel);
    const barrier = b.at(channel.full, slot);
    const bytes = bytesCopiedBy(transfer.loads);
    b.oneThread(() => {
      b.gpu({ name: "mbarrierArrive", barrier, bytes: b.int(bytes) });
      transfer.loads.forEach((load, i) => {
        b.span = load.span;
        b.gpu({ name: "tmaLoad", tile: tileOf(load), piece: b.at(channel.buffers[i], slot), barrier });
      });
    });
  }

  protected override passGate(): void {
    const { b, group, gateChannel } = this.kernel;
    release(b, { ...group, warpBits: 0 }, gateChannel, this.places.takeFull(gateChannel));
    b.gpu({ name: "fenceProxyAsync", sharedOnly: false });
  }

  protected override add(op: Op): void {
    if (!isLoadersWait(op)) return super.add(op);
    this.b.append({ ...op, results: [] });
    this.tell(this.kernel.waitChannel, 1);
    this.b.gpu({ name: "fenceProxyAsync", sharedOnly: false });
  }

  /** In the order in which the tiles are needed, so that it never waits for a slot that only a later tile can free. */
  protected before(tiles: readonly TileTransfer[], _: unknown, index: number): void {
    for (const transfer of tiles) if (transfer.span.first === index) this.fill(transfer);
  }

  protected after(): void {}
}

/** It never waits for a product: the tensor cores themselves tell the other roles. */
class IssuerWriter extends HelperWriter {
  private commit(channel: Channel, side: "full" | "empty", slot: Value | undefined): void {
    this.b.gpu({ name: "tcgen05Commit", barrier: this.b.at(channel[side], slot as Value) });
  }

  private multiply(op: MmaOp): void {
    const { b } = this;
    const { transfer, adds: accumulate } = this.noteProduct(op);
    const sum = b.at(this.channelOf(transfer).buffers[0], this.slots.get(transfer) as Value);
    b.gpu({ name: "tcgen05Fence", side: "afterBarrier" });
    const operands = {
      a: op.a,
      b: op.b,
      aScales: op.aScales,
      bScales: op.bScales,
      sum,
      accumulate,
      extents: op.extents,
    };
    b.gpu({ name: "tcgen05Mma", ...operands });
  }

  protected override add(op: Op): void {
    if (isByIssuer(op)) this.multiply(op);
    else super.add(op);
  }

  protected before(tiles: readonly TileTransfer[], sums: readonly SumTransfer[], index: number): void {
    for (const transfer of sums) {
      if (transfer.span.first === index) this.slots.set(transfer, this.places.takeEmpty(this.channelOf(transfer)));
    }
    for (const transfer of tiles) if (transfer.uses.issuer?.first === index) this.receive(transfer);
  }

  protected after(tiles: readonly TileTransfer[], sums: readonly SumTransfer[], index: number): void {
    for (const each of tiles) {
      if (each.uses.issuer?.last === index) this.commit(this.channelOf(each), "empty", this.slots.get(each));
    }
    // Last, since the block may end once the sum has been read.
    for (const each of sums) if (each.made === index) this.commit(this.channelOf(each), "full", this.slots.get(each));
  }
}

/** The kernel's own warps. */
class OwnWriter extends RoleWriter {
  /** Where no product has run, as in a loop of no trips, nothing is in the slot and the sum is zero. */
  private receiveSum(transfer: SumTransfer): void {
    const { b, group } = this.kernel;
    const { block, products, sum } = transfer;
    const channel = this.channelOf(transfer);
    const slot = this.places.takeFull(channel);
    const load = (result: Value): Value => b.define(result, { name: "load", piece: b.at(channel.buffers[0], slot) });
    b.gpu({ name: "tcgen05Fence", side: "afterBarrier" });
    if (products.some((op) => block.ops.includes(op))) load(sum);
    else {
      const then = b.block([], () => [load(twinOf(sum))]);
      const otherwise = b.block([], () => [b.constant(sum.dtype, 0, sum.shape)]);
      b.define(sum, { kind: "if", condition: this.places.hasSum(channel), then, otherwise });
    }
    b.gpu({ name: "tcgen05Fence", side: "beforeBarrier" });
    release(b, group, channel, slot);
  }

  protected override passGate(): void {
    const { b, group, gateChannel } = this.kernel;
    b.gpu({ name: "fenceProxyAsync", sharedOnly: false });
    this.tell(gateChannel, 1 << group.warpBits);
  }

  protected add(op: Op): void {
    const { b, traffic, group, waitChannel } = this.kernel;
    if (isLoadersWait(op)) release(b, group, waitChannel, this.places.takeFull(waitChannel));
    else if (isByIssuer(op)) {
      // The loops that carried this sum hand it on unchanged, to no one.
      const { transfer } = this.noteProduct(op);
      if (transfer.sum !== op.results[0]) b.define(op.results[0], { kind: "reshape", source: op.acc });
    } else if (hasTraffic(op)) {
      const isReceived = (result: Value): boolean => traffic.sums.some(({ sum }) => sum === result);
      this.addControl({ ...op, results: op.results.map((each) => (isReceived(each) ? twinOf(each) : each)) } as ForOp);
    } else b.append(op);
  }

  protected before(tiles: readonly TileTransfer[], sums: readonly SumTransfer[], index: number): void {
    for (const transfer of sums) if (transfer.span.last === index) this.receiveSum(transfer);
    for (const transfer of tiles) if (transfer.uses.own?.first === index) this.receive(transfer);
  }

  protected after(tiles: readonly TileTransfer[], _: unknown, index: number): void {
    const { b, group } = this.kernel;
    for (const each of tiles) {
      if (each.uses.own?.last === index) release(b, group, this.channelOf(each), this.slots.get(each) as Value);
    }
  }

  /** Whether these warps learn of the end of every copy and product that uses the slot. */
  private seesEnd({ block, uses }: TileTransfer): boolean {
    const { outline, traffic } = this.kernel;
    const use = block.ops[uses.issuer?.last ?? 0];
    return uses.own !== undefined || traffic.sums.some((sum) => outline.indexIn(sum.block, use) <= sum.made);
  }

  /** Past the last handover no role touches a ring, so what comes after may have their memory. */
  override write(block: Block): readonly Value[] {
    const { b, outline, channels, traffic } = this.kernel;
    const yields = super.write(block);
    if (block !== outline.analysis.program.body) return yields;
    const handsOver = (op: Op): boolean => isOrHolds(op, (each: BlockOp) => each.releases !== undefined);
    const rest = b.ops.splice(b.ops.findLastIndex(handsOver) + 1);
    const inDoubt = traffic.tiles.filter((transfer) => !this.seesEnd(transfer)).map((each) => this.channelOf(each));
    for (const buffer of channels.flatMap((channel) => (inDoubt.includes(channel) ? [] : channel.buffers))) {
      if (buffer.space === "shared") b.gpu({ name: "free", buffer });
    }
    for (const op of rest) b.append(op);
    return yields;
  }
}

/** The layouts are those of the kernel's own warps. A helper holds no tile in registers. */
const withoutLayout = (value: PlacedValue): PlacedValue => ({ ...value, layout: undefined });

const WRITERS: Readonly<Record<RoleName, new (kernel: Kernel) => RoleWriter>> = {
  loader: LoaderWriter,
  issuer: IssuerWriter,
  own: OwnWriter,
};

export function splitRoles(whole: BlockProgram, { target }: PassContext): BlockProgram {
  const { specialization, group, span } = whole;
  if (!specialization) return whole;
  const { isPaired } = specialization;
  const program = isPaired ? withHalvedOperands(whole) : whole;
  const outline = new Outline(new Analysis(program));
  const traffic = planTraffic(outline, group, specialization);
  const waits: Op[] = [];
  walk(program.body, (op) => isLoadersWait(op) && waits.push(op));
  const starts = new Set(traffic.tiles.map(({ block, span: { first } }) => block.ops[first]));
  const gates = findGates(outline, [...traffic.tiles.flatMap(({ loads }) => loads), ...waits], starts);
  const gateChannel = newChannel(1, [], 1, 1 << group.warpBits);
  const waitChannel = newChannel(WAITS_AHEAD, [], 1 << group.warpBits);
  const channels = [...new Set(traffic.channels.values())];
  if (gates.size > 0) channels.push(gateChannel);
  if (waits.length > 0) channels.push(waitChannel);
  const b = new BlockBuilder(span);
  const kernel = { b, outline, group, traffic, channels, gates, gateChannel, waitChannel };

  const ofIssuer = [...traffic.tiles.filter(({ uses }) => uses.issuer), ...traffic.sums];
  const issuersChannels = ofIssuer.map((transfer) => traffic.channels.get(transfer) as Channel);
  const roles = specialization.roles.map(({ name, warps, registers }): Role => {
    const alone = b.block([], () => new WRITERS[name](kernel).write(program.body));
    const body = isPaired ? pairedRole(b, name, alone, issuersChannels) : alone;
    return { warps, registers, body: name === "own" ? body : copyBlock(body, new Map(), withoutLayout) };
  });
  const barriers = channels.flatMap(({ full, empty }) => [full, empty]);
  b.span = span;
  const body = b.effects(() => {
    for (const buffer of [...channels.flatMap(({ buffers }) => buffers), ...barriers])
      b.gpu({ name: "allocate", buffer });
    const initialise = (buffer: BlockBuffer, meets: boolean): unknown =>
      b.gpu({ name: "mbarrierInit", barrier: b.whole(buffer), meets });
    // The other block of a pair may use them all once the cluster has met, which it does for the last.
    const [first, last] = isPaired ? [barriers.slice(0, -1), barriers.at(-1)] : [barriers, undefined];
    b.oneThread(() => first.forEach((each) => initialise(each, false)));
    if (last) initialise(last, true);
    // TMA must see the mbarriers. The block meets before its roles start.
    b.gpu({ name: "fenceProxyAsync", sharedOnly: true });
    b.gpu({ name: "roles", roles });
  });
  // `ptxas` keeps to the registers of that many blocks only if it is told.
  const sized = { ...program, options: { ...program.options, occupancy: specialization.blocks } };
  return removeDeadCode({ ...sized, ...withRoles(sized, roles, target), body });
}
