/**
 * Each fault, from TypeScript to its report. A kernel is right when BROKEN is false. The lines that the report must
 * name end in a comment with the test's mark.
 */
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { f16, f32, kernel, launch, zeros } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";
import { hasLlvm } from "../../compiler/llvm/index.js";
import { available } from "../support/tools.js";
import { faultOf } from "./harness.js";

const SOURCE = readFileSync(fileURLToPath(import.meta.url), "utf8").split("\n");
const threads = { threads: [64] };

const race = kernel((x, { BROKEN = false }) => {
  const [i, buffer] = [arch.threadIdx(0), arch.shared(f32, [64])];
  buffer.set([i], i); // race
  if (!BROKEN) arch.syncThreads();
  t.scatter(x, [0, i], buffer.get([63 - i])); // race
}, threads);

const copy = kernel((x, { BROKEN = false }) => {
  const [i, buffer] = [arch.threadIdx(0), arch.shared(f32, [64])];
  arch.cpAsync(x, [0, i], buffer, [i], 1); // copy
  arch.cpAsyncCommit();
  arch.cpAsyncWait(BROKEN ? 1 : 0);
  t.scatter(x, [1, i], buffer.get([i])); // copy
}, threads);

const accumulator = kernel(
  (x, { BROKEN = false }) => {
    const [operand, sums] = [arch.shared(f16, [64, 64], { swizzle: true }), arch.wgmmaAccumulator(f32, [64, 64])];
    operand.store(f16(t.load(x, [0, 0], [64, 64])));
    arch.fenceProxyAsync();
    arch.syncThreads();
    arch.wgmma(operand, operand, sums, { accumulate: false }); // accumulator
    arch.wgmmaWait(BROKEN ? 1 : 0);
    t.store(x, [0, 0], sums.load()); // accumulator
  },
  { warps: 4 },
);

const fence = kernel((x, { BROKEN = false }) => {
  const buffer = arch.shared(f32, [16, 32]);
  buffer.store(t.load(x, [0, 0], [16, 32])); // fence
  if (!BROKEN) arch.fenceProxyAsync();
  arch.syncThreads();
  arch.tmaStore(x, [1, 0], buffer); // fence
  arch.tmaStoreWait();
});

const unwritten = kernel((x, { BROKEN = false }) => {
  const [i, buffer] = [arch.threadIdx(0), arch.shared(f32, [64])];
  if (i < (BROKEN ? 63 : 64)) buffer.set([i], i);
  arch.syncThreads();
  t.scatter(x, [0, i], buffer.get([63 - i])); // unwritten
}, threads);

const bounds = kernel((x, { BROKEN = false }) => {
  const stages = arch.shared(f32, [2, 1, 64]);
  stages.at(t.bid(0) + (BROKEN ? 2 : 1)).store(t.load(x, [0, 0], [1, 64])); // bounds
});

const bytes = kernel((x, { BROKEN = false }) => {
  const [buffer, full] = [arch.shared(f32, [16, 32]), arch.mbarrier()];
  full.expectBytes(BROKEN ? 16 * 32 : buffer.bytes); // bytes
  arch.tmaLoad(x, [0, 0], buffer, full); // bytes
  full.wait(0);
  t.store(x, [1, 0], buffer.load());
});

const divergent = kernel((x, { BROKEN = false }) => {
  const i = arch.threadIdx(0);
  if (i < (BROKEN ? 40 : 64)) arch.syncThreads(); // divergent
  t.scatter(x, [0, i], 1); // divergent
}, threads);

const deadlock = kernel((x, { BROKEN = false }) => {
  const [i, ready] = [arch.threadIdx(0), arch.mbarrier(32)];
  if (i < (BROKEN ? 30 : 32)) ready.arrive();
  ready.wait(0); // deadlock
  t.scatter(x, [0, i], 1);
}, threads);

describe.runIf(available("LLVM", hasLlvm()))("a broken kernel", () => {
  test.each([
    ["race", race, "shared-race", /thread \d+ .* which thread \d+/],
    ["copy", copy, "missing-wait", /cp.async.wait_group/],
    ["accumulator", accumulator, "missing-wait", /the result of a matrix multiplication/],
    ["fence", fence, "missing-proxy-fence", /no proxy fence/],
    ["unwritten", unwritten, "uninitialized-read", /thread 0 .* byte 252 of shared memory/],
    ["bounds", bounds, "out-of-bounds", /shared memory/],
    ["bytes", bytes, "wrong-byte-count", /expects 512 bytes, but its copies deliver 2048/],
    ["divergent", divergent, "divergent-barrier", /threads 40-63 went past/],
    ["deadlock", deadlock, "deadlock", /warps 0-1 .* phase 0 .* 2 of its 32 arrivals are missing/],
  ])("%s", (mark, broken, code, words) => {
    const run = (BROKEN: boolean) =>
      launch(broken, [1], [zeros([64, 64], { device: "sim:sm_90a" })], { constants: { BROKEN } });
    run(false);
    const { code: found, message } = faultOf(() => run(true));
    expect(found, message).toBe(code);
    expect(message).toMatch(words);
    const named = new Set([...message.matchAll(/source-lines\.test\.ts:(\d+)/g)].map(([, line]) => Number(line)));
    expect(named, message).toEqual(
      new Set(SOURCE.flatMap((line, i) => (line.endsWith(`; // ${mark}`) ? [i + 1] : []))),
    );
  });
});
