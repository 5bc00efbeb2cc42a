/** Pointers and atomics in the Metal Shading Language. */
import { bytesOf, isSigned } from "../../../core/dtypes.js";
import { kernelError } from "../../diagnostics/index.js";
import type { AtomicInstruction, Place } from "../../thread/ir.js";
import { atom, call, infix, withSign, type Expression } from "./expression.js";
import type { Helpers } from "./helpers.js";

/** The kernel's parameter for the block's shared buffer. */
export const SHARED_MEMORY = "memory";

/** Gives a pointer to a type at a place. */
export type PointerTo = (type: string) => Expression;

/** With `isCoherent`, what the pointer writes reaches other threadgroups, once a fence orders it. */
export function pointerTo({ space, offset }: Place, base: Expression, isCoherent: boolean): PointerTo {
  let address = offset === 0 ? base : infix(base, offset < 0 ? "-" : "+", atom(`${Math.abs(offset)}u`));
  if (base.text === "0u") address = atom(`${offset}u`);
  if (space === "shared") address = infix(atom(SHARED_MEMORY), "+", address);
  const qualifier = space === "shared" ? "threadgroup" : isCoherent ? "coherent(device) device" : "device";
  return (type) => call(`reinterpret_cast<${qualifier} ${type}*>`, address);
}

const RELAXED = atom("memory_order_relaxed");

export function atomicCall(
  { atomic, space, args, results, span }: AtomicInstruction,
  pointer: PointerTo,
  operands: readonly Expression[],
  helpers: Helpers,
): Expression {
  const { dtype } = results.at(0) ?? args[2];
  if (bytesOf(dtype) === 8) {
    throw kernelError("unsupported-on-target", "Metal has no 64-bit atomics", span, { hint: "use a 32-bit dtype" });
  }
  if (atomic === "cas") return helpers.call("compare_exchange", pointer("atomic_uint"), ...operands);
  if (dtype === "f32" && space === "shared")
    return helpers.call("add_in_threadgroup", pointer("atomic_uint"), ...operands);
  const name = `atomic_${atomic === "load" || atomic === "store" || atomic === "exchange" ? "" : "fetch_"}${atomic}_explicit`;
  if ((atomic === "max" || atomic === "min") && isSigned(dtype)) {
    return call("uint", call(name, pointer("atomic_int"), withSign(dtype, operands[0]), RELAXED));
  }
  return call(name, pointer(dtype === "f32" ? "atomic_float" : "atomic_uint"), ...operands, RELAXED);
}
