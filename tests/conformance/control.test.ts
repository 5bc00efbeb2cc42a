/** Branches and loops. Each function runs in a kernel and, unchanged, in JavaScript. */
import { f32, i64, kernel } from "tilec";
import * as t from "tilec/lang";
import { expectElements, range } from "./checks.js";
import { tabulate, valuesIn } from "./device.js";
import { conformance } from "./devices.js";

/** `x` is a tile in the kernel; `a` and `b` are scalars. */
type Program = (x: number, a: number, b: number) => number;

const mix = (h: number, i: number) => (Math.imul(h, 31) + i) | 0;

const COUNTED: Program[] = [
  (x, a, b) => {
    for (let i = a; i < b; i++) x = mix(x, i);
    return x;
  },
  (x, a, b) => {
    for (let i = a; i <= b; i += 3) x = mix(x, i);
    return x;
  },
  (x, a, b) => {
    for (let i = b; i > a; i -= 4) x = mix(x, i);
    return x;
  },
  (x, a, b) => {
    for (let i = b; i >= a; i--) x = mix(x, i);
    return x;
  },
  (x, a, b) => {
    for (let i = a; i < b; i += (a & 3) + 1) x = mix(x, i);
    return x;
  },
  (x, a, b) => {
    let i = a;
    for (; i < b; i += 2) x += 5;
    return mix(x, i);
  },
  (x, a, b) => {
    let i = a;
    do x = mix(x, i);
    while (++i < b);
    return mix(x, i);
  },
  (x, a, b) => {
    for (let i = 0, j = a; i < (b & 7); i++, j -= 3) x = mix(x, Math.floor(j / 2));
    return x;
  },
  (x) => {
    for (let i = 0; i < 1; i++) x += i + 1;
    for (let i = 5; i < 5; i++) x = 0;
    return x;
  },
];

const IRREGULAR: Program[] = [
  (x, a, b) => {
    for (let i = a; i < b; i++) {
      if (i % 3 === 0) continue;
      if (i > 6) break;
      x = mix(x, i);
    }
    return x;
  },
  (x, a, b) => {
    for (let i = 0; i < (a & 3); i++)
      for (let j = i; j < (b & 7); j++) {
        if (j === 5) return -x;
        x = mix(x, j);
      }
    return x;
  },
  (x, a, b) => {
    outer: for (let i = 0; i < 3; i++) {
      for (let j = 0; j < (b & 3); j++) {
        if (j === (a & 3)) continue outer;
        x += j;
      }
      x *= 2;
    }
    return x;
  },
  (x, a) => {
    for (let n = (a & 15) + 1; n !== 1; n = n % 2 ? 3 * n + 1 : (n / 2) | 0) x = mix(x, n);
    return x;
  },
  (x, a, b) => {
    let y = b;
    for (let i = 0; i < (a & 7); i++) [x, y] = [y, (x + y) | 0];
    return x ^ y;
  },
  (x, a, b) => {
    switch (a & 3) {
      case 0:
        x += 1;
      case 1:
        x *= 3;
        break;
      case 2:
        return b;
      default:
        x = -x;
    }
    return x;
  },
  (x, a, b) => (a < b ? (a > 0 && b > 4 ? x * 2 : x + 1) : a === b || x > 3 ? 7 : x),
];

const BOUNDS = [
  [0, 0],
  [0, 1],
  [0, 9],
  [3, 10],
  [-7, 6],
  [5, 2],
  [6, 6],
  [2 ** 31 - 20, 2 ** 31 - 9],
  [99 - 2 ** 31, 110 - 2 ** 31],
  [2 ** 31 - 9, 9 - 2 ** 31],
];

for (const [name, programs] of Object.entries({ "counted loops": COUNTED, "jumps and branches": IRREGULAR })) {
  conformance(name, (device) => {
    const runAll = kernel((bounds: any, out: any) => {
      const [a, b] = [0, 1].map((side) => t.gather(bounds, [t.bid(0), side]));
      programs.forEach((program, k) =>
        t.store(out.select(0, k).select(0, t.bid(0)), [0], t.broadcastTo(program(t.arange(12), a, b), [12])),
      );
    });
    const out = device.tensor("i32", [programs.length, BOUNDS.length, 12]);
    device.launch(runAll, [BOUNDS.length], [device.tensor("i32", [BOUNDS.length, 2], BOUNDS.flat()), out]);
    const cases = tabulate(out.shape, (k, row, x) => ({
      program: programs[k],
      args: [x, ...BOUNDS[row]] as [number, number, number],
    }));
    expectElements(
      valuesIn(out),
      cases.map(({ program, args }) => program(...args) | 0),
      (i) => `(${cases[i].program})(${cases[i].args})`,
    );
  });
}

conformance("a variable takes the dtype and shape of all its assignments", (device) => {
  const total = kernel((x: any, out: any, count: number) => {
    let sum = 0;
    for (let i = i64(0); i < count; i += 2) {
      if (i !== 4) sum += t.loadAt(x, [i], [3]) * f32(0.5);
    }
    t.store(out, [0], sum);
  });
  const out = device.tensor("f32", [3]);
  device.launch(total, [1], [device.tensor("i32", [16], (i) => i), out, 7]);
  expectElements(
    valuesIn(out),
    range(3).map((j) => (8 + 3 * j) / 2),
  );
});

conformance("a block that returns early stores nothing", (device) => {
  const evens = kernel((out: any) => {
    if (t.bid(0) % 2 === 1) return;
    t.store(out, [t.bid(0)], t.arange(32) - t.sum(t.arange(32) + t.bid(0)));
  });
  const out = device.tensor("i32", [4 * 32]);
  device.launch(evens, [4], [out]);
  expectElements(
    valuesIn(out),
    tabulate([4, 32], (block, i) => (block % 2 ? 0 : i - 496 - 32 * block)),
  );
});
