import { f32, u64 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { rand4 } from "../../random.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats } from "../../registry/result-types.js";
import { plainPhilox, plainUniform } from "../shared/philox.js";
import { readRows, writeRows } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { RowBlock, rowGrid, rowSetup } from "../shared/rows.js";
import { mergeAxes, withRankAtLeast } from "../shared/views.js";

/** One run of Philox gives four numbers, which go to four neighbours in a row. */
const dropoutKernel = kernel(
  (
    x: Tensor,
    out: Tensor,
    probability: number,
    scale: number,
    seed: u64,
    offset: u64,
    { ROWS = 1, WIDTH = 1024, WHOLE = true },
  ) => {
    const rows = new RowBlock(x, ROWS, WIDTH, WHOLE);
    const firstCounters = offset + u64(rows.numbers(x)) * u64(t.cdiv(rows.width, 4));
    rows.write(out, (piece) => {
      const [a, b, c, d] = rand4(seed, firstCounters + u64(piece * (WIDTH / 4) + t.arange(WIDTH / 4)));
      const draws = t.interleave(t.interleave(a, c), t.interleave(b, d));
      return draws < probability ? 0 : rows.load(x, piece) * scale;
    });
  },
  { name: "dropout" },
);

/** Which elements `dropout` drops. */
export interface DropoutOptions {
  /** The chance that an element becomes 0, from 0 to 1. */
  readonly probability: number;
  /** A whole number that picks the random sequence. The same seed and offset drop the same elements. */
  readonly seed: number;
  /** Where in the seed's sequence to start. Calls are independent if it grows by the number of elements. */
  readonly offset?: number;
  /** A tensor that takes the result, in place of a new one. It may be `x` itself. */
  readonly out?: Tensor;
}

const scaleFor = (probability: number): number => (probability === 1 ? 0 : 1 / (1 - probability));

const dropoutOperator = defineOperator({
  name: "dropout",
  check(check, x: Tensor, options: DropoutOptions) {
    const { probability, seed, offset = 0, out } = check.options(options, ["probability", "seed", "offset", "out"]);
    return {
      x: check.input("x", x, { dtype: "float" }),
      probability: check.number("probability", probability, { min: 0, max: 1 }),
      seed: check.number("seed", seed, { whole: true, min: 0 }),
      offset: check.number("offset", offset, { whole: true, min: 0 }),
      out: check.result("out", out, { shape: x.shape, dtype: x.dtype, inPlace: [x] }),
    };
  },
  canonical: (call) => ({ ...call, x: withRankAtLeast(call.x, 1), out: withRankAtLeast(call.out, 1) }),
  reference({ x, probability, seed, offset, out }) {
    const rowAt = readRows(x);
    let counter = BigInt(offset);
    writeRows(out, (...index) => {
      const row = rowAt(...index);
      const words = Array.from({ length: cdiv(row.length, 4) }, () => plainPhilox(BigInt(seed), counter++)).flat();
      const isDropped = (i: number): boolean => plainUniform(words[i]) < Math.fround(probability);
      return row.map((value, i) => (isDropped(i) ? 0 : value * scaleFor(probability)));
    });
  },
  implementations: [
    {
      name: "philox",
      run({ probability, seed, offset, ...tensors }, context) {
        const [x, out] = mergeAxes([tensors.x, tensors.out], 1);
        const setup = rowSetup(context, x, 4);
        const constants = { ...setup.constants, WIDTH: Math.max(4, setup.constants.WIDTH) };
        const scale = floatFor(x.dtype)(scaleFor(probability));
        const args = [x, out, f32(probability), scale, u64(seed), u64(offset)] as const;
        context.launch(dropoutKernel, rowGrid(x), args, { ...setup, constants });
      },
    },
  ],
});

/**
 * Zeroes random elements, and divides the others by `1 - probability`. The mask depends on the seed, the offset and the
 * shape only, so the same call on the gradient is the backward pass.
 */
export const dropout = keepingFloats(dropoutOperator);
