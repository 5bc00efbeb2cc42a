import { f16, i32, randn, tensor } from "tilec";
import * as ops from "tilec/ops";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { hasLlvm } from "../../compiler/llvm/index.js";
import { available } from "../support/tools.js";
import { assertClose } from "./harness.js";
import { isFullTier } from "./tiers.js";

const device = "sim:sm_90a";
let seed = 0;
const half = (...shape: number[]) => randn(shape, { seed: ++seed, dtype: f16, device });
const whole = (values: number[] | number[][]) => tensor(values, { dtype: i32, device });
const fp8 = (rows: number) => ops.quantize(half(rows, 2560), { format: "fp8" });
const paging = () => ({ pageTable: whole([[0, 1, 2, 3, 0, 1, 2, 3, 0]]), lengths: whole([571]), splits: 3 });

/** At these sizes, the parts of the sum end at other places for different tiles. */
const CALLS: [operator: string, args: () => unknown[], result?: string][] = [
  ["layerNormBackward", () => [half(300, 96), half(300, 96)], "dWeight"],
  ["linearCrossEntropy", () => [half(3, 32), half(300, 32), whole([7, 200, 299])]],
  ["conv2d", () => [half(1, 5, 5, 128), half(16, 3, 3, 128), { padding: 1 }]],
  ["quantizedLinear", () => [fp8(4), fp8(32), { splitK: 4 }]],
  ["pagedAttention", () => [half(1, 4, 64), half(4, 64, 1, 64), half(4, 64, 1, 64), paging()]],
];

describe.runIf(available("LLVM", hasLlvm()))("tuning does not take partial sums for a disagreement", () => {
  it.each(isFullTier ? CALLS : CALLS.slice(0, 2))("in %s", (name, makeArguments, result) => {
    const warn = vi.spyOn(process, "emitWarning");
    onTestFinished(() => warn.mockRestore());
    vi.stubEnv("TILEC_TUNE_BY", "traffic");
    onTestFinished(() => void vi.unstubAllEnvs());
    const operator = ops[name];
    const args = makeArguments();
    const results = [ops.withScope({ tune: true }, () => operator(...args)), operator.reference(...args)];
    const [found, expected] = results.map((each) => (result ? each[result] : each).toArray());
    expect(warn.mock.calls).toEqual([]);
    assertClose(found, expected, 1e-2);
  });
});
