/** What scans, slices, scatters and divisions cost, and that the shorter code is right. */
import { f16, f32, i32, kernel, launch, spec, tensor, zeros } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { compiled, filled, present } from "../support/devices.js";

const hasLlvm = present("sim:sm_80").length > 0;
const FLOATS = [spec(f32, 2), spec(f32, 2)];
const countOf = (code, pattern) => code.match(new RegExp(pattern, "g"))?.length ?? 0;

/** A kernel that stores `f` of one tile. */
const mapping = (shape, f) => kernel((x, y) => t.store(y, [0, 0], f(t.load(x, [0, 0], shape))));

describe.runIf(hasLlvm)("folds", () => {
  it("give each thread one row, and find a maximum once for its value and its position", () => {
    const options = { axis: 1, keepDims: true };
    const best = mapping([16, 128], (x) => t.max(x, options) + t.argmax(x, options));
    expect(countOf(compiled(best, "sm_80", FLOATS).code, "shfl")).toBe(6);
  });

  it("sum two tiles behind one barrier, in one tree of shuffles, and fuse the products of one", () => {
    const moments = mapping([1, 2048], (x) => x * (t.sum(x) / 2048) - t.sum(x * x));
    const { code } = compiled(moments, "sm_80", FLOATS);
    expect(["bar.sync", "shfl", "mul.rn.f32"].map((name) => countOf(code, name))).toEqual([1, 7, 2]);
    const [found, wanted] = ["sim:sm_80", "ref"].map((device) => {
      const out = zeros([1, 2048], { dtype: f32, device });
      launch(moments, [1], [filled(device, f32, [1, 2048], (i) => i % 7), out]);
      return out.toArray();
    });
    expect(found).toEqual(wanted);
  });

  it("add what precedes a thread's run to each element once", () => {
    const { code } = compiled(
      mapping([1, 2048], (x) => t.cumsum(x)),
      "sm_80",
      FLOATS,
    );
    expect(countOf(code, "selp")).toBeLessThanOrEqual(40);
    expect(countOf(code, "add.rn.f32")).toBeLessThanOrEqual(90);
  });

  it("draw both words of each of Philox's products from one instruction", () => {
    const { code } = compiled(
      mapping([1, 128], (x) => t.rand(7, i32(x))),
      "sm_80",
      FLOATS,
    );
    expect(countOf(code, "mul\\.(hi|lo)")).toBeLessThan(4);
  });
});

describe.runIf(hasLlvm)("a constant slice", () => {
  it.each([
    ["halves", [32, 128], (x) => t.concat([t.slice(x, 1, 64, 128), -t.slice(x, 1, 0, 64)], 1)],
    ["a few columns", [8, 16], (x) => t.slice(x, 1, 4, 8)],
    ["a row", [8, 512], (x) => t.expandDims(t.take(x, 3, 0), 0)],
    ["a window", [8, 512], (x) => t.slice(x, 0, 1, 5) + t.slice(x, 0, 3, 7)],
  ])("of %s stays in registers", (_, shape, f) => {
    const slicing = mapping(shape, f);
    expect(compiled(slicing, "sm_80", FLOATS).code).not.toMatch(/ld\.shared/);
    const [found, wanted] = ["sim:sm_80", "ref"].map((device) => {
      const out = zeros(shape, { dtype: f32, device });
      launch(slicing, [1], [filled(device, f32, shape), out]);
      return out.toArray();
    });
    expect(found).toEqual(wanted);
  });
});

describe.runIf(hasLlvm)("a scatter", () => {
  it("does not narrow a gather that shares its indices", () => {
    const routed = kernel((x, rows, w, out) => {
      const places = t.expandDims(t.load(rows, [0], [64]), 1) * 64 + t.arange(64);
      t.scatter(out, [places], t.mma(t.gather(x, [places]), t.load(w, [0, 0], [64, 64])));
    });
    const { remarks } = compiled(routed, "sm_80", [spec(f16, 1), spec(i32, 1), spec(f16, 2), spec(f16, 1)]);
    expect(remarks.find(({ access }) => access === "gather").vectorBytes).toBe(16);
  });
});

describe.runIf(hasLlvm)("a row divided by one value", () => {
  const dividing = kernel((x, divisors, out) => {
    t.store(out, [t.bid(0), 0], t.load(x, [t.bid(0), 0], [1, 1024]) / t.load(divisors, [t.bid(0)], []));
  });

  it("has one division for the reciprocal, and one for the dividends that are out of range", () => {
    const { code } = compiled(dividing, "sm_80", [spec(f32, 2), spec(f32, 1), spec(f32, 2)]);
    expect(countOf(code, "(div|rcp)\\.rn")).toBe(2);
  });

  it("is correctly rounded, whatever the sizes and signs", () => {
    const edges = [0, -0, Infinity, NaN, 1e-45, 2 ** -126, 2 ** -101, 2 ** -99, 1e30, -3e38];
    const divisors = Float32Array.of(...edges, 3, -3, 6, 1 - 2 ** -24, 1e-20, -7e20, 2 ** 124 * 0.9);
    const scramble = (i) => Math.imul(i + 1, 2654435761) / 2 ** 31;
    // Some threads have only ordinary dividends, some one edge, and some have dividends of every size.
    const dividendAt = (i) =>
      i % 512 >= 384
        ? scramble(i) * 2 ** ((i % 277) - 149)
        : i % 1024 < 200 && i % 4 === 0
          ? edges[(i / 4) % edges.length]
          : scramble(i);
    const x = Float32Array.from({ length: divisors.length * 1024 }, (_, i) => dividendAt(i));
    const options = { device: "sim:sm_80", shape: [divisors.length, 1024] };
    const out = zeros(options.shape, { dtype: f32, device: options.device });
    launch(dividing, [divisors.length], [tensor(x, options), tensor(divisors, { device: options.device }), out]);
    expect(out.toArray()).toEqual(x.map((dividend, i) => dividend / divisors[i >> 10]));
  });
});
