/** The core of every attention kernel: `softmax(scores) @ values`, over keys that arrive a tile at a time. */
import type { DType } from "../../../compiler/language/dtypes.js";
import * as t from "../../lang.js";
import { ALONG_ROWS } from "../shared/rows.js";

/** Scores are logarithms to base 2, whose exponential is one instruction. */
export class RunningSoftmax {
  private top: number;
  private total: number;
  private sum: number;

  constructor(rows: number, features: number, dtype: DType<number>) {
    this.top = t.full([rows, 1], -Infinity, dtype);
    this.total = t.zeros([rows, 1], dtype);
    this.sum = t.zeros([rows, features], dtype);
  }

  /** `values` is asked for when it is needed, which keeps it out of registers until then. */
  add(scores: number, values: () => number): void {
    const top = Math.max(this.top, t.max(scores, ALONG_ROWS));
    const shift = top === -Infinity ? 0 : top;
    const shares = t.exp2(scores - shift);
    const fade = t.exp2(this.top - shift);
    this.total = this.total * fade + t.sum(shares, ALONG_ROWS);
    const tile = values();
    this.sum = t.mma(t.cast(shares, t.dtypeOf(tile)), tile, this.sum * fade);
    this.top = top;
  }

  /** 0 for a row that saw no key. */
  result(): number {
    return this.sum * (this.total === 0 ? 0 : 1 / this.total);
  }

  /** To base e, as [rows, 1]. */
  logSumExp(): number {
    return (this.top + Math.log2(this.total)) * Math.LN2;
  }
}
