/** What a trace reads of the running program, and when. */
import { f16, f32, kernel, launch, type Tensor } from "tilec";
import * as t from "tilec/lang";
import { expect, test } from "vitest";
import { defaultConstants, fingerprintHolds, trace } from "../../compiler/frontend/index.js";
import { definitionOf } from "../../compiler/api/kernel.js";
import { signatureOf } from "../../runtime/launch/arguments.js";
import { errorOf, onRef } from "./support.js";

const PARTS = {
  scale: 2 as unknown,
  settings: {
    nested: { shifts: [1, 2] },
    get gain() {
      return 3;
    },
    unread: 0,
  } as any,
  helper: (x: number) => x + 1,
  operation: t.exp2,
  dtype: f32 as any,
};

function make({ scale, settings, helper, operation, dtype }: typeof PARTS) {
  return definitionOf(
    kernel((x: Tensor, { act = (v: number) => v }) => {
      const shift = settings.nested.shifts.reduce((a: number, b: number) => a + b);
      t.store(x, [0], act(dtype(operation(helper(t.bid(0) * (scale as number) + shift + settings.gain)))));
    }),
  );
}

const signature = signatureOf([onRef([0])]);
const stored = (constants = {}) => JSON.parse(JSON.stringify(trace(make(PARTS), { signature, constants }).fingerprint));

test("a fingerprint holds while all that was read is the same", () => {
  const settings = { nested: { shifts: [1, 2] }, gain: 3, unread: 1 };
  expect(fingerprintHolds(make({ ...PARTS, settings, helper: (x: number) => x + 1 }), {}, stored())).toBe(true);
});

test.each<[string, Partial<typeof PARTS>]>([
  ["a number", { scale: 3 }],
  ["a number's dtype", { scale: f32(2) }],
  ["an item", { settings: { ...PARTS.settings, nested: { shifts: [1, 3] } } }],
  ["a length", { settings: { ...PARTS.settings, nested: { shifts: [1, 2, 0] } } }],
  ["an object's presence", { settings: { gain: 3 } }],
  ["a getter's result", { settings: { ...PARTS.settings, gain: 4 } }],
  ["a helper's text", { helper: (x: number) => x + 2 }],
  ["a built-in", { operation: t.rsqrt }],
  ["a dtype", { dtype: f16 }],
])("a fingerprint notices a change of %s", (_, change) => {
  expect(fingerprintHolds(make({ ...PARTS, ...change }), {}, stored())).toBe(false);
});

test("a fingerprint covers what a function given as a constant captures", () => {
  const leaky = (slope: number) => ({ act: (v: number) => Math.max(v, slope * v) });
  const fingerprint = stored(leaky(0.1));
  expect([0.1, 0.2].map((slope) => fingerprintHolds(make(PARTS), leaky(slope), fingerprint))).toEqual([true, false]);
});

test("captured values are read once, for all specialisations", () => {
  let value = 1;
  const fill = kernel((x: Tensor) => t.store(x, [0], value));
  value = 2;
  const [first, second] = [onRef([0], f32), onRef([0], f16)];
  launch(fill, [1], [first]);
  value = 3;
  launch(fill, [1], [second]);
  expect([...first.toArray(), ...second.toArray()]).toEqual([2, 2]);
});

test("a default is a captured value, and a constant that is given is read at every launch", () => {
  const TAPS = [1];
  const fill = kernel((x: Tensor, { taps = TAPS }) => t.store(x, [0], taps[0]));
  const x = onRef([0]);
  const run = (constants = {}) => (launch(fill, [1], [x], { constants }), x.toArray()[0]);
  expect([run(), run({ taps: TAPS })]).toEqual([1, 1]);
  TAPS[0] = 5;
  expect([run(), run({ taps: TAPS })]).toEqual([1, 5]);
});

test("a compilation that fails fixes no captured value", () => {
  const settings: { value?: number } = {};
  const fill = kernel((x: Tensor) => t.store(x, [0], settings.value! + 1));
  const x = onRef([0]);
  errorOf(() => launch(fill, [1], [x]));
  settings.value = 4;
  launch(fill, [1], [x]);
  expect([...x.toArray()]).toEqual([5]);
});

test("defaults may use captured values and earlier constants", () => {
  const WIDTH = 8;
  const definition = definitionOf(
    kernel((x: Tensor, { A = WIDTH, B = A * 2, sizes = [A, B], dtype = f16, own = x.dtype, act = Math.abs }) => [
      sizes,
      dtype,
      own,
      act,
    ]),
  );
  expect(defaultConstants(definition)).toEqual({ A: 8, B: 16, sizes: [8, 16], dtype: f16, act: Math.abs });
  expect(defaultConstants(definition, { A: 1 })).toMatchObject({ B: 2, sizes: [1, 2] });
});

test("a static kernel reaches its class through `this`, and other kernels by calling them", () => {
  class Kernels {
    static readonly STEP = 5;
    @kernel
    static bump(x: Tensor) {
      t.store(x, [0], t.load(x, [0], []) + this.STEP);
    }
    @kernel({ warps: 1 })
    static twice(x: Tensor) {
      this.bump(x);
      Kernels.bump(x);
    }
  }
  const x = onRef([1]);
  launch(Kernels.twice, [1], [x]);
  expect([...x.toArray()]).toEqual([11]);
});
