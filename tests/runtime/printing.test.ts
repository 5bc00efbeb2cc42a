import { format, inspect, stripVTControlCharacters } from "node:util";
import { describe, expect, it } from "vitest";
import * as tilec from "tilec";
import { bf16, capture, f16, f4e2m1, f64, f6e2m3, i32, kernel, randn, tensor, u64, zeros } from "tilec";
import { softmax } from "tilec/ops";
import { DTYPE_NAMES } from "../../core/dtypes.js";
import { CudaStandIn, hasCudaStandIn, STATUS } from "./stand-in/cuda.js";
import { counting, error, withLlvm } from "./support.js";

const on = { device: "ref" };
const of = (data: any, dtype?: any): any => tensor(data, { dtype, ...on });
const counted = (shape: number[], dtype: any = i32) =>
  tensor(counting(shape.reduce((a, b) => a * b)), { shape, dtype, ...on });
const linesOf = (x: unknown, options = {}) => inspect(x, { breakLength: 80, ...options }).split("\n");
const elementsOf = (x: unknown, options = {}) =>
  inspect(x, { breakLength: Infinity, ...options }).replace(/^.*?: /, "");

describe("a printed tensor", () => {
  it("has its dtype, shape and device, and its columns aligned at the point", () => {
    expect(format(of([1, 2.5]))).toBe("Tensor<f32> [2] on ref: [1, 2.5]");
    const matrix = of([
      [1, -2.5, NaN],
      [100.25, 1e-7, -Infinity],
    ]);
    expect(linesOf(matrix)).toEqual([
      "Tensor<f32> [2, 3] on ref:",
      "  [[  1   , -2.5 ,       NaN],",
      "   [100.25,  1e-7, -Infinity]]",
    ]);
    expect(linesOf(counted([2, 1, 2])).slice(1)).toEqual(["  [[[0, 1]],", "", "   [[2, 3]]]"]);
    expect(`${matrix}`).toBe("Tensor<f32> [2, 3] on ref");
  });

  it.each([
    [of(7), "7"],
    [zeros([0], on), "[]"],
    [zeros([1e6, 0], on), "[]"],
    [of([0.1, 1 / 3, -0, 1e15, 16777216, 1e-45]), "[0.1, 0.33333334, -0, 1e+15, 16777216, 1e-45]"],
    [of([0.1, 1 / 3], f64), "[0.1, 0.3333333333333333]"],
    [of([0.1, 1 / 3, 65504], f16), "[0.1, 0.3333, 65504]"],
    [of([0.1, 1 / 3], bf16), "[0.1, 0.334]"],
    [of([0.75, 7.5], f6e2m3), "[0.75, 7.5]"],
    [of([2n ** 64n - 1n], u64), "[18446744073709551615]"],
    [of([true, false]), "[true, false]"],
    [counted([2, 3]).permute([1, 0]).at({ start: 1 }), "[[1, 4], [2, 5]]"],
    [of([1, 2]).broadcastTo([2, 2]), "[[1, 2], [1, 2]]"],
    [of([0, 1, 2, 3, 4], f4e2m1).at({ start: 1 }), "[1, 2, 3, 4]"],
  ])("shows %s", (x, text) => expect(elementsOf(x)).toBe(text));

  it.each(DTYPE_NAMES.filter((name) => name.includes("f")))("has digits that give the same %s again", (name) => {
    const dtype = (tilec as any)[name];
    const values = Array.from(randn([90], { seed: 1, dtype: f64, ...on }).toArray(), (x, i) => x * 3 ** (i - 45));
    const x = of(values, dtype);
    expect(of(elementsOf(x).slice(1, -1).split(", ").map(Number), dtype).toList()).toEqual(x.toList());
  });

  it("is summarised when large", () => {
    expect(elementsOf(counted([101]))).toBe("[0, 1, 2, ..., 98, 99, 100]");
    expect(elementsOf(counted([10, 100]))).not.toContain("...");
    expect(linesOf(counted([7, 1000])).slice(3, 6)).toEqual([
      "   [2000, 2001, 2002, ..., 2997, 2998, 2999],",
      "   ...,",
      "   [4000, 4001, 4002, ..., 4997, 4998, 4999],",
    ]);
    expect(linesOf(randn([50, 50], { seed: 1, ...on }))).toHaveLength(8);
    const deep = of(1).broadcastTo(new Array(40).fill(2));
    expect(elementsOf(deep).match(/1/g)).toHaveLength(512);
  });

  it.each([f4e2m1, f6e2m3])("has the right corners of a large view of %s", (dtype) => {
    const x = randn([301, 203], { seed: 2, dtype, ...on })
      .permute([1, 0])
      .at({ start: 1 });
    const row = (i: number) => `[${inspect(x.item(i, 0))}, ..., ${inspect(x.item(i, -1))}]`;
    expect(elementsOf(x, { maxArrayLength: 2 })).toBe(`[${row(0)}, ..., ${row(-1)}]`);
  });

  it("follows the options of util.inspect", () => {
    const x = counted([200]);
    expect(elementsOf(x, { maxArrayLength: null })).toBe(`[${[...counting(200)].join(", ")}]`);
    expect(elementsOf(x, { maxArrayLength: 4 })).toBe("[0, 1, ..., 198, 199]");
    expect(elementsOf(x, { maxArrayLength: 1 })).toBe("[0, ...]");
    expect(inspect(x, { maxArrayLength: 0 })).toBe(String(x));
    expect(inspect({ x }, { depth: 0 })).toBe(`{ x: ${x} }`);
    expect(linesOf(counted([12]), { breakLength: 24 }).slice(1)).toEqual([
      "  [ 0,  1,  2,  3,  4,",
      "    5,  6,  7,  8,  9,",
      "   10, 11]",
    ]);
    const matrix = counted([3, 30]);
    const coloured = inspect(matrix, { colors: true });
    expect(coloured).toContain(inspect(89, { colors: true }));
    expect(stripVTControlCharacters(coloured)).toBe(inspect(matrix));
  });

  it("says why it has no elements to show", () => {
    const [disposed, live] = [of([1]), of([1])];
    disposed.dispose();
    expect(elementsOf(disposed)).toBe("<disposed>");
    capture(() => expect(elementsOf(live)).toBe("<not read while a graph is being captured>"));
  });

  it.runIf(withLlvm())("says that its buffer was taken away", () => {
    const data = counting(2);
    const shared = tensor(data, { device: "cpu" });
    structuredClone(data.buffer, { transfer: [data.buffer] });
    expect(elementsOf(shared)).toBe("<detached>");
  });

  it("has no elements in an error's message", () => {
    const x = of([123456]);
    const withoutElements = (code: string) => error(code, /Tensor<f32> \[1\] on ref(?!:)/);
    expect(() => softmax([x] as any)).toThrow(withoutElements("bad-argument"));
    expect(() => zeros(x)).toThrow(withoutElements("bad-shape"));
    expect(() => kernel(() => undefined, { warps: x })).toThrow(withoutElements("bad-option"));
    expect(inspect(x)).toContain("123456");
  });
});

describe.runIf(hasCudaStandIn())("a printed tensor on a GPU", () => {
  it("has only what is shown copied to the host, and a failure does not throw", () => {
    const standIn = new CudaStandIn();
    const device = standIn.open();
    const x = counted([200, 300]);
    const copies = [x.to(device).permute([1, 0]), zeros([1000, 1000], { dtype: f4e2m1, device })];
    device.synchronize();
    const before = standIn.copiedBytes();
    expect(elementsOf(copies[0])).toBe(elementsOf(x.permute([1, 0])));
    expect(elementsOf(copies[1])).toContain("0, ..., 0");
    expect(standIn.copiedBytes() - before).toBe(36 * 4 + 36);
    standIn.inject("cuStreamSynchronize", STATUS.illegalAddress);
    expect(elementsOf(copies[0])).toMatch(/^<unreadable: .+>$/);
  });
});
