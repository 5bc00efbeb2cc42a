import { describe, expect, it } from "vitest";
import {
  emitAssembly,
  emitObject,
  hasLlvm,
  hostMachine,
  llvmVersion,
  optimizeIr,
  requireLlvm,
} from "../../compiler/llvm/index.js";
import { available } from "../support/tools.js";

const NVPTX = { triple: "nvptx64-nvidia-cuda", cpu: "sm_80", features: "+ptx70" };
const AMDGPU = { triple: "amdgcn-amd-amdhsa", cpu: "gfx942" };

const doubling = (convention: string) => `
define ${convention} void @twice(ptr addrspace(1) %p) {
  %x = load float, ptr addrspace(1) %p
  %unused = fmul float %x, %x
  %y = fadd float %x, %x
  store float %y, ptr addrspace(1) %p
  ret void
}`;

const failure = (pattern: RegExp) =>
  expect.objectContaining({ code: "llvm-failed", message: expect.stringMatching(pattern) });

describe.runIf(available("LLVM", hasLlvm()))("the LLVM binding", () => {
  it("emits PTX for the processor and the version asked for", () => {
    const ptx = emitAssembly(doubling("ptx_kernel"), NVPTX);
    expect(ptx).toMatch(/\.version 7\.0\n\.target sm_80/);
    expect(ptx).toMatch(/\.entry twice[^]*add\.rn\.f32/);
  });

  it("emits assembly and an ELF object for AMD", () => {
    expect(emitAssembly(doubling("amdgpu_kernel"), AMDGPU)).toContain("amdgcn-amd-amdhsa--gfx942");
    const object = Buffer.from(emitObject(doubling("amdgpu_kernel"), AMDGPU));
    const EM_AMDGPU = 224;
    expect([object.toString("latin1", 0, 4), object.readUInt16LE(18)]).toEqual(["\x7fELF", EM_AMDGPU]);
  });

  it("emits an object for the host", () => {
    expect(Buffer.from(emitObject(doubling(""), hostMachine())).includes("twice")).toBe(true);
  });

  it("runs passes only when asked", () => {
    expect(optimizeIr(doubling(""), NVPTX)).toContain("%unused");
    expect(optimizeIr(doubling(""), { ...NVPTX, passes: "dce" })).not.toContain("%unused");
  });

  it("throws on each kind of bad input, and works afterwards", () => {
    const cyclic = "define i32 @f() { %a = add i32 %a, 1\n ret i32 %a }\n";
    const lineInformation = '!llvm.module.flags = !{!0}\n!0 = !{i32 2, !"Debug Info Version", i32 3}';
    const badAssembly = 'define void @f() { call void asm sideeffect "bogus", ""()\n ret void }';
    expect(() => emitAssembly("\ndefine oops", NVPTX)).toThrow(failure(/tilec:2:8.*expected type/));
    expect(() => emitAssembly(cyclic, NVPTX)).toThrow(failure(/could not verify/));
    expect(() => emitAssembly(cyclic + lineInformation, NVPTX)).toThrow(failure(/could not verify/));
    expect(() => emitAssembly("", { ...NVPTX, passes: "oops" })).toThrow(failure(/unknown pass name/));
    expect(() => emitObject(badAssembly, hostMachine())).toThrow(failure(/bogus/));
    expect(() => emitAssembly("", { triple: "z80-none", cpu: "" })).toThrow(/cannot generate code for z80/);
    expect(emitAssembly(doubling("ptx_kernel"), NVPTX)).toContain(".entry twice");
  });

  it("names the version that a feature needs", () => {
    const { major } = llvmVersion();
    expect(() => requireLlvm(major, "this")).not.toThrow();
    expect(() => requireLlvm(major + 1, "sm_999")).toThrow(`sm_999 needs LLVM ${major + 1} or later`);
  });

  it("frees its modules and buffers", () => {
    const megabyte = `@data = constant [1048576 x i8] c"${"a".repeat(2 ** 20)}"`;
    const outsideJavaScript = () => {
      const { rss, heapTotal, arrayBuffers } = process.memoryUsage();
      return (rss - heapTotal - arrayBuffers) / 2 ** 20;
    };
    emitObject(megabyte, hostMachine());
    const before = outsideJavaScript();
    for (let i = 0; i < 150; i++) emitObject(megabyte, hostMachine());
    expect(outsideJavaScript() - before).toBeLessThan(100);
  });
});
