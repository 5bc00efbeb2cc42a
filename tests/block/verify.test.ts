/** The verifier refuses each kind of broken program, and `ref` sees through a broken schedule. */
import { f16, f32, zeros } from "tilec";
import * as arch from "tilec/arch";
import { describe, expect, it } from "vitest";
import type { BlockProgram } from "../../compiler/gpu/block/ir.js";
import { replaceOps } from "../../compiler/gpu/block/groups.js";
import { listBlockProgram } from "../../compiler/gpu/block/print.js";
import { verifyBlockProgram } from "../../compiler/gpu/block/verify.js";
import { BLOCK_PASS_NAMES } from "../../compiler/gpu/passes/index.js";
import { verifyProgram } from "../../compiler/ir/verify.js";
import { interpretOn } from "../conformance/device.js";
import { errorOf, filled, plainMatmul, scrambled } from "../support/devices.js";
import { find, HALVES, lowered, matmul, nameOf } from "./programs.js";

const LAST = BLOCK_PASS_NAMES.at(-1)!;
const finished = (target) => lowered(matmul, target, HALVES)(LAST);

/** Changes each operation that has this name. */
const changed = (program: BlockProgram, name: string, change: (op: any) => any) =>
  replaceOps(program, (op) => (nameOf(op) === name ? change(op) : op));

describe("the verifier", () => {
  const [ampere, hopper] = [finished("sm_80"), finished("sm_90a")];
  const [ring] = find(hopper, "allocate");
  const unconverted = (op) => ({ ...op, kind: "reshape" });

  it.each([
    ["used outside its lifetime", hopper, "allocate", (op) => (op.buffer === ring.buffer ? [] : op)],
    ["allocated again", hopper, "allocate", (op) => [op, op]],
    ["freed once", hopper, "free", (op) => [op, op]],
    ["overlap no live buffer", hopper, "allocate", (op) => ({ ...op, offset: 0 })],
    ["lie in the block's shared memory", hopper, "allocate", (op) => ({ ...op, offset: op.offset + 1024 })],
    ["a single thread should run it", hopper, "oneThread", (op) => op.body.ops],
    [
      "the whole group should run it",
      hopper,
      "syncThreads",
      (op) => ({ ...op, name: "oneThread", body: { params: [], ops: [op], yields: [] } }),
    ],
    ["scratch memory if, and only if", ampere, "convert", (op) => ({ ...op, scratch: undefined })],
    ["should be the same view", ampere, "convert", unconverted],
    ["where the plan wants it", ampere, "mma", (op) => ({ ...op, plan: { ...op.plan, a: op.plan.b } })],
    [
      "should be in mbarriers",
      hopper,
      "mbarrierWait",
      (op) => ({ ...op, barrier: { ...op.barrier, buffer: ring.buffer } }),
    ],
    ["the parity should be (i32)", hopper, "mbarrierWait", (op) => ({ ...op, parity: hopper.params[0].value })],
    ["the operands should be", hopper, "wgmma", (op) => ({ ...op, a: op.b, b: op.a })],
    ["should fill the piece", hopper, "tmaLoad", (op) => ({ ...op, tile: { ...op.tile, shape: [8, 8] } })],
  ])("says: %s", (message, program, name, change) => {
    const error = errorOf(() => verifyBlockProgram(changed(program, name, change), "sabotage"));
    expect(error.message).toContain("invalid block IR in matmul after sabotage");
    expect(error.message).toContain(message);
  });

  it("wants every tile placed once the layouts are exact", () => {
    const early = lowered(matmul, "sm_80", HALVES)("assignLayouts");
    expect(() => verifyBlockProgram({ ...early, hasExactLayouts: true })).toThrow("every tile should have a place");
  });

  it("keeps the block IR's own operations out of the tile IR, and checks those of tilec/arch there", () => {
    expect(() => verifyProgram(hopper)).toThrow("only the block IR has this operation");
    const program = lowered(() => arch.shared(f32, [4, 4]).set([0, 1], 2), "sm_80", [])("enterBlockIr");
    const broken = changed(
      changed(program, "allocate", () => []),
      "set",
      (op) => ({ ...op, at: op.at.slice(1) }),
    );
    expect(() => verifyProgram(broken)).toThrow("the indices should be (i32, i32), not (i32)");
  });
});

describe("the interpreter", () => {
  const constants = { M: 64, N: 32, K: 32 };
  const a = filled("ref", f16, [70, 168], scrambled(1));
  const b = filled("ref", f16, [168, 40], scrambled(2));
  const after = (target) =>
    lowered(matmul, target, [a, b, zeros([70, 40], { dtype: f32, device: "ref" })], { constants });
  function run(program) {
    const c = zeros([70, 40], { dtype: f32, device: "ref" });
    interpretOn(program, [2, 2], [a, b, c]);
    return c.toArray();
  }

  it.each(["sm_75", "sm_80", "sm_90a", "sm_100a", "gfx942"])("multiplies rightly after every pass for %s", (target) => {
    const programs = after(target);
    for (const pass of BLOCK_PASS_NAMES) expect(run(programs(pass)), pass).toEqual(plainMatmul(a, b));
  });

  it.each([
    ["sm_80", "cpAsyncWait", (op) => ({ ...op, pending: op.pending + 1 }), "uninitialized-read"],
    ["sm_90a", "mbarrierWait", () => [], "uninitialized-read"],
    ["sm_90a", "mbarrierArrive", (op) => ({ ...op, bytes: undefined }), "uninitialized-read"],
    ["sm_100a", "tcgen05Commit", () => [], "deadlock"],
  ])("on %s catches a fault in %s", (target, name, change, code) => {
    expect(errorOf(() => run(changed(after(target)(LAST), name, change))).code).toBe(code);
  });
});

describe("the printer", () => {
  it.each(["sm_80", "sm_90a", "sm_100a", "gfx942"])(
    "for %s keeps to 120 columns, and explains each layout",
    (target) => {
      const { text, spans } = listBlockProgram(finished(target));
      const lines = text.trimEnd().split("\n");
      expect(lines.filter((line) => line.length > 120)).toEqual([]);
      expect(spans).toHaveLength(lines.length);
      for (const tag of new Set(text.match(/#\d+/g))) expect(text).toContain(`// ${tag} = register [`);
    },
  );

  it("names operands, buffers and decisions", () => {
    const { text } = listBlockProgram(finished("sm_90a"));
    expect(text).toMatch(/gpu\.wgmma %\S+, %\S+, sum=@sum, accumulate=true/);
    expect(text).toContain("// 3 stages, the product may run on into the next trip");
  });
});
