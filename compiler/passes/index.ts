import type { TileProgram } from "../ir/tile.js";
import type { Target } from "../targets/target.js";

export function prepare(program: TileProgram, _target: Pick<Target, "needsPadding" | "isNative">): TileProgram {
  return program;
}
