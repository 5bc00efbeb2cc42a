/** How a target takes part in building the thread IR. */
import type { DTypeName } from "../../core/dtypes.js";
import type { ElementOpName } from "../ir/elementwise/index.js";
import type { Register } from "./ir.js";

/** A target's shorter ways to some results. Each method gives nothing where it knows none. */
export interface Idioms {
  map(dtype: DTypeName, fn: ElementOpName, args: readonly Register[]): Register | undefined;
  pack(elements: readonly Register[]): Register | undefined;
}

/** What the builder needs to know of the target. */
export interface BuilderTarget<Builder> {
  /** Two `f32` convert to `f16` or `bf16` in one instruction. */
  readonly pairedCasts?: boolean;
  idioms?(builder: Builder): Idioms;
}
