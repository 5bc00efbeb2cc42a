/** What the memory of a built-in GPU can do for views with gaps. Any other memory is served by `read` and `write`. */
import type { Memory, Stream } from "./device.js";

/** Evenly spaced runs of bytes in an allocation, as in a driver's 2D copy. They do not overlap. */
export interface Rows {
  readonly offset: number;
  readonly rowBytes: number;
  /** From the start of one row to the start of the next. */
  readonly pitch: number;
  readonly count: number;
}

export const oneRow = (offset: number, rowBytes: number): Rows => ({ offset, rowBytes, pitch: rowBytes, count: 1 });

/** The same bytes in the same order, in parts of at most `mostBytes`. */
export function* splitRows({ offset, rowBytes, pitch, count }: Rows, mostBytes: number): Generator<Rows> {
  if (rowBytes === 0) return;
  const rowsPerPart = Math.max(Math.floor(mostBytes / rowBytes), 1);
  for (let row = 0; row < count; row += rowsPerPart) {
    for (let start = 0; start < rowBytes; start += mostBytes) {
      yield {
        offset: offset + row * pitch + start,
        rowBytes: Math.min(mostBytes, rowBytes - start),
        pitch,
        count: Math.min(rowsPerPart, count - row),
      };
    }
  }
}

/** One side of a strided copy. The offset counts bytes, and the strides count elements. */
export interface Placement {
  readonly offset: number;
  readonly strides: readonly number[];
}

export interface StridedCopy {
  readonly shape: readonly number[];
  readonly elementBytes: number;
  /** It overlaps neither itself nor the source. */
  readonly to: Placement;
  readonly from: Placement;
}

/** Work in host memory that runs in order, off the JavaScript thread or between its other tasks. */
export interface ChangeQueue {
  /** Whether work that is not over was given memory in this buffer. */
  uses(buffer: ArrayBufferLike): boolean;
  /** Calls `change` when its turn comes, and keeps the memories alive until then. */
  add(change: () => void, memories: readonly Memory[]): Promise<void>;
}

/** On the host's side, the rows lie one after another with no gaps. */
export interface StridedMemory extends Memory {
  /** Present while a change to `host` should be queued there, and not wait for the device. */
  readonly changeQueue?: ChangeQueue;
  readRows?(rows: Iterable<Rows>, target: Uint8Array): void;
  readRowsAsync?(rows: Iterable<Rows>, target: Uint8Array, stream?: Stream): Promise<void>;
  writeRows?(rows: Iterable<Rows>, source: Uint8Array, stream?: Stream): void;
  /** `source` is on the same device. */
  copyStridedFrom?(source: Memory, copy: StridedCopy): void;
}
