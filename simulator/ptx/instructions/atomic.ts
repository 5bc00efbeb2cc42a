/** `atom` and `red`. */
import { encodeFloat } from "../../../core/floats.js";
import { accessBy, manner } from "../checker/access.js";
import { observe, publish } from "../checker/flags.js";
import { lanesOf } from "../machine/lanes.js";
import { fromStage, toStage } from "../memory/staging.js";
import { ADDRESSES, count, resolve, STAGE, STAGE_WORDS, transferUncounted } from "../memory/transfer.js";
import { spaceOfWindow, takeSpace } from "../memory/windows.js";
import { flush, narrowFormat, smallestNormal, valuesOf, wordOfFloat } from "../numerics/formats.js";
import type { Opcode } from "../translate/opcode.js";
import type { Decoders, Form } from "../translate/program.js";
import { bitsOf, elementOf, HALVES, isSigned, type PtxType } from "../translate/types.js";
import { maximumNumber, minimumNumber } from "./float.js";
import { notePoll } from "./load-store.js";
import { takeCacheHints, takeScope, takeVector } from "./qualifiers.js";

export const REDUCTIONS = ["add", "min", "max", "and", "or", "xor", "inc", "dec"] as const;
export type Reduction = (typeof REDUCTIONS)[number];

/** Folds the element of `operand` at one offset into the element of `target` at another. */
export type Fold = (target: DataView, at: number, operand: DataView, from: number) => void;

const INTEGER_RULES: Record<Reduction, (old: bigint, operand: bigint) => bigint> = {
  add: (a, b) => a + b,
  min: (a, b) => (a < b ? a : b),
  max: (a, b) => (a > b ? a : b),
  and: (a, b) => a & b,
  or: (a, b) => a | b,
  xor: (a, b) => a ^ b,
  inc: (a, b) => (a >= b ? 0n : a + 1n),
  dec: (a, b) => (a === 0n || a > b ? b : a - 1n),
};
const FLOAT_RULES: Partial<Record<Reduction, (old: number, operand: number) => number>> = {
  add: (a, b) => a + b,
  min: minimumNumber,
  max: maximumNumber,
};

/** Undefined if the type has no such reduction. In global memory, f32 additions flush subnormals: `flushes`. */
export function foldOf(reduction: Reduction, type: PtxType, flushes: boolean): Fold | undefined {
  if (/^[bus](32|64)$/.test(type)) {
    const rule = INTEGER_RULES[reduction];
    if (bitsOf(type) === 64) {
      const get = isSigned(type) ? "getBigInt64" : "getBigUint64";
      return (target, at, operand, from) =>
        target.setBigUint64(at, rule(target[get](at, true), operand[get](from, true)), true);
    }
    const read = (view: DataView, at: number): bigint =>
      BigInt(isSigned(type) ? view.getInt32(at, true) : view.getUint32(at, true));
    return (target, at, operand, from) =>
      target.setInt32(at, Number(rule(read(target, at), read(operand, from))), true);
  }
  const rule = FLOAT_RULES[reduction];
  if (rule !== undefined && (type === "f16" || type === "bf16")) {
    const values = valuesOf(type);
    const format = narrowFormat(type);
    return (target, at, operand, from) =>
      target.setUint16(
        at,
        encodeFloat(format, rule(values[target.getUint16(at, true)], values[operand.getUint16(from, true)])),
        true,
      );
  }
  if (reduction !== "add") return undefined;
  if (type === "f64") {
    return (target, at, operand, from) =>
      target.setFloat64(at, target.getFloat64(at, true) + operand.getFloat64(from, true), true);
  }
  if (type !== "f32") return undefined;
  const smallest = flushes ? smallestNormal(type) : 0;
  const read = (view: DataView, at: number): number => flush(view.getFloat32(at, true), smallest);
  return (target, at, operand, from) =>
    target.setInt32(at, wordOfFloat(flush(Math.fround(read(target, at) + read(operand, from)), smallest)), true);
}

const SLOT_BYTES = 4 * STAGE_WORDS;
const [FIRST, SECOND, OLD] = [0, 1, 2].map(() => new Int32Array(STAGE.length));
const [STAGE_VIEW, FIRST_VIEW, SECOND_VIEW] = [STAGE, FIRST, SECOND].map(({ buffer }) => new DataView(buffer));

/** Changes one lane's old value, which is in the stage, into its new one. */
type Update = (slot: number, isGlobal: boolean) => void;

function updateOf(opcode: Opcode, operation: Reduction | "exch" | "cas", type: PtxType, bytes: number): Update {
  const offsets = (step: number): number[] => Array.from({ length: bytes / step }, (_, i) => i * step);
  if (operation === "exch" || operation === "cas") {
    const halves = offsets(2);
    const source = operation === "cas" ? SECOND_VIEW : FIRST_VIEW;
    return (slot) => {
      if (
        operation === "cas" &&
        halves.some((at) => STAGE_VIEW.getUint16(slot + at) !== FIRST_VIEW.getUint16(slot + at))
      )
        return;
      for (const at of halves) STAGE_VIEW.setUint16(slot + at, source.getUint16(slot + at));
    };
  }
  const element = elementOf(type);
  const [inShared, inGlobal] = [false, true].map((flushes) => foldOf(operation, element, flushes));
  if (inShared === undefined || inGlobal === undefined)
    throw opcode.unsupported(`.${type} has no atomic .${operation}`);
  const elements = offsets(bitsOf(element) / 8);
  return (slot, isGlobal) => {
    for (const at of elements) (isGlobal ? inGlobal : inShared)(STAGE_VIEW, slot + at, FIRST_VIEW, slot + at);
  };
}

function atomic(opcode: Opcode): Form {
  const returns = opcode.name === "atom";
  const semantics = opcode.optional("relaxed", "acquire", "release", "acq_rel") ?? "relaxed";
  const scope = takeScope(opcode);
  const space = takeSpace(opcode);
  const operation = returns ? opcode.oneOf(...REDUCTIONS, "exch", "cas") : opcode.oneOf(...REDUCTIONS);
  const skipPolicy = takeCacheHints(opcode);
  const length = takeVector(opcode);
  const type = opcode.oneOf("b16", "b32", "b64", "b128", "u32", "u64", "s32", "s64", "f32", "f64", ...HALVES);
  if (HALVES.some((half) => half === type)) opcode.expect("noftz");
  if (length > 1 || type === "b128" || elementOf(type) === "bf16") opcode.needs(90);
  const bytes = (length * bitsOf(type)) / 8;
  if (bytes > 16) throw opcode.unsupported("no atomic is that wide");
  const update = updateOf(opcode, operation, type, bytes);
  const how = manner({ strong: true, scope, updates: true });
  const ordering = { semantics, scope, space };

  return (operands) => {
    const deliver = returns ? fromStage(operands.destinations(type, length), type) : undefined;
    const address = operands.address(space);
    const inputs = (operation === "cas" ? [FIRST, SECOND] : [FIRST]).map((copy) => {
      return { copy, gather: toStage(operands.sources(type, length), type) };
    });
    skipPolicy(operands);
    operands.stores(space, bytes);
    return (warp, mask) => {
      resolve(warp, address);
      for (const { copy, gather } of inputs) {
        gather(warp);
        copy.set(STAGE);
      }
      const read = accessBy(warp, "read", how);
      const write = accessBy(warp, "write", how);
      for (const lane of lanesOf(mask)) {
        transferUncounted(read, 1 << lane, space, bytes);
        for (let word = lane * STAGE_WORDS; word < lane * STAGE_WORDS + 4; word++) OLD[word] = STAGE[word];
        update(lane * SLOT_BYTES, (space === "generic" ? spaceOfWindow(ADDRESSES[lane]) : space) === "global");
        transferUncounted(write, 1 << lane, space, bytes);
      }
      count(warp, mask, space, bytes);
      warp.launch.ranks?.noteAtomic(warp, mask, returns ? "atom" : "red", ordering, bytes);
      if (returns) observe(warp, mask, ordering);
      publish(warp, mask, ordering);
      if (deliver === undefined) return warp.noteStore(mask, space === "shared");
      STAGE.set(OLD);
      deliver(warp, mask);
      notePoll(warp, mask);
    };
  };
}

export const ATOMIC: Decoders = { atom: atomic, red: atomic };
