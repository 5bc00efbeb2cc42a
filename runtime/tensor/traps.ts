/** Calls of a tensor's methods that are legal, but mean something else in JavaScript, NumPy or PyTorch. */
import { warnAtCaller } from "../../core/warnings.js";

/** `index` is what `at` takes along this axis to count from the end. */
function warnOfNegative(message: string, axis: number, value: number, index: string, otherwise: string): void {
  const call = `x.at(${"{}, ".repeat(axis)}${index})`;
  const hint = `write ${call} or x.shape[${axis}] - ${-value} to count from the end, or ${otherwise}`;
  warnAtCaller("negative-index", message, hint);
}

export function warnOfNegativeIndex(axis: number, index: number): void {
  const message = `select does not count from the end: the index ${index} gives an empty view`;
  warnOfNegative(
    message,
    axis,
    index,
    `${index}`,
    `x.shape[${axis}], which is out of range too, to keep the empty view`,
  );
}

export function warnOfNegativeBound(axis: number, name: "start" | "end", bound: number): void {
  const message = `slice does not count from the end: the ${name} ${bound} counts as 0`;
  warnOfNegative(message, axis, bound, `{ ${name}: ${bound} }`, `Math.max(${name}, 0) to keep the clamping`);
}

const SIGNATURES = {
  select: "select(axis, index) fixes one axis; call it again for another",
  slice: "slice(axis, start, end) takes no step",
  permute: "permute([1, 0]) takes the axes as one array",
  squeeze: "squeeze([0, 2]) takes several axes as one array",
  unsqueeze: "unsqueeze(axis) adds one axis; call it again for another",
  toList: "toList() gives all the elements; take a view with at first",
  reshape: "reshape([2, 3]) takes the shape as one array, and always keeps row-major order",
  broadcastTo: "broadcastTo([2, 3]) takes the shape as one array",
  bitcast: "bitcast(dtype) keeps the shape",
  toArray: "toArray() makes a new array, and toArrayAsync({ stream }) takes a stream",
  to: 'to(device) keeps the dtype; cast of "tilec/ops" changes it',
  clone: "clone() stays on its device, and to(device) copies to another",
} as const;

export function warnOfSurplusArguments(method: keyof typeof SIGNATURES, surplus: readonly unknown[]): void {
  if (surplus.every((value) => value === undefined)) return;
  const message = `${method} ignores its last ${surplus.length === 1 ? "argument" : `${surplus.length} arguments`}`;
  warnAtCaller("surplus-arguments", message, SIGNATURES[method]);
}
