/**
 * Keeps each piece of inline PTX that the target can run, and each call that it can link, and puts its fallback in the
 * place of any other:
 *
 *     y = inlinePtx "brev.b32 $0, $1;" x { yield f(x) }    becomes    y = f(x)
 *
 * An address becomes a plain number, and the PTX and the calls that touch memory are told of every tensor whose address
 * was taken.
 */
import { kernelError } from "../diagnostics/index.js";
import type { Block, ExternalCallOp, Op, TileProgram } from "../ir/tile.js";
import { isGpuOp, someOp, walk } from "../ir/walk.js";
import type { Slot } from "../signature.js";
import type { Target } from "../target.js";
import { rewrite } from "./rewriter.js";

const NO_PTX = { code: "unsupported-on-target", message: "this target has no PTX", hint: "run the kernel on NVIDIA" };

const isConcerned = ({ kind }: Op): boolean => kind === "inlinePtx" || kind === "call" || kind === "address";

type Abilities = Partial<Pick<Target, "name" | "checkPtx" | "hasFileAmong">>;

/** With no fallback, a target that links at all is left to say what its files were built for. */
function takesFallback(
  op: ExternalCallOp,
  { name, hasFileAmong }: Abilities,
): op is ExternalCallOp & { fallback: Block } {
  const { callee, fallback, span } = op;
  if (callee.library?.kind !== "files") return false;
  if (fallback) return !hasFileAmong?.(callee.library.files, span);
  if (hasFileAmong) return false;
  throw kernelError("unsupported-on-target", `${name} links no bitcode, and so cannot call ${callee.name}`, span, {
    hint: "give the function a `fallback`",
  });
}

export function resolveInlinePtx(program: TileProgram, target: Abilities = {}): TileProgram {
  const { checkPtx = () => NO_PTX } = target;
  if (!someOp(program.body, isConcerned)) return program;
  const exposed = new Set<Slot>();
  walk(program.body, (op) => op.kind === "address" && op.of.slots.forEach((slot) => exposed.add(slot)));
  const slots = [...exposed].sort((a, b) => a - b);

  return rewrite(program, (op, b) => {
    if (op.kind === "address") return op.of.address;
    if (isGpuOp(op, "ptx")) return b.keep({ ...op, slots });
    if (op.kind === "call") {
      if (takesFallback(op, target)) return b.inline(op.fallback, []);
      return b.keep({ ...op, fallback: undefined, slots: op.effect === "memory" ? (op.known?.writes ?? slots) : [] });
    }
    if (op.kind !== "inlinePtx") return undefined;
    const fault = checkPtx(op.text);
    if (!fault) return b.keep({ ...op, fallback: undefined, slots: op.effect === "memory" ? slots : [] });
    const isLacking = fault.code === "unsupported-on-target";
    if (isLacking && op.fallback) return b.inline(op.fallback, []);
    const hint = isLacking ? `${fault.hint}, or give inlinePtx() a \`fallback\`` : fault.hint;
    throw kernelError(fault.code, fault.message, op.span, { hint });
  });
}
