import { TilecError } from "../../../core/errors.js";
import { FIRST_LOCAL_ADDRESS, FIRST_SHARED_ADDRESS } from "../memory/windows.js";
import type { Variable } from "../syntax/tree.js";
import { ALWAYS, type SharedVariable } from "./program.js";
import { bitsOf, declaredType } from "./types.js";

/** What a register holds before it is written: a NaN as f32, f16 or bf16, and a wild index. */
const POISON = 0x7ffb7fad;

export const alignUp = (value: number, alignment: number): number => Math.ceil(value / alignment) * alignment;

export function measure(variable: Variable): { bytes: number; alignment: number } {
  const elementBytes = bitsOf(declaredType(variable.type)) / 8;
  if (elementBytes < 1) throw new TilecError("invalid-ptx", `${variable.name}: a predicate must be a register`);
  return { bytes: elementBytes * (variable.length ?? 0), alignment: variable.alignment ?? elementBytes };
}

/** Hands out a kernel's rows of registers, and its addresses in shared and local memory. */
export class Storage {
  readonly specialRows = new Map<string, number>();
  readonly sharedVariables: SharedVariable[] = [];
  /** The variable of each constant that is a shared address. Dynamic shared memory has no extent, and is undefined. */
  readonly sharedRows = new Map<number, SharedVariable | undefined>();
  sharedGranule = 16;
  globalGranule = 16;
  localBytes = 0;
  /** The `cta_group` of the kernel's `tcgen05` instructions. */
  ctaGroup: number | undefined;

  private words = 32;
  private nextPredicate = ALWAYS + 1;
  private sharedEnd = FIRST_SHARED_ADDRESS;
  private dynamicAlignment = 16;
  private readonly constants = new Map<number | bigint, number>();
  private readonly registers = new Map<Variable, Map<string, number>>();
  /** The rows that hold addresses in dynamic shared memory, by offset. Its start is known only at the end. */
  private readonly dynamicRows = new Map<number, number>();
  /** By row, the addresses of static shared variables. */
  private readonly staticRows = new Map<number, number>();

  /** Where results named `_` go. */
  readonly sink = this.rows(4);
  /** The carry flag of extended-precision arithmetic, as a predicate. */
  readonly carry = this.predicate();

  rows(count: number): number {
    this.words += 32 * count;
    return this.words - 32 * count;
  }

  predicate(): number {
    if (this.nextPredicate % 32 === 0) this.nextPredicate = this.rows(1);
    return this.nextPredicate++;
  }

  /** The inlined copies of a function share their registers, since a lane is in only one of them at a time. */
  register(declaration: Variable, name: string, bits: number): number {
    let rows = this.registers.get(declaration);
    if (rows === undefined) this.registers.set(declaration, (rows = new Map<string, number>()));
    let row = rows.get(name);
    if (row === undefined) rows.set(name, (row = bits === 1 ? this.predicate() : this.rows(Math.ceil(bits / 32))));
    return row;
  }

  /** One row for a number, two for a bigint. */
  constant(value: number | bigint): number {
    return this.intern(this.constants, value, typeof value === "bigint" ? 2 : 1);
  }

  special(name: string): number {
    return this.intern(this.specialRows, name, 1);
  }

  dynamicShared(variable: Variable, offset: number): number {
    this.dynamicAlignment = Math.max(this.dynamicAlignment, measure(variable).alignment);
    const row = this.intern(this.dynamicRows, offset, 2);
    this.sharedRows.set(row, undefined);
    return row;
  }

  /** A row of its own, so that the address can be told from a number that equals it. */
  staticShared(address: number, offset: number): number {
    const row = this.rows(2);
    this.staticRows.set(row, address + offset);
    this.sharedRows.set(
      row,
      this.sharedVariables.findLast((variable) => variable.address === address),
    );
    return row;
  }

  placeShared(variable: Variable): number {
    const { bytes, alignment } = measure(variable);
    const address = alignUp(this.sharedEnd, alignment);
    this.sharedEnd = address + bytes;
    this.sharedVariables.push({ name: variable.name, address, bytes });
    return address;
  }

  placeLocal(variable: Variable): number {
    const { bytes, alignment } = measure(variable);
    const offset = alignUp(this.localBytes, alignment);
    this.localBytes = offset + bytes;
    return FIRST_LOCAL_ADDRESS + offset;
  }

  get dynamicSharedAddress(): number {
    return alignUp(this.sharedEnd, this.dynamicAlignment);
  }

  initialWords(): Int32Array {
    const words = new Int32Array(this.words).fill(POISON);
    const fill = (row: number, value: number): unknown => words.fill(value, row, row + 32);
    words[ALWAYS] = -1;
    for (const [value, row] of this.constants) {
      fill(row, typeof value === "bigint" ? Number(BigInt.asIntN(32, value)) : value);
      if (typeof value === "bigint") fill(row + 32, Number(BigInt.asIntN(32, value >> 32n)));
    }
    for (const [offset, row] of this.dynamicRows) {
      fill(row, this.dynamicSharedAddress + offset);
      fill(row + 32, 0);
    }
    for (const [row, address] of this.staticRows) {
      fill(row, address);
      fill(row + 32, 0);
    }
    return words;
  }

  private intern<Key>(known: Map<Key, number>, key: Key, rows: number): number {
    let row = known.get(key);
    if (row === undefined) known.set(key, (row = this.rows(rows)));
    return row;
  }
}
