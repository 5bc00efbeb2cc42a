/** The C library on the CPU. Node's launch of the same bundle is its judge. */
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { f16, f32, f4e2m1, kernel, launch, spec, tensor, TilecError, u8, zeros } from "tilec";
import * as t from "tilec/lang";
import { beforeAll, describe, expect, it } from "vitest";
import { constantsHeader } from "../../cli/export/c-constants.js";
import { dtypeNamed } from "../../compiler/api/dtypes.js";
import { DTYPE_NAMES, isFloat } from "../../core/dtypes.js";
import { runTool } from "../../core/tools.js";
import { signatureFor } from "../../runtime/compile.js";
import { TENSOR } from "../../runtime/dlpack/structures.js";
import { TensorView } from "../../runtime/tensor/view.js";
import { error } from "../runtime/support.js";
import { runProgram, succeeds } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { hasTools } from "../support/tools.js";
import { canExport, exportKernels, hasPytorch, NativeLibrary, PYTORCH, samplePackage } from "./support.js";

const device = "cpu";
const copy = kernel((from, to) => t.store(to, [0, 0], t.load(from, [0, 0], [4, 8])));
const FLOATS = DTYPE_NAMES.filter(isFloat).map(dtypeNamed);
const keep = kernel((values, out) => values.forEach((value, i) => t.scatter(out, [i], value)));

const entry = (name, kernel, args, options = {}) => ({ name, kernel, signature: signatureFor({ args, ...options }) });
const loose = { unitStride: false, alignedAddress: false, alignedStrides: false };

const COPIES = {
  strict: [[spec(f32, 2), spec(f32, 2)]],
  loose: [[spec(f16, 2, loose), spec(f16, 2, loose)]],
  sized: [[spec(f32, [4, { multipleOf: 2 }]), spec(f32, 2, { alignedSize: false })]],
  overlapping: [[spec(u8, 2, loose), spec(u8, 2, loose)], { mayOverlap: true }],
  packed: [[spec(f4e2m1, [null, { multipleOf: 2 }], { alignedAddress: false }), spec(f4e2m1, 2, loose)]],
} as const;

function outcome(run: () => void): string {
  try {
    run();
    return "ran";
  } catch (thrown) {
    if (thrown instanceof TilecError) return thrown.code;
    throw thrown;
  }
}

describe.runIf(canExport())("the C library", () => {
  let exported: ReturnType<typeof exportKernels>;
  let library: NativeLibrary;

  beforeAll(() => {
    const copies = Object.entries(COPIES).map(([name, [args, options]]) => entry(name, copy, args, options));
    const floats = entry("keep", keep, [FLOATS.map((dtype) => dtype(0)), spec(dtypeNamed("f64"), 1, loose)]);
    exported = exportKernels([...copies, floats], ["cpu"]);
    library = new NativeLibrary(exported);
  });

  it.each(Object.keys(COPIES))("takes the views that Node takes, and gives the same result: %s", (name) => {
    const dtype = COPIES[name][0][0].dtype;
    const unit = dtype === f4e2m1 ? 2 : 1;
    const view = fc.record({
      shape: fc.tuple(fc.constantFrom(0, 1, 3, 4, 4, 4), fc.constantFrom(0, 1, 3, 4, 8, 8, 8)),
      strides: fc.tuple(fc.constantFrom(0, 1, 7, 8, 8, 16, 16), fc.constantFrom(0, 1, 1, 1, 1, 1, 2, 4)),
      offset: fc.constantFrom(0, 0, 1, 4, 16, 128, 128, 130),
    });
    const seen = new Set();
    const property = fc.property(view, view, (...places) => {
      const [inC, inNode] = [
        (args) => library.launch(name, [1], args),
        (args) => launch(exported.bundle.kernel(name), [1], args),
      ].map((run) => {
        const values = Array.from({ length: 512 }, (_, i) => i % 7);
        const whole = tensor(values, { dtype, device }) as unknown as TensorView;
        const views = places.map(({ shape, strides, offset }) => {
          const { byteOffset } = whole.slice(0, offset * unit);
          return new TensorView(whole.storage, dtype, shape, strides, byteOffset);
        });
        return { outcome: outcome(() => run(views)), values: whole.toArray() };
      });
      expect(inC).toEqual(inNode);
      seen.add(inC.outcome);
    });
    fc.assert(property, { seed: 1, numRuns: 400 });
    expect(seen).toEqual(new Set(name === "overlapping" ? ["ran"] : ["ran", "assumption-violated"]));
  });

  it("rounds a scalar to each float dtype as Node does", () => {
    const ties = [
      2.5,
      3.5,
      0.25,
      0.75,
      464,
      65520,
      2 ** -25,
      3 * 2 ** -25,
      1 + 2 ** -8,
      1 + 2 ** -24,
      2 ** 128 - 2 ** 103,
    ];
    const values = fc.oneof(fc.double(), fc.double({ min: -70000, max: 70000 }), fc.float(), fc.constantFrom(...ties));
    const property = fc.property(values, (value) => {
      const [inC, inNode] = [0, 1].map(() => zeros([FLOATS.length], { dtype: dtypeNamed("f64"), device }));
      library.launch("keep", [1], [FLOATS.map(() => value), inC]);
      launch(exported.bundle.kernel("keep"), [1], [FLOATS.map(() => value), inNode]);
      expect([...inC.toArray()]).toEqual([...inNode.toArray()]);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });

  const pair = () => [tensor([[1, 2, 3, 4]], { device }), zeros([1, 4], { device })];

  it("takes a tensor with no strides, a byte offset, and pinned memory", () => {
    const args = pair();
    library.launch("strict", [1], args, {
      edit(view) {
        view.setBigUint64(TENSOR.strides, 0n, true);
        view.setBigUint64(TENSOR.data, view.getBigUint64(TENSOR.data, true) - 100n, true);
        view.setBigUint64(TENSOR.byte_offset, 100n, true);
        view.setInt32(TENSOR["device.device_type"], 3, true);
      },
    });
    expect([...args[1].toArray()]).toEqual([1, 2, 3, 4]);
  });

  it.each([
    ["bad-argument", /has no data/, (view) => view.setBigUint64(TENSOR.data, 0n, true)],
    ["bad-argument", /has no shape/, (view) => view.setBigUint64(TENSOR.shape, 0n, true)],
    ["bad-argument", /no multiple of the size/, (view) => view.setBigUint64(TENSOR.byte_offset, 1n, true)],
    ["assumption-violated", /but is one of f32 with rank -1/, (view) => view.setInt32(TENSOR.ndim, -1, true)],
    ["assumption-violated", /code 2, bits 32, lanes 4/, (view) => view.setUint16(TENSOR["dtype.lanes"], 4, true)],
    ["target-not-bundled", /type 10/, (view) => view.setInt32(TENSOR["device.device_type"], 10, true)],
  ])("refuses a tensor with %s: %s", (code, message, edit) => {
    expect(() => library.launch("strict", [1], pair(), { edit })).toThrow(error(code, message));
  });

  it("checks the grid, and launches nothing for an empty one", () => {
    const args = pair();
    expect(() => library.launch("strict", [-1], args)).toThrow(error("bad-grid"));
    expect(() => library.launch("strict", [1, 65536], args)).toThrow(error("grid-too-large"));
    library.launch("strict", [2 ** 40, 0], args);
    expect([...args[1].toArray()]).toEqual([0, 0, 0, 0]);
  });

  it.runIf(hasTools("clang"))("compiles with no warning", () => {
    const folder = scratchFolder({ "constants.h": constantsHeader(1) });
    const sources = readdirSync("cli/export/native").filter((name) => name.endsWith(".c"));
    const flags = ["-std=gnu11", "-D_GNU_SOURCE", "-DTILEC_OWN_DLPACK", "-fsyntax-only", "-Wall", "-Wextra", "-Werror"];
    const paths = sources.map((name) => join("cli/export/native", name));
    expect(runTool("clang", [...flags, "-iquote", folder, ...paths]).stderr).toBe("");
  });
});

const PROGRAM = `
#include <stdio.h>
#define N 4
#include "sample.h"

int main(void) {
  static float data[3][2048] __attribute__((aligned(16)));
  int64_t shape[] = {2048};
  DLTensor tensors[3];
  for (int i = 0; i < 3; i++) {
    DLTensor tensor = {data[i], {kDLCPU, 0}, 1, {kDLFloat, 32, 1}, shape, NULL, 0};
    tensors[i] = tensor;
    data[i][2047] = i < 2 ? (float)(i + 1) : 0;
  }
  if (sample_add(&tensors[0], &tensors[1], &tensors[2], 2048 / sample_add_BLOCK, 1, 1, NULL) != 0) return 1;
  printf("%g\\n", data[2][2047] * 10);
  if (sample_add(&tensors[0], NULL, &tensors[2], 1, 1, 1, NULL) != -1) return 2;
  printf("%s: %s\\n", sample_error_code(), sample_error_message());
  return sample_lambda_(&tensors[0], 1, &tensors[1], 1, 1, 1, NULL);
}`;

describe.runIf(canExport() && hasPytorch() && hasTools("c++"))("a program that includes the header", () => {
  const realHeader = ["-isystem", join(PYTORCH, "include"), "-include", "dlpack/dlpack.h"];

  it.each([
    ["C, with no other header", "cc", "main.c", ["-std=c99", "-DTILEC_OWN_DLPACK"]],
    ["C++, with DLPack's own header", "c++", "main.cpp", realHeader],
  ])("launches from %s", async (_, compiler, file, flags) => {
    const library = join(await samplePackage(), "sample");
    const folder = scratchFolder();
    writeFileSync(join(folder, file), PROGRAM);
    const linking = ["-I", library, "-L", library, "-lsample", `-Wl,-rpath,${library}`, "-o", join(folder, "main")];
    runTool(compiler, [...flags, "-Wall", "-Wextra", "-Wpedantic", "-Werror", join(folder, file), ...linking]);
    expect(await succeeds(runProgram(join(folder, "main"), []))).toBe(
      "30\nbad-argument: argument 1 (y) of add must be a tensor, but is NULL\n",
    );
  });
});
