import { trace } from "../../compiler/frontend/index.js";
import type { Op, TileProgram } from "../../compiler/ir/tile.js";
import { verifyProgram } from "../../compiler/ir/verify.js";
import { walk } from "../../compiler/ir/walk.js";
import { definitionOf, kernel } from "../../compiler/api/kernel.js";
import { prepare } from "../../compiler/passes/index.js";
import { findTarget } from "../../compiler/targets/index.js";
import type { DTypeName } from "../../core/dtypes.js";
import { signatureOf } from "../../runtime/launch/arguments.js";
import { TestDevice } from "../conformance/device.js";

export const REFERENCE = new TestDevice("ref");

export const tensorOf = (dtype: DTypeName, rank = 1) => REFERENCE.tensor(dtype, Array(rank).fill(16));

export const traced = (fn: CallableFunction, ...args: unknown[]) =>
  trace(definitionOf(kernel(fn)), { signature: signatureOf(args) });

/** As the passes leave it for sm_80. */
export const prepared = (fn: CallableFunction, ...args: unknown[]) =>
  prepare(traced(fn, ...args), findTarget("sm_80"), (pass, result) => verifyProgram(result, pass));

export function opsOf({ body }: Pick<TileProgram, "body">): Op[] {
  const ops: Op[] = [];
  walk(body, (op) => ops.push(op));
  return ops;
}

const FREE = ["constant", "broadcast", "reshape", "iota", "grid"];

/** The names of the operations that cost something, in order. */
export const workOf = (program: Pick<TileProgram, "body">) =>
  opsOf(program)
    .filter(({ kind }) => !FREE.includes(kind))
    .map((op) => (op.kind === "map" ? op.fn : op.kind))
    .join(" ");
