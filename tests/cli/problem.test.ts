import { describe, expect, it } from "vitest";
import { givenProblems, type ProblemFlags } from "../../cli/inspect/problem/given.js";
import { chooseProblem } from "../../cli/inspect/problem/index.js";
import { recordProblem } from "../../cli/inspect/problem/record.js";
import { effectiveAssumptions } from "../../cli/kernels/assumptions.js";
import { traceJob, type Job } from "../../cli/kernels/jobs.js";
import { parseSignature } from "../../cli/kernels/parameter.js";
import { signatureOf } from "../../cli/kernels/signature.js";
import { definitionOf } from "../../compiler/api/kernel.js";
import { compileProgram } from "../../compiler/compile.js";
import { add } from "../../examples/add.js";
import { handOver } from "../../examples/arch/block-barriers.js";
import { matmul as hopperMatmul } from "../../examples/arch/hopper-matmul.js";
import { scaledCopies } from "../../examples/arch/multicast.js";
import { attention } from "../../examples/attention.js";
import { causalAttention } from "../../examples/causal-attention.js";
import { int4Matmul } from "../../examples/int4-matmul.js";
import { layerNormBackward } from "../../examples/layer-norm.js";
import { matmul } from "../../examples/matmul.js";
import { persistentMatmul } from "../../examples/persistent-matmul.js";
import { rotary } from "../../examples/rotary.js";
import { RecordingDevice } from "../../runtime/devices/sim/recording-device.js";
import { error, withLlvm } from "../runtime/support.js";
import * as kernels from "./problem-kernels.js";

const CAPACITY = 264;
const MATRICES = "a=f16[2], b=f16[2], c=f16[2]";
const HEADS = "q=f16[3], k=f16[3], v=f16[3], out=f16[3], scale=f32";

function jobFor(kernel, types: string, dropped = {}): Job {
  const parameters = parseSignature(types).map(({ name, type }) => ({ name: name!, type }));
  const alignment = { aligned: true, alignedAddresses: true, alignedStrides: true, alignedSizes: true };
  const assumptions = effectiveAssumptions({
    ...alignment,
    unitStride: true,
    i32Indices: true,
    disjoint: true,
    ...dropped,
  });
  const signature = signatureOf(parameters, assumptions);
  const { options } = definitionOf(kernel);
  return { name: "k", exportPath: [], file: "", kernel, parameters, assumptions, signature, constants: {}, options };
}

/** The grid, and by its name each argument's shape or value. */
function chosen(kernel, types: string, flags: ProblemFlags = {}) {
  const job = jobFor(kernel, types);
  const program = traceJob(job);
  const block = { threads: [job.options.threads?.[0] ?? 128, 1, 1], cluster: job.options.cluster && [2, 1, 1] };
  const problem = chooseProblem(job, program, block, givenProblems([job], flags)[0], CAPACITY);
  const byName = (part) => Object.fromEntries(problem.args.map((arg) => [arg.name, part(arg)]));
  return {
    grid: problem.grid,
    contents: byName(({ content }) => content),
    ...byName(({ shape, value }) => shape ?? value),
  };
}

const SQUARE = [4096, 4096];

describe("the problem that inspect assumes", () => {
  it("covers a matmul's result with its grid", () => {
    expect(chosen(matmul, MATRICES)).toMatchObject({ a: SQUARE, b: SQUARE, c: SQUARE, grid: [32, 32] });
    expect(chosen(kernels.grouped, `${MATRICES}, depth=int`)).toMatchObject({ c: SQUARE, depth: 4096, grid: [1024] });
  });

  it("keeps the ratios between tensors that one loop walks", () => {
    const types = "x=f16[2], packed=u8[2], scales=f16[2], out=f16[2]";
    expect(chosen(int4Matmul, types)).toMatchObject({ x: SQUARE, packed: [4096, 2048], scales: [4096, 32] });
  });

  it.each([
    [attention, 128, 64],
    [causalAttention, 64, 96],
  ])("gives attention long sequences, few heads and its own head size", (kernel, rows, features) => {
    const { q, k, grid } = chosen(kernel, HEADS);
    expect(q).toEqual([grid[1], grid[0] * rows, features]);
    expect(k).toEqual(q);
    expect(q[1]).toBeGreaterThan(16 * q[0]);
  });

  it("leaves a loop many trips and the card many blocks", () => {
    const { x, grid } = chosen(rotary, "x=f16[3], positions=i32[1]");
    expect(grid[0]).toBeGreaterThan(CAPACITY);
    expect(x[1] / 8).toBeGreaterThanOrEqual(16);
  });

  it("outgrows the caches where there is no loop", () => {
    const { x, grid } = chosen(add, "x=f32[1], y=f32[1], out=f32[1]");
    expect(x).toEqual([grid[0] * 1024]);
    expect(3 * 4 * x[0]).toBeGreaterThan(200e6);
  });

  it("fills the card once with a persistent kernel", () => {
    expect(chosen(persistentMatmul, MATRICES)).toMatchObject({ c: SQUARE, grid: [CAPACITY] });
    expect(chosen(hopperMatmul, MATRICES)).toMatchObject({ a: SQUARE, c: SQUARE, grid: [CAPACITY] });
    const strided = chosen(kernels.strided, "x=f32[1], partials=f32[1]");
    expect(strided).toMatchObject({ partials: [CAPACITY], grid: [CAPACITY] });
    expect(strided.x[0]).toBeGreaterThan(16 * CAPACITY * 1024);
    const ticketed = chosen(kernels.ticketed, "x=f32[1], next=i32[1]");
    expect(ticketed).toMatchObject({ grid: [CAPACITY], contents: { next: { value: 0 } } });
  });

  it("fills in lengths, indices, offsets and locks", () => {
    const paged = chosen(kernels.paged, "cache=f16[3], pages=i32[2], lengths=i32[1], out=f32[2]");
    expect(paged.contents).toEqual({
      pages: { kind: "indices", below: paged.cache[0] },
      lengths: { kind: "constant", value: 16 * paged.pages[1] },
    });
    const { values, grid, contents } = chosen(kernels.segmented, "values=f32[1], offsets=i32[1], out=f32[1]");
    expect(contents.offsets).toEqual({ kind: "offsets", step: values[0] / grid[0] });
    const types = "dOut=f16[2], x=f16[2], weight=f16[1], statistics=f32[2], dX=f16[2], partials=f32[3], locks=i32[1]";
    expect(chosen(layerNormBackward, types).contents.locks).toEqual({ kind: "constant", value: 0 });
  });

  it("assumes no more indices than it can fill in, and claims no content for more", () => {
    const types = "table=f32[2], rows=i32[2], out=f32[2]";
    const { table, contents } = chosen(kernels.bagged, types);
    expect(contents.rows).toEqual({ kind: "indices", below: table[0] });
    expect(chosen(kernels.bagged, types, { args: "rows=[65536,4096]" }).contents.rows).toBeUndefined();
  });

  it("keeps the shapes in step with the grid and the scalars that indices are computed from", () => {
    const stacked = chosen(kernels.stacked, "x=f16[2], out=f32[2]");
    expect(stacked.grid[0]).toBeGreaterThanOrEqual(16);
    expect(stacked.x).toEqual([128 * stacked.grid[0] * stacked.grid[1], 64]);
    const chunked = chosen(kernels.chunked, "x=f32[1], out=f32[1], chunks=int");
    expect(chunked).toMatchObject({ chunks: 32, x: [128 * 32 * chunked.grid[0]] });
  });

  it("does not take a window for the length of a sequence", () => {
    const problem = chosen(kernels.windowed, "x=f32[1], out=f32[1], window=int", { args: "[4096],[4096],256" });
    expect(problem.grid).toEqual([32]);
  });

  it("scatters keys that become indices through a mask", () => {
    const problem = chosen(kernels.hashed, "table=f32[1], keys=i32[1], out=f32[1]", { args: "keys=[65536]" });
    expect(problem).toMatchObject({ table: [2 ** 20], contents: { keys: { kind: "indices", below: 2 ** 30 } } });
  });

  it("follows lists, clusters and threads", () => {
    expect(chosen(kernels.listed, "all=f32[1]x3, factor=f32").grid[1]).toBe(3);
    const copies = chosen(scaledCopies, "x=f32[2], out=f32[3]");
    expect(copies.out).toEqual([2, 16 * copies.grid[0], 64]);
    const guarded = chosen(kernels.guarded, "x=f32[1], n=int");
    expect([guarded.n, 256 * guarded.grid[0]]).toEqual([guarded.x[0], guarded.x[0]]);
    const flat = chosen(kernels.flat, "x=f32[1], width=int");
    expect(flat.x).toEqual([flat.width * flat.grid[0]]);
    expect(chosen(handOver, "out=f32[1]").grid).toEqual([1]);
  });
});

describe("--args and --grid", () => {
  it("decide what follows from them", () => {
    expect(chosen(matmul, MATRICES, { args: "[1000, 512], b=[512,264]" })).toMatchObject({
      c: [1000, 264],
      grid: [8, 3],
    });
    expect(chosen(matmul, MATRICES, { grid: "2,3" })).toMatchObject({ c: [256, 384], grid: [2, 3] });
    expect(chosen(kernels.guarded, "x=f32[1], n=int", { args: "n=1000" })).toMatchObject({ x: [1000], grid: [4] });
    const types = "cache=f16[3], pages=i32[2], lengths=i32[1], out=f32[2]";
    expect(chosen(kernels.paged, types, { args: "lengths=[64]:640" })).toMatchObject({ pages: [64, 40], grid: [64] });
    const listed = chosen(kernels.listed, "all=f32[1]x2, factor=f32", { args: "[[1024],[8192]], 2" });
    expect(listed).toMatchObject({ "all[0]": [1024], "all[1]": [8192], factor: 2, grid: [8, 2] });
  });

  it.each([
    [{ args: "a=[4096]" }, /whose a is f16\[2\]/],
    [{ args: "a=5" }, /whose a is f16\[2\]/],
    [{ args: "a=[8,8]:1" }, /whose a is f16\[2\]/],
    [{ args: "depth=0.5" }, /whose depth is int/],
    [{ args: "depth=[8]" }, /whose depth is int/],
    [{ args: "a=8x8" }, /"8x8" in --args/],
    [{ args: "a=[0,8]" }, /sizes from 1/],
    [{ args: "d=[8,8]" }, /"d", which is no parameter/],
    [{ args: "[8,8],[8,8],[8,8],8,8" }, /too many/],
    [{ args: "a=[8,7]" }, /--no-aligned-sizes/],
    [{ args: "a=[65536,65536]" }, /--no-i32-indices/],
    [{ grid: "0" }, /not a grid/],
    [{ grid: "1,1,1,1" }, /not a grid/],
    [{ grid: "1,65536" }, /not a grid/],
  ])("refuse %j", (flags, message) => {
    const job = jobFor(kernels.grouped, `${MATRICES}, depth=int`);
    expect(() => givenProblems([job], flags)).toThrow(error(flags.grid ? "bad-grid" : "bad-option", message));
  });

  it("lead to no tensor that the code cannot index", () => {
    expect(() => chosen(matmul, MATRICES, { grid: "1024,1024" })).toThrow(error("bad-option", /c=\[131072,131072\]/));
  });

  it.runIf(withLlvm())("reach the launch that is modelled", () => {
    const job = jobFor(kernels.segmented, "values=f32[1], offsets=i32[1], out=f32[1]", { alignedSizes: false });
    const program = traceJob(job);
    const compiled = compileProgram(program, "sm_80", {});
    const [given] = givenProblems([job], { args: "[3000], [4]" });
    const problem = chooseProblem(job, program, compiled, given, CAPACITY);
    const { grid, buffers } = recordProblem(new RecordingDevice("sm_80"), compiled, job.signature, problem);
    expect(grid).toEqual([3, 1, 1]);
    expect(buffers.map(({ bytes }) => bytes)).toEqual([12000, 16, 12]);
    expect([...new Int32Array(buffers[1].content!.buffer)]).toEqual([0, 1000, 2000, 3000]);
  });
});
