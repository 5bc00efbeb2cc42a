/** What the generated code looks like, also for processors that are not this one. */
import { bf16, f32, f64, i8, i32, kernel } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, test } from "vitest";
import { cpuTarget } from "../../compiler/targets/cpu/index.js";
import { describeProcessor, hostProcessor } from "../../compiler/targets/cpu/processor.js";
import { trace } from "../../compiler/frontend/index.js";
import { definitionOf } from "../../compiler/api/kernel.js";
import { compileProgram } from "../../compiler/compile.js";
import { add } from "../../examples/add.js";
import { softmax } from "../../examples/softmax.js";
import { transpose } from "../../examples/transpose.js";
import { error, withLlvm } from "../runtime/support.js";

const x86 = (cpu, features) => ({ triple: "x86_64-unknown-linux-gnu", cpu, features });
const AVX2 = x86("haswell", "+avx,+avx2,+fma,+f16c");
const AVX512 = x86("znver4", `${AVX2.features},+avx512f,+avx512bw,+avx512dq,+avx512vnni,+avx512bf16`);
const NEON = { triple: "aarch64-unknown-linux-gnu", cpu: "neoverse-n1", features: "+neon" };
const APPLE = { triple: "arm64-apple-darwin", cpu: "apple-m1", features: "" };

function generate(fn, machine, dtypes, { rank = 2, constants = {}, options = {} } = {}) {
  const strides = [...Array(rank - 1).fill("any"), "unit"];
  const args = dtypes.map(({ name }) => ({
    kind: "tensor",
    dtype: name,
    strides,
    alignedAddress: false,
    alignedSize: false,
  }));
  const program = trace(definitionOf(fn), { signature: { args, indexType: "i32", overlaps: [] }, constants, options });
  return compileProgram(program, cpuTarget(describeProcessor(machine)));
}

const matmul = kernel((a, b, c, { BM = 96, BN = 128, BK = 64 }) => {
  const [i, j] = [t.bid(0), t.bid(1)];
  let acc = 0;
  for (let k = 0; k < t.cdiv(a.shape[1], BK); k++) {
    if (k !== j) acc = t.mma(t.load(a, [i, k], [BM, BK]), t.load(b, [k, j], [BK, BN]), acc);
  }
  t.store(c, [i, j], acc);
});

const count = (text, pattern) => text.match(new RegExp(pattern, "g"))?.length ?? 0;
/** The straight-line run of instructions with the most that match. */
const densest = (code, pattern) =>
  code
    .split(/^(?:\.?LBB\w+:|\t(?:j\w+|b\.\w+)\t).*$/m)
    .reduce((a, b) => (count(b, pattern) > count(a, pattern) ? b : a));

describe.runIf(withLlvm())("generated code", () => {
  test.each([
    ["AVX-512 f32", AVX512, f32, f32, /vfmadd\d+ps.*zmm/, 24],
    ["AVX-512 f64", AVX512, f64, f64, /vfmadd\d+pd.*zmm/, 24],
    ["AVX-512 bf16", AVX512, bf16, f32, /vdpbf16ps.*zmm/, 24],
    ["AVX-512 i8", AVX512, i8, i32, /vpdpbusd.*zmm/, 24],
    ["AVX2 f32", AVX2, f32, f32, /vfmadd\d+ps.*ymm/, 12],
    ["NEON f32", NEON, f32, f32, /fmla\s+v\d+\.4s/, 20],
    ["NEON bf16", NEON, bf16, f32, /fmla\s+v\d+\.4s/, 20],
    ["NEON f32, on macOS", APPLE, f32, f32, /fmla\.4s/, 20],
  ])("%s: a step of the micro-kernel keeps its sums in registers", (_, machine, dtype, sums, instruction, least) => {
    const step = densest(generate(matmul, machine, [dtype, dtype, sums]).code, instruction);
    expect(count(step, instruction)).toBeGreaterThanOrEqual(least);
    expect(step).not.toMatch(/(16|32|64)-byte (Folded )?(Spill|Reload)/);
  });

  test("AArch64 has vector math, reductions and transposes, and calls no library", () => {
    const { code } = generate(softmax, NEON, [f32, f32]);
    for (const instruction of ["fmla", "fmax", "fadd"])
      expect(code).toMatch(new RegExp(`${instruction}\\s+v\\d+\\.4s`));
    expect(code).not.toMatch(/\tbl\t/);
    expect(generate(transpose, NEON, [f32, f32]).code).toMatch(/(zip|trn)1\s+v\d+/);
  });

  test("inside the tensors, an element-wise kernel has a loop with no mask", () => {
    const { code } = generate(add, AVX512, [f32, f32, f32], { rank: 1 });
    const loop = densest(code, /vaddps/);
    expect([count(loop, /vaddps.*zmm/), count(loop, /%k\d/)]).toEqual([4, 0]);
  });

  test("the code does not grow with the tile", () => {
    const lines = (fn, dtypes, constants) => count(generate(fn, AVX512, dtypes, { constants }).code, /\n/);
    expect(lines(softmax, [f32, f32], { BLOCK: 2 ** 20 })).toBeLessThan(
      1.2 * lines(softmax, [f32, f32], { BLOCK: 1024 }),
    );
    const dtypes = [f32, f32, f32];
    expect(lines(matmul, dtypes, { BM: 960, BN: 1024, BK: 1024 })).toBeLessThan(1.2 * lines(matmul, dtypes, {}));
  });

  test("a chain in which each link reads the last one twice takes linear time and space", () => {
    const chain = kernel((x, { LINKS = 1 }) => {
      let [a, b] = [t.load(x, [0, 0], [2, 16]), t.load(x, [1, 0], [2, 16])];
      for (const _ of Array.from({ length: LINKS })) {
        a = t.broadcastTo(t.slice(a, 0, 0, 1), [2, 16]) - t.broadcastTo(t.slice(a, 0, 1, 2), [2, 16]);
        b = b - t.reshape(Math.abs(t.reshape(b, [2, 1, 16])), [2, 16]);
      }
      t.store(x, [2, 0], a + b);
    });
    const lines = (LINKS) => count(generate(chain, AVX512, [f32], { constants: { LINKS } }).code, /\n/);
    expect(lines(40)).toBeLessThan(2 * lines(20));
  });

  test("an accumulator under a branch has one buffer", () => {
    const [acc, a, b] = [96 * 128 * 4, 96 * 64 * 4, 64 * 128 * 4];
    // Each operand has room for its padded copy, and b for its panels.
    expect(generate(matmul, AVX512, [f32, f32, f32]).sharedBytes).toBeLessThan(acc + a + 2 * b + 1024);
  });

  test("a thread kernel and tiles that are too large get located errors", () => {
    const located = (code) =>
      expect.objectContaining({ code, location: expect.objectContaining({ line: expect.any(Number) }) });
    const perThread = kernel((x) => t.store(x, [0, 0], t.zeros([], f32)), { threads: [32] });
    expect(() => generate(perThread, AVX2, [f32], { options: { threads: [32] } })).toThrow(
      located("unsupported-on-target"),
    );
    const hoard = kernel((x) => {
      const tiles = Array.from({ length: 40 }, (_, i) => t.load(x, [i, 0], [1024, 1024]));
      tiles.forEach((tile, i) => t.store(x, [i + 1, 0], tile));
    });
    expect(() => generate(hoard, AVX2, [f64])).toThrow(located("tile-too-large"));
  });

  test("an unknown feature cannot be disabled", () => {
    expect(() => hostProcessor("avx1024")).toThrow(error("bad-environment", /avx1024/));
  });
});
