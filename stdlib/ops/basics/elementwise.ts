import { isPinnedScalar, type DType, type Element } from "../../../compiler/language/dtypes.js";
import { TilecError } from "../../../core/errors.js";
import { checkOptionNames, isPlainObject, show, showList } from "../../../runtime/checks.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { broadcastShapes } from "../registry/checks.js";
import { defineOperator, type Operator } from "../registry/operator.js";
import { launchMap, SLOT_COUNT, type ElementFunction } from "../shared/map.js";
import { assign } from "../shared/plain.js";
import { isTensor, range } from "../shared/views.js";

export interface ElementwiseOptions {
  /** For messages and the log. By default the function's. */
  readonly name?: string;
  /** Of the result. By default that of the first tensor. */
  readonly dtype?: DType<Element>;
}

interface ElementwiseCall {
  readonly inputs: readonly (Tensor | number)[];
  readonly out: Tensor;
}

type Inputs<Elements extends unknown[]> = { [Position in keyof Elements]: Tensor<Element> | number };
type Arguments<Elements extends unknown[]> = [...Inputs<Elements>, options?: { readonly out?: Tensor<Element> }];

/**
 * Makes an operator of a plain function. It takes a tensor or a number for each of the function's parameters, and
 * broadcasts the tensors together.
 */
export function elementwise<Elements extends (number | boolean)[]>(
  fn: (...elements: Elements) => number | boolean,
  options?: ElementwiseOptions,
): Operator<Arguments<Elements>, ElementwiseCall>;
export function elementwise(fn: ElementFunction, options: ElementwiseOptions = {}): unknown {
  if (typeof fn !== "function") throw new TilecError("bad-argument", `elementwise takes a function, not ${show(fn)}`);
  checkOptionNames("elementwise", options, ["name", "dtype"]);
  return defineOperator({
    name: options.name ?? (fn.name || "elementwise"),
    check(check, ...args: unknown[]): ElementwiseCall {
      const last = args.at(-1);
      const hasOptions = last === undefined || isPlainObject(last);
      const { out } = check.options<{ out?: unknown }>((hasOptions && last) || {}, ["out"]);
      const inputs = (hasOptions ? args.slice(0, -1) : args).map((input, i) =>
        typeof input === "number" || isPinnedScalar(input) ? (input as number) : check.input(`input ${i}`, input),
      );
      const tensors = inputs.filter(isTensor);
      if (inputs.length < fn.length || inputs.length > SLOT_COUNT || tensors.length === 0) {
        const problem = `takes ${fn.length} to ${SLOT_COUNT} inputs, a tensor among them, but got ${show(inputs)}`;
        check.fail("bad-argument", problem);
      }
      const shapes = tensors.map((x) => x.shape);
      const shape =
        broadcastShapes(shapes) ?? check.fail("shape-mismatch", `cannot broadcast ${shapes.map(showList).join(", ")}`);
      const dtype = options.dtype ?? (isTensor(out) ? out : tensors[0]).dtype;
      return { inputs, out: check.result("out", out, { shape, dtype, inPlace: tensors }) };
    },
    reference({ inputs, out }) {
      const arrays = inputs.map((input) => (isTensor(input) ? input.broadcastTo(out.shape).toArray() : undefined));
      const elementsAt = (n: number): number[] => inputs.map((input, i) => Number(arrays[i]?.[n] ?? input));
      const count = arrays.find((array) => array !== undefined)?.length ?? 0;
      assign(
        out,
        range(count).map((n) => fn(...elementsAt(n)) as number),
      );
    },
    implementations: [{ name: "tiled", run: ({ inputs, out }, context) => launchMap(context, fn, inputs, [out]) }],
  });
}
