import { describe, expect, it } from "vitest";
import { GlobalMemory, loadPtx } from "../../simulator/ptx/index.js";
import { faultOf, kernel, run, runKernel } from "./harness.js";

const ADDRESS = 2n ** 32n;

/** Word 0 of the argument is the device's number, and the devices share the word after it. */
function runOnThree(body: string, seed = 0): number {
  const shared = new Int32Array(1);
  const memories = [0, 1, 2].map((device) => {
    const memory = new GlobalMemory();
    memory.map(new Uint8Array(Int32Array.of(device).buffer), { address: ADDRESS });
    memory.map(new Uint8Array(shared.buffer), { address: ADDRESS + 4n });
    return memory;
  });
  const parameters = new Uint8Array(BigUint64Array.of(ADDRESS).buffer);
  const module = loadPtx(kernel(body), "sm_90a", new GlobalMemory());
  module.launchOnEach(memories, "test", { grid: [1], block: [1], seed }, parameters);
  return shared[0];
}

const WAIT_FOR_R0 = "wait: ld.volatile.global.u32 %r1, [%out+4]; setp.ne.u32 %p0, %r1, %r0; @%p0 bra wait;";

describe("a launch on several devices", () => {
  it.each([0, 1, 2])("lets them take turns through a word that they share, with seed %i", (seed) => {
    const body = `ld.global.u32 %r0, [%out];
      ${WAIT_FOR_R0}
      add.u32 %r1, %r1, 1; st.volatile.global.u32 [%out+4], %r1;
      add.u32 %r0, %r0, 3; setp.lt.u32 %p0, %r0, 30; @%p0 bra wait;`;
    expect(runOnThree(body, seed)).toBe(30);
  });

  it("reports a wait that no device ends", () => {
    expect(faultOf(() => runOnThree(`ld.global.u32 %r0, [%out]; ${WAIT_FOR_R0}`)).code).toBe("deadlock");
  });
});

describe("constant memory", () => {
  it("is reached by short and by generic addresses", () => {
    const body = `mov.b32 %r0, table; ld.const.u32 %r1, [%r0+4];
      cvt.u64.u32 %d0, %r0; cvta.const.u64 %d0, %d0; ld.u32 %r2, [%d0];
      st.global.v2.u32 [%out], {%r1, %r2};`;
    const out = new Int32Array(2);
    run(kernel(body).replace(".extern", ".const .align 4 .u32 table[2] = {7, 9};\n.extern"), [out], { block: [1] });
    expect([...out]).toEqual([9, 7]);
  });
});

describe("multimem", () => {
  const guarded = (threads: number) =>
    `setp.lt.u32 %p0, %t, ${threads}; @%p0 multimem.st.global.u32 [%out], %t; st.global.u32 [%mine], %t;`;

  it("does no harm until it executes", () => {
    expect(runKernel(guarded(0)).out[5]).toBe(5);
    expect(faultOf(() => runKernel(guarded(1))).message).toMatch(/needs a multimem address/);
  });
});
