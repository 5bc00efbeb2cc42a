/** Moves between the lanes of LLVM vectors. A vector of one lane is a scalar. */
import { bytesOf, type DTypeName } from "../../core/dtypes.js";
import { llvmType, type LlvmFunction } from "../llvm/function.js";

export interface Vector {
  readonly dtype: DTypeName;
  readonly lanes: number;
  readonly text: string;
}

export const range = (count: number): number[] => Array.from({ length: count }, (_, i) => i);

export const typeOf = ({ dtype, lanes }: Pick<Vector, "dtype" | "lanes">): string => llvmType(dtype, lanes);
export const typed = (vector: Vector): string => `${typeOf(vector)} ${vector.text}`;

/** A constant vector of integers, without its type. */
export const integers = (type: string, values: readonly number[]): string =>
  values.length === 1 ? `${values[0]}` : `<${values.map((value) => `${type} ${value}`).join(", ")}>`;

/** Lane `i` of the result is lane `picks[i]` of `a` followed by `b`, which has as many; -1 is any value. */
export function shuffle(f: LlvmFunction, picks: readonly number[], a: Vector, b?: Vector): Vector {
  const { dtype } = a;
  if (picks.length === a.lanes && picks.every((pick, i) => pick === i)) return a;
  if (picks.length === 1) {
    const from = b && picks[0] >= a.lanes ? b : a;
    if (from.lanes === 1) return from;
    return { dtype, lanes: 1, text: f.value(`extractelement ${typed(from)}, i32 ${picks[0] % a.lanes}`) };
  }
  const type = `<${a.lanes} x ${llvmType(dtype)}>`;
  const [first, second] = [a, b].map((each) => {
    if (!each) return "poison";
    return each.lanes > 1 ? each.text : f.value(`insertelement ${type} poison, ${typed(each)}, i32 0`);
  });
  const mask = picks.map((pick) => (pick < 0 ? "i32 poison" : `i32 ${pick}`)).join(", ");
  const text = f.value(`shufflevector ${type} ${first}, ${type} ${second}, <${picks.length} x i32> <${mask}>`);
  return { dtype, lanes: picks.length, text };
}

/** Fills `lanes` lanes with a scalar. A vector is left as it is. */
export function splat(f: LlvmFunction, vector: Vector, lanes: number): Vector {
  if (vector.lanes === lanes) return vector;
  const { dtype, text } = vector;
  if (!text.startsWith("%")) return { dtype, lanes, text: `splat (${typed(vector)})` };
  return shuffle(f, Array<number>(lanes).fill(0), vector);
}

/** `count` lanes from `start` on. Those past the end hold any value. */
export const lanesOf = (f: LlvmFunction, vector: Vector, start: number, count: number): Vector =>
  shuffle(
    f,
    range(count).map((i) => (start + i < vector.lanes ? start + i : -1)),
    vector,
  );

export const zeroVector = (dtype: DTypeName, lanes: number): Vector => ({ dtype, lanes, text: "zeroinitializer" });

/** `vector` with its first lanes replaced by `part`. */
export function withPrefix(f: LlvmFunction, vector: Vector, part: Vector): Vector {
  if (part.lanes === vector.lanes) return part;
  const picks = range(vector.lanes).map((i) => (i < part.lanes ? vector.lanes + i : i));
  return shuffle(f, picks, vector, lanesOf(f, part, 0, vector.lanes));
}

/** The same bits as lanes of another dtype. */
export function reinterpret(f: LlvmFunction, vector: Vector, dtype: DTypeName): Vector {
  const result = { dtype, lanes: (vector.lanes * bytesOf(vector.dtype)) / bytesOf(dtype), text: vector.text };
  return typeOf(result) === typeOf(vector)
    ? result
    : { ...result, text: f.value(`bitcast ${typed(vector)} to ${typeOf(result)}`) };
}

/** Vectors of one width, end to end. Lanes with any value may follow. */
function joined(f: LlvmFunction, parts: readonly Vector[]): Vector {
  if (parts.length === 1) return parts[0];
  const both = range(2 * parts[0].lanes);
  return joined(
    f,
    range(Math.ceil(parts.length / 2)).map((i) => shuffle(f, both, parts[2 * i], parts[2 * i + 1])),
  );
}

/** The first lane of each part, then the second of each, and so on. */
export function interleave(f: LlvmFunction, parts: readonly Vector[]): Vector {
  const { lanes } = parts[0];
  return shuffle(
    f,
    range(lanes).flatMap((lane) => parts.map((_, i) => i * lanes + lane)),
    joined(f, parts),
  );
}

/** Applies an instruction that takes exactly `width` lanes to vectors of any one width. */
export function perRegister(
  f: LlvmFunction,
  width: number,
  args: readonly Vector[],
  apply: (registers: readonly Vector[]) => Vector,
): Vector {
  const { lanes } = args[0];
  const parts = range(Math.ceil(lanes / width)).map((i) => apply(args.map((arg) => lanesOf(f, arg, i * width, width))));
  return lanesOf(f, joined(f, parts), 0, lanes);
}

/** Shuffles within 16 bytes are the cheap ones, on every processor. */
const GROUP_BYTES = 16;

/** Transposes a square of vectors whose side is a power of two: first within each 16-byte group, then the groups. */
export function transpose(f: LlvmFunction, rows: readonly Vector[]): Vector[] {
  const side = rows.length;
  const group = Math.min(side, GROUP_BYTES / bytesOf(rows[0].dtype));
  const groups = side / group;
  const zip = (half: number): number[] =>
    range(side).map((i) => i - (i % group) + (half * group) / 2 + ((i % group) >> 1) + (i & 1) * side);
  const unzip = (odd: number): number[] =>
    range(side).map((i) => (2 * Math.floor(i / group) + odd) * group + (i % group));
  let current = [...rows];
  for (let span = 1; span < group; span *= 2) {
    current = current.map((_, i, before) => {
      const first = i - (i % group) + ((i % group) >> 1);
      return shuffle(f, zip(i & 1), before[first], before[first + group / 2]);
    });
  }
  for (let span = 1; span < groups; span *= 2) {
    current = current.map((_, i, before) => {
      const first = 2 * group * (Math.floor(i / group) % (groups / 2)) + (i % group);
      return shuffle(f, unzip(i < side / 2 ? 0 : 1), before[first], before[first + group]);
    });
  }
  return current;
}
