/** Code for a level of processor: what it holds, what it needs, and where it is chosen. */
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { bf16, f16, f32, f64, i32, i8, kernel, spec } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, it, vi } from "vitest";
import { llvmVersion } from "../../compiler/llvm/index.js";
import { cpuTarget } from "../../compiler/targets/cpu/index.js";
import { levelsOf } from "../../compiler/targets/cpu/levels.js";
import { processorOfLevel } from "../../compiler/targets/cpu/processor.js";
import { buildBundle, writeBundle } from "../../runtime/bundle/write.js";
import { digest } from "../../runtime/cache/store.js";
import { compileSignature, signatureFor } from "../../runtime/compile.js";
import { hostLevel } from "../../runtime/devices/cpu/host-level.js";
import { SUPPORT_OBJECTS } from "../../runtime/devices/cpu/support-objects.js";
import { compileSupport, supportObject, supportSource } from "../../runtime/devices/cpu/support.js";
import { error, withLlvm } from "../runtime/support.js";
import { runProgram, succeeds } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { hasTools, toolPath } from "../support/tools.js";

const isX86Linux = process.platform === "linux" && process.arch === "x64";
const X86_LEVELS = levelsOf("x64").map(({ name }) => name);

const product = kernel((a, b, c) =>
  t.store(c, [0, 0], t.mma(t.load(a, [0, 0], [16, 16]), t.load(b, [0, 0], [16, 16]), t.load(c, [0, 0], [16, 16]))),
);
const productOf = (dtype, sums) => ({
  name: "product",
  kernel: product,
  signature: signatureFor({ args: [spec(dtype, 2), spec(dtype, 2), spec(sums, 2)] }),
});

/** What the lowest level has no instruction for: halves, rounding and fused multiply-adds. */
const awkward = {
  name: "awkward",
  kernel: kernel((halves, doubles) => {
    const x = t.load(doubles, [0], [8]);
    t.store(doubles, [0], t.roundEven(x) + Math.floor(x) + Math.exp(f32(x)));
    t.atomicAdd(halves, [t.arange(8)], f16(x));
  }),
  signature: signatureFor({ args: [spec(f16, 1), spec(f64, 1)] }),
};

const levelsIn = (entry, cpuLevels?: string[]) =>
  buildBundle({ kernels: [entry], targets: ["cpu"], cpuLevels }).manifest.kernels[entry.name][0].code.map(
    ({ level }) => level,
  );

describe.each(["x64", "arm64"] as const)("the stored support code for %s", (architecture) => {
  const stored = SUPPORT_OBJECTS[architecture];

  it("was compiled from today's source; if not, run `npm run support`", () => {
    expect(stored.sourceDigest).toBe(digest(supportSource(architecture)));
    if (!withLlvm() || llvmVersion().text !== stored.llvm) return;
    expect(digest(compileSupport(architecture))).toBe(digest(supportObject(architecture)));
  });
});

describe.runIf(isX86Linux && withLlvm())("a bundle for cpu", () => {
  it("holds a level only where its code differs from that of the one below", () => {
    expect(levelsIn(productOf(f32, f32))).toEqual(X86_LEVELS.slice(0, 4));
    expect(levelsIn(productOf(i8, i32), X86_LEVELS.slice(3))).toEqual(["x86-64-v4", "x86-64-v4-vnni"]);
    expect(levelsIn(productOf(bf16, f32), X86_LEVELS.slice(3))).toEqual(["x86-64-v4", "x86-64-v4-bf16"]);
  });

  it("takes the levels that are named", () => {
    expect(levelsIn(awkward, ["native", "aarch64", "x86-64-v3"])).toEqual(["x86-64-v3", "aarch64", undefined]);
    expect(() => levelsIn(awkward, ["x86-64-v5"])).toThrow(error("unknown-target", /x86-64-v5[^]*x86-64-v4/));
  });

  it.runIf(hasTools("gcc"))("links into a library that needs only libc and libm", async () => {
    const folder = scratchFolder();
    writeBundle(folder, { kernels: [awkward], targets: ["cpu"] });
    writeFileSync(join(folder, "support.o"), supportObject("x64"));
    const objects = readdirSync(folder).filter((name) => name.endsWith(".o"));
    const flags = ["-shared", "-nostdlib", "-Wl,-z,text,-z,defs,--fatal-warnings", "-lm", "-lc"];
    await succeeds(runProgram(toolPath("gcc"), [...objects, ...flags], { cwd: folder }));
    expect(objects).toHaveLength(5);
  });

  // GNU's assembler refuses an instruction that `-march` does not name, so it judges independently of LLVM.
  it.runIf(hasTools("as"))("has no instruction of a later level", async () => {
    const extensions = [
      "generic64",
      "+ssse3+sse4.2+popcnt",
      "+avx2+fma+f16c+bmi+bmi2+lzcnt+movbe",
      "+avx512f+avx512bw+avx512cd+avx512dq+avx512vl",
    ];
    for (const [position, level] of levelsOf("x64").slice(0, extensions.length).entries()) {
      const { code } = compileSignature(awkward.kernel, cpuTarget(processorOfLevel(level)), awkward);
      const cwd = scratchFolder({ "code.s": code });
      const assemble = (count: number) =>
        runProgram(toolPath("as"), [`-march=${extensions.slice(0, count).join("")}`, "code.s"], { cwd });
      await succeeds(assemble(position + 1));
      if (position > 0) expect((await assemble(position)).stderr).toMatch(/not supported on|unsupported instruction/);
    }
  });
});

describe.runIf(isX86Linux)("this machine's level", () => {
  it.runIf(hasTools("gcc", "qemu-x86_64"))("is what the processor and its system support", async () => {
    const cwd = scratchFolder({ "main.c": "int tilec_cpu_level(void); int main(void) { return tilec_cpu_level(); }" });
    writeFileSync(join(cwd, "support.o"), supportObject("x64"));
    await succeeds(runProgram(toolPath("gcc"), ["main.c", "support.o"], { cwd }));
    const expected = {
      qemu64: "x86-64",
      Penryn: "x86-64",
      Nehalem: "x86-64-v2",
      IvyBridge: "x86-64-v2",
      Haswell: "x86-64-v3",
      "Haswell,-fma": "x86-64-v2",
      "Haswell,-xsave": "x86-64-v2",
      "Haswell,level=4": "x86-64-v2",
    };
    for (const [model, level] of Object.entries(expected)) {
      const { status } = await runProgram(toolPath("qemu-x86_64"), ["-cpu", model, "./a.out"], { cwd });
      expect(X86_LEVELS[status], model).toBe(level);
    }
  });

  it("is lowered by TILEC_CPU_LEVEL and TILEC_CPU_DISABLE, and never raised", ({ onTestFinished }) => {
    onTestFinished(() => void vi.unstubAllEnvs());
    const under = (cap: string, disabled = "") => {
      vi.stubEnv("TILEC_CPU_LEVEL", cap).stubEnv("TILEC_CPU_DISABLE", disabled);
      return X86_LEVELS.indexOf(hostLevel()?.name ?? "");
    };
    const own = under("");
    expect([under("x86-64"), under("x86-64-v4-bf16")]).toEqual([0, own]);
    expect([under("", "avx512f"), under("x86-64-v4", "f16c")]).toEqual([Math.min(own, 2), Math.min(own, 1)]);
    expect(() => under("aarch64")).toThrow(error("bad-environment", /TILEC_CPU_LEVEL[^]*x86-64-v3/));
  });
});
