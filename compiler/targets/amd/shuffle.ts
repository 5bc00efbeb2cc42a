/** Moves a word between lanes. DPP costs at most one vector instruction; the `ds` forms go through the LDS's crossbar. */
import type { LlvmFunction, TypedValue } from "../../llvm/function.js";
import type { ThreadPrinter } from "../../llvm/thread.js";
import type { ShuffleInstruction } from "../../thread/ir.js";
import type { Processor } from "./processors.js";

const DPP = { rowRotateRight: 0x120, rowMirror: 0x140, rowHalfMirror: 0x141, rowXorMask: 0x160 } as const;
const ALL_ROWS = 0xf;
const ALL_BANKS = 0xf;
/** Each lane of a row of 16 selects its own place. */
const SAME_PLACE = [0x76543210, 0xfedcba98 | 0];

const word = (value: string | number): TypedValue => ["i32", String(value)];

function dppControl(mask: number, isRdna: boolean): number | undefined {
  if (mask < 4) return [0, 1, 2, 3].reduce((control, lane) => control | ((lane ^ mask) << (2 * lane)), 0);
  if (mask < 16 && isRdna) return DPP.rowXorMask + mask;
  return { 7: DPP.rowHalfMirror, 8: DPP.rowRotateRight + 8, 15: DPP.rowMirror }[mask];
}

function xorByConstant(f: LlvmFunction, value: TypedValue, mask: number, isRdna: boolean): string {
  const control = dppControl(mask, isRdna);
  if (control !== undefined) {
    // With no old value, LLVM folds the move into its user. On gfx11 that can give a form that its own assembler refuses.
    const settings = [word(control), word(ALL_ROWS), word(ALL_BANKS), ["i1", String(!isRdna)] as const];
    return f.call("i32", "llvm.amdgcn.update.dpp.i32", [isRdna ? value : word("poison"), value, ...settings]);
  }
  if (mask === 16 && isRdna) {
    const settings = [...SAME_PLACE.map(word), ["i1", "false"] as const, ["i1", "true"] as const];
    return f.call("i32", "llvm.amdgcn.permlanex16.i32", [word("poison"), value, ...settings]);
  }
  // The pattern is five bits each to XOR, to OR and to AND with the lane.
  return f.call("i32", "llvm.amdgcn.ds.swizzle", [value, word((mask << 10) | 0x1f)]);
}

function ownLane(f: LlvmFunction, waveSize: number): string {
  const low = f.call("i32", "llvm.amdgcn.mbcnt.lo", [word(-1), word(0)]);
  return waveSize === 32 ? low : f.call("i32", "llvm.amdgcn.mbcnt.hi", [word(-1), word(low)]);
}

export function printShuffle(
  printer: ThreadPrinter,
  { mode, args }: ShuffleInstruction,
  { waveSize }: Processor,
): string {
  const { f } = printer;
  const value = word(printer.value(args[0]));
  const given = printer.value(args[1]);
  if (args[1].constant !== undefined) {
    const constant = Number(args[1].constant) & (waveSize - 1);
    if (mode === "lane") return f.call("i32", "llvm.amdgcn.readlane.i32", [value, word(constant)]);
    if (constant < 32) return xorByConstant(f, value, constant, waveSize === 32);
  }
  const lane = mode === "lane" ? given : f.value(`xor i32 ${ownLane(f, waveSize)}, ${given}`);
  return f.call("i32", "llvm.amdgcn.ds.bpermute", [word(f.value(`shl i32 ${lane}, 2`)), value]);
}
