/** tilec's side of each benchmark pair. `npm run bench -- pairs` checks Triton's, and both on all three targets. */
import { compile, getDevice } from "tilec";
import { expect, test } from "vitest";
import { countPtx } from "../../bench/pairs/counts.js";
import { ropePair } from "../../bench/pairs/kernels/rope.js";
import { PAIRS } from "../../bench/pairs/list.js";
import { launchTilec } from "../../bench/pairs/pair.js";
import { hasTools } from "../support/tools.js";

test.each(PAIRS)("$name agrees with its oracle, which refuses outputs that were not computed", (pair) => {
  const problem = pair.create("small", getDevice("sim:sm_90a"));
  expect(() => problem.check()).toThrow(`output 0 of ${pair.name} has`);
  launchTilec(problem, pair.tunings[0]);
  problem.check();
  problem.dispose();
});

test.runIf(hasTools("ptxas", "nvdisasm"))("rope on sm_80 stays within 1.09 of Triton's 178 instructions", () => {
  const problem = ropePair.create("small", getDevice("ref"));
  const { code, entry } = compile(ropePair.kernel, { target: "sm_80", args: problem.args, ...ropePair.tunings[0] });
  expect(countPtx(code, "sm_80", entry).instructions).toBeLessThanOrEqual(1.09 * 178);
  problem.dispose();
});
