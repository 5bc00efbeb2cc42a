/** The host's side of arguments in objects and tuples, and of fixed sizes. `tests/conformance` has their meaning. */
import { runInNewContext } from "node:vm";
import { describe, expect, it, vi } from "vitest";
import { autotune, bind, capture, compile, f16, f32, full, kernel, launch, launchAsync, spec, zeros } from "tilec";
import * as t from "tilec/lang";
import { trace } from "../../compiler/frontend/index.js";
import { error, withLlvm } from "./support.js";

vi.mock("../../compiler/frontend/index.js", { spy: true });

const vector = (value = 0, length = 8, device = "ref") => full([length], value, { device });

const accumulate = kernel((weights, { BLOCK = 8 }) => {
  const { q, out, scale = 1 } = weights;
  t.store(out, [t.bid(0)], t.load(out, [t.bid(0)], [BLOCK]) + t.load(q, [t.bid(0)], [BLOCK]) * scale);
});

describe("an object as an argument", () => {
  it("is read when a launch is made, bound or captured", async () => {
    const out = vector();
    const weights = { q: vector(1), out, scale: 2 };
    const step = bind(accumulate, [1], [weights]);
    const graph = capture(() => launch(accumulate, [1], [weights]));
    Object.assign(weights, { q: vector(10), scale: 10 });
    step();
    graph.replay();
    await launchAsync(accumulate, [1], [weights]);
    expect(out.toArray()[0]).toBe(104);
  });

  it("compiles again only for other names, another order or other kinds", () => {
    const fresh = kernel(accumulate);
    const [q, out] = [vector(1), vector()];
    const traces = (weights) => {
      vi.mocked(trace).mockClear();
      launch(fresh, [1], [weights]);
      return vi.mocked(trace).mock.calls.length;
    };
    const fromAnotherRealm = Object.assign(runInNewContext("({})"), { q, out, scale: 4 });
    const launches = [{ q, out, scale: 2 }, { q, out, scale: 3 }, fromAnotherRealm, { out, q, scale: 2 }, { q, out }];
    expect([...launches, { q, out, other: 2 }, { q: out, out }].map(traces)).toEqual([1, 0, 0, 1, 1, 1, 1]);
    expect(out.toArray()[0]).toBe(26);
  });

  it("tells apart groups that differ only in their nesting", () => {
    const lengths = kernel((out, group) => t.store(out, [0], 10 * group.length + group[0].length));
    const out = vector();
    const results = [[[1, 2], 3], [[1], 2, 3], [[1, 2, 3]]].map((group) => {
      launch(lengths, [1], [out, group]);
      return out.toArray()[0];
    });
    expect(results).toEqual([22, 31, 13]);
  });

  it("is tuned on copies of what is written, under a key with its members", () => {
    const tuned = autotune(accumulate, { space: { BLOCK: [4, 8] } });
    const out = vector(5);
    for (const q of [vector(1), vector(1, 7), vector(1, 100)]) launch(tuned, ({ BLOCK }) => [8 / BLOCK], [{ q, out }]);
    expect(out.toArray()[0]).toBe(8);
    expect(tuned.results.map(({ key }) => key)).toEqual(["(q=f32[8] out=f32[8])", "(q=f32[128] out=f32[8])"]);
  });

  it("is named where configurations disagree", () => {
    const tuned = autotune(accumulate, { space: { BLOCK: [2, 8] }, onDisagreement: "throw" });
    expect(() => launch(tuned, [1], [{ q: vector(1), out: vector() }])).toThrow(/of argument 0 \(weights\.out\)/);
  });

  it.runIf(withLlvm())("is named in the simulator's reports", () => {
    const racing = kernel((io) => t.store(io.out, [0], t.bid(0)));
    expect(() => launch(racing, [2], [{ n: 1, out: vector(0, 8, "sim:sm_80") }])).toThrow(/argument 0 \(io\.out\)/);
  });
});

describe("a last parameter that is destructured", () => {
  it("takes an argument if the launch passes one, and then any name is free", () => {
    const fill = kernel((out, { warps, stages: { count } }) => t.store(out, [0], warps * count));
    const out = vector();
    launch(fill, (constants) => [1 + Object.keys(constants).length], [out, { warps: 3, stages: { count: 0.5 } }]);
    expect(out.toArray()[0]).toBe(1.5);
  });

  it("leaves no place for constants", () => {
    const fill = kernel((out, { value = 1 }) => t.store(out, [0], value));
    expect(() => launch(fill, [1], [vector(), { value: 2 }], { constants: { value: 3 } })).toThrow(
      error("unknown-constant"),
    );
  });

  it("says where constants go, if it gets one at run time", () => {
    expect(() => launch(accumulate, [1], [{ q: vector(), out: vector() }, { BLOCK: 4 }])).toThrow(
      error("bad-argument", /passes `BLOCK` at run time[^]*\{ constants \}/),
    );
  });
});

describe("an error names the path", () => {
  const out = vector();
  const cycle = { out };
  Object.assign(cycle, { next: cycle, previous: cycle });
  const declaring = (parameters) => kernel(accumulate, { parameters });

  it.each([
    ["bad-argument", /argument 0 \(weights\.q\) cannot be 'q'/, accumulate, { q: "q", out }],
    ["bad-argument", /\(weights\.all\[1\]\["a b"\]\) cannot be null/, accumulate, { all: [out, { "a b": null }] }],
    ["bad-argument", /\(weights\.q\) cannot be Float32Array[^]*tensor\(data\)/, accumulate, { q: new Float32Array(1) }],
    ["bad-argument", /\(weights\.seed\) is 18446744073709551616n/, accumulate, { seed: 2n ** 64n }],
    ["bad-argument", /must be a plain one/, accumulate, new (class Weights {})()],
    ["bad-argument", /\(weights\.next\) .* holds itself/, accumulate, cycle],
    ["bad-argument", /\(weights\.next\) .* holds itself/, autotune(accumulate, { space: { BLOCK: [8] } }), cycle],
    ["bad-argument", /is undefined[^]*the launch passed no `weights\.q`/, accumulate, { Q: out, out, scale: 2 }],
    ["device-mismatch", /\(weights\.q\) is on sim:sm_80/, accumulate, { out, q: vector(0, 8, "sim:sm_80") }],
    ["bad-option", /`weights\.scal`, but the argument has no `scal`/, declaring({ "weights.scal": f32 }), { out }],
    ["bad-argument", /`weights\.out` is declared as a scalar/, declaring({ weights: f32 }), { out }],
    [
      "bad-argument",
      /`weights\.out` is declared as a tensor of f16/,
      declaring({ 0: [], "0.out": spec(f16, 1) }),
      { out },
    ],
  ])("%s: %s", (code, message, launched, weights) => {
    expect(() => launch(launched, [1], [weights])).toThrow(error(code, message));
  });
});

describe("sizes in a spec", () => {
  const copy = kernel((x, io) => t.store(io.out, [t.bid(0), 0], t.load(x, [t.bid(0), 0], [4, x.shape[1]])));
  const declared = kernel(copy, {
    parameters: { x: spec(f32, [{ multipleOf: 4 }, 8]), io: { out: spec(f32, [null, 8]) } },
  });

  it.each(["ref", ...(withLlvm() ? ["cpu"] : [])])("are checked at every launch on %s", (device) => {
    const run = (launched, from, to) => () =>
      launch(launched, [1], [zeros(from, { device }), { out: zeros(to, { device }) }]);
    // The second kernel finds the first one's code in the cache.
    for (const launched of [declared, kernel(declared)]) {
      run(launched, [8, 8], [3, 8])();
      expect(run(launched, [6, 8], [3, 8])).toThrow(
        error("assumption-violated", /argument 0 \(x\) must have a size that is a multiple of 4 along axis 0/),
      );
      expect(run(launched, [8, 8], [3, 16])).toThrow(
        error(
          "assumption-violated",
          /argument 1 \(io\.out\) must have a size of 8 along axis 1, but has the shape \[3, 16\]/,
        ),
      );
    }
  });

  it.runIf(withLlvm())("leave no parameter, and join those that the kernel declares", () => {
    const args = [spec(f32, [{ multipleOf: 6 }, null]), { out: spec(f32, 2) }];
    const { parameters, signature } = compile(declared, { target: "sm_80", args });
    const sizes = parameters.flatMap(({ source }: any) => (source.kind === "size" ? [[source.slot, source.axis]] : []));
    expect(sizes).toEqual([
      [0, 0],
      [1, 0],
    ]);
    expect(signature.args[0]).toMatchObject({ sizes: [{ multipleOf: 12 }, 8] });
    expect(() => compile(declared, { target: "sm_80", args: [spec(f32, [6, 8]), args[1]] })).toThrow(
      error("bad-argument", /another size along axis 0/),
    );
  });

  it.runIf(withLlvm())("widen accesses, and spare the masks inside a tile", () => {
    const double = kernel((x) => t.store(x, [t.bid(0), 0], 2 * t.load(x, [t.bid(0), 0], [64, 64])));
    const codeFor = (shape) => {
      const args = [spec(f32, shape, { alignedStrides: true, alignedSize: false })];
      return compile(double, { target: "sm_80", args }).code;
    };
    const comparisons = (shape) => codeFor(shape).match(/setp/g)?.length ?? 0;
    expect(codeFor([null, null])).not.toMatch(/ld\.global\S*\.v[24]/);
    expect(codeFor([null, { multipleOf: 6 }])).toMatch(/ld\.global\S*\.v2/);
    expect(comparisons([null, 64])).toBeGreaterThan(4);
    expect(comparisons([{ multipleOf: 64 }, 64])).toBeLessThanOrEqual(2);
    expect(codeFor([{ multipleOf: 64 }, 64])).toMatch(/ld\.global\S*\.v4/);
  });

  it.runIf(withLlvm())("leave a kernel's copies to TMA, with maps of whole tensors", () => {
    const product = kernel((a, b, c) => {
      let sum = 0;
      for (let k = 0; k < 8; k++)
        sum = t.mma(t.load(a, [0, k], [128, 64]), t.load(b.slice(0, 64), [k, 0], [64, 128]), sum);
      t.store(c, [0, 0], sum);
    });
    const args = [spec(f16, [128, 512]), spec(f16, [576, 128]), spec(f32, 2)];
    const maps = compile(product, { target: "sm_90a", args }).parameters.filter(
      ({ kind, slot }: any) => kind === "tensorMap" && slot < 2,
    );
    expect(maps.map(({ windows }: any) => windows)).toEqual([undefined, undefined]);
  });

  it("can stand in the message of an assertion", () => {
    const even = kernel((x) => t.staticAssert(x.shape[0] % 2 === 0, `${x.shape[0]} is odd`), {
      parameters: { x: spec(f32, [7]) },
    });
    expect(() => launch(even, [1], [vector(0, 7)])).toThrow(error("static-assert", /^7 is odd/));
  });

  it("drop the assumptions that a contiguous tensor of those sizes would break", () => {
    expect(spec(f32, [null, 3]).type).toMatchObject({ strides: ["any", "unit"], alignedSize: false });
    expect(spec(f32, [3, { multipleOf: 4 }]).type).toMatchObject({ strides: ["aligned", "unit"], alignedSize: true });
    expect(() => spec(f32, [3], { alignedSize: true })).toThrow(error("bad-option"));
  });

  it.each([-1, 1.5, "8", { multipleOf: 0 }, { multiple: 8 }])("cannot be %j", (size: any) => {
    expect(() => spec(f32, [size])).toThrow(error("bad-shape", /axis 0/));
  });
});

describe("the option parameters", () => {
  const sizeOf = (parameters: string, name: string) => {
    const fn = new Function("t", `return (${parameters}) => t.store(${name}, [0], t.arange(${name}.shape[0]))`)(t);
    const x = vector(0, 4);
    launch(kernel(fn, { parameters: { x: spec(f32, [4]) } }), [1], [vector(), x]);
    return [...x.toArray()];
  };

  it.each(["x2", "x12", "x$1"])("finds x when a bundler has renamed it %s", (name) => {
    expect(sizeOf(`x1, ${name}`, name)).toEqual([0, 1, 2, 3]);
  });

  it("does not guess between two such names", () => {
    expect(() => sizeOf("x2, x3", "x3")).toThrow(error("bad-option", /no such parameter/));
  });
});
