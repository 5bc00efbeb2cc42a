/** Views, lists and indices, against the host's own views. */
import { f32, i32, i64, kernel, launch, u32, type Tensor } from "tilec";
import * as t from "tilec/lang";
import { expect, test } from "vitest";
import { countOf, errorOf, evaluated, evaluator, onRef, opsOf, range, traced } from "./support.js";

const VIEWS = [
  (x: Tensor, a: number) => x.select(1, a),
  (x: Tensor, a: number, b: number) => x.slice(2, a, b).select(0, 1),
  (x: Tensor, a: number, b: number) => x.permute([2, 0, 1]).slice(0, a).slice(0, 1, b).select(-2, a),
  (x: Tensor, a: number, b: number) => x.slice(1, 1).select(1, b).permute([1, 0]).slice(0, a),
  (x: Tensor, a: number, b: number) => (a > b ? x.slice(1, b) : x).select(0, 0),
  (x: Tensor, a: number, b: number) => x.at(-1, { start: a - 1 }, { start: -b, end: -a }),
  (x: Tensor, a: number, b: number) => x.slice(2, 1).at({}, { end: a - 2 }, (b % 3) - 2),
  (x: Tensor, a: number) => x.at({ start: -2, end: -1 }, { start: a }).squeeze(-3),
];

test.each(VIEWS)("a view means what it means on the host: %s", (view) => {
  const x = onRef(
    range(24).map((i) => i + 1),
    i32,
    [2, 3, 4],
  );
  const rows = () => t.expandDims(t.arange(4), 1);
  const read = evaluator((x, a, b) => {
    const v = view(x, a, b);
    return [v.shape, t.load(v, [0, 0], [4, 4]), t.gather(v, [rows(), t.arange(4)])];
  });
  const double = kernel((x: Tensor, a: number, b: number) => {
    t.store(view(x, a, b), [0, 0], 2 * t.load(view(x, a, b), [0, 0], [4, 4]));
  });
  for (const a of [-1, 0, 1, 2, 5]) {
    for (const b of [-1, 0, 1, 3, 9]) {
      const onHost: any = view(x, a, b);
      const [[height, width], elements] = [onHost.shape, [...onHost.toArray()]];
      const padded = range(16).map((i) =>
        i >> 2 < height && (i & 3) < width ? elements[(i >> 2) * width + (i & 3)] : 0,
      );
      expect(read(x, a, b)).toEqual([height, width, ...padded, ...padded]);
      const copy = onRef([...x.toArray()], i32, [2, 3, 4]);
      launch(double, [1], [copy, a, b]);
      expect([...copy.toArray()]).toEqual(range(24).map((i) => (elements.includes(i + 1) ? 2 : 1) * (i + 1)));
    }
  }
});

test("size counts a view's elements, and what the host refuses of at and squeeze is empty", () => {
  const x = onRef(range(6), i32, [1, 2, 3]);
  const sizes = (x: Tensor) => [x, x.at(0, -1), x.at(0, 0, 0), x.squeeze([0]), x.slice(2, 3)].map(({ size }) => size);
  expect([evaluated(sizes, x), sizes(x)]).toEqual(new Array(2).fill([6, 3, 1, 6, 0]));
  expect(evaluated((x) => [x.at(0, 2).size, x.at(0, -3).size, x.squeeze(1).size], x)).toEqual([0, 0, 0]);
});

test.each([
  [(x) => x.item(), "type-mismatch", "`item` is for the host"],
  [(x) => x.toList(), "type-mismatch", "`toList` is for the host"],
  [(x) => x.unsqueeze(0), "type-mismatch", "`unsqueeze` is for the host"],
  [(x) => x.squeeze(), "bad-axis", "no axis is for the host"],
  [(x) => x.squeeze([0, -1]), "bad-axis", "twice"],
  [(x) => x.at(0, 0), "rank-mismatch", "2 indices"],
  [(x) => x.at({ step: 2 }), "bad-argument", "`step`"],
  [(x) => x.at(t.arange(4)), "bad-argument", "a scalar"],
])("%s is refused at its place", (fn, code, message) => {
  expect(errorOf(() => traced(fn, [onRef([1, 2])]))).toMatchObject({
    code,
    message: expect.stringContaining(message),
    location: { file: expect.stringContaining("tensors.test.ts") },
  });
});

test("a list is indexed at run time, and is empty out of range", () => {
  const list = [
    onRef([1, 2, 3]),
    onRef([4, 0, 5]).slice(0, 2),
    onRef([
      [6, 0],
      [7, 0],
    ]).select(1, 0),
  ];
  const read = evaluator((xs, i) => [xs.length, xs[i].shape[0], t.load(xs[i], [0], [3])]);
  expect([-1, 0, 1, 2, 3].map((i) => read(list, i))).toEqual([
    [3, 0, 0, 0, 0],
    [3, 3, 1, 2, 3],
    [3, 1, 5, 0, 0],
    [3, 2, 6, 7, 0],
    [3, 0, 0, 0, 0],
  ]);
});

test("two buffers swap in a loop", () => {
  const [a, b] = [onRef([1]), onRef([0])];
  const pingPong = kernel((from: Tensor, to: Tensor, n: number) => {
    for (let i = 0; i < n; i++) {
      t.store(to, [0], 2 * t.load(from, [0], []));
      [from, to] = [to, from];
    }
  });
  launch(pingPong, [1], [a, b, 3]);
  expect([...a.toArray(), ...b.toArray()]).toEqual([4, 8]);
});

test("an index too wide for the launch stays outside the tensor", () => {
  const read = (x: Tensor, i: number) => [t.loadAt(x, [i], [2], { padding: -1 }), t.gather(x, [i], { padding: -1 })];
  for (const index of [i64(2 ** 32), i64(-(2 ** 32)), u32(2 ** 32 - 1)]) {
    expect(evaluated(read, onRef([5, 6]), index)).toEqual([-1, -1, -1]);
  }
  expect(evaluated((x) => read(x, 2 ** 32), onRef([5, 6]))).toEqual([-1, -1, -1]);
});

test("a tile of one element is an index", () => {
  const lookUp = (x: Tensor, at: Tensor) => t.load(x, [t.load(at, [0], [1])], [2]);
  expect(evaluated(lookUp, onRef([1, 2, 3, 4]), onRef([1], i32))).toEqual([3, 4]);
});

test("an absent argument is a constant", () => {
  const biased = (x: Tensor, bias?: Tensor) => t.load(x, [0], [2]) + (bias ? t.load(bias, [0], [2]) : 0);
  expect(evaluated(biased, onRef([1, 2]), undefined)).toEqual([1, 2]);
  expect(evaluated(biased, onRef([1, 2]), onRef([10, 20]))).toEqual([11, 22]);
});

test("only the parameters in use remain, with what divides them", () => {
  const { params } = traced(
    (x, _unused, scale) => t.store(x, [0, 0], scale),
    [onRef(range(8), f32, [2, 4]), onRef([1]), 0.5],
  );
  expect(params.map(({ value, source, divisor }) => `${source.kind} ${value.dtype} ${divisor}`)).toEqual([
    "address u64 16",
    "size i32 1",
    "stride i32 4",
    "size i32 4",
    "scalar f32 1",
  ]);
});

test("a plain loop carries only its counter and its sum, and has no branch", () => {
  const program = traced(
    (x) => {
      let sum = 0;
      for (let i = 0; i < x.shape[0]; i++) {
        const row = t.load(x, [i, 0], [1, 4]);
        sum += row * 0.5;
      }
      t.store(x, [0, 0], sum);
    },
    [onRef([[1, 2]])],
  );
  const loop = opsOf(program).find((op) => op.kind === "while");
  expect(loop?.results.map(({ dtype }) => dtype).sort()).toEqual(["f32", "i32"]);
  expect(countOf(program, "if")).toBe(0);
});

test("a long loop over a short table stays a loop", () => {
  const store = (trips: number) => (x: Tensor) => {
    for (let i = 0; i < trips; i++) t.store(x, [i], [5, 6, 7][i % 3]);
  };
  expect([6, 1000].map((trips) => countOf(traced(store(trips), [onRef([1])]), "store"))).toEqual([6, 1]);
});

test("a constant loop stays a loop unless its counter must be constant", () => {
  const x = onRef([1]);
  const rolled = traced(
    (x) => {
      for (let i = 0; i < 4; i++) t.store(x, [i], 1);
    },
    [x],
  );
  const unrolled = traced(
    (x) => {
      for (let i = 1; i < 4; i++) t.store(x, [0], t.zeros([i]));
    },
    [x],
  );
  expect([rolled, unrolled].map((program) => [countOf(program, "while"), countOf(program, "store")])).toEqual([
    [1, 1],
    [0, 3],
  ]);
});
