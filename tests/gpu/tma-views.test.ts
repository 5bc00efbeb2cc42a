/** Sliced views, members of lists and odd extents keep TMA, and read padding where the view ends. */
import { f16, f32, kernel, launch } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { restrided } from "../../stdlib/ops/shared/views.js";
import { compiled, filled, present, scrambled } from "../support/devices.js";

/** Each block has its own `n`. The views' neighbours in memory are not zero. */
function multiply(lefts, right, out, { N, K, viewLeft, viewRight, result }) {
  const n = t.bid(0);
  const [a, b] = [viewLeft?.(lefts, n) ?? lefts[0], viewRight?.(right, n) ?? right];
  let sum = t.zeros([64, N], f32);
  for (let k = -1; k < 2; k++) sum = t.mma(t.load(a, [0, k], [64, K]), t.load(b, [k, n & 1], [K, N]), sum);
  t.store(result?.(out.select(0, n), n) ?? out.select(0, n), [0, 0], f16(sum));
}

const product = kernel((lefts, right, out, { N = 64, K = 64, left: viewLeft, right: viewRight, result }) => {
  multiply(lefts, right, out, { N, K, viewLeft, viewRight, result });
});

/** The last tensor is never touched, and only decides the type of the indices. */
const withUnused = kernel((lefts, right, out, _unused, { left: viewLeft, right: viewRight, result }) => {
  multiply(lefts, right, out, { N: 64, K: 64, viewLeft, viewRight, result });
});

function argumentsOn(device) {
  const whole = filled(device, f16, [100, 144], scrambled(1));
  const lefts = [whole, whole.slice(0, 0, 40), filled(device, f16, [70, 96], scrambled(2)), whole.slice(0, 0, 0)];
  return [lefts, filled(device, f16, [120, 208], scrambled(3)), filled(device, f16, [5, 72, 208], () => 9)];
}

const accessesOf = (constants) =>
  compiled(product, "sm_90a", argumentsOn("ref"), { constants }).remarks.filter(({ kind }) => kind === "access");

describe.runIf(present("sim:sm_90a").length > 0)("TMA makes every access", () => {
  it.each(
    Object.entries({
      "to slices that reach the end": { left: ([x], n) => x.slice(0, 13 * n), right: (x, n) => x.slice(0, 9 * n) },
      "to slices of rows, also near the tensor's start": {
        left: ([x], n) => x.slice(0, 3 * n, 20 * n),
        right: (x, n) => x.slice(0, n, 30 * n),
        result: (x, n) => x.slice(0, n, 17 * n),
      },
      "to slices of both axes": { left: ([x], n) => x.slice(0, 1, 24 * n).slice(1, 8 * n, 32 * n) },
      "to a slice that is known to be empty": { left: ([x]) => x.slice(0, 0, 0) },
      "to members of a list, and past its end": { left: (list, n) => list[n] },
      "to slices of members": { left: (list, n) => list[n].slice(0, 2, 60) },
      "with 96 columns and a depth of 80": { N: 96, K: 80 },
      "with 192 columns": { N: 192, K: 32 },
    }),
  )("%s", (_, constants) => {
    expect(new Set(accessesOf(constants).map(({ path }) => path))).toEqual(new Set(["tma"]));
    const [found, expected] = ["sim:sm_90a", "ref"].map((device) => {
      const args = argumentsOn(device);
      launch(product, [5], args, { constants });
      return args[2].toArray();
    });
    expect(found.findIndex((value, i) => value !== expected[i])).toBe(-1);
  });

  it("with 64-bit indices, if every axis is short", () => {
    /** `far` is 2^32 where `n` is 1, which must not wrap to the first row. */
    const far = (n) => n * 2 ** 16 * 2 ** 16;
    const constants = {
      left: ([x], n) => x.slice(0, 3 * n, 20 * n + 30),
      right: (x, n) => x.select(0, n === 1 ? far(n) : n).slice(0, 9 * n),
      result: (x, n) => x.slice(0, n, 17 * n + 20),
    };
    const argumentsWith = (device, matrices) => {
      const [lefts, right, out] = argumentsOn(device);
      return [lefts, right.unsqueeze(0).broadcastTo([matrices, 120, 208]), out];
    };
    const pathsFor = (large) => {
      const { remarks } = compiled(withUnused, "sm_90a", [...argumentsWith("ref", 4), large], { constants });
      return new Set(remarks.filter(({ kind }) => kind === "access").map(({ path }) => path));
    };
    const vast = (device) =>
      restrided(
        filled(device, f16, [8], () => 0),
        [2 ** 16, 2 ** 16],
        [2 ** 16, 1],
      );
    expect(pathsFor(vast("ref"))).toEqual(new Set(["tma"]));
    expect(pathsFor(filled("ref", f16, [1], () => 0).broadcastTo([2 ** 31]))).not.toContain("tma");
    const [found, expected] = ["sim:sm_90a", "ref"].map((device) => {
      const args = argumentsWith(device, 4);
      launch(withUnused, [5], [...args, vast(device)], { constants });
      return args[2].toArray();
    });
    expect(found.findIndex((value, i) => value !== expected[i])).toBe(-1);
  });

  it("but says why not where a slice cuts a row between two pieces of 16 bytes", () => {
    const reasons = accessesOf({ left: ([x]) => x.slice(1, 0, 50) }).map(({ reason }) => reason);
    expect(reasons.join()).toMatch(/16 bytes/);
  });
});
