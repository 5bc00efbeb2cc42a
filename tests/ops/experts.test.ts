/** What `mixtureOfExperts` launches at a large model's sizes, and that each of its tilings is right. */
import { bf16, empty, f16, f32, i32 } from "tilec";
import * as ops from "tilec/ops";
import { describe, expect, it } from "vitest";
import { RecordingDevice } from "../../runtime/devices/sim/recording-device.js";
import { restrided } from "../../stdlib/ops/shared/views.js";
import { present } from "../support/devices.js";
import { runEveryTiling } from "./every-tiling.js";
import { assertClose, Maker, type Case } from "./harness.js";
import { isFullTier } from "./tiers.js";

/** The weights have more than 2^31 elements. */
function largeLaunches(target: string, tokens: number) {
  const device = new RecordingDevice(target);
  const of = (shape: number[], dtype: any = bf16) => empty(shape, { dtype, device });
  const routing = { experts: of([tokens, 8], i32), weights: of([tokens, 8], f32) };
  return device.record(() =>
    ops.mixtureOfExperts(of([tokens, 7168]), of([256, 4096, 7168]), of([256, 7168, 2048]), routing),
  );
}

it("one token takes two launches, each with several blocks for each multiprocessor", () => {
  const blocks = largeLaunches("sm_100a", 1).map(({ grid }) => grid[0]);
  expect(blocks).toHaveLength(2);
  expect(Math.min(...blocks)).toBeGreaterThan(4 * 148);
});

it.each(
  [
    ["sm_90a", 64, "wgmma.mma_async"],
    ["sm_90a", 8192, "wgmma.mma_async"],
    ["sm_100a", 64, "tcgen05.mma"],
    ["sm_100a", 8192, "tcgen05.mma"],
  ].slice(0, isFullTier ? undefined : 1) as [string, number, string][],
)("on %s, %i tokens use %s, and only TMA loads its operands", (target, tokens, instruction) => {
  const products = largeLaunches(target, tokens).filter(({ ptx }) => ptx.includes(instruction));
  expect(products.map(({ entry }) => entry)).toEqual(["experts_gate", "experts_down"]);
  for (const { ptx } of products)
    expect(new Set(ptx.match(/cp\.async\.(bulk|c[ag])/g))).toEqual(new Set(["cp.async.bulk"]));
});

/** The second expert is never chosen. */
const withTokens = (tokens: number): Case => ({
  name: `${tokens} tokens`,
  operator: ops.mixtureOfExperts,
  args: (m) => [
    m.normal([tokens, 72], f16),
    m.normal([3, 48, 72], f16, 0.1),
    m.normal([3, 72, 24], f16, 0.2),
    {
      experts: m.of(
        Array.from({ length: tokens }, (_, i) => (i % 7 === 6 ? 0 : 2)),
        [tokens, 1],
        i32,
      ),
      weights: m.normal([tokens, 1]),
    },
  ],
});

const TOKENS = { "sim:sm_90a": [1, 24], "sim:sm_100a": [160], "sim:metal": [24] };

describe.runIf(isFullTier).each(present(...Object.keys(TOKENS)))("on %s", (device) => {
  it.each(TOKENS[device] as number[])("every tiling is right for %i tokens", (tokens) => {
    expect(runEveryTiling(withTokens(tokens), device, "experts")).toBeGreaterThan(2);
  });
});

describe.runIf(isFullTier).each(present("sim:sm_90a", "sim:sm_100a"))("on %s", (device) => {
  it("64-bit indices change no bit", () => {
    const m = new Maker(device);
    const [x, gateUp, down] = [m.normal([150, 72], bf16), m.normal([1, 48, 72], bf16), m.normal([1, 72, 24], bf16)];
    const routing = { experts: m.whole([150, 1], 0, 1), weights: m.normal([150, 1]) };
    // Only the first expert is chosen, so the others need no memory.
    const [near, far] = [0, 2 ** 30].map((stride) => {
      const [first, second] = [gateUp, down].map((w) => restrided(w, w.shape.with(0, 3), w.strides.with(0, stride)));
      return ops.mixtureOfExperts(x, first, second, routing).toArray();
    });
    assertClose(near, ops.mixtureOfExperts.reference(x, gateUp, down, routing).toArray(), 2e-2);
    expect(far).toEqual(near);
  });
});
