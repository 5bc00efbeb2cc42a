/** The little-endian, 64-bit ELF format, as far as AMD's code objects and the CPU's object files use it. */
import { internalError } from "./errors.js";

export const ELF = {
  headerBytes: 64,
  segmentBytes: 56,
  sectionBytes: 64,
  symbolBytes: 24,
  relocationBytes: 24,
  noteHeaderBytes: 12,
  relocatable: 1,
  sharedObject: 3,
  type: {
    program: 1,
    symbols: 2,
    strings: 3,
    relocations: 4,
    hash: 5,
    dynamic: 6,
    note: 7,
    zeros: 8,
    plainRelocations: 9,
    dynamicSymbols: 11,
  },
  flag: { writable: 1, allocated: 2, executable: 4 },
  segment: { load: 1, dynamic: 2, note: 4, headers: 6 },
  permission: { execute: 1, write: 2, read: 4 },
  dynamic: { hash: 4, strings: 5, symbols: 6, stringBytes: 10, symbolBytes: 11 },
} as const;

/** Integers of the given sizes, one after another. */
export function structure(fields: readonly (readonly [bytes: number, value: number])[]): Uint8Array {
  return Uint8Array.from(
    fields.flatMap(([bytes, value]) =>
      Array.from({ length: bytes }, (_, i) => Number(BigInt.asUintN(8, BigInt(value) >> BigInt(8 * i)))),
    ),
  );
}

export function stringTable(strings: readonly string[]): { bytes: Uint8Array; offsetOf: (text: string) => number } {
  const bytes = Buffer.from(`\0${strings.join("\0")}\0`);
  return { bytes, offsetOf: (text) => bytes.indexOf(`\0${text}\0`) + 1 };
}

export interface ElfSymbol {
  readonly name: string;
  readonly info: number;
  readonly other: number;
  /** Empty if it lies in none. */
  readonly section: string;
  /** The position of that section, or 0 if another file is to define it. */
  readonly sectionIndex: number;
  readonly value: number;
  readonly size: number;
}

export interface Relocation {
  readonly section: string;
  readonly sectionIndex: number;
  readonly offset: number;
  readonly type: number;
  readonly symbol: ElfSymbol;
  readonly addend: number;
}

export interface Section {
  readonly name: string;
  readonly type: number;
  readonly flags: number;
  readonly alignment: number;
  readonly size: number;
  /** Empty for a section of zeros. */
  readonly content: Uint8Array;
}

export interface ObjectFile {
  /** `e_type`, such as `ELF.relocatable`. */
  readonly type: number;
  /** `e_machine`. */
  readonly machine: number;
  readonly sections: readonly Section[];
  section(name: string): Uint8Array;
  readonly globals: readonly ElfSymbol[];
  readonly relocations: readonly Relocation[];
}

function records(bytes: Buffer, size: number): Buffer[] {
  return Array.from({ length: bytes.length / size }, (_, i) => bytes.subarray(i * size, (i + 1) * size));
}

const wide = (bytes: Buffer, offset: number): number => Number(bytes.readBigInt64LE(offset));
const stringAt = (table: Buffer, offset: number): string => table.toString("utf8", offset, table.indexOf(0, offset));

export function readObject(bytes: Uint8Array): ObjectFile {
  const file = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const start = wide(file, 40);
  const headers = records(file.subarray(start, start + file.readUInt16LE(60) * ELF.sectionBytes), ELF.sectionBytes);
  const content = (header: Buffer): Buffer => file.subarray(wide(header, 24), wide(header, 24) + wide(header, 32));
  const names = headers.map((header) => stringAt(content(headers[file.readUInt16LE(62)]), header.readUInt32LE(0)));
  const section = (name: string): Buffer => {
    if (!names.includes(name)) throw internalError(`the object file has no section ${name}`);
    return content(headers[names.indexOf(name)]);
  };
  const symbols = records(section(".symtab"), ELF.symbolBytes).map((symbol) => ({
    name: stringAt(section(".strtab"), symbol.readUInt32LE(0)),
    info: symbol[4],
    other: symbol[5],
    section: names.at(symbol.readUInt16LE(6)) ?? "",
    sectionIndex: symbol.readUInt16LE(6),
    value: wide(symbol, 8),
    size: wide(symbol, 16),
  }));
  const relocations = headers
    .filter((header) => header.readUInt32LE(4) === ELF.type.relocations)
    .flatMap((header) =>
      records(content(header), ELF.relocationBytes).map((relocation) => ({
        section: names[header.readUInt32LE(44)],
        sectionIndex: header.readUInt32LE(44),
        offset: wide(relocation, 0),
        type: relocation.readUInt32LE(8),
        symbol: symbols[relocation.readUInt32LE(12)],
        addend: wide(relocation, 16),
      })),
    );
  const sections = headers.map((header, index) => ({
    name: names[index],
    type: header.readUInt32LE(4),
    flags: wide(header, 8),
    alignment: Math.max(1, wide(header, 48)),
    size: wide(header, 32),
    content: header.readUInt32LE(4) === ELF.type.zeros ? new Uint8Array() : content(header),
  }));
  const globals = symbols.filter(({ info }) => info >> 4 !== 0);
  return { type: file.readUInt16LE(16), machine: file.readUInt16LE(18), sections, section, globals, relocations };
}
