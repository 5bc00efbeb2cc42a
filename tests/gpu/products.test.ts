/**
 * Random loops of matrix products, with tiles large enough for the pipelines and for the instructions that several
 * warps issue together. `TILEC_PRODUCTS=500` runs more of them.
 */
import { bf16, f16, f32, f8e4m3, f8e5m2, i32, i8, kernel, launch, tf32, zeros } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { assemblePtx } from "../../cli/inspect/sass.js";
import { Random } from "../fuzz/random.js";
import { compiled, filled, present, scrambled } from "../support/devices.js";
import { hasTools } from "../support/tools.js";

const COUNT = Number(process.env.TILEC_PRODUCTS ?? 6);

const product = kernel((a, b, out, first, { BM, BN, BK, FORM }) => {
  const fixed = FORM === "fixed left" ? t.load(a, [0, 0], [BM, BK]) : undefined;
  let sum = t.full([BM, BN], 1, out.dtype);
  for (let k = first; k < t.cdiv(a.shape[1], BK); k++) {
    const [left, right] = [fixed ?? t.load(a, [0, k], [BM, BK]), t.load(b, [k, 0], [BK, BN])];
    if (FORM === "scaled") sum = t.mma(left, right, sum - t.max(sum, { axis: 1, keepDims: true }));
    else if (FORM === "added") sum += t.mma(left, right);
    else if (FORM === "computed") sum = t.mma(t.cast(Math.abs(left), a.dtype), t.cast(-right, a.dtype), sum);
    else if (FORM === "reused") sum = t.mma(left, right, sum) + t.sum(right, { axis: 0 });
    else if (FORM === "skipped" && k % 2 === 1) continue;
    else if (FORM !== "chained") sum = t.mma(left, right, sum);
    else
      sum = t.mma(
        t.cast(t.clamp(t.mma(t.cast(t.clamp(sum, -1, 1), a.dtype), t.transpose(right)), -2, 2), a.dtype),
        right,
        sum,
      );
  }
  t.store(out, [0, 0], sum);
});

function planOf(seed) {
  const random = new Random(seed);
  const [BM, BN, BK] = [
    random.pick([16, 64, 128, 128, 128, 256, 96]),
    random.pick([16, 32, 64, 128, 48]),
    random.pick([16, 32, 64, 128]),
  ];
  return {
    dtype: random.pick([f16, f16, bf16, tf32, i8, f8e4m3, f8e5m2, f32]),
    constants: {
      BM,
      BN,
      BK,
      FORM: random.pick([
        "plain",
        "plain",
        "fixed left",
        "scaled",
        "added",
        "computed",
        "reused",
        "skipped",
        "chained",
        "chained",
      ]),
    },
    warps: random.pick(BM * BN > 16384 ? [8, 16] : [2, 4, 4, 4, 8, 16]),
    stages: random.pick([undefined, 1, 2, 3, 4]),
    sizes: [
      BM - random.pick([0, 0, 16, 3]) || 16,
      BN - random.pick([0, 0, 16, 1]) || 16,
      random.between(0, 5) * BK + random.pick([0, 16, 16, 5]),
    ],
    byColumns: [random.chance(0.3), random.chance(0.5)],
    first: random.pick([0, 0, 0, 1, -1]),
  };
}

function argumentsFor(device, { dtype, sizes: [m, n, k], byColumns, first }) {
  const matrix = (shape, i) =>
    byColumns[i]
      ? filled(device, dtype, shape.toReversed(), scrambled(i)).permute([1, 0])
      : filled(device, dtype, shape, scrambled(i));
  return [matrix([m, k], 0), matrix([k, n], 1), zeros([m, n], { dtype: dtype === i8 ? i32 : f32, device }), first];
}

const DEVICES = process.env.TILEC_TEST_DEVICES?.split(",").filter((name) => name.startsWith("sim:"));

describe.each(DEVICES ?? present("sim:sm_80", "sim:sm_90a", "sim:sm_100a"))("%s", (device) => {
  const firstSeed = [...device].reduce((sum, letter) => sum + 1000 * letter.charCodeAt(0), 0);
  it.for(Array.from({ length: COUNT }, (_, i) => firstSeed + i))("agrees with ref on product %i", (seed, { skip }) => {
    const plan = planOf(seed);
    const options = { constants: plan.constants, warps: plan.warps, stages: plan.stages };
    const [expected, actual] = ["ref", device].map((name) => argumentsFor(name, plan));
    const described = JSON.stringify({ ...plan, dtype: plan.dtype.name });
    try {
      launch(product, [1], actual, options);
    } catch (error) {
      // Only stages that were asked for may fail to fit.
      skip(error.code === "shared-memory" && plan.stages > 1);
      throw new Error(described, { cause: error });
    }
    launch(product, [1], expected, options);
    expect(
      [...actual[2].toArray()].map((x) => x + 0),
      described,
    ).toEqual([...expected[2].toArray()].map((x) => x + 0));
    if (device.startsWith("sim:sm_") && seed % 3 === 0 && hasTools("ptxas")) {
      expect(assemblePtx(compiled(product, device.slice(4), actual, options).code).serialized, described).toBe(false);
    }
  });
});
