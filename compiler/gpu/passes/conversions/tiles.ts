/** Where each tile of the old program is in the new one, and the conversions that have been made of it. */
import type { Span } from "../../../diagnostics/span.js";
import { elementCount, type Value } from "../../../ir/tile.js";
import { blockedLayout, plainBlocking, type Blocking } from "../../../layout/blocked.js";
import { Layout } from "../../../layout/layout.js";
import { BlockBuilder } from "../../block/builder.js";
import type { Group, PlacedValue } from "../../block/ir.js";
import type { GpuTarget } from "../../target.js";
import { SharedMemory } from "../shared-memory.js";

/** A tile that is computed where it is used, in whatever layout is wanted there. */
export type Deferred = (layout: Layout) => PlacedValue;

export type Held = PlacedValue | Deferred;

export const isSingle = ({ shape }: Value): boolean => elementCount(shape) === 1;

export const isInRegisters = (held: Held): held is PlacedValue & { layout: Layout } =>
  typeof held !== "function" && held.layout !== undefined;

export const isView = (held: Held): held is PlacedValue & Required<Pick<PlacedValue, "view">> =>
  typeof held !== "function" && held.view !== undefined;

/** A single element needs no layout, so it keeps its value. */
export class Tiles {
  readonly b: BlockBuilder;
  readonly memory: SharedMemory;
  private readonly held = new Map<Value, Held>();
  private readonly converted = new Map<Value, Map<string, PlacedValue>>();
  /** Takes back what was learned in a scope that has ended. */
  private readonly undo: (() => void)[] = [];

  constructor(
    readonly target: GpuTarget,
    public group: Group,
    span: Span,
  ) {
    this.b = new BlockBuilder(span);
    this.memory = new SharedMemory(target);
  }

  /** Runs `fill`, and then forgets the tiles that it defined, redefined or converted. */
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

  set(value: Value, tile: Held): void {
    if (isSingle(value)) return;
    this.remember(this.held, value, tile);
    if (this.converted.has(value)) this.remember(this.converted, value, new Map());
  }

  /** Whether the tile has been defined by now. */
  has(value: Value): boolean {
    return this.held.has(value);
  }

  heldAs(value: Value): Held {
    return this.held.get(value) ?? value;
  }

  /** The tile in registers, converted if it must be. A conversion is made once, where it is first needed. */
  get(value: Value, layout: Layout): PlacedValue {
    if (isSingle(value)) return value;
    const tile = this.heldAs(value);
    if (isInRegisters(tile) && tile.layout.key === layout.key) return tile;
    const known = this.converted.get(value) ?? this.remember(this.converted, value, new Map<string, PlacedValue>());
    const make = (): PlacedValue => (typeof tile === "function" ? tile(layout) : this.b.convert(tile, layout));
    return known.get(layout.key) ?? this.remember(known, layout.key, make());
  }

  /** The tile in registers, in whichever layout costs least. */
  natural(value: Value): PlacedValue {
    const tile = this.heldAs(value);
    return isInRegisters(tile) ? tile : this.get(value, this.assignedTo(value));
  }

  /** The layout that `assignLayouts` gave the tile or, if it gave none, one that suits `access`. */
  assignedTo(value: PlacedValue, access?: Blocking): Layout {
    if (isSingle(value)) return Layout.replicated(this.group);
    return value.layout ?? blockedLayout(this.group, access ?? plainBlocking(value));
  }
}
