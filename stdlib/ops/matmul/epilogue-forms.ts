/**
 * The forms in which an epilogue gets its numbers. They behave as floats, whole or not: what is computed from one does
 * not wrap, and saturates in an integer output. Where `f32` would round a whole one, it is a 64-bit integer, or a
 * double if that integer could be told from a float.
 */
import type { DType } from "../../../compiler/api/dtypes.js";
import { integerRange, isBigInteger, isFloat, isInteger, type DTypeName } from "../../../core/dtypes.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import type { Machine } from "../../registry/context.js";
import { tracerOf, type FunctionTracer, type NumberForm } from "../shared/element-function.js";
import { greatestOf } from "../shared/magnitudes.js";
import { argumentOf, doubleOn, fitsInFloats, inForm, integerForm, differsFromFloats } from "../shared/whole-numbers.js";
import {
  needOfStore,
  rememberingChoices,
  seesWidth,
  wideForm,
  type Argument,
  type Use,
} from "../shared/whole-numbers.js";
import type { Epilogue, Finish } from "./epilogue.js";

/** What a result is clamped to before it is stored. */
export interface Limits {
  readonly least?: number;
  readonly greatest?: number;
}

export interface EpilogueForms {
  readonly product: NumberForm;
  readonly operands: readonly NumberForm[];
  /** For each output. */
  readonly limits: readonly Limits[];
}

const tracers = new WeakMap<Epilogue, Map<string, FunctionTracer>>();

/** The epilogue as a function of the product and of the operands, which gives the outputs, each in order. */
function tracerFor(epilogue: Epilogue, { operands, out }: Finish): FunctionTracer {
  const names = Object.keys(operands);
  const outputs = isTensor(out) ? [] : Object.keys(out);
  const known = tracers.get(epilogue) ?? new Map<string, FunctionTracer>();
  const key = JSON.stringify([names, outputs]);
  const positional = (product: number, ...elements: number[]): number[] => {
    const result = epilogue(product, Object.fromEntries(names.map((name, i) => [name, elements[i]])));
    return typeof result === "object" ? outputs.map((name) => result[name]) : [result];
  };
  const tracer = known.get(key) ?? tracerOf(positional);
  tracers.set(epilogue, known.set(key, tracer));
  return tracer;
}

const floatOf = (sums: DType<number>): "f32" | "f64" => (sums.name === "f64" ? "f64" : "f32");

const storedDTypes = ({ out }: Finish): DTypeName[] =>
  (isTensor(out) ? [out] : Object.values(out)).map(({ dtype }) => dtype.name);

/** `alpha * product + beta * c`, as the epilogue gets it. */
function productArgument({ alpha, beta, c }: Finish, sums: DType<number>): Argument {
  const hasFloats = [alpha ?? 1, beta].some((x) => (x | 0) !== x) || (c !== undefined && isFloat(c.dtype.name));
  if (isFloat(sums.name) || hasFloats) return { dtype: floatOf(sums), form: "scalar", bound: 0, isOpen: false };
  const bound = (Math.abs(alpha ?? 1) + Math.abs(beta)) * greatestOf("i32");
  return { dtype: sums.name, form: alpha === undefined && !c ? "scalar" : "widened", bound, isOpen: false };
}

/** The product, and then the operands with every plain number as a float. The whole ones are open. */
function argumentsOf(finish: Finish, sums: DType<number>): Argument[] {
  const operands = Object.values(finish.operands).map((x) => ({
    ...argumentOf(x),
    form: typeof x === "number" ? floatOf(sums) : ("scalar" as const),
  }));
  return [productArgument(finish, sums), ...operands];
}

/** For each output, whether it gets integers even if every number is a float. Those wrap into it. */
export function wrappingOutputs(finish: Finish, sums: DType<number>): boolean[] {
  const args = argumentsOf(finish, sums);
  const { epilogue } = finish;
  return storedDTypes(finish).map((stored, i) => {
    if (!isInteger(stored)) return false;
    const given = epilogue ? tracerFor(epilogue, finish)(args)?.yields.at(i) : args[0];
    return given !== undefined && isInteger(given.dtype);
  });
}

function wholeForm(use: Use, args: readonly Argument[], sums: DType<number>, double: NumberForm): NumberForm {
  const float = floatOf(sums);
  const body = use.tracer(inForm(args, "widened"));
  if (!body) return float;
  if (!use.tracer(args)) return "widened";
  if (float === "f64" || seesWidth(body) || fitsInFloats(use.tracer, args)) return float;
  const meetsWide = args.slice(1).some(({ isOpen, dtype }) => !isOpen && isBigInteger(dtype));
  return (meetsWide || differsFromFloats(body, args)) && use.tracer(inForm(args, double))
    ? double
    : wideForm(use, args, double);
}

/** Those of the stored dtype that the given one can pass. */
function limitsOf(given: DTypeName, stored: DTypeName): Limits {
  const [least, greatest] = integerRange(stored).map(Number);
  const [from, to] = integerRange(given).map(Number);
  return {
    least: least > from ? least : undefined,
    greatest: greatest < to && Number.isSafeInteger(greatest) ? greatest : undefined,
  };
}

function chooseForms(tracer: FunctionTracer, finish: Finish, sums: DType<number>, double: NumberForm): EpilogueForms {
  const [given, ...operands] = argumentsOf(finish, sums);
  const isOpen = operands.some((operand) => operand.isOpen);
  const stored = storedDTypes(finish);
  const wrapping = wrappingOutputs(finish, sums);
  const use: Use = { tracer, needs: stored.map((dtype, i) => (wrapping[i] ? needOfStore(dtype) : "size")) };

  const whole = isOpen ? wholeForm(use, [given, ...operands], sums, double) : "scalar";
  const chosen = inForm(operands, whole).map((operand) => ({ ...operand, isOpen: false }));
  const mayWiden = isInteger(given.dtype) && given.form === "scalar";
  const product = mayWiden ? integerForm(use, [{ ...given, isOpen: true }, ...chosen], double) : given.form;

  const results = tracer([{ ...given, form: product }, ...chosen])?.yields ?? [];
  const limits = results.map(({ dtype }, i) =>
    isInteger(dtype) && isInteger(stored[i]) && !wrapping[i] ? limitsOf(dtype, stored[i]) : {},
  );
  return { product, operands: chosen.map(({ form }) => form), limits };
}

const remembered = rememberingChoices<EpilogueForms>();

export function epilogueForms(finish: Finish, sums: DType<number>, machine: Machine): EpilogueForms {
  const args = argumentsOf(finish, sums);
  const [product, ...operands] = args;
  if (!finish.epilogue || (isFloat(product.dtype) && !operands.some(({ isOpen }) => isOpen))) {
    return { product: "scalar", operands: operands.map(({ form }) => form), limits: [] };
  }
  const tracer = tracerFor(finish.epilogue, finish);
  const double = doubleOn(machine);
  const setting = `${storedDTypes(finish).join()} ${double}`;
  return remembered(tracer, args, setting, () => chooseForms(tracer, finish, sums, double));
}
