import { describe, expect, it } from "vitest";
import { hasLlvm } from "../../compiler/llvm/index.js";
import { fails, succeeds, tilec } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { available, hasTools } from "../support/tools.js";

const cwd = scratchFolder({
  "wrong.ts": `import { matmul } from "tilec/ops";
matmul.register({ name: "zeros", run: ({ out }) => void out.copyFrom(out.toArray().fill(0)) });`,
});
const profile = (words: string) => tilec(["profile", ...words.split(" ")], { cwd });

function recordsOf(csv: string) {
  const [head, ...lines] = csv
    .trim()
    .split("\n")
    .map((line) => line.split(","));
  return lines.map((cells) => Object.fromEntries(head.map((name, i) => [name, cells[i]])));
}

describe.runIf(available("LLVM", hasLlvm())).concurrent("tilec profile", () => {
  it("sweeps shapes and dtypes on hardware, and checks and measures each", async () => {
    const rows = recordsOf(await succeeds(profile("matmul m=8:16 n=16 k=16 dtype=f32,f64 -d cpu --csv")));
    expect(rows.map(({ m, dtype }) => `${m} ${dtype}`)).toEqual(["8 f32", "8 f64", "16 f32", "16 f64"]);
    for (const row of rows)
      expect([row.check, row.time_source, row.microseconds > 0]).toEqual(["ok", "measured", true]);
  });

  it.runIf(hasTools("ptxas", "nvdisasm"))("labels a modelled time, beside the model's error", async () => {
    const text = await succeeds(profile("matmul m=16 n=64 k=64 -t sm_90a"));
    expect(text).toMatch(
      /µs, modelled[^]* ok +\d[^]*on sim:sm_90a[^]*modelled for the H100.*not measured \(median error/,
    );
  });

  it("checks with whole groups of the heads that share their keys", async () => {
    const text = await succeeds(profile("pagedAttention positions=8 heads=6 keyHeads=3 features=4 -d ref"));
    expect(text).toMatch(/ ok[^]*at heads=2 keyHeads=1/);
  });

  it("reports a wrong implementation, and fails", async () => {
    const { status, stdout } = await profile("matmul m=8 n=8 k=8 -d ref -i all --import wrong.ts");
    expect(status).toBe(1);
    expect(stdout).toMatch(/zeros \* +WRONG .*element 0 of result is 0/);
    expect(stdout).toMatch(/tiled .* ok[^]*no times/);
  });

  it("goes on past a combination that the operator refuses", async () => {
    const text = await succeeds(profile("softmax rows=2 width=8 dtype=i32,f32 -d ref"));
    expect(text).toMatch(/i32 +refused: softmax .*\n +f32 .* ok/);
  });

  it("lists tilings, and filters them by shape", async () => {
    const tilingsOf = async (filter: string) =>
      recordsOf(await succeeds(profile(`matmul -t sm_90a --list --csv --tiles ${filter}`))).map(({ tiling }) => tiling);
    const [all, some] = await Promise.all(["all", "128x256"].map(tilingsOf));
    expect(some).toEqual(all.filter((tiling) => tiling.startsWith("BM=128 BN=256 ")));
    expect([some.length > 0, some.length < all.length]).toEqual([true, true]);
  });

  it.each([
    ["matmal", "there is no operator"],
    ["matmul rows=3", "sets no parameter of matmul"],
    ["matmul m=0:8", 'm cannot be "0:8"'],
    ["softmax rows=2 width=8 axis=2,3 -d ref", "cannot work along the axis 2"],
    ["matmul -i best", 'has no implementation "best"'],
    ["matmul -t gfx942", "--device sim:gfx942"],
  ])("refuses %s", async (words, message) => expect(await fails(profile(words))).toContain(message));
});
