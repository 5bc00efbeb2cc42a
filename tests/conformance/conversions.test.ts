import { bf16, f16, f32, f8e4m3, f8e5m2, kernel, u16, u32, u8 } from "tilec";
import * as t from "tilec/lang";
import { describe, it } from "vitest";
import { dtypeNamed } from "../../compiler/api/dtypes.js";
import { bytesOf, DTYPE_NAMES, isFloat, unsignedOfSize, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { decodeFloat, encodeFloat, type NarrowFloat } from "../../core/floats.js";
import { castScalar, fromBits } from "../../core/scalars.js";
import { asElement, expectElements, range, runChecks, type Check } from "./checks.js";
import { valuesIn } from "./device.js";
import { conformance } from "./devices.js";
import { edgeValues } from "./values.js";

/** Exponent bits, fraction bits, and how many codes are finite and not negative: from IEEE 754 and OCP's FP8. */
const FORMATS = { f16: [5, 10, 0x7c00], bf16: [8, 7, 0x7f80], f8e5m2: [5, 2, 0x7c], f8e4m3: [4, 3, 0x7f] } as const;
const NARROW = Object.keys(FORMATS) as (keyof typeof FORMATS)[];

/** The values of a format in ascending order, and then the one that would come next. */
function ladderOf(dtype: keyof typeof FORMATS): number[] {
  const [exponentBits, fractionBits, finite] = FORMATS[dtype];
  return range(finite + 1).map((code) => {
    const [exponent, fraction] = [code >> fractionBits, (code % 2 ** fractionBits) / 2 ** fractionBits];
    return (exponent ? 1 + fraction : 2 * fraction) * 2 ** (exponent - 2 ** (exponentBits - 1) + 1);
  });
}

/** Rounds by searching the format's values, so it shares nothing with the code under test. */
function roundingTo(dtype: keyof typeof FORMATS): (x: number) => number {
  const ladder = ladderOf(dtype);
  const top = ladder.length - 1;
  return (x) => {
    if (x === 0 || Number.isNaN(x)) return x;
    const a = Math.abs(x);
    let [low, high] = [0, top];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (ladder[middle] <= a) low = middle;
      else high = middle;
    }
    const halfway = (ladder[low] + ladder[high]) / 2;
    const code = a < halfway || (a === halfway && low % 2 === 0) ? low : high;
    return Math.sign(x) * (code < top ? ladder[code] : dtype === "f8e4m3" ? ladder[top - 1] : Infinity);
  };
}

function decodingOf(dtype: keyof typeof FORMATS): (code: number) => number {
  const [exponentBits, fractionBits, finite] = FORMATS[dtype];
  const [ladder, signBit] = [ladderOf(dtype), 2 ** (exponentBits + fractionBits)];
  return (code) => {
    const magnitude = code % signBit;
    const value = magnitude < finite ? ladder[magnitude] : magnitude === finite && dtype !== "f8e4m3" ? Infinity : NaN;
    return code < signBit ? value : -value;
  };
}

describe.each(NARROW)("the host's %s", (dtype: NarrowFloat & keyof typeof FORMATS) => {
  it("decodes every code", () => {
    const codes = range(256 ** bytesOf(dtype));
    expectElements(
      codes.map((code) => decodeFloat(dtype, code)),
      codes.map(decodingOf(dtype)),
    );
  });

  it("rounds at every tie and on both sides of it", () => {
    const ladder = ladderOf(dtype);
    const near = ladder
      .slice(1)
      .flatMap((x, i) => [1 - 2 ** -50, 1, 1 + 2 ** -50].map((k) => ((x + ladder[i]) / 2) * k));
    expectElements(
      near.map((x) => decodeFloat(dtype, encodeFloat(dtype, x))),
      near.map(roundingTo(dtype)),
    );
  });
});

const BLOCK = 512;

/** Each narrowed tile goes through memory, so that nothing can cancel the two casts. */
const convertAll = kernel((source: any, wide: any, a: any, b: any, c: any, d: any) => {
  const x = t.load(source, [t.bid(0)], [BLOCK]);
  for (const out of [wide, a, b, c, d]) t.store(out, [t.bid(0)], t.cast(x, out.dtype));
});

function expectConversions(device: any, source: any, values: number[]) {
  const outputs = ["f32", ...NARROW].map((dtype) => device.tensor(dtype, [values.length]));
  device.launch(convertAll, [Math.ceil(values.length / BLOCK)], [source, ...outputs]);
  [Math.fround, ...NARROW.map(roundingTo)].forEach((round, i) =>
    expectElements(
      valuesIn(outputs[i]),
      values.map((x) => round(x)),
      (j) => `${outputs[i].dtype}(${values[j]})`,
    ),
  );
}

for (const from of NARROW) {
  conformance(`every ${from} converts to every float`, (device) => {
    const codes = range(256 ** bytesOf(from));
    const source = device.tensor(unsignedOfSize(bytesOf(from)), [codes.length], codes).bitcast(dtypeNamed(from));
    expectConversions(device, source, codes.map(decodingOf(from)));
  });
}

for (const from of ["f32", "f64", "i32", "u32", "i64", "u64"] as const) {
  conformance(
    `${from} narrows with one rounding`,
    (device) => {
      // A step in the last place off a tie, which a rounding on the way would lose.
      const step = (tie: number) => (isFloat(from) ? tie * 2 ** (from === "f32" ? -23 : -52) : 1);
      const ties = NARROW.flatMap((dtype) => {
        const ladder = ladderOf(dtype);
        return ladder
          .slice(1)
          .flatMap((x, i) => (ladder.length < 256 || i % 61 === 0 || i > ladder.length - 4 ? (x + ladder[i]) / 2 : []));
      });
      const values = ties
        .filter((tie) => isFloat(from) || (Number.isInteger(tie) && tie < 2 ** (bytesOf(from) === 4 ? 31 : 53)))
        .flatMap((tie) => [tie - step(tie), tie, tie + step(tie)])
        .flatMap((x) => (from.startsWith("u") ? x : [x, -x || 0]))
        .map((x) => (from === "f32" ? Math.fround(x) : x));
      expectConversions(device, device.tensor(from, [values.length], values), values);
    },
    { needs: [from] },
  );
}

const AWKWARD = [
  127.9,
  128,
  -128.9,
  -129,
  255.5,
  256,
  32768,
  65535.5,
  2 ** 31,
  -(2 ** 31),
  2 ** 32,
  2 ** 63,
  -(2 ** 63),
  2 ** 64,
  -Infinity,
  1e-40,
];

for (const from of DTYPE_NAMES) {
  conformance(
    `${from} casts to every dtype`,
    (device) => {
      const awkward = AWKWARD.map((x) => castScalar(x, "f64", from));
      const values: Scalar[] = [...edgeValues(from), ...awkward];
      const casts = DTYPE_NAMES.map((name): Check => {
        const to = dtypeNamed(name);
        return [name, [32], (x) => t.cast(x, to), (i) => castScalar(values[i], from, name)];
      });
      runChecks(device, [[from, [32], (i) => values[i]]], casts);
    },
    { needs: [from] },
  );
}

conformance("casts follow the stated rules", (device) => {
  const floats = [NaN, -1e10, 1e10, -1.9, 1.9, 1 + 2 ** -11, 1 + 3 * 2 ** -11, -0];
  const list = (dtype: DTypeName, expected: Scalar[]): Check => {
    const to = dtypeNamed(dtype);
    return [dtype, [8], (x) => to(x), (i) => expected[i]];
  };
  runChecks(
    device,
    [["f32", [8], (i) => floats[i]]],
    [
      list("i32", [0, -(2 ** 31), 2 ** 31 - 1, -1, 1, 1, 1, 0]),
      list("u8", [0, 0, 255, 0, 1, 1, 1, 0]),
      list("i64", [0, -1e10, 1e10, -1, 1, 1, 1, 0]),
      list("bool", [0, 1, 1, 1, 1, 1, 1, 0]),
      list("tf32", [NaN, -1192 * 2 ** 23, 1192 * 2 ** 23, -1946 / 1024, 1946 / 1024, 1, 1 + 2 ** -9, -0]),
      list("f8e4m3", [NaN, -448, 448, -1.875, 1.875, 1, 1, -0]),
      list("f8e5m2", [NaN, -Infinity, Infinity, -2, 2, 1, 1, -0]),
    ],
  );
});

conformance("bitcasts and moves keep every bit", (device) => {
  const words = [0x7f800001, 0xffc12345, 0x80000000, 0x3f800000, 1, 0x7c017dff, 0xff81ff7f, 0x12345678];
  const through = (bits: any, float: any): Check => [
    bits.name,
    [8],
    (x) => t.bitcast(t.flip(t.bitcast(bits(x), float), 0), bits),
    (i) => words[7 - i],
  ];
  runChecks(
    device,
    [["u32", [8], (i) => words[i]]],
    [
      ...[
        [u32, f32],
        [u16, f16],
        [u16, bf16],
        [u8, f8e4m3],
        [u8, f8e5m2],
      ].map(([bits, float]) => through(bits, float)),
      ["f32", [8], (x) => t.bitcast(x, f32), (i) => fromBits("f32", words[i])],
      ["f16", [8], (x) => t.bitcast(u16(x), f16), (i) => fromBits("f16", asElement(words[i], "u16"))],
    ],
  );
});
