/** The named operands of a user's function that is compiled into an operator. */
import { isPinnedScalar } from "../../../compiler/api/dtypes.js";
import { isPlainObject, show } from "../../../runtime/checks.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import type { Checks } from "../../registry/checks.js";

/** The function that takes the operands. */
export interface OperandTaker {
  /** The name of its option, and what a sentence calls it. */
  readonly option: string;
  readonly noun: string;
  readonly fn: unknown;
  /** Examples of the arguments that come before the operands. */
  readonly before: readonly unknown[];
}

const namesRead = new WeakMap<object, readonly string[]>();

/** Calls the function once on the host, as far as that goes: to its end, or to an operation that needs a kernel. */
function operandsReadBy(fn: (...args: unknown[]) => unknown, before: readonly unknown[]): readonly string[] {
  const known = namesRead.get(fn);
  if (known) return known;
  const names: string[] = [];
  try {
    fn(...before, new Proxy({}, { get: (_, name) => (typeof name === "string" && names.push(name), 1) }));
  } catch {
    // The compiler reports what is wrong with the function, and where.
  }
  namesRead.set(fn, names);
  return names;
}

/** Checks the function, and that each operand is a number or a tensor that broadcasts to `shape`. */
export function checkOperands(
  check: Checks,
  { option, noun, fn, before }: OperandTaker,
  given: unknown,
  shape: readonly number[],
): Readonly<Record<string, Tensor | number>> {
  if (fn === undefined ? given !== undefined : typeof fn !== "function") {
    check.fail("bad-option", `needs a function as ${option}, but got ${show(fn)}`);
  }
  const operands = given === undefined ? {} : given;
  if (!isPlainObject(operands)) check.fail("bad-option", `takes its operands by name, not as ${show(operands)}`);
  const missing = fn ? operandsReadBy(fn as () => unknown, before).find((name) => !(name in operands)) : undefined;
  if (missing !== undefined) {
    const hint = `the operands are ${Object.keys(operands).join(", ") || "none"}; give an optional one as undefined`;
    check.fail("missing-operand", `has no operand "${missing}", which the ${noun} reads`, hint);
  }
  const checked = (name: string, value: unknown): Tensor | number =>
    typeof value === "number" || isPinnedScalar(value)
      ? (value as number)
      : check.broadcasts(name, check.input(name, value), shape);
  const present = Object.entries(operands).filter(([, value]) => value !== undefined);
  return Object.fromEntries(present.map(([name, value]) => [name, checked(`the operand "${name}"`, value)]));
}
