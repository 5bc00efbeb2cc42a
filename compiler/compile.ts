/** From the tile IR to a target's code. */
import type { BackendOptions, CompiledKernel } from "./artifact.js";
import { listProgram } from "./ir/print.js";
import { rankUseOf } from "./ir/rank-use.js";
import type { TileProgram } from "./ir/tile.js";
import { verifyProgram } from "./ir/verify.js";
import { writtenSlots } from "./ir/walk.js";
import { prepare } from "./passes/index.js";
import { lowerRankOps } from "./passes/ranks/index.js";
import { findTarget } from "./targets/index.js";
import { untilAccepted, type Refusals, type Target } from "./target.js";

function compileFor(traced: TileProgram, target: Target, options: BackendOptions, refusals: Refusals): CompiledKernel {
  const ranks = rankUseOf(traced);
  const local = ranks ? lowerRankOps(traced, target) : traced;
  const program = prepare(target.adapt?.(local, refusals) ?? local, target, (pass, result) => {
    // Printing comes first, so that a program which fails to verify can still be read.
    options.onPass?.(pass, () => listProgram(result));
    if (options.verifies) verifyProgram(result, pass);
  });
  options.onStage?.("tile", () => listProgram(program));
  return {
    target: target.name,
    written: writtenSlots(traced.body),
    logSites: program.logSites,
    ...(ranks && { ranks }),
    ...target.generate(program, options),
  };
}

export function compileProgram(
  traced: TileProgram,
  targetOrName: Target | string,
  given: BackendOptions = {},
): CompiledKernel {
  const target = typeof targetOrName === "string" ? findTarget(targetOrName) : targetOrName;
  const options = { ...given, verifies: given.verifies ?? Boolean(process.env.TILEC_VERIFY) };
  return untilAccepted((refusals) => compileFor(traced, target, options, refusals));
}
