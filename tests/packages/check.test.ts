import { expect, it } from "vitest";
import { fails, tilec } from "../support/cli.js";
import { anyVersion, kernelPackage, project } from "./support.js";

const IMPLEMENTATIONS = `
  import { kernel } from "tilec";
  import * as ops from "tilec/ops";
  export const right = ({ x, out }) => void ops.softmax.reference(x, { out });
  export const wrong = ({ out }) => out.copyFrom([0.5, 0.5]);
  export const clobbers = ({ x, out }) => (right({ x, out }), x.copyFrom([9, 9]));
  export const never = { supports: () => "it is shy", run() {} };
  export class Module {}
  export const bare = kernel(() => {});
  export const same = (layer, x) => x.clone();
  export const flat = (layer, x) => x.reshape([1, 2]);`;

const SAMPLES = `
  import { tensor } from "tilec";
  const pair = (device) => tensor([0, 1], { device });
  function inPlace(x) { return { args: [x, { out: x }] }; }
  export default {
    operators: { softmax: (device) => [{ args: [pair(device)] }, inPlace(pair(device))] },
    layers: { Same: (device) => [{ layer: { layerName: "Same", forward: (x) => x }, args: [pair(device)] }] },
  };`;

const entry = (name: string, module = "./a.js") => ({ module, export: name, deviceType: "ref" });

it("tilec packages check finds what users would, in the tarball", async () => {
  const declared = {
    layers: { Same: [entry("same"), entry("flat"), entry("Module"), entry("bare")] },
    operators: {
      softmax: [
        ...["right", "wrong", "clobbers", "never", "absent"].map((name) => entry(name)),
        entry("unlisted", "./unlisted.js"),
        entry("indirect", "./indirect.js"),
        entry("dev", "./dev.js"),
      ],
      sofmax: entry("right"),
      gelu: entry("right"),
    },
    samples: "./samples.js",
  };
  const files = {
    "a.js": IMPLEMENTATIONS,
    "samples.js": SAMPLES,
    "unlisted.js": "export function unlisted() {}",
    "indirect.js": 'export { unlisted as indirect } from "./unlisted.js";',
    "dev.js": 'export { dev } from "tool";',
    "node_modules/tool/index.js": "exports.dev = () => {};",
  };
  const fields = {
    name: "kernels",
    files: ["a.js", "indirect.js", "dev.js"],
    dependencies: anyVersion("tilec"),
    devDependencies: anyVersion("tool"),
  };
  const cwd = project(kernelPackage(".", declared, files, fields));
  const { status, stdout, stderr } = await tilec(["packages", "check"], { cwd });
  expect(status, stderr).toBe(1);
  expect(stdout.trimEnd().split(/\n(?! )/)).toEqual(
    [
      /^failed +package.json: tilec belongs in peerDependencies/,
      /^ok +Same \(same\): on ref, agrees in 1 sample$/,
      /^failed +Same \(flat\): on ref, sample 0: result is f32 \[1, 2\], and the reference's is f32 \[2\]/,
      /^failed +Same \(Module\): .* is a class/,
      /^failed +Same \(bare\): .* is a kernel/,
      /^ok +softmax \(right\): on ref, agrees in 2 samples$/,
      /^failed +softmax \(wrong\): on ref, sample 0: element 0 of result is 0.5, and the reference's is 0.26/,
      /^failed +softmax \(clobbers\): .* element 0 of args.0 is 9, and the reference's is 0/,
      /^failed +softmax \(never\): on ref, it takes no sample\n +sample 0 gives way: it is shy/,
      /^failed +softmax \(absent\): package.json: tilec.operators.softmax\[4\].module .* has no export absent/,
      /^failed +softmax \(unlisted\): unlisted.js is not in the tarball/,
      /^failed +softmax \(indirect\): .*Cannot find module 'unlisted.js'/,
      /^failed +softmax \(dev\): .*Cannot find package 'tool'/,
      /^failed +sofmax \(right\): no operator has this name/,
      /^failed +gelu \(right\): it loads, but .* must export the function operators.gelu/,
      /^kernels: 2 ok, 0 skipped, 13 failed$/,
    ].map((line) => expect.stringMatching(line)),
  );
});

it("tilec packages check refuses a mistaken declaration before it packs", async () => {
  const cwd = project(kernelPackage(".", { layers: { Norm: { module: "a.js" } } }));
  expect(await fails(tilec(["packages", "check"], { cwd }))).toMatch(
    /bad-package.*tilec.layers.Norm.module must be a path/,
  );
});
