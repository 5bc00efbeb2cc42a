import { describe, expect, it } from "vitest";
import { Application, LOADED, WATCH_READS, withLlvm } from "./support.js";
import { succeeds } from "../support/cli.js";

const plugin = (name, declaration, source) => ({
  [`node_modules/${name}/package.json`]: JSON.stringify({ name, tilec: declaration }),
  [`node_modules/${name}/index.js`]: source,
});

describe.runIf(withLlvm())("device plug-ins", () => {
  const dependencies = { throws: "*", newer: "*", shapeless: "*", "not-installed": "*", "tilec-logged-device": "*" };
  const app = new Application({
    "package.json": JSON.stringify({ type: "module", dependencies }),
    ...plugin("throws", { devices: "./index.js" }, 'throw new Error("no such bus");'),
    ...plugin("newer", { version: 2, devices: "./index.js" }, ""),
    ...plugin("shapeless", { devices: "./index.js" }, "module.exports = {};"),
    ...plugin("not-a-dependency", { devices: "./index.js" }, 'console.log("loaded");'),
    "main.js": `
      import { kernel, launch, tensor } from "tilec";
      import * as t from "tilec/lang";
      const twice = kernel((x) => t.store(x, [0], t.load(x, [0], [2]) * 2), { name: "twice" });
      const x = tensor([1, 2], { device: "logged:cpu" });
      launch(twice, [1], [x]);
      console.log(x.toArray().join());`,
  });
  app.copy("examples/device-plugin", "node_modules/tilec-logged-device");

  it("are found among the dependencies, and a broken one only warns", async () => {
    const { status, stdout, stderr } = await app.run("main.js");
    expect({ status, stdout }, stderr).toEqual({
      status: 0,
      stdout: expect.stringMatching(
        /^logged:cpu: allocate 8 bytes\nlogged:cpu: launch twice\w* on 1 x 1 x 1 blocks\n2,4\n$/,
      ),
    });
    expect(stderr).toMatch(/'throws'.*no such bus[^]*'newer'.*version 2[^]*'shapeless'.*not a device provider/);
  });

  it("are left alone with TILEC_AUTOLOAD=0", async () => {
    const { status, stderr } = await app.run("main.js", [], { TILEC_AUTOLOAD: "0" });
    expect([status, /broken-plugin/.test(stderr), /there is no device "logged:cpu"/.test(stderr)]).toEqual([
      1,
      false,
      true,
    ]);
  });
});

it("with no LLVM and no driver, import loads nothing and the default device is ref", async () => {
  const app = new Application({
    "watch.js": WATCH_READS,
    "main.js": `
      import "./watch.js";
      import { kernel, launch, tensor } from "tilec";
      import * as t from "tilec/lang";
      const imported = { ...${LOADED}, koffi: process.report.getReport().sharedObjects.some((path) => /koffi/.test(path)) };
      const x = tensor([1, 2]);
      const double = kernel((x) => t.store(x, [0], t.load(x, [0], [2]) * 2));
      launch(double, [1], [x]);
      const why = (device) => { try { launch(double, [1], [x.to(device)]); } catch ({ message }) { return message; } };
      console.log(JSON.stringify({ imported, device: x.device.name, values: [...x.toArray()], cuda: why("cuda:0") }));`,
  });
  const missing = { TILEC_LLVM: "missing", TILEC_LIBCUDA: "missing" };
  expect(JSON.parse(await succeeds(app.run("main.js", [], missing)))).toEqual({
    imported: { typescript: false, llvm: false, koffi: false },
    device: "ref",
    values: [2, 4],
    cuda: expect.stringMatching(/install the driver/),
  });
});
