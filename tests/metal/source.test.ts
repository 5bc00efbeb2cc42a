import { describe, expect, it } from "vitest";
import { compile, f16, f32, f64, i32, i64, kernel, launch, spec, tensor } from "tilec";
import * as t from "tilec/lang";
import { argumentsOn, WORKLOADS } from "../emulation/workloads.js";
import { hasTools } from "../support/tools.js";

const refusal = (body: (x: any) => unknown, dtype: any, options = {}) => {
  try {
    compile(kernel(body as never), { target: "metal", args: [spec(dtype, 1)] as never, ...options });
  } catch (error: any) {
    return {
      code: error.code,
      text: error.message.split("\n")[0],
      isLocated: error.location?.file.endsWith("source.test.ts"),
    };
  }
};

describe("Metal source", () => {
  const attention = compile(WORKLOADS.attention.kernel, {
    target: "metal",
    args: argumentsOn("ref", WORKLOADS.attention).args as never,
    lineInfo: true,
  });

  it("has the user's names and lines", () => {
    for (const name of ["q", "scale", "newTop", "total", "acc", "fade"])
      expect(attention.code).toMatch(new RegExp(` ${name}_\\d+\\b`));
    expect(attention.code).toMatch(/exp2\(.*\/\/ attention\.ts:19\n/);
  });

  it("multiplies with simdgroup_matrix, within 32 KiB", () => {
    expect(attention.code).toContain("simdgroup_multiply_accumulate");
    expect(attention.sharedBytes).toBeLessThanOrEqual(32768);
  });

  it("keeps a query that would fill threadgroup memory in registers", () => {
    const heads = spec(f16, 3);
    const args = [heads, heads, heads, heads, f32(1)] as never;
    const { sharedBytes } = compile(WORKLOADS.attention.kernel, { target: "metal", args, constants: { D: 128 } });
    expect(sharedBytes).toBeLessThanOrEqual(32768);
  });

  it.each<[string, Parameters<typeof refusal>]>([
    ["f64", [(x) => t.store(x, [0], t.load(x, [1], [4])), f64]],
    ["f64", [(x) => t.store(x, [0], Math.sqrt(f64(t.load(x, [1], [4])))), f32]],
    ["atomic add on i64", [(x) => void t.atomicAdd(x, [0], 1), i64]],
    ["clusters", [(x) => t.store(x, [0], t.arange(4)), i32, { cluster: [2] }]],
  ])("refuses %s with a located error", (word, args) => {
    expect(refusal(...args)).toEqual({
      code: "unsupported-on-target",
      text: expect.stringContaining(word),
      isLocated: true,
    });
  });

  it.runIf(hasTools("clang", "clang++"))("keeps a read after a write of another type to the same bytes", () => {
    const pun = kernel(
      (floats: any, bits: any) => {
        t.store(floats, [0], t.full([1], 1, f32));
        t.store(bits, [1], t.load(bits, [0], [1]));
        t.atomicAdd(bits, [1], 1);
      },
      { threads: [1] },
    );
    const bits = tensor([0, 0], { dtype: i32, device: "sim:metal" });
    const args = [bits.bitcast(f32), bits] as never;
    expect(compile(pun, { args }).code).toContain("volatile coherent(device) device float*");
    launch(pun, [1], args);
    expect([...bits.toArray()]).toEqual([0x3f800000, 0x3f800001]);
  });

  it.runIf(hasTools("clang", "clang++"))("takes names that Metal keeps for itself, and loops that swap", () => {
    const awkward = kernel(
      (device: any) => {
        let [half, thread, float4] = [0, 1, 2].map((i) => t.load(device, [i], []));
        for (let größe = 0; größe < device.shape[0] + 1; größe++)
          [half, thread, float4] = [thread, float4 + half, half];
        [half, thread, float4].forEach((memory, args) => t.store(device, [args], t.full([1], memory, i32)));
      },
      { name: "kernel" },
    );
    const [got, wanted] = ["sim:metal", "ref"].map((device) => {
      const x = tensor([1, 10, 100], { dtype: i32, device });
      launch(awkward, [1], [x]);
      return x.toArray();
    });
    expect(got).toEqual(wanted);
  });
});
