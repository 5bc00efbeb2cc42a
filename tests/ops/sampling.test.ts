import { bf16, f32, f64, i32, i64, kernel, launch, tensor, zeros, type Tensor } from "tilec";
import * as t from "tilec/lang";
import * as ops from "tilec/ops";
import { describe, expect, it } from "vitest";
import { listOf, ways, type Way } from "./ways.js";

/** Probabilities of 1/16, 1/2, 1/8, 1/4 and 1/16. */
const LOGITS = [1, 8, 2, 4, 1].map(Math.log);

/** The same tokens, far apart in a row that blocks share. All others are masked. */
const LONG = 2600;
const PLACES = [3, 900, 1024, 2047, 2599];

/** How often each token is drawn by numbers that are spread evenly. */
function countsOf({ run, filled }: Way, logits: Tensor, draws: number, options: object): Map<number, number> {
  const uniform = filled([draws], (i) => (i + 0.5) / draws);
  const counts = new Map<number, number>();
  for (const token of listOf(run(ops.sample, logits.broadcastTo([draws, logits.shape[0]]), { ...options, uniform }))) {
    counts.set(Number(token), (counts.get(Number(token)) ?? 0) + 1);
  }
  return counts;
}

/** Each token's share, in whole numbers. */
const SHARES: [options: Record<string, number>, shares: number[]][] = [
  [{}, [1, 8, 2, 4, 1]],
  [{ temperature: 0 }, [0, 1, 0, 0, 0]],
  [{ temperature: 0.5, minP: 0.05 }, [0, 16, 1, 4, 0]],
  [{ topK: 4 }, [1, 8, 2, 4, 0]],
  [{ topP: 0 }, [0, 1, 0, 0, 0]],
  [{ topP: 0.6 }, [0, 2, 0, 1, 0]],
  [{ topP: 0.9 }, [1, 8, 2, 4, 0]],
  // Top-p alone would keep three tokens. Top-k leaves 14/16, of which two have 0.857.
  [{ topK: 3, topP: 0.85 }, [0, 2, 0, 1, 0]],
];

describe.each(ways("cpu"))("sampling, on $name", (way) => {
  const { run, of, filled } = way;
  const nonzero = (shares: number[], ids: number[]) =>
    new Map(shares.flatMap((share, i) => (share > 0 ? [[ids[i], share] as const] : [])));

  it.each(SHARES)("draws in proportion among what %j keeps", (options, shares) => {
    const draws = shares.reduce((a, b) => a + b);
    expect(countsOf(way, of(LOGITS), draws, options)).toEqual(nonzero(shares, [0, 1, 2, 3, 4]));
    const long = filled([LONG], (i) => LOGITS[PLACES.indexOf(i)] ?? -Infinity);
    // Settings in tensors share their kernels.
    const { topK = 0, topP = 1, temperature = 1, minP = 0 } = options;
    const settings = { topK: of([topK], [], i32), topP: of([topP]), temperature: of([temperature]), minP: of([minP]) };
    expect(countsOf(way, long, draws, settings)).toEqual(nonzero(shares, PLACES));
  });

  it("cuts through equal logits by their ids, across blocks", () => {
    const logits = filled([2, LONG], 1.5, bf16);
    const options = { topK: of([2100, 0], [2], i32), topP: of([0.5, 0.25]) };
    expect(listOf(run(ops.sample, logits, { ...options, uniform: of([1 - 2 ** -24], []) }))).toEqual([1049, 649]);
  });

  it("never draws a masked token, even for a number outside its range", () => {
    const logits = filled([4, LONG], (i) => (i % LONG === 5 || i % LONG === 1500 ? 0 : -Infinity));
    expect(listOf(run(ops.sample, logits, { uniform: of([0, 1, -1, NaN]) }))).toEqual([5, 1500, 5, 5]);
  });
});

describe("sampling from a seed", () => {
  const logits = (rows: number) => tensor(LOGITS, { device: "cpu" }).broadcastTo([rows, 5]);

  it("has the right distribution", () => {
    const draws = 15_000;
    const tokens = listOf(ops.sample(logits(draws), { topP: 0.9, seed: 11 }));
    const counts = [0, 1, 2, 3, 4].map((token) => tokens.filter((each) => each === token).length);
    const chiSquared = [1000, 8000, 2000, 4000].reduce((sum, mean, i) => sum + (counts[i] - mean) ** 2 / mean, 0);
    expect(counts[4]).toBe(0);
    // With three degrees of freedom, one sample in a thousand has more.
    expect(chiSquared).toBeLessThan(16.27);
  });

  it("draws t.rand of the offset plus the row", () => {
    const uniform = zeros([64], { device: "cpu" });
    launch(
      kernel((out: Tensor) => t.store(out, [0], t.rand(5, t.arange(64) + 100))),
      [1],
      [uniform],
    );
    expect(listOf(ops.sample(logits(64), { seed: 5, offset: 100 }))).toEqual(
      listOf(ops.sample(logits(64), { uniform })),
    );
  });
});

const z = (shape: number[], dtype: any = f32) => zeros(shape, { dtype, device: "ref" });

it.each([
  [{}, /needs a seed or uniform/],
  [{ seed: 1, uniform: z([2]) }, /but not both/],
  [{ seed: 1, temperature: -1 }, /temperature to be a finite number from 0/],
  [{ seed: 1, topP: 1.5 }, /topP to be a finite number from 0 up to 1/],
  [{ seed: 1, topK: 2.5 }, /topK to be a whole number/],
  [{ seed: 1, topK: z([2], f64) }, /topK to be of integers/],
  [{ seed: 1, minP: z([3]) }, /cannot broadcast minP/],
  [{ seed: 1, out: z([2]) }, /out to be i32 or i64/],
  [{ seed: 1, out: z([2, 1], i64) }, /gives \[2\]/],
])("sample refuses bad options: %#", (options, message) => {
  expect(() => ops.sample(z([2, 4]), options)).toThrow(message);
});
