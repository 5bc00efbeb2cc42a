/** How a kernel turns the products of queries and keys into scores. What a call does not ask for costs nothing. */
import { isPinnedScalar, type DType } from "../../../compiler/api/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import * as t from "../../lang.js";
import { withRankAtLeast } from "../shared/views.js";
import type { ScoreFunction, ScorePlace, Scoring } from "./score-options.js";
import type { Sequence } from "./sequences.js";

/** Along which of its last three axes a tensor varies. */
type Variation = readonly [byHead: boolean, byQuery: boolean, byKey: boolean];

/** What a kernel needs at run time for `Scorer`. */
export interface ScoreArguments {
  /** The scale, over the cap if there is one. */
  readonly scale?: number;
  readonly softcap?: number;
  readonly bias?: Tensor;
  readonly mask?: Tensor;
  readonly sinks?: Tensor;
  readonly operands?: Readonly<Record<string, Tensor | number>>;
}

/** What a kernel needs at compile time for `Scorer`. */
export interface ScoreForm {
  /** Whether the cap's `tanh` need only be right to within 2^-22 of 1, which takes a third of the instructions. */
  readonly isCapCoarse?: boolean;
  readonly score?: ScoreFunction;
  readonly bias?: Variation;
  readonly mask?: Variation;
  readonly operands?: Readonly<Record<string, Variation | undefined>>;
}

export function variationOf(x: Tensor): Variation {
  const { shape, strides } = withRankAtLeast(x, 3);
  const varies = (fromEnd: number): boolean => shape.at(-fromEnd) !== 1 && strides.at(-fromEnd) !== 0;
  return [varies(3), varies(2), varies(1)];
}

function mapValues<From, To>(record: Readonly<Record<string, From>>, map: (x: From) => To): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([name, x]) => [name, map(x)]));
}

/** Up to this cap, a coarse `tanh` changes a share by far less than rounding it to 16 bits does. */
const GREATEST_COARSE_CAP = 128;

/**
 * For the host: a kernel's argument and its constant. `float` is the dtype of the products, and `isNarrow` says that the
 * shares are rounded to 16 bits.
 */
export function scoreArguments(
  call: Scoring,
  float: DType<number>,
  isNarrow = false,
): { args: ScoreArguments; FORM: ScoreForm } {
  const { scale, softcap, bias, mask, sinks, score, operands = {} } = call;
  // A number is a float, so that a value that happens to be whole compiles no other kernel, unless that would round it.
  const staysWhole = (x: number): boolean => Number.isSafeInteger(x) && Math.fround(x) !== x;
  const argumentOf = (x: Tensor | number): Tensor | number =>
    isTensor(x) ? withRankAtLeast(x, 3) : isPinnedScalar(x) || staysWhole(x) ? x : float(x);
  return {
    args: {
      scale: float(scale / (softcap ?? 1)),
      softcap: softcap === undefined ? undefined : float(softcap),
      bias: bias && withRankAtLeast(bias, 3),
      mask: mask && withRankAtLeast(mask, 3),
      sinks,
      operands: mapValues(operands, argumentOf),
    },
    FORM: {
      isCapCoarse: softcap === undefined ? undefined : isNarrow && softcap <= GREATEST_COARSE_CAP,
      score,
      bias: bias && variationOf(bias),
      mask: mask && variationOf(mask),
      operands: mapValues(operands, (x) => (isTensor(x) ? variationOf(x) : undefined)),
    },
  };
}

/** Reads the elements of a tensor of [head, query, key] that go with a tile of scores. */
type TileReader = (x: Tensor, variation: Variation) => number;

/** One tile of scores. */
export class ScoreTile {
  constructor(
    private readonly args: ScoreArguments,
    private readonly form: ScoreForm,
    private readonly batch: readonly number[],
    readonly place: ScorePlace,
    private readonly reader: TileReader,
  ) {}

  private read(x: Tensor, variation: Variation): number {
    const own = this.batch.slice(this.batch.length - (x.shape.length - 3));
    const inBatch = own.reduce((view, coordinate) => view.select(0, Math.min(coordinate, view.shape[0] - 1)), x);
    return this.reader(inBatch, variation);
  }

  /** What `mask` says. Without one it is the constant `true`. */
  isAllowed(): boolean {
    const { mask } = this.args;
    return mask && this.form.mask ? Boolean(this.read(mask, this.form.mask)) : true;
  }

  /** After the scale and the cap. */
  capped(products: number): number {
    const { scale = 1, softcap } = this.args;
    if (softcap === undefined) return products * scale;
    if (!this.form.isCapCoarse) return softcap * Math.tanh(products * scale);
    return softcap - 2 * softcap * t.rcp(1 + t.exp2(products * (scale * 2 * Math.LOG2E)));
  }

  /** The derivative of `capped` by the scaled product, from its result. Without a cap it is the constant 1. */
  slope(capped: number): number {
    const { softcap } = this.args;
    return softcap === undefined ? 1 : 1 - (capped * (1 / softcap)) ** 2;
  }

  /** What `score` is given: `capped`, with the bias. */
  biased(capped: number): number {
    const { bias } = this.args;
    return bias && this.form.bias ? capped + t.cast(this.read(bias, this.form.bias), t.dtypeOf(capped)) : capped;
  }

  /** The elements of the operands at this tile, by name. */
  operands(): Record<string, number> {
    const elementOf = (x: Tensor | number, variation: Variation | undefined): number =>
      variation ? this.read(x as Tensor, variation) : (x as number);
    const given = Object.entries(this.args.operands ?? {});
    return Object.fromEntries(given.map(([name, x]) => [name, elementOf(x, this.form.operands?.[name])]));
  }

  /** The scores, to base e, whether `mask` hides them or not. */
  scores(products: number): number {
    const biased = this.biased(this.capped(products));
    const { score } = this.form;
    if (!score) return biased;
    const result = score(biased, this.place, this.operands());
    t.staticAssert(typeof result === "number", "attention needs its score function to return a number");
    return t.broadcastTo(t.cast(result, t.dtypeOf(products)), t.shapeOf(products));
  }
}

/** In a kernel: the scores of one sequence. Every index that it takes is counted from the start of that. */
export class Scorer {
  constructor(
    private readonly args: ScoreArguments,
    private readonly form: ScoreForm,
    private readonly sequence: Sequence,
  ) {}

  /** Whether a score is only a scaled product. It is known at compile time. */
  get isPlain(): boolean {
    return this.args.softcap === undefined && !this.args.bias && !this.form.score;
  }

  get hasMask(): boolean {
    return this.args.mask !== undefined;
  }

  private tileAt(head: number, query: number, key: number, reader: TileReader): ScoreTile {
    const { number, batch, queries, keys } = this.sequence;
    const place = { batch: number, head, query, key, position: query + (keys.length - queries.length) };
    return new ScoreTile(this.args, this.form, batch, place, reader);
  }

  /**
   * Tile `i` of `height` queries by tile `j` of `width` keys, of one head. With `isTransposed` the arguments are the same,
   * but the tile has a row for each key.
   */
  tile(head: number, [i, j]: readonly number[], [height, width]: readonly number[], isTransposed = false): ScoreTile {
    const { queries, keys } = this.sequence;
    const query = i * height + t.expandDims(t.arange(height), isTransposed ? 0 : 1);
    const key = j * width + t.expandDims(t.arange(width), isTransposed ? 1 : 0);
    return this.tileAt(head, query, key, (x, [byHead, byQuery, byKey]) => {
      const matrix = x.select(0, byHead ? head : 0);
      if (!byQuery && !byKey) return t.load(matrix, [0, 0], []);
      const corner = [byQuery ? queries.start + i * height : 0, byKey ? keys.start + j * width : 0];
      const tile = t.loadAt(matrix, corner, [byQuery ? height : 1, byKey ? width : 1]);
      return isTransposed ? t.transpose(tile) : tile;
    });
  }

  /** The scores at any indices that broadcast together, as for a tile whose rows are of several heads. */
  at(head: number, query: number, key: number): ScoreTile {
    const { queries, keys } = this.sequence;
    return this.tileAt(head, query, key, (x, [byHead, byQuery, byKey]) =>
      t.gather(x, [byHead ? head : 0, byQuery ? queries.start + query : 0, byKey ? keys.start + key : 0]),
    );
  }

  /** The sinks of these heads, to base e, if there are any. */
  sinks(head: number): number | undefined {
    return this.args.sinks ? t.gather(this.args.sinks, [head]) : undefined;
  }
}
