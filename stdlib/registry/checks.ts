/** The checks of an operator's arguments. Every error names the operator and the argument. */
import { sameShape } from "../../compiler/ir/tile.js";
import type { DType, Element } from "../../compiler/api/dtypes.js";
import { isFloat, isInteger, isMicroscaling, type DTypeName } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, isArray, show, showList } from "../../runtime/checks.js";
import type { Device } from "../../runtime/devices/device.js";
import { getDevice } from "../../runtime/devices/registry.js";
import { empty } from "../../runtime/tensor/create.js";
import type { Among, DTypesOf } from "../../runtime/tensor/host-types.js";
import type { Tensor } from "../../runtime/tensor/tensor.js";
import { checkDType, isTensor } from "../../runtime/tensor/view.js";
import { isSameView, mayShareElements, repeatsElements } from "../../runtime/tensor/overlap.js";
import type { ResultRules } from "./result-types.js";
import { READ_ONLY_HINT } from "../../runtime/tensor/storage.js";

/** What an input tensor must be like. What is left out is not checked. */
export interface TensorRule {
  /** The size of each axis. A string names an axis of any size, and `"..."` in front stands for any number of axes. */
  readonly shape?: readonly (number | string)[];
  /** The dtype that it must have, a list of those that it may have, or a class of them. */
  readonly dtype?: DType<Element> | readonly DType<Element>[] | "float" | "integer";
  /** Allows fp4, fp6 and `f8e8m0` even where `dtype` does not name them. */
  readonly microscaling?: boolean;
}

/** What a result must be like, whether the caller gives the tensor or it is allocated. */
export interface ResultRule {
  /** The size of each axis. */
  readonly shape: readonly number[];
  /** The dtype of a new tensor. One that the caller gives may have another, but must be of floats if this is. */
  readonly dtype: DType<Element>;
  /** Allows fp4, fp6 and `f8e8m0`, which mean little without their scales and are otherwise refused. */
  readonly microscaling?: boolean;
  /** The inputs that it may be the very same view as. It may share memory with no other. */
  readonly inPlace?: readonly (Tensor<Element> | undefined)[];
}

/** The values that a number may have. */
export interface NumberRule {
  /** The least that is allowed. */
  readonly min?: number;
  /** The greatest that is allowed. */
  readonly max?: number;
  /** Allows only safe integers. */
  readonly whole?: boolean;
}

/** The names of the dtypes of floats. */
type AnyFloat = ResultRules<DTypeName>["anyFloat"];

/**
 * What an operator's `check` validates its arguments with. Each method returns what it has checked, or throws an error
 * that names the operator and the argument. Check the inputs before the results, which must not overlap them.
 */
export interface Checks {
  /** Checks that `options` is an object with no other keys than `names`. */
  options<Options>(options: Options, names: readonly (keyof Options & string)[]): Options;
  /** Checks that `value` is a tensor of floats that fits the rule, on the same device as the tensors before it. */
  input(name: string, value: unknown, rule: TensorRule & { readonly dtype: "float" }): Tensor<Among<AnyFloat>>;
  /** Checks that `value` is a tensor that fits the rule, on the same device as the tensors before it. */
  input(name: string, value: unknown, rule?: TensorRule): Tensor;
  /** As `input`, but it lets `undefined` pass. */
  optional(name: string, value: unknown, rule?: TensorRule): Tensor | undefined;
  /** Checks that `x` broadcasts to `shape`, as in NumPy. */
  broadcasts(name: string, x: Tensor, shape: readonly number[]): Tensor;
  /** Checks the tensor that the caller gave for a result. If there is none, it allocates one on the inputs' device. */
  result<D extends DType<Element>>(
    name: string,
    given: unknown,
    rule: ResultRule & { readonly dtype: D },
  ): Tensor<[DTypesOf<ReturnType<D>>] extends [AnyFloat] ? Among<AnyFloat> : number>;
  /** Checks that `value` is a finite number that fits the rule. */
  number(name: string, value: unknown, rule?: NumberRule): number;
  /** Checks that `value` is one of `choices`. */
  oneOf<const Value>(name: string, value: unknown, choices: readonly Value[]): Value;
  /** Throws a `TilecError` whose message is the operator's name followed by `problem`. */
  fail(code: string, problem: string, hint?: string): never;
}

export const BOOLEAN = [false, true] as const;

function fitsShape(shape: readonly number[], pattern: readonly (number | string)[]): boolean {
  const skipped = shape.length - pattern.length;
  // The "..." takes a place in the pattern, but may stand for no axis at all.
  const fitsRank = pattern[0] === "..." ? skipped >= -1 : skipped === 0;
  if (!fitsRank) return false;
  return pattern.every((size, axis) => typeof size === "string" || size === shape[skipped + axis]);
}

function fitsDType(dtype: DType<Element>, rule: NonNullable<TensorRule["dtype"]>): boolean {
  if (typeof rule === "string") return (rule === "float" ? isFloat : isInteger)(dtype.name);
  return isArray(rule) ? rule.includes(dtype) : rule === dtype;
}

export class Checker implements Checks {
  private readonly seen: { readonly name: string; readonly tensor: Tensor }[] = [];
  /** Whether any result has an element. */
  hasWork = false;
  /** Whether any result is also an input. */
  isInPlace = false;

  constructor(private readonly operator: string) {}

  get device(): Device {
    return this.seen[0]?.tensor.device ?? getDevice();
  }

  fail(code: string, problem: string, hint?: string): never {
    throw new TilecError(code, `${this.operator} ${problem}`, { hint });
  }

  options<Options>(options: Options, names: readonly string[]): Options {
    checkOptionNames(this.operator, options, names);
    return options;
  }

  input(name: string, value: unknown, { shape, dtype, microscaling }: TensorRule = {}): Tensor {
    if (!isTensor(value)) this.fail("bad-argument", `takes a tensor as ${name}, but got ${show(value)}`);
    const [first] = this.seen;
    if (first && first.tensor.device !== value.device) {
      const places = `${first.name} is on ${first.tensor.device.name} and ${name} is on ${value.device.name}`;
      this.fail("device-mismatch", `needs one device, but ${places}`, "x.to(device) makes a copy there");
    }
    if (shape && !fitsShape(value.shape, shape)) {
      this.fail("shape-mismatch", `needs ${name} to be ${showList(shape)}, but it is ${showList(value.shape)}`);
    }
    if (dtype && !fitsDType(value.dtype, dtype)) {
      const expected = typeof dtype === "string" ? `of ${dtype}s` : [dtype].flat().join(" or ");
      const code = typeof dtype === "function" ? "dtype-mismatch" : "bad-dtype";
      this.fail(code, `needs ${name} to be ${expected}, but it is ${value.dtype.name}`);
    }
    if (!microscaling && (dtype === undefined || dtype === "float")) this.refuseMicroscaling(name, value.dtype);
    this.seen.push({ name, tensor: value });
    return value;
  }

  private refuseMicroscaling(name: string, dtype: DType<Element>): void {
    if (!isMicroscaling(dtype.name)) return;
    this.fail("bad-dtype", `cannot have ${name} be ${dtype.name}`, "cast converts between that and any other dtype");
  }

  optional(name: string, value: unknown, rule?: TensorRule): Tensor | undefined {
    return value === undefined ? undefined : this.input(name, value, rule);
  }

  broadcasts(name: string, x: Tensor, shape: readonly number[]): Tensor {
    const common = broadcastShapes([x.shape, shape]);
    if (common && sameShape(common, shape)) return x;
    this.fail("shape-mismatch", `cannot broadcast ${name}, which is ${showList(x.shape)}, to ${showList(shape)}`);
  }

  result(name: string, given: unknown, { shape, dtype, inPlace = [], microscaling }: ResultRule): Tensor {
    this.hasWork ||= !shape.includes(0);
    checkDType(dtype);
    if (!microscaling) this.refuseMicroscaling(name, dtype);
    if (given === undefined) return empty(shape, { dtype: dtype as DType<number>, device: this.device });

    const others = this.seen.slice();
    const out = this.input(name, given, { dtype: isFloat(dtype.name) ? "float" : undefined, microscaling });
    if (!sameShape(out.shape, shape)) {
      this.fail("shape-mismatch", `gives ${showList(shape)}, but ${name} is ${showList(out.shape)}`);
    }
    if (out.isReadOnly) this.fail("read-only", `cannot write to ${name}, which is read-only`, READ_ONLY_HINT);
    if (repeatsElements(out)) this.fail("overlapping-output", `cannot write to ${name}, which is a broadcast view`);
    for (const { name: other, tensor } of others) {
      if (!mayShareElements(out, tensor)) continue;
      this.isInPlace = true;
      if (inPlace.includes(tensor) && isSameView(out, tensor)) continue;
      this.fail("overlapping-output", `cannot write to ${name}, which overlaps ${other}`, `clone() ${other} first`);
    }
    return out;
  }

  number(name: string, value: unknown, { min = -Infinity, max = Infinity, whole = false }: NumberRule = {}): number {
    // A pinned scalar such as f32(2) is typed as a number too.
    const number = typeof value === "object" ? value?.valueOf() : value;
    const isOfKind = whole ? Number.isSafeInteger : Number.isFinite;
    if (typeof number === "number" && isOfKind(number) && number >= min && number <= max) return number;
    const range = (min > -Infinity ? ` from ${min}` : "") + (max < Infinity ? ` up to ${max}` : "");
    this.fail("bad-option", `needs ${name} to be a ${whole ? "whole" : "finite"} number${range}, not ${show(value)}`);
  }

  oneOf<const Value>(name: string, value: unknown, choices: readonly Value[]): Value {
    if (choices.includes(value as Value)) return value as Value;
    this.fail("bad-option", `needs ${name} to be ${choices.map(show).join(" or ")}, not ${show(value)}`);
  }
}

/** An axis of `x`, counted from the end if it is negative. A tensor of rank 0 counts as a vector of one element. */
export function checkAxis(check: Checks, x: Tensor, axis: unknown): number {
  const rank = Math.max(1, x.shape.length);
  if (typeof axis === "number" && Number.isInteger(axis) && axis >= -rank && axis < rank) return (axis + rank) % rank;
  return check.fail("bad-axis", `cannot work along the axis ${show(axis)} of ${showList(x.shape)}`);
}

/** The result of an operator that takes the options `dtype` and `out`. `rule.dtype` is the default. */
export function checkTypedResult(
  check: Checks,
  { dtype, out }: { readonly dtype?: DType<Element>; readonly out?: unknown },
  rule: ResultRule,
): Tensor {
  if (dtype === undefined) return check.result("out", out, rule);
  if (!isFloat(checkDType(dtype).name) && isFloat(rule.dtype.name)) {
    check.fail("bad-dtype", `gives floats, but dtype is ${dtype.name}`);
  }
  if (isTensor(out) && out.dtype !== dtype) check.fail("dtype-mismatch", `got ${dtype.name} as dtype, but not as out`);
  return check.result("out", out, { ...rule, dtype });
}

/** The shape that these broadcast to, as in NumPy; undefined if there is none. */
export function broadcastShapes(shapes: readonly (readonly number[])[]): number[] | undefined {
  const rank = Math.max(0, ...shapes.map((shape) => shape.length));
  const result = new Array<number>(rank).fill(1);
  for (const shape of shapes) {
    for (const [i, size] of shape.entries()) {
      const axis = rank - shape.length + i;
      if (result[axis] === 1) result[axis] = size;
      else if (size !== 1 && size !== result[axis]) return undefined;
    }
  }
  return result;
}
