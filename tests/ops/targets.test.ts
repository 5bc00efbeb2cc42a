import { bf16, f16, f32 } from "tilec";
import { describe, expect, it } from "vitest";
import { assemblePtx } from "../../cli/inspect/sass.js";
import { hasLlvm } from "../../compiler/llvm/index.js";
import { TARGET_NAMES } from "../../compiler/targets/index.js";
import { available, hasTools } from "../support/tools.js";
import { typicalCalls } from "./cases/typical.js";
import { isFullTier } from "./tiers.js";

const QUICK_TARGETS = ["sm_80", "sm_90a", "metal", "sm_100a", "gfx942", "sm_75", "gfx1100", "sm_120"];
/** Their code differs from that of their neighbours. The other targets take half precision only. */
const IN_EVERY_DTYPE = [...QUICK_TARGETS, "sm_89", "cpu"];

/** The targets share these, since each list holds hundreds of megabytes. */
const CALLS = new Map((isFullTier ? [f16, bf16, f32] : [f16]).map((dtype) => [dtype, typicalCalls(dtype)]));

/** The quick tier gives each call to one target. */
const jobs = isFullTier
  ? TARGET_NAMES.flatMap((target) =>
      (IN_EVERY_DTYPE.includes(target) ? [f16, bf16, f32] : [f16]).flatMap((dtype) =>
        CALLS.get(dtype)!.map((call) => ({ target, dtype, call })),
      ),
    )
  : CALLS.get(f16)!.map((call, i) => ({ target: QUICK_TARGETS[i % QUICK_TARGETS.length], dtype: f16, call }));

describe.runIf(available("LLVM", hasLlvm()) && hasTools("ptxas"))("compiles, and on NVIDIA does not spill", () => {
  for (const { target, dtype, call } of jobs) {
    const [name, operator, args] = call;
    it(`${name} in ${dtype.name} for ${target}`, () => {
      const kernels = operator.compile(target, ...args);
      expect(new Set(kernels.map((kernel) => kernel.target))).toEqual(new Set([target]));
      if (!target.startsWith("sm_")) return;
      for (const { entry, code } of kernels) expect([entry, assemblePtx(code).spillBytes]).toEqual([entry, 0]);
    });
  }
});
