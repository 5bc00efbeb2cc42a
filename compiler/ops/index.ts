import type { DTypeName } from "../../core/dtypes.js";
import { FUNCTIONS, type FunctionName } from "./functions.js";
import { PRIMITIVES, type PrimitiveName } from "./primitives.js";
import type { ElementOp } from "./record.js";

export type { ElementOp, FunctionName, PrimitiveName };
export type ElementOpName = PrimitiveName | FunctionName;

export const ELEMENT_OPS: Readonly<Record<ElementOpName, ElementOp>> = { ...PRIMITIVES, ...FUNCTIONS };

export const isPrimitive = (name: ElementOpName): name is PrimitiveName => Object.hasOwn(PRIMITIVES, name);

/** The result's dtype, given the last operand's, for all but `cast` and `bitcast`. */
export const resultTypeOf = (name: ElementOpName, operand: DTypeName): DTypeName =>
  ELEMENT_OPS[name].result === "bool" ? "bool" : operand;

/** Whether a target has its own instruction for a float function, or for a cast between `f32` and a narrow float. */
export type NativeTest = (name: FunctionName | "cast", operand: DTypeName, result: DTypeName) => boolean;
