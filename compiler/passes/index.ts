/** The passes over the tile IR that every back end shares, in their order. Each takes time linear in the program. */
import type { TileProgram } from "../ir/tile.js";
import type { Target } from "../target.js";
import { contractProducts } from "./contract.js";
import { countLoops } from "./counting/index.js";
import { removeDeadCode } from "./dead-code.js";
import { lowerToDeviceLog } from "./device-log.js";
import { hoistInvariants } from "./hoist.js";
import { resolveLaunchControl } from "./launch-control.js";
import { legalize } from "./legalize.js";
import { lowerPackedAccesses } from "./packing/index.js";
import { expandRepacks } from "./packing/repack.js";
import { padShapes } from "./pad.js";
import { resolveInlinePtx } from "./resolve-inline-ptx.js";
import { simplify } from "./simplify.js";

type Requirements = Pick<Target, "needsPadding" | "isNative" | "checkSize" | "checkPtx" | "canCancelBlocks"> &
  Partial<Pick<Target, "name" | "hasFileAmong">>;
type Pass = (program: TileProgram, target: Requirements) => TileProgram;

const PASSES: Readonly<Record<string, Pass>> = {
  // First, since no other pass looks into a fallback.
  resolveInlinePtx,
  simplify(program, target) {
    return simplify(resolveLaunchControl(program, target.canCancelBlocks?.(program) ?? false));
  },
  // A loop can be counted only once its bound and its step are outside it.
  hoistInvariants,
  countLoops,
  // Contracting counts uses, so dead ones go first. It must not see the prelude, which relies on each rounding.
  removeDeadCode,
  contractProducts,
  // Before padding, which then keeps the added elements out of the log like out of any other tensor.
  lowerToDeviceLog,
  // Once loops are counted, since more indices are then known to be even. Before padding, which knows no `repack`.
  lowerPackedAccesses,
  expandRepacks,
  padShapes: (program, { needsPadding }) => (needsPadding ? padShapes(program) : program),
  // Before the program grows a hundredfold, so that one that is far too large is refused at once.
  checkSize(program, target) {
    target.checkSize?.(program);
    return program;
  },
  // After padding, since a divisor that is never 0 in the user's elements may be 0 in the added ones.
  legalize: (program, { isNative }) => legalize(program, isNative),
  // Masks, guards and the prelude's constants are new invariants, and each loop brings out its own copy of them.
  hoistAgain: hoistInvariants,
  simplifyAgain: simplify,
};

/** `onPass` sees the program after each pass. */
export function prepare(
  program: TileProgram,
  target: Requirements,
  onPass?: (name: string, result: TileProgram) => void,
): TileProgram {
  return Object.entries(PASSES).reduce((before, [name, pass]) => {
    const after = pass(before, target);
    onPass?.(name, after);
    return after;
  }, program);
}
