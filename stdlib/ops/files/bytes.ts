/** Reading a file, or bytes in memory, piece by piece; and writing a file whole or not at all. */
import { randomUUID } from "node:crypto";
import { closeSync, fstatSync, openSync, readSync, renameSync, rmSync, writeSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { types } from "node:util";
import { dtypeNamed } from "../../../compiler/language/dtypes.js";
import { bytesOf, type DTypeName } from "../../../core/dtypes.js";
import { TilecError } from "../../../core/errors.js";
import { messageOf, show } from "../../../runtime/checks.js";
import type { Device } from "../../../runtime/devices/device.js";
import { allocateBytes } from "../../../runtime/devices/host.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { TensorView } from "../../../runtime/tensor/view.js";
import { isTensor, viewOf } from "../shared/views.js";

export type FilePath = string | URL;

export interface Source {
  readonly size: number;
  /** The range must lie within `size`. */
  read(offset: number, length: number): Uint8Array;
  /** An error about the content. `problem` follows the file's name. */
  invalid(problem: string, code?: string): TilecError;
}

/** Tensors cross in pieces of this size, a multiple of every element's, so that the host never holds a second copy. */
const PIECE_BYTES = 2 ** 23;

function pathOf(given: unknown): string {
  if (typeof given === "string") return given;
  if (given instanceof URL && given.protocol === "file:") return fileURLToPath(given);
  throw new TilecError("bad-argument", `${show(given)} is not the path of a file`);
}

function accessing<Result>(action: string, path: string, work: () => Result): Result {
  try {
    return work();
  } catch (cause) {
    if (cause instanceof TilecError) throw cause;
    throw new TilecError("file-access", `cannot ${action} ${path}: ${messageOf(cause)}`, { cause });
  }
}

export function withSource<Result>(from: FilePath | Uint8Array, use: (source: Source) => Result): Result {
  const name = types.isUint8Array(from) ? "the data" : pathOf(from);
  const invalid = (problem: string, code = "bad-file"): TilecError => new TilecError(code, `${name} ${problem}`);
  if (types.isUint8Array(from)) {
    return use({ size: from.length, read: (at, length) => new Uint8Array(from.subarray(at, at + length)), invalid });
  }
  const file = accessing("read", name, () => openSync(name, "r"));
  const read = (offset: number, length: number): Uint8Array => {
    const bytes = allocateBytes(length);
    for (let done = 0, count; done < length; done += count) {
      count = accessing("read", name, () => readSync(file, bytes, done, length - done, offset + done));
      if (count === 0) throw invalid("became shorter while it was being read");
    }
    return bytes;
  };
  try {
    const status = fstatSync(file);
    if (!status.isFile()) throw new TilecError("file-access", `cannot read ${name}: it is not a regular file`);
    return use({ size: status.size, read, invalid });
  } finally {
    closeSync(file);
  }
}

export const numbersIn = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** Where a row-major tensor lies in a file. */
export interface StoredTensor {
  readonly dtype: DTypeName;
  readonly shape: readonly number[];
  readonly offset: number;
  readonly isBigEndian?: boolean;
}

/** Exact for any shape, so that a product that a double would round cannot pass for the right length. */
export const byteLengthOf = (dtype: DTypeName, shape: readonly number[]): bigint =>
  shape.reduce((bytes, size) => bytes * BigInt(size), BigInt(bytesOf(dtype)));

export function readTensor(source: Source, stored: StoredTensor, device: Device): Tensor {
  const view = TensorView.allocate(device, dtypeNamed(stored.dtype), stored.shape);
  const [width, length] = [bytesOf(stored.dtype), view.end - view.start];
  for (let at = 0; at < length; at += PIECE_BYTES) {
    const piece = source.read(stored.offset + at, Math.min(PIECE_BYTES, length - at));
    if (stored.isBigEndian && width > 1) Buffer.from(piece.buffer)[`swap${(width * 8) as 16 | 32 | 64}`]();
    // Kernels rely on a bool being 0 or 1.
    view.storage.live().write(at, stored.dtype === "bool" ? piece.map((byte) => Math.min(byte, 1)) : piece);
  }
  return view as unknown as Tensor;
}

export function checkTensor(what: string, value: unknown): Tensor {
  if (isTensor(value)) return value;
  throw new TilecError("bad-argument", `${what} must be a tensor, but is ${show(value)}`);
}

/** The header, then each tensor in row-major order. The file gets its name only once it is complete. */
export function writeTensors(to: FilePath, header: Uint8Array, tensors: readonly Tensor[]): void {
  const path = pathOf(to);
  const draft = `${path}.${randomUUID().slice(0, 8)}.tmp`;
  accessing("write", path, () => {
    const file = openSync(draft, "wx");
    const append = (bytes: Uint8Array): void => {
      for (let done = 0; done < bytes.length;) {
        done += writeSync(file, bytes.subarray(done, done + PIECE_BYTES));
      }
    };
    try {
      try {
        append(header);
        for (const tensor of tensors) append(viewOf(tensor).readElements());
      } finally {
        closeSync(file);
      }
      renameSync(draft, path);
    } finally {
      rmSync(draft, { force: true });
    }
  });
}
