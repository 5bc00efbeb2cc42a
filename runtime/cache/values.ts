/** Compile-time constants as JSON, for cache keys, tuning files and bundles. This encoding is part of those formats. */
import type { Constants } from "../../compiler/frontend/index.js";
import { dtypeNamed, isDType, PinnedScalar } from "../../compiler/api/dtypes.js";
import { isDTypeName, type Scalar } from "../../core/dtypes.js";
import { isArray, isPlainObject, isRecord } from "../checks.js";
import { digest } from "./store.js";

export type Json = null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json };
export type StoredConstants = Readonly<Record<string, Json>>;

export function encodeValue(value: unknown, enclosing: readonly unknown[] = []): Json {
  if (value === null || typeof value === "boolean" || typeof value === "string") return value;
  if (Object.is(value, -0)) return { number: "-0" };
  if (typeof value === "number") return Number.isFinite(value) ? value : { number: String(value) };
  if (typeof value === "bigint") return { bigint: String(value) };
  if (isDType(value)) return { dtype: value.name };
  if (value instanceof PinnedScalar) return { dtype: value.dtype, value: encodeValue(value.value, enclosing) };
  if (typeof value === "function") return { function: digest(Function.prototype.toString.call(value)) };
  if (typeof value !== "object" || enclosing.includes(value)) return { opaque: typeof value };
  const path = [...enclosing, value];
  if (isArray(value)) return Array.from(value, (item) => encodeValue(item, path));
  const fields = encodeConstants(value as Constants, path);
  return isPlainObject(value) ? { object: fields } : { instance: fields };
}

/** In the order of the names, so that equal constants give equal text. A function is known only by its text. */
export function encodeConstants(constants: Constants, enclosing: readonly unknown[] = []): StoredConstants {
  const names = Object.keys(constants).sort();
  return Object.fromEntries(names.map((name) => [name, encodeValue(constants[name], enclosing)]));
}

/** Undefined for a function, and for anything else of which only a trace was stored. */
export function decodeValue(stored: Json): unknown {
  if (isArray(stored)) {
    const items = (stored as readonly Json[]).map(decodeValue);
    return items.includes(undefined) ? undefined : items;
  }
  if (!isRecord(stored)) return stored;
  const { number, bigint, dtype, value, object } = stored as StoredConstants;
  if (typeof number === "string") return Number(number);
  if (typeof bigint === "string") return BigInt(bigint);
  if (typeof dtype === "string" && isDTypeName(dtype)) {
    return "value" in stored ? new PinnedScalar(dtype, decodeValue(value) as Scalar) : dtypeNamed(dtype);
  }
  if (!isRecord(object)) return undefined;
  const fields = decodeConstants(object as StoredConstants);
  return Object.values(fields).includes(undefined) ? undefined : fields;
}

export function decodeConstants(stored: StoredConstants): Record<string, unknown> {
  return Object.fromEntries(Object.entries(stored).map(([name, value]) => [name, decodeValue(value)]));
}
