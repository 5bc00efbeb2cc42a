/** `TILEC_FUZZ_COUNT` and `TILEC_FUZZ_SEED` make these longer, or move them elsewhere. */
import { minify_sync } from "terser";
import { f16, f32, f64, TilecError } from "tilec";
import { expect, test } from "vitest";
import { scalarProgram } from "./scalar-programs.js";
import { compiled, evaluator, fromText, minified, onRef, range, seeded, traced, type AnyFunction } from "./support.js";

const COUNT = Number(process.env.TILEC_FUZZ_COUNT ?? 50);
const FIRST_SEED = Number(process.env.TILEC_FUZZ_SEED ?? 1);
const NO_TIMEOUT = { timeout: 0 };

const INTEGERS = [0, 1, 2, 3, -1, -6, 5, 1000003, -(2 ** 31), 2 ** 31 - 1];
const FLOATS = [0, -0, 0.5, -2.5, 0.1, 3, 1e18, -5e9, NaN, Infinity];

test("random scalar kernels, also minified, give what calling them gives", NO_TIMEOUT, () => {
  for (let seed = FIRST_SEED; seed < FIRST_SEED + COUNT; seed++) {
    const text = scalarProgram(seed);
    const { pick } = seeded(seed);
    const shrunk = seed % 4 ? minified(text) : compiled(minify_sync(`made = ${text}`).code!);
    for (const fn of [fromText(text), shrunk]) {
      const run = evaluator(fn);
      for (let round = 0; round < 6; round++) {
        const [a, b, x, y] = [pick(INTEGERS), pick(INTEGERS), pick(FLOATS), pick(FLOATS)];
        const context = `seed ${seed}, on ${[a, b, x, y]}: ${fn}`;
        let results: unknown;
        try {
          results = run(a, b, f64(x), f64(y));
        } catch (error) {
          results = String(error);
        }
        expect(results, context).toEqual(fn(a, b, x, y));
      }
    }
  }
});

const SOURCES = [
  `(x, y, n, { B = 8, act = (v) => v, sizes = [2, 4] }) => {
    const [i, j] = [t.bid(0), t.bid(1)];
    let acc = t.zeros([B, B], f32), top = -Infinity;
    for (let k = 0; k < Math.ceil(x.shape[1] / B); k++) {
      const a = t.load(x, [i, k], [B, B], { padding: 0 });
      if (k === n) continue;
      acc = t.mma(a, t.transpose(a), acc);
      top = Math.max(top, t.max(acc, { axis: 1, keepDims: true }));
    }
    t.store(x.permute([1, 0]).slice(0, 1, n), [i, j], t.arange(B) < n ? act(acc - top) : sizes.reduce((a, b) => a * b));
  }`,
  `(x, y, n, { B = 6 }) => {
    class Pair { constructor(a, b) { this.a = a; this.b = b; } get sum() { return this.a + this.b; } }
    const at = t.arange(B) * 2, row = t.gather(x.select(0, n), [at], { mask: at % 3 !== 0 });
    const [even, odd] = t.deinterleave(t.concat([row, t.flip(row)], 0));
    const [best, where] = t.reduce([even, at], ([a, i], [b, j]) => (a > b ? [a, i] : [b, j]), { axis: 0 });
    let pair = new Pair(t.cumsum(odd), t.take(row, at >> 1, 0));
    switch (where & 3) { case 0: pair.a *= best; break; case 1: return; default: pair = new Pair(1, t.slice(row, 0, 1, 2)); }
    for (const s of [1, 2.5]) t.atomicAdd(y, [at], t.reshape(pair.sum ** s, [-1]), { order: "relaxed" });
    console.log(\`row \${n}\`, { best }, t.bitcast(best, f16));
    t.assert(t.any(t.isNaN(row)) || n >>> 0 > 1, "message");
  }`,
];

const TOKEN = /[A-Za-z_]\w*|\d+(?:\.\d+)?|"[^"]*"|[-+*/%<>=!&|?]+|\S/g;
const ODD_VALUES = [
  "undefined",
  "null",
  "[]",
  "{}",
  "NaN",
  "-1",
  "0",
  "1e9",
  "0.5",
  "2n",
  '"text"',
  "true",
  "this",
  "t",
  "Math",
  "(() => 1)",
];

test("mutated sources compile, or give a TilecError that is not an internal one", NO_TIMEOUT, async () => {
  const { below, pick } = seeded(FIRST_SEED);
  const args = [onRef(range(4), f16, [2, 2]), onRef([0], f32), 3];
  const operations = [...Object.keys(await import("tilec/lang")), ...Object.getOwnPropertyNames(Array.prototype)];
  const outcomes = new Set<string>();
  for (const source of SOURCES) traced(fromText(source), args);
  const mutant = (): string => {
    const source = pick(SOURCES);
    const tokens = [...source.matchAll(TOKEN)];
    const edits = range(1 + below(2)).map(() => pick(tokens));
    const text = edits
      .sort((a, b) => b.index - a.index)
      .reduce((before, { 0: token, index }) => {
        const kin = tokens.map(([each]) => each).filter((each) => /\w/.test(each) === /\w/.test(token));
        const replacement = before[index - 1] === "." ? pick(operations) : pick([pick(kin), pick(ODD_VALUES), ""]);
        return before.slice(0, index) + replacement + before.slice(index + token.length);
      }, source);
    try {
      return typeof fromText(`(${text})`) === "function" ? text : mutant();
    } catch {
      return mutant();
    }
  };
  for (let done = 0; done < COUNT; done += 50) {
    // Locating an error is slow once for each script, so many mutants share one.
    for (const fn of fromText(`[${range(500).map(mutant)}]`) as unknown as AnyFunction[]) {
      try {
        traced(fn, args);
        outcomes.add("compiled");
      } catch (error) {
        if (!(error instanceof TilecError) || error.code === "internal") throw new Error(String(fn), { cause: error });
        outcomes.add(error.code);
      }
    }
  }
  expect([...outcomes]).toEqual(
    expect.arrayContaining(["compiled", "shape-mismatch", "type-mismatch", "bad-argument"]),
  );
});
