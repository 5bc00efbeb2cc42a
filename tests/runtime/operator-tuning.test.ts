import { readFileSync } from "node:fs";
import { join } from "node:path";
import { exportTuning, f16, f32, full, importTuning } from "tilec";
import * as ops from "tilec/ops";
import { describe, expect, it, vi } from "vitest";
import { sweep } from "../../runtime/tuning/sweep.js";
import { scratchFolder } from "../support/scratch.js";

vi.mock("../../runtime/tuning/sweep.js", { spy: true });

const fixture = new URL("fixtures/tuning-0.1.0.json", import.meta.url);
const resultsIn = (path: string | URL) => JSON.parse(readFileSync(path, "utf8")).results;
const ones = (shape: number[], dtype = f32) => full(shape, 1, { dtype, device: "ref" });

/** The kernels that `run` tunes. */
function sweptBy(run: () => unknown): string[] {
  vi.mocked(sweep).mockClear();
  ops.withScope({ tune: true }, run);
  return vi.mocked(sweep).mock.calls.map(([{ name }]) => name);
}

describe("a tuning file of release 0.1.0", () => {
  importTuning(fixture);

  it("serves every operator and a user's kernel, each with its own result", async () => {
    await import("./fixtures/tuned-calls.js");
    expect(vi.mocked(sweep).mock.calls.map(([{ name }]) => name)).toEqual([]);
    const path = join(scratchFolder({}), "used.json");
    exportTuning(path);
    expect(resultsIn(path)).toEqual(resultsIn(fixture));
  });

  it("does not serve other sizes, dtypes or layouts", () => {
    expect(sweptBy(() => ops.softmax(ones([32, 8])))).toEqual(["softmax"]);
    expect(sweptBy(() => ops.softmax(ones([4, 8], f16)))).toEqual(["softmax"]);
    expect(sweptBy(() => ops.softmax(ones([8, 4]).permute([1, 0])))).toEqual(["softmax"]);
  });
});

it("a tuning file of this release serves only the constants that it was made for", () => {
  const x = ones([2, 64]);
  expect(sweptBy(() => ops.elementwise(Math.sin)(x))).toEqual(["elementwise"]);
  const path = join(scratchFolder({}), "own.json");
  exportTuning(path);
  importTuning(path);
  expect(sweptBy(() => ops.elementwise(Math.sin)(x))).toEqual([]);
  expect(sweptBy(() => ops.elementwise(Math.cos)(x))).toEqual(["elementwise"]);
});

describe("another release's tiling that is no longer in the space", () => {
  function importSoftmax(rows: number, config: object): void {
    const [record] = resultsIn(fixture).filter(({ kernel }) => kernel === "softmax");
    const changed = {
      ...record,
      key: record.key.replaceAll("[4,8]", `[${rows},8]`),
      config: { ...record.config, ...config },
    };
    const text = JSON.stringify({ ...JSON.parse(readFileSync(fixture, "utf8")), results: [changed] });
    importTuning(join(scratchFolder({ "old.json": text }), "old.json"));
  }

  it("is still used", () => {
    importSoftmax(64, { ROWS: 32, warps: 1 });
    let result;
    expect(sweptBy(() => (result = ops.softmax(ones([64, 8]))))).toEqual([]);
    expect(new Set(result.toArray())).toEqual(new Set([0.125]));
  });

  it("is not used if it was found for other constants", () => {
    importSoftmax(128, { ROWS: 32, warps: 1, WIDTH: 4, WHOLE: false });
    expect(sweptBy(() => ops.softmax(ones([128, 8])))).toEqual(["softmax"]);
  });
});
