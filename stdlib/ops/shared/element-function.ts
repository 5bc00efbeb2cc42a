/**
 * What the host must know of a user's function of elements before it launches it: the dtype that it gives, and how
 * wide its whole numbers must be. Both are read from the function's tile IR, on scalars.
 */
import { inlineFunction } from "../../../compiler/frontend/index.js";
import { TileBuilder } from "../../../compiler/ir/builder.js";
import { newValue, type Block, type Value } from "../../../compiler/ir/tile.js";
import { definitionsOf } from "../../../compiler/ir/walk.js";
import { f32, f64, i32, isPinnedScalar, u32 } from "../../../compiler/api/dtypes.js";
import type { ElementOpName } from "../../../compiler/ir/elementwise/index.js";
import { isFloat, type DTypeName } from "../../../core/dtypes.js";
import { TilecError } from "../../../core/errors.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import * as t from "../../lang.js";

export type ElementFunction = (...elements: number[]) => number | boolean | readonly number[];

/** An input of such a function. A pinned scalar is typed as a number too. */
export type ElementInput = Tensor | number;

export function dtypeOfInput(input: ElementInput): DTypeName {
  if (isTensor(input)) return input.dtype.name;
  if (isPinnedScalar(input)) return input.dtype;
  if (!Number.isSafeInteger(input)) return "f32";
  return (input | 0) === input ? "i32" : "i64";
}

/** How a function gets a number: as the launch takes it, widened to 64 bits, or as a float. */
export type NumberForm = "scalar" | "widened" | "f32" | "f64";

/**
 * In a kernel: the number in this form. A widened one is still 32 bits to bitwise operators, as in JavaScript. That is
 * what the language makes of a variable that is an `i32` on one path and a `u32` on another.
 */
export function converted(x: number, form: NumberForm): number {
  if (form === "f32") return f32(x);
  if (form === "f64") return f64(x);
  if (form === "scalar" || t.dtypeOf(x) !== i32) return x;
  let zero: number = i32(0);
  if (t.bid(0) < 0) zero = u32(0);
  return x + zero;
}

/** What to launch with. A float is pinned, so that a value that happens to be whole compiles no other kernel. */
export const pinnedFor = (x: number, form: NumberForm): number =>
  form === "f32" || form === "f64" ? converted(x, form) : x;

export interface ParameterType {
  readonly dtype: DTypeName;
  readonly form: NumberForm;
}

function traceOnScalars(fn: ElementFunction, types: readonly ParameterType[]): Block | undefined {
  const forms = types.map(({ form }) => form);
  // The compiler remembers captured values for each function that it is given, so it is given a new one.
  const root = (...elements: number[]): unknown => fn(...elements.map((x, i) => converted(x, forms[i])));
  const builder = new TileBuilder({ source: { fn, name: fn.name, text: "" }, start: 0, end: 0 });
  const params = types.map(({ dtype }) => newValue({ dtype, shape: [] }));
  try {
    return builder.block(params, () => inlineFunction(builder, root, params));
  } catch (error) {
    // The launch reports what is wrong with the function, and a reference does not need it to compile.
    if (error instanceof TilecError) return undefined;
    throw error;
  }
}

/** Gives the function as a block with a parameter for each input, or undefined if it does not compile for them. */
export type FunctionTracer = (types: readonly ParameterType[]) => Block | undefined;

/** It traces once for each list of types. */
export function tracerOf(fn: ElementFunction): FunctionTracer {
  const known = new Map<string, Block | undefined>();
  return (given) => {
    const types = given.map(({ dtype, form }): ParameterType =>
      form === "f32" || form === "f64" ? { dtype: form, form: "scalar" } : { dtype, form },
    );
    const key = types.map(({ dtype, form }) => `${dtype} ${form}`).join();
    if (!known.has(key)) known.set(key, traceOnScalars(fn, types));
    return known.get(key);
  };
}

const ROUNDINGS: readonly ElementOpName[] = ["floor", "ceil", "trunc", "roundEven"];
const KEEPING_WHOLE: readonly ElementOpName[] = ["add", "sub", "mul", "neg", "abs", "select", "cast"];

/** Such a number, as `Infinity` is, stands for no limit in a clamp of integers. */
export const isBeyondIntegers = (x: unknown): boolean => typeof x === "number" && Math.abs(x) > Number.MAX_SAFE_INTEGER;

/** False only where the function's result is sure to be whole, as it is after `Math.round`. */
export function mayGiveFractions(body: Block, inputs: readonly ElementInput[]): boolean {
  const definitions = definitionsOf(body);
  const isNoLimit = (value: Value): boolean => {
    const op = definitions.get(value);
    return isBeyondIntegers(op?.kind === "constant" ? op.value : inputs[body.params.indexOf(value)]);
  };
  const verdicts = new Map<Value, boolean>();
  const decide = (value: Value): boolean => {
    const op = definitions.get(value);
    if (!isFloat(value.dtype)) return true;
    if (op?.kind === "constant") return Number.isInteger(op.value);
    if (op?.kind === "if")
      return [op.then, op.otherwise].every(({ yields }) => isWhole(yields[op.results.indexOf(value)]));
    if (op?.kind !== "map") return false;
    if (op.fn === "min" || op.fn === "max") return op.args.every((arg) => isNoLimit(arg) || isWhole(arg));
    if (op.fn === "copySign") return isWhole(op.args[0]);
    return ROUNDINGS.includes(op.fn) || (KEEPING_WHOLE.includes(op.fn) && op.args.every(isWhole));
  };
  const isWhole = (value: Value): boolean => {
    if (!verdicts.has(value)) verdicts.set(value, decide(value));
    return verdicts.get(value) as boolean;
  };
  return !body.yields.every(isWhole);
}
