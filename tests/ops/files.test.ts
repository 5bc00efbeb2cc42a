import { mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import * as tilec from "tilec";
import { readNpy, readSafetensors, writeNpy, writeSafetensors } from "tilec/ops";
import { describe, expect, it, vi } from "vitest";
import { DTYPE_NAMES } from "../../core/dtypes.js";
import { errorOf, filled } from "../support/devices.js";
import { scratchFolder } from "../support/scratch.js";

const on = { device: "ref" };
const fixture = (name: string) => `tests/ops/fixtures/${name}.npy`;
const contents = (x) => [x.dtype.name, x.shape, Array.from(x.toArray(), Number)];
const counting = (first: number) => Array.from({ length: 24 }, (_, i) => first + i);
const scratchPath = (name: string) => join(scratchFolder(), name);

/** The error, which must come before the device is asked for any memory. */
function refusal(read, bytes) {
  const allocate = vi.spyOn(tilec.getDevice("ref"), "allocate");
  const { code, message } = errorOf(() => read(bytes, on));
  expect(allocate).not.toHaveBeenCalled();
  allocate.mockRestore();
  return `${code}: ${message}`;
}

describe(".npy", () => {
  const PLAIN = "int8 int16 int32 int64 uint8 uint16 uint32 uint64 float16 float32 float64".split(" ");
  const OTHERS = [
    ["big-endian-float16"],
    ["big-endian-int32"],
    ["big-endian-float64"],
    ["fortran", "f32"],
    ["version-2", "f32"],
    ["version-3", "f32"],
  ];

  it.each([...PLAIN.map((name) => [name]), ...OTHERS])(
    "reads NumPy's %s",
    (name, dtype = name.replace(/.*\b([a-z])[a-z]+/, "$1")) => {
      expect(contents(readNpy(fixture(name), on))).toEqual([dtype, [2, 3, 4], counting(name[0] === "u" ? 0 : -5)]);
    },
  );

  it("reads rank 0, rank 1, no elements and booleans, also from bytes and a URL", () => {
    expect(contents(readNpy(readFileSync(fixture("rank-0")), on))).toEqual(["f64", [], [2.5]]);
    expect(contents(readNpy(pathToFileURL(fixture("vector")), on))).toEqual(["i16", [3], [1, 2, 3]]);
    expect(contents(readNpy(fixture("empty"), on))).toEqual(["f32", [3, 0], []]);
    expect(contents(readNpy(fixture("bool"), on))[2]).toEqual(counting(0).map((i) => Number(i % 3 === 0)));
  });

  it("leaves the bytes that it is given as they are", () => {
    const bytes = readFileSync(fixture("big-endian-int32"));
    readNpy(bytes, on);
    expect(bytes).toEqual(readFileSync(fixture("big-endian-int32")));
  });

  it.each([...PLAIN, "bool", "rank-0", "vector", "empty"].map((name) => [name, name]).concat([["fortran", "float32"]]))(
    "writes %s as NumPy writes %s",
    (name, expected) => {
      const path = scratchPath("x.npy");
      writeNpy(path, readNpy(fixture(name), on));
      expect(readFileSync(path)).toEqual(readFileSync(fixture(expected)));
    },
  );

  it("refuses a file that is cut anywhere", () => {
    const bytes = readFileSync(fixture("version-2"));
    for (let length = 0; length < bytes.length; length++)
      expect(refusal(readNpy, bytes.subarray(0, length))).toMatch(/^bad-file/);
  });

  const edited = (from: string, to: string) => {
    const text = readFileSync(fixture("float32"), "latin1");
    return Buffer.from(
      text.replace(from, to).replace(" ".repeat(Math.max(0, to.length - from.length)) + "\n", "\n"),
      "latin1",
    );
  };

  it.each([
    [edited("(2, 3, 4)", "(99999999999, 99999999999)"), /^bad-file.*truncated.*takes 39999999999200000000004 bytes/],
    [edited("(2, 3, 4)", "(2, -3, 4)"), /^bad-file.*the shape/],
    [edited("(2, 3, 4)", "(2, ,, 4)"), /^bad-file.*the shape/],
    [edited("False", "maybe"), /^bad-file.*no valid fortran_order/],
    [edited("NUMPY\x01", "NUMPY\x04"), /^unsupported-file.*version 4\.0/],
    [edited("NUMPY", "NUMPI"), /^bad-file.*not a \.npy file/],
    [edited("'<f4'", "'|O' "), /^unsupported-file/],
    [fixture("complex"), /^unsupported-file.*<c8/],
    [fixture("structured"), /^unsupported-file/],
    ["tests/ops/fixtures", /^file-access.*not a regular file/],
    [fixture("absent"), /^file-access.*ENOENT/],
    [7, /^bad-argument/],
  ])("refuses bad input %#", (input, expected) => expect(refusal(readNpy, input)).toMatch(expected));

  it("has no bf16", () => {
    expect(errorOf(() => writeNpy(scratchPath("x.npy"), filled("ref", tilec.bf16, [2]))).code).toBe("bad-dtype");
  });
});

describe(".safetensors", () => {
  function fileOf(header: unknown, data: number[] | number): Buffer {
    const text = Buffer.from(typeof header === "string" ? header : JSON.stringify(header));
    const length = Buffer.alloc(8);
    length.writeBigUInt64LE(BigInt(text.length));
    return Buffer.concat([length, text, typeof data === "number" ? Buffer.alloc(data) : Buffer.from(data)]);
  }
  const entry = (dtype, shape, ...offsets) => ({ dtype, shape, data_offsets: offsets });
  const GOOD = fileOf(
    {
      b: entry("BF16", [2], 3, 7),
      __metadata__: { format: "pt" },
      none: entry("F64", [0], 3, 3),
      a: entry("BOOL", [3], 0, 3),
    },
    [0, 1, 9, 0x80, 0x3f, 0x20, 0xc0],
  );

  it("reads a file that is written out by the specification, with an unaligned tensor", () => {
    const { tensors, metadata } = readSafetensors(GOOD, on);
    expect([metadata, [...tensors.keys()]]).toEqual([{ format: "pt" }, ["a", "none", "b"]]);
    expect(contents(tensors.get("a"))).toEqual(["bool", [3], [0, 1, 1]]);
    expect(contents(tensors.get("b"))).toEqual(["bf16", [2], [1, -2.5]]);
    expect([...readSafetensors(GOOD, { ...on, filter: (name) => name === "b" }).tensors.keys()]).toEqual(["b"]);
  });

  it("writes every dtype, views, odd names and a tensor of several pieces, and reads them back", () => {
    const tensors = new Map<string, any>(
      DTYPE_NAMES.map((name) => [name, filled("ref", tilec[name], [3, 5]).permute([1, 0])]),
    );
    tensors.set("__proto__", filled("ref", tilec.f32, [])).set("größe", filled("ref", tilec.i8, [0, 2]));
    const large = tilec.tensor(
      Int32Array.from({ length: 2 ** 21 + 3 }, (_, i) => i),
      on,
    );
    const path = scratchPath("x.safetensors");
    writeSafetensors(path, new Map([...tensors, ["large", large]]), { metadata: { a: "b" } });
    const back = readSafetensors(path, on);
    expect(back.metadata).toEqual({ a: "b" });
    for (const [name, x] of tensors) {
      expect(contents(back.tensors.get(name))).toEqual(contents(x).with(0, name === "tf32" ? "f32" : x.dtype.name));
    }
    expect(
      back.tensors
        .get("large")!
        .toArray()
        .every((value, i) => value === i),
    ).toBe(true);
    expect(readFileSync(path).readUInt32LE(0) % 8).toBe(0);
  });

  it("refuses a file that is cut anywhere", () => {
    for (let length = 0; length < GOOD.length; length++)
      expect(refusal(readSafetensors, GOOD.subarray(0, length))).toMatch(/^bad-file/);
  });

  it.each([
    [Buffer.alloc(16, 0xff), /its header claims 18446744073709551615/],
    [fileOf("{", 0), /not JSON/],
    [fileOf([], 0), /as its header/],
    [fileOf({ x: null }, 0), /no valid dtype, shape and data_offsets for 'x'/],
    [fileOf({ x: entry("F32", [1.5], 0, 6) }, 6), /no valid dtype/],
    [fileOf({ x: entry("F32", [2], 0, 4) }, 4), /gives 'x' 4 bytes, but f32 \[2\] takes 8/],
    [fileOf({ x: entry("F32", [2 ** 40], 0, 2 ** 42) }, 4), /truncated: 'x' ends at byte/],
    [fileOf({ x: entry("F32", [1], 0, 4), y: entry("F32", [1], 0, 4) }, 4), /an overlap at 'y'/],
    [fileOf({ x: entry("F32", [1], 4, 8) }, 8), /a gap at 'x'/],
    [fileOf({ x: entry("F32", [1], 0, 4) }, 6), /2 bytes that belong to no tensor/],
    [fileOf({ __metadata__: { a: 1 } }, 0), /metadata/],
    [fileOf({ x: entry("C64", [1], 0, 8) }, 8), /^unsupported-file.*'C64'/],
  ])("refuses bad input %#", (bytes, expected) => expect(refusal(readSafetensors, bytes)).toMatch(expected));

  it("leaves nothing behind when a write fails", () => {
    const folder = scratchFolder({ "old.safetensors": GOOD });
    const [x, gone] = [filled("ref", tilec.f32, [2]), filled("ref", tilec.f32, [2])];
    gone.dispose();
    mkdirSync(join(folder, "taken"));
    expect(errorOf(() => writeSafetensors(join(folder, "old.safetensors"), { x, gone })).code).toBe("tensor-disposed");
    expect(errorOf(() => writeSafetensors(join(folder, "taken"), { x })).code).toBe("file-access");
    expect(errorOf(() => writeSafetensors(join(folder, "new"), { x: [1] as any })).code).toBe("bad-argument");
    expect(readdirSync(folder)).toEqual(["old.safetensors", "taken"]);
    expect(readFileSync(join(folder, "old.safetensors"))).toEqual(GOOD);
  });
});
