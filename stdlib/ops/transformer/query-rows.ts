/** Which queries the rows of a block's tile are. This runs in kernels. */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Scorer, ScoreTile } from "./scores.js";
import type { SequenceBlock } from "./sequences.js";
import type { Band } from "./visibility.js";

/** Its tensors are [...batch, head, position, feature], or lack the last axis. */
export interface QueryRows {
  readonly block: SequenceBlock;
  readonly height: number;
  readonly keyHead: number;
  /** Each row's head: one for all, or [height, 1]. */
  readonly head: number;
  /** Whether each row is a query and not padding, as [height, 1] or the constant `true`. */
  readonly isLive: boolean;
  /** The band of these rows, from that of the sequence's queries. */
  bandIn(band: Band): Band;
  scores(scorer: Scorer, j: number, width: number): ScoreTile;
  /** Tile `j` of `width` features. What it holds in the rows that are padding does not matter. */
  load(q: Tensor, j: number, width: number): number;
  store(out: Tensor, tile: number): void;
  /** Stores a [height, 1] tile to a tensor with no axis of features. */
  storeColumn(out: Tensor, column: number): void;
}

/** Successive queries of one head. */
export class HeadRows implements QueryRows {
  readonly keyHead: number;
  readonly head: number;
  readonly isLive: boolean;
  private readonly query: number;

  constructor(
    readonly block: SequenceBlock,
    readonly height: number,
    group: number,
  ) {
    this.head = block.head;
    this.keyHead = t.floorDiv(block.head, group);
    this.query = block.tile * height + t.expandDims(t.arange(height), 1);
    this.isLive = block.queries.holds(this.query);
  }

  bandIn(band: Band): Band {
    return band.onlyIf(this.block.queries.holds(this.block.tile * this.height));
  }

  scores(scorer: Scorer, j: number, width: number): ScoreTile {
    return scorer.tile(this.head, [this.block.tile, j], [this.height, width]);
  }

  load(q: Tensor, j: number, width: number): number {
    return t.load(this.block.queries.onwardIn(this.block.of(q)), [this.block.tile, j], [this.height, width]);
  }

  /** With `only`, which is [height, 1], the other rows are left as they are. */
  store(out: Tensor, tile: number, only?: boolean): void {
    const own = this.block.queries.roomIn(this.block.of(out));
    if (only === undefined) t.store(own, [this.block.tile, 0], tile);
    else t.scatter(own, [this.query, t.arange(t.shapeOf(tile)[1])], tile, { mask: only });
  }

  loadColumn(x: Tensor): number {
    return t.gather(this.block.queries.roomIn(this.block.of(x)), [this.query]);
  }

  storeColumn(out: Tensor, column: number): void {
    t.store(this.block.queries.roomIn(this.block.of(out)), [this.block.tile], t.reshape(column, [this.height]));
  }
}

/**
 * Each query in turn, in all the `group` heads that share the keys of `block.head`. So a few queries fill a tile, and the
 * keys are read once.
 */
export class GroupRows implements QueryRows {
  readonly keyHead: number;
  readonly head: number;
  readonly isLive: boolean;
  private readonly query: number;

  constructor(
    readonly block: SequenceBlock,
    readonly height: number,
    private readonly group: number,
  ) {
    const row = block.tile * height + t.expandDims(t.arange(height), 1);
    this.keyHead = block.head;
    this.head = block.head * group + (row % group);
    this.query = t.floorDiv(row, group);
    this.isLive = block.queries.holds(this.query);
  }

  bandIn(band: Band): Band {
    const first = t.floorDiv(this.block.tile * this.height, this.group);
    return band.repeated(this.group).onlyIf(this.block.queries.holds(first));
  }

  scores(scorer: Scorer, j: number, width: number): ScoreTile {
    return scorer.at(this.head, this.query, j * width + t.expandDims(t.arange(width), 0));
  }

  load(q: Tensor, j: number, width: number): number {
    const own = this.block.queries.of(this.block.inBatch(q), 1);
    return t.gather(own, [this.head, this.query, j * width + t.arange(width)]);
  }

  store(out: Tensor, tile: number): void {
    const features = t.arange(t.shapeOf(tile)[1]);
    t.scatter(this.block.queries.roomIn(this.block.inBatch(out), 1), [this.head, this.query, features], tile);
  }

  storeColumn(out: Tensor, column: number): void {
    t.scatter(this.block.queries.roomIn(this.block.inBatch(out), 1), [this.head, this.query], column);
  }
}
