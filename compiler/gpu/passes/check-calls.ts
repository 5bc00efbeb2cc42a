/** Refuses a call that many threads must make together where they cannot all come to it. */
import { kernelError } from "../../diagnostics/index.js";
import type { CallOp } from "../../ir/calls.js";
import { elementCount, type Block } from "../../ir/tile.js";
import { blocksOf, isGpuOp } from "../../ir/walk.js";
import type { BlockProgram } from "../block/ir.js";

/** Who runs some code, if that is only a part of the block, and whether they are whole warps. */
interface Part {
  readonly who: string;
  readonly hasWarps: boolean;
}

function checkCall({ together, span }: CallOp, part: Part | undefined): void {
  if (!together || !part || (together === "warp" && part.hasWarps)) return;
  const message = `a whole ${together} must make this call together, but only ${part.who} comes here`;
  const hint = part.hasWarps ? 'give it the scope "warp", or make it outside the roles' : 'give it the scope "thread"';
  throw kernelError("wrong-warps", message, span, { hint });
}

export function checkCalls({ body, group, threads, options }: BlockProgram, waveSize: number): void {
  function visit({ ops }: Block, part: Part | undefined): void {
    for (const op of ops) {
      if (op.kind === "call") checkCall(op, part);
      if (op.kind === "call" && op.together === "warp" && options.threads && elementCount(threads) % waveSize !== 0) {
        checkCall(op, { who: "a part of the block's last warp", hasWarps: false });
      }
      let inner = part;
      if (isGpuOp(op, "roles")) inner = { who: "one role", hasWarps: true };
      if (isGpuOp(op, "oneThread")) inner = { who: "one thread", hasWarps: false };
      if (isGpuOp(op, "asThreads") && group.hasFollowers) inner ??= { who: "a part of its warps", hasWarps: true };
      for (const nested of blocksOf(op)) visit(nested, inner);
    }
  }
  visit(body, undefined);
}
