/** The stand-in for Metal's compiler refuses what Metal refuses. Most of it is C++ that clang alone would take. */
import { describe, expect, it } from "vitest";
import { f32, loadModule, zeros } from "tilec";
import { hasTools } from "../support/tools.js";

const ARGS = "constant Arguments& args [[buffer(0)]], threadgroup uchar* memory [[threadgroup(0)]]";
const INDEX = "uint id [[thread_position_in_threadgroup]]";

function run(body: string, { parameters = `${ARGS}, ${INDEX}`, head = "kernel void", before = "" } = {}): number[] {
  const source = `#include <metal_stdlib>
    using namespace metal; ${before}
    struct Arguments { device float* out; };
    ${head} k(${parameters}) {
      ${body}
    }`;
  const out = zeros([64], { dtype: f32, device: "sim:metal" });
  loadModule(source, { device: "sim:metal" }).launch("k", { grid: 1, block: 64, sharedBytes: 256 }, [out]);
  return [...out.toArray()];
}

const SLOT = "reinterpret_cast<threadgroup float*>(memory)";
const exchange = (flags: string) =>
  `${SLOT}[id] = float(id); threadgroup_barrier(mem_flags::${flags}); args.out[id] = ${SLOT}[63 - id];`;

const REFUSED: [string, RegExp, string, object?][] = [
  ["a pointer with no address space", /needs an address space/, "float x = 0; float* p = &x;"],
  ["a pointer into the wrong address space", /cannot initialize/, "threadgroup float* p = args.out;"],
  ["a cast across address spaces", /not allowed/, "reinterpret_cast<device float*>(memory);"],
  ["the same cast in C's style", /old-style/, "(device float*)memory;"],
  ["a write to constant memory", /const-qualified|read-only/, "args.out = nullptr;"],
  ["a variable outside the constant address space", /constant address space/, "total++;", { before: "int total;" }],
  ["an implicit vector conversion", /cannot initialize/, "uint4 v = int4(1);"],
  ["a vector of too few elements", /no matching function/, "float4(1.0f, 2.0f, 3.0f);"],
  ["float to bfloat", /implicit conversion/, "bfloat b = args.out[0];"],
  ["a literal to bfloat", /bfloat implicitly/, "bfloat b = 1.0f;"],
  ["bfloat to half", /cannot initialize/, "half h = bfloat(1.0f);"],
  ["as_type across sizes", /no matching function/, "as_type<ushort>(1.0f);"],
  ["a 64-bit shuffle", /no matching function/, "simd_shuffle(1ul, 0);"],
  ["a 64-bit atomic", /failed requirement|no type named/, "reinterpret_cast<device atomic<ulong>*>(args.out)->bits;"],
  [
    "an ordered atomic",
    /no matching function/,
    "atomic_load_explicit(reinterpret_cast<device atomic_uint*>(args.out), memory_order_seq_cst);",
  ],
  ["double", /no `double`/, "double x = 0;"],
  ["a parameter with no attribute", /needs an attribute/, "", { parameters: "uint id" }],
  ["an unknown attribute", /no attribute of/, "", { parameters: "uint id [[thread_id]]" }],
  ["an attribute on the wrong type", /cannot have the type int/, "", { parameters: INDEX.slice(1) }],
  ["positions of different lengths", /all scalars/, "", { parameters: `${INDEX}, uint3 b [[threadgroups_per_grid]]` }],
  [
    "more threads than it declares",
    /takes 32 threads/,
    "",
    { head: "[[kernel, max_total_threads_per_threadgroup(32)]] void" },
  ],
  ["signed overflow", /undefined\n.*line 5/, "args.out[0] = float(int(id) + 0x7fffffff);"],
  ["a barrier that orders only device memory", /no barrier between/, exchange("mem_device")],
  ["a barrier that some threads skip", /returned without/, `if (id < 32) return; ${exchange("mem_threadgroup")}`],
];

describe.runIf(hasTools("clang", "clang++"))("the stand-in for Metal's compiler", () => {
  it.each(REFUSED)("refuses %s", (_, message, body, options) => {
    expect(() => run(body, options)).toThrow(message);
  });

  it("converts the values of a vector, where C++ would keep its bits", () => {
    expect(run("args.out[id] = float2(uint2(id, 7u)).x + float(bfloat(257.0f));").slice(0, 3)).toEqual([256, 257, 258]);
  });

  it("exchanges through threadgroup memory", () => {
    expect(run(exchange("mem_threadgroup"))).toEqual(Array.from({ length: 64 }, (_, i) => 63 - i));
  });
});
