/** Loops whose tiles take most of a thread's registers. */
import { expect, it } from "vitest";
import { bf16, compile, f32, spec } from "tilec";
import { attentionBackward } from "../../bench/pairs/kernels/attention-backward.js";
import { assemblePtx } from "../../cli/inspect/sass.js";
import { hasTools } from "../support/tools.js";

it.runIf(hasTools("ptxas"))("two sums and two fixed operands spill nothing on sm_80", () => {
  const rows = spec(bf16, 2);
  const statistic = spec(f32, 1);
  const args = [rows, rows, rows, rows, statistic, statistic, rows, rows, f32(1)] as const;
  const { code } = compile(attentionBackward, { target: "sm_80", args, warps: 8, stages: 2 });
  expect(assemblePtx(code).spillBytes).toBe(0);
});
