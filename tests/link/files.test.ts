/** Linking an author's files of bitcode: what is taken, and what is refused. */
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { compile, f32, i32, kernel, launch, spec, tensor, zeros } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { assemblePtx } from "../../cli/inspect/sass.js";
import { hasLlvm } from "../../compiler/llvm/index.js";
import { findTool } from "../../core/tools.js";
import { buildBitcode } from "../calls/library.js";
import { succeeds, tilec } from "../support/cli.js";
import { errorOf, present } from "../support/devices.js";
import { scratchFolder } from "../support/scratch.js";
import { available, hasTools } from "../support/tools.js";

const TARGETS = ["cpu", "sm_80", "gfx942"];
const ARGS = [spec(f32, 1), spec(f32, 1)];
const INPUT = [0, 1, 2, 3];

/** IR as text with no triple suits every target. */
const irFile = (text: string): string => join(scratchFolder({ "library.ll": text }), "library.ll");

function mapping(from: string | string[], name = "f") {
  const f = t.externalFunction(name, { from, parameters: [f32], result: f32, pure: true });
  return kernel((x, y) => t.store(y, [0], f(t.load(x, [0], [4]))));
}

function run(mapper, device: string): number[] {
  const y = zeros([4], { device });
  launch(mapper, 1, [tensor(INPUT, { device }), y]);
  return [...y.toArray()];
}

const compiled = (from, target: string, name?: string) => compile(mapping(from, name), { target, args: ARGS });

function expectRefusal(from, target: string, code: string, message: RegExp): void {
  const error = errorOf(() => compiled(from, target));
  expect(error).toMatchObject({ code, message: expect.stringMatching(message) });
  expect(error.location?.file).toMatch(/files\.test\.ts$/);
}

const adding = (amount: number): string => `define float @f(float %x) { %y = fadd float %x, ${amount}.0 ret float %y }`;

describe.runIf(available("LLVM", hasLlvm()) && hasTools("clang"))("linking", () => {
  describe.each(present("cpu", "sim:sm_80", "sim:gfx942"))("on %s", (device) => {
    it("takes a table of constants, and a function of another file that calls back", () => {
      const platforms = ["nvidia", "amd", "host"] as const;
      const first = `
        float g(float);
        float missing(float);
        static const float table[4] = { 5, 7, 11, 13 };
        float h(float x) { return table[(int)x & 3]; }
        float f(float x) { return g(x) + 1; }
        float unused(float x) { return missing(x); }`;
      const second = "float h(float); float g(float x) { return 2 * h(x); }";
      const from = [...buildBitcode(second, ...platforms), ...buildBitcode(first, ...platforms)];
      expect(run(mapping(from), device)).toEqual([11, 15, 23, 27]);
    });

    it("takes local arrays, copies, vectors, bf16, and a pointer to either an array or a table", () => {
      const source = `
        typedef int Four __attribute__((ext_vector_type(4)));
        typedef struct { int v[300]; } Big;
        static const int table[3] = { 3, 1, 4 };
        float f(float x) {
          int n = x;
          Big a = {};
          a.v[n] = 10;
          Big b = a;
          b.v[2 * n] += 20;
          const int *p = n & 1 ? b.v : table;
          Four top = { n, n + 1, n + 2, n + 3 };
          __bf16 half = -(__bf16)n * (__bf16)0.5f;
          return p[n] + (top * top / (top + 1))[n] + (half < (__bf16)-1.0f ? 100 : (float)half);
        }`;
      expect(run(mapping(buildBitcode(source, "nvidia", "amd", "host")), device)).toEqual([3, 10.5, 6, 115]);
    });

    it.runIf(device !== "cpu")("checks the accesses of linked code", () => {
      const source = "void put(float *p) { *p = 1; } void clear(float *p, int n) { __builtin_memset(p, 0, 4 * n); }";
      const from = buildBitcode(source, "nvidia", "amd");
      const put = t.externalFunction("put", { from, parameters: ["pointer"] });
      const clear = t.externalFunction("clear", { from, parameters: ["pointer", i32] });
      const clearing = (excess: number) => kernel((x, y) => clear(t.addressOf(y, [0]), x.shape[0] + excess));
      expect(run(clearing(0), device)).toEqual([0, 0, 0, 0]);
      for (const faulty of [clearing(1), kernel((x, y) => put(t.addressOf(y, [x.shape[0]])))]) {
        expect(errorOf(() => run(faulty, device)).code).toBe("out-of-bounds");
      }
    });

    it("keeps apart functions of one name, and a kernel of that name", () => {
      const [one, ten] = [1, 10].map((amount) =>
        t.externalFunction("f", { from: irFile(adding(amount)), parameters: [f32], result: f32 }),
      );
      const both = kernel((x, y) => t.store(y, [0], ten(one(t.load(x, [0], [4])))), { name: "f" });
      expect(run(both, device)).toEqual([11, 12, 13, 14]);
      expect(run(mapping(irFile(adding(1))), device)).toEqual([1, 2, 3, 4]);
      expect(run(mapping(irFile(adding(2))), device)).toEqual([2, 3, 4, 5]);
    });
  });

  it("inlines what is small, keeps one copy of what is long, and drops the rest", () => {
    const steps = Array.from({ length: 3000 }, (_, i) => `%v${i + 1} = fmul float %v${i}, %v0`).join("\n");
    const from = irFile(`${adding(1)}\ndefine float @long(float %v0) { ${steps} ret float %v3000 }`);
    expect(compiled(from, "sm_80").code).not.toMatch(/\.func|call|long/);
    const long = t.externalFunction("long", { from, parameters: [f32], result: f32, pure: true });
    const wide = kernel((x, y) => t.store(y, [0], long(t.load(x, [0], [1024]))));
    const { code } = compile(wide, { target: "sm_80", args: ARGS });
    expect(code.match(/mul\.rn\.f32/g)).toHaveLength(3000);
    expect(code).not.toContain(".visible .func");
  });

  it("adapts to a function's calling convention and address spaces", () => {
    const from = irFile("define fastcc i32 @f(ptr addrspace(1) %p) { %x = load i32, ptr addrspace(1) %p ret i32 %x }");
    const f = t.externalFunction("f", { from, parameters: ["pointer"], result: i32 });
    const reading = kernel((x, y) => t.store(y, [0], f(t.addressOf(x, [3 - t.arange(4)]))));
    const device = "sim:sm_80";
    const y = zeros([4], { dtype: i32, device });
    launch(reading, 1, [tensor(INPUT, { dtype: i32, device }), y]);
    expect([...y.toArray()]).toEqual([3, 2, 1, 0]);
  });

  it("rounds a double to bf16 once on cpu, with no help from the process", () => {
    const source = "float f(float x) { return (__bf16)(257 + (x - 1) * 1e-9 + (x == 3 ? 1e300 : 0)); }";
    expect(run(mapping(buildBitcode(source, "host")), "cpu")).toEqual([256, 256, 258, Infinity]);
  });

  it("lets code for cpu call the C library", () => {
    const from = buildBitcode("float cbrtf(float); float f(float x) { return cbrtf(x * x * x); }", "host");
    run(mapping(from), "cpu").forEach((value, i) => expect(value).toBeCloseTo(i, 5));
  });

  it("asks for the version of PTX that linked code needs, and refuses what the target lacks", () => {
    const from = irFile(`
      declare i32 @llvm.nvvm.read.ptx.sreg.cluster.ctarank()
      define float @f(float %x) "target-cpu"="sm_90" "target-features"="+ptx78" {
        %rank = call i32 @llvm.nvvm.read.ptx.sreg.cluster.ctarank()
        %y = call float asm "{ .reg .pred p; elect.sync _|p, -1; mov.b32 $0, $1; }", "=f,r"(i32 %rank)
        ret float %y
      }`);
    const { code } = compiled(from, "sm_90");
    expect(code).toContain(".version 8.0\n.target sm_90\n");
    if (hasTools("ptxas")) expect(assemblePtx(code).registers).toBeGreaterThan(0);
    expectRefusal(from, "sm_80", "unsupported-on-target", /sm_80 has no %cluster_ctarank, which f uses/);
  });

  it("links libdevice", () => {
    const path = join(dirname(findTool("nvcc") ?? ""), "..", "nvvm", "libdevice", "libdevice.10.bc");
    const from = [path, "/usr/local/cuda/nvvm/libdevice/libdevice.10.bc"].find(existsSync);
    if (!available("libdevice", from !== undefined)) return;
    for (const [name, plain] of [
      ["__nv_cbrtf", Math.cbrt],
      ["__nv_sinf", Math.sin],
      ["__nv_sqrtf", Math.sqrt],
    ] as const) {
      const { code } = compiled(from, "sm_75", name);
      expect(code).not.toContain("reflect");
      if (hasTools("ptxas")) expect(assemblePtx(code).spillBytes).toBe(0);
      run(mapping(from as string, name), "sim:sm_80").forEach((value, i) => expect(value).toBeCloseTo(plain(i), 6));
    }
  });

  it("compiles again once a file has changed", async () => {
    const from = irFile(adding(1));
    const script = `
      import { f32, kernel, launch, zeros } from "tilec";
      import * as t from "tilec/lang";
      const f = t.externalFunction("f", { from: ${JSON.stringify(from)}, parameters: [f32], result: f32 });
      const y = zeros([1], { device: "cpu" });
      launch(kernel((y) => t.store(y, [0], f(t.load(y, [0], [1])))), 1, [y]);
      console.log(y.toArray()[0]);`;
    const folder = scratchFolder({ "main.mjs": script });
    const output = () =>
      succeeds(tilec(["run", join(folder, "main.mjs")], { env: { TILEC_CACHE_DIR: join(folder, "cache") } }));
    expect(await output()).toBe("1\n");
    writeFileSync(from, adding(2));
    expect(await output()).toBe("2\n");
  });

  describe("refuses, at the call", () => {
    it("a file that is missing, of another kind, damaged, or for another target", () => {
      const [path] = buildBitcode("float f(float x) { return x; }", "nvidia");
      const bytes = readFileSync(path);
      const folder = scratchFolder({
        "text.bc": "hello",
        "cut.bc": bytes.subarray(0, 400),
        "bad.ll": "define f",
        "folder.bc/x": "",
      });
      expectRefusal(join(folder, "none.bc"), "sm_80", "library-missing", /none\.bc does not exist/);
      expectRefusal(join(folder, "folder.bc"), "sm_80", "bad-library", /cannot be read/);
      expectRefusal(join(folder, "text.bc"), "sm_80", "bad-library", /is text, not LLVM bitcode/);
      expectRefusal(join(folder, "cut.bc"), "sm_80", "bad-library", /cannot read .*cut\.bc/);
      expectRefusal(join(folder, "bad.ll"), "sm_80", "bad-library", /bad\.ll:1:8/);
      expectRefusal(path, "gfx942", "unsupported-on-target", /gfx942/);
    });

    it("a name that is not there, or has another signature", () => {
      expectRefusal(
        irFile(adding(1).replace("@f", "@_Z1ff")),
        "sm_80",
        "unknown-symbol",
        /named f in[^]*there is _Z1ff/,
      );
      expectRefusal(
        irFile(adding(1).replace("float", "internal float")),
        "cpu",
        "unknown-symbol",
        /must not be static/,
      );
      const wider = irFile("define double @f(double %x, ptr %p) { ret double %x }");
      expectRefusal(wider, "cpu", "signature-mismatch", /called as \(f32\) => f32, but is \(f64, pointer\) => f64/);
      expectRefusal(
        irFile("define ptx_kernel void @f(float %x) { ret void }"),
        "sm_80",
        "signature-mismatch",
        /is a kernel/,
      );
    });

    it.each(TARGETS)("a function that needs what nothing defines, on %s", (target) => {
      const from = irFile(
        "declare float @absent(float) define float @f(float %x) { %y = call float @absent(float %x) ret float %y }",
      );
      expectRefusal(from, target, "unknown-symbol", /f needs absent/);
    });

    it("code that is invalid, or on which LLVM's back end would end the process", () => {
      const invalid = irFile("define float @f(float %x) { %y = fadd float %y, %x ret float %y }");
      expectRefusal(invalid, "cpu", "bad-library", /is not valid/);
      const foreign = irFile(`
        declare float @llvm.amdgcn.rcp.f32(float)
        define float @f(float %x) { %y = call float @llvm.amdgcn.rcp.f32(float %x) ret float %y }`);
      for (const target of ["cpu", "sm_80"]) expectRefusal(foreign, target, "unsupported-on-target", /Cannot select/);
    });

    it("variables that the target has no place for", () => {
      const swapping = (kind: string, type: string): string => `
        @v = ${kind} global float undef
        define float @f(float %x) { %y = atomicrmw xchg ${type} @v, float %x monotonic ret float %y }`;
      const shared = irFile(swapping("addrspace(3)", "ptr addrspace(3)"));
      expectRefusal(shared, "sm_80", "unsupported-on-target", /variable v, but it is in shared memory/);
      expectRefusal(
        irFile(swapping("addrspace(1)", "ptr addrspace(1)")),
        "gfx942",
        "unsupported-on-target",
        /only constants/,
      );
      expectRefusal(irFile(swapping("thread_local", "ptr")), "cpu", "unsupported-on-target", /thread-local/);
      const constructed =
        "int g(void); int v; __attribute__((constructor)) void start(void) { v = g(); } float f(float x) { return v++; }";
      expectRefusal(buildBitcode(constructed, "host"), "cpu", "unsupported-on-target", /static constructors/);
    });

    it("a function of the C library on NVIDIA, for which it suggests libdevice", () => {
      const from = irFile("define float @f(float %x) { %y = call float @llvm.sin.f32(float %x) ret float %y }");
      expectRefusal(from, "sm_80", "unsupported-on-target", /f32 = fsin\n[^]*__nv_sinf/);
    });

    it("a table of addresses on AMD", () => {
      const source = 'static const char *const names[] = { "a", "bc" }; float f(float x) { return *names[(int)x]; }';
      expectRefusal(buildBitcode(source, "amd"), "gfx942", "unsupported-on-target", /names, but it holds addresses/);
    });

    it("recursion on AMD", () => {
      const from = buildBitcode("float f(float x) { return x < 2 ? x : f(x - 1) + f(x - 2); }", "amd");
      expectRefusal(from, "gfx942", "unsupported-on-target", /f recurses/);
    });
  });
});
