/** The functions of NVSHMEM that the PTX simulator supplies, called by code that tilec did not compile. */
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { i32, loadModule, zeros, type Tensor } from "tilec";
import * as dist from "tilec/dist";
import { requireNvshmem } from "../../../core/nvshmem.js";
import { runTool } from "../../../core/tools.js";
import { nvshmemCatalogue } from "../../../simulator/ptx/ranks/nvshmem/index.js";
import { faultOf } from "../../simulator/harness.js";
import { hasNvshmem, hasTools } from "../../support/tools.js";
import { withCalls } from "./calls.js";

const indices = (length: number) => Array.from({ length }, (_, i) => i);

test("kernels that nvcc has compiled against NVSHMEM's headers run on near and far ranks", async () => {
  const options = { ranks: 3, ranksPerMachine: 2, device: "sim:sm_80" };
  const results = await dist.simulate(new URL("./library.ts", import.meta.url), options);
  const expected = indices(3).map((rank) => ({
    ring: [...indices(64).map((i) => 100 * ((rank + 1) % 3) + i), 5, rank === 0 ? 1 : 0],
    collectives: [
      ...indices(6).map((i) => 300 + 3 * i),
      ...[200 + 2 * rank, 201 + 2 * rank, 0, 0, 0, 0],
      ...[0, 1, 100, 101, 200, 201],
      ...[100, 101, 0, 0, 0, 0],
      ...[0, 1, 100, 101, 200, 201].map((value) => value + 2 * rank),
      207,
    ],
    atomics: [3, 7, -3, -1],
  }));
  expect(results).toEqual(expected);
});

test.runIf(hasNvshmem() && hasTools("llvm-nm"))("NVSHMEM has every function that the simulator supplies", () => {
  const defined = new Set(runTool("llvm-nm", ["--defined-only", "-j", requireNvshmem("device")]).stdout.split("\n"));
  expect(nvshmemCatalogue().size).toBeGreaterThan(1000);
  expect([...nvshmemCatalogue().keys()].filter((name) => !defined.has(name))).toEqual([]);
});

describe("on a rank that is alone", () => {
  const device = "sim:sm_90a";
  beforeEach(() => void dist.init({ device }));
  afterEach(() => dist.finalize());

  function run(body: string, x: Tensor<number> = dist.symmetric([512], { dtype: i32 })) {
    loadModule(withCalls(body), { device }).launch("test", { grid: [1], block: [64] }, [x]);
    return x.toArray();
  }

  const STORE = "st.global.u32 [%mine], %t;";
  const LOAD = "ld.global.u32 %r1, [%mine+1024];";

  test.each([
    ["a reduction by the block", `${STORE} nvshmemx_int_sum_reduce_block(0, %d1, %out, 64); ${LOAD}`],
    ["a put by the block", `${STORE} nvshmemx_putmem_block(%d1, %out, 256, 0);`],
    ["an all-to-all after a barrier", `${STORE} bar.sync 0; nvshmemx_int_alltoall_block(0, %d1, %out, 64); ${LOAD}`],
  ])("%s orders the threads' accesses", (_, body) => {
    expect([...run(body).subarray(256, 320)]).toEqual(indices(64));
  });

  test.each([
    ["an all-to-all starts with no barrier", `${STORE} nvshmemx_int_alltoall_block(0, %d1, %out, 64);`],
    ["so does a warp's broadcast", `${STORE} @%p1 nvshmemx_int_broadcast_warp(0, %d1, %out, 32, 0);`],
    ["a warp does not wait for the others", `${STORE} @%p1 nvshmemx_int_sum_reduce_warp(0, %d1, %out, 64);`],
    ["the others do not wait for it", `@%p1 nvshmemx_int_sum_reduce_warp(0, %d1, %out, 64); ${LOAD}`],
    [
      "a result is read through the read-only cache",
      "nvshmemx_int_sum_reduce_block(0, %d1, %out, 64); ld.global.nc.u32 %r1, [%mine+1024];",
    ],
  ])("it is a race when %s", (_, body) => {
    expect(faultOf(() => run(body)).code).toBe("global-race");
  });

  test.each([
    ["divergent-barrier", /only 32 of the block's 64 threads/, "@!%p1 exit; nvshmemx_barrier_block(0);"],
    ["divergent-barrier", /only 31 of the warp's 32 threads/, "@%p2 exit; nvshmemx_barrier_warp(0);"],
    ["divergent-barrier", /only 32 of the block's/, "@%p1 nvshmemx_barrier_block(0); @!%p1 bar.sync 0;"],
    ["divergent-barrier", /for argument 0, where thread \d+ gives/, "nvshmemx_putmem_block(%mine, %d1, 4, 0);"],
    [
      "divergent-barrier",
      /where thread \d+ calls/,
      "@%p1 nvshmemx_barrier_block(0); @!%p1 nvshmemx_team_sync_block(0);",
    ],
    ["deadlock", /32 more of its group's 64 threads/, "@%p1 nvshmemx_int_alltoall_block(0, %d1, %out, 4);"],
    ["deadlock", /no thread can go on.*barrier 1/s, "@%p1 nvshmemx_barrier_block(0); @!%p1 bar.sync 1;"],
    [
      "deadlock",
      /waits for a signal.*kernel.ts:2/s,
      "bar.sync 0;\n@%p2 nvshmem_signal_wait_until(%out, 5, 1); bar.sync 0;",
    ],
    [
      "deadlock",
      /loops on memory.*kernel.ts:1/s,
      "again: ld.acquire.sys.u32 %r1, [%out]; setp.eq.u32 %p3, %r1, 0; @%p3 bra again;",
    ],
    ["ranks-disagree", /barrier/, "nvshmem_barrier(0);"],
    ["invalid-operation", /team 9, which this rank is not in/, "nvshmemx_barrier_block(9);"],
    ["invalid-operation", /rank 1, but the ranks are 0 to 0/, "nvshmem_int_p(%mine, 1, 1);"],
    ["invalid-operation", /the root 1/, "nvshmemx_int_broadcast_warp(0, %d1, %out, 4, 1);"],
    ["invalid-operation", /neither NVSHMEM_SIGNAL_SET nor/, "nvshmemx_signal_op(%out, 1, 0, 0);"],
    ["invalid-operation", /no NVSHMEM_CMP constant/, "nvshmem_signal_wait_until(%out, 6, 1);"],
    ["misaligned-access", /not aligned to 8/, "add.u64 %d2, %out, 4; nvshmemx_signal_op(%d2, 1, 9, 0);"],
    ["out-of-bounds", /for 1028 bytes at byte 1024/, "nvshmemx_int_sum_reduce_block(0, %d1, %out, 257);"],
  ])("%s: %s", (code, message, body) => {
    const error = faultOf(() => run(body));
    expect(error.code, error.message).toBe(code);
    expect(error.message).toMatch(message);
  });

  test("an address must be symmetric", () => {
    const error = faultOf(() => run("nvshmem_int_p(%mine, 1, 0);", zeros([64], { dtype: i32, device })));
    expect(error.message).toMatch(/calls nvshmem_int_p with byte \d+ of .*, which is not symmetric/);
  });

  test("a declaration must be NVSHMEM's", () => {
    const ptx = withCalls("nvshmemx_barrier_block(0);").replaceAll(
      "nvshmemx_barrier_block",
      "nvshmemx_barrier_all_block",
    );
    expect(() => loadModule(ptx, { device })).toThrow(/barrier_all_block has parameters of \(\) bytes, and no result/);
  });
});

test("a device that is no rank refuses the calls", () => {
  const module = loadModule(withCalls("nvshmemx_barrier_block(0);"), { device: "sim:sm_90a" });
  const x = zeros([1], { device: "sim:sm_90a" });
  expect(() => module.launch("test", { grid: [1], block: [32] }, [x])).toThrow(/the device is no rank/);
});
