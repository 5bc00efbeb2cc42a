/** `wmma`. The ISA keeps its fragments opaque, so here lanes simply take the elements in turn. */
import { accessBy, COLLECTIVE } from "../checker/access.js";
import { fault } from "../checker/faults.js";
import { elementNamed, type ElementName } from "../matrix/elements.js";
import { Fragment } from "../matrix/fragments.js";
import { addressIn, ADDRESSES, STAGE, STAGE_WORDS, transfer } from "../memory/transfer.js";
import { takeSpace } from "../memory/windows.js";
import type { Opcode } from "../translate/opcode.js";
import type { Decoders, Form } from "../translate/program.js";
import { warpMultiply } from "./mma.js";
import { requireWholeWarp, uniform } from "./steps.js";

const TYPES = ["f16", "bf16", "tf32", "f32", "f64", "s8", "u8", "s32"] as const;
const SHAPES = /^(m16n16k16|m8n32k16|m32n8k16|m16n16k8|m8n8k4)$/;
const ROW_ALIGNMENT = 16;

type Role = "a" | "b" | "c" | "d";

/** As the product holds it: B has a row for each N. */
const extentOf = (role: Role, [m, n, k]: readonly number[]): [rows: number, columns: number] =>
  role === "a" ? [m, k] : role === "b" ? [n, k] : [m, n];

function fragmentOf(opcode: Opcode, role: Role, shape: readonly number[], type: ElementName): Fragment {
  if (type === "bf16" || type === "tf32" || type === "f64") opcode.needs(80);
  const [rows, columns] = extentOf(role, shape);
  // Operands of f16 always fill eight registers, with copies.
  const perLane = type === "f16" && (role === "a" || role === "b") ? 16 : (rows * columns) / 32;
  return new Fragment(elementNamed(type), perLane, (lane, i) => (32 * i + lane) % (rows * columns));
}

function loadOrStore(opcode: Opcode, loads: boolean, shape: readonly number[]): Form {
  const role = loads ? opcode.oneOf("a", "b", "c") : opcode.oneOf("d");
  const followsRows = (opcode.oneOf("row", "col") === "row") !== (role === "b");
  const space = takeSpace(opcode);
  const { element, perLane, place, registers, registerType } = fragmentOf(opcode, role, shape, opcode.oneOf(...TYPES));
  const [rows, columns] = extentOf(role, shape);
  const { bits } = element;
  const field = -1 >>> Math.max(32 - bits, 0);

  return (operands) => {
    const results = loads ? operands.destinations(registerType, registers) : undefined;
    const address = operands.address(space);
    const held = results ?? operands.sources(registerType, registers);
    const strideRow = operands.remaining > 0 ? operands.source("u32") : undefined;
    operands.aligned();
    if (loads) operands.touches(space, bits / 8);
    else operands.stores(space, bits / 8);
    return (warp, mask) => {
      requireWholeWarp(warp, mask);
      const { words } = warp;
      const base = addressIn(warp, address, 0);
      const stride =
        strideRow === undefined ? (followsRows ? columns : rows) : uniform(warp, mask, strideRow, "the stride");
      if (base % ROW_ALIGNMENT !== 0 || (strideRow !== undefined && ((stride * bits) / 8) % ROW_ALIGNMENT !== 0)) {
        throw fault(
          warp,
          "misaligned-access",
          `gives wmma a matrix whose rows are not aligned to ${ROW_ALIGNMENT} bytes`,
        );
      }
      const access = accessBy(warp, loads ? "read" : "write", COLLECTIVE);
      for (let i = 0; i < perLane; i++) {
        const row = held[bits === 64 ? i : (i * bits) >> 5];
        const shift = (i * bits) & 31;
        for (let lane = 0; lane < 32; lane++) {
          const r = Math.floor(place(lane, i) / columns);
          const c = place(lane, i) % columns;
          ADDRESSES[lane] = base + ((followsRows ? r * stride + c : c * stride + r) * bits) / 8;
          STAGE[lane * STAGE_WORDS] = words[row + lane] >>> shift;
          if (bits === 64) STAGE[lane * STAGE_WORDS + 1] = words[row + 32 + lane];
        }
        transfer(access, mask, space, bits / 8);
        for (let lane = 0; loads && lane < 32; lane++) {
          words[row + lane] = (words[row + lane] & ~(field << shift)) | (STAGE[lane * STAGE_WORDS] << shift);
          if (bits === 64) words[row + 32 + lane] = STAGE[lane * STAGE_WORDS + 1];
        }
      }
    };
  };
}

function multiply(opcode: Opcode, shape: readonly number[]): Form {
  opcode.oneOf("row", "col");
  opcode.oneOf("row", "col");
  const d = opcode.oneOf(...TYPES);
  const second = opcode.oneOf(...TYPES);
  const b = opcode.optional(...TYPES);
  const c = opcode.optional(...TYPES);
  // With f16 operands, only the types of D and C are written.
  const types: ElementName[] = b === undefined || c === undefined ? [d, "f16", "f16", second] : [d, second, b, c];
  if (d === "f64") opcode.flag("rn");
  const fragments = (["d", "a", "b", "c"] as const).map((role, i) => fragmentOf(opcode, role, shape, types[i]));
  return warpMultiply(shape, fragments, d === "s32" && opcode.flag("satfinite"));
}

export const WMMA: Decoders = {
  wmma(opcode) {
    const action = opcode.oneOf("load", "store", "mma");
    opcode.expect("sync", "aligned");
    const shape = opcode.numbers(SHAPES);
    return action === "mma" ? multiply(opcode, shape) : loadOrStore(opcode, action === "load", shape);
  },
};
