/** The errors, the launches and the tilings of convolutions, pooling and `concat`. */
import { bf16, empty, f16, f32, i32, zeros } from "tilec";
import * as ops from "tilec/ops";
import { describe, expect, it } from "vitest";
import { RecordingDevice } from "../../runtime/devices/sim/recording-device.js";
import { errorOf, present } from "../support/devices.js";
import { runEveryTiling } from "./every-tiling.js";
import { runCase, type Case } from "./harness.js";
import { isFullTier } from "./tiers.js";

const z = (shape: number[], dtype: any = f32): any => zeros(shape, { dtype, device: "ref" });
const [image, filters] = [z([1, 4, 4, 6]), z([4, 3, 3, 6])];
const convolve = (options) => () => ops.conv2d(image, filters, options);

it.each([
  [() => ops.conv2d(z([4, 4, 6]), filters), /^shape-mismatch: conv2d needs x to be \[N, H, W, C\]/],
  [() => ops.conv2d(image, z([4, 6, 3, 3])), /^shape-mismatch: conv2d has 6 channels in x, but 1 times 3 in w/],
  [() => ops.conv2d(image, z([4, 3, 3, 2]), { groups: 3 }), /^shape-mismatch: conv2d cannot cut 4 filters into 3/],
  [() => ops.conv2d(image, z([4, 3, 3, 6], f16)), /^dtype-mismatch/],
  [convolve({ dilation: 2 }), /^shape-mismatch: conv2d cannot fit a window of \[5, 5\] in an image of \[4, 4\]/],
  [convolve({ stride: 0 }), /^bad-option: conv2d needs stride to be a whole number from 1/],
  [convolve({ padding: [1, 1, 1] }), /^bad-option: conv2d needs padding to be a number or a pair/],
  [convolve({ padding: "same" }), /^bad-option: conv2d needs padding/],
  [convolve({ bias: z([6]) }), /^shape-mismatch: conv2d needs bias to be \[4\]/],
  [() => ops.conv2d(image, z([6, 1, 1, 6]), { out: image }), /^overlapping-output/],
  [() => ops.maxPool2d(image, {} as any), /^bad-option: maxPool2d needs window/],
  [() => ops.maxPool2d(image, { window: 3, padding: 2 }), /^bad-option.*at most half the window/],
  [() => ops.avgPool2d(image, { window: 2, divisor: 0 }), /^bad-option.*divisor/],
  [() => ops.avgPool2d(z([1, 4, 4, 6], i32), { window: 2 }), /^bad-dtype/],
  [() => ops.concat([]), /^bad-argument: concat takes a list of one tensor or more/],
  [() => ops.concat([z([2, 3]), z([2, 4])]), /^shape-mismatch: concat needs tensors\[1\] to be \[n, 3\]/],
  [() => ops.concat([z([2]), z([2], f16)]), /^dtype-mismatch: concat got tensors of f32 and of f16/],
  [() => ops.concat([z([2])], { axis: 1 }), /^bad-axis/],
])("refusal %#", (call, expected) => {
  const { code, message } = errorOf(call);
  expect(`${code}: ${message}`).toMatch(expected);
});

it("concat takes a launch for each 32 tensors, and one kernel whatever their number and sizes", () => {
  const device = new RecordingDevice("sm_80");
  const launches = [2, 3, 32, 33].map((count) => {
    const piece = (_, i) => empty([100 + count, 64 * (1 + (i % 3))], { dtype: f16, device });
    const [first, ...others] = Array.from({ length: count - 1 }, piece);
    return device.record(() => ops.concat([first, ...others, first], { axis: 1 }));
  });
  expect(launches.map(({ length }) => length)).toEqual([1, 1, 1, 2]);
  expect(new Set(launches.flat().map(({ ptx }) => ptx)).size).toBe(1);
  expect(launches[0][0].ptx).toMatch(/st\.global\.v4/);
});

const caseOf = (name: string, args: Case["args"]): Case => ({ name, operator: ops.conv2d, args });

const TILED = [
  caseOf("gathered", (m) => [m.normal([1, 12, 11, 8], f16), m.normal([136, 3, 3, 8], f16), { padding: 1 }]),
  caseOf("1x1", (m) => [m.normal([1, 12, 11, 72], bf16), m.normal([136, 1, 1, 72], bf16), { bias: m.normal([136]) }]),
  caseOf("depthwise", (m) => [m.normal([1, 9, 9, 72], f16), m.normal([72, 3, 3, 1], f16), { groups: 72, padding: 1 }]),
];

describe.runIf(isFullTier).each(present("sim:sm_90a", "sim:gfx942"))("on %s", (device) => {
  it.each(TILED)("every tiling is right: $name", (each) => {
    expect(runEveryTiling(each, device, "convolution")).toBeGreaterThan(1);
  });
});

describe.runIf(isFullTier).each(present("sim:sm_80"))("on %s, a large result pays for copies", (device) => {
  /** A broadcast image makes the result large, and the reference is only run on one. */
  function expectLikeOneImage(channels: number, groups: number): void {
    const args = (m, images: number) => [
      m.normal([1, 16, 16, channels], f16).broadcastTo([images, 16, 16, channels]),
      m.normal([64, 2, 2, channels / groups], f16),
      { groups, padding: 1 },
    ];
    const operator = Object.assign((x, ...rest) => ops.conv2d(x, ...(rest as [any])).slice(0, 28), {
      reference: (x, ...rest) => ops.conv2d.reference(x.slice(0, 28), ...(rest as [any])),
    });
    runCase({ name: "", operator, args: (m) => args(m, 29) }, device);
  }
  it("of three channels", () => expectLikeOneImage(3, 1));
  it("of depthwise filters", () => expectLikeOneImage(32, 32));
});
