/** Compares what an implementation gives, and what it leaves in its arguments, with what the reference does. */
import type { Element } from "../../compiler/api/dtypes.js";
import { isFloat, type DTypeName } from "../../core/dtypes.js";
import { show, showList } from "../../runtime/checks.js";
import type { Tensor } from "../../runtime/tensor/tensor.js";
import { isTensor } from "../../runtime/tensor/view.js";

/** Some roundings of each dtype, relative to the largest element. */
const TOLERANCES: Partial<Record<DTypeName, number>> = { f64: 1e-11, f32: 1e-4, tf32: 4e-3, f16: 4e-3, bf16: 3e-2 };
const NARROWER_TOLERANCE = 0.25;

const toleranceOf = ({ dtype }: Tensor<Element>): number =>
  isFloat(dtype.name) ? (TOLERANCES[dtype.name] ?? NARROWER_TOLERANCE) : 0;

type Elements = readonly (number | bigint)[];

interface Snapshot {
  readonly tensor: Tensor<Element>;
  readonly elements: Elements;
}

const elementsOf = (tensor: Tensor<Element>): Elements => Array.from(tensor.toArray() as ArrayLike<number | bigint>);

/** The tensors in a value, by their paths, with the elements that they have now. */
function snapshots(value: unknown, path: string, found = new Map<string, Snapshot>(), seen = new Set<object>()) {
  if (isTensor(value)) return found.set(path, { tensor: value, elements: elementsOf(value) });
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value) || seen.has(value)) return found;
  seen.add(value);
  for (const [key, part] of Object.entries(value)) snapshots(part, path === "" ? key : `${path}.${key}`, found, seen);
  return found;
}

function differenceAt(path: string, actual: Snapshot | undefined, expected: Snapshot, tolerance: number) {
  const describe = ({ tensor }: Snapshot): string => `${tensor.dtype.name} ${showList(tensor.shape)}`;
  if (!actual || describe(actual) !== describe(expected)) {
    return `${path} is ${actual ? describe(actual) : "no tensor"}, and the reference's is ${describe(expected)}`;
  }
  const finite = expected.elements.map(Number).filter(Number.isFinite);
  const allowed = tolerance * finite.reduce((largest, element) => Math.max(largest, Math.abs(element)), 0);
  const wrong = expected.elements.findIndex((wanted, i) => {
    const got = actual.elements[i];
    const isClose = isFloat(expected.tensor.dtype.name) && Math.abs(Number(got) - Number(wanted)) <= allowed;
    return !isClose && !Object.is(got, wanted);
  });
  if (wrong < 0) return undefined;
  return `element ${wrong} of ${path} is ${actual.elements[wrong]}, and the reference's is ${expected.elements[wrong]}`;
}

/** Runs both on the same `given` values, and says where they first differ, if they do. */
export function firstDifference(
  given: object,
  reference: () => unknown,
  implementation: () => unknown,
  tolerance?: number,
): string | undefined {
  const before = snapshots(given, "");
  const result = reference();
  const expected = snapshots({ result, ...given }, "");
  if (![...expected.keys()].some((path) => path.startsWith("result")) && result !== undefined) {
    return `the reference gives ${show(result)}, which holds no tensor to compare`;
  }
  // The reference may have worked in place, or filled an `out`.
  for (const { tensor, elements } of before.values()) {
    if (elementsOf(tensor).some((element, i) => !Object.is(element, elements[i]))) tensor.copyFrom(elements);
  }
  const actual = snapshots({ result: implementation(), ...given }, "");
  const loosest = Math.max(0, ...Array.from(expected.values(), ({ tensor }) => toleranceOf(tensor)));
  for (const [path, snapshot] of expected) {
    const difference = differenceAt(path, actual.get(path), snapshot, tolerance ?? loosest);
    if (difference !== undefined) return difference;
  }
  return undefined;
}
