/** What the calls of `tilec/dist` cost the rest of a kernel. */
import { f16, f32, kernel, spec, u64 } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { isFullTier } from "../ops/tiers.js";
import { canRun, linesOfJob } from "../ranks/jobs.js";
import { compiled } from "../support/devices.js";
import { chunked, streamed, withBarriers } from "./overlap.js";

const ARGS = [spec(f16, 2), spec(f16, 2), spec(f32, 2), spec(u64, 1), spec(u64, 1)];

const unlinked = (fn, target, args, options = {}) =>
  compiled(kernel(fn, options), target, args, { linksNvshmem: false });

const rolesOf = ({ remarks }) =>
  remarks.filter(({ kind }) => kind === "role").map(({ what, reason }) => reason ?? what);

describe.runIf(canRun("sim:sm_90a"))("calls of NVSHMEM", () => {
  it.each(Object.entries({ streamed, chunked, withBarriers }))("leave %s its roles and TMA", (_, fn) => {
    const result = unlinked(fn, "sm_100a", ARGS, { specialize: true });
    expect(rolesOf(result)).toEqual(["loads", "products", "the rest"]);
    expect(result.paths.filter((path) => path === "tma")).toHaveLength(2);
  });

  it("leave a kernel with no roles its pipeline, behind a fence", () => {
    const { code, paths } = unlinked(streamed, "sm_90a", ARGS, { specialize: false });
    expect(paths.filter((path) => path === "tma")).toHaveLength(2);
    expect(code).toMatch(
      /call\S* \(retval0\), nvshmem_signal_wait_until[^]*fence\.proxy\.async;[^]*cp\.async\.bulk\.tensor/,
    );
    expect(code).not.toContain("ld.global.nc");
  });

  it("say that a call by the block has cost the roles", () => {
    const fn = (inbox, b, c, arrived, freed) => (dist.barrier(), streamed(inbox, b, c, arrived, freed));
    expect(rolesOf(unlinked(fn, "sm_100a", ARGS, { specialize: true }))).toEqual([expect.stringContaining('"warp"')]);
  });

  it("say that a get or an atomic is why a load waits", () => {
    const multiplying = (loadLeft) => (a, b, c, counter) => {
      const row = loadLeft === t.load ? dist.atomicAdd(counter, [0], 1, 0) : 0;
      let sum = t.zeros([64, 64], f32);
      for (let k = 0; k < t.cdiv(a.shape[1], 64); k++) {
        sum = t.mma(loadLeft(a, [row, k], [64, 64]), t.load(b, [k, 0], [64, 64]), sum);
      }
      t.store(c, [0, 0], sum);
    };
    const reasons = (loadLeft) =>
      unlinked(multiplying(loadLeft), "sm_90a", ARGS.slice(0, 4))
        .remarks.map(({ reason }) => reason)
        .join();
    expect(reasons(t.load)).toContain("no roles, since the kernel acquires");
    const ofGet = reasons((x, index, shape) => dist.get(x, index, shape, 1));
    expect(ofGet).toContain("it is a get");
    expect(ofGet).not.toContain("asks");
  });

  it("give a put with a signal whole vectors, and one barrier", () => {
    const fn = (x, flags) => dist.putSignal(x, [0], t.full([512], 1, f32), flags, [0], 1, 1);
    const { code, remarks } = unlinked(fn, "sm_80", [spec(f32, 1), spec(u64, 1)]);
    const steps = code.match(/st\.global\.v4|bar\.sync|(?<=call\.uni )(__assertfail|nvshmem\w+)/g).join(" ");
    // A failed check and the way to a distant peer each end in a barrier of their own.
    const common = steps.replace(/(__assertfail|(nvshmem_uint32_p ?)+) ?bar\.sync /g, "");
    expect(common).toBe("st.global.v4 bar.sync nvshmem_fence nvshmemx_signal_op");
    expect(remarks.map(({ reason }) => reason)).toContainEqual(expect.stringContaining("a call for each element"));
  });

  it.each(isFullTier ? ["sim:sm_80", "sim:sm_90a", "sim:sm_100a"] : ["sim:sm_100a"])(
    "keep in step on %s",
    async (device) => {
      const names = ["chunked", "parts of i32", "parts of u8", "streamed", "withBarriers"];
      const wanted = names.flatMap((name) => [`${name} is right`, `${name} is right`]);
      expect(await linesOfJob(device, 2, "tests/calls/overlap-job.ts")).toEqual(wanted);
    },
  );
});
