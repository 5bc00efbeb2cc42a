/**
 * Keeps each piece of inline PTX that the target can run, and puts its fallback in the place of any other:
 *
 *     y = inlinePtx "brev.b32 $0, $1;" x { yield f(x) }    becomes    y = f(x)
 *
 * An address becomes a plain number, and the PTX and the calls that touch memory are told of every tensor whose address
 * was taken.
 */
import { kernelError } from "../diagnostics/index.js";
import type { Op, TileProgram } from "../ir/tile.js";
import { isGpuOp, someOp, walk } from "../ir/walk.js";
import type { Slot } from "../signature.js";
import type { Target } from "../target.js";
import { rewrite } from "./rewriter.js";

const NO_PTX = { code: "unsupported-on-target", message: "this target has no PTX", hint: "run the kernel on NVIDIA" };

const isConcerned = ({ kind }: Op): boolean => kind === "inlinePtx" || kind === "address";

export function resolveInlinePtx(program: TileProgram, checkPtx: Target["checkPtx"] = () => NO_PTX): TileProgram {
  if (!someOp(program.body, isConcerned)) return program;
  const exposed = new Set<Slot>();
  walk(program.body, (op) => op.kind === "address" && op.of.slots.forEach((slot) => exposed.add(slot)));
  const slots = [...exposed].sort((a, b) => a - b);

  return rewrite(program, (op, b) => {
    if (op.kind === "address") return op.of.address;
    if (isGpuOp(op, "ptx")) return b.keep({ ...op, slots });
    if (op.kind === "call") return b.keep({ ...op, slots: op.effect === "memory" ? (op.known?.writes ?? slots) : [] });
    if (op.kind !== "inlinePtx") return undefined;
    const fault = checkPtx(op.text);
    if (!fault) return b.keep({ ...op, fallback: undefined, slots: op.effect === "memory" ? slots : [] });
    const isLacking = fault.code === "unsupported-on-target";
    if (isLacking && op.fallback) return b.inline(op.fallback, []);
    const hint = isLacking ? `${fault.hint}, or give inlinePtx() a \`fallback\`` : fault.hint;
    throw kernelError(fault.code, fault.message, op.span, { hint });
  });
}
