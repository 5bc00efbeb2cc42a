/**
 * The relocations that LLVM emits for position-independent code in the small code model, as the x86-64 psABI and
 * "ELF for the Arm 64-bit Architecture" define them. Bundles hold such code, so none is ever removed.
 */
import type { Architecture } from "../../../../compiler/targets/cpu/levels.js";

export interface RelocationKind {
  /**
   * Where it points: at the symbol, at a slot that holds the symbol's address (the GOT), or at code that jumps to it
   * (the PLT). A call of a function in the same object needs no such code.
   */
  readonly through: "symbol" | "slot" | "stub";
  /** Patches the bytes of `field`, which will lie at `place`. Throws a `RangeError` if `target` is out of reach. */
  apply(field: Buffer, target: bigint, place: bigint): void;
}

export interface InstructionSet {
  /** `e_machine`. */
  readonly machine: number;
  /** Code that jumps to the address in the eight bytes that follow it. */
  readonly stub: readonly number[];
  readonly relocations: Readonly<Record<number, RelocationKind | undefined>>;
}

type Apply = RelocationKind["apply"];

const absolute64: Apply = (field, target) => void field.writeBigUInt64LE(BigInt.asUintN(64, target));
const relative64: Apply = (field, target, place) => void field.writeBigInt64LE(target - place);
const relative32: Apply = (field, target, place) => void field.writeInt32LE(Number(target - place));

function signed(value: bigint, bits: number): bigint {
  if (BigInt.asIntN(bits, value) !== value) throw new RangeError(`${value} does not fit in ${bits} bits`);
  return value;
}

/** Puts the low `bits` of `value` into an instruction, from its bit `first` up. */
function insertBits(field: Buffer, value: bigint, first: number, bits: number): void {
  const mask = (2 ** bits - 1) << first;
  field.writeInt32LE((field.readInt32LE() & ~mask) | (Number(BigInt.asUintN(bits, value)) << first));
}

/** Of `b` and `bl`, which count instructions. */
const branch: Apply = (field, target, place) => insertBits(field, signed((target - place) >> 2n, 26), 0, 26);

/** Of `adrp`, which counts pages of 4 KiB and holds the count in two parts. */
const page: Apply = (field, target, place) => {
  const pages = signed((target >> 12n) - (place >> 12n), 21);
  insertBits(field, pages, 29, 2);
  insertBits(field, pages >> 2n, 5, 19);
};

/** Of the `add`, load or store after an `adrp`. A load or a store counts in units of its own size. */
const withinPage =
  (unitBytes: bigint): Apply =>
  (field, target) => {
    if (target % unitBytes !== 0n) throw new RangeError(`${target} is not a multiple of ${unitBytes}`);
    insertBits(field, (target & 0xfffn) / unitBytes, 10, 12);
  };

export const INSTRUCTION_SETS: Readonly<Record<Architecture, InstructionSet>> = {
  x64: {
    machine: 62,
    // jmp *2(%rip); int3; int3
    stub: [0xff, 0x25, 0x02, 0x00, 0x00, 0x00, 0xcc, 0xcc],
    relocations: {
      1: { through: "symbol", apply: absolute64 }, // R_X86_64_64
      2: { through: "symbol", apply: relative32 }, // R_X86_64_PC32
      4: { through: "stub", apply: relative32 }, // R_X86_64_PLT32
      9: { through: "slot", apply: relative32 }, // R_X86_64_GOTPCREL
      24: { through: "symbol", apply: relative64 }, // R_X86_64_PC64
      41: { through: "slot", apply: relative32 }, // R_X86_64_GOTPCRELX
      42: { through: "slot", apply: relative32 }, // R_X86_64_REX_GOTPCRELX
    },
  },
  arm64: {
    machine: 183,
    // ldr x16, #8; br x16
    stub: [0x50, 0x00, 0x00, 0x58, 0x00, 0x02, 0x1f, 0xd6],
    relocations: {
      257: { through: "symbol", apply: absolute64 }, // R_AARCH64_ABS64
      260: { through: "symbol", apply: relative64 }, // R_AARCH64_PREL64
      261: { through: "symbol", apply: relative32 }, // R_AARCH64_PREL32
      275: { through: "symbol", apply: page }, // R_AARCH64_ADR_PREL_PG_HI21
      277: { through: "symbol", apply: withinPage(1n) }, // R_AARCH64_ADD_ABS_LO12_NC
      278: { through: "symbol", apply: withinPage(1n) }, // R_AARCH64_LDST8_ABS_LO12_NC
      282: { through: "stub", apply: branch }, // R_AARCH64_JUMP26
      283: { through: "stub", apply: branch }, // R_AARCH64_CALL26
      284: { through: "symbol", apply: withinPage(2n) }, // R_AARCH64_LDST16_ABS_LO12_NC
      285: { through: "symbol", apply: withinPage(4n) }, // R_AARCH64_LDST32_ABS_LO12_NC
      286: { through: "symbol", apply: withinPage(8n) }, // R_AARCH64_LDST64_ABS_LO12_NC
      299: { through: "symbol", apply: withinPage(16n) }, // R_AARCH64_LDST128_ABS_LO12_NC
      311: { through: "slot", apply: page }, // R_AARCH64_ADR_GOT_PAGE
      312: { through: "slot", apply: withinPage(8n) }, // R_AARCH64_LD64_GOT_LO12_NC
    },
  },
};
