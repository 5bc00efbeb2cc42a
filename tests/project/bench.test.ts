import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { publish } from "../../bench/support/publish.js";
import { countInstructions } from "../../cli/inspect/sass.js";
import { scratchFolder } from "../support/scratch.js";

it("puts results at their markers, again and again, and draws bars to scale", async () => {
  const root = scratchFolder({
    "README.md": "It takes <!-- bench:ratio -->?<!-- /bench --> times as long.\n",
    "docs/page.md": "<!-- bench:times --><!-- /bench -->\n\nAnd <!-- bench:other -->old<!-- /bench -->.\n",
  });
  const read = (path: string) => readFileSync(join(root, path), "utf8");
  const chart = { title: "a < b", unit: "ms", series: ["ours", "theirs"], better: "lower" } as const;
  const results = (ours: number) => [
    { id: "ratio", figure: `${ours / 10}` },
    { id: "times", table: { columns: ["Kernel", "ours", "theirs"], rows: [["add", ours, 10]], chart } },
  ];
  await publish(results(5), root);
  expect(await publish(results(2.5), root)).toEqual(["other"]);

  expect(read("README.md")).toBe("It takes <!-- bench:ratio -->0.25<!-- /bench --> times as long.\n");
  expect(read("docs/page.md").match(/!\[.*|\| add.*/g)).toEqual([
    "![a < b](charts/times.svg)",
    "| add    | 2.50 |     10 |",
  ]);
  const svg = read("docs/charts/times.svg");
  const [ours, theirs] = Array.from(svg.matchAll(/width="([\d.]+)" height="12"/g), ([, width]) => Number(width));
  expect(ours / theirs).toBeCloseTo(0.25);
  expect(svg).toContain("a &#60; b");
});

it("counts the shortest loop that feeds the tensor cores, and no padding or subroutine", () => {
  const lines = [
    "MOV R0",
    ".L_1:",
    "LDG R1",
    ".L_2:",
    "HMMA R2",
    "NOP",
    "BRA `(.L_2)",
    ".L_3:",
    "BRA `(.L_3)",
    "BRA `(.L_1)",
    "$__internal_0:",
    "RET",
  ];
  const sass = lines.map((line) => (line.endsWith(":") ? line : `  /*0010*/  ${line};`)).join("\n");
  expect(countInstructions(sass)).toEqual({ instructions: 6, loop: 2, loopMma: 1 });
});
