/**
 * MFMA and WMMA on 16x16 tiles. The hardware gives a lane a column of the result. With the inputs swapped it computes
 * the transpose, so that a lane holds neighbours in a row: those store as vectors, and feed the next product as they lie.
 */
import { bytesOf, type DTypeName } from "../../../core/dtypes.js";
import type { Fragment, MatrixInstruction, Step } from "../../gpu/instructions.js";
import type { ThreadBuilder } from "../../thread/builder.js";
import type { Register } from "../../thread/ir.js";
import { llvmType, vectorOf } from "../../llvm/function.js";

const SIZE = 16;

/** Along the columns: the steps from `first` up to, and without, `end`. */
function columns(first: number, end: number): Step[] {
  return first < end ? [[0, first], ...columns(2 * first, end)] : [];
}

const transposed = (steps: readonly Step[]): Step[] => steps.map(([row, column]) => [column, row]);

/** A lane's low four bits are its row. */
const fragment = (register: readonly Step[], highLanes: readonly Step[]): Fragment => ({
  register,
  lane: [...transposed(columns(1, SIZE)), ...highLanes],
});

/** Each lane holds `run` neighbours of a row that is `width` long. */
const runs = (run: number, width: number): Fragment => fragment(columns(1, run), columns(run, width));
/** `groups` lanes take the elements of a row in turn. */
const interleaved = (groups: number): Fragment => fragment(columns(groups, SIZE), columns(1, groups));

const accumulatorOf = (input: DTypeName): DTypeName => (input === "i8" ? "i32" : input === "f64" ? "f64" : "f32");

/** Narrow elements travel in words, so that LLVM does not give each a register. */
function operand(b: ThreadBuilder, elements: readonly Register[]): Register {
  return b.pack(bytesOf(elements[0].dtype) < 4 ? b.toWords(elements) : elements);
}

interface Form {
  /** The intrinsic, after `llvm.amdgcn.`. */
  readonly name: string;
  readonly input: DTypeName;
  readonly k: number;
  readonly a: Fragment;
  readonly c: Fragment;
  /** Its operands, given those of the two inputs and the accumulator; see `native` in dialect.ts. */
  readonly operands: (c: string) => string;
}

function instruction({ name, input, k, a, c, operands }: Form): MatrixInstruction {
  const result = { dtype: accumulatorOf(input), lanes: 2 ** c.register.length };
  const call = `${name}(${operands(`${llvmType(result.dtype, result.lanes)} $2`)})`;
  return {
    name,
    input,
    m: SIZE,
    n: SIZE,
    k,
    a,
    b: { register: transposed(a.register), lane: transposed(a.lane) },
    c,
    emit(b, left, right, sums) {
      return b.unpack(b.native(call, [operand(b, right), operand(b, left), b.pack(sums)], [result], "removable")[0]);
    },
  };
}

/** `type` is how the intrinsic takes one lane's part of an input. */
function mfma(name: string, input: DTypeName, k: number, type: string): MatrixInstruction {
  const c = input === "f64" ? interleaved(4) : runs(4, SIZE);
  const operands = (sums: string): string => `${type} $0, ${type} $1, ${sums}, i32 0, i32 0, i32 0`;
  return instruction({ name: `mfma.${name}`, input, k, a: runs(k / 4, k), c, operands });
}

const MFMA_FLOATS = [
  mfma("f32.16x16x16f16", "f16", 16, "<4 x half>"),
  mfma("f32.16x16x16bf16.1k", "bf16", 16, "<4 x i16>"),
  mfma("f32.16x16x4f32", "f32", 4, "float"),
  mfma("f64.16x16x4f64", "f64", 4, "double"),
];

export const CDNA2 = [...MFMA_FLOATS, mfma("i32.16x16x16i8", "i8", 16, "i32")];

/** Its fp8 instructions take other formats than ours, so fp8 is widened. */
export const CDNA3 = [...MFMA_FLOATS, mfma("i32.16x16x32.i8", "i8", 32, "i64")];

export const CDNA4 = [
  mfma("f32.16x16x32.f16", "f16", 32, "<8 x half>"),
  mfma("f32.16x16x32.bf16", "bf16", 32, "<8 x bfloat>"),
  mfma("i32.16x16x64.i8", "i8", 64, "<4 x i32>"),
  ...CDNA3,
];

function wmma(a: Fragment, c: Fragment): MatrixInstruction[] {
  const count = 2 ** a.register.length;
  const float = (input: DTypeName, element: string, mangled: string): MatrixInstruction => {
    const name = `wmma.f32.16x16x16.${input}.v8f32.v${count}${mangled}`;
    const type = vectorOf(element, count);
    return instruction({ name, input, k: SIZE, a, c, operands: (sums) => `${type} $0, ${type} $1, ${sums}` });
  };
  const name = `wmma.i32.16x16x16.iu8.v8i32.v${count / 4}i32`;
  const words = vectorOf("i32", count / 4);
  // The flags make both inputs signed, and the sum wrap.
  const operands = (sums: string): string => `i1 true, ${words} $0, i1 true, ${words} $1, ${sums}, i1 false`;
  const integer = instruction({ name, input: "i8", k: SIZE, a, c, operands });
  return [float("f16", "half", "f16"), float("bf16", "i16", "i16"), integer];
}

/** Both halves of a wave hold the whole of each input. */
export const RDNA3 = wmma(fragment(columns(1, SIZE), [[0, 0]]), interleaved(2));

/** The hardware numbers `k` otherwise, but alike for both inputs, so the sum is the same. */
export const RDNA4 = wmma(runs(8, SIZE), runs(8, SIZE));
