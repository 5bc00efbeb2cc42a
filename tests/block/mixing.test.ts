/** What the compiler does for a tile kernel, and what the kernel does itself with `tilec/arch`, go together. */
import { f16, f32, getDevice, kernel, launch, spec, zeros } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { assemblePtx } from "../../cli/inspect/sass.js";
import { compiled, errorOf, filled, plainMatmul, present, scrambled } from "../support/devices.js";
import { hasTools } from "../support/tools.js";
import { matmul } from "./programs.js";

const WITH = {
  nothing: () => {},
  launchDependents: () => arch.launchDependents(),
  syncThreads: () => arch.syncThreads(),
  "a shared buffer": () => arch.shared(f32, [16]).set([0], 1),
  "tensor memory": () => arch.tensorMemory(f32, [128, 32]).store(1),
};

/** A product with a bias, which is an ordinary load. */
const biased = kernel((a, b, bias, c, { ALSO }) => {
  WITH[ALSO]();
  let sum = t.zeros([128, 128], f32);
  for (let k = 0; k < t.cdiv(a.shape[1], 64); k++) {
    sum = t.mma(t.load(a, [0, k], [128, 64]), t.load(b, [k, 0], [64, 128]), sum);
  }
  t.store(c, [0, 0], sum + t.load(bias, [0], [128]));
});

function operandsOn(device) {
  const a = filled(device, f16, [120, 200], scrambled(1));
  const b = filled(device, f16, [200, 104], scrambled(2));
  return { a, b, product: plainMatmul(a, b), result: () => zeros([120, 104], { dtype: f32, device }) };
}

describe.runIf(present("sim:sm_100a").length > 0)("on sm_100a", () => {
  const SPECS = [spec(f16, 2), spec(f16, 2), spec(f32, 1), spec(f32, 2)];
  const compile = (ALSO) => compiled(biased, "sm_100a", SPECS, { constants: { ALSO } });

  it("launchDependents adds its one instruction to a matmul, and changes nothing else", () => {
    const linesOf = (also) => compile(also).code.split("\n");
    const added = "\tgriddepcontrol.launch_dependents;";
    expect(linesOf("launchDependents")).toContain(added);
    expect(linesOf("launchDependents").filter((line) => line !== added)).toEqual(linesOf("nothing"));
  });

  it.each(Object.keys(WITH))("a matmul with %s has tcgen05, TMA stores and read-only loads", (ALSO) => {
    const { code } = compile(ALSO);
    expect(code).toContain("tcgen05.mma");
    expect(code).toMatch(/cp\.async\.bulk\.tensor\.2d\.global/);
    expect(code.match(/ld\.global\S*/g)!.every((load) => load.includes(".nc"))).toBe(true);
    if (hasTools("ptxas")) expect(assemblePtx(code).spillBytes).toBe(0);

    const { a, b, product, result } = operandsOn("sim:sm_100a");
    const c = result();
    launch(biased, [1], [a, b, filled("sim:sm_100a", f32, [104]), c], { constants: { ALSO } });
    expect(c.toArray()).toEqual(product.map((sum, i) => sum + (i % 104)));
  });
});

describe.each(present("sim:sm_80", "sim:sm_90a", "sim:sm_100a"))("on %s", (device) => {
  const inRoles = kernel((a, b, c, d, e) => {
    arch.roles([
      { warps: 4, run: () => matmul(a, b, c, { K: 32 }) },
      { warps: 4, run: () => matmul(a, b, d, { K: 32 }) },
    ]);
    matmul(a, b, e, { K: 32 });
  });

  it("each role has a pipeline and tensor cores of its own", () => {
    const { a, b, product, result } = operandsOn(device);
    const outputs = [result(), result(), result()];
    launch(inRoles, [1, 1], [a, b, ...outputs]);
    for (const output of outputs) expect(output.toArray()).toEqual(product);

    const { code, remarks } = compiled(inRoles, getDevice(device).target, [a, b, ...outputs]);
    const inRole = { "sim:sm_80": /^mma\.sync/, "sim:sm_90a": /^wgmma/, "sim:sm_100a": /^tcgen05/ }[device];
    expect(remarks.find(({ kind }) => kind === "mma").instruction).toMatch(inRole);
    if (hasTools("ptxas")) assemblePtx(code);
  });
});

describe.runIf(present("sim:sm_100a").length > 0)("with little shared memory left", () => {
  const crowded = kernel((a, b, c, { KIB }) => {
    arch.shared(f32, [KIB, 256]).set([0, 0], 1);
    t.store(c, [0, 0], t.mma(t.load(a, [0, 0], [128, 256]), t.load(b, [0, 0], [256, 128])));
  });
  const twoRoles = kernel((a, b, c, d) => {
    arch.shared(f32, [8192]).set([0], 1);
    arch.roles([
      { warps: 8, run: () => matmul(a, b, c, { N: 256, K: 16 }) },
      { warps: 4, run: () => matmul(a, b, d, { N: 64, K: 128 }) },
    ]);
  });

  it("a product leaves tcgen05, and says why", () => {
    const { a, b, product, result } = operandsOn("sim:sm_100a");
    const c = result();
    const productWith = (KIB) =>
      compiled(crowded, "sm_100a", [a, b, c], { constants: { KIB } }).remarks.find(({ kind }) => kind === "mma");
    expect(productWith(8).instruction).toMatch(/^tcgen05/);
    expect(productWith(200).note).toBe("not tcgen05, since shared memory is short");
    launch(crowded, [1], [a, b, c], { constants: { KIB: 200 } });
    expect(c.toArray()).toEqual(product);
  });

  it("one role's store leaves TMA, so that another's pipeline fits", () => {
    const { remarks } = compiled(twoRoles, "sm_90a", Array(4).fill(spec(f16, 2)), { stages: 3 });
    expect(
      remarks.filter(({ kind }) => kind === "mma").every(({ instruction }) => instruction.startsWith("wgmma")),
    ).toBe(true);
    expect(remarks.find(({ access }) => access === "store").reason).toBe("not by TMA, since shared memory is short");
  });
});

describe.each(present("sim:sm_90a", "sim:sm_100a"))("on %s", (device) => {
  const { target } = getDevice(device);

  it("a kernel that leaves stages unset gets fewer if its staged operands need the room", () => {
    const scaled = kernel((a, b, c) => {
      let sum = t.zeros([128, 128], f32);
      for (let k = 0; k < t.cdiv(a.shape[1], 128); k++) {
        sum = t.mma(f16(t.load(a, [0, k], [128, 128]) * 2), f16(t.load(b, [k, 0], [128, 128]) * 2), sum);
      }
      t.store(c, [0, 0], sum / 4);
    });
    const { a, b, product, result } = operandsOn(device);
    const c = result();
    const { remarks } = compiled(scaled, target, [a, b, c]);
    expect(remarks.flatMap(({ what }) => /^\d stages/.exec(what) ?? [])).toEqual(["2 stages", "2 stages"]);
    expect(remarks.find(({ kind }) => kind === "mma").instruction).toMatch(/^(wgmma|tcgen05)/);
    launch(scaled, [1], [a, b, c]);
    expect(c.toArray()).toEqual(product);
  });

  it("code outside roles is right when the block has a fifth warp", () => {
    const withProducer = kernel((a, b, c, d) => {
      arch.roles([
        { warps: 4, run: () => {} },
        { warps: 1, run: () => t.store(d, [0, 0], f32(1)) },
      ]);
      matmul(a, b, c, {});
    });
    const { a, b, product, result } = operandsOn(device);
    const args = [a, b, result(), result()];
    launch(withProducer, [1, 1], args);
    expect(args[2].toArray()).toEqual(product);
    expect(compiled(withProducer, target, args).remarks.find(({ kind }) => kind === "mma").note).toMatch(
      /since the roles/,
    );
  });
});

describe.runIf(present("sim:sm_100a").length > 0)("outside roles that add warps to the block", () => {
  const idle = (...counts) => arch.roles(counts.map((warps) => ({ warps, run: () => {} })));

  it("tensor memory is written once, and read by all", () => {
    const twice = kernel((x, y) => {
      const held = arch.tensorMemory(f32, [128, 32]);
      idle(4, 4);
      held.store(t.load(x, [0, 0], [128, 32]));
      held.store(held.load() + 1);
      t.store(y, [0, 0], held.load());
    });
    const [x, y] = [0, 1].map(() => filled("sim:sm_100a", f32, [128, 32]));
    launch(twice, [1], [x, y]);
    expect(y.toArray()).toEqual(x.toArray().map((value) => value + 1));
  });

  it("wgmma is refused if the last warpgroup is not whole", () => {
    const waiting = kernel(({ LAST }) => {
      idle(4, LAST);
      arch.wgmmaWait(0);
    });
    expect(errorOf(() => compiled(waiting, "sm_90a", [], { constants: { LAST: 1 } })).code).toBe("wrong-warps");
    expect(compiled(waiting, "sm_90a", [], { constants: { LAST: 4 } }).code).toContain("wgmma.wait_group");
  });
});

it("ref runs TMA and the asynchronous tensor cores", () => {
  const byHand = kernel((a, b, c) => {
    const left = arch.shared(f16, [128, 256], { swizzle: true });
    const right = arch.shared(f16, [256, 128], { swizzle: true });
    const full = arch.mbarrier();
    const sum = arch.wgmmaAccumulator(f32, [128, 128]);
    full.expectBytes(left.bytes + right.bytes);
    arch.tmaLoad(a, [0, 0], left, full);
    arch.tmaLoad(b, [0, 0], right, full);
    full.wait(0);
    arch.wgmma(left, right, sum, { accumulate: false });
    arch.wgmmaWait(0);
    t.store(c, [0, 0], sum.load());
  });
  const { a, b, product, result } = operandsOn("ref");
  const c = result();
  launch(byHand, [1], [a, b, c]);
  expect(c.toArray()).toEqual(product);
});
