/**
 * The device log, which `console.log` and `assert` write to, and how the host reads it.
 *
 * It is `LOG_WORDS` little-endian 32-bit words: a header, which the host zeroes before a launch, and then records.
 * A record is its site's number, the block's index (x, y, z), and each printed tile in row-major order, one word for
 * an element's bits. A 64-bit tile gives all its low words and then all its high ones. A failed assertion has its place
 * in the header, so that a full log cannot hide it.
 */
import { bytesOf, isFloat, isMicroscaling, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { fromBits, roundTo } from "../../core/scalars.js";
import type { LogSite } from "../artifact.js";
import { elementCount, type Shape, type TileType } from "./tile.js";

export const LOG_WORDS = 1 << 20;
export const LOG_BYTES = 4 * LOG_WORDS;
export const LOG_HEADER_WORDS = 8;
export const LOG_HEADER_BYTES = 4 * LOG_HEADER_WORDS;
/** In the header: how many words the records have claimed, which is more than there are once the log is full. */
export const CURSOR_WORD = 0;
/** In the header: one more than the site of the first assertion to fail. The block's index follows. */
export const FAILURE_WORD = 1;
/** In the header: the cursor at the first record that did not fit, subtracted from `LOG_WORDS`. */
export const OVERFLOW_WORD = 5;
export const RECORD_HEADER_WORDS = 4;

export const wordsOf = ({ dtype, shape }: TileType): number => elementCount(shape) * (bytesOf(dtype) === 8 ? 2 : 1);

export const recordWords = ({ parts }: LogSite): number =>
  parts.reduce((words, part) => words + (typeof part === "string" ? 0 : wordsOf(part)), RECORD_HEADER_WORDS);

/** The number with the fewest decimal digits that gives this float again when it is cast to `dtype`. */
export function shortestDecimal(dtype: DTypeName, value: number): number {
  for (let digits = 1; digits < 10; digits++) {
    const short = Number(value.toPrecision(digits));
    if (roundTo(dtype, short) === value) return short;
  }
  return value;
}

/** As JavaScript prints it, but a fraction has only the digits that tell it from its neighbours in the dtype. */
export function formatElement(dtype: DTypeName, value: Scalar): string {
  if (dtype === "bool") return value ? "true" : "false";
  if (Object.is(value, -0)) return "-0";
  // These have so few digits that 0.25 would print as 0.3.
  if (isMicroscaling(dtype)) return String(value);
  if (typeof value === "number" && isFloat(dtype) && Number.isFinite(value) && !Number.isSafeInteger(value)) {
    return String(shortestDecimal(dtype, value));
  }
  return String(value);
}

/** A tile as nested arrays, given the bits of its elements. */
export function formatTile({ dtype, shape }: TileType, bits: ArrayLike<Scalar>): string {
  let next = 0;
  const format = (rest: Shape): string =>
    rest.length === 0
      ? formatElement(dtype, fromBits(dtype, bits[next++]))
      : `[${Array.from({ length: rest[0] }, () => format(rest.slice(1))).join(", ")}]`;
  return format(shape);
}

export function assertionMessage(message: string, block: readonly number[]): string {
  return `assertion failed in block (${block.join(", ")})${message ? `: ${message}` : ""}`;
}

export interface LogContents {
  /** In the order of the blocks, and within a block in the order of printing. */
  readonly lines: readonly string[];
  /** What the launch should throw, after the lines are printed. */
  readonly failure?: TilecError;
}

const wordReader = (bytes: Uint8Array): ((index: number) => number) => {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  return (index) => view.getUint32(4 * index, true);
};

/** How many of the log's bytes `decodeLog` needs, given its first `LOG_HEADER_BYTES`. */
export function usedLogBytes(header: Uint8Array): number {
  const word = wordReader(header);
  const claimed = word(OVERFLOW_WORD) === 0 ? word(CURSOR_WORD) : LOG_WORDS - word(OVERFLOW_WORD);
  return 4 * (LOG_HEADER_WORDS + claimed);
}

function failureOf({ parts, location }: LogSite, block: readonly number[]): TilecError {
  const message = assertionMessage(parts.filter((part) => typeof part === "string").join(""), block);
  const [, file, line, column] = /^(.*):(\d+):(\d+)$/s.exec(location ?? "") ?? [];
  if (file === undefined) return new TilecError("assertion-failed", message);
  return new TilecError("assertion-failed", `${message}\n  --> ${location}`, {
    location: { file, line: Number(line), column: Number(column) },
  });
}

export function decodeLog(bytes: Uint8Array, sites: readonly LogSite[]): LogContents {
  const word = wordReader(bytes);
  const blockAt = (index: number): number[] => [word(index), word(index + 1), word(index + 2)];
  const records: { block: number[]; line: string }[] = [];
  for (let at = LOG_HEADER_WORDS, end = usedLogBytes(bytes) / 4; at < end;) {
    const { parts } = sites[word(at)];
    const block = blockAt(at + 1);
    at += RECORD_HEADER_WORDS;
    const texts = parts.map((part) => {
      if (typeof part === "string") return part;
      const first = at;
      const length = elementCount(part.shape);
      at += wordsOf(part);
      const element = (i: number): Scalar =>
        bytesOf(part.dtype) === 8 ? (BigInt(word(i + length)) << 32n) | BigInt(word(i)) : word(i);
      return formatTile(
        part,
        Array.from({ length }, (_, i) => element(first + i)),
      );
    });
    records.push({ block, line: texts.join("") });
  }
  records.sort(({ block: a }, { block: b }) => a[2] - b[2] || a[1] - b[1] || a[0] - b[0]);
  const lines = records.map(({ line }) => line);
  if (word(OVERFLOW_WORD) !== 0) lines.push(`(more was printed than the device log's ${LOG_BYTES >> 20} MiB hold)`);
  const failed = word(FAILURE_WORD);
  return { lines, failure: failed === 0 ? undefined : failureOf(sites[failed - 1], blockAt(FAILURE_WORD + 1)) };
}
