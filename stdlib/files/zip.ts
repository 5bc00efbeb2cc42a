/**
 * Finding the members of a zip archive, by PKWARE's APPNOTE.TXT, whose sections are cited. Node's zlib inflates and
 * checks them. The zip libraries either are asynchronous or need the whole archive in memory, which a model outgrows.
 */
import { constants } from "node:buffer";
import type * as Zlib from "node:zlib";
import { requireDependency } from "../../core/package.js";
import { messageOf, show } from "../../runtime/checks.js";
import { PIECE_BYTES, sourceInMemory, type Source } from "./bytes.js";

interface RecordType {
  readonly signature: number;
  /** Without the names and comments that follow. */
  readonly bytes: number;
}

const LOCAL_HEADER = { signature: 0x04034b50, bytes: 30 };
const DIRECTORY_ENTRY = { signature: 0x02014b50, bytes: 46 };
const ZIP64_END = { signature: 0x06064b50, bytes: 56 };
const ZIP64_LOCATOR = { signature: 0x07064b50, bytes: 20 };
const END = { signature: 0x06054b50, bytes: 22 };

const MAX_COMMENT_BYTES = 0xffff;
/** In a field of 32 bits, this says that the value is in the zip64 extra field. */
const IN_ZIP64 = 0xffffffff;
const ZIP64_EXTRA_FIELD = 1;
const ENCRYPTED_FLAG = 1;
const METHODS = { stored: 0, deflated: 8 };

export interface Member {
  readonly name: string;
  readonly isEncrypted: boolean;
  readonly method: number;
  readonly checksum: number;
  readonly size: number;
  readonly storedSize: number;
  readonly headerOffset: number;
}

const zlib = (): typeof Zlib => requireDependency("node:zlib");

function readRange(source: Source, offset: number, length: number): Buffer {
  if (offset + length > source.size) throw source.invalid(`is damaged: it points past its end at byte ${source.size}`);
  return Buffer.from(source.read(offset, length).buffer);
}

function readRecord(source: Source, offset: number, { signature, bytes }: RecordType): Buffer {
  const record = readRange(source, offset, bytes);
  if (record.readUInt32LE(0) === signature) return record;
  throw source.invalid(`is damaged: there is no zip record at byte ${offset}`);
}

const readLong = (record: Buffer, offset: number): number => Number(record.readBigUInt64LE(offset));

/** Finds the central directory (4.3.14 to 4.3.16). Its end record is the last thing in the file but for a comment. */
function findDirectory(source: Source): { readonly offset: number; readonly count: number } {
  const tailBytes = Math.min(source.size, ZIP64_LOCATOR.bytes + END.bytes + MAX_COMMENT_BYTES);
  const tail = readRange(source, source.size - tailBytes, tailBytes);
  let end = tailBytes - END.bytes;
  while (end >= 0 && tail.readUInt32LE(end) !== END.signature) end--;
  if (end < 0) throw source.invalid("is truncated, or no .npz archive: it does not end in a zip directory");
  const locator = end - ZIP64_LOCATOR.bytes;
  if (locator < 0 || tail.readUInt32LE(locator) !== ZIP64_LOCATOR.signature) {
    return { offset: tail.readUInt32LE(end + 16), count: tail.readUInt16LE(end + 10) };
  }
  const record = readRecord(source, readLong(tail, locator + 8), ZIP64_END);
  return { offset: readLong(record, 48), count: readLong(record, 32) };
}

/** Replaces each of `values` that did not fit in 32 bits with the next 64 bits of the zip64 extra field (4.5.3). */
function widen(source: Source, values: readonly number[], extra: Buffer): number[] {
  let at = 0;
  while (at + 4 <= extra.length && extra.readUInt16LE(at) !== ZIP64_EXTRA_FIELD) at += 4 + extra.readUInt16LE(at + 2);
  at += 4;
  return values.map((value) => {
    if (value !== IN_ZIP64) return value;
    if (at + 8 > extra.length) throw source.invalid("is damaged: a member lacks its zip64 sizes");
    at += 8;
    return readLong(extra, at - 8);
  });
}

/** Reads the entries of the central directory (4.3.12). */
export function listMembers(source: Source): Member[] {
  const directory = findDirectory(source);
  const members: Member[] = [];
  for (let offset = directory.offset; members.length < directory.count;) {
    const entry = readRecord(source, offset, DIRECTORY_ENTRY);
    const nameBytes = entry.readUInt16LE(28);
    const extraBytes = entry.readUInt16LE(30);
    const commentBytes = entry.readUInt16LE(32);
    const rest = readRange(source, offset + DIRECTORY_ENTRY.bytes, nameBytes + extraBytes);
    // The zip64 field has the three in this order, which is not that of the entry.
    const narrow = [24, 20, 42].map((at) => entry.readUInt32LE(at));
    const [size, storedSize, headerOffset] = widen(source, narrow, rest.subarray(nameBytes));
    members.push({
      name: rest.toString("utf8", 0, nameBytes),
      isEncrypted: (entry.readUInt16LE(8) & ENCRYPTED_FLAG) !== 0,
      method: entry.readUInt16LE(10),
      checksum: entry.readUInt32LE(16),
      size,
      storedSize,
      headerOffset,
    });
    offset += DIRECTORY_ENTRY.bytes + nameBytes + extraBytes + commentBytes;
  }
  // Members that share their bytes would let a small file ask for any amount of memory.
  if (members.reduce((total, { storedSize }) => total + storedSize, 0) > source.size) {
    throw source.invalid("is damaged: its members are larger than itself");
  }
  return members;
}

function inflate(stored: Source, size: number): Source {
  if (Math.max(size, stored.size) >= Math.min(constants.MAX_LENGTH, 2 ** 32)) {
    const hint = "save it with numpy.savez, which does not compress";
    throw stored.invalid(`is compressed, and at ${size} bytes too large to inflate`, "unsupported-file", hint);
  }
  const compressed = stored.read(0, stored.size);
  try {
    return sourceInMemory(zlib().inflateRawSync(compressed, { maxOutputLength: Math.max(size, 1) }), stored.invalid);
  } catch (error) {
    throw stored.invalid(`is damaged: ${messageOf(error)}`);
  }
}

function checksumOf(source: Source): number {
  let checksum = 0;
  for (let at = 0; at < source.size; at += PIECE_BYTES) {
    checksum = zlib().crc32(source.read(at, Math.min(PIECE_BYTES, source.size - at)), checksum);
  }
  return checksum;
}

/** The member's content, checked. One that is not compressed stays in the file. */
export function openMember(archive: Source, member: Member): Source {
  const invalid: Source["invalid"] = (problem, code, hint) =>
    archive.invalid(`has a member ${show(member.name)} that ${problem}`, code, hint);
  if (member.isEncrypted) throw invalid("is encrypted", "unsupported-file");
  if (!Object.values(METHODS).includes(member.method)) {
    throw invalid(`is compressed by method ${member.method}, and not by deflate`, "unsupported-file");
  }
  // The name and the extra field of the local header (4.3.7) may have other lengths than in the directory.
  const header = readRecord(archive, member.headerOffset, LOCAL_HEADER);
  const start = member.headerOffset + LOCAL_HEADER.bytes + header.readUInt16LE(26) + header.readUInt16LE(28);
  if (start + member.storedSize > archive.size) throw invalid("is truncated");
  const stored: Source = { size: member.storedSize, read: (at, length) => archive.read(start + at, length), invalid };
  const content = member.method === METHODS.stored ? stored : inflate(stored, member.size);
  if (content.size !== member.size || checksumOf(content) !== member.checksum) {
    throw invalid("is damaged: it does not have its size and checksum");
  }
  return content;
}
