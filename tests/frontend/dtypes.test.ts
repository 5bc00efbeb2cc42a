/** The dtype and shape that each expression gets. */
import { bf16, f16, f32, f64, i32, i64, i8, u32, u64, u8 } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, test } from "vitest";
import { errorOf, evaluated, fromText, typeOf } from "./support.js";

const ARGUMENTS = {
  h: f16(1),
  bf: bf16(1),
  s: f32(1),
  d: f64(1),
  b: i8(1),
  ub: u8(1),
  i: i32(1),
  u: u32(1),
  l: i64(1),
  ul: u64(1),
  m: true,
  n: 3,
  w: 0.1,
};
const withArguments = (body: string) => fromText(`(${Object.keys(ARGUMENTS)}) => ${body}`);
const typeOfText = (body: string, indexType?: "i64") =>
  typeOf(withArguments(body), Object.values(ARGUMENTS), indexType);
const valueOfText = (body: string) => evaluated(withArguments(body), ...Object.values(ARGUMENTS));

const TYPES = {
  "i32[]": [
    "b + b",
    "b + ub",
    "m + m",
    "-b",
    "i * 4294967296",
    "u | 0",
    "s | 0",
    "~u",
    "Math.imul(l, l)",
    "Math.floor(i / 2)",
    "m ? ub : -1",
    "n + 1",
    "i ** 2",
    "t.sum(t.arange(4) < 2)",
  ],
  "u32[]": ["u + 1", "u + -1", "ub + u", "u + m", "i >>> 0", "u + (m ? 1 : 2)", "u % 3"],
  "i64[]": ["l + u", "l & i", "l << 1", "i + 1n", "BigInt.asUintN(32, l)", "t.cdiv(l, 3)"],
  "u64[]": ["l >>> 1", "BigInt.asUintN(64, l)", "ul + 1n", "ul * 3"],
  "f32[]": [
    "h + h",
    "h + bf",
    "h * 2",
    "i + 0.5",
    "i / i",
    "l * s",
    "w",
    "w * h",
    "Math.exp(i)",
    "m ? h : bf",
    "m ? h : -1e9",
    "Math.fround(d)",
  ],
  "f64[]": ["d + s", "w * d", "(i / 3) * d", "Math.sqrt(d)"],
  "f16[]": ["m ? h : 0", "Math.max(h, h, 0.5)", "t.clamp(h, 0, 1)", "t.max(t.full([3], 1, f16))"],
  "u8[]": ["Math.min(ub, 200)", "{ let v = 0; for (let k = 0; k < n; k++) v = ub; return v; }"],
  "bool[]": ["i < u", "m && s > 0", "!s"],
  "f32[3,4]": [
    "t.zeros([3, 1], f16) + t.arange(4)",
    "{ let sum = 0; for (let k = 0; k < n; k++) sum += t.zeros([3, 4], f16); return sum; }",
    "{ let x = t.arange(4); if (m) x = t.zeros([3, 1], f32); return x; }",
    "t.mma(t.zeros([3, 5], f16), t.zeros([5, 4], f16))",
  ],
  "i32[2,3,4]": ["t.mma(t.zeros([2, 3, 5], i8), t.zeros([5, 4], i8))"],
  "i32[4]": ["t.arange(4) < 2 ? 1 : 1", "t.where(t.arange(4) < 2, i, i)"],
  "f32[1]": [
    "{ let x = t.zeros([8], f32); for (let k = 4; k >= 1; k /= 2) x = t.slice(x, 0, 0, k) + t.slice(x, 0, k); return x; }",
  ],
};

for (const [type, bodies] of Object.entries(TYPES)) {
  describe(type, () => test.each(bodies)("%s", (body) => expect(typeOfText(body)).toBe(type)));
}

test.each([
  ["i + u", "mixed-signedness"],
  ["l / ul", "mixed-signedness"],
  ["t.arange(2) > 0 ? i : u", "mixed-signedness"],
  ["i + 2 ** 33", "literal-range"],
  ["i % 2 ** 31", "literal-range"],
  ["Math.min(u, -1)", "literal-range"],
  ["s * 1e300", "literal-range"],
])("%s is refused", (body, code) => expect(errorOf(() => typeOfText(body)).code).toBe(code));

test("indices and counters widen with the launch, and stated dtypes do not", () => {
  const counter = "{ let k = 0; while (k < n) k++; return k; }";
  for (const body of ["t.bid(0)", "t.numBlocks(0)", "n", counter, "t.sum(t.arange(2))"]) {
    expect([typeOfText(body), typeOfText(body, "i64")]).toEqual(["i32[]", "i64[]"]);
  }
  for (const body of ["i + 1", "Math.imul(n, 3)", "i32(n) * 3"]) expect(typeOfText(body, "i64")).toBe("i32[]");
});

test("a seed from 2^31 to 2^32 widens indices, but a hash of them keeps JavaScript's bits", () => {
  const hash = (seed: number, i: number) => [seed | 0, (seed << 13) >>> 0, (seed ^ ((i + 9) << 30)) >> 3, seed + i * 2];
  const inKernel = (seed: number) => hash(seed, t.bid(0));
  for (const seed of [7, 0xdeadbeef]) expect(evaluated(inKernel, seed)).toEqual(hash(seed, 0));
  expect(evaluated((n) => [(t.bid(0) + 3) * 2 ** 30 < n], 3e9)).toEqual([0]);
  expect(evaluated((n) => n >> 8, 2 ** 40)).toEqual([2 ** 32]);
});

test("a counter is as wide as its bound", () => {
  expect(typeOfText("{ let k = 0; for (; k < l; k++); return k; }")).toBe("i64[]");
  expect(valueOfText("{ let k = 0; for (; k < l * 2 ** 33; k += 2 ** 30); return k; }")).toEqual([2 ** 33]);
  expect(valueOfText("{ let k = 0; for (; k < 2 ** 33; k += 2 ** 30) n++; return [k, n]; }")).toEqual([2 ** 33, 11]);
});

test("a plain fraction keeps its precision against f64, and rounds once against f32", () => {
  expect(valueOfText("[w * d, (1 - w) * d, w * s]")).toEqual([0.1, 0.9, Math.fround(0.1)]);
});

test("integer division by zero gives 0", () => {
  expect(
    valueOfText("[Math.floor(n / (i - 1)), t.cdiv(n, i - 1), n % (i - 1), t.floorDiv(3, 0), n / (i - 1)]"),
  ).toEqual([0, 0, 0, 0, Infinity]);
});
