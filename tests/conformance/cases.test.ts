/** Faults that users of other kernel compilers have met. Each stands for its whole kind. */
import { bf16, empty, f32, f8e4m3, f8e5m2, i64, kernel, u8 } from "tilec";
import * as t from "tilec/lang";
import { expect } from "vitest";
import { matmul } from "../../examples/matmul.js";
import { softmax } from "../../examples/softmax.js";
import { expectElements, noise, range, runChecks, type Check } from "./checks.js";
import { tabulate, valuesIn } from "./device.js";
import { conformance } from "./devices.js";

conformance("index overflow", (device) => {
  const fill = kernel((x: any, firstBlock: number) => {
    t.scatter(x, [(firstBlock + t.bid(0)) * 1024 + t.arange(1024)], u8(7));
    t.store(x, [firstBlock + t.bid(0) - 2], t.full([1024], 5, u8));
  });
  // The system gives pages only to the parts that are touched.
  const whole = empty([2 ** 31 + 2048], { dtype: u8, device: device.home });
  const [head, tail] = [whole.slice(0, 0, 2048), whole.slice(0, 2 ** 31 - 4096)];
  for (const part of [head, tail]) part.copyFrom(new Uint8Array(part.shape[0]));
  device.launch(fill, [2], [whole.slice(0, 0, 2 ** 31 + 1024), 2 ** 21 - 1]);
  expectElements(
    valuesIn(tail),
    tabulate([6, 1024], (block) => [0, 5, 5, 7, 7, 0][block]),
  );
  expectElements(valuesIn(head), range(2048).fill(0));
  whole.dispose();
});

conformance("integer division", (device) => {
  const forms = [
    (a: number, b: number) => Math.floor(a / b),
    (a: number, b: number) => Math.trunc(a / b),
    (a: number, b: number) => Math.ceil(a / b),
    (a: number, b: number) => a % b,
  ];
  const divide = kernel((out: any, a: number, b: number) => {
    forms.forEach((f, i) => [f(-7, 2), f(a, 2), f(a, b)].forEach((result, j) => t.scatter(out, [i, j], result)));
  });
  const out = device.tensor("i32", [4, 3]);
  device.launch(divide, [1], [out, -7, 2]);
  expect(valuesIn(out)).toEqual([-4, -3, -3, -1].flatMap((x) => [x, x, x]));
});

conformance("NaN, double rounding and slicing", (device) =>
  runChecks(
    device,
    [
      ["f32", [2, 2], (i, j) => (i === j ? NaN : Infinity)],
      ["f32", [2], (i) => [1.125, 1.0625001][i]],
      ["i32", [4], (i) => i + 1],
    ],
    [
      ["i32", [2], (a) => t.argmax(a, { axis: 1 }), (i) => i],
      ["f8e5m2", [2], (_, b) => f8e5m2(b), () => 1],
      ["f8e4m3", [2], (_, b) => f8e4m3(b), () => 1.125],
      ["i32", [4], (_, __, c) => t.concat([-t.slice(c, 0, 2, 4), t.slice(c, 0, 0, 2)], 0), (i) => [-3, -4, 1, 2][i]],
    ],
  ),
);

conformance("hidden tf32, and interpreter drift", (device) =>
  runChecks(
    device,
    [
      ["f32", [16, 16], () => 1 + 2 ** -20],
      ["bf16", [16, 16], () => 2],
      ["f32", [16, 16], (i, j) => i === j],
    ],
    [
      ["f32", [16, 16], (a, _, identity) => t.mma(a, identity), () => 1 + 2 ** -20],
      ["f32", [16, 16], (_, b, identity) => t.mma(b, bf16(identity)), () => 2],
    ],
  ),
);

for (const fastMath of [false, true]) {
  conformance(`hidden fast math${fastMath ? ", when asked for" : ""}`, (device) => {
    const out = device.tensor("f32", [1, 2]);
    device.launch(softmax, [1], [device.tensor("f32", [1, 2], [0, -Infinity]), out], {
      constants: { BLOCK: 2 },
      fastMath,
    });
    expect(valuesIn(out)).toEqual([1, 0]);
  });
}

conformance("empty loop", (device) => {
  const none = kernel((out: any, end: number) => {
    for (let i = 0; i < 0; i += 2) t.scatter(out, [0], 1);
    for (let i = 0; i < end; i += 2) t.scatter(out, [1], 1);
  });
  const out = device.tensor("i32", [2]);
  device.launch(none, [1], [out, 0]);
  expect(valuesIn(out)).toEqual([0, 0]);

  const c = device.tensor("f16", [16, 16], () => 9);
  const constants = { BM: 16, BN: 16, BK: 16 };
  device.launch(matmul, [1], [device.tensor("f16", [16, 0]), device.tensor("f16", [0, 16]), c], { constants });
  expectElements(valuesIn(c), range(256).fill(0));
});

conformance("odd width", (device) =>
  runChecks(
    device,
    [["f32", [96], (i) => i + 1]],
    [
      ["f32", [], (x) => t.sum(t.slice(x, 0, 0, 48)), () => 1176],
      ["i32", [], () => t.sum(t.arange(48) + 1), () => 1176],
      ...[24, 40, 96].map((n): Check => [
        "f32",
        [5, n],
        (x) => t.broadcastTo(t.slice(x, 0, 0, n), [5, n]),
        (_, j) => j + 1,
      ]),
    ],
  ),
);

conformance("atomic maximum with -0", (device) => {
  const cell = device.tensor("f32", [1], [-5]);
  device.launch(
    kernel((x: any, value: number) => void t.atomicMax(x, [0], value)),
    [1],
    [cell, f32(-0)],
  );
  expect(valuesIn(cell)).toEqual([-0]);
});

conformance("specialisation", (device) => {
  const triple = kernel((out: any, n: number) => t.scatter(out, [n], i64(n) * 3));
  const out = device.tensor("i64", [17], () => -1);
  for (const n of [0, 1, 16]) device.launch(triple, [1], [out, n]);
  expect(valuesIn(out).filter((x) => x !== -1n)).toEqual([0n, 3n, 48n]);
});

conformance("unlocated error", (device) => {
  const mismatched = kernel((x: any) =>
    t.store(x, [0, 0], t.mma(t.load(x, [0, 0], [16, 32]), t.load(x, [0, 0], [16, 16]))),
  );
  const run = () => device.launch(mismatched, [1], [device.tensor("f32", [16, 32])]);
  expect(run).toThrow(/16\D+32[^]*16\D+16[^]*cases\.test\.ts:\d+:\d+/);
});

conformance("compile blow-up", (device) => {
  const huge = kernel((x: any) => t.store(x, [0, 0], t.load(x, [0, 0], [4, 65536]) + 1));
  const x = device.tensor("f32", [4, 100]);
  try {
    device.launch(huge, [1], [x]);
  } catch (error) {
    return expect(error).toMatchObject({
      code: expect.stringMatching(/too-large|limit/),
      location: { line: expect.any(Number) },
    });
  }
  expectElements(valuesIn(x), range(400).fill(1));
});

for (const stages of [1, 2, 3, 4]) {
  conformance(
    `short pipeline, ${stages} stages`,
    (device) => {
      const partial = kernel((a: any, b: any, out: any, start: number) => {
        let acc = t.zeros([64, 32], f32);
        for (let k = start; k < start + t.bid(0); k++)
          acc = t.mma(t.load(a, [0, k], [64, 32]), t.load(b, [k, 0], [32, 32]), acc);
        t.store(out, [t.bid(0), 0], acc);
      });
      const [a, b] = [(i: number, k: number) => noise(3, i, k), (k: number, j: number) => noise(3, 1, k, j)];
      const out = device.tensor("f32", [6 * 64, 32]);
      // The longest run ends with the tensors, so a load too many would be outside them.
      device.launch(
        partial,
        [6],
        [device.tensor("f16", [64, 7 * 32], a), device.tensor("f16", [7 * 32, 32], b), out, 2],
        { stages },
      );
      const sum = (trips: number, i: number, j: number) =>
        range(32 * trips).reduce((s, k) => s + a(i, 64 + k) * b(64 + k, j), 0);
      expectElements(valuesIn(out), tabulate([6, 64, 32], sum));
    },
    { everywhere: stages === 3 },
  );
}

for (const warps of [1, 2, 4, 8]) {
  conformance(`layout conversion, ${warps} warps`, (device) => {
    // Each of these leaves a tile as it is, in a layout of its own. `tests/layout` tries every pair of layouts directly.
    const viaMemory = (view: (x: any) => any) => (tile: number, scratch: any) => {
      t.store(view(scratch), [0, 0], tile);
      return t.load(view(scratch), [0, 0], [16, 16]);
    };
    const identity = (dtype: any) => t.cast(t.expandDims(t.arange(16), 1) === t.arange(16), dtype);
    const steps = [
      viaMemory((x) => x),
      viaMemory((x) => x.permute([1, 0])),
      (tile: number) => u8(t.mma(tile, identity(u8))),
      (tile: number) => u8(t.transpose(t.mma(identity(bf16), t.transpose(bf16(tile))))),
    ];
    const convert = kernel((x: any, scratch: any, out: any) => {
      steps.forEach((first, i) =>
        steps.forEach((second, j) =>
          t.store(out, [i, j], second(first(t.load(x, [0, 0], [16, 16]), scratch), scratch)),
        ),
      );
    });
    const out = device.tensor("u8", [64, 64]);
    device.launch(convert, [1], [device.tensor("u8", [16, 16], range(256)), device.tensor("u8", [16, 16]), out], {
      warps,
    });
    expectElements(
      valuesIn(out),
      tabulate([64, 64], (i, j) => (i % 16) * 16 + (j % 16)),
    );
  });

  conformance(`read after write, ${warps} warps`, (device) => {
    const roundTrip = kernel((scratch: any, out: any) => {
      t.store(scratch, [0, 0], t.reshape(t.arange(2048), [8, 256]));
      t.store(out, [0, 0], t.load(scratch.permute([1, 0]), [0, 0], [256, 8]));
      t.store(out, [1, 0], t.gather(scratch, [7 - t.arange(8), t.expandDims(255 - t.arange(256), 1)]));
      t.store(scratch, [0, 0], t.zeros([8, 256], scratch.dtype));
    });
    const out = device.tensor("i32", [512, 8]);
    device.launch(roundTrip, [1], [device.tensor("i32", [8, 256]), out], { warps });
    expectElements(
      valuesIn(out),
      tabulate([2, 256, 8], (flipped, j, i) => (flipped ? 2047 - (i * 256 + j) : i * 256 + j)),
    );
  });
}
