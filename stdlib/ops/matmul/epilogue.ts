/** What becomes of a product before it is stored: `alpha` and `beta`, then the user's function. */
import { i32, isDType, type DType, type Element } from "../../../compiler/api/dtypes.js";
import { isFloat } from "../../../core/dtypes.js";
import { isRecord } from "../../../runtime/checks.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import type { Checks } from "../../registry/checks.js";
import type { Machine } from "../../registry/context.js";
import { matrixAt, spreadOf, type Place, type Spread } from "../shared/batches.js";
import { converted, pinnedFor, type NumberForm } from "../shared/element-function.js";
import { loadInput, type Input, type InputKind } from "../shared/map.js";
import { checkOperands } from "../shared/operands.js";
import { assign, indicesOf, read, readOr, type Reader } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { withRankAtLeast } from "../shared/views.js";
import { epilogueForms, wrappingOutputs, type Limits } from "./epilogue-forms.js";

/** The further inputs of an epilogue, by name: numbers, and tensors that broadcast to the result. */
export type Operands = Readonly<Record<string, Tensor<Element> | number | undefined>>;
export type Outputs = Readonly<Record<string, Tensor>>;

/** A function of one element of the product, and of the operands' elements at the same place. */
export type Epilogue<O = Operands, Result = number | Readonly<Record<string, number>>> = (
  product: number,
  operands: { readonly [Name in keyof O]: O[Name] extends undefined ? undefined : number },
) => Result;

/** The options that say what becomes of a product before it is stored. */
export interface FinishOptions {
  /** What the product is multiplied by. */
  readonly alpha?: number;
  /** A tensor that is added to the product. It broadcasts to the result, and it may be `out`. */
  readonly c?: Tensor;
  /** What `c` is multiplied by. Without `c` it stands for `out`, as in BLAS. With 0, neither is read. */
  readonly beta?: number;
  /** A function that is applied to each element before it is stored. */
  readonly epilogue?: unknown;
  /** What the epilogue gets by name. */
  readonly operands?: Operands;
  /** A tensor that takes the result; or for several results, a tensor or a dtype for each name. */
  readonly out?: unknown;
  /** The dtype of the result, if there is no `out`. */
  readonly dtype?: DType<Element>;
}

/** What becomes of a product, once the options are checked: `out = epilogue(alpha * product + beta * c, operands)`. */
export interface Finish {
  /** What the product is multiplied by, if anything. */
  readonly alpha: number | undefined;
  /** What `c` is multiplied by. */
  readonly beta: number;
  /** The tensor that is added to the product, if any. */
  readonly c: Tensor | undefined;
  /** The function that is applied to each element, if any. */
  readonly epilogue: Epilogue | undefined;
  /** What the epilogue gets by name. */
  readonly operands: Readonly<Record<string, Tensor | number>>;
  /** The tensor to fill, or one for each value that the epilogue returns by name. */
  readonly out: Tensor | Outputs;
}

/** A product of integers gives floats, unless what is done to it is known to keep it whole. */
export const resultDType = (product: DType<number>, staysWhole: boolean): DType<number> =>
  product.name === "i32" && !staysWhole ? floatFor(product) : product;

/** `dtype` is that of a plain product. */
export function checkFinish(check: Checks, options: FinishOptions, shape: number[], dtype: DType<number>): Finish {
  const { out, epilogue } = options;
  const alpha = options.alpha === undefined ? undefined : check.number("alpha", options.alpha);
  const addend = options.c ?? (options.beta === undefined ? undefined : out);
  const beta = check.number("beta", options.beta ?? (addend === undefined ? 0 : 1));
  if (beta !== 0 && !options.c && !isTensor(addend))
    check.fail("bad-option", "needs c, or a tensor as out, for beta to multiply");
  const c = beta === 0 ? undefined : check.broadcasts("c", check.input(options.c ? "c" : "out", addend), shape);
  const operands = checkOperands(
    check,
    { option: "epilogue", noun: "epilogue", fn: epilogue, before: [1] },
    options.operands,
    shape,
  );

  const inPlace = [c, ...Object.values(operands).filter(isTensor)];
  const staysWhole = !epilogue && Number.isInteger(alpha ?? 1) && Number.isInteger(beta) && (!c || c.dtype === dtype);
  const natural = resultDType(dtype, staysWhole);
  const result = (name: string, given: unknown): Tensor => {
    if (isDType(given)) return check.result(name, undefined, { shape, dtype: given });
    // An epilogue may quantise, so with one any dtype goes.
    const own = isTensor(given) && (epilogue || dtype.name === "i32") ? given.dtype : undefined;
    return check.result(name, given, { shape, dtype: own ?? options.dtype ?? natural, inPlace });
  };
  const finish = { alpha, beta, c, epilogue: epilogue as Epilogue | undefined, operands };
  const named = epilogue && isRecord(out) && !isTensor(out) ? Object.entries(out) : undefined;
  if (named?.length === 0) check.fail("bad-option", "needs at least one output, but out is an empty object");
  if (!named) return { ...finish, out: result("out", out) };
  return { ...finish, out: Object.fromEntries(named.map(([name, given]) => [name, result(`out.${name}`, given)])) };
}

/** The product is only cast to the dtype of `out`, and stored. */
export function plainFinish(out: Tensor): Finish {
  return { alpha: undefined, beta: 0, c: undefined, epilogue: undefined, operands: {}, out };
}

export const outputsOf = ({ out }: Pick<Finish, "out">): Tensor[] => (isTensor(out) ? [out] : Object.values(out));

/** With a view in place of each tensor that has the result's shape, or broadcasts to it. */
export function withViews(finish: Finish, view: (x: Tensor) => Tensor): Finish {
  const { c, operands, out } = finish;
  const inEach = <T>(record: Readonly<Record<string, T>>): Record<string, T> =>
    Object.fromEntries(Object.entries(record).map(([name, x]) => [name, isTensor(x) ? (view(x) as T) : x]));
  return { ...finish, c: c && view(c), operands: inEach(operands), out: isTensor(out) ? view(out) : inEach(out) };
}

/** How a kernel is to read its arguments for `finishTile`. */
export interface FinishForm {
  /** Whole factors of a product of integers are widened, so that it does not wrap where the result need not. */
  readonly widensFactors: boolean;
  readonly c: Spread | undefined;
  readonly epilogue: Epilogue | undefined;
  /** How the epilogue gets the product. */
  readonly product: NumberForm;
  /** For each output. */
  readonly limits: readonly Limits[];
  /** In the order in which they are passed. */
  readonly operands: readonly (readonly [name: string, kind: InputKind])[];
  /** Undefined for the one output that has no name. */
  readonly outputs: readonly string[] | undefined;
}

/** The form of `plainFinish`. */
export const PLAIN_FORM: FinishForm = {
  widensFactors: false,
  c: undefined,
  epilogue: undefined,
  product: "scalar",
  limits: [],
  operands: [],
  outputs: undefined,
};

/** What a kernel needs at run time for `finishTile`. Tuning keys list the tensors in this order. */
export interface FinishArguments {
  readonly out: Tensor;
  readonly c?: Tensor;
  readonly alpha?: number;
  readonly beta?: number;
  readonly operands?: readonly Input[];
  readonly otherOutputs?: readonly Tensor[];
}

/** `sums` is the dtype of the product. */
export function finishArguments(
  finish: Finish,
  sums: DType<number>,
  machine: Machine,
): { FORM: FinishForm; args: FinishArguments } {
  const { alpha, beta, epilogue, out } = finish;
  const c = finish.c && withRankAtLeast(finish.c, 2);
  const [first, ...otherOutputs] = outputsOf(finish);
  const float = floatFor(sums);
  const factor = (value: number): number => (!isFloat(sums.name) && (value | 0) === value ? i32 : float)(value);
  const { product, operands: forms, limits } = epilogueForms(finish, sums, machine);
  const operands = Object.entries(finish.operands).map(
    ([name, x], i) => [name, isTensor(x) ? withRankAtLeast(x, 2) : pinnedFor(x, forms[i])] as const,
  );
  const FORM: FinishForm = {
    widensFactors: !isFloat(sums.name) && (epilogue !== undefined || first.dtype !== i32),
    c: c && spreadOf(c),
    epilogue,
    product,
    limits,
    operands: operands.map(([name, x], i) => [name, isTensor(x) ? spreadOf(x) : forms[i]]),
    outputs: isTensor(out) ? undefined : Object.keys(out),
  };
  const factors = { alpha: alpha === undefined ? undefined : factor(alpha), beta: c && factor(beta) };
  return { FORM, args: { out: first, c, ...factors, operands: operands.map(([, x]) => x), otherOutputs } };
}

/** In a kernel: takes a tile of the product to the outputs. */
export function finishTile(product: number, place: Place, args: FinishArguments, form: FinishForm): void {
  const { out, c, alpha, beta = 1, operands: inputs = [], otherOutputs = [] } = args;
  const { batch, index, shape } = place;
  const load = (x: Input, kind: InputKind): number => loadInput(x, kind, place);
  const factor = (x: number): number => converted(x, form.widensFactors ? "widened" : "scalar");
  function store(x: Tensor, tile: number, { least, greatest }: Limits = {}): void {
    const raised = least === undefined ? tile : Math.max(tile, least);
    const clamped = greatest === undefined ? raised : Math.min(raised, greatest);
    t.store(matrixAt(x, batch), index, t.broadcastTo(t.cast(clamped, x.dtype), shape));
  }

  const scaled = alpha === undefined ? product : factor(alpha) * product;
  const sum = c && form.c ? scaled + factor(beta) * load(c, form.c) : scaled;
  const operands = Object.fromEntries(form.operands.map(([name, kind], i) => [name, load(inputs[i], kind)]));
  const result = form.epilogue ? form.epilogue(converted(sum, form.product), operands) : sum;
  if (typeof result !== "object") {
    t.staticAssert(!form.outputs, "out has tensors by name, so the epilogue must return an object with those names");
    return store(out, result, form.limits[0]);
  }
  const outputs = form.outputs ?? [];
  for (const name of Object.keys(result)) {
    t.staticAssert(outputs.includes(name), `the epilogue returns "${name}", for which out has no tensor or dtype`);
  }
  outputs.forEach((name, i) => {
    t.staticAssert(name in result, `out has "${name}", which the epilogue does not return`);
    store(i === 0 ? out : otherOutputs[i - 1], result[name], form.limits[i]);
  });
}

/** The same in plain JavaScript. */
export function finishPlainly(finish: Finish, sums: DType<number>, productAt: Reader): void {
  const { alpha = 1, beta, epilogue = (sum: number) => sum, out } = finish;
  const addendAt = readOr(finish.c, 0);
  const readers = Object.entries(finish.operands).map(([name, x]) => [name, isTensor(x) ? read(x) : () => +x] as const);
  const results = indicesOf(outputsOf(finish)[0].shape).map((index) => {
    const operands = Object.fromEntries(readers.map(([name, at]) => [name, at(...index)]));
    return epilogue(alpha * productAt(...index) + beta * addendAt(...index), operands);
  });
  // Integers wrap into the result, where floats saturate.
  const wrapping = wrappingOutputs(finish, sums);
  const names = isTensor(out) ? undefined : Object.keys(out);
  outputsOf(finish).forEach((x, i) => {
    const values = results.map((each) => (names ? (each as Record<string, number>)[names[i]] : (each as number)));
    assign(x, wrapping[i] ? values.map((value) => (Number.isInteger(value) ? BigInt(value) : value)) : values);
  });
}
