/** The files of a small application, in CommonJS at its top and in ES modules under `esm/`. */

const JIT = `
import { kernel, launch, tensor, zeros } from "tilec";
import * as t from "tilec/lang";
import { softmax } from "tilec/ops";

const FACTOR = 3;
const scale = kernel((x, out, { BLOCK = 4 }) => t.store(out, [0], t.load(x, [0], [BLOCK]) * FACTOR));
for (const device of process.argv.slice(2)) {
  const out = zeros([3], { device });
  launch(scale, [1], [tensor([1, 2, 3], { device }), out]);
  console.log(out.toArray().join(), softmax(tensor([[1, 1]], { device })).toArray().join());
}`;

/** For each device that jit.js is given. */
export const JIT_OUTPUT = "3,6,9 0.5,0.5\n";

/** Its two launches have a collection between them, which on Bun must not take a handle of a library. */
const LAUNCH = `
import { launch, launchAsync, tensor, zeros } from "tilec";
import { triple } from "./bundle/index.js";

async function main() {
  for (const device of process.argv.slice(2)) {
    const [once, twice] = [zeros([4], { device }), zeros([4], { device })];
    launch(triple, [1], [tensor([1, 2, 3, 4], { device }), once]);
    await new Promise((resolve) => setTimeout(resolve));
    globalThis.Bun?.gc(true);
    await launchAsync(triple, [1], [once, twice]);
    console.log(twice.toArray().join());
  }
}
main();`;

/** For each device that launch.js is given. */
export const BUNDLE_OUTPUT = "9,18,27,36\n";

const TRIPLE = `
import { kernel, type f32, type Tensor } from "tilec";
import * as t from "tilec/lang";

export const triple = kernel((x: Tensor<f32, 1>, out: Tensor<f32, 1>, { BLOCK = 4 }) => {
  t.store(out, [0], t.load(x, [0], [BLOCK]) * 3);
});`;

/** Coverage puts a counter into each kind of statement here. The mistake is on line 10. */
const KERNELS = `const { kernel } = require("tilec");
const t = require("tilec/lang");
const FACTORS = [2, 3];
const scaled = (x) => x * (FACTORS.length > 1 ? FACTORS[1] : 0);
exports.scale = kernel((x, out, { BLOCK = 4 }) => {
  let tile = t.load(x, [0], [BLOCK]);
  for (let i = 0; i < Math.min(1, BLOCK); i++) if (BLOCK > 1 && i === 0) tile = scaled(tile);
  t.store(out, [0], tile);
});
exports.mistake = kernel((x) => t.store(x, [0], t.arange(4) + t.arange(8)));`;

/** Two files hold this, and run in one process. Each must start afresh. */
const JEST_TEST = `
const { getDevice, launch, setDefaultDevice, tensor, TilecError, zeros } = require("tilec");
const { matmul } = require("tilec/ops");
const { triple } = require("./bundle");
const { mistake, scale } = require("./kernels");

test("the default device is this file's own, and follows its process.env", () => {
  process.env.TILEC_DEVICE = "sim:sm_80";
  expect(getDevice().name).toBe("sim:sm_80");
  setDefaultDevice("cpu");
});

test.each(["ref", "cpu"])("a kernel and an operator on %s", (device) => {
  const out = zeros([3], { device });
  launch(scale, [1], [tensor(new Float32Array([1, 2, 3]), { device }), out]);
  expect(out.toArray()).toStrictEqual(new Float32Array([3, 6, 9]));
  expect(matmul(tensor([[1, 2]], { device }), tensor([[3], [4]], { device })).toArray()[0]).toBe(11);
});

test("a bundle", () => {
  const out = zeros([4]);
  launch(triple, [1], [tensor([1, 2, 3, 4]), out]);
  expect([...out.toArray()]).toEqual([3, 6, 9, 12]);
});

test("an error", () => {
  const fail = () => launch(mistake, [1], [zeros([4])]);
  for (const type of [Error, TilecError]) expect(fail).toThrow(type);
  expect(fail).toThrow("kernels.js:10:49");
});`;

const TS_JEST_TEST = `${TRIPLE}
import { launch, tensor, zeros } from "tilec";
import { simulate } from "tilec/dist";

test("simulated ranks", async () => expect(await simulate("esm/rank.js", { ranks: 2 })).toEqual([0, 1]), 60_000);

test("a typed kernel", () => {
  const out = zeros([4]);
  launch(triple, [1], [tensor([1, 2, 3, 4]), out]);
  expect([...out.toArray()]).toEqual([3, 6, 9, 12]);
});`;

const TRACE = `require("@vercel/nft").nodeFileTrace(process.argv.slice(2))
  .then(({ fileList }) => console.log(JSON.stringify([...fileList])));`;

const asCommonJs = (text: string): string =>
  text.replace(/import (?:\* as )?(.*) from (.*);/g, "const $1 = require($2);");

export const APPLICATION = {
  "package.json": JSON.stringify({ private: true, type: "commonjs" }),
  "tsconfig.json": JSON.stringify({
    compilerOptions: { target: "es2022", module: "commonjs", strict: true, skipLibCheck: true, types: ["jest"] },
  }),
  "jit.js": asCommonJs(JIT),
  "launch.js": asCommonJs(LAUNCH),
  "kernels.js": KERNELS,
  "first.test.js": JEST_TEST,
  "second.test.js": JEST_TEST,
  "typed.test.ts": TS_JEST_TEST,
  "trace.js": TRACE,
  "esm/package.json": JSON.stringify({ type: "module" }),
  "esm/jit.js": JIT,
  "esm/launch.js": LAUNCH,
  "esm/rank.js": 'import { finalize, init } from "tilec/dist";\nexport default init().rank;\nfinalize();',
  "esm/triple.ts": TRIPLE,
};
