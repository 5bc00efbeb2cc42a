/** The simulator can judge the compiler only if it notices when the compiler's synchronisation is taken away. */
import { describe, expect, test } from "vitest";
import { f16, launch, tensor, zeros } from "tilec";
import { hasLlvm } from "../../compiler/llvm/index.js";
import { matmul } from "../../examples/matmul.js";
import { PtxDevice } from "../../runtime/devices/sim/ptx.js";
import { available } from "../support/tools.js";
import { faultOf, product, randomValues, worstError } from "./harness.js";

const [m, n, k] = [128, 64, 256];
const [a, b] = [randomValues(m * k, 1), randomValues(k * n, 2)];

/** Runs the matmul example with its PTX changed on the way to the device. */
function multiply(target: string, mutate: (ptx: string) => string) {
  const device = new (class extends PtxDevice {
    load = (kernel, parameters) =>
      super.load(Object.create(kernel, { code: { value: mutate(kernel.code) } }), parameters);
  })(target);
  const operand = (values: number[], shape: [number, number]) =>
    tensor(Float32Array.from(values), { shape, dtype: f16, device });
  const c = zeros([m, n], { dtype: f16, device });
  launch(matmul, [1, 1], [operand(a, [m, k]), operand(b, [k, n]), c], { constants: { BN: 64, BK: 32 } });
  return c.toArray();
}

/** Deletes what matches, within the first loop that holds one of `landmark`. */
const fromLoop = (pattern: RegExp, landmark: string) => (ptx: string) => {
  const loops = ptx.matchAll(/^(\$L\w+):(?=([^]*bra(?:\.uni)?\s+\1;))/gm);
  const [, , loop] = [...loops].find(([, , body]) => body.includes(landmark))!;
  expect(loop).toMatch(pattern);
  return ptx.replace(loop, () => loop.replace(pattern, ""));
};

describe.runIf(available("LLVM", hasLlvm()))("our matmul", () => {
  test.each(["sm_80", "sm_90a", "sm_100a"])("is right on %s as it is", (target) => {
    expect(
      worstError(
        multiply(target, (ptx) => ptx),
        product(a, b, m, n, k),
      ),
    ).toBeLessThan(1e-3);
  });

  const BARRIER = /\bbar(rier)?\.sync.*;/;
  // Which it is depends on whether the warp that copies has reached its own wait.
  const UNORDERED = /shared-race|missing-wait/;
  test.each([
    ["sm_80", "the loop's barrier", fromLoop(BARRIER, "mma.sync"), UNORDERED],
    ["sm_80", "the loop's cp.async.wait_group", fromLoop(/cp\.async\.wait_group.*;/, "mma.sync"), "missing-wait"],
    ["sm_80", "the loop's cp.async.commit_group", fromLoop(/cp\.async\.commit_group;/, "mma.sync"), "missing-wait"],
    ["sm_80", "its first barrier", (ptx) => ptx.replace(BARRIER, ""), UNORDERED],
    ["sm_90a", "the loop's wgmma.wait_group", fromLoop(/wgmma\.wait_group.*;/, "wgmma.mma_async"), "missing-wait"],
    ["sm_90a", "its proxy fences", (ptx) => ptx.replace(/fence\.proxy\.async.*;/g, ""), "missing-proxy-fence"],
    ["sm_100a", "its commits", (ptx) => ptx.replace(/(@\S+\s+)?tcgen05\.commit.*;/g, ""), "deadlock"],
  ])("on %s, fails without %s", (target, _, mutate, code) => {
    const error = faultOf(() => multiply(target, mutate));
    expect(error.code, error.message).toMatch(code);
    expect(error.location?.file).toMatch(/examples.matmul\.ts$/);
    expect(error.message).toMatch(/examples.matmul\.ts:(9|11):\d+/);
  });
});
