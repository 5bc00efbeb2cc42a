import { describe, expect, it } from "vitest";
import { capture, f16, f4e2m1, i32, tensor, u64, zeros } from "tilec";
import { counting, error } from "./support.js";

const on = { device: "ref" };
const x: any = tensor(counting(6), { shape: [2, 1, 3], ...on });

describe("at", () => {
  it.each([
    [() => x.at(-1), [[3, 4, 5]]],
    [() => x.at(0, -1, -2), 1],
    [() => x.at({}, 0, -1), [2, 5]],
    [() => x.at(1n, i32(0), { start: -2 }), [4, 5]],
    [() => x.at(0, 0, { end: -1 }), [0, 1]],
    [() => x.at(0, 0, { start: -99, end: Infinity }), [0, 1, 2]],
    [() => x.at(0, 0, { start: -1, end: 1 }), []],
    [() => x.permute([2, 1, 0]).at(-1, 0), [2, 5]],
    [() => tensor([0, 1, 2, 3, 4], { dtype: f4e2m1, ...on }).at({ start: -4, end: -2 }), [1, 2]],
  ])("gives what NumPy does: %s", (view, list) => expect(view().toList()).toEqual(list));

  it("gives a view", () => {
    const y = zeros([2, 2], on);
    y.at(-1, { start: -1 }).copyFrom([7]);
    expect([...y.toArray()]).toEqual([0, 0, 0, 7]);
  });

  it.each([
    [[2], /index 2 is outside axis 0/],
    [[0, 0, -4], /index -4 is outside axis 2/],
    [[0, 0, 0, 0], /4 indices/],
    [[0.5], /whole number/],
    [[undefined], /whole number/],
    [[[1]], /whole number/],
    [[x], /whole number/],
    [[{ step: 2 }], /step/],
    [[{ start: "1" }], /start of a range/],
  ])("refuses %o", (indices, message) => expect(() => x.at(...indices)).toThrow(error("bad-index", message)));
});

describe("item and toList", () => {
  it("give each dtype's natural value", () => {
    expect(tensor([[0.5]], { dtype: f16, ...on }).item()).toBe(0.5);
    expect(tensor(true, on).item()).toBe(true);
    expect(tensor([2n ** 64n - 1n], { dtype: u64, ...on }).item()).toBe(2n ** 64n - 1n);
    expect(tensor([[true], [false]], on).toList()).toEqual([[true], [false]]);
    expect(zeros([2, 0, 3], on).toList()).toEqual([[], []]);
  });

  it("take an index for each axis, or one in row-major order", () => {
    const transposed = x.permute([2, 1, 0]);
    expect([x.item(1, 0, -3), x.item(-1), transposed.item(1), transposed.item(-2)]).toEqual([3, 5, 3, 2]);
  });

  it.each([
    [() => x.item(), "shape-mismatch", /has 6/],
    [() => zeros([0], on).item(), "shape-mismatch", /has 0/],
    [() => x.item(6), "bad-index", /outside/],
    [() => x.item(0, 0), "bad-index", /2 indices/],
    [() => capture(() => x.item(0)), "not-capturable", /read a tensor/],
  ])("refuse %s", (call, code, message) => expect(call).toThrow(error(code, message)));
});

describe("squeeze and unsqueeze", () => {
  it.each([
    [() => x.squeeze(), [2, 3]],
    [() => x.squeeze(-2), [2, 3]],
    [() => x.unsqueeze(0).squeeze([0, 2]), [2, 3]],
    [() => x.squeeze([]), [2, 1, 3]],
    [() => x.unsqueeze(-1), [2, 1, 3, 1]],
    [() => x.unsqueeze(-4), [1, 2, 1, 3]],
  ])("keep the elements: %s", (view, shape) => {
    expect(view()).toMatchObject({ shape, size: 6, isContiguous: true, address: x.address });
  });

  it("take views with gaps, and rank 0", () => {
    expect(x.at({}, {}, 1).squeeze().unsqueeze(1).toList()).toEqual([[1], [4]]);
    expect(tensor(3, on).unsqueeze(0).squeeze()).toMatchObject({ shape: [], size: 1 });
  });

  it.each([
    [() => x.squeeze(0), "shape-mismatch"],
    [() => x.squeeze(3), "bad-axis"],
    [() => x.squeeze([1, -2]), "bad-axis"],
    [() => x.unsqueeze(4), "bad-axis"],
    [() => x.unsqueeze(), "bad-axis"],
  ])("refuse %s", (call, code) => expect(call).toThrow(error(code)));
});
