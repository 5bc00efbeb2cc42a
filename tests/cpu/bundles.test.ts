/** Bundles on `cpu`: with no LLVM, on other processors, with linked bitcode, and from earlier releases. */
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { f32, kernel, launch, loadBundle, spec, tensor, zeros } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { emitObject, hostMachine } from "../../compiler/llvm/index.js";
import { writeBundle } from "../../runtime/bundle/write.js";
import { digest } from "../../runtime/cache/store.js";
import { signatureFor } from "../../runtime/compile.js";
import { loadObject } from "../../runtime/devices/cpu/loader/index.js";
import { buildBitcode } from "../calls/library.js";
import { Application, counting, error, withLlvm } from "../runtime/support.js";
import { runProgram, succeeds } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { hasTools, toolPath } from "../support/tools.js";

const isLinux = process.platform === "linux";
const isX86Linux = isLinux && process.arch === "x64";

const PRELUDE = `
  import { getDevice, kernel, launch, launchAsync, loadBundle, tensor, zeros } from "tilec";
  import * as t from "tilec/lang";
  const open = () => loadBundle("kernels").kernel("floors");
  const input = (device) => tensor([[0.5, 1.5, 1.75, -0.5]], { device });
  const output = (device) => zeros([1, 4], { device });
  const double = kernel((x) => t.store(x, [0, 0], t.load(x, [0, 0], [1, 4]) * 2));
  const show = (x) => console.log(x.device.name, x.toArray().join());`;

const NO_LLVM = { TILEC_LLVM: "absent" };
const NO_GPU = { TILEC_DEVICE: "", TILEC_LIBCUDA: "absent", TILEC_LIBHIP: "absent" };

function applicationOf(script: string): Application {
  const app = new Application({ "main.js": PRELUDE + script });
  app.copy("tests/runtime/fixtures/bundle-v5", "kernels");
  return app;
}

describe.runIf(isLinux).concurrent("a bundle of version 5", () => {
  it("makes cpu the default with no LLVM, and runs there, in the background and in a worker", async () => {
    const app = applicationOf(`
      import { isMainThread, Worker } from "node:worker_threads";
      const floors = open();
      const data = new Float32Array(4);
      const out = tensor(data, { shape: [1, 4] });
      await launchAsync(floors, [1], [input(), out, isMainThread ? -2 : 3]);
      console.log(getDevice().name, data.join());
      if (isMainThread) new Worker(new URL(import.meta.url));`);
    expect(await app.run("main.js", [], { ...NO_LLVM, ...NO_GPU })).toEqual({
      status: 0,
      stdout: "negative -2\ncpu 0,-2,-4,2\ncpu 0,3,6,-3\n",
      stderr: "",
    });
  });

  it("leaves other kernels to the interpreter, with a warning", async () => {
    const app = applicationOf(`
      const floors = open();
      const out = output();
      launchAsync(floors, [1], [input(), out, 3]);
      launch(double, [1], [out]);
      show(out);`);
    const { stdout, stderr } = await app.run("main.js", [], { ...NO_LLVM, ...NO_GPU });
    expect([stdout, stderr]).toEqual(["cpu 0,6,12,-6\n", expect.stringMatching(/slow-default-device.*interpreted/)]);
  });

  it("takes the tensors of a default ref if it is loaded after them, and those of a named cpu", async () => {
    const app = applicationOf(`
      const tensors = [[input(), output()], [input("cpu"), output("cpu")]];
      for (const [x, out] of tensors) {
        launch(open(), [1], [x, out, -1]);
        launch(double, [1], [out]);
        show(out);
      }`);
    expect(await succeeds(app.run("main.js", [], { ...NO_LLVM, ...NO_GPU }))).toBe(
      "negative -1\nref 0,-2,-4,2\nnegative -1\ncpu 0,-2,-4,2\n",
    );
  });

  it.runIf(withLlvm())("does not load an LLVM that is installed", async () => {
    const app = applicationOf(`
      const out = output();
      launch(open(), [1], [input(), out, 3]);
      show(out);
      console.log(process.report.getReport().sharedObjects.some((path) => /LLVM/.test(path)));`);
    expect(await succeeds(app.run("main.js", [], NO_GPU))).toBe("cpu 0,3,6,-3\nfalse\n");
  });

  it.runIf(isX86Linux && hasTools("qemu-x86_64"))("runs on a processor with nothing after SSE3", async () => {
    const app = applicationOf(`
      const out = output("cpu");
      launch(open(), [1], [input("cpu"), out, 3]);
      show(out);`);
    const args = ["-cpu", "qemu64", process.execPath, "main.js"];
    const run = runProgram(toolPath("qemu-x86_64"), args, { cwd: app.folder, env: NO_LLVM });
    expect(await succeeds(run)).toBe("cpu 0,3,6,-3\n");
  });
});

it.runIf(isX86Linux && withLlvm())("a level with no FMA instruction still rounds a multiply-add once", () => {
  const fused = kernel((x, out) => {
    const [a, b, c] = [0, 1, 2].map((row) => t.load(x, [row, 0], [1, 8]));
    t.store(out, [0, 0], t.fma(a, b, c));
  });
  const folder = scratchFolder();
  const kernels = [{ name: "fused", kernel: fused, signature: signatureFor({ args: [spec(f32, 2), spec(f32, 2)] }) }];
  writeBundle(folder, { kernels, targets: ["cpu"], cpuLevels: ["x86-64"] });
  // The square of `root` lies halfway between two floats, and a double has no room for the addend that decides.
  const root = 1 + 2 ** -12;
  const tiny = 2 ** -80;
  const a = [root, root, -root, -root, Infinity, 2 ** 127, -0, 2 ** -75];
  const b = [root, root, root, root, 1, 2, 1, 2 ** -75];
  const c = [tiny, -tiny, tiny, -tiny, 1, -(2 ** 127), -0, 2 ** -149];
  const out = zeros([1, 8], { device: "cpu" });
  launch(loadBundle(folder).kernel("fused"), [1], [tensor([a, b, c], { device: "cpu" }), out]);
  const below = 1 + 2 ** -11;
  const above = below + 2 ** -23;
  expect([...out.toArray()]).toEqual([above, below, -below, -above, Infinity, 2 ** 127, -0, 2 ** -148]);
});

describe.runIf(isX86Linux && withLlvm())("a bundle with code for one model of processor", () => {
  const FIXTURE = "tests/runtime/fixtures/bundle-v1-cpu";

  function scaled(folder: string) {
    const out = zeros([2, 16], { device: "cpu" });
    launch(loadBundle(folder).kernel("scale"), [2], [tensor(counting(32), { shape: [2, 16], device: "cpu" }), out, 3]);
    return out.toArray();
  }

  it("is refused on another model", () => {
    expect(() => scaled(FIXTURE)).toThrow(error("target-not-bundled", /one model of cpu[^]*compile it again/));
  });

  // The fixture was compiled on an emulated processor with nothing after SSE3, so its code runs here too.
  it("runs on the model that it names, in the words of version 1", () => {
    const folder = scratchFolder();
    cpSync(FIXTURE, folder, { recursive: true });
    const manifest = JSON.parse(readFileSync(join(folder, "manifest.json"), "utf8"));
    const { triple, cpu, features } = hostMachine();
    manifest.kernels.scale[0].code[0].codeVariant = JSON.stringify({ triple, cpu, features });
    manifest.digest = digest(JSON.stringify(manifest.kernels));
    writeFileSync(join(folder, "manifest.json"), JSON.stringify(manifest));
    expect(scaled(folder)).toEqual(counting(32).map((value) => 3 * value));
  });
});

describe.runIf(isLinux && withLlvm() && hasTools("clang"))("a bundle that links bitcode", () => {
  function bundled(source: string, cpuLevels?: string[]) {
    const f = t.externalFunction("f", { from: buildBitcode(source, "host"), parameters: [f32], result: f32 });
    const mapper = kernel((x) => t.store(x, [0], f(t.load(x, [0], [4]))));
    const folder = scratchFolder();
    const kernels = [{ name: "mapper", kernel: mapper, signature: signatureFor({ args: [spec(f32, 1)] }) }];
    writeBundle(folder, { kernels, targets: ["cpu"], cpuLevels });
    return folder;
  }

  function mapped(folder: string): number[] {
    const x = tensor([0, 1, 8, 27], { device: "cpu" });
    launch(loadBundle(folder).kernel("mapper"), [1], [x]);
    return [...x.toArray()];
  }

  const LOWEST = [isX86Linux ? "x86-64" : "aarch64"];

  it("has its variables, its tables of functions, and the C library's functions and variables", () => {
    const source = `
      float cbrtf(float);
      extern char **environ;
      static float negate(float x) { return -x; }
      static float (*volatile table[2])(float) = { cbrtf, negate };
      static volatile int zeroed, counter = 100;
      float f(float x) { return table[x == 1](x) + zeroed + counter++ + (environ != 0); }`;
    expect(mapped(bundled(source, LOWEST))).toEqual([101, 101, 105, 107]);
  });

  it("rounds halves as the processor's instructions do", () => {
    const source = `
      static volatile float tie = 2049, tiny = 0x1.8p-24f, huge = 65520;
      float f(float x) { volatile _Float16 h = x == 0 ? tie : x == 1 ? -tiny : x == 8 ? huge : tie + 2; return h; }`;
    expect(mapped(bundled(source, LOWEST))).toEqual([2048, -(2 ** -23), Infinity, 2052]);
  });

  it.runIf(isX86Linux)("begins at the first level that has its instructions", async () => {
    const source = `
      __attribute__((target("sse4.2"))) float f(float x) { return __builtin_ia32_crc32qi(0, x) == 0; }`;
    const warned = new Promise((resolve) => process.once("warning", resolve));
    const folder = bundled(source);
    expect(await warned).toMatchObject({ code: "fewer-cpu-levels", message: expect.stringMatching(/needs x86-64-v2/) });
    expect(mapped(folder)).toEqual([1, 0, 0, 0]);
    expect(() => bundled(source, LOWEST)).toThrow(error("unsupported-on-target"));
  });
});

describe.runIf(isX86Linux && withLlvm())("the loader refuses", () => {
  const load = (assembly: string, machine = hostMachine()) => {
    const lines = assembly.split(";").map((line) => `module asm "${line.replaceAll('"', "\\22")}"`);
    return () => loadObject("it", emitObject(lines.join("\n"), machine));
  };

  it.each([
    ["a relocation that it does not know", "here: movl $here, %eax", /relocation of type 10/],
    ["constructors", '.section .init_array,"aw"; .quad 0', /section \.init_array/],
    ["thread-local variables", '.section .tdata,"awT"; .long 1', /section \.tdata/],
    ["code that can be written", '.section .both,"awx"; ret', /section \.both/],
    ["functions that are chosen at load", ".type g,@gnu_indirect_function; g: call g@PLT", /g is neither/],
    ["a target that is out of reach", ".weak far; leaq far(%rip), %rax", /cannot reach far/],
  ])("%s", (_, assembly, reason) => expect(load(assembly)).toThrow(error("bad-bundle", reason)));

  it("another architecture, and a symbol that nothing defines", () => {
    const arm = { triple: "aarch64-unknown-linux-gnu", cpu: "generic", features: "" };
    expect(load("ret", arm)).toThrow(error("bad-bundle", /not an object file for x64/));
    expect(load("call nowhere@PLT")).toThrow(error("unknown-symbol", /needs nowhere/));
  });
});
