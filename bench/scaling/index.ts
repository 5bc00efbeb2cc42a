/** How compile time grows with a kernel's length, from its text to PTX, and how soon one that is too large is refused. */
import assert from "node:assert/strict";
import { compile, f32, kernel, spec } from "tilec";
import * as t from "tilec/lang";
import { alternate, describeMachine, median, milliseconds } from "../support/measure.js";
import { reportFigure, reportTable } from "../support/report.js";
import { OVERSIZED } from "./oversized.js";

const ROUNDS = 3;
const TARGET = "sm_80";

/** For each kind of kernel: how many statements the short one has, and statement number `i`. */
const KINDS: Record<string, readonly [number, (i: number) => string]> = {
  Arithmetic: [200, (i) => `v = Math.max(v * ${i + 0.5} + w, w - ${i});`],
  "Loads and stores": [30, (i) => `v += t.load(x, [n + ${i}], [128]); t.store(out, [n + ${i}], v);`],
  Branches: [30, (i) => `if (n > ${i}) v = v * w + t.load(x, [${i}], [128]); else w += ${i};`],
  Loops: [20, (i) => `for (let k = ${i}; k < n; k++) v = v * w + t.load(x, [k], [128]);`],
  Reductions: [20, (i) => `v = v * t.sum(v + ${i}) + w;`],
};

let made = 0;

/** Each text is new, so that it is parsed too. */
function timeCompiling(length: number, statement: (i: number) => string): number {
  const body = Array.from({ length }, (_, i) => statement(i)).join("\n");
  const text = `let v = t.load(x, [0], [128]), w = v + ${made++};\n${body}\nt.store(out, [0], v + w);`;
  const fn = new Function("t", `return (x, out, n) => { ${text} }`)(t) as (...args: unknown[]) => void;
  return milliseconds(() => compile(kernel(fn), { target: TARGET, args: [spec(f32, 1), spec(f32, 1), 1] }));
}

function timeRefusing(code: string, body: string): number {
  const fn = new Function("t", "f32", `return (x, n) => { ${body} }`)(t, f32) as (...args: unknown[]) => void;
  const attempt = (): unknown => compile(kernel(fn), { target: TARGET, args: [spec(f32, 1), 3] });
  return milliseconds(() => assert.throws(attempt, { code }));
}

const slowest = Math.max(...OVERSIZED.map(([code, body]) => timeRefusing(code, body)));
const megabytes = Math.round(process.resourceUsage().maxRSS / 1024);
reportFigure("compile-refusal", `${(slowest / 1000).toFixed(1)} s and ${megabytes} MB`);

const rows = [];
for (const [kind, [length, statement]] of Object.entries(KINDS)) {
  const sides = [length, 10 * length].map((each) => () => timeCompiling(each, statement));
  await alternate(1, sides);
  const [short, long] = (await alternate(ROUNDS, sides)).map(median);
  rows.push([kind, length, short, long, (long / short).toFixed(1)]);
}
reportTable("compile-scaling", {
  columns: ["Kernel", "Lines", "Time (ms)", "Ten times as long (ms)", "Ratio"],
  rows,
  note: `\`npm run bench -- scaling\`: to PTX for ${TARGET}, medians of ${ROUNDS}; ${describeMachine()}.`,
});
