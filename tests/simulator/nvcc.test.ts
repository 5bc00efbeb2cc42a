/** CUDA kernels as nvcc compiles them. Their sources are beside the PTX, in fixtures/nvcc. */
import { describe, expect, test } from "vitest";
import { decoded, encoded, faultOf, fixture, product, randomValues, run, worstError } from "./harness.js";

const indices = (length: number) => Array.from({ length }, (_, i) => i);
const sum = (values: number[]) => values.reduce((a, b) => a + b, 0);

describe("sm_80", () => {
  const ptx = fixture("nvcc/ampere.ptx");
  const integers = (length: number) => randomValues(length, 5, 1024).map((value) => 1024 * value);

  const [f16, bf16] = (["f16", "bf16"] as const).map((format) => (values) => encoded(format, values));
  const [f32, f64, s8, s32] = [Float32Array, Float64Array, Int8Array, Int32Array].map(
    (Type) => (values) => Type.from(values),
  );
  test.each([
    ["wmma_f16", [16, 16, 16], f16, f32],
    ["wmma_f16_narrow", [32, 8, 16], f16, f16],
    ["wmma_bf16", [8, 32, 16], bf16, f32],
    ["wmma_tf32", [16, 16, 8], f32, f32],
    ["wmma_s8", [16, 16, 16], s8, s32],
    ["wmma_f64", [8, 8, 4], f64, f64],
  ])("%s", (entry, [m, n, k], asInput, asOutput) => {
    const [a, b, c] = [m * k, k * n, m * n].map((length, seed) =>
      randomValues(length, seed, 8).map((value) => 8 * value),
    );
    const out = asOutput(c);
    run(ptx, [asInput(a), asInput(b), out], { entry });
    expect(out).toEqual(asOutput(product(a, b, m, n, k).map((value, i) => value + c[i])));
  });

  test("shuffles, votes and reductions", () => {
    const [x, out] = [integers(32), new Int32Array(256)];
    run(ptx, [Int32Array.from(x), out], { entry: "shuffles" });
    const ballot = (holds) => x.reduce((lanes, value, lane) => lanes | (holds(value) ? 1 << lane : 0), 0);
    const [odd, even] = [x.filter((value) => value & 1), x.filter((value) => ~value & 1)];
    const rules = [
      (lane) => sum(x.slice(0, lane + 1)),
      (lane) => x[(lane & 7) + 3 < 8 ? lane + 3 : lane],
      (lane) => x[lane ^ 5],
      (lane) => x[(lane & 16) + 2],
      () => ballot((value) => value & 1),
      (lane) => ballot((value) => (value & 3) === (x[lane] & 3)),
      (lane) => (x[lane] & 1 ? Math.min(...odd) : sum(even)),
      () => x.filter((value) => value > 0).length + 100,
    ];
    expect([...out]).toEqual(rules.flatMap((rule) => indices(32).map(rule)));
  });

  test("atomics", () => {
    const x = integers(3 * 96);
    const [bins, total, least] = [new Int32Array(16), new Float32Array(1), new BigInt64Array(1)];
    const [count, wrapped] = [new Uint16Array(2), new Uint32Array(1)];
    run(ptx, [Int32Array.from(x), bins, total, least, count, wrapped], { entry: "atomics", grid: [3], block: [96] });
    expect([...bins]).toEqual(indices(16).map((bin) => x.filter((value) => (value & 15) === bin).length));
    expect([total[0], least[0], wrapped[0]]).toEqual([sum(x), BigInt(Math.min(...x)) << 33n, 288 % 100]);
    expect(decoded("f16", count)).toEqual([288, 0]);
  });

  test.each([1, 2])("a spin lock orders what it guards, under seed %i", (seed) => {
    const total = new Int32Array(1);
    run(ptx, [total], { entry: "spin_lock", grid: [2], block: [70], seed });
    expect(total[0]).toBe(140);
  });

  test("blocks that wait for later blocks", () => {
    const links = new Int32Array(21);
    run(ptx, [links], { entry: "chain", grid: [20], block: [1] });
    expect([...links]).toEqual(indices(21).reverse());
  });

  test("divergent loops, calls, local and constant memory", () => {
    const [steps, peaks, summaries] = [new Int32Array(40), new Int32Array(40), new Float64Array(40)];
    run(ptx, [steps, peaks, summaries], { entry: "calls", block: [40] });
    const orbit = (n: number) => (n === 1 ? [] : [n % 2 ? 3 * n + 1 : n / 2].flatMap((next) => [next, ...orbit(next)]));
    const each = (rule) => indices(40).map((i) => (i % 5 === 4 ? 0 : rule(i)));
    const primes = [2, 3, 5, 7, 11, 13, 17, 19];
    expect([...steps]).toEqual(each((i) => orbit(i + 1).length));
    expect([...peaks]).toEqual(each((i) => Math.max(0, ...orbit(i + 1))));
    expect([...summaries]).toEqual(
      each((i) => i * sum(indices(i % 9).map((at) => primes[(at - i) & 7])) + (i % 9) / 2),
    );
  });

  test("calls through pointers that differ between lanes", () => {
    const out = new Int32Array(32);
    const counts = run(ptx, [out], { entry: "pointers" });
    expect([...out]).toEqual(indices(32).map((i) => (i % 3 === 0 ? i * i : 2 * i)));
    expect(counts.lines.at(-1)).toMatchObject({ opcode: "st.global.u32", globalRequests: 1 });
  });

  test("NVIDIA's math library, with arguments that need long reductions", () => {
    const x = randomValues(32, 9, 4096).map((value, i) => Math.fround(value * 2.4 ** i));
    const out = new Float64Array(8 * 32);
    run(ptx, [Float64Array.from(x), out], { entry: "mathematics" });
    const { sin, exp, log1p, abs, atan2, cos, cbrt, fround, trunc } = Math;
    const single = (value: number) => [sin(value), exp(fround(value % 20)), log1p(abs(value)), atan2(value, 3)];
    const double = (value: number) => [
      cos(value),
      abs(value) ** 1.25,
      cbrt(value),
      Number(BigInt(trunc(value * 1e6)) % 1000003n),
    ];
    expect(
      worstError(
        out.filter((_, i) => i % 8 < 4),
        x.flatMap(single),
      ),
    ).toBeLessThan(3e-7);
    expect(
      worstError(
        out.filter((_, i) => i % 8 >= 4),
        x.flatMap(double),
      ),
    ).toBeLessThan(1e-15);
  });

  test("cp.async that completes on an mbarrier", () => {
    const out = new Int32Array(64);
    run(ptx, [Int32Array.from(indices(64)), out], { entry: "copy_with_barrier", block: [64] });
    expect([...out]).toEqual(indices(64).reverse());
  });

  test("printf and assert", () => {
    const lines: string[] = [];
    const error = faultOf(() => run(ptx, [1], { entry: "prints", block: [2], print: (text) => lines.push(text) }));
    expect(lines).toEqual([0, 1].map((lane) => `lane  ${lane}|2.8  |0x00ff|-1099511627776|1e-05|1.500000e+03%\n`));
    expect(error.code).toBe("assertion-failed");
    expect(error.message).toMatch(/thread 1 .* "threadIdx.x < limit" \(ampere.cu:\d+\)/);
  });
});

describe.each([1, 2])("sm_90a, under seed %i", (seed) => {
  const ptx = fixture("nvcc/hopper.ptx");

  test("distributed shared memory", () => {
    const out = new Int32Array(8 * 64);
    run(ptx, [out], { entry: "neighbours", grid: [8], block: [64], seed });
    const expected = (block: number, thread: number) =>
      100 * ((block & 4) + ((block - 1) & 3)) + 63 - thread + (block % 4 === 0 ? 256_000 : 0);
    expect([...out]).toEqual(indices(512).map((i) => expected(i >> 6, i & 63)));
  });

  test("a multicast of boxes that cross two edges", () => {
    const [data, out] = [Int32Array.from(indices(8 * 12), (i) => i + 1), new Int32Array(128)];
    const map = { data, dataType: 3, globalDim: [10, 8], globalStrides: [48], boxDim: [8, 4] };
    run(ptx, [map, out], { entry: "multicast", grid: [2], block: [64], seed });
    const tile = indices(64).map((at) => (at >= 8 && (at & 7) < 6 ? data[12 * ((at >> 3) - 1) + 4 + (at & 7)] : 0));
    expect([...out]).toEqual([...tile, ...tile.map((value) => 2 * value)]);
  });

  test("bulk copies and asynchronous stores between blocks", () => {
    const out = new Int32Array(64);
    run(ptx, [out], { entry: "exchange", grid: [2], seed });
    expect([...out]).toEqual(indices(64).map((i) => (i ^ 32) + 100 * (31 - (i & 31))));
  });
});
