import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { compile, f16, i32, kernel, spec } from "tilec";
import * as t from "tilec/lang";
import { amdResources } from "../../cli/inspect/amd.js";
import { TARGET_NAMES } from "../../compiler/targets/index.js";
import { runTool } from "../../core/tools.js";
import { matmul } from "../../examples/matmul.js";
import { argumentsOn, WORKLOADS } from "../emulation/workloads.js";
import { scratchFolder } from "../support/scratch.js";
import { hasTools } from "../support/tools.js";

/** Of Triton 3.6 on gfx942; `npm run bench code` measures them. */
const TRITON_VGPRS = { add: 9, softmax: 20, rmsnorm: 20, transpose: 31, matmul: 208, attention: 240 };
/** A wave of gfx942 gets its registers in multiples of this. */
const VGPR_GRANULE = 8;

const small = (target: string, options = {}) =>
  compile(matmul, {
    target,
    args: [spec(f16, 2), spec(f16, 2), spec(f16, 2)],
    constants: { BM: 32, BN: 32, BK: 32 },
    ...options,
  });

describe.runIf(hasTools("llvm-mc", "ld.lld", "llvm-objdump", "llvm-readelf"))("AMD's machine code", () => {
  it.each(Object.entries(TRITON_VGPRS))(
    "of %s on gfx942 spills nothing, in about Triton's registers",
    (name, theirs) => {
      const { args } = argumentsOn("ref", WORKLOADS[name]);
      const { code } = compile(WORKLOADS[name].kernel, { target: "gfx942", args: args as never });
      expect(amdResources(code).spillBytes).toBe(0);
      const allocated = Math.ceil(theirs / VGPR_GRANULE) * VGPR_GRANULE;
      expect(amdResources(code).registers).toBeLessThanOrEqual(Math.max(allocated, (theirs * 115) / 100));
      expect(code.includes("v_mfma_f32")).toBe(name === "matmul" || name === "attention");
    },
  );

  it.each(TARGET_NAMES.filter((name) => name.startsWith("gfx")))("for %s has its matrix instruction", (target) => {
    expect(small(target).code).toMatch(target.startsWith("gfx9") ? /v_mfma_f32_16x16x/ : /v_wmma_f32_16x16x16_f16/);
  });

  it("keeps a loop's loads in flight until the next trip", () => {
    const loop = small("gfx942")
      .code.split(/^\.LBB/m)
      .find((block) => block.includes("v_mfma"))!;
    const afterLoads = loop.slice(loop.indexOf("buffer_load"));
    expect(afterLoads).toMatch(/^buffer_load[^]*v_mfma/);
    expect(afterLoads.slice(0, afterLoads.lastIndexOf("v_mfma"))).not.toContain("vmcnt");
  });

  it("assembles a shuffle that feeds a comparison with a constant, on gfx11", () => {
    const all = kernel((x: any) => t.store(x, [0], i32(t.all(t.load(x, [0], [64]) < 3, { keepDims: true }))));
    expect(compile(all, { target: "gfx1100", args: [spec(i32, 1)] as never }).code).toContain("row_xmask");
  });

  it("names the lines of the kernel on request", () => {
    expect(small("gfx942", { lineInfo: true }).code).toMatch(/\.file\t1 .*matmul\.ts"[^]*\.loc\t1 9 /);
  });

  it.each(["gfx942", "gfx1100"])("is linked for %s as ld.lld links it", (target) => {
    // With `i64` indices a masked load reads its padding from a constant, whose address the linker must fill in.
    const { code, binary, entry } = small(target, { indexType: "i64" });
    const folder = scratchFolder({ ours: binary! });
    const [ours, theirs, object] = ["ours", "theirs", "object"].map((name) => join(folder, name));
    runTool("llvm-mc", ["-triple=amdgcn-amd-amdhsa", `-mcpu=${target}`, "-filetype=obj", "-o", object], code);
    runTool("ld.lld", ["-shared", object, "-o", theirs]);

    /** Everything that the loader reads, with each address resolved to the bytes that lie there. */
    function loaded(path: string) {
      const { stdout, stderr } = runTool("llvm-readelf", [
        "--file-header",
        "--segments",
        "--dyn-syms",
        "--notes",
        "-W",
        path,
      ]);
      const file = readFileSync(path);
      const segments = [...stdout.matchAll(/LOAD +(\w+) (\w+) \w+ (\w+) \w+ (...)/g)];
      const at = (address: number, length: number) => {
        const [, offset, start, , flags] = segments.findLast(([, , from]) => Number(from) <= address)!;
        return { flags, bytes: file.subarray(address - Number(start) + Number(offset)).subarray(0, length) };
      };
      const symbol = (name: string) =>
        new RegExp(`(\\w{16}) +(\\d+) (\\w+ +GLOBAL \\w+) +\\d+ ${name}\n`).exec(stdout)!;
      const [kernel, descriptor] = [symbol(entry), symbol(`${entry}.kd`)];
      const { flags, bytes } = at(parseInt(descriptor[1], 16), 64);
      const start = parseInt(descriptor[1], 16) + Number(bytes.readBigInt64LE(16));
      expect([start, start % 256, stderr]).toEqual([parseInt(kernel[1], 16), 0, ""]);

      const listing = runTool("llvm-objdump", ["-d", `--mcpu=${target}`, path]).stdout.split("s_endpgm")[0];
      const relative = /s_add_u32 \S+ \S+ (\w+) +\/\/ (\w+):.*\n.*s_addc_u32 \S+ \S+ (\S+).*/g;
      const resolved = listing.replace(relative, (line, low, address, high) =>
        high.startsWith("s") || low.startsWith("s")
          ? line
          : `${high} ${at(parseInt(address, 16) + (Number(low) | 0), 16).bytes.toString("hex")}`,
      );
      return {
        header: stdout.match(/(OS\/ABI|ABI Version|Type|Machine|Flags):.*/g)!.slice(0, 5),
        symbols: [kernel[3], descriptor[3], kernel[2]],
        descriptor: [flags, bytes.subarray(0, 16), bytes.subarray(24)],
        instructions: [at(start, 0).flags, ...resolved.match(/^\t[^/\n]*/gm)!],
        notes: stdout.slice(stdout.indexOf("AMDGPU Metadata:")),
      };
    }
    expect(code).toContain("padding0@rel32");
    expect(loaded(ours)).toEqual(loaded(theirs));
  });
});
