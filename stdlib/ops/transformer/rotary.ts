/** Rotary position embedding (Su et al., RoFormer). */
import { f32, i64, type DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { showList } from "../../../runtime/checks.js";
import type { Device } from "../../../runtime/devices/device.js";
import { tensor } from "../../../runtime/tensor/create.js";
import type { Among, DTypesOf } from "../../../runtime/tensor/host-types.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { BOOLEAN, Checker } from "../../registry/checks.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats } from "../../registry/result-types.js";
import { isSameView } from "../../../runtime/tensor/overlap.js";
import { read, readRows, writeRows } from "../shared/plain.js";
import { rowGrid } from "../shared/rows.js";
import { lastSize, powerOfTwoWithin } from "../shared/sizes.js";
import { HeadBlock, withHeads } from "./heads.js";

/** `PAIRS` pairs of features are turned, and the `REST` after them are copied. */
const rotaryKernel = kernel(
  (
    x: Tensor,
    cos: Tensor,
    sin: Tensor,
    positions: Tensor | undefined,
    out: Tensor,
    offset: number,
    { PAIRS = 32, REST = 0, INTERLEAVED = false, INVERSE = false, ROWS = 16 },
  ) => {
    const block = new HeadBlock(x, ROWS);
    const { tile } = block;
    const [from, to] = [x, out].map((each) => block.of(each));
    const first = tile * ROWS;
    const given = positions && i64(t.expandDims(t.load(block.inBatch(positions), [tile], [ROWS]), 1)) + offset;
    const rowsOf = (table: Tensor): number =>
      given === undefined
        ? t.loadAt(table, [offset + first, 0], [ROWS, PAIRS])
        : t.gather(table, [given, t.arange(PAIRS)]);
    const isKnown = given === undefined || (given >= 0 && given < cos.shape[0]);
    const cosine = rowsOf(cos);
    const sine = INVERSE ? -rowsOf(sin) : rowsOf(sin);
    const turned = ([a, b]: readonly number[]): number[] =>
      [a * cosine - b * sine, b * cosine + a * sine].map((features) => (isKnown ? features : 0));
    if (INTERLEAVED) {
      const [a, b] = turned(t.deinterleave(t.loadAt(from, [first, 0], [ROWS, 2 * PAIRS])));
      t.storeAt(to, [first, 0], t.interleave(a, b));
    } else {
      const halves = turned([0, 1].map((half) => t.load(from, [tile, half], [ROWS, PAIRS])));
      halves.forEach((features, half) => t.store(to, [tile, half], features));
    }
    if (REST > 0) t.storeAt(to, [first, 2 * PAIRS], t.loadAt(from, [first, 2 * PAIRS], [ROWS, REST]));
  },
  { name: "rotary" },
);

/**
 * The angles by which `rotary` turns each pair. If they have fewer pairs than `x`, the other features stay as they are.
 */
export interface RotaryTables<T extends number = number> {
  /** The cosine of each angle, as [position, pair]. */
  readonly cos: Tensor<T>;
  /** The sine of each angle, in the same shape. */
  readonly sin: Tensor<T>;
}

/** The options of `rotary`. */
export interface RotaryOptions {
  /** Integers, as [position] or [...batch, position]. By default they count from 0. One outside the tables gives zeros. */
  readonly positions?: Tensor;
  /** Is added to each position. */
  readonly offset?: number;
  /** Pairs neighbours, as GPT-J does, in place of the two halves, as Llama does. */
  readonly interleaved?: boolean;
  /** Turns the other way, which also gives the gradient. */
  readonly inverse?: boolean;
  /** A tensor that takes the result, in place of a new one. It may be `x` itself. */
  readonly out?: Tensor;
}

const rotaryOperator = defineOperator({
  name: "rotary",
  check(check, x: Tensor, tables: RotaryTables, options: RotaryOptions = {}) {
    check.options(options, ["positions", "offset", "interleaved", "inverse", "out"]);
    const { offset = 0, interleaved = false, inverse = false } = options;
    const { shape, dtype } = check.input("x", x, { shape: ["...", "position", "feature"], dtype: "float" });
    const cos = check.input("cos", check.options(tables, ["cos", "sin"]).cos, { shape: ["position", "pair"] });
    const sin = check.input("sin", tables.sin, { shape: cos.shape, dtype: "float" });
    const tokens = [...withHeads(x).shape.slice(0, -3), lastSize(x, 2)];
    const [length, pairs] = cos.shape;
    const positions = check.optional("positions", options.positions, { dtype: "integer" });
    check.number("offset", offset, { whole: true, min: 0 });
    if (pairs === 0 || 2 * pairs > lastSize(x) || (!positions && offset + lastSize(x, 2) > length)) {
      const problem = `cannot turn x, ${showList(shape)}, from position ${offset} with tables of ${showList(cos.shape)}`;
      check.fail("shape-mismatch", problem, "the tables need a row for each position, and a column for each pair");
    }
    return {
      x,
      cos,
      sin,
      positions: positions && check.broadcasts("positions", positions, tokens).broadcastTo(tokens),
      offset,
      interleaved: check.oneOf("interleaved", interleaved, BOOLEAN),
      inverse: check.oneOf("inverse", inverse, BOOLEAN),
      out: check.result("out", options.out, { shape, dtype, inPlace: [x] }),
    };
  },
  canonical: (call) => ({ ...call, x: withHeads(call.x), out: withHeads(call.out) }),
  reference({ x, cos, sin, positions, offset, interleaved, inverse, out }) {
    const rowAt = readRows(x);
    const cosAt = read(cos);
    const sinAt = read(sin);
    const positionAt = positions && read(positions);
    const [length, pairs] = cos.shape;
    writeRows(out, (...index) => {
      const row = rowAt(...index);
      const token = index[index.length - 1];
      const position = offset + (positionAt?.(...index.slice(0, -2), token) ?? token);
      for (let pair = 0; pair < pairs; pair++) {
        const [i, j] = interleaved ? [2 * pair, 2 * pair + 1] : [pair, pair + pairs];
        const isKnown = position >= 0 && position < length;
        const [c, s] = isKnown ? [cosAt(position, pair), sinAt(position, pair) * (inverse ? -1 : 1)] : [0, 0];
        [row[i], row[j]] = isKnown ? [row[i] * c - row[j] * s, row[j] * c + row[i] * s] : [0, 0];
      }
      return row;
    });
  },
  implementations: [
    {
      name: "tiled",
      run({ x, cos, sin, positions, offset, interleaved, inverse, out }, context) {
        const [length, features] = x.shape.slice(-2);
        const PAIRS = cos.shape[1];
        const REST = isSameView(x, out) && x.dtype === out.dtype ? 0 : features - 2 * PAIRS;
        const most = powerOfTwoWithin((context.deviceType === "cpu" ? 8192 : 2048) / features, 1, 128);
        context.launch(rotaryKernel, rowGrid(x), [x, cos, sin, positions, out, offset], {
          constants: { PAIRS, REST, INTERLEAVED: interleaved, INVERSE: inverse },
          tiling: { ROWS: length === 1 ? 1 : most, warps: length === 1 ? 1 : 4 },
          space: {
            cpu: { ROWS: [16, 64, 256] },
            gpu: { ROWS: [4, 16, 64], warps: [2, 4] },
            hip: { ROWS: [8, 16, 32], warps: [1, 2, 4] },
            metal: { ROWS: [4, 8, 16], warps: [4, 8] },
          },
        });
      },
    },
  ],
});

/** Turns pairs of features of `x`, [...batch, head, position, feature], by angles that depend on the position. */
export const rotary = keepingFloats(rotaryOperator);

/** The options of `rotaryTables`. */
export interface RotaryTableOptions {
  /** Pair `i` turns by `base ** (-2 * i / features)` for each position. By default 10000. */
  readonly base?: number;
  /** The dtype of the tables, by default `f32`. The angles are computed in double precision. */
  readonly dtype?: DType<number>;
  /** Where to put the tables. By default on the default device. */
  readonly device?: string | Device;
}

/** The usual tables for `rotary`, for `length` positions and an even number of `features`. */
export function rotaryTables<D extends DType = DType<f32>>(
  length: number,
  features: number,
  options?: RotaryTableOptions & { readonly dtype?: D },
): NoInfer<RotaryTables<Among<DTypesOf<ReturnType<D>>>>>;
export function rotaryTables(length: number, features: number, options: RotaryTableOptions = {}): RotaryTables {
  const check = new Checker("rotaryTables");
  const { base = 10000, dtype = f32, device } = check.options(options, ["base", "dtype", "device"]);
  check.number("length", length, { whole: true, min: 0 });
  check.number("base", base, { min: Number.MIN_VALUE });
  const pairs = check.number("half of features", features / 2, { whole: true, min: 1 });
  const angleAt = (n: number): number => Math.floor(n / pairs) * base ** (-(n % pairs) / pairs);
  const angles = Float64Array.from({ length: length * pairs }, (_, n) => angleAt(n));
  const tableOf = (fn: (angle: number) => number): Tensor =>
    tensor(angles.map(fn), { shape: [length, pairs], dtype, device });
  return { cos: tableOf(Math.cos), sin: tableOf(Math.sin) };
}
