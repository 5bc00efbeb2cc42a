/** The mistakes that a compiler could make within one block, each made by taking an instruction out of good PTX. */
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { f16, f32, i32, kernel, launch, loadModule, u64, type Tensor } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";
import { softmax } from "tilec/ops";
import { hasLlvm } from "../../../compiler/llvm/index.js";
import { PtxDevice } from "../../../runtime/devices/sim/ptx.js";
import { faultOf } from "../../simulator/harness.js";
import { available } from "../../support/tools.js";
import { withCalls } from "./calls.js";
import { mirrored } from "./mirror.js";

type Mutation = (ptx: string) => string;
type Floats = Tensor<f32, 1>;
type Halves = Tensor<f16, 2>;
type Flags = Tensor<u64, 1>;

const SEEDS = [0, 1];
const unchanged: Mutation = (ptx) => ptx;

const replacing =
  (pattern: RegExp, replacement = ""): Mutation =>
  (ptx) => {
    expect(ptx).toMatch(pattern);
    return ptx.replace(pattern, replacement);
  };

const withoutBarrierBefore = (name: string): Mutation =>
  replacing(new RegExp(`bar\\.sync\\s+0;(?=(?:(?!bar\\.sync)[^])*call[^;]*${name}\\b)`));

const withoutBarrierAfter = (name: string): Mutation =>
  replacing(new RegExp(`(call[^;]*${name}\\b[^]*?)bar\\.sync\\s+0;`), "$1");

const withoutBarriersAfter =
  (name: string): Mutation =>
  (ptx) =>
    ptx.replace(new RegExp(`call[^;]*${name}\\b[^]*`), replacing(/bar\.sync\s+0;/g));

const FENCE = "fence\\.\\w+\\.sys;";

const withoutFenceBefore = (name: string): Mutation => replacing(new RegExp(`${FENCE}(?=[^]*call[^;]*${name}\\b)`));

const withoutFenceAfter = (name: string): Mutation => replacing(new RegExp(`(call[^;]*${name}\\b[^]*?)${FENCE}`), "$1");

function mutating(target: string, mutate: Mutation, seed: number): PtxDevice {
  const device = new (class extends PtxDevice {
    override load(kernel, ...rest: [never]) {
      return super.load(Object.create(kernel, { code: { value: mutate(kernel.code) } }), ...rest);
    }
  })(target);
  device.seed = seed;
  return device;
}

const flags = () => dist.symmetric([1], { dtype: u64 });

const swap = kernel((x: Floats, out: Floats, flag: Flags) => {
  dist.put(x, [0], t.full([512], 1, f32), 1 - dist.rank());
  dist.signal(flag, [0], 1, 1 - dist.rank());
  dist.waitSignal(flag, [0], 1);
  t.store(out, [0], t.load(x, [0], [512]));
});

const offer = kernel((x: Floats, out: Floats, _flag: Flags) => {
  t.store(x, [0], t.full([512], 1, f32));
  dist.barrier({ scope: "thread" });
  t.store(out, [0], dist.get(x, [0], [512], 1 - dist.rank()));
});

const share = kernel((x: Floats, out: Floats, _flag: Flags) => {
  t.store(x, [0], t.full([512], 1, f32));
  dist.sync();
  t.store(out, [0], dist.get(x, [0], [512], 1 - dist.rank()));
});

const multiply = kernel(
  (a: Halves, b: Halves, c: Halves, flag: Flags) => {
    dist.putSignal(a, [0, 0], t.full([64, 64], 1, f16), flag, [0], 1, 1 - dist.rank());
    dist.waitSignal(flag, [0], 1);
    let acc = t.zeros([64, 64], f32);
    for (let k = 0; k < t.cdiv(a.shape[1], 32); k++) {
      acc = t.mma(t.load(a, [0, k], [64, 32]), t.load(b, [k, 0], [32, 64]), acc);
    }
    t.store(c, [0, 0], acc);
  },
  { warps: 4, stages: 3 },
);

const onFloats = (step: typeof swap) => () =>
  launch(step, [1], [dist.symmetric([512]), dist.symmetric([512]), flags()]);

function onMatrices(): void {
  const [a, b, c] = [0, 1, 2].map(() => dist.symmetric([64, 64], { dtype: f16 }));
  launch(multiply, [1], [a, b, c, flags()]);
}

describe.runIf(available("LLVM", hasLlvm()))("our PTX", () => {
  const WAIT = "nvshmem_signal_wait_until";
  const SYNC = "nvshmemx_team_sync_block";
  test.each([
    ["a load with no fence after the wait", "sm_80", "near", onFloats(swap), withoutFenceAfter(WAIT), "rank-race"],
    ["a store with no fence before a sync", "sm_80", "near", onFloats(share), withoutFenceBefore(SYNC), "rank-race"],
    ["a get with no fence after a sync", "sm_80", "near", onFloats(share), withoutFenceAfter(SYNC), "rank-race"],
    [
      "a near put, with no barrier before the fence",
      "sm_80",
      "near",
      onFloats(swap),
      withoutBarrierBefore("nvshmem_fence"),
      "rank-race",
    ],
    [
      "a far put, with no barrier before the fence",
      "sm_80",
      "far",
      onFloats(swap),
      replacing(/bar\.sync\s+0;(?=[^]*call[^;]*nvshmem_fence)/g),
      "rank-race",
    ],
    ["a put with no fence", "sm_80", "far", onFloats(swap), replacing(/call[^;]*nvshmem_fence[^;]*;/), "rank-race"],
    ["a load with no barrier after the wait", "sm_80", "near", onFloats(swap), withoutBarrierAfter(WAIT), "rank-race"],
    [
      "a load through the read-only cache",
      "sm_80",
      "near",
      onFloats(swap),
      replacing(/ld\.global/g, "$&.nc"),
      "rank-race",
    ],
    [
      "a store with no barrier before a thread's call",
      "sm_80",
      "near",
      onFloats(offer),
      withoutBarrierBefore("nvshmem_barrier"),
      "rank-race",
    ],
    [
      "a get with no barrier after a thread's call",
      "sm_80",
      "near",
      onFloats(offer),
      withoutBarriersAfter("nvshmem_barrier"),
      "rank-race",
    ],
    ["cp.async with no barrier after the wait", "sm_80", "near", onMatrices, withoutBarrierAfter(WAIT), "rank-race"],
    [
      "TMA with no proxy fence after the wait",
      "sm_90a",
      "near",
      onMatrices,
      replacing(new RegExp(`(call[^;]*${WAIT}[^]*?)fence\\.proxy\\.async;`), "$1"),
      "missing-proxy-fence",
    ],
  ] as const)("%s", (_, target, distance, job, mutate, code) => {
    for (const seed of SEEDS) {
      mirrored(mutating(target, unchanged, seed), distance, job);
      const error = faultOf(() => mirrored(mutating(target, mutate, seed), distance, job));
      expect(error.code, error.message).toBe(code);
      const { file, line } = error.location!;
      expect(readFileSync(file, "utf8").split("\n")[line - 1]).toMatch(/dist\.(put|get)|t\.(load|store)/);
    }
  });

  test("an operator's race is shown at its call on the host", () => {
    const send = kernel((x: Floats) => dist.put(x, [0], t.zeros([8], f32), 1 - dist.rank()));
    const error = faultOf(() =>
      mirrored("sim:sm_80", "near", () => {
        const x = dist.symmetric([8]);
        launch(send, [1], [x]);
        softmax(x);
      }),
    );
    expect(error.code).toBe("rank-race");
    expect(error.message).toContain("softmax(x);");
  });
});

describe("PTX by hand", () => {
  const device = "sim:sm_90a";

  /** Thread 0 then reads the peer's words of the first warp. */
  const announce = (before: string) => `
    ${before}
    @%p2 nvshmem_fence(); @%p2 nvshmemx_signal_op(%d1, 1, 9, 1);
    @%p2 nvshmem_signal_wait_until(%d1, 5, 1);
    add.u64 %d2, %out, 12; @%p2 nvshmem_int_g(%d2, 1);`;

  const run = (body: string) =>
    mirrored(device, "near", () => {
      const module = loadModule(withCalls(body), { device });
      module.launch("test", { grid: [1], block: [64], sharedBytes: 1024 }, [dist.symmetric([512], { dtype: i32 })]);
    });

  const BULK_STORE = `st.shared.u32 [%own], %t; fence.proxy.async; bar.sync 0;
    @%p2 cp.async.bulk.global.shared::cta.bulk_group [%out], [smem], 256; cp.async.bulk.commit_group;`;
  const MEET = "@%p2 nvshmem_barrier(0); add.u64 %d2, %out, 12; @%p2 nvshmem_int_g(%d2, 1);";

  test.each([
    ["lanes that store", announce("st.global.u32 [%mine], %t; bar.warp.sync -1;"), replacing(/bar\.warp\.sync -1;/)],
    [
      "lanes that store before a wait",
      announce("st.global.u32 [%mine], %t; bar.warp.sync -1; @%p2 nvshmem_signal_wait_until(%d1, 5, 0);"),
      replacing(/bar\.warp\.sync -1;/),
    ],
    [
      "a TMA store before a signal",
      announce(`${BULK_STORE} cp.async.bulk.wait_group 0;`),
      replacing(/wait_group/, "$&.read"),
    ],
    [
      "a TMA store before a barrier",
      `${BULK_STORE} cp.async.bulk.wait_group 0; ${MEET}`,
      replacing(/wait_group/, "$&.read"),
    ],
  ])("%s must be waited for", (_, body, mutate) => {
    run(body);
    expect(faultOf(() => run(mutate(body))).code).toBe("rank-race");
  });

  test("a warp need not be waited for if the peer reads nothing of its own", () => {
    expect(() => run(announce("st.global.u32 [%mine], %t; @%p1 bar.warp.sync -1;"))).not.toThrow();
  });
});
