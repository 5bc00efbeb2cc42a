/**
 * Waits for each asynchronous product only where something first depends on its end: a load of its sum, or the reuse of
 * an operand's memory. Until then it stays in flight beside later ones, and into the next trip of its loop:
 *
 *     for { wgmma a, b, sum; release a }; y = load sum
 *
 * becomes
 *
 *     for { wgmma a, b, sum; wgmmaWait 1; release the last trip's a }; wgmmaWait 0; release that a; y = load sum
 *
 * Products end in the order in which they start. None stays in flight for more than one trip, or into a branch or an
 * inner loop that has products of its own.
 */
import { isPiece } from "../../ir/pieces.js";
import type { Block, Op, Value } from "../../ir/tile.js";
import { blocksOf, isGpuOp, isOrHolds, mapBlocks, operandsOf, someOp } from "../../ir/walk.js";
import { buffersOf } from "../block/buffers.js";
import { BlockBuilder, twinOf } from "../block/builder.js";
import { groupWithin } from "../block/groups.js";
import { scheduleOf, viewOf, type BlockBuffer, type BlockOp, type BlockProgram, type Channel } from "../block/ir.js";
import type { Group, PlannedAsyncMma } from "../block/ir.js";
import { CLEAN, isWorse, MAX_IN_FLIGHT, meet, startProduct, UNKNOWN } from "./completions.js";
import { afterOp, waitForProducts, worseOf, type Agreement } from "./completions.js";
import type { Loop } from "./lookahead.js";
import { release } from "./roles/handover.js";

/** A slot of a channel that is given back once a product has ended. */
interface Debt {
  readonly channel: Channel;
  readonly slot: Value;
  /** It comes from the trip before, and `slot` is negative if there was none. */
  readonly mayBeVoid: boolean;
}

interface Flight {
  readonly start: PlannedAsyncMma;
  readonly isOfEarlierTrip: boolean;
  readonly debts: readonly Debt[];
}

interface State {
  /** The oldest first. */
  readonly flights: readonly Flight[];
  readonly agreement: Agreement;
}

const needsWait = (op: Op): op is PlannedAsyncMma => (op as PlannedAsyncMma).needsWait === true;

const debtsOf = (flights: readonly Flight[]): Debt[] => flights.flatMap(({ debts }) => debts);

/** The operands of a `wgmma` that are in registers, which must stay as they are until the product ends. */
const heldOperandsOf = ({ a, metadata }: PlannedAsyncMma): Value[] =>
  [a, metadata].flatMap((operand) => (!operand || isPiece(operand) || viewOf(operand) ? [] : operand));

/** Whether the operation itself must not run while this product may. */
function interferes(start: Op, op: Op): boolean {
  // `ptxas` runs all products one at a time if one is in flight across a call.
  if (op.kind === "call") return !op.callee.isFatal;
  if (op.kind !== "gpu") return false;
  if (op.name === "free") return buffersOf(start).includes(op.buffer);
  if (op.name === "store" && (op.piece.buffer as BlockBuffer).alternates) return false;
  if (op.name === "load" || op.name === "store") return buffersOf(start).includes(op.piece.buffer);
  // The kernel's own waits count its own products.
  return isGpuOp(op, "roles", "wgmmaWait", "ptx") || (isGpuOp(op, "wgmma", "tcgen05Mma") && !needsWait(op));
}

const readsRing = (start: Op): boolean => buffersOf(start).some(({ isPipelined }) => isPipelined);

/** Adds the waits of one block. */
class Waits {
  private flights: Flight[];
  private agreement: Agreement;
  /** The sums of the block's own products so far, and the tiles in which every element is computed from one of those. */
  private readonly started = new Set<BlockBuffer>();
  private readonly madeFromSums = new Set<Value>();

  constructor(
    private readonly b: BlockBuilder,
    private readonly group: Group,
    private readonly loops: Map<Op, LoopWithWaits>,
    { flights, agreement }: State,
    /** The loop whose body the block is. */
    private readonly loop?: Loop,
  ) {
    this.flights = [...flights];
    this.agreement = agreement;
  }

  get state(): State {
    return { flights: this.flights, agreement: this.agreement };
  }

  private pay({ channel, slot, mayBeVoid }: Debt): void {
    const { b, group } = this;
    b.when(mayBeVoid ? b.apply("le", 0, slot) : undefined, () => release(b, group, channel, slot));
  }

  /** Waits for the newest product that passes the test, and so for all before it. */
  waitFor(test: (flight: Flight, i: number) => boolean): void {
    const ended = this.flights.splice(0, this.flights.findLastIndex(test) + 1);
    if (ended.length === 0) return;
    const { b } = this;
    const { span } = b;
    const { start } = ended[ended.length - 1];
    b.span = start.span;
    waitForProducts(b, start, ended.length, this.flights.length);
    for (const debt of debtsOf(ended)) this.pay(debt);
    b.span = span;
  }

  /** The role that fills a channel cannot go on while all its slots are held back. */
  private holdsLastSlot({ debts }: Flight, i: number): boolean {
    const held = debtsOf(this.flights.slice(i));
    return debts.some(({ channel }) => held.filter((debt) => debt.channel === channel).length >= channel.slots);
  }

  /** Whether the operation gives the value that one of this product's operands has in the next trip. */
  private replacesOperand({ start }: Flight, op: Op): boolean {
    const { params = [], yields = [] } = this.loop?.body ?? {};
    const places = heldOperandsOf(start).map((operand) => params.indexOf(operand));
    return places.some((place) => place >= 0 && op.results.includes(yields[place + yields.length - params.length]));
  }

  /** Whether the next trip leaves the product's operands alone until it has waited for a later product. */
  keepsOperand({ start }: Flight): boolean {
    return heldOperandsOf(start).every((operand) => this.madeFromSums.has(operand));
  }

  private noteOrigin(op: Op): void {
    const isSum = isGpuOp(op, "load") && this.started.has(op.piece.buffer);
    const passesOn = op.kind === "map" || op.kind === "reshape" || op.kind === "permute" || isGpuOp(op, "convert");
    if (isSum || (passesOn && operandsOf(op).some((each) => this.madeFromSums.has(each))))
      this.madeFromSums.add(op.results[0]);
    if (needsWait(op)) this.started.add(op.sum.buffer);
  }

  private waitBefore(op: BlockOp): void {
    const isControl = blocksOf(op).length > 0;
    if (
      isControl &&
      isOrHolds(op, (each: BlockOp) => needsWait(each) || !!(each.acquires ?? each.releases ?? each.freesSlots))
    ) {
      return this.waitFor(() => true);
    }
    const spansTrips = this.loop && scheduleOf(this.loop)?.productSpansTrips;
    this.waitFor(
      (flight, i) =>
        isOrHolds(op, (each) => interferes(flight.start, each)) ||
        this.replacesOperand(flight, op) ||
        (op.acquires !== undefined && this.holdsLastSlot(flight, i)) ||
        (op.freesSlots === true && readsRing(flight.start) && (flight.isOfEarlierTrip || !spansTrips)) ||
        (needsWait(op) && i <= this.flights.length - MAX_IN_FLIGHT),
    );
  }

  /** Makes a release a debt of the last product that reads the slot, if one is in flight. */
  private defers(op: BlockOp): boolean {
    const { releases: channel } = op;
    if (!channel || channel.awaitsProducts || !isGpuOp(op, "mbarrierArrive")) return false;
    const isOfChannel = (buffer: BlockBuffer): boolean => channel.buffers.includes(buffer);
    const i = this.flights.findLastIndex((each) => !each.isOfEarlierTrip && buffersOf(each.start).some(isOfChannel));
    if (i < 0) return false;
    const debt = { channel, slot: op.barrier.index, mayBeVoid: false };
    this.flights[i] = { ...this.flights[i], debts: [...this.flights[i].debts, debt] };
    return true;
  }

  private enter(loop: Loop): void {
    const { b, group, loops } = this;
    const { op, start, end, first } = loops.get(loop) ?? addWaitsToLoop(loop, group, loops);
    loops.set(loop, { op, start, end, first });
    if (isWorse(this.agreement, start) && someOp(loop.body, (each) => isGpuOp(each, "tcgen05Mma"))) meet(b);
    for (const each of [...first, op]) b.append(each);
    this.flights = [...end.flights];
    this.agreement = worseOf(start, end.agreement);
  }

  add(op: Op): void {
    const { b, group, loops } = this;
    b.span = op.span;
    this.waitBefore(op);
    this.noteOrigin(op);
    if (needsWait(op)) {
      this.agreement = startProduct(b, op, this.agreement);
      this.flights.push({ start: op, isOfEarlierTrip: false, debts: [] });
    } else if (!isOrHolds(op, needsWait)) {
      if (!this.defers(op)) this.agreement = afterOp(b, group, op, this.agreement);
    } else if (op.kind === "for" || op.kind === "while") {
      this.enter(op);
    } else {
      let i = 0;
      b.append(mapBlocks(op, (block) => addWaitsToBlock(b, block, groupWithin(group, op, i++), loops, UNKNOWN)));
      this.agreement = UNKNOWN;
    }
  }
}

function addWaitsToBlock(
  b: BlockBuilder,
  { params, ops, yields }: Block,
  group: Group,
  loops: Map<Op, LoopWithWaits>,
  agreement: Agreement,
): Block {
  return b.block(params, () => {
    const waits = new Waits(b, group, loops, { flights: [], agreement });
    for (const op of ops) waits.add(op);
    waits.waitFor(() => true);
    return yields;
  });
}

interface LoopWithWaits {
  /** What defines the first values of the debts that the loop carries. */
  readonly first: readonly Op[];
  readonly op: Loop;
  /** What its first trip counts on. */
  readonly start: Agreement;
  readonly end: State;
}

/** The same flights, in which new values name the slots that are owed. */
function handedOver(flights: readonly Flight[], isOfEarlierTrip: boolean): Flight[] {
  return flights.map(({ start, debts }) => ({
    start,
    isOfEarlierTrip,
    debts: debts.map(({ channel, slot }) => ({ channel, slot: { ...twinOf(slot), name: "owed" }, mayBeVoid: true })),
  }));
}

/** A trip starts as the one before it ended, so this tries again until the two agree. */
function addWaitsToLoop(loop: Loop, group: Group, loops: Map<Op, LoopWithWaits>): LoopWithWaits {
  const b = new BlockBuilder(loop.span);
  const { params, ops, yields } = loop.body;
  const slotsOwedBy = (flights: readonly Flight[]): Value[] => debtsOf(flights).map(({ slot }) => slot);
  for (let start: State = { flights: [], agreement: CLEAN }; ;) {
    const waits = new Waits(b, group, loops, start, loop);
    const body = b.block([...params, ...slotsOwedBy(start.flights)], () => {
      for (const op of ops) waits.add(op);
      b.span = loop.span;
      waits.waitFor((flight) => flight.isOfEarlierTrip || !waits.keepsOperand(flight));
      return [...yields, ...slotsOwedBy(waits.state.flights)];
    });
    const { flights, agreement } = waits.state;
    if (flights.length !== start.flights.length || isWorse(agreement, start.agreement)) {
      start = { flights: handedOver(flights, true), agreement: worseOf(start.agreement, agreement) };
      continue;
    }
    const end = { flights: handedOver(flights, false), agreement };
    const owed = slotsOwedBy(end.flights);
    const inits = [...loop.inits, ...owed.map(() => b.int(-1))];
    const op = { ...loop, inits, body, results: [...loop.results, ...owed] };
    return { first: b.ops, op, start: start.agreement, end };
  }
}

export function awaitProducts(program: BlockProgram): BlockProgram {
  const { body, group, span } = program;
  if (!someOp(body, needsWait)) return program;
  return { ...program, body: addWaitsToBlock(new BlockBuilder(span), body, group, new Map(), CLEAN) };
}
