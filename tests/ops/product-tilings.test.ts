/** The tilings of the products: each gives right numbers, and the defaults fill the machine. */
import { bf16, empty, f16, f32, f8e4m3, getDevice, i8, tf32, type DType, type Tensor } from "tilec";
import * as ops from "tilec/ops";
import { describe, expect, it } from "vitest";
import { assemblePtx } from "../../cli/inspect/sass.js";
import { definitionOf, kernelName } from "../../compiler/api/kernel.js";
import { RecordingDevice } from "../../runtime/devices/sim/recording-device.js";
import { candidatesFor } from "../../stdlib/ops/matmul/candidates.js";
import { blocksFor } from "../../stdlib/ops/matmul/places.js";
import type { ProductProblem, ProductTiling } from "../../stdlib/ops/matmul/problem.js";
import { repacking } from "../../stdlib/ops/matmul/repack.js";
import { splitsToFill } from "../../stdlib/ops/matmul/split.js";
import { inContext, launcherFor, machineOf } from "../../stdlib/registry/context.js";
import { distinctTilings, observe, offersOf, tilingText } from "../../stdlib/registry/offers.js";
import { deviceTypeOf } from "../../stdlib/registry/architectures.js";
import { filled, plainMatmul, present, scrambled } from "../support/devices.js";
import { hasTools } from "../support/tools.js";
import { forbidWarnings } from "../support/warnings.js";
import { isFullTier } from "./tiers.js";

forbidWarnings();

const swapped = (x: Tensor): Tensor => x.permute([1, 0]);

function problemFor(dtype: DType<number>, sizes: Partial<ProductProblem>): ProductProblem {
  const layout = { isTransposed: true, isAligned: true, isAlongK: true };
  return { batch: 1, m: 1, n: 4096, k: 4096, dtype: dtype.name, ...layout, load: "light", maySplit: false, ...sizes };
}

/** Two tiles or more each way, all of them ragged. */
function checkTiling(device: string, dtype: DType<number>, tiling: ProductTiling, splitK?: number): void {
  const [m, n, k] = [tiling.BM + 3, 2 * tiling.BN + 8, 2 * tiling.BK + 16];
  const a = filled(device, dtype, [m, k], scrambled(1));
  const b = swapped(filled(device, dtype, [n, k], scrambled(2)));
  const options = { splitK, dtype: dtype === i8 ? undefined : f32 };
  const product = observe({ pick: () => tiling }, () => ops.matmul(a, b, options));
  expect(Float32Array.from(product.toArray()), tilingText(tiling)).toEqual(plainMatmul(a, b));
}

const ENGINES: [string, DType<number>][] = [
  ["sim:sm_90a", bf16],
  ["sim:sm_100a", f16],
  ["sim:sm_100a", i8],
  ["sim:sm_80", f16],
  ["sim:sm_75", f32],
  ["sim:gfx942", f16],
  ["sim:gfx1100", f16],
  ["sim:metal", f16],
];

describe.each(isFullTier ? ENGINES : ENGINES.slice(0, 1))("on %s, %s", (device, dtype) => {
  const takesAll = isFullTier && ["sim:sm_90a", "sim:sm_100a"].includes(device) && dtype !== i8;
  const target = device.replace("sim:", "");
  const machine = { target, deviceType: deviceTypeOf(target), processors: 4 };
  const all = distinctTilings([4096, 32, 1].flatMap((m) => candidatesFor(machine, problemFor(dtype, { m }))));
  const ofEachForm = [all[0], all.find(({ SWAP }) => SWAP), all.find(({ DOT }) => DOT)].flatMap((each) => each ?? []);
  const test = it.runIf(present(device).length > 0);
  for (const tiling of takesAll ? all : ofEachForm) {
    test(`${tilingText(tiling)} is right`, () => checkTiling(device, dtype, tiling));
  }
  for (const tiling of takesAll ? ofEachForm : ofEachForm.slice(1, 2)) {
    test(`${tilingText(tiling)} is right in parts`, () => checkTiling(device, dtype, tiling, 2));
  }
});

describe.runIf(present("sim:sm_90a").length > 0)("on sim:sm_90a", () => {
  const device = "sim:sm_90a";

  it("a product of few columns runs as its transpose, with its operands", () => {
    const a = filled(device, f16, [40, 72], scrambled(1));
    const b = filled(device, f16, [72, 3], scrambled(2));
    const operands = { row: filled(device, f32, [3]), column: filled(device, f32, [40, 1]) };
    const options = { epilogue: (sum, { row, column }) => sum * row + column, operands, dtype: f32 };
    expect(ops.matmul(a, b, options).toArray()).toEqual(ops.matmul.reference(a, b, options).toArray());
  });

  it.each([f32, f8e4m3, i8])("one row of %s by a row-major matrix is a sum of dot products", (dtype) => {
    const a = filled(device, dtype, [1, 300], scrambled(1));
    const b = filled(device, dtype, [300, 144], scrambled(2));
    let product;
    const [{ chosen }] = offersOf(() => (product = ops.matmul(a, b, { splitK: 2 })));
    expect(chosen.DOT).toBe(1);
    expect(Float32Array.from(product.toArray())).toEqual(plainMatmul(a, b));
  });

  it("a plan for large products takes a small one in its persistent kernel", () => {
    const plan = ops.planMatmul({ dtype: f16, outDType: f32, aligned: true, device });
    const a = filled(device, f16, [136, 72], scrambled(1));
    const b = filled(device, f16, [72, 24], scrambled(2));
    expect(plan.run(a, b).toArray()).toEqual(plainMatmul(a, b));
  });

  it("a repacked factor keeps its elements, and is padded with zeros", () => {
    const a = filled(device, i8, [70, 83], scrambled(1));
    const b = filled(device, i8, [83, 66], scrambled(2));
    const machine = machineOf(getDevice(device));
    const large = problemFor(i8, { m: 4096, isAligned: false, isAlongK: false });
    inContext(machine, getDevice(device), launcherFor(machine, {}), (context) => {
      const [left, right] = repacking(a, b, large, machine).factors(context);
      expect([left.shape, left.strides, right.shape, right.strides]).toEqual([
        [70, 96],
        [96, 1],
        [96, 66],
        [1, 96],
      ]);
      expect(plainMatmul(left, right)).toEqual(plainMatmul(a, b));
    });
  });
});

describe("on an H100", () => {
  const device = new RecordingDevice("sm_90a");
  const matrix = (rows: number, columns: number, dtype: DType<number> = bf16) =>
    empty([rows, columns], { dtype, device });

  /** The name and the number of blocks of each launch. Nothing is compiled. */
  function launchesOf(run: () => unknown): [name: string, blocks: number][] {
    const launches: [string, number][] = [];
    const launch = (kernel, grid, _, { constants }): void => {
      const extents: number[] = [typeof grid === "function" ? grid(constants) : grid].flat();
      launches.push([kernelName(definitionOf(kernel)), extents.reduce((a, b) => a * b)]);
    };
    observe({ launch }, run);
    return launches;
  }
  const namesOf = (run: () => unknown): string[] => launchesOf(run).map(([name]) => name);

  it.each([1, 7, 16, 48, 200, 512, 3000])("%i rows of a linear layer take one launch on many multiprocessors", (m) => {
    const launches = launchesOf(() => ops.matmul(matrix(m, 4096), swapped(matrix(4096, 4096))));
    expect(launches.map(([name]) => name)).toEqual(["matmul"]);
    expect(launches[0][1]).toBeGreaterThanOrEqual(64);
  });

  it("a small result with a long inner axis is split", () => {
    const [[name, blocks], [sum]] = launchesOf(() => ops.matmul(matrix(128, 65536), matrix(65536, 128)));
    expect([name, sum]).toEqual(["matmul_partial", "matmul_sum"]);
    expect(blocks).toBeGreaterThanOrEqual(100);
  });

  it("`tiled` and `splitK: 1` never split", () => {
    const [a, b] = [matrix(128, 65536), matrix(65536, 128)];
    const tiled = ops.matmul.implementations().find(({ name }) => name === "tiled")!;
    expect(namesOf(() => tiled.run(a, b))).toEqual(["matmul"]);
    expect(namesOf(() => ops.matmul(a, b, { splitK: 1 }))).toEqual(["matmul"]);
  });

  it("only a large product repacks the factors that the tensor cores cannot read", () => {
    const fp8 = (rows: number, columns: number) => matrix(rows, columns, f8e4m3);
    expect(namesOf(() => ops.matmul(fp8(2048, 2048), fp8(2048, 2048)))).toEqual(["matmul_repack", "matmul"]);
    expect(namesOf(() => ops.matmul(fp8(2048, 2048), swapped(fp8(2048, 2048))))).toEqual(["matmul"]);
    expect(namesOf(() => ops.matmul(fp8(4, 2048), fp8(2048, 8192)))).not.toContain("matmul_repack");
    const workspace = empty([2048 * 2048], { device });
    expect(namesOf(() => ops.matmul(fp8(2048, 2048), fp8(2048, 2048), { splitK: 1, workspace }))).toEqual(["matmul"]);
  });

  it("a vector is as aligned as a row of a matrix", () => {
    const vector = empty([4096], { dtype: bf16, device });
    const kindOf = (run: () => unknown) => offersOf(() => launchesOf(run))[0].row?.kind;
    expect(kindOf(() => ops.matmul(vector, swapped(matrix(4096, 4096))))).toBe("16 bits, 1 row");
    expect(kindOf(() => ops.matmul(matrix(4096, 4096), vector))).toBe("16 bits, 1 row");
  });
});

it("no split is empty, and no persistent block takes more tiles than it must", () => {
  const machine = { target: "sm_90a", deviceType: "cuda", processors: 132 } as const;
  expect([1, 10, 66, 67].map((tiles) => splitsToFill(machine, tiles, 81))).toEqual([17, 12, 2, 1]);
  expect([0, 100, 133, 512].map((tiles) => blocksFor(tiles, 1, 132))).toEqual([0, 100, 67, 128]);
});

const mixed = (sum, { bias, gain, matrix }) => ({ y: ops.activations.gelu(sum * gain + bias) + matrix, sum });

describe.runIf(isFullTier && hasTools("ptxas"))("a large product does not spill", () => {
  const of = (dtype: DType<number>, ...shape: number[]) => empty(shape, { dtype, device: "ref" });
  const factors = (dtype: DType<number>) => [of(dtype, 4096, 1024), swapped(of(dtype, 4096, 1024))];
  const operands = { bias: of(f32, 4096), gain: of(f32, 4096), matrix: of(f32, 4096, 4096) };
  const calls = {
    "with a residual": [...factors(bf16), { c: of(bf16, 4096, 4096) }],
    "into sums of f32": [...factors(bf16), { beta: 1, dtype: f32, out: operands.matrix }],
    "with many operands": [...factors(f16), { epilogue: mixed, operands, out: { y: f16, sum: f32 } }],
    "of fp8": factors(f8e4m3),
    "of tf32": factors(tf32),
  };
  for (const target of ["sm_90a", "sm_100a"]) {
    it(`on ${target} in many groups`, () => {
      const groups = Array.from({ length: 21 }, () => factors(bf16));
      const [{ code }] = ops.groupedMatmul.compile(
        target,
        groups.map(([a]) => a),
        groups.map(([, b]) => b),
      );
      expect(assemblePtx(code).spillBytes).toBe(0);
    });
    it.each(Object.entries(calls))(`on ${target} %s`, (_, args) => {
      const [{ code }] = ops.matmul.compile(target, ...(args as [Tensor, Tensor]));
      expect(assemblePtx(code).spillBytes).toBe(0);
    });
  }
});
