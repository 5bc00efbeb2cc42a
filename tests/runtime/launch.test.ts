import { afterEach, describe, expect, it, vi } from "vitest";
import {
  bind,
  bool,
  capture,
  cdiv,
  compile,
  f16,
  f32,
  f64,
  getDevice,
  i32,
  i64,
  kernel,
  launch,
  launchAsync,
  loadModule,
  simulator,
  spec,
  tensor,
  u64,
  u8,
  zeros,
} from "tilec";
import * as t from "tilec/lang";
import { signatureOf } from "../../runtime/launch/arguments.js";
import { add } from "../../examples/add.js";
import { counting, error, withLlvm } from "./support.js";

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

const put = kernel((out, value) => t.store(out, [0], t.full([1], value, out.dtype)));
const increment = kernel((x, { BLOCK = 8, STEP = 1 }) => t.store(x, [t.bid(0)], t.load(x, [t.bid(0)], [BLOCK]) + STEP));

describe("a launch's signature", () => {
  const device = "ref";
  const matrix = zeros([8, 24], { dtype: f16, device });
  const typeOf = (x) => signatureOf([x]).args[0];

  it("has unit strides and what is divisible by 16 bytes", () => {
    const facts = {
      kind: "tensor",
      dtype: "f16",
      strides: ["aligned", "unit"],
      alignedAddress: true,
      alignedSize: true,
    };
    expect(typeOf(matrix)).toEqual(facts);
    expect(typeOf(matrix.slice(1, 8, 11))).toEqual({ ...facts, alignedSize: false });
    expect(typeOf(matrix.slice(1, 1, 9))).toEqual({ ...facts, alignedAddress: false });
    expect(typeOf(matrix.permute([1, 0]))).toEqual({ ...facts, strides: ["unit", "aligned"] });
    expect(typeOf(matrix.reshape([32, 6])).strides).toEqual(["any", "unit"]);
  });

  it("has 64-bit indices only where an argument needs them", () => {
    const long = zeros([1], { device }).broadcastTo([2 ** 31]);
    expect([[matrix, 2 ** 31 - 1], [long], [2 ** 31], [2 ** 60]].map((args) => signatureOf(args).indexType)).toEqual([
      "i32",
      "i64",
      "i64",
      "i32",
    ]);
  });

  it("has the overlaps, by slot", () => {
    const [top, bottom] = [matrix.slice(0, 0, 4), matrix.slice(0, 4)];
    expect(signatureOf([[top, bottom], 1, matrix.select(0, 5), matrix.slice(0, 2, 2)]).overlaps).toEqual([[1, 3]]);
  });
});

describe.each(["ref", ...(withLlvm() ? ["cpu", "sim:sm_80"] : [])])("on %s", (device) => {
  it("passes each kind of scalar", () => {
    const cases = [
      [i32, -7, -7],
      [i64, -(2 ** 40) - 3, -(2n ** 40n) - 3n],
      [i64, -(2n ** 62n) - 1n, -(2n ** 62n) - 1n],
      [u64, u64(2n ** 64n - 1n), 2n ** 64n - 1n],
      [f64, 0.1, 0.1],
      [f32, 0.1, Math.fround(0.1)],
      [f32, f16(0.1), 0.0999755859375],
      [i32, u8(300), 44],
      [bool, true, 1],
    ];
    for (const [dtype, value, expected] of cases) {
      const out = zeros([1], { dtype, device });
      launch(put, [1], [out, value]);
      expect(out.toArray()[0]).toBe(expected);
    }
  });

  it("gives a grid function all the constants, and does nothing for an empty grid", () => {
    const x = zeros([20], { device });
    const grid = vi.fn(({ BLOCK }) => [cdiv(20, BLOCK)]);
    launch(increment, grid, [x], { constants: { STEP: 2 } });
    launch(increment, [3, 0], [x]);
    launch(increment, [1], [x.slice(0, 0, 0)]);
    expect(grid).toHaveBeenCalledWith({ BLOCK: 8, STEP: 2 });
    expect(x.toArray()).toEqual(new Float32Array(20).fill(2));
  });

  it("takes lists, and absent tensors", () => {
    const pick = kernel((xs, bias, out, which) => {
      const value = t.load(xs[which], [0], [2]);
      t.store(out, [0], bias === undefined ? value : value + t.load(bias, [0], [2]));
    });
    const [a, b, out] = [
      [1, 2],
      [3, 4],
      [0, 0],
    ].map((data) => tensor(data, { device }));
    launch(pick, [1], [[a, b], undefined, out, 1]);
    expect([...out.toArray()]).toEqual([3, 4]);
    launch(pick, [1], [[b, a], b, out, 1]);
    expect([...out.toArray()]).toEqual([4, 6]);
  });

  it("binds, captures and awaits", async () => {
    const x = zeros([8], { device });
    const step = bind(increment, [1], [x]);
    const graph = capture(() => {
      step();
      launch(increment, [1], [x], { constants: { STEP: 10 } });
    });
    expect(x.toArray()[0]).toBe(0);
    step();
    graph.replay();
    graph.replay();
    await launchAsync(increment, [1], [x], { stream: getDevice(device).createStream() });
    expect(x.toArray()[0]).toBe(24);
    expect(() => capture(() => x.toArray())).toThrow(error("not-capturable"));
    x.dispose();
    expect(step).toThrow(error("tensor-disposed"));
    expect(() => graph.replay()).toThrow(error("tensor-disposed"));
  });

  it("replays work that makes and frees its own temporaries", () => {
    const total = zeros([8], { device });
    const graph = capture(() => {
      const temporary = zeros([8], { device });
      launch(increment, [1], [temporary]);
      launch(add, [1], [total, temporary, total]);
      temporary.dispose();
    });
    for (let i = 0; i < 3; i++) graph.replay();
    expect(total.toArray()[0]).toBe(3);
  });

  it("sees a change to the object that holds the constants", () => {
    const constants = new (class {
      STEP = 1;
    })();
    const x = zeros([8], { device });
    for (constants.STEP of [1, 10]) launch(increment, [1], [x], { constants });
    expect(x.toArray()[0]).toBe(11);
  });

  it("prints, and fails on an assertion", () => {
    const log = vi.spyOn(console, "log").mockImplementation(() => {});
    const check = kernel((n) => {
      console.log("n is", n);
      t.assert(n < 5, "too many");
    });
    launch(check, [1], [3], { device });
    expect(() => launch(check, [1], [9], { device })).toThrow(
      error("assertion-failed", /too many[^]*launch\.test\.ts/),
    );
    expect(log.mock.calls).toEqual([["n is 3"], ["n is 9"]]);
  });
});

describe.runIf(withLlvm())("compiling", () => {
  const device = "sim:sm_80";

  it("happens once for each signature and configuration", () => {
    const load = vi.spyOn(getDevice(device), "load");
    const scale = kernel((x, y, out, n, { SHAPE = [4] }) =>
      t.store(out, [0], (t.load(x, [0], SHAPE) + t.load(y, [0], SHAPE)) * n),
    );
    const [x, y, out] = [4, 8, 12].map((n) => zeros([n], { device }));
    const compiles = (args, options?) => {
      const before = load.mock.calls.length;
      launch(scale, [1], args, options);
      return load.mock.calls.length > before;
    };
    expect(compiles([x, y, out, 2])).toBe(true);
    expect([0, 1, 16].map((n) => compiles([y, out, x, n]))).toEqual([false, false, false]);
    expect(compiles([x, x, out, 2])).toBe(false);
    expect([compiles([x, y, x, 2]), compiles([out, y, out, 2])]).toEqual([true, false]);
    expect([compiles([x, y, out, 2.5]), compiles([x, y, out.slice(0, 1), 2])]).toEqual([true, true]);
    const options = () => ({ warps: 1, constants: { SHAPE: [8] } });
    expect([compiles([x, y, out, 2], options()), compiles([x, y, out, 2], options())]).toEqual([true, false]);
  });

  it("tells 0 from -0 in a constant", () => {
    const inverse = kernel((out, { Z = 1 }) => t.store(out, [0], t.full([1], 1 / Z, f32)));
    const out = zeros([1], { device });
    expect([0, -0].map((Z) => (launch(inverse, [1], [out], { constants: { Z } }), out.toArray()[0]))).toEqual([
      Infinity,
      -Infinity,
    ]);
  });

  it("needs no device, and its code runs as anyone's would", () => {
    const compiled = compile(add, {
      target: "sm_80",
      args: [spec(f32, 1), spec(f32, 1), spec(f32, 1)],
      constants: { BLOCK: 128 },
    });
    const tensors = [counting(128), counting(128), counting(128)].map((data) => tensor(data, { device }));
    const args = compiled.parameters.map(({ source }) => (source.kind === "address" ? tensors[source.slot] : i32(128)));
    const module = loadModule(compiled.code, { device });
    const shape = { grid: [1], block: compiled.threads, sharedBytes: compiled.sharedBytes };
    module.launch(compiled.entry, shape, args);
    expect(tensors[2].toArray()).toEqual(counting(128).map((value) => 2 * value));
    expect(simulator(device).counts).toMatchObject({ globalTransactions: (3 * 128 * 4) / 32, bankConflicts: 0 });
    expect(() => module.launch(compiled.entry, shape, args.slice(1))).toThrow(
      error("bad-argument", /takes \d+ arguments/),
    );
    expect(() => module.launch(compiled.entry, shape, [1])).toThrow(error("bad-argument", /i32\(n\)/));
  });
});

describe("a wrong launch", () => {
  const x = zeros([8], { device: "ref" });
  const elsewhere = zeros([8], { device: "sim:sm_80" });

  it.each([
    ["not-a-kernel", () => launch(() => {}, [1], [])],
    ["not-a-kernel", () => launch(undefined, [1], [])],
    ["bad-argument", () => launch(increment, [1], x)],
    ["bad-argument", () => launch(increment, [1], [new Float32Array(8)])],
    ["bad-argument", () => launch(increment, [1], [x, { BLOCK: 4 }])],
    ["bad-argument", () => launch(increment, [1], [[x, 1]])],
    ["bad-argument", () => launch(increment, [1], [[x, x.reshape([2, 4])]])],
    ["bad-argument", () => launch(put, [1], [x, 2n ** 64n])],
    ["bad-grid", () => launch(increment, [1.5], [x])],
    ["bad-grid", () => launch(increment, [-1], [x])],
    ["bad-grid", () => launch(increment, [1, 1, 1, 1], [x])],
    ["bad-grid", () => launch(increment, () => undefined, [x])],
    ["grid-too-large", () => launch(increment, [2 ** 31], [x])],
    ["bad-option", () => launch(increment, [1], [x], { BLOCK: 4 })],
    ["bad-option", () => launch(increment, [1], [x], { warps: 33 })],
    ["bad-option", () => launch(increment, [1], [x], null)],
    ["device-mismatch", () => launch(add, [1], [x, elsewhere, x])],
    ["device-mismatch", () => launch(increment, [1], [x], { device: "sim:sm_80" })],
    ["device-mismatch", () => launch(increment, [1], [x], { stream: elsewhere.device.defaultStream })],
    ["unknown-target", () => compile(increment, { target: "sm_1", args: [spec(f32, 1)] })],
    ["unknown-target", () => compile(increment, { args: [spec(f32, 1)] })],
    ["unsupported-on-device", () => loadModule("", { device: "ref" })],
  ])("gives %s", (code, action) => expect(action).toThrow(error(code)));

  it("names a device that TILEC_DEVICE gets wrong", () => {
    vi.stubEnv("TILEC_DEVICE", "gpu");
    expect(() => zeros([1])).toThrow(error("unknown-device", /TILEC_DEVICE[^]*sim:sm_80/));
  });
});
