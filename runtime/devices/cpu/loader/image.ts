/**
 * Links one relocatable ELF object into the bytes that it has in memory. It refuses whatever it does not know.
 *
 * An image has three segments, each of whole pages: code, constants and variables. The code ends in a link for each
 * symbol that is reached indirectly, which is a stub followed by the slot that the stub jumps through.
 */
import type { Architecture } from "../../../../compiler/targets/cpu/levels.js";
import {
  ELF,
  readObject,
  type ElfSymbol,
  type ObjectFile,
  type Relocation,
  type Section,
} from "../../../../core/elf.js";
import { TilecError } from "../../../../core/errors.js";
import { INSTRUCTION_SETS, type InstructionSet, type RelocationKind } from "./relocations.js";

export type Access = "execute" | "read" | "write";

export interface Segment {
  readonly access: Access;
  readonly offset: number;
  readonly byteLength: number;
}

/** The address of a symbol that the object does not define, if anything does. */
export type Resolver = (name: string) => bigint | undefined;

const STUB_BYTES = 8;
const LINK_BYTES = STUB_BYTES + 8;
/** `STB_WEAK`. Such a symbol has the address 0 if nothing defines it. */
const WEAK = 2;
/** `STT_SECTION`. The types after it include thread-local variables, and functions that are chosen at load. */
const LAST_PLAIN_SYMBOL = 3;
/** With `SHF_MERGE`, `SHF_STRINGS` and `SHF_GNU_RETAIN`, which only tell a linker what it may leave out. */
const KNOWN_FLAGS = ELF.flag.writable | ELF.flag.allocated | ELF.flag.executable | 0x10 | 0x20 | 0x20_0000;

const roundUp = (value: number, unit: number): number => Math.ceil(value / unit) * unit;
const isUndefined = ({ sectionIndex }: ElfSymbol): boolean => sectionIndex === 0;

/** Nothing unwinds through a kernel, so the tables for that are left out. */
const isLoaded = ({ name, flags }: Section): boolean => (flags & ELF.flag.allocated) !== 0 && name !== ".eh_frame";

function accessOf({ flags }: Section): Access {
  if (flags & ELF.flag.executable) return "execute";
  return flags & ELF.flag.writable ? "write" : "read";
}

export class Image {
  readonly segments: Segment[] = [];
  readonly byteLength: number;
  private readonly object: ObjectFile;
  private readonly instructionSet: InstructionSet;
  private readonly relocations: readonly Relocation[];
  /** Where each loaded section starts, by its position in the file. */
  private readonly starts = new Map<number, number>();
  private readonly links = new Map<ElfSymbol, number>();

  /** `name` is what errors call it. */
  constructor(
    private readonly name: string,
    bytes: Uint8Array,
    architecture: Architecture,
    pageBytes: number,
  ) {
    this.instructionSet = INSTRUCTION_SETS[architecture];
    this.object = readObject(bytes);
    const { type, machine, sections, relocations } = this.object;
    if (type !== ELF.relocatable || machine !== this.instructionSet.machine) {
      throw this.refusal(`it is not an object file for ${architecture}`);
    }
    for (const section of sections) this.checkSection(section, pageBytes);
    this.relocations = relocations.filter(({ sectionIndex }) => isLoaded(sections[sectionIndex]));
    const special = this.relocations.find(({ symbol }) => (symbol.info & 0xf) > LAST_PLAIN_SYMBOL);
    if (special) throw this.refusal(`${special.symbol.name} is neither a plain function nor a plain variable`);
    let end = 0;
    for (const access of ["execute", "read", "write"] as const) {
      const offset = end;
      end = this.placeSections(access, end);
      if (access === "execute") end = this.placeLinks(end);
      end = roundUp(end, pageBytes);
      if (end > offset) this.segments.push({ access, offset, byteLength: end - offset });
    }
    this.byteLength = end;
  }

  /** Of a symbol that the object exports. */
  offsetOf(name: string): number {
    const symbol = this.object.globals.find((each) => each.name === name && !isUndefined(each));
    if (!symbol) throw this.refusal(`it does not define ${name}`);
    return this.offsetOfDefined(symbol);
  }

  /** Its bytes, for the address `base`, which is that of a page. */
  relocate(base: bigint, resolve: Resolver): Buffer {
    const bytes = Buffer.alloc(this.byteLength);
    for (const [index, start] of this.starts) bytes.set(this.object.sections[index].content, start);
    const addressOf = (symbol: ElfSymbol): bigint =>
      isUndefined(symbol) ? this.imported(symbol, resolve) : base + BigInt(this.offsetOfDefined(symbol));
    for (const [symbol, offset] of this.links) {
      bytes.set(this.instructionSet.stub, offset);
      bytes.writeBigUInt64LE(addressOf(symbol), offset + STUB_BYTES);
    }
    for (const relocation of this.relocations) {
      const { symbol, sectionIndex, offset, addend } = relocation;
      const kind = this.kindOf(relocation);
      const link = this.needsLink(relocation) ? this.links.get(symbol) : undefined;
      const target =
        link === undefined ? addressOf(symbol) : base + BigInt(kind.through === "slot" ? link + STUB_BYTES : link);
      const start = this.starts.get(sectionIndex) as number;
      const field = bytes.subarray(start + offset, start + this.object.sections[sectionIndex].size);
      try {
        kind.apply(field, target + BigInt(addend), base + BigInt(start + offset));
      } catch (cause) {
        throw this.refusal(
          `a relocation in ${relocation.section} cannot reach ${symbol.name || symbol.section}`,
          cause,
        );
      }
    }
    return bytes;
  }

  private refusal(reason: string, cause?: unknown): TilecError {
    return new TilecError("bad-bundle", `cannot load ${this.name}: ${reason}`, {
      hint: "if the kernel links bitcode, build that with -fPIC; code of --cpu-level native is loaded by LLVM instead",
      cause,
    });
  }

  private checkSection(section: Section, pageBytes: number): void {
    const { name, type, flags, alignment } = section;
    const isKnown =
      (type === ELF.type.program || type === ELF.type.zeros) &&
      (flags & ~KNOWN_FLAGS) === 0 &&
      !(flags & ELF.flag.executable && flags & ELF.flag.writable) &&
      alignment <= pageBytes;
    if (type === ELF.type.plainRelocations || (isLoaded(section) && !isKnown)) {
      throw this.refusal(`its section ${name} is of a kind that tilec does not load`);
    }
  }

  private placeSections(access: Access, from: number): number {
    let end = from;
    for (const [index, section] of this.object.sections.entries()) {
      if (!isLoaded(section) || accessOf(section) !== access) continue;
      const start = roundUp(end, section.alignment);
      this.starts.set(index, start);
      end = start + section.size;
    }
    return end;
  }

  private placeLinks(from: number): number {
    const start = roundUp(from, LINK_BYTES);
    for (const relocation of this.relocations) {
      if (!this.needsLink(relocation) || this.links.has(relocation.symbol)) continue;
      this.links.set(relocation.symbol, start + this.links.size * LINK_BYTES);
    }
    return start + this.links.size * LINK_BYTES;
  }

  private kindOf({ type, section }: Relocation): RelocationKind {
    const kind = this.instructionSet.relocations[type];
    if (!kind) throw this.refusal(`${section} has a relocation of type ${type}, which tilec does not know`);
    return kind;
  }

  private needsLink(relocation: Relocation): boolean {
    const { through } = this.kindOf(relocation);
    return through === "slot" || (through === "stub" && isUndefined(relocation.symbol));
  }

  private offsetOfDefined({ name, sectionIndex, value }: ElfSymbol): number {
    const start = this.starts.get(sectionIndex);
    if (start === undefined) throw this.refusal(`${name} lies in no section that is loaded`);
    return start + value;
  }

  private imported({ name, info }: ElfSymbol, resolve: Resolver): bigint {
    const address = resolve(name) ?? (info >> 4 === WEAK ? 0n : undefined);
    if (address !== undefined) return address;
    throw new TilecError("unknown-symbol", `${this.name} needs ${name}, which no library of this process defines`, {
      hint: "it was compiled in a process that had it; add the file of bitcode that defines it, or load its library",
    });
  }
}
