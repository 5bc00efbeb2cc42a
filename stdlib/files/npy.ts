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
/** The magic string and two bytes of version come first, and then the length of the header's text. */
const LENGTH_OFFSET = 8;
/** What comes before the text: the length takes two bytes in version 1, and four in later ones. */
const SHORT_PREFIX_BYTES = LENGTH_OFFSET + 2;
const LONG_PREFIX_BYTES = LENGTH_OFFSET + 4;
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
  const start = source.read(0, Math.min(source.size, LONG_PREFIX_BYTES));
  const hasMagic = MAGIC.equals(start.subarray(0, MAGIC.length));
  if (start.length < LONG_PREFIX_BYTES || !hasMagic) throw source.invalid("is not a .npy file");
  const [major, minor] = start.subarray(MAGIC.length);
  if (major < 1 || major > 3) {
    throw source.invalid(`has version ${major}.${minor} of the .npy format, and not 1 to 3`, "unsupported-file");
  }
  const offset = major === 1 ? SHORT_PREFIX_BYTES : LONG_PREFIX_BYTES;
  const numbers = numbersIn(start);
  const length = major === 1 ? numbers.getUint16(LENGTH_OFFSET, true) : numbers.getUint32(LENGTH_OFFSET, true);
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
  // Both `()` and `(3,)` end in an empty piece.
  if (sizes[sizes.length - 1].trim() === "") sizes.pop();
  // Python 2 wrote an L after a long integer.
  const shape = sizes.map((size) => Number(/^(\d+)L?$/.exec(size.trim())?.[1]));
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
  // As in NumPy, bytes after the array are allowed: several arrays may have been saved into one file.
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
  const storedAs = dtype.name === "tf32" ? "f32" : dtype.name;
  const code = [...TYPE_CODES.keys()].find((each) => TYPE_CODES.get(each) === storedAs);
  if (code === undefined) {
    throw new TilecError("bad-dtype", `the .npy format has no ${dtype.name}`, {
      hint: "cast the tensor to f32, or use writeSafetensors",
    });
  }
  const order = bytesOf(dtype.name) === 1 ? "|" : "<";
  const tuple = shape.join(", ") + (shape.length === 1 ? "," : "");
  const text = `{'descr': '${order}${code}', 'fortran_order': False, 'shape': (${tuple}), }`;
  // The header is of version 1.0. Spaces pad it, and a newline ends it.
  const unpadded = SHORT_PREFIX_BYTES + text.length + 1;
  const header = Buffer.alloc(Math.ceil(unpadded / HEADER_ALIGNMENT) * HEADER_ALIGNMENT, " ");
  header.set([...MAGIC, 1, 0]);
  header.writeUInt16LE(header.length - SHORT_PREFIX_BYTES, LENGTH_OFFSET);
  header.write(text, SHORT_PREFIX_BYTES);
  header.write("\n", header.length - 1);
  writeTensors(path, header, [tensor]);
}
