import fc from "fast-check";
import { expect, it } from "vitest";
import { apply, depositBits, extractBits, rank, singleBits, span } from "../../compiler/layout/bits.js";
import { blockedLayout, runLength } from "../../compiler/layout/blocked.js";
import { swizzledLayout } from "../../compiler/layout/boxes.js";
import { Layout } from "../../compiler/layout/layout.js";
import { inverseOrder, permutationMap } from "../../compiler/layout/position.js";
import { conflictWays, exchangeLayout, sharedAccess } from "../../compiler/layout/swizzle.js";

const check = (...args) => fc.assert(fc.property(...args), { seed: 1, numRuns: 300 });
const MASK = 2 ** 11 - 1;

/** Five lane bits and two warp bits, of which some may be copies. */
const layouts = (copies) =>
  fc
    .shuffledSubarray([...singleBits(MASK), ...Array(copies).fill(0)], { minLength: 7, maxLength: 7 })
    .map((bases) => new Layout(MASK, bases.slice(0, 5), bases.slice(5)));

it("deposits what it extracts", () => {
  check(
    fc.nat(2 ** 30),
    fc.nat(2 ** 30),
    (value, mask) => depositBits(extractBits(value, mask), mask) === (value & mask),
  );
});

it("gives every element to some thread", () => {
  check(layouts(3), ({ thread, register }) => new Set(span([...thread, ...register])).size === MASK + 1);
});

it("takes away the register bits that it added", () => {
  check(layouts(3), fc.nat(255), (layout, added) => layout.withRegisters(added).without(added).key === layout.key);
});

it("permutes positions as the axes are permuted, and back", () => {
  expect(apply(permutationMap([2, 4, 8], [2, 0, 1]), 1 * 32 + 3 * 8 + 5)).toBe(5 * 8 + 1 * 4 + 3);
  check(layouts(3), fc.shuffledSubarray([0, 1, 2], { minLength: 3 }), (layout, order) => {
    const shape = [4, 16, 32];
    const back = permutationMap(
      order.map((axis) => shape[axis]),
      inverseOrder(order),
    );
    return layout.permuted(permutationMap(shape, order)).permuted(back).key === layout.key;
  });
});

it("gives each thread a vector and each warp a line, along either axis", () => {
  for (const axis of [0, 1]) {
    const layout = blockedLayout({ laneBits: 5, warpBits: 2 }, { shape: [64, 64], axis, vector: 8, elementBytes: 2 });
    expect([runLength(layout, [64, 64], axis), runLength(layout, [64, 64], axis, true)]).toEqual([8, 64]);
  }
});

it("exchanges words between any two layouts with no overlap and no bank conflict", () => {
  check(layouts(0), layouts(0), fc.constantFrom(4, 8), fc.boolean(), (writer, reader, elementBytes, readsMatrices) => {
    const shared = exchangeLayout({ writer, reader, elementBytes, readsMatrices });
    expect(rank(shared.bases)).toBe(11);
    expect(Math.max(...shared.bases)).toBeLessThan((MASK + 1) * elementBytes);
    expect(conflictWays(sharedAccess(writer, shared, false), shared)).toBe(1);
    expect(conflictWays(sharedAccess(reader, shared, readsMatrices), shared)).toBe(1);
  });
});

it("counts the conflicts of reading down a column", () => {
  const rowMajor = { elementBytes: 4, bases: singleBits(1023).map((bit) => 4 * bit) };
  const down = new Layout(1023, [32, 64, 128, 256, 512], [1, 2]);
  expect(conflictWays(sharedAccess(down, rowMajor, false), rowMajor)).toBe(32);
});

it("swizzles rows of 128 bytes as TMA does", () => {
  const { bases, box } = swizzledLayout({ shape: [16, 128], axis: 1, elementBytes: 2 });
  expect(box).toEqual([16, 64]);
  expect(apply(bases, 3 * 128 + 8 * 5)).toBe(3 * 128 + 16 * (5 ^ 3));
  expect(apply(bases, 64)).toBe(16 * 128);
});
