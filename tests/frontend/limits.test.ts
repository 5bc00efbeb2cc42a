/** Work is counted in CPU time, so that a busy machine does not fail these. */
import { expect, test } from "vitest";
import { errorOf, fromText, onRef, opsOf, range, traced } from "./support.js";

function cpuSeconds(action: () => unknown): number {
  const before = process.cpuUsage();
  action();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1e6;
}

const ARGUMENTS = [onRef([1]), 3];
const kernelOf = (body: string) => fromText(`(x, n) => { ${body} }`);

test.each([
  ["tile-too-large", "t.zeros([65536, 65536], f32)"],
  ["tile-too-large", "t.expandDims(t.arange(2048), 1) + t.arange(2048)"],
  ["tile-too-large", "let v = t.arange(2); for (const _ of Array(60)) v = t.concat([v, v])"],
  ["unroll-limit", "for (let i = 1; i < 1e9; i++) t.store(x, [0], t.zeros([1 + (i & 1)]))"],
  ["unroll-limit", "const all = [1]; for (const each of all) all.push(each)"],
  ["array-too-long", "Array.from({ length: 1e9 })"],
  ["array-too-long", "let all = [1]; for (const _ of Array(60)) all = [...all, ...all]"],
  ["array-too-long", "let text = 'a'; for (const _ of Array(60)) text += text"],
  ["literal-range", "let big = 3n; for (const _ of Array(60)) big *= big"],
  ["inlining-limit", "const f = (v) => f(v + 1); f(n)"],
  ["kernel-too-large", "const f = (d) => (d === 0 ? 1 : f(d - 1) + f(d - 1)); f(50)"],
  ["kernel-too-large", "const f = (d) => (d === 0 ? t.load(x, [n], [4]) * n : f(d - 1) + f(d - 1)); f(50)"],
  ["kernel-too-large", "for (const a of Array(4000)) for (const b of Array(4000)) if (n > 1) t.store(x, [n], 1)"],
  ["kernel-too-large", "let a = [n]; for (const _ of Array(30)) a = [a, a]; a.flat(30)"],
  ["nesting-limit", "for (const i of Array(1000).keys()) { if (n === i) break; t.store(x, [i], 1); }"],
  ["nesting-limit", `t.store(x, [0], ${"n + ".repeat(20000)} 1)`],
  ["nesting-limit", "const a = []; a.push(a); `${a}`"],
])("%s: %s", (code, body) => {
  const fn = kernelOf(body);
  let refused;
  const seconds = cpuSeconds(() => (refused = errorOf(() => traced(fn, ARGUMENTS)).code));
  expect(refused).toBe(code);
  expect(seconds).toBeLessThan(2);
  expect(process.memoryUsage().heapUsed).toBeLessThan(2 ** 30);
});

test("a constant loop of any length compiles", () => {
  const program = traced(
    kernelOf("let s = 0; for (let i = 0; i < 1e9; i++) s += i & 1; t.store(x, [0], s)"),
    ARGUMENTS,
  );
  expect(opsOf(program).length).toBeLessThan(20);
});

test("nested loops are not traced once for each combination of passes", () => {
  const loops = range(24).map((i) => `for (let i${i} = 0; i${i} < n; i${i}++)`);
  const program = traced(
    kernelOf(`let s = 0; ${loops.join(" ")} s += t.load(x, [0], [4]); t.store(x, [0], s)`),
    ARGUMENTS,
  );
  expect(opsOf(program).filter(({ kind }) => kind === "while")).toHaveLength(24);
});
