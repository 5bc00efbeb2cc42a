/** Every operator on every pair of edge values of every dtype. */
import { f32, i32, i64 } from "tilec";
import * as t from "tilec/lang";
import { arithmeticType, bitsOf, DTYPE_NAMES, isFloat, isInteger, type DTypeName } from "../../core/dtypes.js";
import { fma32, fma64 } from "../../core/fma.js";
import { runChecks, type Check, type Input } from "./checks.js";
import { conformance } from "./devices.js";
import { edgeValues } from "./values.js";

type Binary = (a: any, b: any) => any;

/** The inputs are a column and a row of edge values, so each result is a table of all pairs. */
function table(dtype: DTypeName, convert: (x: any) => unknown = (x) => x) {
  const values = edgeValues(dtype);
  const inputs: Input[] = [
    [dtype, [16, 1], (i) => values[i]],
    [dtype, [1, 16], (_, j) => values[j]],
  ];
  /** Without `meaning`, the kernel's own text says what to expect. */
  const binary = (result: DTypeName, f: Binary, meaning = f): Check => [
    result,
    [16, 16],
    f,
    (i, j) => meaning(convert(values[i]), convert(values[j])),
  ];
  const unary = (result: DTypeName, f: Binary, meaning = f): Check => [
    result,
    [16, 1],
    f,
    (i) => meaning(convert(values[i]), 0),
  ];
  return { inputs, binary, unary };
}

const COMPARISONS: Binary[] = [
  (a, b) => a < b,
  (a, b) => a <= b,
  (a, b) => a > b,
  (a, b) => a >= b,
  (a, b) => a === b,
  (a, b) => a !== b,
];

const truncated = (a: bigint, b: bigint) => (b === 0n ? 0n : a / b);
const remainder = (a: bigint, b: bigint) => (b === 0n ? 0n : a % b);
const floor = (a: bigint, b: bigint) => truncated(a, b) - (remainder(a, b) * b < 0n ? 1n : 0n);
const ceiling = (a: bigint, b: bigint) => truncated(a, b) + (remainder(a, b) * b > 0n ? 1n : 0n);

/** About 40 bits of the quotient, the last of which says whether more follow: it rounds to `f32` as the exact one. */
function nearest(a: bigint, b: bigint): number {
  if (a === 0n || b === 0n) return Number(a) / Number(b);
  const shift = 40 - Math.round(Math.log2(Math.abs(Number(a) / Number(b))));
  const [x, y] = shift < 0 ? [a, b << BigInt(-shift)] : [a << BigInt(shift), b];
  return Number(floor(x, y) + ceiling(x, y)) * 2 ** (-shift - 1);
}

conformance("a quotient of integers near halfway between two floats", (device) => {
  const dividends = [16777217, 50331651, 50331657, -2147483583, 2071690107, 1056964671, 123456789, 2130706559];
  const divisors = [3, -7, 16777217, 2147483647, 63, 2147483583, 127, 1000000007];
  const inputs: Input[] = [
    ["i32", [8, 1], (i) => dividends[i]],
    ["i32", [1, 8], (_, j) => divisors[j]],
  ];
  runChecks(device, inputs, [
    ["f32", [8, 8], (a, b) => a / b, (i, j) => nearest(BigInt(dividends[i]), BigInt(divisors[j]))],
    ["f32", [8, 1], (a) => a / 3, (i) => dividends[i] / 3],
  ]);
});

for (const dtype of DTYPE_NAMES.filter(isInteger)) {
  const wide = arithmeticType(dtype);
  const bits = BigInt(bitsOf(wide));
  const { inputs, binary, unary } = table(dtype, BigInt);

  conformance(`${dtype} arithmetic`, (device) =>
    runChecks(device, inputs, [
      binary(wide, (a, b) => a + b),
      binary(wide, (a, b) => a - b),
      binary(wide, (a, b) => a * b),
      unary(wide, (a) => -a),
      unary(
        wide,
        (a) => Math.abs(a),
        (a) => (a < 0n ? -a : a),
      ),
      binary(
        dtype,
        (a, b) => Math.min(a, b),
        (a, b) => (a < b ? a : b),
      ),
      binary(
        dtype,
        (a, b) => Math.max(a, b),
        (a, b) => (a > b ? a : b),
      ),
      binary(dtype, (a, b) => (a ? a : b)),
      binary(
        wide,
        (a, b) => t.mulHi(a, b),
        (a, b) => (a * b) >> bits,
      ),
      binary(wide, (a, b) => a % b, remainder),
      binary("f32", (a, b) => a / b, nearest),
      binary(wide, (a, b) => Math.trunc(a / b), truncated),
      binary(wide, (a, b) => Math.floor(a / b), floor),
      binary(wide, (a, b) => t.cdiv(a, b), ceiling),
      unary(
        wide,
        (a) => t.floorDiv(a, 8),
        (a) => floor(a, 8n),
      ),
      unary(
        wide,
        (a) => t.floorDiv(a, 7),
        (a) => floor(a, 7n),
      ),
      unary(
        wide,
        (a) => Math.ceil(a / 8),
        (a) => ceiling(a, 8n),
      ),
      unary(
        wide,
        (a) => Math.ceil(a / 7),
        (a) => ceiling(a, 7n),
      ),
      unary(
        wide,
        (a) => Math.trunc(a / 8),
        (a) => a / 8n,
      ),
      unary(
        wide,
        (a) => a % 8,
        (a) => a % 8n,
      ),
      unary(
        wide,
        (a) => a % 1,
        () => 0,
      ),
      ...COMPARISONS.map((f) => binary("bool", f)),
    ]),
  );

  conformance(`${dtype} bits`, (device) => {
    const ones = (a: bigint) => BigInt.asUintN(Number(bits), a).toString(2).replaceAll("0", "").length;
    const popcount = unary("i32", (a) => i32(t.popcount(a + 0)), ones);
    const logical: Binary[] = [(a, b) => a & b, (a, b) => a | b, (a, b) => a ^ b];
    if (bits === 64n) {
      return runChecks(device, inputs, [
        ...logical.map((f) => binary(dtype, f)),
        unary(dtype, (a) => ~a),
        binary(
          dtype,
          (a, b) => a << b,
          (a, b) => a << (b & 63n),
        ),
        binary(
          dtype,
          (a, b) => a >> b,
          (a, b) => a >> (b & 63n),
        ),
        binary(
          "u64",
          (a, b) => a >>> b,
          (a, b) => BigInt.asUintN(64, a) >> (b & 63n),
        ),
        popcount,
      ]);
    }
    const plain = table(dtype);
    runChecks(device, inputs, [
      ...[...logical, (a: any, b: any) => a << b, (a: any, b: any) => a >> b].map((f) => plain.binary("i32", f)),
      plain.binary("u32", (a, b) => a >>> b),
      plain.binary("i32", (a, b) => Math.imul(a, b)),
      plain.unary("i32", (a) => ~a),
      plain.unary("i32", (a) => Math.clz32(a)),
      plain.unary("i32", (a) => Math.imul(a ^ (a >>> 16), 0x85ebca6b)),
      popcount,
    ]);
  });
}

for (const dtype of DTYPE_NAMES.filter(isFloat)) {
  const wide = arithmeticType(dtype);
  const { inputs, binary, unary } = table(dtype);
  const exact: Binary[] = [(a) => -a, (a) => Math.abs(a), (a) => Math.sqrt(a), (a) => Math.sign(a)];
  const whole: Binary[] = [(a) => Math.floor(a), (a) => Math.ceil(a), (a) => Math.trunc(a), (a) => Math.round(a)];
  conformance(
    `${dtype} arithmetic`,
    (device) =>
      runChecks(device, inputs, [
        binary(wide, (a, b) => a + b),
        binary(wide, (a, b) => a - b),
        binary(wide, (a, b) => a * b),
        binary(wide, (a, b) => a / b),
        binary(wide, (a, b) => a % b),
        binary(
          wide,
          (a, b) => t.fma(a, b, a),
          (a, b) => (wide === "f64" ? fma64 : fma32)(a, b, a),
        ),
        binary(dtype, (a, b) => Math.min(a, b)),
        binary(dtype, (a, b) => Math.max(a, b)),
        binary(dtype, (a, b) => (a ? a : b)),
        binary(
          dtype,
          (a, b) => t.where(a < b, a, b),
          (a, b) => (a < b ? a : b),
        ),
        unary(
          wide,
          (a) => t.clamp(a * 1, -1, 2),
          (a) => Math.min(Math.max(a, -1), 2),
        ),
        unary(wide, (a) => a + 0),
        unary(wide, (a) => a * 0),
        unary(wide, (a) => a / 4),
        unary(
          "f32",
          (a) => f32(Math.fround(a)),
          (a) => a,
        ),
        unary("i32", (a) => a | 0),
        unary(
          "bool",
          (a) => t.isNaN(a),
          (a) => Number.isNaN(a),
        ),
        unary("bool", (a) => !a),
        ...[...exact, ...whole].map((f) => unary(wide, f)),
        ...COMPARISONS.map((f) => binary("bool", f)),
      ]),
    { needs: [dtype] },
  );
}

conformance("masks", (device) => {
  const { inputs, binary, unary } = table("bool", Boolean);
  runChecks(device, inputs, [
    ...[(a: any, b: any) => a && b, (a: any, b: any) => a || b, ...COMPARISONS].map((f) => binary("bool", f)),
    unary("bool", (a) => !a),
    binary("i32", (a, b) => a + b),
    binary("i32", (a, b) => a & b),
    binary("bool", (a, b) => (a ? b : !b)),
  ]);
});

conformance("mixed dtypes promote", (device) => {
  const [signed, unsigned, halves] = (["i32", "u32", "f16"] as const).map(edgeValues) as number[][];
  runChecks(
    device,
    [
      ["i32", [16, 1], (i) => signed[i]],
      ["u32", [1, 16], (_, j) => unsigned[j]],
      ["f16", [1, 16], (_, j) => halves[j]],
    ],
    [
      ...COMPARISONS.map((f): Check => ["bool", [16, 16], f, (i, j) => f(signed[i], unsigned[j])]),
      ["i64", [16, 16], (a, b) => i64(a) + b, (i, j) => signed[i] + unsigned[j]],
      ["f32", [16, 16], (a, _, c) => a * c, (i, j) => Math.fround(signed[i]) * halves[j]],
      ["f32", [16, 1], (a) => a * 0.5, (i) => Math.fround(signed[i]) * 0.5],
      ["i32", [16, 1], (a) => a + 0x9e3779b9, (i) => signed[i] + 0x9e3779b9],
      ["i32", [16, 1], (a) => (a / 3) | 0, (i) => (signed[i] / 3) | 0],
    ],
  );
});
