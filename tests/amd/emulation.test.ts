/** What the machine under both emulations reports, on hand-written IR. */
import { afterEach, describe, expect, it, vi } from "vitest";
import { i32, loadModule, zeros } from "tilec";
import { hasTools } from "../support/tools.js";

const PREAMBLE = `@shared = external addrspace(3) global [0 x i8]
declare i32 @llvm.amdgcn.workitem.id.x()
declare i32 @llvm.amdgcn.workgroup.id.x()
declare i32 @llvm.amdgcn.ds.bpermute(i32, i32)
declare void @llvm.amdgcn.s.barrier()
define amdgpu_kernel void @k(ptr addrspace(1) %out) {
entry:
  %id = call i32 @llvm.amdgcn.workitem.id.x()
  %block = call i32 @llvm.amdgcn.workgroup.id.x()
  %mirror = xor i32 %id, 127
  %own = getelementptr i32, ptr addrspace(3) @shared, i32 %id
  %other = getelementptr i32, ptr addrspace(3) @shared, i32 %mirror
  %cell = getelementptr i32, ptr addrspace(1) %out, i32 %id`;
const FIRST_LINE = PREAMBLE.split("\n").length + 1;

const WRITE = "store i32 %id, ptr addrspace(3) %own, align 4";
const READ = "%seen = load i32, ptr addrspace(3) %other, align 4; store i32 %seen, ptr addrspace(1) %cell, align 4";
const BARRIER = "call void @llvm.amdgcn.s.barrier()";
const SHUFFLE = "call i32 @llvm.amdgcn.ds.bpermute(i32 0, i32 %id)";
const split = (low: string, high: string) =>
  `%low = icmp ult i32 %id, 7; br i1 %low, label %a, label %b; a:; ${low}; ret void; b:; ${high}`;
/** The last block raises a flag, for which the others wait. */
const waitForBlock = (last: number) =>
  `%last = icmp eq i32 %block, ${last}; br i1 %last, label %raise, label %wait; wait:; ` +
  "%flag = load atomic i32, ptr addrspace(1) %out acquire, align 4; %up = icmp ne i32 %flag, 0; " +
  "br i1 %up, label %raise, label %wait; raise:; %old = atomicrmw add ptr addrspace(1) %out, i32 1 release, align 4";

function run(body: string, { grid = 1, block = 128, sharedBytes = 512, length = 128 } = {}): number[] {
  const lines = body.split("; ").map((line) => (line.endsWith(":") ? line : `  ${line}`));
  const out = zeros([length], { dtype: i32, device: "sim:gfx942" });
  const module = loadModule([PREAMBLE, ...lines, "  ret void", "}"].join("\n"), { device: "sim:gfx942" });
  module.launch("k", { grid, block, sharedBytes }, [out]);
  return [...out.toArray()];
}

const FAULTS: [string, string, () => unknown, string?][] = [
  ["a read with no barrier after the write", "shared-race", () => run(`${WRITE}; ${READ}`), `line ${FIRST_LINE}`],
  ["a write with no barrier after the read", "shared-race", () => run(`${WRITE}; ${BARRIER}; ${READ}; ${WRITE}`)],
  ["two values written to one place", "shared-race", () => run("store i32 %id, ptr addrspace(3) @shared, align 4")],
  ["an access past shared memory", "out-of-bounds", () => run(WRITE, { sharedBytes: 508 }), "offset 508"],
  ["an access past a tensor", "out-of-bounds", () => run(READ, { length: 127 }), "thread (127, 0, 0)"],
  ["a wild pointer", "out-of-bounds", () => run("store i32 0, ptr addrspace(1) null, align 4")],
  ["a misaligned vector", "misaligned-access", () => run("%v = load <4 x i32>, ptr addrspace(1) %cell, align 16")],
  ["a wave at two barriers", "divergent-barrier", () => run(split(BARRIER, BARRIER))],
  ["a wave at two shuffles", "divergent-barrier", () => run(split(`%x = ${SHUFFLE}`, `%y = ${SHUFFLE}`))],
  ["a wave at a shuffle and a barrier", "divergent-barrier", () => run(split(`%x = ${SHUFFLE}`, BARRIER))],
  [
    "a wait for a block that cannot start",
    "deadlock",
    () => run(waitForBlock(99), { grid: 100, block: 1 }),
    "8 of 100",
  ],
  ["a division by zero", "invalid-operation", () => run("%q = sdiv i32 1, %id")],
  ["a trap", "trap", () => run("unreachable; never:")],
  ["inline assembly", "unsupported-instruction", () => run('call void asm "s_nop 0", ""()')],
  ["malformed IR", "invalid-module", () => run("%x = add i32 %absent, 1"), "%absent"],
  [
    "assembly",
    "invalid-module",
    () => loadModule("s_endpgm", { device: "sim:gfx942" }).launch("k", { grid: 1, block: 1 }),
  ],
  ["too much shared memory", "out-of-resources", () => run(WRITE, { sharedBytes: 65537 })],
];

describe.runIf(hasTools("clang"))("the emulation", () => {
  afterEach(() => void vi.unstubAllEnvs());

  it.each(FAULTS)("reports %s", (_, code, fail, text = "") => {
    expect(fail).toThrow(expect.objectContaining({ code, message: expect.stringContaining(text) }));
  });

  it("ends a loop that never does", () => {
    vi.stubEnv("TILEC_SIM_TIMEOUT", "1");
    expect(() => run("br label %spin; spin:; br label %spin; never:")).toThrow(
      expect.objectContaining({ code: "deadlock" }),
    );
  });

  it("exchanges through shared memory under any seed, after all those faults", () => {
    for (const seed of ["0", "1", "2"]) {
      vi.stubEnv("TILEC_SIM_SEED", seed);
      expect(run(`${WRITE}; ${BARRIER}; ${READ}`, { grid: 3 })).toEqual(Array.from({ length: 128 }, (_, i) => 127 - i));
    }
  });

  it("starts shared memory as all ones", () => {
    expect(new Set(run(READ))).toEqual(new Set([-1]));
  });

  it("lets blocks that are in flight together wait for each other", () => {
    expect(run(waitForBlock(5), { grid: 6, block: 3 })[0]).toBe(18);
  });
});
