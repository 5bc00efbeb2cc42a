/** `externalFunction`, and what the compiler makes of its calls. */
import { relative } from "node:path";
import { pathToFileURL } from "node:url";
import { bool, compile, f16, f32, f64, f8e4m3, i16, i32, i64, i8, kernel, launch, spec, u16, zeros } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { assemblePtx } from "../../cli/inspect/sass.js";
import { compiled, errorOf, filled, plainMatmul, present, scrambled } from "../support/devices.js";
import { hasTools } from "../support/tools.js";
import { buildBitcode } from "./library.js";

const SOURCE = `
float blend(float a, float b, int steps) { while (steps-- > 0) a = a + b; return a; }
long widths(signed char a, unsigned short b, _Bool c, double d) { return a * 100000L + b + (c ? (long)d : 0); }
_Bool odd(int x) { return x & 1; }
_Float16 negated(_Float16 x) { return -x; }
int letter(const char *text, int i) { return text[i]; }
int bump(int *place, int by) { return __atomic_fetch_add(place, by, __ATOMIC_RELAXED); }
int *next(int *place) { return place + 1; }
int total(const int *x, int n) { int sum = 0; while (n-- > 0) sum += x[n]; return sum; }
void fill(short *x, int n, short bits) { while (n-- > 0) x[n] = bits; }
`;

const range = (length) => Array.from({ length }, (_, i) => i);
const LINKING = present("cpu", "sim:sm_80", "sim:gfx942");

describe.runIf(LINKING.length > 0 && hasTools("clang"))("external functions", () => {
  const from = hasTools("clang") ? buildBitcode(SOURCE, "nvidia", "amd", "host") : ["none"];
  const blend = t.externalFunction("blend", { from, parameters: [f32, f32, i32], result: f32, pure: true });
  const odd = t.externalFunction("odd", { from, parameters: [i32], result: bool, pure: true });
  const bump = t.externalFunction("bump", { from, parameters: ["pointer", i32], result: i32 });
  const total = t.externalFunction("total", { from, parameters: ["pointer", i32], result: i32 });
  const bumpIn = (scope) => t.externalFunction("bump", { from, parameters: ["pointer", i32], result: i32, scope });

  describe.each(LINKING)("on %s", (device) => {
    it("calls on each element of tiles that broadcast, under a mask", () => {
      const out = zeros([5, 24], { dtype: f32, device });
      const apply = kernel((x, y) => {
        const rows = t.reshape(t.arange(5), [5, 1]);
        t.store(y, [0, 0], blend(t.load(x, [0], [24]), 0.5, rows, { mask: !odd(t.arange(24)) }));
      });
      launch(apply, 1, [filled(device, f32, [24]), out]);
      expect([...out.toArray()]).toEqual(range(120).map((i) => (i % 2 ? 0 : (i % 24) + 0.5 * Math.floor(i / 24))));
    });

    it("passes each type as C does", () => {
      const widths = t.externalFunction("widths", { from, parameters: [i8, u16, bool, f64], result: i64, pure: true });
      const negated = t.externalFunction("negated", { from, parameters: [f16], result: f16, pure: true });
      const letter = t.externalFunction("letter", { from, parameters: ["string", i32], result: i32 });
      const out = zeros([3, 4], { dtype: f32, device });
      const apply = kernel((y) => {
        const i = t.reshape(t.arange(4), [1, 4]);
        t.store(y, [0, 0], f32(widths(i - 2, 65000 + i, i > 1, 7)));
        t.store(y, [1, 0], negated(i + 0.5));
        t.store(y, [2, 0], letter('a"é', i));
      });
      launch(apply, 1, [out]);
      const letters = [...out.toArray()].slice(8).map((code) => code & 255);
      expect([...out.toArray()].slice(0, 8)).toEqual([-135000, -34999, 65009, 165010, -0.5, -1.5, -2.5, -3.5]);
      expect(letters).toEqual([...Buffer.from('a"é')]);
    });

    it("makes a call with effects once for each element, in order with the kernel's own accesses", () => {
      const next = t.externalFunction("next", { from, parameters: ["pointer"], result: "pointer" });
      const [x, sums] = [[200], [3]].map((shape) => zeros(shape, { dtype: i32, device }));
      const apply = kernel((x, sums) => {
        const i = t.arange(200);
        t.store(x, [0], i);
        const before = t.load(x, [0], [200]);
        const old = bump(t.addressOf(x, [199 - i]), 1000);
        bump(next(t.addressOf(x, [0])), 7);
        t.store(sums, [0], t.sum(before + old));
        for (let trip = 1; trip < sums.shape[0]; trip++) {
          t.store(sums, [trip], total(t.addressOf(x, [0]), 200) + t.load(x, [0], []));
          bump(t.addressOf(x, [0]), 1);
        }
      });
      launch(apply, 1, [x, sums]);
      expect([...sums.toArray()]).toEqual([2 * 19900, 220907, 220909]);
    });

    it("has a warp or the block make a call together", () => {
      const [byWarp, byBlock] = [bumpIn("warp"), bumpIn("block")];
      const counts = zeros([2], { dtype: i32, device });
      const count = kernel((x) => (byWarp(t.addressOf(x, [0]), 1), byBlock(t.addressOf(x, [1]), 1)), { warps: 2 });
      launch(count, 1, [counts]);
      expect([...counts.toArray()]).toEqual({ cpu: [1, 1], "sim:gfx942": [64, 128] }[device] ?? [32, 64]);
    });
  });

  it("takes the fallback where no file can be linked, and only there", () => {
    const declaration = { parameters: [f32, f32, i32], result: f32, fallback: (a) => -a };
    const onHost = t.externalFunction("blend", { ...declaration, from: from[2] });
    const apply = kernel((x) => t.store(x, [0], onHost(t.load(x, [0], [4]), 1, 2, { mask: t.arange(4) > 0 })));
    for (const device of present("ref", "cpu", "sim:sm_80", "sim:metal")) {
      const x = filled(device, f32, [4]);
      launch(apply, 1, [x]);
      expect([...x.toArray()], device).toEqual(device === "cpu" ? [0, 3, 4, 5] : [0, -1, -2, -3]);
    }
  });

  it("lets one call have a fallback that uses the kernel's tensors", () => {
    const x = filled("ref", i32, [2]);
    const apply = kernel((x) => {
      bump(t.addressOf(x, [1]), 5, { fallback: (_, by) => t.atomicAdd(x, [1], by) });
    });
    launch(apply, 1, [x]);
    expect([...x.toArray()]).toEqual([0, 6]);
  });

  const scalars = kernel((x, n) => {
    for (let i = 0; i < n; i++) t.store(x, [i], blend(1, 2, n) + blend(1, 2, n) * i);
  });

  it("shares and hoists a pure call, which each thread makes for itself", () => {
    const stages = {};
    const onStage = (stage, print) => (stages[stage] = print().text);
    const { code } = compile(scalars, { target: "sm_80", args: [spec(f32, 1), 3], onStage });
    expect(stages.thread.match(/call\.pure blend|loop/g)).toEqual(["call.pure blend", "loop"]);
    expect(code).not.toMatch(/(ld|st)\.shared/);
  });

  it("starts a load early whose index a pure call gives", () => {
    const product = kernel((a, b, c) => {
      let sum = t.zeros([64, 64], f32);
      for (let k = 0; k < t.cdiv(a.shape[1], 32); k++) {
        const place = odd(k) ? k - 1 : k + 1;
        sum = t.mma(t.load(a, [0, place], [64, 32]), t.load(b, [place, 0], [32, 64]), sum);
      }
      t.store(c, [0, 0], sum);
    });
    const device = "sim:sm_80";
    const [a, b] = [filled(device, f16, [64, 128], scrambled(1)), filled(device, f16, [128, 64], scrambled(2))];
    const c = zeros([64, 64], { dtype: f32, device });
    expect(compiled(product, "sm_80", [a, b, c]).paths).toContain("cp.async");
    launch(product, 1, [a, b, c]);
    expect(c.toArray()).toEqual(plainMatmul(a, b));
  });

  it.each(["sim:sm_90a", "sim:sm_100a"])(
    "keeps a loading role on %s behind a call that writes its operand",
    (device) => {
      const fill = t.externalFunction("fill", { from, parameters: ["pointer", i32, i16] });
      const product = kernel(
        (a, b, c) => {
          for (let i = 0; i < t.cdiv(c.shape[0], 128); i++) {
            fill(t.addressOf(a, [t.arange(128), 0]), 128, t.bitcast(f16(i + 1), i16));
            let sum = t.zeros([128, 64], f32);
            for (let k = 0; k < t.cdiv(a.shape[1], 64); k++) {
              sum = t.mma(t.load(a, [0, k], [128, 64]), t.load(b, [k, 0], [64, 64]), sum);
            }
            fill(t.addressOf(a, [t.arange(128), 0]), 128, 0);
            t.store(c, [i, 0], sum);
          }
        },
        { specialize: true },
      );
      const b = filled(device, f16, [128, 64], (i) => i % 64);
      const args = [zeros([128, 128], { dtype: f16, device }), b, zeros([384, 64], { dtype: f32, device })];
      const { remarks, paths } = compiled(product, device.slice(4), args);
      expect(remarks.filter(({ kind }) => kind === "role").map(({ what }) => what)).toContain("loads");
      expect(paths.filter((path) => path === "tma")).toHaveLength(2);
      launch(product, 1, args);
      expect(args[2].toArray()).toEqual(Float32Array.from(range(384 * 64), (i) => 128 * (i % 64) * (1 + (i >> 13))));
    },
  );

  it("makes code that the assemblers take", () => {
    const args = [spec(f32, 1), 3];
    expect(compile(scalars, { target: "gfx942", args }).binary.length).toBeGreaterThan(0);
    if (hasTools("ptxas")) expect(assemblePtx(compile(scalars, { target: "sm_100a", args }).code)).toBeDefined();
  });

  it("takes a relative path, a URL and the text of a URL", () => {
    const url = pathToFileURL(from[2]);
    for (const path of [relative(process.cwd(), from[2]), url, url.href]) {
      const isOdd = t.externalFunction("odd", { from: path, parameters: [i32], result: bool });
      const x = zeros([2], { dtype: i32, device: "cpu" });
      launch(
        kernel((x) => t.store(x, [0], i32(isOdd(t.arange(2))))),
        1,
        [x],
      );
      expect([...x.toArray()]).toEqual([0, 1]);
    }
  });

  const byBlock = bumpIn("block");
  const mistyped = t.externalFunction("odd", { from, parameters: [f32], result: bool });
  const misnamed = t.externalFunction("od", { from, parameters: [i32], result: bool });
  const missing = t.externalFunction("odd", {
    from: "missing.bc",
    parameters: [i32],
    result: bool,
    fallback: () => true,
  });
  const onlyAmd = t.externalFunction("odd", { from: from[1] ?? from, parameters: [i32], result: bool });

  it.each([
    ["bad-argument", /takes \(f32, f32, i32\)/, () => void blend(1, 2)],
    ["bad-argument", /takes \(i32\)/, () => void odd(1, 2)],
    ["bad-argument", /no option `pure`/, () => void odd(1, { pure: true })],
    ["bad-argument", /argument 0 of bump\(\) must be a pointer/, (x) => void bump(x, 1)],
    ["bad-argument", /must be a pointer/, () => void bump(t.bid(0), 1)],
    ["cast-needed", /argument 0 of odd/, () => void odd(0.5)],
    ["shape-mismatch", /takes scalars/, (x) => byBlock(t.addressOf(x, [t.arange(4)]), 1)],
    ["wrong-warps", /only one role/, (x) => arch.roles([{ warps: 1, run: () => byBlock(t.addressOf(x, [0]), 1) }])],
    ["signature-mismatch", /odd/, () => void mistyped(1)],
    ["unknown-symbol", /od\b/, () => void misnamed(1)],
    ["library-missing", /missing\.bc/, () => void missing(1)],
    ["unsupported-on-target", /sm_80/, () => void onlyAmd(1)],
    ["unsupported-function", /in a kernel/, () => void t.externalFunction("odd", { from: "a.bc", parameters: [] })],
  ])("gives %s: %s", (code, message, body) => {
    const error = errorOf(() =>
      compile(
        kernel((x) => body(x)),
        { target: "sm_80", args: [spec(i32, 1)] },
      ),
    );
    expect([error.code, error.message]).toEqual([code, expect.stringMatching(message)]);
    expect(error.message).toMatch(/--> \S*external\.test\.ts/);
  });

  it("asks for a fallback on ref and Metal", () => {
    const onMetal = errorOf(() => compile(scalars, { target: "metal", args: [spec(f32, 1), 3] }));
    const onRef = errorOf(() => launch(scalars, 1, [zeros([3], { device: "ref" }), 3]));
    for (const { message } of [onMetal, onRef])
      expect(message).toMatch(/cannot call blend[^]*external\.test\.ts[^]*`fallback`/);
  });
});

describe("a declaration", () => {
  it.each([
    [{ from: [] }, "names no file"],
    [{ from: 3 }, "`from` must be"],
    [{ from: new URL("https://localhost/a.bc") }, "no local file"],
    [{ parameters: undefined }, "`parameters` must be"],
    [{ parameters: ["f32"] }, "parameter 0 must be a dtype"],
    [{ parameters: [f8e4m3] }, "C does not have"],
    [{ result: "string" }, "`result` must be"],
    [{ pure: true }, "would never be called"],
    [{ pure: true, result: f32, parameters: ["pointer"] }, "takes a pointer"],
    [{ scope: "grid" }, "`scope` must be"],
    [{ args: [] }, "no member `args`"],
  ])("is refused with %o", (members, message) => {
    const error = errorOf(() => t.externalFunction("f", { from: "a.bc", parameters: [], ...members }));
    expect([error.code, error.message]).toEqual(["bad-argument", expect.stringContaining(message)]);
  });

  it("gives a function that the host cannot call", () => {
    expect(errorOf(t.externalFunction("f", { from: "a.bc", parameters: [] })).code).toBe("host-call");
  });
});
