/**
 * Links one kernel's object file into the shared object that AMD's loader takes. Its only relocations are
 * distances between code and constants, so this does without `ld.lld` and its process.
 */
import { internalError } from "../../../core/errors.js";
import { ELF, readObject, stringTable, structure, type ObjectFile } from "../../../core/elf.js";

/** The bytes of a distance that `R_AMDGPU_REL64`, `R_AMDGPU_REL32_LO` and `R_AMDGPU_REL32_HI` write. */
const RELATIVE_FIELDS: Readonly<Record<number, readonly [start: number, end: number] | undefined>> = {
  5: [0, 8],
  10: [0, 4],
  11: [4, 8],
};
const PAGE = 0x1000;
const SEGMENT_COUNT = 6;

interface Section {
  readonly name: string;
  readonly type: number;
  readonly flags: number;
  readonly alignment: number;
  readonly bytes: Uint8Array;
  readonly link?: string;
  readonly entrySize?: number;
  /** Starts a segment. */
  readonly onNewPage?: boolean;
}

const alignUp = (value: number, alignment: number): number => Math.ceil(value / alignment) * alignment;

/** The kernel's metadata. The module that held its assembly adds a second note, which lists no kernel. */
function firstNote(notes: Uint8Array): Uint8Array {
  const header = new DataView(notes.buffer, notes.byteOffset);
  const [nameBytes, contentBytes] = [0, 4].map((offset) => alignUp(header.getUint32(offset, true), 4));
  return notes.subarray(0, ELF.noteHeaderBytes + nameBytes + contentBytes);
}

function sectionsFor(object: ObjectFile): Section[] {
  const { allocated, executable, writable } = ELF.flag;
  const copy = (name: string): Uint8Array => Uint8Array.from(object.section(name));
  const symbolBytes = (object.globals.length + 1) * ELF.symbolBytes;
  const names = stringTable(object.globals.map(({ name }) => name));
  // One bucket, whose chain runs down from the last symbol.
  const chain = object.globals.map((_, i) => i);
  const hash = structure([1, chain.length + 1, chain.length, 0, ...chain].map((word) => [4, word]));
  const symbols = { alignment: 8, entrySize: ELF.symbolBytes };
  return [
    { name: ".note", type: ELF.type.note, flags: allocated, alignment: 4, bytes: firstNote(object.section(".note")) },
    {
      name: ".dynsym",
      type: ELF.type.dynamicSymbols,
      flags: allocated,
      bytes: new Uint8Array(symbolBytes),
      link: ".dynstr",
      ...symbols,
    },
    { name: ".hash", type: ELF.type.hash, flags: allocated, alignment: 4, bytes: hash, link: ".dynsym", entrySize: 4 },
    { name: ".dynstr", type: ELF.type.strings, flags: allocated, alignment: 1, bytes: names.bytes },
    { name: ".rodata", type: ELF.type.program, flags: allocated, alignment: 64, bytes: copy(".rodata") },
    {
      name: ".text",
      type: ELF.type.program,
      flags: allocated | executable,
      alignment: 256,
      bytes: copy(".text"),
      onNewPage: true,
    },
    {
      name: ".dynamic",
      type: ELF.type.dynamic,
      flags: allocated | writable,
      alignment: 8,
      bytes: new Uint8Array(6 * 16),
      link: ".dynstr",
      entrySize: 16,
      onNewPage: true,
    },
    {
      name: ".symtab",
      type: ELF.type.symbols,
      flags: 0,
      bytes: new Uint8Array(symbolBytes),
      link: ".strtab",
      ...symbols,
    },
    { name: ".strtab", type: ELF.type.strings, flags: 0, alignment: 1, bytes: names.bytes },
  ];
}

class Image {
  readonly sections: readonly Section[];
  /** Of each section, in the file and once loaded alike. */
  private readonly offsets: number[] = [];
  private readonly names;
  private readonly sectionHeaders: number;

  constructor(content: readonly Section[]) {
    this.names = stringTable([...content.map(({ name }) => name), ".shstrtab"]);
    this.sections = [
      ...content,
      { name: ".shstrtab", type: ELF.type.strings, flags: 0, alignment: 1, bytes: this.names.bytes },
    ];
    let end = ELF.headerBytes + SEGMENT_COUNT * ELF.segmentBytes;
    for (const { alignment, onNewPage, bytes } of this.sections) {
      const offset = alignUp(end, onNewPage ? PAGE : alignment);
      this.offsets.push(offset);
      end = offset + bytes.length;
    }
    this.sectionHeaders = alignUp(end, 8);
  }

  /** Section 0 is the null one. */
  indexOf(name: string): number {
    const index = this.sections.findIndex((section) => section.name === name);
    if (index < 0) throw internalError(`a code object has no place for the section ${name}`);
    return index + 1;
  }

  start = (name: string): number => this.offsets[this.indexOf(name) - 1];
  bytes = (name: string): Uint8Array => this.sections[this.indexOf(name) - 1].bytes;
  end = (name: string): number => this.start(name) + this.bytes(name).length;

  private segments(): Uint8Array[] {
    const { read, write, execute } = ELF.permission;
    const segment = (type: number, flags: number, start: number, end: number, alignment: number): Uint8Array =>
      structure([
        [4, type],
        [4, flags],
        ...[start, start, start, end - start, end - start, alignment].map((field) => [8, field] as const),
      ]);
    const whole = (name: string): [number, number] => [this.start(name), this.end(name)];
    return [
      segment(ELF.segment.headers, read, ELF.headerBytes, ELF.headerBytes + SEGMENT_COUNT * ELF.segmentBytes, 8),
      segment(ELF.segment.load, read, 0, this.end(".rodata"), PAGE),
      segment(ELF.segment.load, read | execute, ...whole(".text"), PAGE),
      segment(ELF.segment.load, read | write, ...whole(".dynamic"), PAGE),
      segment(ELF.segment.dynamic, read | write, ...whole(".dynamic"), 8),
      segment(ELF.segment.note, read, ...whole(".note"), 4),
    ];
  }

  private sectionHeader({ name, type, flags, alignment, bytes, link, entrySize = 0 }: Section): Uint8Array {
    const firstGlobal = type === ELF.type.symbols || type === ELF.type.dynamicSymbols ? 1 : 0;
    return structure([
      [4, this.names.offsetOf(name)],
      [4, type],
      [8, flags],
      [8, flags === 0 ? 0 : this.start(name)],
      [8, this.start(name)],
      [8, bytes.length],
      [4, link === undefined ? 0 : this.indexOf(link)],
      [4, firstGlobal],
      [8, alignment],
      [8, entrySize],
    ]);
  }

  /** `header` is the object file's, which names the ABI and the processor. */
  write(header: Uint8Array): Uint8Array {
    const count = this.sections.length + 1;
    const file = Buffer.alloc(this.sectionHeaders + count * ELF.sectionBytes);
    file.set(Buffer.concat([header, ...this.segments()]));
    file.set(structure([[2, ELF.sharedObject]]), 16);
    file.set(structure([ELF.headerBytes, this.sectionHeaders].map((offset) => [8, offset])), 32);
    file.set(structure([ELF.segmentBytes, SEGMENT_COUNT, ELF.sectionBytes, count, count - 1].map((n) => [2, n])), 54);
    this.sections.forEach((section, i) => {
      file.set(section.bytes, this.offsets[i]);
      file.set(this.sectionHeader(section), this.sectionHeaders + (i + 1) * ELF.sectionBytes);
    });
    return new Uint8Array(file);
  }
}

export function linkCodeObject(bytes: Uint8Array): Uint8Array {
  const object = readObject(bytes);
  const image = new Image(sectionsFor(object));

  const names = stringTable(object.globals.map(({ name }) => name));
  object.globals.forEach(({ name, info, other, section, value, size }, i) => {
    const place = [
      [2, image.indexOf(section)],
      [8, image.start(section) + value],
      [8, size],
    ] as const;
    const symbol = structure([[4, names.offsetOf(name)], [1, info], [1, other], ...place]);
    for (const table of [".dynsym", ".symtab"]) image.bytes(table).set(symbol, (i + 1) * ELF.symbolBytes);
  });

  for (const { section, offset, type, symbol, addend } of object.relocations) {
    if (section.startsWith(".debug_")) continue;
    const field = RELATIVE_FIELDS[type];
    if (!field) throw internalError(`the code needs ${symbol.name}, by a relocation of type ${type}`);
    const distance = image.start(symbol.section) + symbol.value + addend - (image.start(section) + offset);
    image.bytes(section).set(structure([[8, distance]]).subarray(...field), offset);
  }

  const dynamic = [
    [ELF.dynamic.symbols, image.start(".dynsym")],
    [ELF.dynamic.symbolBytes, ELF.symbolBytes],
    [ELF.dynamic.strings, image.start(".dynstr")],
    [ELF.dynamic.stringBytes, names.bytes.length],
    [ELF.dynamic.hash, image.start(".hash")],
  ];
  image.bytes(".dynamic").set(structure(dynamic.flat().map((field) => [8, field])));
  return image.write(bytes.subarray(0, ELF.headerBytes));
}
