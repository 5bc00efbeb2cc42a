/** Nothing that a kernel or its grid function reads is remembered under a key that does not cover it. */
import * as fs from "node:fs";
import { autotune, f16, f32, kernel, launch, tensor, zeros } from "tilec";
import * as t from "tilec/lang";
import * as ops from "tilec/ops";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import * as pipeline from "../../compiler/compile.js";
import { present } from "../support/devices.js";
import { scratchFolder } from "../support/scratch.js";

vi.mock("node:fs", { spy: true });

beforeEach(() => void vi.stubEnv("TILEC_CACHE_DIR", scratchFolder()));
afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

describe.each(present("ref", "cpu", "sim:sm_80"))("on %s", (device) => {
  const first = (x) => Number(x.toArray()[0]);
  const three = () => tensor([3], { device });

  function run(k, constants?, dtype = f32) {
    const out = zeros([1], { dtype, device });
    launch(k, [1], [out], { constants });
    return first(out);
  }

  describe("a new function reads what it captures afresh", () => {
    it("in elementwise", () => {
      const state = { lr: 1 };
      expect(first(ops.elementwise((x) => x + state.lr)(three()))).toBe(4);
      state.lr = 10;
      expect(first(ops.elementwise((x) => x * state.lr)(three()))).toBe(30);
    });

    it("in a second operator of one function", () => {
      let lr = 1;
      const scale = (x) => x * lr;
      const before = ops.elementwise(scale);
      expect(first(before(three()))).toBe(3);
      lr = 10;
      expect([first(ops.elementwise(scale)(three())), first(before(three()))]).toEqual([30, 3]);
    });

    it("in an epilogue, through a helper that both share", () => {
      let gain = 1;
      const helper = (x) => x * gain;
      const a = tensor([[2]], { device });
      expect(first(ops.matmul(a, a, { epilogue: (x) => helper(x) }))).toBe(4);
      gain = 10;
      expect(first(ops.matmul(a, a, { epilogue: (x) => helper(x) + 1 }))).toBe(41);
    });

    it("while the kernel, and a function that it has seen, keep what they read", () => {
      const state = { table: [1] };
      const k = kernel((out, { f }) => t.store(out, [0], state.table[0] * 100 + f(state)));
      const make = () => (seen) => (seen === state ? state.table[0] : -1);
      const early = make();
      expect(run(k, { f: early })).toBe(101);
      state.table[0] = 2;
      expect([run(k, { f: make() }), run(k, { f: early }, f16)]).toEqual([102, 101]);
    });

    it("in a second kernel of one function", () => {
      let value = 1;
      const body = (out) => t.store(out, [0], value);
      expect(run(kernel(body))).toBe(1);
      value = 2;
      expect(run(kernel(body))).toBe(2);
    });
  });

  describe("a constant that has changed is read again", () => {
    class Box {
      value = 1;
    }
    class Hidden {
      #value = 1;
      get value() {
        return this.#value;
      }
      set value(value) {
        this.#value = value;
      }
    }
    const setItem = (c, x) => (c[0] = x);
    const setValue = (c, x) => (c.value = x);
    it.each<[string, () => any, (c) => number, (c, x) => unknown]>([
      ["a Float32Array", () => new Float32Array(1), (c) => c[0], setItem],
      ["a Buffer", () => Buffer.alloc(1), (c) => c[0], setItem],
      ["a typed array in an object", () => ({ a: [new Int8Array(1)] }), (c) => c.a[0][0], (c, x) => (c.a[0][0] = x)],
      ["an instance", () => new Box(), (c) => c.value, setValue],
      ["a getter", () => new Hidden(), (c) => c.value, setValue],
      ["an object with no prototype", () => Object.create(null), (c) => c.value, setValue],
      ["a function's property", () => () => 0, (c) => c.value, setValue],
      ["a deep array", () => [[[[[[[0]]]]]]], (c) => c.flat(9)[0], (c, x) => (c[0][0][0][0][0][0][0] = x)],
      ["a Map's size", () => new Map(), (c) => c.size, (c, x) => (c.clear(), c.set(1, 0).set(x, 0))],
      ["the sign of a zero", () => new Box(), (c) => (1 / c.value > 0 ? 1 : 2), (c, x) => (c.value = x === 1 ? 0 : -0)],
    ])("%s", (_, make, read, change) => {
      const k = kernel((out, { C }) => t.store(out, [0], read(C)));
      const C = make();
      const results = [1, 2, 1, 2].map((value) => (change(C, value), run(k, { C })));
      expect(results).toEqual([1, 2, 1, 2]);
    });

    it("under autotune, and in a default that depends on it", () => {
      const k = kernel((out, { C, N = C.value, STEP = 1 }) => t.store(out, [t.bid(0)], N * STEP));
      const tuned = autotune(k, { space: { STEP: [1] } });
      // The timing model is slow, and has nothing to choose from here.
      vi.stubEnv("TILEC_TUNE_BY", "traffic");
      const C = new Box();
      const out = zeros([3], { device });
      launch(tuned, ({ N }) => N, [out], { constants: { C } });
      C.value = 2;
      launch(tuned, ({ N }) => N, [out], { constants: { C } });
      expect([...out.toArray()]).toEqual([2, 2, 0]);
    });
  });

  describe("a grid function", () => {
    function written(k, grid) {
      const out = zeros([64], { device });
      launch(k, grid, [out]);
      return out.toArray().filter(Boolean).length;
    }

    it("sees the parts of a default that the kernel does not read", () => {
      const make = (SHAPE) => kernel((out, { S = SHAPE }) => t.store(out, [t.bid(0)], t.full([S[1]], 1)));
      expect([2, 8].map((blocks) => written(make([blocks, 4]), ({ S }) => S[0]))).toEqual([8, 32]);
    });

    it("also of an object inside a default", () => {
      const make = (plan) => kernel((out, { P = [plan] }) => t.store(out, [t.bid(0)], t.full([P[0].width], 1)));
      const counts = [2, 8].map((blocks) => written(make({ blocks, width: 4 }), ({ P }) => P[0].blocks));
      expect(counts).toEqual([8, 32]);
    });

    it("agrees with the kernel about the parts that it has read", () => {
      const TILING = { width: 4, length: 16 };
      const k = kernel((out, { T = TILING }) => t.store(out, [t.bid(0)], t.full([T.width], 1)));
      const grid = ({ T }) => T.length / T.width;
      expect(written(k, grid)).toBe(16);
      Object.assign(TILING, { width: 8, length: 32 });
      expect(written(k, grid)).toBe(32);
    });
  });
});

describe.runIf(present("cpu").length > 0)("the work of a launch", () => {
  const out = () => zeros([1], { device: "cpu" });

  it.each([
    ["a number", (n) => kernel((x) => t.store(x, [0], n))],
    [
      "a table's length",
      (n, table = Array(n).fill(1)) =>
        kernel((x) =>
          t.store(
            x,
            [0],
            table.reduce((a, b) => a + b),
          ),
        ),
    ],
  ])("does not grow with the kernels from one factory, which differ in %s", (_, make) => {
    const x = out();
    const compiles = vi.spyOn(pipeline, "compileProgram");
    const entriesRead = (n) => {
      vi.mocked(fs.readFileSync).mockClear();
      launch(make(n), [1], [x]);
      expect(x.toArray()[0]).toBe(n);
      return vi.mocked(fs.readFileSync).mock.calls.filter(([path]) => /v1.kernels/.test(String(path))).length;
    };
    const values = Array.from({ length: 30 }, (_, i) => i + 1);
    expect(Math.max(...values.map(entriesRead))).toBe(1);
    expect(Math.max(...values.map(entriesRead))).toBe(2);
    expect(compiles).toHaveBeenCalledTimes(30);
  });

  it("is no new compilation for constants that have come back to an earlier state", () => {
    vi.stubEnv("TILEC_CACHE_MAX_MB", "0");
    const compiles = vi.spyOn(pipeline, "compileProgram");
    const k = kernel((x, { table, box }) => t.store(x, [0], table[0] + box.value));
    const box = Object.create(null);
    for (const value of [1, 2, 1, 2]) {
      box.value = value;
      launch(k, [1], [out()], { constants: { table: Float32Array.of(NaN), box } });
    }
    expect(compiles).toHaveBeenCalledTimes(2);
  });
});
