/** Masked accesses through AMD's buffer resources. */
import { describe, expect, it } from "vitest";
import { compile, f16, f32, full, kernel, launch, spec, tensor } from "tilec";
import * as t from "tilec/lang";
import { emitAssembly, llvmVersion } from "../../compiler/llvm/index.js";
import { hasTools } from "../support/tools.js";

const FAR_PLACES = [2 ** 26, 2 ** 31 - 200, -(2 ** 26), 1 - 2 ** 31];

const counting = (length: number): number[] => Array.from({ length }, (_, i) => i + 1);

describe.runIf(hasTools("clang"))("through a buffer", () => {
  /** Checks that the code has the instruction, and agrees with the interpreter at each place. */
  function check(subject: any, dtype: any, instruction: string, places: readonly number[]): void {
    function run(device: string, place: number) {
      const x = tensor(counting(200), { dtype, device });
      const out = full([200], -1, { dtype: f32, device });
      launch(subject, [1], [x, out, place] as never, { warps: 1 });
      return out.toArray();
    }
    const args = [spec(dtype, 1), spec(f32, 1), 3] as never;
    expect(compile(subject, { target: "gfx942", args, warps: 1 }).code).toContain(instruction);
    for (const place of places) expect(run("sim:gfx942", place)).toEqual(run("ref", place));
  }

  it("a store writes only what is inside the tensor", () => {
    const put = kernel((x: any, out: any, index: number) => t.store(out, [index], t.load(x, [0], [128])));
    check(put, f32, "buffer_store", [0, 1, 2, -1, ...FAR_PLACES]);
  });

  it("a gather of wide elements at counted indices pads at both ends", () => {
    const take = kernel((x: any, out: any, start: number) =>
      t.store(out, [0], t.gather(x, [start + t.arange(128)], { mask: start !== 7 })),
    );
    check(take, f32, "buffer_load_dword", [0, 7, 150, -5, -100, ...FAR_PLACES]);
  });

  it("a loop adds up f16 tiles without converting them first", () => {
    const total = kernel((x: any, out: any, start: number) => {
      let sum = t.zeros([64], f32);
      for (let i = 0; i < x.shape[0]; i += 64) sum += t.gather(x, [start + i + t.arange(64)]);
      t.store(out, [0], sum);
    });
    check(total, f16, "v_fma_mix_f32", [0, 150, -70]);
  });
});

describe("a buffer resource", () => {
  /** What the assembly last wrote to each of the four registers that its first buffer load names. */
  function wordsIn(code: string): string[] {
    const load = /buffer_load_\w+ .*s\[(\d+):\d+\]/.exec(code)!;
    const before = code.slice(0, load.index).split("\n");
    return [0, 1, 2, 3].map((word) => {
      const write = new RegExp(`^\\ts_\\w+ s${Number(load[1]) + word},`);
      const constant = /0x\w+$/.exec(before.findLast((line) => write.test(line)) ?? "");
      return constant?.[0] ?? "from the address";
    });
  }

  // The flags are those of Triton's BufferOpsEmitter.cpp.
  it.each([
    { target: "gfx942", flags: 0x27000 },
    { target: "gfx1100", flags: 0x31027000 },
  ])("has its words where LLVM puts them on $target", ({ target, flags }) => {
    const size = llvmVersion().major >= 22 ? "i64" : "i32";
    const reference = `
      declare ptr addrspace(8) @llvm.amdgcn.make.buffer.rsrc.p1(ptr addrspace(1), i16, ${size}, i32)
      declare i32 @llvm.amdgcn.raw.ptr.buffer.load.i32(ptr addrspace(8), i32, i32, i32)
      define amdgpu_kernel void @k(ptr addrspace(1) %x) {
        %r = call ptr addrspace(8) @llvm.amdgcn.make.buffer.rsrc.p1(ptr addrspace(1) %x, i16 0, ${size} ${0xfe800000}, i32 ${flags})
        %v = call i32 @llvm.amdgcn.raw.ptr.buffer.load.i32(ptr addrspace(8) %r, i32 0, i32 0, i32 0)
        store i32 %v, ptr addrspace(1) %x
        ret void
      }`;
    const theirs = wordsIn(emitAssembly(reference, { triple: "amdgcn-amd-amdhsa", cpu: target, optLevel: 3 }));
    const copy = kernel((x: any, out: any) => t.store(out, [0], t.load(x, [0], [256])));
    const { code } = compile(copy, { target, args: [spec(f32, 1), spec(f32, 1)] as never });
    expect(new Set(theirs).size).toBe(4);
    expect(wordsIn(code)).toEqual(theirs);
  });
});
