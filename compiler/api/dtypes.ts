/** The public dtypes. Each name is a type, for annotations, and a value that casts. */
import { isFloat, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { castScalar } from "../../core/scalars.js";

/** The brand is optional, so that the plain `number` that an operator gives fits every dtype. */
type Branded<Name extends DTypeName> = number & { readonly __dtype?: Name };

/** A tile or a scalar of any dtype. */
export type Tile = number;
export type bool = boolean;
export type i8 = Branded<"i8">;
export type i16 = Branded<"i16">;
export type i32 = Branded<"i32">;
export type i64 = Branded<"i64">;
export type u8 = Branded<"u8">;
export type u16 = Branded<"u16">;
export type u32 = Branded<"u32">;
export type u64 = Branded<"u64">;
export type f8e4m3 = Branded<"f8e4m3">;
export type f8e5m2 = Branded<"f8e5m2">;
export type f16 = Branded<"f16">;
export type bf16 = Branded<"bf16">;
export type tf32 = Branded<"tf32">;
export type f32 = Branded<"f32">;
export type f64 = Branded<"f64">;

/** What a tile or a tensor may hold: numbers, or the booleans of a mask. */
export type Element = Tile | bool;

/** The name of the dtype that `T` stands for; every name for `Tile`. */
export type NameOf<T> = T extends boolean
  ? "bool"
  : T extends { readonly __dtype?: infer Name extends DTypeName }
    ? Name
    : DTypeName;

/** As with `Tensor`, the default is any dtype of numbers; `DType<Element>` takes `bool` too. */
export interface DType<T extends Element = Tile> {
  /** In a kernel, casts. On the host, pins the dtype of a scalar argument or constant. */
  (value: Element | bigint): T;
  readonly name: DTypeName;
}

/** What `f32(2)` gives on the host. It acts as its value in arithmetic. */
export class PinnedScalar {
  constructor(
    readonly dtype: DTypeName,
    /** Held exactly by the dtype. */
    readonly value: Scalar,
  ) {}

  valueOf(): Scalar {
    return this.value;
  }

  toString(): string {
    return `${this.dtype}(${this.value})`;
  }
}

export const isPinnedScalar = (value: unknown): value is PinnedScalar => value instanceof PinnedScalar;

/** Casts a JavaScript value as a kernel casts a literal: whole numbers wrap into integers, and fractions saturate. */
export function castLiteral(value: Scalar | boolean, dtype: DTypeName): Scalar {
  const scalar = typeof value === "boolean" ? Number(value) : value;
  const whole = typeof scalar === "bigint" || (Number.isSafeInteger(scalar) && !isFloat(dtype));
  return castScalar(scalar, whole ? "i64" : "f64", dtype);
}

function castOnHost(value: unknown, dtype: DTypeName): Scalar {
  if (isPinnedScalar(value)) return castScalar(value.value, value.dtype, dtype);
  if (typeof value === "number" || typeof value === "bigint" || typeof value === "boolean") {
    return castLiteral(value, dtype);
  }
  throw new TilecError("bad-scalar", `${dtype}() takes a number, a bigint or a boolean, but got ${typeof value}`, {
    hint: "outside a kernel, a dtype only pins the type of one scalar; to make a tensor, use tensor(data, { dtype })",
  });
}

const byName = new Map<DTypeName, DType<Element>>();

function defineDType<T extends Element>(name: DTypeName): DType<T> {
  const pin = (value: unknown): unknown => {
    const scalar = castOnHost(value, name);
    return name === "bool" ? scalar === 1 : new PinnedScalar(name, scalar);
  };
  const print = { value: (): string => name };
  const dtype = Object.defineProperties(pin, {
    name: { value: name },
    toString: print,
    toJSON: print,
    [Symbol.for("nodejs.util.inspect.custom")]: print,
  }) as DType<T>;
  byName.set(name, dtype);
  return dtype;
}

export const bool = defineDType<bool>("bool");
export const i8 = defineDType<i8>("i8");
export const i16 = defineDType<i16>("i16");
export const i32 = defineDType<i32>("i32");
export const i64 = defineDType<i64>("i64");
export const u8 = defineDType<u8>("u8");
export const u16 = defineDType<u16>("u16");
export const u32 = defineDType<u32>("u32");
export const u64 = defineDType<u64>("u64");
export const f8e4m3 = defineDType<f8e4m3>("f8e4m3");
export const f8e5m2 = defineDType<f8e5m2>("f8e5m2");
export const f16 = defineDType<f16>("f16");
export const bf16 = defineDType<bf16>("bf16");
export const tf32 = defineDType<tf32>("tf32");
export const f32 = defineDType<f32>("f32");
export const f64 = defineDType<f64>("f64");

/** The public dtype of this name. The way back is `dtype.name`. */
export const dtypeNamed = (name: DTypeName): DType<Element> => byName.get(name) as DType<Element>;

export const isDType = (value: unknown): value is DType<Element> =>
  typeof value === "function" && byName.get(value.name as DTypeName) === value;
