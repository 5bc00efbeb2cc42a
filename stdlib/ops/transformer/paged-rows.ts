/** The rows of a tile of queries against a paged cache: the heads that share their keys, for one query after another. */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { SequenceBlock } from "./sequences.js";

/** In a kernel. Its tensors are those of one sequence: [head, query, feature], or [head, query]. */
export class QueryRows {
  /** Whether the rows are neighbouring heads of one query, which makes them a plain tile. */
  readonly isPlain: boolean;

  /** With `isOneQuery` each sequence has exactly one. */
  constructor(
    private readonly block: SequenceBlock,
    private readonly group: number,
    private readonly height: number,
    private readonly isOneQuery: boolean,
  ) {
    this.isPlain = isOneQuery || group % height === 0;
  }

  private queryOf(row: number): number {
    return this.isOneQuery ? 0 : t.floorDiv(row, this.group);
  }

  /** The query of the first row. */
  get first(): number {
    return this.queryOf(this.block.tile * this.height);
  }

  /** The last of the sequence's queries that has a row. It is before `first` if the tile has only padding. */
  get last(): number {
    return Math.min(this.queryOf((this.block.tile + 1) * this.height - 1), this.block.queries.length - 1);
  }

  /** Which of its query's tiles a plain tile is. */
  private get index(): number {
    return this.isOneQuery ? this.block.tile : this.block.tile % t.floorDiv(this.group, this.height);
  }

  /** The head and the query of each row, in tiles that extend along `axis` of two. */
  places(axis: number): number[] {
    const offsets = t.expandDims(t.arange(this.height), 1 - axis);
    const firstHead = this.block.head * this.group;
    if (this.isPlain) return [firstHead + this.index * this.height + offsets, this.first];
    const row = this.block.tile * this.height + offsets;
    return [firstHead + (row % this.group), this.queryOf(row)];
  }

  private headsOf(x: Tensor): Tensor {
    const start = this.block.head * this.group;
    return x.select(1, this.first).slice(0, start, start + this.group);
  }

  load(x: Tensor, features: number): number {
    const own = this.block.queries.of(x, 1);
    if (this.isPlain) return t.load(this.headsOf(own), [this.index, 0], [this.height, features]);
    return t.gather(own, [...this.places(0), t.arange(features)]);
  }

  /** `tile` is [row, feature]. */
  store(x: Tensor, tile: number): void {
    const own = this.block.queries.roomIn(x, 1);
    if (this.isPlain) t.store(this.headsOf(own), [this.index, 0], tile);
    else t.scatter(own, [...this.places(0), t.arange(t.shapeOf(tile)[1])], tile);
  }

  /** `tile` has one element for each row, along `axis` of two. */
  storeEach(x: Tensor, tile: number, axis: number): void {
    const own = this.block.queries.roomIn(x, 1);
    if (this.isPlain) t.store(this.headsOf(own), [this.index], t.reshape(tile, [-1]));
    else t.scatter(own, this.places(axis), tile);
  }
}
