import { describe, expect, test } from "vitest";
import { GlobalMemory, loadPtx, type TraceEvent } from "../../simulator/ptx/index.js";
import { faultOf, fixture, kernel, run, runKernel } from "./harness.js";

describe("loading", () => {
  test.each([
    ["frobnicate.b32 %r0;", "unsupported-ptx", /cannot run frobnicate.b32/],
    ["add.loud.s32 %r0, %r0, 1;", "unsupported-ptx", /\.loud is not known/],
    ["constructor %r0;", "unsupported-ptx", /cannot run constructor/],
    ["tcgen05.wait::ld.sync.aligned;", "wrong-architecture", /needs sm_100a or sm_103a, but the target is sm_90a/],
    ["add.s32 %r40, %r0, 1;", "invalid-ptx", /%r40 is not a declared register/],
    ["add.s64 %d0, %r0, 1;", "invalid-ptx", /%r0 is 32 bits wide, not a .s64/],
    ["add.s32 %r0, %r0;", "invalid-ptx", /too few operands/],
    ["add.s32 %r0, %r0, 1, 2;", "invalid-ptx", /too many operands/],
    ["ld.global.v2.u32 {%r0}, [%out];", "invalid-ptx", /needs 2 elements/],
    ["bra NOWHERE;", "invalid-ptx", /NOWHERE is not a label/],
    ["add.s32 %r0 %r0, 1;", "invalid-ptx", /expected ";", but found "%r0,"/],
  ])("%s", (line, code, message) => {
    const error = faultOf(() => runKernel(line));
    expect([error.code, error.message]).toEqual([code, expect.stringMatching(message)]);
    expect(error.message).toMatch(/^PTX line 11: /);
  });

  test("a file that is cut short or has lost a character gives a clear error, or loads", () => {
    const ptx = fixture("triton-forms/box-32.sm_90a.ptx").replace(/^.*\n/, "");
    for (let at = 0; at < ptx.length; at += 37) {
      for (const text of [ptx.slice(0, at), ptx.slice(0, at) + ptx.slice(at + 1)]) {
        try {
          loadPtx(text, "sm_90a", new GlobalMemory());
        } catch (error) {
          expect(error.code, error.stack).toMatch(/^(invalid-ptx|unsupported-ptx|wrong-architecture)$/);
        }
      }
    }
  });

  test("a target runs on later devices, unless it is specific", () => {
    expect(() => runKernel("", { target: "sm_75", architecture: "sm_120" })).not.toThrow();
    expect(faultOf(() => runKernel("", { target: "sm_90a", architecture: "sm_100a" })).code).toBe("wrong-architecture");
    expect(faultOf(() => runKernel("", { target: "sm_89", architecture: "sm_80" })).code).toBe("wrong-architecture");
  });

  test("variables are initialised, shared with the host, and freed", () => {
    const memory = new GlobalMemory();
    const text = `.version 8.0 .target sm_80 .address_size 64
      .global .u32 table[] = {1, 2, 3}; .global .u64 last = generic(table) + 8;
      .func (.reg .b32 y) twice(.reg .b32 x) { add.u32 y, x, x; ret; }
      .entry k() { .reg .b64 p; .reg .b32 v; ld.global.u64 p, [last]; ld.u32 v, [p]; call (v), twice, (v); st.global.u32 [table], v; }`;
    const module = loadPtx(text, "sm_80", memory);
    module.launch("k", { grid: [1], block: [1] }, new Uint8Array(0));
    const table = module.variable("table")!;
    expect([...new Uint32Array(table.bytes.buffer)]).toEqual([6, 2, 3]);
    module.unload();
    expect(memory.find(table.address)).toBeUndefined();
  });
});

test.each([
  [{ grid: [0] }, "invalid-launch"],
  [{ grid: [1, 65536] }, "invalid-launch"],
  [{ block: [64, 32] }, "invalid-launch"],
  [{ grid: [3], cluster: [2] }, "invalid-launch"],
  [{ grid: [2], cluster: [2], target: "sm_80" }, "invalid-launch"],
  [{ sharedBytes: 100 * 1024, target: "sm_86" }, "out-of-resources"],
  [{ entry: "other" }, "unknown-entry"],
])("a launch with %j is refused", (options, code) => expect(faultOf(() => runKernel("", options)).code).toBe(code));

test("the seed picks the order of warps and blocks, and repeats it", () => {
  const order = (seed: number) => {
    const out = new Int32Array(1 + 4 * 128);
    const body = `atom.global.add.u32 %r0, [%out], 1; mov.u32 %r1, %ctaid.x; mad.wide.u32 %d0, %r1, 512, %mine;
      st.global.u32 [%d0 + 4], %r0;`;
    run(kernel(body), [out], { grid: [4], block: [128], seed });
    return out.join();
  };
  expect(order(1)).toBe(order(1));
  expect(new Set([1, 2, 3, 4].map(order)).size).toBe(4);
});

describe("counts", () => {
  test.each([
    [4, 0, 4],
    [4, 4, 5],
    [0, 0, 1],
    [128, 0, 32],
  ])("words %i bytes apart, from byte %i, touch %i sectors", (stride, start, sectors) => {
    const { counts } = runKernel(`mad.wide.u32 %d0, %t, ${stride}, %out; ld.global.u32 %r0, [%d0 + ${start}];`);
    expect(counts).toMatchObject({ globalRequests: 1, globalTransactions: sectors });
  });

  test.each([
    ["u32", 4, 0],
    ["u32", 0, 0],
    ["u8", 1, 0],
    ["u32", 8, 1],
    ["u32", 128, 31],
    ["u32", 132, 0],
    ["v2.u32", 8, 0],
    ["v2.u32", 16, 2],
    ["v4.u32", 16, 0],
    ["v4.u32", 128, 28],
  ])("stores of %s, %i bytes apart, have %i bank conflicts", (type, stride, bankConflicts) => {
    const value = type[0] === "v" ? `{${Array(Number(type[1])).fill(0)}}` : 0;
    const { counts } = runKernel(
      `mov.u32 %r0, smem; mad.lo.u32 %r0, %t, ${stride}, %r0; st.shared.${type} [%r0], ${value};`,
    );
    expect(counts).toMatchObject({ sharedRequests: 1, bankConflicts });
  });

  test("lanes that diverge in a loop store together after it", () => {
    const { counts } = runKernel(`mov.u32 %r0, 0;
      LOOP: st.shared.u32 [%own], %r0; add.u32 %r0, %r0, 8; setp.le.u32 %p0, %r0, %t; @%p0 bra LOOP;
      st.global.u32 [%mine], %r0;`);
    expect(counts.lines).toMatchObject([
      { line: 13, inLoop: true, sharedRequests: 4 },
      { line: 15, inLoop: false, globalRequests: 1 },
    ]);
  });
});

test("the trace has each warp's barrier and copy events, in order", () => {
  const events: TraceEvent[] = [];
  runKernel(
    `setp.eq.u32 %p0, %t, 0; @%p0 mbarrier.init.shared.b64 [smem], 1; bar.sync 0;
     @%p0 mbarrier.arrive.expect_tx.shared.b64 _, [smem], 64;
     @%p0 cp.async.bulk.shared::cluster.global.mbarrier::complete_tx::bytes [smem + 16], [%out], 64, [smem];
     WAIT: mbarrier.try_wait.parity.shared.b64 %p1, [smem], 0; @!%p1 bra WAIT;`,
    { block: [64], trace: (event) => events.push(event) },
  );
  const of = (warp: number) => events.filter(({ tid, ph }) => tid === warp && ph !== "M");
  const summary = ({ name, args }: TraceEvent) => `${name} ${String(args.at).split(":")[1]}`;
  expect(of(0).map(summary)).toEqual(["barrier 0 1", "arrive 2", "bulk load 3", "copy completes 3", "wait 4"]);
  expect(of(1).map(summary)).toEqual(["barrier 0 1", "wait 4"]);
  const [completion, wait] = [of(0)[3], of(1)[1]];
  expect(wait).toMatchObject({ ph: "X", args: { phase: 0, mbarrier: "byte 0 of shared memory" } });
  expect(wait.ts).toBeLessThanOrEqual(completion.ts!);
  expect(wait.ts! + wait.dur!).toBeGreaterThan(completion.ts!);
  expect(events.filter(({ ph }) => ph === "M").map(({ args }) => args.name)).toEqual([
    "test, block (0, 0, 0)",
    "warp 0",
    "warp 1",
  ]);
});
