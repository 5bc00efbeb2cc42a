/**
 * A plain number that is given to an operator means what it means in JavaScript. A kernel would take a whole one as an
 * `i32`, in which `100000 * 100000` wraps, and an `f32` would round a seed or a timestamp. So it is passed in the
 * cheapest form in which the function can neither wrap nor round it.
 */
import type { Block, Op, Value } from "../../../compiler/ir/tile.js";
import { operandsOf, someOp, walk } from "../../../compiler/ir/walk.js";
import type { ElementOpName } from "../../../compiler/ir/elementwise/index.js";
import { bitsOf, isBigInteger, isFloat, isInteger, isNarrow, isSigned, type DTypeName } from "../../../core/dtypes.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import type { Machine } from "../../registry/context.js";
import { dtypeOfInput, type ElementInput, type FunctionTracer, type NumberForm } from "./element-function.js";
import { greatestOf, magnitudesIn, needOf, type Need } from "./magnitudes.js";

export const isWholeNumber = (input: unknown): input is number => Number.isSafeInteger(input);

/** What is known of an argument of the function before the launch. */
export interface Argument {
  readonly dtype: DTypeName;
  readonly form: NumberForm;
  /** For an integer, a bound on its absolute value. */
  readonly bound: number;
  /** Whether its form is still to be chosen. */
  readonly isOpen: boolean;
}

export function argumentOf(input: ElementInput): Argument {
  const dtype = dtypeOfInput(input);
  // Nothing is wider than a 64-bit tensor, so its elements give no reason to choose another form.
  const ofElements = isInteger(dtype) && !isBigInteger(dtype) ? greatestOf(dtype) : 1;
  const bound = isTensor(input) ? ofElements : isInteger(dtype) ? Math.abs(Number(input)) : 0;
  return { dtype, form: "scalar", bound, isOpen: isWholeNumber(input) };
}

/** The arguments with the open ones in this form. */
export const inForm = (args: readonly Argument[], form: NumberForm): Argument[] =>
  args.map((arg) => (arg.isOpen ? { ...arg, form } : arg));

const boundsOf = (args: readonly Argument[]): number[] => args.map(({ bound }) => bound);

const KEPT_CHOICES = 64;

/** Choosing takes as long as a small launch, so the latest choices for each function are kept. */
export function rememberingChoices<Choice>() {
  const choices = new WeakMap<FunctionTracer, Map<string, Choice>>();
  return (tracer: FunctionTracer, args: readonly Argument[], setting: string, choose: () => Choice): Choice => {
    const known = choices.get(tracer) ?? new Map<string, Choice>();
    const key = setting + args.map(({ dtype, form, bound, isOpen }) => ` ${dtype} ${form} ${bound} ${isOpen}`).join();
    if (known.size > KEPT_CHOICES) known.clear();
    const choice = known.get(key) ?? choose();
    choices.set(tracer, known.set(key, choice));
    return choice;
  };
}

/** The form that is closest to JavaScript's numbers. */
export const doubleOn = ({ deviceType }: Machine): NumberForm => (deviceType === "metal" ? "f32" : "f64");

/** What storing an integer in this dtype needs of it. It wraps into another integer. */
export function needOfStore(stored: DTypeName): Need {
  if (!isInteger(stored)) return "size";
  return isBigInteger(stored) ? "digits" : "low bits";
}

/** A function, and what is needed of each of its results. */
export interface Use {
  readonly tracer: FunctionTracer;
  readonly needs: readonly Need[];
}

/**
 * How much of what has this need may have wrapped. Each such integer counts, and a narrow one counts more, because a
 * bound is only the worst case.
 */
function riskOf({ tracer, needs }: Use, args: readonly Argument[], need: Need): number {
  const body = tracer(args);
  if (!body) return Infinity;
  const magnitudes = magnitudesIn(body, boundsOf(args));
  const needed = new Set(body.yields.filter((_, i) => needs[i] === need));
  walk(body, (op) => op.kind === "map" && needOf(op) === need && op.args.forEach((arg) => needed.add(arg)));
  const mayWrap = (value: Value): boolean =>
    isInteger(value.dtype) && !body.params.includes(value) && (magnitudes.get(value) ?? 0) > greatestOf(value.dtype);
  return [...needed].filter(mayWrap).reduce((risk, { dtype }) => risk + 1 / bitsOf(dtype), 0);
}

const usesWide = (op: Op): boolean => operandsOf(op).some(({ dtype }) => dtype === "i64");
const isAmong = (op: Op, names: readonly ElementOpName[]): boolean => op.kind === "map" && names.includes(op.fn);

/** Whether a result depends on the width of an integer that may have been widened. */
export const seesWidth = (body: Block): boolean =>
  someOp(body, (op) => isAmong(op, ["bitcast", "mulHi", "popcount"]) && usesWide(op));

const DIVISIONS: readonly ElementOpName[] = ["div", "rem", "floorDiv", "ceilDiv", "ratio"];

/**
 * Whether widened integers may act as floats would not: wrap in a cast, take the dtype of a narrow float that they meet,
 * or give 0 for a division by 0.
 */
export function differsFromFloats(body: Block, args: readonly Argument[]): boolean {
  const magnitudes = magnitudesIn(body, boundsOf(args));
  return someOp(body, (op) => {
    if (op.kind !== "map") return false;
    if (op.fn !== "cast") return usesWide(op) && DIVISIONS.includes(op.fn) && magnitudes.get(op.args[1]) === 0;
    const { dtype } = op.results[0];
    if (isFloat(dtype)) return isNarrow(dtype);
    if (!usesWide(op) || !isInteger(dtype)) return false;
    // An unsigned dtype holds no negative value, however small.
    return !isSigned(dtype) || (magnitudes.get(op.args[0]) ?? 0) > greatestOf(dtype);
  });
}

/** Whether `f32` holds the open arguments, and every integer that is computed from them. */
export function fitsInFloats(tracer: FunctionTracer, args: readonly Argument[]): boolean {
  const body = tracer(inForm(args, "widened"));
  if (!body || args.some(({ isOpen, dtype }) => !isOpen && isBigInteger(dtype))) return false;
  const magnitudes = [...magnitudesIn(body, boundsOf(args))];
  return magnitudes.every(([{ dtype }, size]) => dtype !== "i64" || size <= 2 ** 24);
}

const SAME_ON_FLOATS: readonly ElementOpName[] = [
  ...(["add", "sub", "mul", "neg", "abs", "min", "max", "select"] as const),
  ...(["ratio", "eq", "ne", "lt", "le"] as const),
];

/** Whether the function gives floats, and does nothing with its open arguments that is only done to integers. */
export function treatsAsFloats(tracer: FunctionTracer, args: readonly Argument[]): boolean {
  const body = tracer(inForm(args, "widened"));
  if (!body?.yields.every(({ dtype }) => isFloat(dtype))) return false;
  const isSame = (op: Op): boolean =>
    isAmong(op, SAME_ON_FLOATS) || (isAmong(op, ["cast"]) && !isInteger(op.results[0].dtype));
  return !someOp(body, (op) => usesWide(op) && !isSame(op));
}

/** Widened, or `double` where even 64 bits may wrap and the size is needed. */
export function wideForm(use: Use, args: readonly Argument[], double: NumberForm): NumberForm {
  const risk = riskOf(use, inForm(args, "widened"), "size");
  return risk > 0 && riskOf(use, inForm(args, double), "size") < risk ? double : "widened";
}

/** The form for open arguments that are integers: as they are, unless a wider form is less likely to wrap. */
export function integerForm(use: Use, args: readonly Argument[], double: NumberForm): NumberForm {
  const riskIn = (form: NumberForm): number =>
    riskOf(use, inForm(args, form), "size") + riskOf(use, inForm(args, form), "digits");
  const risk = riskIn("scalar");
  const wide = risk === 0 ? undefined : use.tracer(inForm(args, "widened"));
  if (!wide || (seesWidth(wide) && risk < Infinity)) return "scalar";
  // Floats neither wrap nor keep 64 bits, so a function of integers takes them only if its numbers alone need them.
  const numbersAlone = inForm(args, "widened").map((arg) => (arg.isOpen ? arg : { ...arg, bound: 1 }));
  const storesIntegers = !use.needs.includes("size") && !wide.yields.some(({ dtype }) => isFloat(dtype));
  const form = wideForm(use, storesIntegers ? numbersAlone : args, double);
  if (form !== "widened" || risk === Infinity) return form;
  // What overflows 64 bits whatever the elements are is a hash, which is meant to wrap as in any kernel.
  const isHash = riskOf(use, numbersAlone, "digits") > 0 && riskOf(use, inForm(args, "scalar"), "size") === 0;
  return !isHash && riskIn(form) < risk ? form : "scalar";
}
