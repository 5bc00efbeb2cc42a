import { staticAssert } from "../compiler/frontend/builtins/debug.js";
import { dtypeOf } from "../compiler/frontend/builtins/shapes.js";
import type { Element } from "../compiler/api/dtypes.js";
import { isFloat } from "../core/dtypes.js";

/** Fails the compilation for a tile of floats. */
export function requireIntegers(tile: Element, what: string): void {
  const { name } = dtypeOf(tile);
  staticAssert(!isFloat(name), `${what} must have an integer dtype, not ${name}`);
}
