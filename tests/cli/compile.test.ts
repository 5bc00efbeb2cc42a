import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { assemblePtx } from "../../cli/inspect/sass.js";
import { hasLlvm } from "../../compiler/llvm/index.js";
import { fails, succeeds, tilec } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { available, hasTools } from "../support/tools.js";

const IMPORTS = `import { kernel, type Tensor, type f32 } from "tilec";\nimport * as t from "tilec/lang";\n`;

/** No package.json and no node_modules lie above it. */
const cwd = scratchFolder({
  "helpers/index.ts": `export const twice = (x: number): number => 2 * x;`,
  "two.ts": `${IMPORTS}import { twice } from "./helpers";
console.log("noise");
export const größe = kernel((x: Tensor<f32, 2>, out: Tensor<f32, 2>, { COLUMNS = 512 }) => {
  t.store(out, [t.bid(0), 0], twice(t.load(x, [t.bid(0), 0], [1, COLUMNS])));
});
export class Fills {
  @kernel({ warps: 2 })
  static fill(out: Tensor<f32, 1>, value: f32, { BLOCK = 256 }): void {
    t.store(out, [t.bid(0)], t.full([BLOCK], value, out.dtype));
  }
}`,
  "use.ts": `import { f32, launch, zeros } from "tilec";
import { fill } from "./built/index.js";
const out = zeros([8]);
launch(fill, [1], [out, f32(3)]);
console.log(out.toArray().join());`,
  "shapes.ts": `${IMPORTS}export const bad = kernel((x: Tensor<f32, 1>) => {
  t.store(x, [0], t.load(x, [0], [32]) + t.load(x, [0], [16]));
});`,
  "syntax.ts": `${IMPORTS}export const bad = kernel((x: Tensor<f32, 1>) => {\n  try { t.bid(0); } finally {}\n});`,
  "broken.ts": `export const x: number = ;`,
  "imports.ts": `import "./absent.js";`,
  "empty.ts": `export const x = 1;`,
  "generic.ts": `${IMPORTS}export const copy = kernel((x: Tensor) => t.store(x, [1], t.load(x, [0], [64])));`,
});
const compile = (...args: string[]) => tilec(["compile", ...args], { cwd });

describe.runIf(available("LLVM", hasLlvm())).concurrent("tilec compile", () => {
  it("prints PTX under a header that says how to launch it", async () => {
    const ptx = await succeeds(tilec(["compile", "examples/matmul.ts", "-D", "BM=64", "--stages", "2"]));
    expect(ptx).toMatch(/^\/\/ matmul\(a: f16\[2\], b: f16\[2\], c: f16\[2\]\) of matmul.ts, compiled for sm_80/);
    expect(ptx).toMatch(/BM=64.*stages=2[^]*--no-unit-stride[^]*blocks of 128 x 1 x 1 threads[^]*address of a/);
    expect(ptx).toMatch(/\.target sm_80[^]*\.entry matmul\([^]*mma\.sync/);
    expect(ptx.match(/^\/\/ +\d+ {2}\w+ /gm)).toHaveLength(ptx.match(/^\s*\.param /gm)!.length);
  });

  it("finds every kernel, gives each its own constants, and keeps the file's output apart", async () => {
    const text = await succeeds(compile("two.ts", "--emit", "tile", "-D", "BLOCK=96"));
    expect(text).toMatch(/COLUMNS=512\n[^]*fill\(out: f32\[1\], value: f32\).*\n\/\/ BLOCK=96 warps=2/);
    expect(text).not.toContain("noise");
  });

  it("drops assumptions, and puts in source lines", async () => {
    const flags = ["--no-aligned", "--no-i32-indices", "--no-disjoint", "--line-info"];
    const [usual, general] = await Promise.all(
      [[], flags].map((more) => succeeds(compile("two.ts", "-k", "größe", ...more))),
    );
    expect(usual).toMatch(/ld\.global\S*\.v4/);
    expect(usual).not.toContain(".loc");
    expect(usual).not.toMatch(/\S--no-/);
    expect(general).not.toMatch(/\.v4|--no-aligned|--no-disjoint/);
    expect(general).toMatch(/i64 +x\.shape\[1\]/);
    expect(general).toMatch(/\.loc\s+\d+ 6 /);
    expect(general).toMatch(/\.file\s+\d+ ".*two\.ts"/);
    if (hasTools("ptxas")) for (const ptx of [usual, general]) expect(assemblePtx(ptx).registers).toBeGreaterThan(0);
  });

  it.each([
    ["block", /^\/\/ fill[^]*\n\nkernel /],
    ["thread", /thread\.x[^]*store\.global/],
    ["llvm", /^; fill[^]*define ptx_kernel/],
    ["amdgcn", /gfx942[^]*s_endpgm/],
    ["msl", /kernel void|\[\[kernel/],
  ])("emits %s", async (kind, pattern) => {
    expect(await succeeds(compile("two.ts", "-k", "Fills.fill", "--emit", kind))).toMatch(pattern);
  });

  it.each(["hsaco", ...(hasTools("ptxas") ? ["cubin"] : [])])("writes a file that ends in .%s", async (kind) => {
    expect(await succeeds(compile("two.ts", "-k", "fill", "-o", `binaries/fill.${kind}`))).toBe("");
    expect(readFileSync(join(cwd, `binaries/fill.${kind}`), "latin1").slice(0, 4)).toBe("\x7fELF");
  });

  it("writes a folder for several targets, which launches with no LLVM", async () => {
    await succeeds(compile("two.ts", "--target", "sm_80,gfx942", "--target", "sm_90a", "-o", "built"));
    for (const name of ["fill.sm_80.ptx", "fill.sm_90a.ptx", "fill.gfx942.hsaco", "index.d.ts"]) {
      expect(existsSync(join(cwd, "built", name)), name).toBe(true);
    }
    const run = tilec(["run", "use.ts", "--device", "sim:sm_80"], { cwd, env: { TILEC_LLVM: "none" } });
    expect(await succeeds(run)).toBe("3,3,3,3,3,3,3,3\n");
  });

  it("writes the levels of processor that --cpu-level names, and only into a bundle for cpu", async () => {
    const line = ["two.ts", "-k", "fill", "--cpu-level", "x86-64-v3,aarch64", "--target"];
    await succeeds(compile(...line, "cpu", "-o", "levels"));
    const objects = readdirSync(join(cwd, "levels")).filter((name) => name.endsWith(".o"));
    expect(objects.sort()).toEqual(["fill.aarch64.o", "fill.x86-64-v3.o"]);
    expect(await fails(compile(...line, "sm_80", "-o", "levels"))).toMatch(/bad-option[^]*--target cpu/);
  });

  describe("--print-after", () => {
    const headings = (text: string): string[] => text.match(/^\/\/ .*, after \w+$/gm) ?? [];

    it.each(["tile", "block", "ptx"])("prints one pass on standard error, and leaves --emit %s alone", async (kind) => {
      const line = ["two.ts", "-k", "fill", "--emit", kind];
      const [plain, run] = await Promise.all([compile(...line), compile(...line, "--print-after", "assignLayouts")]);
      expect(run.status, run.stderr).toBe(0);
      expect(run.stdout).toBe(plain.stdout);
      expect(headings(run.stderr)).toEqual(["// Fills.fill for sm_80, after assignLayouts"]);
      expect(run.stderr).toContain("after assignLayouts\nkernel ");
    });

    it("prints the passes of all three IRs in order", async () => {
      const { stderr } = await compile("two.ts", "-k", "fill", "--print-after", "all");
      expect(stderr).toMatch(/after simplify\n[^]*after legalize\n[^]*after assignLayouts\n/);
      expect(stderr.slice(stderr.lastIndexOf(", after "))).toMatch(/thread\.x[^]*store\.global/);
    });

    it("prints for each kernel and target of a bundle, and again on a second run", async () => {
      const line = "two.ts -t sm_80,metal -o dumped/ --print-after legalize,simplify".split(" ");
      const expected = ["sm_80", "metal"].flatMap((target) =>
        ["Fills.fill", "größe"].flatMap((name) =>
          ["simplify", "legalize"].map((pass) => `// ${name} for ${target}, after ${pass}`),
        ),
      );
      for (let run = 0; run < 2; run++) {
        expect(headings((await compile(...line)).stderr).sort()).toEqual(expected.toSorted());
      }
      expect(existsSync(join(cwd, "dumped", "index.js"))).toBe(true);
    });

    it("prints the passes that came before a failure", async () => {
      const line = "compile examples/matmul.ts --target sm_86 --stages 6 --print-after legalize";
      expect(await fails(tilec(line.split(" ")))).toMatch(/^\/\/ matmul for sm_86, after legalize\n[^]*shared-memory/);
    });

    it("lists only the passes of the target for a name that it lacks, and writes nothing", async () => {
      const message = await fails(compile(..."two.ts -k fill -t cpu -o no.s --print-after assignLayouts".split(" ")));
      expect(message).toMatch(/cpu has no pass named "assignLayouts"[^]*hint: .*legalize/);
      expect(message).not.toMatch(/hint: .*assignLayouts/);
      expect(existsSync(join(cwd, "no.s"))).toBe(false);
    });
  });

  it("takes from --signature what annotations leave open", async () => {
    expect(await fails(compile("generic.ts"))).toMatch(/signature-needed[^]*--signature "x=/);
    expect(await succeeds(compile("generic.ts", "--signature", "bf16[1]", "--emit", "tile"))).toContain("x: bf16[1]");
  });

  it.each([
    ["absent.ts", /file-not-found.*absent.ts does not exist/],
    ["helpers", /helpers is a folder/],
    ["two.ts --target sm_1", /unknown-target[^]*sm_80/],
    ["two.ts --emit msl --target sm_80", /bad-emit[^]*ptx, cubin/],
    ["two.ts --emit block --target cpu", /bad-emit.*cpu has no block output[^]*tile, llvm/],
    ["two.ts --print-after layouts", /bad-option.*sm_80 has no pass named "layouts"[^]*simplify, .*assignLayouts/],
    ["two.ts --emit wasm", /Allowed choices/],
    ["two.ts -k fil", /unknown-kernel[^]*Fills.fill/],
    ["two.ts -D WIDTH=3", /WIDTH/],
    ["two.ts -o one.ptx", /bad-output[^]*--kernel/],
    ["two.ts -k fill -o two.ts/x.ptx", /cannot-write/],
    ["two.ts -k fill -o two.ts", /bad-output.*name of a script/],
    ["empty.ts", /no-kernels/],
    ["broken.ts", /syntax-error[^]*broken.ts:1:26/],
    ["imports.ts", /imports.ts imports ".\/absent.js", which was not found/],
    ["shapes.ts", /\[32\][^]*\[16\][^]*shapes.ts:4:19\n[^]*\^\^\^/],
    ["syntax.ts", /unsupported-syntax[^]*syntax.ts:4:3/],
  ])("explains the mistake in: %s", async (line, pattern) => {
    expect(await fails(compile(...line.split(" ")))).toMatch(pattern);
  });

  it("explains too much shared memory", async () => {
    const run = tilec(["compile", "examples/matmul.ts", "--target", "sm_86", "--stages", "6"]);
    expect(await fails(run)).toMatch(/shared-memory[^]*matmul.ts:\d+/);
  });

  it("says what to install where there is no LLVM", async () => {
    const run = tilec(["compile", "examples/add.ts"], { env: { TILEC_LLVM: "/no/such/library" } });
    expect(await fails(run)).toMatch(/llvm-missing[^]*\/no\/such\/library[^]*tilec setup/);
  });
});
