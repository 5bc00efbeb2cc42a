import { describe, expect, it } from "vitest";
import type { DTypeName } from "../../../core/dtypes.js";
import { encodeFloat } from "../../../core/floats.js";
import { WORLD, type Collective, type Reduction, type RemoteAtomic } from "../../../core/ranks/model.js";
import { HOST, type Request } from "../../../core/ranks/simulated.js";
import type { ExchangeCall } from "../../../simulator/ranks/exchange.js";
import { eventsOf, LogWriter } from "../../../simulator/ranks/log.js";
import { Table } from "./table.js";

const collective = (call: Collective): Request => ({ kind: "collective", call });
const barrier = (team = WORLD): Request => collective({ name: "barrier", team });
const wait = (address: number, value: bigint): Request => ({ kind: "wait", address, comparison: ">=", value });

function atomic(name: RemoteAtomic, rank: number, address: number, operands: bigint[], bytes: 4 | 8 = 8): Request {
  return { kind: "atomic", atomic: name, rank, address, bytes, operands };
}

/** Runs one collective on each rank's bytes, and gives each rank's `to`. */
function run(
  inputs: ArrayBufferView[],
  toBytes: number,
  call: Omit<ExchangeCall, "team" | "to" | "from">,
): ArrayBuffer[] {
  const table = new Table(inputs.length);
  const from = table.allocate(inputs[0].byteLength);
  const to = table.allocate(toBytes);
  for (const rank of table.ranks) {
    new Uint8Array(from.copies[rank]).set(new Uint8Array(inputs[rank].buffer));
    table.post(rank, collective({ ...call, team: WORLD, to: to.address, from: from.address }));
  }
  table.turn();
  return to.copies.map((copy) => new Uint8Array(copy).slice().buffer);
}

describe("collectives", () => {
  const inputs = [Uint8Array.of(1, 2, 3), Uint8Array.of(4, 5, 6), Uint8Array.of(7, 8, 9)];

  it.each([
    [{ name: "allReduce", count: 3, reduction: "sum" }, ["12,15,18", "12,15,18", "12,15,18"]],
    [{ name: "reduceScatter", count: 1, reduction: "prod" }, ["28", "80", "162"]],
    [{ name: "allGather", count: 2 }, ["1,2,4,5,7,8", "1,2,4,5,7,8", "1,2,4,5,7,8"]],
    [{ name: "broadcast", count: 3, root: 1 }, ["4,5,6", "4,5,6", "4,5,6"]],
    [{ name: "allToAll", count: 1 }, ["1,4,7", "2,5,8", "3,6,9"]],
  ] as const)("%j moves the elements", (call, expected) => {
    const results = run(inputs, expected[0].split(",").length, { ...call, dtype: "u8" });
    expect(results.map((bytes) => new Uint8Array(bytes).join())).toEqual(expected);
  });

  const half = (dtype: "f16" | "bf16") => (value: number) => Uint16Array.of(encodeFloat(dtype, value));

  it.each<[DTypeName, Reduction, (value: any) => ArrayBufferView, unknown[], unknown]>([
    ["f16", "sum", half("f16"), [2048, 1, 1], 2048],
    ["bf16", "sum", half("bf16"), [256, 1, 1], 256],
    ["f16", "min", half("f16"), [1, -2, 0.5], -2],
    ["f32", "sum", (v) => Float32Array.of(v), [2 ** 24, 1, 1], 2 ** 24],
    ["f64", "prod", (v) => Float64Array.of(v), [0.1, 0.2, 0.3], 0.1 * 0.2 * 0.3],
    ["i8", "max", (v) => Int8Array.of(v), [-128, 5, -1], 5],
    ["i16", "sum", (v) => Int16Array.of(v), [32767, 1], -32768],
    ["u32", "prod", (v) => Uint32Array.of(v), [0xffffffff, 0xffffffff], 1],
    ["u32", "min", (v) => Uint32Array.of(v), [0xffffffff, 3], 3],
    ["i64", "min", (v) => BigInt64Array.of(v), [1n, -(2n ** 62n)], -(2n ** 62n)],
    ["u64", "prod", (v) => BigUint64Array.of(v), [2n ** 63n + 1n, 3n], 2n ** 63n + 3n],
    ["u64", "and", (v) => BigUint64Array.of(v), [2n ** 60n + 3n, 2n ** 60n + 6n], 2n ** 60n + 2n],
    ["i32", "or", (v) => Int32Array.of(v), [-8, 1], -7],
    ["bool", "xor", (v) => Uint8Array.of(v), [1, 1, 1], 1],
  ])("a reduction of %s by %s rounds and wraps at each step", (dtype, reduction, encode, values, expected) => {
    const wanted = encode(expected);
    const [result] = run(values.map(encode), wanted.byteLength, { name: "allReduce", count: 1, dtype, reduction });
    expect(new Uint8Array(result)).toEqual(new Uint8Array(wanted.buffer));
  });

  it("work in place, and in teams whose handles differ between ranks", () => {
    const table = new Table(3);
    const { address, copies } = table.allocate(1);
    table.split(0, 1, 2);
    const handles = table.split(0, 2, 2);
    expect(handles).toEqual([2, undefined, 1]);
    copies.forEach((copy, rank) => new Uint8Array(copy).fill(rank + 1));
    const call = { name: "allReduce", reduction: "sum", dtype: "u8", count: 1, to: address, from: address } as const;
    for (const rank of [0, 2]) table.post(rank, collective({ ...call, team: handles[rank] as number }));
    table.turn();
    expect(copies.map((copy) => new Uint8Array(copy)[0])).toEqual([4, 2, 4]);
  });

  it("of no elements wait for every member, wherever their tensors are", () => {
    const table = new Table(2);
    const call = { name: "allGather", team: WORLD, dtype: "f32", count: 0, from: 0 } as const;
    const first = table.post(0, collective({ ...call, to: 0 }));
    table.turn({ isStuck: false });
    expect(first()).toBeUndefined();
    table.post(1, collective({ ...call, to: 8 }));
    table.turn();
    expect(first()).toBeDefined();
  });
});

describe("atomics and waits", () => {
  it("work on words of their own width", () => {
    const table = new Table(2);
    const { address, copies } = table.allocate(8);
    table.begin();
    const steps: [RemoteAtomic, ...bigint[]][] = [
      ["add", -1n],
      ["add", 3n],
      ["cas", 1n, 9n],
      ["cas", 2n, 12n],
      ["xor", 5n],
      ["and", 3n],
      ["or", 4n],
      ["exchange", 7n],
      ["load"],
    ];
    const seen = steps.map(([name, ...operands]) => table.post(0, atomic(name, 1, address, operands, 4), 0));
    table.turn();
    expect(seen.map((outcome) => outcome()?.value)).toEqual([0n, 0xffffffffn, 2n, 2n, 12n, 9n, 1n, 5n, 7n]);
    expect([...new Uint32Array(copies[1])]).toEqual([7, 0]);
  });

  it("arrive in an order that the seed picks", () => {
    const orderOf = (seed: number): string => {
      const table = new Table(4, seed);
      const { address } = table.allocate(8);
      table.begin();
      const seen = table.ranks.map((rank) => table.post(rank, atomic("add", 0, address, [1n]), 0));
      table.turn();
      return seen.map((outcome) => outcome()?.value).join();
    };
    const orders = [0, 1, 2, 3, 4, 5, 6, 7].map(orderOf);
    expect([0, 1, 2, 3, 4, 5, 6, 7].map(orderOf)).toEqual(orders);
    expect(new Set(orders).size).toBeGreaterThan(4);
  });

  it("a wait ends once its flag allows, and gives what it saw", () => {
    const table = new Table(2);
    const { address } = table.allocate(8);
    table.begin();
    const waited = table.post(0, wait(address, 3n), 0);
    table.post(1, atomic("add", 0, address, [2n]), 0);
    table.turn();
    expect(waited()).toBeUndefined();
    table.post(1, atomic("add", 0, address, [2n]), 0);
    table.turn();
    expect(waited()?.value).toBe(4n);
  });

  it("a flag may be freed after a kernel whose last act was a signal", () => {
    const table = new Table(2);
    const { address } = table.allocate(8);
    table.begin();
    table.post(0, atomic("add", 1, address, [1n]), 0);
    table.end();
    table.turn({ isStuck: false });
    expect(table.call({ name: "release", team: WORLD, address })).not.toContain(undefined);
  });
});

describe("ranks-disagree", () => {
  function setUp(): { table: Table; call: ExchangeCall } {
    const table = new Table(2);
    const to = table.allocate(64).address;
    const from = table.allocate(64).address;
    return { table, call: { name: "allReduce", team: WORLD, dtype: "f32", count: 4, reduction: "sum", to, from } };
  }

  it.each<[string, (call: ExchangeCall) => Partial<ExchangeCall>, string]>([
    ["different collectives", () => ({ name: "reduceScatter" }), 'reduceScatter("sum") of 4 f32 for each rank'],
    ["different dtypes", () => ({ dtype: "i32" }), "of 4 i32"],
    ["different numbers of elements", () => ({ count: 5 }), "of 5 f32"],
    ["different operations", () => ({ reduction: "max" }), '"max"'],
    ["different places for `to`", ({ to }) => ({ to: to + 16 }), "`to` at byte 16 of symmetric tensor 1"],
    ["different places for `from`", ({ to }) => ({ from: to }), "`from` at symmetric tensor 1"],
    ["overlap", ({ to }) => ({ from: to + 4 }), "from byte 4 of symmetric tensor 1"],
    ["not within one symmetric tensor", ({ to }) => ({ to: to + 52 }), "16 bytes at byte 52"],
    ["a team that this rank is not in", () => ({ team: 5 }), "team: 5"],
  ])("%s", (headline, change, detail) => {
    const { table, call } = setUp();
    table.post(0, collective(call), HOST, 10);
    table.post(1, collective({ ...call, ...change(call) }), HOST, 20);
    const { code, message } = table.fault();
    expect(code).toBe("ranks-disagree");
    expect(message.split("\n")[0]).toContain(headline);
    expect(message).toContain(detail);
    expect(message).toMatch(/rank 1, on the host, calls .*\n {2}--> step.ts:20:1/);
  });

  it("different roots", () => {
    const { table, call } = setUp();
    for (const root of table.ranks)
      table.post(root, collective({ ...call, name: "broadcast", reduction: undefined, root }));
    expect(table.fault().message).toMatch(/different roots\n.*broadcast\(root 0\)[^]*broadcast\(root 1\)/);
  });

  it("different scopes, with each block's coordinates", () => {
    const table = new Table(2);
    table.begin([2, 3]);
    table.post(0, { ...barrier(), scope: "block" } as Request, 5, 10);
    table.post(1, { ...barrier(), scope: "warp" } as Request, 0, 20);
    const { message, location } = table.fault();
    expect(message).toContain(
      'rank 0, in block (1, 2) of step, calls barrier(), with scope "block"\n  --> step.ts:10:1',
    );
    expect(message).toContain(
      'rank 1, in block (0, 0) of step, calls barrier(), with scope "warp"\n  --> step.ts:20:1',
    );
    expect(location?.line).toBe(10);
  });

  it("the host against a kernel", () => {
    const table = new Table(2);
    table.begin([1], [0]);
    table.post(0, barrier(), 0);
    table.post(1, barrier());
    expect(table.fault().message).toContain("both in a kernel and on the host");
  });

  it.each([
    [1, "two blocks"],
    [0, "two warps or threads of one block"],
  ])("a second caller on one rank, in block %d", (block, callers) => {
    const table = new Table(2);
    table.begin([2]);
    table.post(1, barrier(), 0);
    table.post(1, barrier(), block);
    expect(table.fault().message).toContain(`${callers} of rank 1 are in collectives of the world at once`);
  });

  it("a member that has ended, or finalises", () => {
    const ending = new Table(3);
    ending.post(1, barrier());
    expect(ending.fault({ ended: [0, 2] }).message).toContain("ranks 0 and 2 have reached the end of the script");

    const table = new Table(2);
    table.post(0, barrier(table.split(0, 1, 2)[0]));
    table.post(1, {
      kind: "host",
      call: { name: "gather", team: WORLD, bytes: new Uint8Array(), purpose: "finalize()" },
    });
    expect(table.fault().message).toMatch(
      /team of ranks 0 and 1 do not all call barrier[^]*rank 1, on the host, calls finalize/,
    );
  });
});

describe("deadlock", () => {
  it("lists what every rank waits for", () => {
    const table = new Table(4);
    const { address } = table.allocate(16);
    const pair = table.split(0, 1, 2);
    table.begin([8]);
    for (let block = 0; block < 8; block++) table.post(0, wait(address + 8, 2n), block, 10);
    table.post(1, atomic("add", 0, address + 8, [1n]), 0);
    table.post(1, barrier(pair[1]), 3, 20);
    const { code, message } = table.fault({ ended: [3], polling: { 2: [{ block: 1, site: 30 }] } });
    expect(code).toBe("deadlock");
    expect(message.split("\n").slice(0, -1)).toEqual([
      "every rank waits, and none can go on",
      "rank 0, in blocks 0, 1, 2, 3, 4, 5 and 2 more of step, waits for a signal: flag 1 of symmetric tensor 1 (made on line 1) is 1, and must be >= 2",
      "  --> step.ts:10:1",
      "rank 1, in block 3 of step, waits for rank 0 in barrier(), on the team of ranks 0 and 1",
      "  --> step.ts:20:1",
      "rank 2, in block 1 of step, loops on memory that nothing changes",
      "  --> step.ts:30:1",
      "rank 3 has reached the end of the script",
    ]);
  });

  it("is not reported while a word that a rank polls on another changes", () => {
    const table = new Table(2);
    const { address, copies } = table.allocate(8);
    table.begin();
    const poll = (): boolean => {
      table.post(0, atomic("load", 1, address, []), 0);
      return table.turn()[0].hasChanged;
    };
    expect(poll()).toBe(true);
    new Uint8Array(copies[1]).fill(1);
    expect(poll()).toBe(true);
    expect(poll).toThrow("every rank waits");
  });
});

it("a log merges neighbouring accesses, but never across an event", () => {
  const log = new LogWriter();
  const site = () => undefined;
  const access = (block: number, kind: "read" | "write", address: number) =>
    log.addAccess({ block, site }, { kind, rank: 0, address, bytes: 16 });
  for (const address of [16, 32, 0]) {
    access(0, "read", address);
    access(0, "write", address);
    access(1, "read", address);
  }
  access(0, "read", 64);
  log.add({ kind: "note", block: 0, site: 0, note: { kind: "quiet" } });
  access(0, "read", 80);
  const shown = [...eventsOf(log.take())].map(({ block, note }: any) =>
    [block, note.kind, note.address, note.bytes].join(" ").trim(),
  );
  expect(shown).toEqual(["0 read 0 48", "0 write 0 48", "1 read 0 48", "0 read 64 16", "0 quiet", "0 read 80 16"]);
});
