import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { f16, f32, i32, kernel, launch, zeros, type Tensor } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, test } from "vitest";
import { errorOf, fromText, onRef, traced, type AnyFunction } from "./support.js";

const FILE = fileURLToPath(import.meta.url);
const LINES = readFileSync(FILE, "utf8").split("\n");

const captured = onRef([1]);
const lang: Record<string, any> = t;
let counter = 0;
const table = [1, 2];
const bound = Math.abs.bind(null);
class Secret {
  #value = 1;
  read() {
    return this.#value;
  }
}
const secret = new Secret();
const forever = (x: number): number => (x > 0 ? forever(x - 1) : 0);

/** The code, the text that the caret points at, a part of the message, and a kernel of an f32 matrix and an integer. */
const MISTAKES: [code: string, at: string, says: string, fn: AnyFunction][] = [
  [
    "tile-condition",
    "t.arange(4) > 1",
    "`condition ? a : b`",
    () => {
      if (t.arange(4) > 1) return;
    },
  ],
  [
    "tile-condition",
    "t.arange(4) > n",
    "a loop needs a scalar",
    (_, n) => {
      while (t.arange(4) > n) n++;
    },
  ],
  ["not-constant", "t.zeros([n]", "{ BLOCK = 1024 }", (_, n) => t.zeros([n], f32)],
  [
    "not-constant",
    "t.arange(i + 1)",
    "known only at run time",
    (x, n) => {
      for (let i = 0; i < n; i++) t.store(x, [0, 0], t.arange(i + 1));
    },
  ],
  [
    "not-constant",
    "all.push",
    "length of the array",
    (_, n) => {
      const all = [];
      for (let i = 0; i < n; i++) all.push(i);
    },
  ],
  [
    "unsupported-syntax",
    "await",
    "`await` is not supported",
    async (x) => {
      await t.load(x, [0, 0], []);
    },
  ],
  [
    "unsupported-syntax",
    "try",
    "cannot catch",
    (x) => {
      try {
        t.store(x, [0, 0], 1);
      } catch {
        return;
      }
    },
  ],
  ["captured-tensor", "captured", "as an argument", () => t.load(captured, [0], [1])],
  ["captured-assignment", "counter", "outside the kernel", () => void counter++],
  ["captured-assignment", "table.push", "a copy", () => table.push(1)],
  ["inlining-limit", "forever(x - 1)", "more calls", (_, n) => forever(n)],
  ["unsupported-function", "Math.random()", "t.rand", () => Math.random()],
  ["unsupported-function", "bound(n)", "a bound function", (_, n) => bound(n)],
  ["private-member", "this.#value", "add a getter", () => secret.read()],
  ["shape-mismatch", "t.mma(", "[16, 32] by [16, 16]", () => t.mma(t.zeros([16, 32], f16), t.zeros([16, 16], f16))],
  [
    "shape-mismatch",
    "t.arange(3) +",
    "a tile of i32 with shape [3] and a tile of f16 with shape [4]",
    () => t.arange(3) + t.zeros([4], f16),
  ],
  [
    "shape-mismatch",
    "y",
    "on one run-time path",
    (_, n) => {
      let y = t.arange(3);
      if (n > 0) y = t.arange(4);
      return y;
    },
  ],
  ["dtype-mismatch", "t.mma(", "f16 and f32", () => t.mma(t.zeros([4, 4], f16), t.zeros([4, 4], f32))],
  ["rank-mismatch", "t.load(", "1 index for a tensor of f32 with rank 2", (x) => t.load(x, [0], [4, 4])],
  ["bad-argument", "t.load(", "Math.floor(a / b)", (x, n) => t.load(x, [n / 2, 0], [4, 4])],
  ["bad-argument", "t.sum(", "no option `keepdims`", () => t.sum(t.arange(4), { keepdims: true } as object)],
  ["static-assert", "t.topk(", "cannot take 5 of 4", () => t.topk(t.arange(4), 5)],
  ["bad-axis", "t.sum(", "from 0 to 0", () => t.sum(t.arange(4), { axis: 1 })],
  ["type-mismatch", "x + 1", "t.load()", (x) => x + 1],
  ["side-effect", "t.store(", "`mask` option", (x) => t.arange(4) > 1 && t.store(x, [0, 0], 1)],
  [
    "ambiguous-select",
    "m ?",
    "t.where",
    () => {
      const [v, m] = [t.arange(4), t.arange(4) > 1];
      return m ? t.sum(v) : t.sum(v * 2);
    },
  ],
  [
    "branch-mismatch",
    "f(n)",
    "a different one",
    (_, n) => {
      const f = n > 0 ? Math.sin : Math.cos;
      return f(n);
    },
  ],
  [
    "ambiguous-object",
    "a.v",
    "another variable",
    (_, n) => {
      const [a, b] = [{ v: 1 }, { v: 2 }];
      (n > 0 ? a : b).v = 3;
      return a.v;
    },
  ],
  [
    "bad-combine",
    "t.load(",
    "only compute on scalars",
    (x) => t.reduce(t.arange(4), (a, b) => a + t.load(x, [b, 0], [])),
  ],
  ["static-assert", "t.staticAssert", "B is 3", (_x, _n, { B = 3 }) => t.staticAssert(B % 2 === 0, `B is ${B}`)],
  [
    "static-assert",
    "throw",
    "no such mode",
    (_x, _n, { mode = "a" }) => {
      if (mode === "a") throw new Error("no such mode");
    },
  ],
  ["unsupported-function", "zeros([4])", "t.zeros", () => zeros([4])],
  ["unsupported-function", "new Float32Array", "Array(n).fill(0)", () => new Float32Array(4)],
  ["not-a-function", "lang.exp(", "Math.exp", (_, n) => lang.exp(n)],
  ["not-a-function", "lang.dot(", "t.mma", (_, n) => lang.dot(n, n)],
  ["bad-argument", "t.max(", "Math.max(a, b)", (_, n) => t.max(t.arange(4), n)],
  ["bad-argument", "t.arange(", "no value was given for `B`", (_x, _n, { A = 1, B }) => A + t.arange(B)],
  [
    "bad-combine",
    "while",
    "constant bound",
    () =>
      t.reduce(t.arange(4), (a, b) => {
        while (b) [a, b] = [b, a % b];
        return a;
      }),
  ],
  [
    "argument-count",
    "i < rows",
    "pass `rows` too",
    (x, _n, rows) => {
      for (let i = 0; i < rows; i++) t.store(x, [i, 0], 1);
    },
  ],
  ["reserved-constant", "{ warps", "kernel option", (_x, _n, { warps = 4 }) => warps],
  ["argument-count", "t.store(", "pass `out` too", (_x, _n, out) => t.store(out, [0], 1)],
];

describe("a mistake is named, located and given a hint", () => {
  test.each(MISTAKES)("%s at %s", (code, at, says, fn) => {
    const error = errorOf(() => traced(fn, [onRef([[1]]), 3].slice(0, fn.length)));
    expect(error.code, error.message).toBe(code);
    expect(error.message).toContain(says);
    expect(error.hint).toBeTruthy();
    const { file, line, column } = error.location!;
    expect(file).toBe(FILE);
    expect(LINES[line - 1].slice(column - 1, column - 1 + at.length)).toBe(at);
  });
});

function scaled(tile: number) {
  return tile * t.arange(5);
}

test("the message shows the line, a caret and the chain of calls", () => {
  const normalize = (x: Tensor) => scaled(t.load(x, [0], [4]));
  const entry = kernel((x: Tensor) => t.store(x, [0], normalize(x)), { name: "entry" });
  const place = (text: string) => {
    const line = LINES.findIndex((each) => each.includes(text));
    return `${FILE}:${line + 1}:${LINES[line].indexOf(text) + 1}`;
  };
  const { message, location } = errorOf(() => launch(entry, [1], [onRef([1])]));
  const gutter = " ".repeat(String(location!.line).length);
  expect(message.split("\n").slice(0, -1)).toEqual([
    "the shapes [4] and [5] do not broadcast",
    `  --> ${place("tile * t.arange(5)")}`,
    ` ${gutter} |`,
    ` ${location!.line} |   return tile * t.arange(5);`,
    ` ${gutter} |          ^^^^^^^^^^^^^^^^^^`,
    `  in scaled, called from normalize at ${place("scaled(t.load")}`,
    `  in normalize, called from entry at ${place("normalize(x))")}`,
    "note: the operands are a tile of f32 with shape [4] and a tile of i32 with shape [5]",
  ]);
});

test("tile operations and kernels refuse to run on the host", () => {
  expect(errorOf(() => t.bid(0)).code).toBe("host-call");
  expect(errorOf(kernel(() => undefined)).code).toBe("host-call");
  expect(errorOf(() => t.exp2(captured)).code).toBe("host-call");
  expect([t.cdiv(7, 2), t.exp2(3), t.sigmoid(0), t.clamp(5, 0, 1), t.where(false, 1, 2)]).toEqual([4, 8, 0.5, 1, 2]);
});

test("a float is not stored to integers without a cast", () => {
  const out = onRef([0], i32);
  expect(errorOf(() => traced((x) => t.store(x, [0], t.bid(0) * 0.5), [out])).code).toBe("cast-needed");
  traced((x) => t.store(x, [0], i32(t.bid(0) * 0.5)), [out]);
});

test("an unknown constant lists the known ones", () => {
  const error = errorOf(() => traced(({ BM = 1, BN = 2 }) => BM + BN, [], { BK: 3 }));
  expect([error.code, error.hint]).toEqual(["unknown-constant", "its constants are BM, BN"]);
});

test("a dead branch is not checked", () => {
  const fn = fromText("({ broken = false }) => { if (broken) { try { missing(/x/); } finally {} } }");
  traced(fn);
  expect(errorOf(() => traced(fn, [], { broken: true })).code).toBe("unsupported-syntax");
});

test("a throw under a run-time condition fails the launch", () => {
  const checked = kernel((_: Tensor, n: number) => {
    if (n < 0) throw new RangeError("n is negative");
  });
  launch(checked, [1], [captured, 1]);
  expect(errorOf(() => launch(checked, [1], [captured, -1])).message).toContain("n is negative");
});
