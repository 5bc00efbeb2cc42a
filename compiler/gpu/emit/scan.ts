/**
 * Emits scans, in two sweeps as Blelloch does. The first folds the totals one bit of the position at a time, as a
 * reduction would, and keeps what each earlier half adds to its later half. The second joins those carries from the
 * highest bit down, so that each element is combined with all that precedes its thread's run only once.
 */
import { combiningFunction, identityOf } from "../../ir/combine.js";
import type { ScanOp } from "../../ir/tile.js";
import { extractBits, span, union } from "../../layout/bits.js";
import type { Layout } from "../../layout/layout.js";
import type { Register } from "../../thread/ir.js";
import { foldsOfScan, type ScanFold } from "../block/exchanges.js";
import { convert } from "./convert.js";
import type { Emitter } from "./emitter.js";
import { applyCombine, buildTiles, combineTiles, halves, itemAt, selectItem, type Item, type Tiles } from "./reduce.js";

/** The fold of some elements, if there are any. Where `exists` is false, `item` means nothing. */
interface Carry {
  readonly item: Item;
  readonly exists: Register;
}

/** What a run of the axis's bits adds to the element at a position of the whole tile. */
type Level = (position: number) => Carry | undefined;

class Scan {
  private readonly layout: Layout;
  private readonly isCommutative: boolean;
  /** With an identity, a carry always exists. */
  private readonly identity: Item | undefined;

  constructor(
    private readonly emitter: Emitter,
    private readonly op: ScanOp,
  ) {
    const { dtype } = op.inputs[0];
    const fn = combiningFunction(op.combine);
    const identity = dtype === "bool" ? undefined : identityOf(fn, dtype);
    this.layout = emitter.tile(op.inputs[0]).layout;
    this.isCommutative = fn !== undefined;
    this.identity = identity === undefined ? undefined : [emitter.b.constant(dtype, identity)];
  }

  /** `before` comes first in the direction of the scan. */
  private join(before: Item, after: Item): Item {
    const { emitter, op } = this;
    return op.reverse
      ? applyCombine(emitter, op.combine, after, before)
      : applyCombine(emitter, op.combine, before, after);
  }

  private joinCarries(before: Carry | undefined, after: Carry | undefined): Carry | undefined {
    if (!before || !after) return before ?? after;
    const { emitter } = this;
    const joined = selectItem(emitter, before.exists, this.join(before.item, after.item), after.item);
    const item = selectItem(emitter, after.exists, joined, before.item);
    return { item, exists: emitter.b.map("or", before.exists, after.exists) };
  }

  /** The scan of each run of elements that differ in `bits`, which are in registers, and the total of each run. */
  private scanRuns(tiles: Tiles, bits: readonly number[]): { prefixes: Tiles; totals: Tiles } {
    const members = this.op.reverse ? span(bits).reverse() : span(bits);
    const inRun = union(bits);
    const items = new Map<number, Item>();
    for (const first of span(this.layout.register.filter((bit) => !(bit & inRun)))) {
      let prefix: Item | undefined;
      for (const member of members) {
        const own = itemAt(tiles, first | member);
        prefix = prefix ? this.join(prefix, own) : own;
        items.set(first | member, prefix);
      }
    }
    const prefixes = buildTiles(this.layout, (position) => items.get(position) as Item);
    return { prefixes, totals: prefixes.map((tile) => tile.part(inRun, members[members.length - 1])) };
  }

  /** Folds one bit of the totals. `earlier` is the total of the half that the scan reaches first. */
  private fold(totals: Tiles, fold: ScanFold): { totals: Tiles; earlier: Tiles } {
    const { emitter, op } = this;
    // Only the later half's lanes use the earlier half, and to them it is simply the other one.
    const isOrdered = !this.isCommutative || !this.layout.lane.includes(fold.wholeBit);
    const [first, second] = halves(emitter, totals, fold, isOrdered);
    const earlier = isOrdered && !op.reverse ? first : second;
    return {
      totals: combineTiles(emitter, op.combine, first, second),
      earlier: earlier.map((tile) => convert(emitter, tile, fold.back)),
    };
  }

  /** The level of a register bit, or that of a thread bit together with `lower`, the thread bits just below it. */
  private levelOf({ wholeBit, kept }: ScanFold, earlier: Tiles, lower: Level | undefined): Level {
    const { emitter, layout, identity } = this;
    const { b } = emitter;
    const laterSide = this.op.reverse ? 0 : wholeBit;
    const at = (position: number): Item => itemAt(earlier, extractBits(position, kept));
    if (wholeBit & layout.registerMask) {
      return (position) => ((position & wholeBit) === laterSide ? { item: at(position), exists: b.true } : undefined);
    }
    const isLater = emitter.holds(layout, wholeBit, laterSide);
    const carries = new Map<number, Carry | undefined>();
    for (const position of span(layout.register.filter((bit) => bit & kept))) {
      const own =
        identity && !lower
          ? { item: selectItem(emitter, isLater, at(position), identity), exists: b.true }
          : { item: at(position), exists: isLater };
      carries.set(position, this.joinCarries(own, lower?.(position)));
    }
    return (position) => carries.get(position & kept);
  }

  emit(): Tiles {
    const { emitter, op, layout } = this;
    const folds = foldsOfScan(op, layout);
    const isInRegisters = ({ wholeBit }: ScanFold): boolean => (wholeBit & layout.registerMask) !== 0;
    const firstOfThreads = folds.findIndex((fold) => !isInRegisters(fold));
    const inRun = folds.splice(0, firstOfThreads < 0 ? folds.length : firstOfThreads).map(({ wholeBit }) => wholeBit);
    const runs = this.scanRuns(
      op.inputs.map((input) => emitter.tile(input)),
      inRun,
    );

    let { totals } = runs;
    const levels: Level[] = [];
    folds.forEach((fold, i) => {
      const folded = this.fold(totals, fold);
      const continues = i > 0 && !isInRegisters(fold) && !isInRegisters(folds[i - 1]);
      levels.push(this.levelOf(fold, folded.earlier, continues ? levels.pop() : undefined));
      totals = folded.totals;
    });

    // Elements that agree in their higher bits make the same instructions for those, which the builder shares.
    return buildTiles(layout, (position) => {
      const before = levels.reduceRight<Carry | undefined>(
        (all, level) => this.joinCarries(all, level(position)),
        undefined,
      );
      const own = { item: itemAt(runs.prefixes, position), exists: emitter.b.true };
      return (this.joinCarries(before, own) as Carry).item;
    });
  }
}

export const emitScan = (emitter: Emitter, op: ScanOp): Tiles => new Scan(emitter, op).emit();
