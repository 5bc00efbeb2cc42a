/** What all operators do with their arguments. */
import type { DType, Element } from "../../compiler/language/dtypes.js";
import { isFloat } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { show, showList } from "../../runtime/checks.js";
import { empty } from "../../runtime/tensor/create.js";
import type { Tensor } from "../../runtime/tensor/tensor.js";
import { TensorView } from "../../runtime/tensor/view.js";

export const isOnCpu = ({ device }: Tensor): boolean => device.target === "cpu";

export const powerOfTwoFrom = (count: number): number => 2 ** Math.ceil(Math.log2(Math.max(1, count)));

/** Checks that the operands, by name, are tensors of one dtype and, if it is given, of this rank. */
export function checkOperands(operator: string, operands: Readonly<Record<string, Tensor>>, rank?: number): void {
  const [[firstName, first]] = Object.entries(operands);
  for (const [name, operand] of Object.entries(operands)) {
    if (!((operand as unknown) instanceof TensorView)) {
      throw new TilecError("bad-argument", `${operator} takes a tensor as ${name}, but got ${show(operand)}`);
    }
    if (rank !== undefined && operand.shape.length !== rank) {
      const message = `${operator} needs ${name} to have ${rank} axes, but its shape is ${showList(operand.shape)}`;
      throw new TilecError("shape-mismatch", message);
    }
    if (operand.dtype !== first.dtype) {
      const message = `${operator} needs one dtype, but ${firstName} is ${first.dtype.name} and ${name} is ${operand.dtype.name}`;
      throw new TilecError("dtype-mismatch", message);
    }
  }
}

export function checkFloats(operator: string, { dtype }: Tensor): void {
  if (!isFloat(dtype.name)) throw new TilecError("bad-dtype", `${operator} takes floats, not ${dtype.name}`);
}

/** `out` if it is given and has the shape, else a new tensor beside `like`. */
export function resultOf(
  operator: string,
  out: Tensor | undefined,
  shape: readonly number[],
  like: Tensor,
  dtype: DType<Element> = like.dtype,
): Tensor {
  if (out === undefined) return empty(shape, { dtype: dtype as DType<number>, device: like.device });
  checkOperands(operator, { out });
  if (showList(out.shape) !== showList(shape)) {
    throw new TilecError("shape-mismatch", `${operator} gives ${showList(shape)}, but out is ${showList(out.shape)}`);
  }
  return out;
}
