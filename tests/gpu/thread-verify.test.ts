/** The verifier of the thread IR names each rule that a program breaks. */
import { describe, expect, it } from "vitest";
import { scalar, type ThreadBuilder } from "../../compiler/thread/builder.js";
import type { Draft, Instruction, Register, RegisterType, ThreadProgram } from "../../compiler/thread/ir.js";
import { verifyThreadProgram } from "../../compiler/thread/verify.js";
import type { DTypeName } from "../../core/dtypes.js";
import { threadProgram } from "./thread-programs.js";

type Fill = (b: ThreadBuilder) => unknown;

/** `f32x4` is four lanes of `f32`. */
function typesOf(text: string): RegisterType[] {
  return (text.match(/\S+/g) ?? []).map((word) => {
    const [dtype, lanes = "1"] = word.split("x");
    return { dtype: dtype as DTypeName, lanes: Number(lanes) };
  });
}

/** Registers whose values are not known. */
const values = (b: ThreadBuilder, types: string): Register[] => b.native("values", [], typesOf(types));

/** One instruction with operands and results of these types. */
const one =
  (fields: object, operands: string, results: string): Fill =>
  (b) =>
    b.emit({ ...fields, args: values(b, operands) } as Draft, typesOf(results));

const map = (fn: string): object => ({ kind: "map", fn });
const LOAD = { kind: "load", space: "global", offset: 0, invariant: false };
const STORE = { kind: "store", space: "shared", offset: 0 };
const ATOMIC = { kind: "atomic", atomic: "add", space: "global", offset: 0, order: "relaxed", scope: "device" };
const BARRIER = { kind: "barrier", global: false };
const native = (text: string, effect = "ordered"): object => ({ kind: "native", text, effect });

function hazard(start: number, end: number): object {
  return { kind: "hazard", touches: [{ region: { space: "shared", start, end }, writes: true }], synchronised: false };
}

const storeAt =
  (address: number, offset: number): Fill =>
  (b) =>
    b.store({ space: "shared", offset }, b.int(address), b.true, values(b, "f32 f32"));

const branch =
  (condition: string, then: string, otherwise: string): Fill =>
  (b) =>
    b.if(
      values(b, condition)[0],
      () => values(b, then),
      () => values(b, otherwise),
    );

const loop =
  (operands: string, params: string, yields: string, results: string): Fill =>
  (b) => {
    const fields = {
      kind: "loop",
      params: typesOf(params).map((type) => b.register(type)),
      body: { instructions: [], yields: values(b, yields) },
    };
    one(fields, operands, results)(b);
  };

/** Gives the instruction that defines `register` other results. */
function redefine(b: ThreadBuilder, register: Register, results: Register[]): void {
  Object.assign(b.definitionOf(register) as Instruction, { results });
}

const verify = (fill: Fill, header?: Partial<ThreadProgram>): void => verifyThreadProgram(threadProgram(fill, header));

describe("the verifier of the thread IR", () => {
  it.each<[string, Fill]>([
    ["a comparison", one(map("lt"), "f32 f32", "bool")],
    ["a select", one(map("select"), "bool f16 f16", "f16")],
    ["a paired cast", one(map("cast"), "f32x2", "bf16x2")],
    ["a load of 16 bytes", one({ ...LOAD, invariant: true }, "u64 bool u32x4", "u32x4")],
    ["a store at the end of shared memory", storeAt(240, 8)],
    ["a negative offset", one({ ...STORE, offset: -4 }, "i32 bool f32", "")],
    ["a compare-and-swap", one({ ...ATOMIC, atomic: "cas" }, "u64 bool u32 u32", "u32")],
    ["an atomic store", one({ ...ATOMIC, atomic: "store" }, "u64 bool u32", "")],
    ["a dollar sign before a number", one(native("bra $$9; mov $0, $1;"), "i32", "i32")],
    ["a hazard on all of shared memory", one(hazard(0, 256), "", "")],
    ["a branch", branch("bool", "f32", "f32")],
    ["a loop", loop("bool f32", "f32", "bool f32", "f32")],
  ])("accepts %s", (_, fill) => {
    expect(() => verify(fill)).not.toThrow();
  });

  it.each<[string, Fill]>([
    ["the number of operands should be 2, not 1", one(map("add"), "f32", "f32")],
    ["the number of results should be 1, not 0", one(map("add"), "f32 f32", "")],
    ["operand 0 should be f32, not i32", one(map("add"), "i32 f32", "f32")],
    ["operand 0 should be f32, not f32x2", one(map("add"), "f32x2 f32x2", "f32x2")],
    ["operand 0 should be bool, not f32", one(map("select"), "f32 f32 f32", "f32")],
    ["result 0 should be bool, not f32", one(map("lt"), "f32 f32", "f32")],
    ["f16 is outside the domain of add", one(map("add"), "f16 f16", "f16")],
    ["f32 is outside the domain of shl", one(map("shl"), "f32 f32", "f32")],
    ["a bitcast should be a reinterpret", one(map("bitcast"), "f32", "u32")],
    ["operand 0 should be f32x2, not f64x2", one(map("cast"), "f64x2", "f16x2")],
    ["a vector should have at least two lanes", one({ kind: "pack" }, "f32", "f32")],
    ["operand 1 should be f32, not u32", one({ kind: "pack" }, "f32 u32", "f32x2")],
    ["result 0 should be f32x2, not f32x4", one({ kind: "pack" }, "f32 f32", "f32x4")],
    ["is a vector of bool", one({ kind: "pack" }, "bool bool", "boolx2")],
    ["should have a whole number of lanes", one(native("x"), "", "f32x0.5")],
    ["the operand should be a vector", one({ kind: "extract", lane: 0 }, "f32", "f32")],
    ["the vector has no lane 2", one({ kind: "extract", lane: 2 }, "f32x2", "f32")],
    ["result 0 should be f32, not u32", one({ kind: "extract", lane: 1 }, "f32x2", "u32")],
    ["should have the same size", one({ kind: "reinterpret" }, "f16x2", "u64")],
    ["a bool has no bytes", one({ kind: "reinterpret" }, "bool", "u8")],
    ["operand 2 should be i32, not i64", one({ kind: "wideMultiplyAdd" }, "u64 i32 i64", "u64")],
    ["the axis should be 0, 1 or 2", one({ kind: "index", query: "thread", axis: 3 }, "", "i32")],
    ["result 0 should be i32, not u32", one({ kind: "index", query: "block", axis: 0 }, "", "u32")],
    ["operand 0 should be u64, not i32", one(LOAD, "i32 bool f32", "f32")],
    ["operand 1 should be bool, not u8", one(LOAD, "u64 u8 f32", "f32")],
    ["result 0 should be f32, not f32x2", one(LOAD, "u64 bool f32", "f32x2")],
    ["bytes wide, not 32", one(LOAD, "u64 bool f64x4", "f64x4")],
    ["bytes wide, not 12", one(STORE, "i32 bool f32x3", "")],
    ["a bool should be a u8 in memory", one(LOAD, "u64 bool bool", "bool")],
    ["the offset should be a whole number", one({ ...LOAD, offset: NaN }, "u64 bool f32", "f32")],
    ["only global memory can be invariant", one({ ...LOAD, space: "shared", invariant: true }, "i32 bool u8", "u8")],
    ["operand 0 should be i32, not u64", one(STORE, "u64 bool f32", "")],
    ["the number of results should be 0, not 1", one(STORE, "i32 bool f32", "f32")],
    ["within the 256 bytes of shared memory", one({ ...STORE, offset: 256 }, "i32 bool u8", "")],
    ["within the 256 bytes of shared memory", storeAt(248, 8)],
    ["within the 256 bytes of shared memory", storeAt(0, -8)],
    ["the address 12 should be a multiple of 8", storeAt(8, 4)],
    ["the number of operands should be 4, not 3", one({ ...ATOMIC, atomic: "cas" }, "u64 bool u32", "u32")],
    ["the number of results should be 0, not 1", one({ ...ATOMIC, atomic: "store" }, "u64 bool u32", "u32")],
    ["operand 2 should be f32, not u32", one(ATOMIC, "u64 bool u32", "f32")],
    ["within the 256 bytes", one({ ...ATOMIC, space: "shared", offset: 256 }, "i32 bool u32", "u32")],
    ["operand 0 should be u32, not f32", one({ kind: "shuffle", mode: "xor" }, "f32 i32", "f32")],
    ["the number of operands should be 0, not 1", one(BARRIER, "i32", "")],
    ["the block's 64 threads", one({ ...BARRIER, group: { id: 1, threads: 96 } }, "", "")],
    ["the id of a barrier", one({ ...BARRIER, group: { id: -1, threads: 32 } }, "", "")],
    ["the text names $2", one(native("add $0, $1, $2;"), "i32", "i32")],
    ["it would always be removed", one(native("fence;", "removable"), "", "")],
    ["a region should lie within the 256 bytes", one(hazard(128, 257), "", "")],
    ["a region should lie within the 256 bytes", one(hazard(128, 64), "", "")],
    ["operand 0 should be bool, not i32", branch("i32", "", "")],
    ["else-yield 0 should be f32, not i32", branch("bool", "f32", "i32")],
    ["the number of else-yields should be 1, not 0", branch("bool", "f32", "")],
    ["operand 1 should be f32, not i32", loop("bool i32", "f32", "bool f32", "f32")],
    ["the number of yields should be 2, not 1", loop("bool f32", "f32", "f32", "f32")],
    ["yield 1 should be f32, not f64", loop("bool f32", "f32", "bool f64", "f32")],
    ["result 0 should be f32, not i32", loop("bool f32", "f32", "bool f32", "i32")],
    ["the constant 0.1 does not fit f32", (b) => b.native("use", [b.constant("f32", 0.1)])],
    ["%2 is used before it is defined", (b) => b.native("use", [b.register(scalar("f32"))])],
    ["%2 is used before it is defined", (b) => b.loop(b.true, [], () => [b.register(scalar("bool"))])],
    ["two different registers have the number 2", (b) => b.native("use", [{ ...values(b, "f32")[0], dtype: "i32" }])],
    [
      "%2 should be defined once",
      (b) =>
        redefine(b, values(b, "f32")[0], [
          { id: 2, ...scalar("f32") },
          { id: 2, ...scalar("f32") },
        ]),
    ],
    ["the constant 7 should have no definition", (b) => redefine(b, values(b, "i32")[0], [b.int(7)])],
  ])("finds that %s", (rule, fill) => {
    expect(() => verify(fill)).toThrow(rule);
  });

  it("ends the scope of a register with its body", () => {
    const inner: Register[] = [];
    const fromOtherArm: Fill = (b) =>
      b.if(
        values(b, "bool")[0],
        () => void inner.push(...values(b, "f32")),
        () => void b.native("use", inner),
      );
    const afterLoop: Fill = (b) => {
      b.repeat(b.int(0), b.int(4), [], (trip) => {
        inner[0] = trip;
        return [];
      });
      b.native("use", inner);
    };
    for (const fill of [fromOtherArm, afterLoop])
      expect(() => verify(fill)).toThrow("outside the body that defines it");
  });

  const flag = { kind: "scalar", dtype: "bool", source: { kind: "scalar", slot: 0 } } as const;

  it.each<[string, Partial<ThreadProgram>]>([
    ["only ASCII letters", { name: "größe" }],
    ["at least one thread along each axis", { threads: [32, 0, 1] }],
    ["the size of shared memory", { sharedBytes: NaN }],
    ["the register limit", { registerLimit: 0 }],
    ["parameter 0 should be u8, not bool", { params: [{ register: { id: 9, ...scalar("bool") }, parameter: flag }] }],
    ["should yield nothing", { body: { instructions: [], yields: [{ id: 9, ...scalar("i32"), constant: 0 }] } }],
  ])("finds in the header: %s", (rule, header) => {
    expect(() => verify(() => {}, header)).toThrow(rule);
  });

  it("refuses a hazard where barriers have been placed", () => {
    const program = threadProgram((b) => b.when(values(b, "bool")[0], () => one(hazard(0, 4), "", "")(b)));
    expect(() => verifyThreadProgram(program, "placeBarriers", { allowsHazards: false })).toThrow("no hazard should");
  });

  it("names the kernel, the pass, the instruction and its source", () => {
    const program = threadProgram(one(map("add"), "i32 f32", "f32"));
    expect(() => verifyThreadProgram(program, "emitThreads")).toThrow(
      "invalid thread IR in probe after emitThreads, in `%4: f32 = add %2, %3`, from `x + y`: operand 0 should be f32",
    );
  });
});
