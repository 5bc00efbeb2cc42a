import { cpSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { pathToFileURL } from "node:url";
import * as tilec from "tilec";
import { f16, f32, tensor, zeros } from "tilec";
import * as ops from "tilec/ops";
import { kernelize, withScope } from "tilec/ops";
import { beforeAll, describe, expect, it } from "vitest";
import { setEntries } from "../../core/entries.js";
import { error, withLlvm } from "../runtime/support.js";
import { succeeds, tilec as command } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { answering, kernelPackage } from "./support.js";

// The built library does this for itself, and these tests run the sources.
setEntries(new Map(Object.entries({ tilec: () => tilec, "tilec/ops": () => ops })));

const layerOf = (layerName = "Norm") => ({ layerName, forward: (..._) => "own" as any });

function served(options = {}) {
  const layer = layerOf();
  kernelize(layer, { device: "ref", ...options });
  return layer.forward();
}

describe("a mapping", () => {
  const two = [
    { module: "./a.js", export: "wide" },
    { module: "./a.js", export: "narrow", deviceType: "ref", modes: ["inference"] },
  ];
  const root = scratchFolder({
    "library.js": "",
    ...answering("a", "Norm", "a"),
    ...answering("gpu", "Norm", "gpu", { deviceType: "cuda" }),
    ...answering("typo", "Norm", "typo", { mode: "training" }),
    ...answering("node_modules/b", "Norm", "b"),
    ...kernelPackage(
      "two",
      { layers: { Norm: two } },
      { "a.js": `export const wide = () => "wide", narrow = () => "narrow";` },
    ),
    ...kernelPackage(
      "throws",
      { layers: { Norm: { module: "./a.js" } } },
      { "a.js": 'throw new Error("no licence");' },
    ),
    ...kernelPackage(
      "wrapper",
      { operators: { softmax: { module: "./a.js" } } },
      { "a.js": `import { softmax } from "tilec/ops"; export default ({ x, out }) => softmax(softmax(x), { out });` },
    ),
    "plain/package.json": "{}",
  });
  const at = (name: string) => join(root, name);
  const b = { package: "b", from: pathToFileURL(at("library.js")).href };
  const servedBy = (Norm: unknown, options = {}) => served({ layers: { Norm }, ...options });

  it("takes a path, a URL, or a name from a library's own place", () => {
    const sources = [at("a"), relative(".", at("a")), pathToFileURL(at("a")), { package: "./a", from: root }, b];
    expect(sources.map((source) => servedBy(source))).toEqual(["a", "a", "a", "a", "b"]);
  });

  it("goes by device and mode, then by its own order", () => {
    const rules = [
      { package: "not-installed", deviceType: "hip" },
      { package: at("a"), modes: ["training"] },
      at("gpu"),
      { ...b, deviceType: "ref" },
    ];
    expect([servedBy(rules), servedBy(rules, { mode: "training" })]).toEqual(["b", "a"]);
    expect(() => servedBy({ package: "not-installed", deviceType: "ref" })).toThrow(error("package-not-found"));
  });

  it("takes a package's narrowest implementation that fits, or the one that it names", () => {
    const named = { package: at("two"), implementation: "wide" };
    expect([servedBy(at("two")), servedBy(at("two"), { mode: "training" }), servedBy(named)]).toEqual([
      "narrow",
      "wide",
      "wide",
    ]);
  });

  it("nests, follows await, and goes before what is registered", async () => {
    await withScope({ layers: { Norm: at("a") } }, async () => {
      ops.registerLayer("Norm", { name: "mine", deviceType: "ref", run: () => "mine" });
      await Promise.resolve();
      const inner = [servedBy(b), servedBy({ ...b, modes: ["training"] }), servedBy(false), servedBy(at("gpu"))];
      expect([served(), ...inner, withScope({ inherit: false }, served)]).toEqual([
        "a",
        "b",
        "a",
        "mine",
        "mine",
        "own",
      ]);
      expect(servedBy(at("a"), { fallback: false })).toBe("a");
      expect(() => servedBy(at("gpu"), { fallback: false })).toThrow(
        error("no-implementation", /gpu:default: it is for sm_75.*\n +mine: the mapping does not name it/),
      );
    });
    expect(served()).toBe("own");
  });

  it("serves an operator, whose implementation may call it", () => {
    const x = tensor([0, 3], { device: "ref" });
    const twice = withScope({ operators: { softmax: at("wrapper") } }, () => ops.softmax(x));
    expect(twice.toArray()).toEqual(ops.softmax(ops.softmax(x)).toArray());
  });

  it.each([
    [
      { Norm: "not-installed" },
      "package-not-found",
      /layers.Norm maps to the package not-installed, which is not installed/,
    ],
    [{ Norm: at("nowhere") }, "package-not-found", /there is no .*nowhere.package.json/],
    [{ Norm: at("a/package.json") }, "package-not-found", /package.json, which is a file/],
    [{ Norm: "@me/norms@1.2.0" }, "package-not-found", /write "@me.norms"; .* lock file/],
    [{ Norm: "my-norms:fast" }, "package-not-found", /write { package: "my-norms", implementation: "fast" }/],
    [{ Norm: at("plain") }, "bad-package", /declares no kernels/],
    [{ Nrom: at("a") }, "bad-package", /declares no tilec.layers.Nrom\nhint: it has Norm/],
    [
      { Norm: { package: at("two"), implementation: "x" } },
      "bad-package",
      /no implementation 'x'.*\nhint: it has wide, narrow/,
    ],
    [{ Norm: at("typo") }, "bad-package", /tilec.layers.Norm.mode is not a field/],
    [{ Norm: at("throws") }, "bad-package", /cannot be loaded: no licence/],
    [{ Norm: "https://example.com/kernels" }, "bad-option", /layers.Norm must be the name or the folder of a package/],
    [{ Norm: { folder: at("a") } }, "bad-option", /has no option "folder"/],
    [{ Norm: { package: at("a"), deviceType: "gpu" } }, "bad-option", /layers.Norm.deviceType must be one of/],
    ["kernels", "bad-option", /layers must be an object/],
  ])("that is wrong is an error: %#", (layers, code, message) => {
    expect(() => served({ layers })).toThrow(error(code, message));
  });
});

it("a layer's call that is not accepted goes to the next implementation, and at last to its own forward", () =>
  withScope({}, () => {
    class Norm {
      static layerName = "Norm";
      answer = "own";
      forward(_: number) {
        return this.answer;
      }
    }
    const upTo = (limit: number) => ({
      name: `${limit}`,
      accepts: (_, n) => n <= limit || "too large",
      run: () => limit,
    });
    ops.registerLayer("Norm", upTo(2));
    ops.registerLayer("Norm", upTo(1));
    const layer = new Norm();
    const logged = [];
    kernelize(layer, {
      device: "ref",
      log: ({ implementation, refused }) => logged.push([implementation, refused.length]),
    });
    expect([1, 2, 3].map((n) => layer.forward(n))).toEqual([1, 2, "own"]);
    expect(logged).toEqual([
      ["1", 0],
      ["2", 1],
      [undefined, 2],
    ]);
  }));

describe.runIf(withLlvm())("a bundle", () => {
  const onCuda = { module: "./a.js", bundle: "./bundle", deviceType: "cuda" };
  const declared = {
    layers: { Once: { ...onCuda, export: "once" }, Twice: { ...onCuda, export: "twice" } },
    operators: { gelu: { ...onCuda, export: "operator" } },
  };
  const folder = scratchFolder(
    kernelPackage(
      ".",
      declared,
      {
        "kernels.ts": `import { kernel, type Tensor, type f32 } from "tilec"; import * as t from "tilec/lang";
        export const increment = kernel((x: Tensor<f32, 1>) => t.store(x, [0], t.load(x, [0], [4]) + 1));`,
        "a.js": `import { f32, launch } from "tilec"; import { increment } from "./bundle/index.js";
        globalThis.isBundleLoaded = true;
        export const once = (layer, x) => (launch(increment, [1], [x]), "bundle");
        export const twice = (layer, x, y) => (once(layer, x), once(layer, y));
        export function operator({ out }, context) {
          context.launch(increment, [1], [context.scratch([4], f32)]);
          context.launch(increment, [1], [out], { space: { gpu: { warps: [1, 2] } } });
        }`,
      },
      { name: "fast" },
    ),
  );
  beforeAll(async () => {
    await succeeds(command(["compile", "kernels.ts", "-t", "sm_90", "-o", "bundle/"], { cwd: folder }));
  });
  const device = "sim:sm_90a";
  const vector = (length: number, dtype: any = f32) => zeros([length], { device, dtype });
  const mapped = <T>(body: () => T, settings = {}) =>
    withScope({ layers: { Once: folder, Twice: folder }, operators: { gelu: folder }, ...settings }, body);

  it("with no code for the device gives way before its module is loaded", () => {
    const [choice] = mapped(() => kernelize(layerOf("Once"), { device: "sim:sm_80" }));
    expect(choice.refused).toEqual([
      { implementation: "fast:once", reason: "increment was compiled for sm_90, which sim:sm_80 cannot run" },
    ]);
    expect(globalThis.isBundleLoaded).toBeUndefined();
  });

  it("gives way on a layer's call that breaks its assumptions, and the log says why", () => {
    const layer = layerOf("Once");
    mapped(() => kernelize(layer, { device }));
    const reasons = [];
    const inputs = [vector(4), vector(8).slice(0, 1, 5), vector(8, f16), zeros([4], { device: "sim:sm_80" })];
    const log = ({ refused }) => reasons.push(refused[0].reason);
    expect(withScope({ log }, () => inputs.map((x) => layer.forward(x)))).toEqual(["bundle", "own", "own", "own"]);
    expect(reasons).toEqual(
      [/address/, /tensor of f32/, /sm_80 cannot run/].map((text) => expect.stringMatching(text)),
    );
    mapped(() => kernelize(layer, { device, fallback: false }));
    expect(() => layer.forward(inputs[1])).toThrow(error("no-implementation", /fast:once: .*address/));
  });

  it("gives way in an operator, even at its second launch", () => {
    const chosen = [];
    const results = mapped(
      () => [4, 3].map((length) => [...ops.gelu(vector(length), { out: vector(length) }).toArray()]),
      {
        log: (choice) => chosen.push([choice.package?.name, choice.refused[0]?.reason]),
      },
    );
    expect(results).toEqual([
      [1, 1, 1, 1],
      [0, 0, 0],
    ]);
    expect(chosen).toEqual([
      ["fast", undefined],
      [undefined, expect.stringMatching(/must have a size/)],
    ]);
  });

  it("is launched as it was compiled in a scope that tunes", () => {
    const result = mapped(() => ops.gelu(vector(4), { out: vector(4) }), { tune: true });
    expect([...result.toArray()]).toEqual([1, 1, 1, 1]);
  });

  it("answers supports without computing, and is passed over by compile", () =>
    mapped(() => {
      const [bundled] = ops.gelu.implementations();
      const out = vector(4);
      expect([bundled.supports(vector(4), { out }).ok, bundled.supports(vector(3)).ok]).toEqual([true, false]);
      expect([...out.toArray()]).toEqual([0, 0, 0, 0]);
      expect(ops.gelu.compile("sm_90a", vector(4))).toHaveLength(1);
    }));

  it("whose code is damaged is a broken package", () => {
    const copy = scratchFolder();
    cpSync(folder, copy, { recursive: true });
    writeFileSync(join(copy, "bundle", "increment.sm_90.ptx"), "// Edited.");
    const damaged = error("bad-package", /tilec.operators.gelu.bundle cannot be loaded: .*increment.sm_90.ptx/);
    expect(() => withScope({ operators: { gelu: copy } }, () => ops.gelu(vector(4)))).toThrow(damaged);
  });

  it("does not give way once a launch may have changed an input", () =>
    mapped(() => {
      const late = error("assumption-violated", /cannot give way/);
      const layer = layerOf("Twice");
      kernelize(layer, { device });
      expect(() => layer.forward(vector(4), vector(3))).toThrow(late);
      const x = vector(3);
      expect(() => ops.gelu(x, { out: x })).toThrow(late);
    }));
});
