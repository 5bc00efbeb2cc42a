import { join } from "node:path";
import { expect, it } from "vitest";
import { readKernelPackage } from "../../stdlib/registry/packages/declaration.js";
import { scratchFolder } from "../support/scratch.js";

function read(text: string) {
  const path = join(scratchFolder({ "package.json": text }), "package.json");
  return { path, found: readKernelPackage(path) };
}

const declaring = (tilec: unknown) => read(JSON.stringify({ name: "kernels", tilec }));
const module = "./a.js";

it.each([
  ["./a.js", " must be an object, not './a.js'"],
  [{}, '.module must be a path in the package that starts with "./", and is missing'],
  [{ module: "a.js" }, ".module must be a path in the package"],
  [{ module: "./../a.js" }, ".module must be a path in the package"],
  [{ module, export: 1 }, ".export must be the name of an export, not 1"],
  [{ module, name: "" }, ".name must be a string that is not empty"],
  [{ module, devices: ["cpu"] }, ".devices is not a field; the fields are module, export, bundle, name, deviceType"],
  [{ module, deviceType: "gpu" }, ".deviceType must be one of cuda, hip, metal, cpu, ref, not 'gpu'"],
  [{ module, deviceType: "cuda", architectures: ["sm_80"] }, ".architectures must be a range out of sm_75"],
  [{ module, deviceType: "cuda", architectures: { from: "sm_80" } }, ".architectures must be a range"],
  [{ module, deviceType: "hip", architectures: { min: "sm_80" } }, ".architectures must be a range out of gfx90a"],
  [{ module, modes: "inference" }, ".modes must be a list out of inference, training, not 'inference'"],
  [{ module, modes: [] }, ".modes must be left out, or have an item"],
  [{ module, modes: null }, ".modes must be a list"],
  [{ module, dtypes: ["float16"] }, ".dtypes must be a list out of bool"],
  [{ module, layouts: "rows" }, ".layouts must be row-major or column-major"],
  [{ module, alignment: 0 }, ".alignment must be a number of bytes, not 0"],
  [{ module, bundle: "./bundle" }, ".deviceType must be given for a bundle"],
  [{ module, name: "first" }, ".name must be a name that no other implementation of gelu has, not 'first'"],
])("the implementation %j is refused by file and field, and spoils no other", (entry, problem) => {
  const { path, found } = declaring({ version: 1, operators: { gelu: [{ module, name: "first" }, entry] } });
  expect([found.problem, ...found.declarations.map((each) => each.problem)]).toEqual([
    undefined,
    undefined,
    expect.stringContaining(`${path}: tilec.operators.gelu[1]${problem}`),
  ]);
});

const layers = { Norm: { module } };

it.each([
  ["./a.js", " must be an object"],
  [{ layers }, ".version must be 1, and is missing"],
  [{ version: 2, layers }, ".version is 2, and this tilec reads 1; upgrade tilec"],
  [{ version: 1, layer: layers }, ".layer is not a field"],
  [{ version: 1, layers, operators: [] }, ".operators must be an object of names"],
  [{ version: 1, layers, samples: true }, ".samples must be a path"],
])("the declaration %j spoils the whole package", (tilec, problem) => {
  const { path, found } = declaring(tilec);
  for (const each of [found, ...found.declarations]) expect(each.problem).toContain(`${path}: tilec${problem}`);
});

it("a manifest that mentions tilec and is not JSON has a problem", () => {
  expect(read('{ "tilec": {').found.problem).toMatch(/package.json is not JSON/);
});

it("a device plug-in, and a package that only depends on tilec, declare no kernels", () => {
  expect(declaring({ devices: "./a.js", note: "any" }).found).toBeUndefined();
  expect(read('{ "peerDependencies": { "tilec": "*" } }').found).toBeUndefined();
});
