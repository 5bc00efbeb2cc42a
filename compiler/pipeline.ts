/** From the tile IR to a target's code. */
import type { BackendOptions, CompiledKernel } from "./artifact.js";
import type { TileProgram } from "./ir/tile.js";
import { writtenSlots } from "./ir/walk.js";
import { findTarget } from "./targets/index.js";
import type { Target } from "./targets/target.js";

export function compileProgram(
  traced: TileProgram,
  targetOrName: Target | string,
  options: BackendOptions = {},
): CompiledKernel {
  const target = typeof targetOrName === "string" ? findTarget(targetOrName) : targetOrName;
  const program = traced;
  return {
    target: target.name,
    written: writtenSlots(traced.body),
    logSites: program.logSites,
    ...target.generate(program, options),
  };
}
