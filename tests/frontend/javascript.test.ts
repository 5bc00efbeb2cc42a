/** Scalar code means in a kernel what it means in JavaScript. Each function gets two run-time integers. */
import { describe, test } from "vitest";
import { expectSameAsCalling, type AnyFunction } from "./support.js";

function each(cases: Record<string, AnyFunction>, captures = false): void {
  for (const [name, fn] of Object.entries(cases)) test(name, () => expectSameAsCalling(fn, { captures }));
}

describe("control flow", () =>
  each({
    "else if": (a, b) => {
      let x;
      if (a > b) x = 1;
      else if (a === b) x = 2.5;
      else x = a * b;
      return x;
    },
    "early returns": (a, b) => {
      if (a < 0) return [4, -a];
      const c = a * 2;
      if (b < 0) {
        if (c > 4) return [4, c];
        b = 9;
      }
      return [4, b + c];
    },
    "break and continue": (a, b) => {
      let s = 0,
        i = 0;
      for (; i < a; i++) {
        if (i === b) continue;
        if (s > 12) break;
        s += i;
      }
      return [s, i];
    },
    "while and do": (a, b) => {
      let n = 0;
      while (a-- > 0) n += 2;
      do n++;
      while (n < b);
      return [n, a];
    },
    "return from nested loops": (a, b) => {
      for (let i = 0; i < a; i++) for (let j = 0; j < b; j++) if (i * j === 4) return { i, j }.i * 10 + j;
      return -1;
    },
    "an endless loop": (a) => {
      for (let n = Math.abs(a) + 1, steps = 0; ; steps++) {
        if (n === 1) return steps;
        n = n % 2 ? 3 * n + 1 : n >> 1;
      }
    },
    labels: (a, b) => {
      let s = 0;
      outer: for (let i = 0; i < a; i++) {
        for (let j = 0; j < 5; j++) {
          if (j === b) continue outer;
          if (i + j > 7) break outer;
          s += j;
        }
        s += 100;
      }
      block: {
        if (a > 2) break block;
        s = -s;
      }
      return s;
    },
    "switch with fall-through": (a, b) => {
      let s = 0;
      switch (a) {
        case 0:
        case 1:
          s += 1;
        case 2:
          s += 10;
          break;
        default:
          s += 100;
        case b: {
          if (b === 3) break;
          s += 1000;
        }
        case 9:
      }
      return s;
    },
    "continue from a switch": (a) => {
      let s = 0;
      for (let i = 0; i < a; i++) {
        switch (i % 3) {
          case 0:
            continue;
          case 1:
            s += 1;
            break;
          default:
            s *= 2;
        }
        s += 5;
      }
      return s;
    },
    "short circuits": (a, b) => {
      let n = 0;
      const count = (x: number) => (n++, x);
      const results = [count(a) && count(b), count(a) || count(b), a > 0 ? count(1) : 2, !(a && b)];
      a ||= 5;
      b &&= 7;
      return [results, n, a, b];
    },
    "leaving for...of at run time": (a, b) => {
      let s = 0;
      for (const [i, x] of [1, 2, 3, 4].entries()) {
        if (x === a) continue;
        if (x === b) break;
        s += i * x;
      }
      return s;
    },
    "a variable that may be undefined": (a, b) => {
      let best: number | undefined;
      for (let i = 0; i < a; i++) best = best === undefined ? b : Math.max(best, i);
      const orNine = (x = 9) => x;
      return [best ?? -1, best === undefined, best ? 1 : 2, orNine(best)];
    },
    "var and hoisting": (a) => {
      for (var i = 0; i < a; i++) var last = twice(i);
      function twice(x: number) {
        return 2 * x;
      }
      return [i, last! ?? 0];
    },
    "a loop that computes a constant": (a) => {
      let n = 1;
      while (n < 5) n *= 2;
      return Array.from({ length: n }, (_, i) => a + i);
    },
    "a constant that is needed only after its loop": (a) => {
      let [n, s] = [16, 0];
      for (let i = 0; i < 3; i++) [n, s] = [n / 2, s * 2 + a];
      return Array(n).fill(s);
    },
    "a counter that indexes an array": (a, b) => {
      const powers = [a];
      for (let i = 1; i < 4; i++) powers.push(powers[i - 1] * a);
      for (let i = 0; i < 4 && i !== b; i++) powers[i] += 1;
      return powers;
    },
    "an array indexed at run time": (a, b) => {
      const table = [3, 1, 4, a];
      table[b & 3] += 10;
      let s = 0;
      for (let i = 0; i < a; i++) s += table[i & 3];
      return [table, s, table.at(b % 4)];
    },
    "growing an array after an early return": (a) => {
      if (a < 0) return [0, 0];
      const all = [];
      for (const x of [1, 2]) all.push(x * a);
      return all;
    },
  }));

describe("objects, arrays and closures", () =>
  each({
    destructuring: (a, b) => {
      const { p, q: [r, , s = 5, ...rest] = [], ...others } = { p: a, q: [b, 0, undefined, 7, 8], u: 1, v: a + b };
      let x, y;
      ({ x, y = 3 } = { x: a } as any);
      [x, y] = [y, x];
      return [p, r, s, rest, Object.values(others), x, y];
    },
    "default and rest parameters": (a, b) => {
      const f = (x: number, y = x + 1, ...more: number[]) => x * y + more.length + Math.max(0, ...more);
      return [f(a), f(a, b), f(a, undefined, b, 2), f.call(null, a, b), f.apply(null, [b]), f.bind(null, a)(2)];
    },
    "fields changed in branches and loops": (a, b) => {
      const state = { sum: 0, pair: [1, 2], inner: { flag: false } };
      const alias = state.pair;
      for (let i = 0; i < a; i++) {
        state.sum += i;
        if (i === b) [alias[0], state.inner.flag] = [i, true];
      }
      return [state.sum, state.pair, state.inner.flag];
    },
    "objects replaced in a loop": (a, b) => {
      const step = ({ x, y }: { x: number; y: number }) => ({ x: y, y: x + y });
      let fib = { x: 0, y: b };
      for (let i = 0; i < a; i++) fib = step(fib);
      fib.x += 1;
      return [fib.x, fib.y];
    },
    "closures that share a variable": (a, b) => {
      const counter = () => {
        let n = 0;
        return {
          add: (x: number) => (n += x),
          get value() {
            return n;
          },
          set value(x) {
            n = -x;
          },
        };
      };
      const [c, d] = [counter(), counter()];
      for (let i = 0; i < a; i++) c.add(b);
      if (a > b) d.value = a;
      return [c.value, d.value];
    },
    "a binding for each trip": (a) => {
      const getters = [];
      for (let i = 0; i < 3; i++) getters.push(() => i * a);
      return getters.map((get) => get());
    },
    "array methods": (a, b) => {
      const xs = [a, b, 3];
      const stack = [...xs];
      stack.unshift(stack.pop()!);
      stack.splice(1, 1, 8, 9);
      return [
        xs.map((x, i) => x * i),
        xs.reduce((s, x) => s * 2 + x),
        xs.reduceRight((s, x) => s * 2 + x, 1),
        xs.filter((_, i) => i !== 1),
        xs.slice(-2).concat([4], 5),
        xs.toReversed(),
        xs.flatMap((x) => [x, -x]),
        xs.some((x) => x === 0),
        xs.every((x) => x > 0),
        xs.includes(1),
        xs.with(1, 6),
        stack,
        [3, 1, 2].sort((x, y) => x - y),
        [4, 5].indexOf(5),
        new Array(2).fill(a),
        Array.isArray(xs),
      ];
    },
    "keys and optional chains": (a, b) => {
      const o: any = { [`k${1}`]: a, ...{ z: b } };
      const lengths = [];
      for (const key in o) lengths.push(key.length);
      const doubled = Object.fromEntries(Object.entries<number>(o).map(([key, x]) => [key, 2 * x]));
      return [
        lengths,
        doubled.k1,
        o.none?.x.y ?? 4,
        o.f?.() ?? 5,
        "z" in o,
        typeof o.z === "number",
        typeof o.none === "undefined",
      ];
    },
    "calls that minifiers merge": (a, b) => {
      let n = 0;
      const count = (word: string) => (n += word.length);
      if (a > 1) count("many");
      else if (a > 0) count("one");
      else count("nothing");
      return [n, (a > b ? Math.min : Math.max)(a, b)];
    },
    recursion: (a) => {
      const power = function raise(x: number, n: number): number {
        return n === 0 ? 1 : x * raise(x, n - 1);
      };
      return power(a, 5);
    },
    "classes made in the kernel": (a, b) => {
      class Sum {
        static made = 0;
        #total = 0;
        constructor(readonly scale: number) {
          Sum.made++;
        }
        add(x: number) {
          this.#total += x * this.scale;
          return this;
        }
        get total() {
          return this.#total;
        }
      }
      class Shifted extends Sum {
        shift = 2;
        override add(x: number) {
          return super.add(x + this.shift);
        }
      }
      const sum = new Shifted(b);
      for (let i = 0; i < a; i++) sum.add(i);
      return [sum.total, Sum.made, sum instanceof Sum, new Sum(1) instanceof Shifted];
    },
  }));

class Welford {
  count = 0;
  #sum = 0;
  static readonly STEP = 1;
  add(x: number) {
    this.count += Welford.STEP;
    this.#accumulate(x);
  }
  #accumulate(x: number) {
    this.#sum += x;
  }
  get sum() {
    return this.#sum;
  }
}

class Scaled extends Welford {
  constructor(private readonly factor: number) {
    super();
  }
  override add(x: number) {
    super.add(x * this.factor);
  }
}

const SETTINGS = {
  offsets: [1, 2, 3],
  table: new Int32Array([5, 6]),
  get scale() {
    return 4;
  },
  shift(x: number) {
    return x + this.offsets[2];
  },
};
enum Mode {
  Plain,
  Doubled,
}
const adder = (n: number) => (x: number) => x + n;
const [addOne, addTen] = [adder(1), adder(10)];

describe("captured values", () =>
  each(
    {
      classes: (a, b) => {
        const stats = new Scaled(b);
        for (let i = 0; i < a; i++) stats.add(i);
        return [stats.count, stats.sum, stats instanceof Welford];
      },
      "objects, getters and enums": (a) => [
        SETTINGS.shift(a) * SETTINGS.scale,
        SETTINGS.table[a & 1],
        SETTINGS.offsets.map((x) => x + a),
        Mode.Doubled,
      ],
      "closures of one text": (a) => [addOne(a), addTen(a)],
    },
    true,
  ));

describe("numbers", () =>
  each({
    "rounded quotients": (a, b) => {
      const d = b || 2;
      let q = (a * 50_000_001) / d;
      if (a > 3) q = a / 2;
      return [Math.floor(q), Math.ceil(q), Math.trunc(q), q | 0, ~~q, a % d, Math.floor(a / 4), Math.ceil(a / 3)];
    },
    "FNV-1a": (a, b) => {
      let h = 0x811c9dc5;
      for (let i = 0; i < Math.abs(a) + 1; i++) {
        h ^= b + i;
        h = Math.imul(h, 0x01000193);
      }
      return h >>> 0;
    },
    "a hash that is signed on some trips and unsigned on others": (a, b) => {
      let [s, h] = [a >>> 0, b];
      for (let i = 0; i < b; i++) {
        s ^= s << 13;
        s ^= s >>> 17;
        h = (h * 31 + (s & 255)) >>> 0;
      }
      return [s, h, s < 0, s >> 1, h % 7, a > b ? a : 3e9];
    },
    "CRC-32": (a) => {
      let crc = ~a;
      for (let i = 0; i < 8; i++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
      return [crc, crc >>> 0, (crc >>> 0) / 2 ** 32 < 2];
    },
    shifts: (a, b) => [
      a << b,
      a >> b,
      a >>> b,
      a << 33,
      (a * 2654435761) | 0,
      Math.clz32(a),
      (a >>> 0) >> 1,
      (a * 0.5) | 0,
    ],
    "signed against unsigned": (a, b) => [
      a < b >>> 0,
      a >>> 0 <= b,
      a === b >>> 0,
      a !== a >>> 0,
      a >>> 0 > -1,
      a < 2 ** 40,
    ],
    "weak fractions keep their precision": (a, b) => {
      let w = a > b ? 0.1 : 0.7;
      for (let i = 0; i < a; i++) w = w * 0.9 + 0.01;
      return [w, a / 3];
    },
    Math: (a, b) => [
      Math.round(a / 2),
      Math.sign(a),
      Math.abs(a),
      Math.min(a, b, 2),
      a ** 3,
      2 ** b,
      Number.isInteger(a / 2),
      +(a > b),
      Number(a < b),
    ],
  }));
