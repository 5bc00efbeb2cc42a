/** NumPy's `.npy` format, versions 1 to 3, as `numpy.lib.format` describes it. */
import type { Element } from "../../compiler/api/dtypes.js";
import { bytesOf, type DTypeName } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { NPY } from "../../core/file-kinds.js";
import { checkOptionNames, isCount, show, showList } from "../../runtime/checks.js";
import type { Device } from "../../runtime/devices/device.js";
import { getDevice } from "../../runtime/devices/registry.js";
import type { Tensor } from "../../runtime/tensor/tensor.js";
import {
  byteLengthOf,
  checkTensor,
  numbersIn,
  readTensor,
  refuseOtherKinds,
  withSource,
  writeTensors,
} from "./bytes.js";
import type { FilePath, Source, StoredTensor } from "./bytes.js";

const MAGIC = Buffer.from("\x93NUMPY", "latin1");
/** The data starts at a multiple of this. */
const HEADER_ALIGNMENT = 64;
/** Only a structured dtype, which no tensor has, makes a header long. */
const MAX_HEADER_BYTES = 2 ** 16;

const TYPE_CODES: ReadonlyMap<string, DTypeName> = new Map([
  ["b1", "bool"],
  ["i1", "i8"],
  ["i2", "i16"],
  ["i4", "i32"],
  ["i8", "i64"],
  ["u1", "u8"],
  ["u2", "u16"],
  ["u4", "u32"],
  ["u8", "u64"],
  ["f2", "f16"],
  ["f4", "f32"],
  ["f8", "f64"],
]);

function readHeaderText(source: Source): { text: string; end: number } {
  refuseOtherKinds(source, NPY);
  const start = source.read(0, Math.min(source.size, 12));
  if (start.length < 12 || !MAGIC.equals(start.subarray(0, MAGIC.length))) throw source.invalid("is not a .npy file");
  const [major, minor] = start.subarray(MAGIC.length);
  if (major < 1 || major > 3) {
    throw source.invalid(`has version ${major}.${minor} of the .npy format, and not 1 to 3`, "unsupported-file");
  }
  const [offset, length] =
    major === 1 ? [10, numbersIn(start).getUint16(8, true)] : [12, numbersIn(start).getUint32(8, true)];
  if (offset + length > source.size) throw source.invalid(`is truncated: it ends inside a header of ${length} bytes`);
  if (length > MAX_HEADER_BYTES) throw source.invalid(`has a header of ${length} bytes`, "unsupported-file");
  return { text: Buffer.from(source.read(offset, length)).toString("latin1").trim(), end: offset + length };
}

/** The header is a Python dictionary with three keys, whose values are a string, a boolean and a tuple. */
function readHeader(source: Source): StoredTensor & { readonly isFortran: boolean } {
  const { text, end } = readHeaderText(source);
  const valueOf = (key: string, pattern: string): string => {
    const value = new RegExp(String.raw`^\{.*?['"]${key}['"]\s*:\s*(${pattern})\s*[,}]`, "s").exec(text)?.[1];
    if (value === undefined) throw source.invalid(`has no valid ${key} in its header, ${show(text)}`);
    return value;
  };
  const description = valueOf("descr", String.raw`'[^']*'|"[^"]*"|\[.*\]`);
  const [, order, code] = /^['"]([<>|=]?)(\w+)['"]$/.exec(description) ?? [];
  const dtype = TYPE_CODES.get(code);
  if (!dtype) throw source.invalid(`holds elements of ${show(description)}, which no tensor can`, "unsupported-file");

  const tuple = valueOf("shape", String.raw`\([^)]*\)`);
  const sizes = tuple.slice(1, -1).split(",");
  // Python 2 wrote an L after a long integer.
  const shape = (sizes[sizes.length - 1].trim() === "" ? sizes.slice(0, -1) : sizes).map((size) =>
    Number(/^(\d+)L?$/.exec(size.trim())?.[1]),
  );
  if (!shape.every(isCount)) throw source.invalid(`has the shape ${show(tuple)} in its header`);
  const isFortran = valueOf("fortran_order", "True|False") === "True";
  return { dtype, shape, offset: end, isBigEndian: order === ">", isFortran };
}

/** Reads one array, which is a file of its own or a member of an archive. */
export function readArray(source: Source, on: string | Device | undefined): Tensor {
  const header = readHeader(source);
  const { dtype, shape } = header;
  const needed = byteLengthOf(dtype, shape);
  const present = source.size - header.offset;
  // Like NumPy, it allows more: several arrays may have been saved into one file.
  if (needed > present) {
    throw source.invalid(`is truncated: ${dtype} ${showList(shape)} takes ${needed} bytes, and it has ${present}`);
  }
  const device = getDevice(on);
  if (!header.isFortran) return readTensor(source, header, device);
  return readTensor(source, { ...header, shape: shape.toReversed() }, device).permute([...shape.keys()].reverse());
}

/** Reads a NumPy `.npy` file, or the bytes of one. An array in Fortran order becomes a view with its strides. */
export function readNpy(from: FilePath | Uint8Array, options: { readonly device?: string | Device } = {}): Tensor {
  checkOptionNames("readNpy", options, ["device"]);
  return withSource(from, (source) => readArray(source, options.device));
}

/** Writes a tensor with any strides as a NumPy `.npy` file, in C order and little-endian. */
export function writeNpy(path: FilePath, x: Tensor<Element>): void {
  const tensor = checkTensor("what writeNpy writes", x);
  const { dtype, shape } = tensor;
  const [code] = [...TYPE_CODES].find(([, name]) => name === (dtype.name === "tf32" ? "f32" : dtype.name)) ?? [];
  if (code === undefined) {
    throw new TilecError("bad-dtype", `the .npy format has no ${dtype.name}`, {
      hint: "cast the tensor to f32, or use writeSafetensors",
    });
  }
  const order = bytesOf(dtype.name) === 1 ? "|" : "<";
  const tuple = shape.join(", ") + (shape.length === 1 ? "," : "");
  const text = `{'descr': '${order}${code}', 'fortran_order': False, 'shape': (${tuple}), }`;
  const header = Buffer.alloc(Math.ceil((10 + text.length + 1) / HEADER_ALIGNMENT) * HEADER_ALIGNMENT, " ");
  header.set([...MAGIC, 1, 0]);
  header.writeUInt16LE(header.length - 10, 8);
  header.write(text, 10);
  header.write("\n", header.length - 1);
  writeTensors(path, header, [tensor]);
}
