import { promote } from "../../../compiler/frontend/values/promotion.js";
import type { Block } from "../../../compiler/ir/tile.js";
import { dtypeNamed, f64, isPinnedScalar, type DType, type Element } from "../../../compiler/api/dtypes.js";
import { bytesOf, isFloat, isInteger, type DTypeName } from "../../../core/dtypes.js";
import { TilecError } from "../../../core/errors.js";
import { actionFor } from "../../../core/warning-policy.js";
import { callerLocation, warn } from "../../../core/warnings.js";
import { checkOptionNames, isPlainObject, show, showList } from "../../../runtime/checks.js";
import type { Among, DTypesOf } from "../../../runtime/tensor/host-types.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import { tunedAs } from "../../../runtime/tuning/stand-ins.js";
import { broadcastShapes } from "../../registry/checks.js";
import type { Context, Machine } from "../../registry/context.js";
import { defineOperator, type Operator } from "../../registry/operator.js";
import type { ResultRules, WithCalls } from "../../registry/result-types.js";
import { dtypeOfInput, isBeyondIntegers, mayGiveFractions, pinnedFor, tracerOf } from "../shared/element-function.js";
import type { ElementFunction, ElementInput, FunctionTracer, NumberForm } from "../shared/element-function.js";
import { hasCurrentKernel, launchMap } from "../shared/map.js";
import { assign } from "../shared/plain.js";
import { range } from "../shared/views.js";
import { argumentOf, doubleOn, fitsInFloats, inForm, integerForm } from "../shared/whole-numbers.js";
import { isWholeNumber, needOfStore, rememberingChoices, treatsAsFloats } from "../shared/whole-numbers.js";

/** The options of `elementwise`, which hold for every call of the operator that it makes. */
export interface ElementwiseOptions {
  /** For messages and the log. By default the function's. */
  readonly name?: string;
  /** The dtype of the result. By default the dtype that the tensors promote to. */
  readonly dtype?: DType<Element>;
}

/** A checked call of an element-wise operator, as an implementation gets it. */
interface ElementwiseCall {
  /** One tensor or number for each parameter of the function. */
  readonly inputs: readonly (Tensor | number)[];
  /** The tensor to fill, in the shape that the inputs broadcast to. */
  readonly out: Tensor;
}

/** A tensor or a number for each parameter of an element-wise function. */
type Inputs<Elements extends unknown[]> = { [Position in keyof Elements]: Tensor<Element> | number };
/** The inputs of an element-wise operator, and then its options. */
type Arguments<Elements extends unknown[]> = [...Inputs<Elements>, options?: { readonly out?: Tensor<Element> }];

/** The dtypes of the tensors among these inputs. */
type DTypesIn<Input> = Input extends { readonly dtype: DType<infer T> } ? DTypesOf<T> : never;

/** The calls of an element-wise operator whose result has a dtype that TypeScript can tell. `Fixed` is its `dtype`. */
interface ElementwiseCalls<Elements extends unknown[], Fixed> {
  /** The dtype is the operator's, or else follows from those of the tensors. */
  <Given extends Inputs<Elements>>(
    ...inputs: Given
  ): Tensor<Among<[Fixed] extends [undefined] ? ResultRules<DTypesIn<Given[number]>>["promoted"] : DTypesOf<Fixed>>>;
  /** The result is `out`. */
  <U extends Element>(...args: [...Inputs<Elements>, options: { readonly out: Tensor<U> }]): Tensor<Among<DTypesOf<U>>>;
}

/** What `elementwise` makes of a function with these parameters. `Fixed` is the dtype in its options, if any. */
export type ElementwiseOperator<Elements extends unknown[], Fixed> = WithCalls<
  Operator<Arguments<Elements>, ElementwiseCall>,
  ElementwiseCalls<Elements, Fixed>
>;

/** A function as an operator has read it. */
interface Reading {
  /** What the kernel is given. Captured values are read once for each such function. */
  readonly wrapper: ElementFunction;
  readonly tracer: FunctionTracer;
}

const readings = new WeakMap<ElementFunction, Reading>();

/** Each operator reads the captured values anew. While they are unchanged, it shares the kernels of the one before. */
function readingOf(fn: ElementFunction): Reading {
  const known = readings.get(fn);
  if (known && hasCurrentKernel(known.wrapper)) return known;
  const reading: Reading = {
    wrapper: tunedAs<ElementFunction>(fn, (...elements) => fn(...elements)),
    tracer: tracerOf(fn),
  };
  readings.set(fn, reading);
  return reading;
}

/** An `i32` does not mix with a `u32`, but a widened number does. */
function bodyFor(tracer: FunctionTracer, inputs: readonly ElementInput[]): Block | undefined {
  const args = inputs.map(argumentOf);
  return tracer(args) ?? tracer(inForm(args, "widened"));
}

/** As `promote`, but integers are not moved into a float that is no wider, and any two dtypes have a result. */
function commonDType(a: DTypeName, b: DTypeName): DTypeName {
  if (isInteger(a) && isFloat(b) && bytesOf(b) <= bytesOf(a)) return b === "f64" ? b : "f32";
  return promote(a, b) ?? (bytesOf(a) < 8 ? "i64" : a);
}

const kindOf = (dtype: DTypeName): number => (isFloat(dtype) ? 2 : isInteger(dtype) ? 1 : 0);

/** Of the tensors that have a say in the result's. As in PyTorch, one of rank 0 does not widen others of its kind. */
function decidingDTypes(inputs: readonly ElementInput[]): DTypeName[] {
  const tensors = inputs.filter(isTensor);
  const kinds = tensors.filter(({ shape }) => shape.length > 0).map(({ dtype }) => kindOf(dtype.name));
  const decides = ({ shape, dtype }: Tensor, i: number): boolean =>
    i === 0 || shape.length > 0 || kindOf(dtype.name) > Math.max(...kinds);
  return tensors.filter(decides).map(dtypeOfInput);
}

interface ResultDType {
  readonly dtype: DTypeName;
  /** What the function computes, if the result does not hold it. */
  readonly lost?: DTypeName;
}

/**
 * The dtype that the tensors promote to, leaving out those that the function's result does not call for: it keeps the
 * first tensor's dtype for a comparison, and an integer dtype where floats are rounded or only choose among integers.
 */
function resultDType(tracer: FunctionTracer, inputs: readonly ElementInput[]): ResultDType {
  const dtypes = decidingDTypes(inputs);
  const [first] = dtypes;
  if (isFloat(first) && dtypes.every((dtype) => dtype === first)) return { dtype: first };
  const body = bodyFor(tracer, inputs);
  const given = body?.yields.at(0)?.dtype;
  if (!body || !given) return { dtype: dtypes.reduce(commonDType) };
  if (given === first || given === "bool") return { dtype: first };

  const hasFractions = mayGiveFractions(body, inputs);
  const keepsFloats = hasFractions || (isFloat(given) && !isInteger(first));
  const dtype = dtypes.filter((each) => keepsFloats || !isFloat(each)).reduce(commonDType, first);
  if (isFloat(dtype)) return { dtype };
  if (hasFractions && inputs.some((input) => isFloat(dtypeOfInput(input)))) return { dtype: given };
  return { dtype, lost: hasFractions || dtype === "bool" ? given : undefined };
}

function warnOfLoss(name: string, { dtype, lost }: ResultDType): void {
  const loss = dtype === "bool" ? "keeps only whether each is 0" : "drops their fractions";
  warn("truncated-result", `${name} computes ${lost} values, but its result is ${dtype}, which ${loss}`, {
    hint: `write elementwise(fn, { dtype: ${lost} }) to keep them, or { dtype: ${dtype} } if this is meant`,
    location: callerLocation(),
  });
}

const remembered = rememberingChoices<NumberForm>();

/** The form of the whole numbers among the inputs. */
function wholeForm(tracer: FunctionTracer, { inputs, out }: ElementwiseCall, machine: Machine): NumberForm {
  const args = inputs.map(argumentOf);
  const double = doubleOn(machine);
  return remembered(tracer, args, `${out.dtype.name} ${double}`, () => {
    const float = out.dtype === f64 || args.some(({ dtype }) => dtype === "f64") ? "f64" : "f32";
    if (treatsAsFloats(tracer, args) && fitsInFloats(tracer, args) && tracer(inForm(args, float))) return float;
    return integerForm({ tracer, needs: [needOfStore(out.dtype.name)] }, args, double);
  });
}

function launchFunction({ wrapper, tracer }: Reading, call: ElementwiseCall, context: Context): void {
  const { inputs, out } = call;
  const whole = inputs.some(isWholeNumber) ? wholeForm(tracer, call, context) : "scalar";
  // Clamping to an infinity in `f32` would round the integers that pass.
  const limit = isInteger(out.dtype.name) && bytesOf(out.dtype.name) >= 4 ? doubleOn(context) : "scalar";
  const forms = inputs.map((input) => (isWholeNumber(input) ? whole : isBeyondIntegers(input) ? limit : "scalar"));
  const passed = inputs.map((input, i) => (isTensor(input) ? input : pinnedFor(input, forms[i])));
  launchMap(context, wrapper, passed, [out], forms);
}

function applyPlainly(fn: ElementFunction, tracer: FunctionTracer, { inputs, out }: ElementwiseCall): void {
  const arrays = inputs.map((input) => (isTensor(input) ? input.broadcastTo(out.shape).toArray() : undefined));
  const elementsAt = (n: number): number[] => inputs.map((input, i) => Number(arrays[i]?.[n] ?? input));
  const count = arrays.find((array) => array !== undefined)?.length ?? 0;
  const results = range(count).map((n) => fn(...elementsAt(n)) as number);
  // Integers wrap into a narrower integer dtype, where floats saturate.
  const given = isInteger(out.dtype.name) ? bodyFor(tracer, inputs)?.yields.at(0)?.dtype : undefined;
  const wraps = given !== undefined && isInteger(given);
  assign(out, wraps ? results.map((value) => (Number.isInteger(value) ? BigInt(value) : value)) : results);
}

/**
 * Makes an operator of a plain function. It takes a tensor or a number for each of the function's parameters, and
 * broadcasts the tensors together.
 */
export function elementwise<Elements extends (number | boolean)[]>(
  fn: (...elements: Elements) => number | boolean,
  options?: ElementwiseOptions & { readonly dtype?: undefined },
): ElementwiseOperator<Elements, undefined>;
/** Makes an operator that applies `fn` to each element, and gives a result of `options.dtype`. */
export function elementwise<Elements extends (number | boolean)[], D extends DType<Element> = DType<Element>>(
  fn: (...elements: Elements) => number | boolean,
  options?: ElementwiseOptions & { readonly dtype?: D },
): ElementwiseOperator<Elements, ReturnType<D>>;
export function elementwise(fn: ElementFunction, options: ElementwiseOptions = {}): unknown {
  if (typeof fn !== "function") throw new TilecError("bad-argument", `elementwise takes a function, not ${show(fn)}`);
  checkOptionNames("elementwise", options, ["name", "dtype"]);
  const name = options.name ?? (fn.name || "elementwise");
  let reading: Reading | undefined;
  let hasWarned = false;
  const read = (): Reading => (reading ??= readingOf(fn));

  function dtypeFor(inputs: readonly ElementInput[]): DType<Element> {
    const result = resultDType(read().tracer, inputs);
    // Finding the caller is slow, so an operator warns once. An error is thrown every time.
    const action = result.lost ? actionFor("truncated-result") : "ignore";
    if (action === "error" || (action === "warn" && !hasWarned)) {
      warnOfLoss(name, result);
      hasWarned = true;
    }
    return dtypeNamed(result.dtype);
  }

  return defineOperator({
    name,
    check(check, ...args: unknown[]): ElementwiseCall {
      const last = args.at(-1);
      const hasOptions = last === undefined || isPlainObject(last);
      const { out } = check.options<{ out?: unknown }>((hasOptions && last) || {}, ["out"]);
      const inputs = (hasOptions ? args.slice(0, -1) : args).map((input, i) =>
        typeof input === "number" || isPinnedScalar(input) ? (input as number) : check.input(`input ${i}`, input),
      );
      const tensors = inputs.filter(isTensor);
      if (inputs.length < fn.length || tensors.length === 0) {
        const problem = `takes at least ${fn.length} inputs, a tensor among them, but got ${show(inputs)}`;
        check.fail("bad-argument", problem);
      }
      const shapes = tensors.map((x) => x.shape);
      const shape =
        broadcastShapes(shapes) ?? check.fail("shape-mismatch", `cannot broadcast ${shapes.map(showList).join(", ")}`);
      const dtype = options.dtype ?? (isTensor(out) ? out.dtype : dtypeFor(inputs));
      return { inputs, out: check.result("out", out, { shape, dtype, inPlace: tensors }) };
    },
    reference: (call) => applyPlainly(fn, read().tracer, call),
    implementations: [{ name: "tiled", run: (call, context) => launchFunction(read(), call, context) }],
  });
}
