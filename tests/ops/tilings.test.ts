import { cdiv, kernel, zeros } from "tilec";
import * as t from "tilec/lang";
import { defineOperator } from "tilec/ops";
import { describe, expect, it } from "vitest";
import { defineTilings, type DefaultsRow } from "../../stdlib/registry/tilings.js";
import { errorOf } from "../support/devices.js";

const H100 = { target: "sm_90a", deviceType: "cuda", processors: 132 } as const;

function familyWith(rows: DefaultsRow[], more = {}) {
  return defineTilings<{ bytes: number; size: number }, { BLOCK: number; fill?: number }>({
    defaults: { family: "test", tilings: ["BLOCK=128", "BLOCK=256", "BLOCK=512"], rows },
    kind: ({ bytes }) => `${bytes} bytes`,
    sizes: ["size"],
    space: () => [{ BLOCK: 128 }, { BLOCK: 256 }],
    rule: () => ({ BLOCK: 64 }),
    ...more,
  });
}

describe("a family of tilings", () => {
  const family = familyWith([
    ["sm_90a", "2 bytes", [1024], [0, 5], [1, 6]],
    ["sm_90a", "2 bytes", [65536], [1, 50], [0, 60]],
    ["sm_90a", "2 bytes", [2 ** 24], [2, 500]],
    ["sm_100a", "2 bytes", [1024], [1, 5]],
  ]);
  const blockFor = (size: number, target = "sm_90a", bytes = 2) =>
    family.choose({ ...H100, target }, { bytes, size }).tiling.BLOCK;

  it("takes the row that is nearest by ratio", () => {
    expect([1, 8000, 8400].map((size) => blockFor(size))).toEqual([128, 128, 256]);
  });

  it("skips a row whose tilings are not in the space", () => expect(blockFor(2 ** 24)).toBe(256));

  it("takes the rule for another kind or card, unless that borrows its rows", () => {
    expect([blockFor(1024, "sm_90a", 4), blockFor(1024, "sm_120"), blockFor(1024, "sm_103a")]).toEqual([64, 64, 256]);
  });

  it("scales a row's times by the work, so that a ragged last wave counts", () => {
    const work = ({ BLOCK }, { size }, { processors }) => cdiv(cdiv(size, BLOCK), processors);
    const scaled = familyWith([["sm_90a", "2 bytes", [256 * 132], [1, 10], [0, 11]]], { work });
    const blocks = [256 * 132, 256 * 133].map((size) => scaled.choose(H100, { bytes: 2, size }).tiling.BLOCK);
    expect(blocks).toEqual([256, 128]);
  });

  it("lets a tiling that the row lacks compete, if the work is a time", () => {
    const work = ({ BLOCK }, { size }) => (BLOCK === 256 && size > 1024 ? 8 : 10);
    const blockWith = (isWorkTime: boolean, size: number) =>
      familyWith([["sm_90a", "2 bytes", [1024], [0, 10]]], { work, isWorkTime }).choose(H100, { bytes: 2, size }).tiling
        .BLOCK;
    expect([blockWith(true, 1024), blockWith(true, 2048), blockWith(false, 2048)]).toEqual([128, 256, 128]);
  });

  it("keeps the host's keys from the kernel, and from tuning", () => {
    const space = () => [
      { BLOCK: 128, fill: 1 },
      { BLOCK: 256, fill: 2 },
    ];
    const split = familyWith([], { space, rule: () => ({ BLOCK: 64, fill: 2 }) });
    const { setup } = split.choose(H100, { bytes: 2, size: 1 });
    expect([setup.tiling, setup.space.gpu]).toEqual([{ BLOCK: 64 }, [{ BLOCK: 64 }, { BLOCK: 256 }]]);
  });
});

describe("an implementation's tilings", () => {
  const writeBlock = kernel((out, { BLOCK = 1 }) => t.store(out, [0], t.full([1], BLOCK, out.dtype)));
  const blockSize = defineOperator({
    name: "blockSize",
    check: (check, x) => ({
      x: check.input("x", x),
      out: check.result("out", undefined, { shape: [1], dtype: x.dtype }),
    }),
    reference() {},
    implementations: [
      {
        name: "only",
        run({ x, out }, context) {
          const space = { gpu: { BLOCK: [8, x.shape[0]] }, metal: [{ BLOCK: 2 }] };
          context.launch(writeBlock, 1, [out], { tiling: { BLOCK: 8 }, space });
        },
      },
    ],
  });
  const [only] = blockSize.implementations();
  const x = zeros([16], { device: "ref" });

  it("are listed once each, and each can be run", () => {
    const listed = only.tilings(x).map(({ tiling, isDefault, run }) => [tiling, isDefault, run(x).item(0)]);
    expect(listed).toEqual([
      [{ BLOCK: 8 }, true, 8],
      [{ BLOCK: 16 }, false, 16],
    ]);
    expect(blockSize(x).item(0)).toBe(8);
  });

  it("refuse arguments for which they are not listed", () => {
    const error = errorOf(() => only.tilings(x)[1].run(zeros([32], { device: "ref" })));
    expect(error.message).toContain("has no tiling BLOCK=16");
  });

  it("come from the device's own space, if it has one", () => {
    const tilings = only.tilings(zeros([16], { device: "sim:metal" }));
    expect(tilings.map(({ tiling }) => tiling.BLOCK)).toEqual([8, 2]);
  });
});
