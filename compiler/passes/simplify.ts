/** Constant folding, algebraic identities, common subexpressions and dead code. */
import type { TileProgram } from "../ir/tile.js";
import { removeDeadCode } from "./dead-code.js";
import { rewrite } from "./rewriter.js";

export const simplify = (program: TileProgram): TileProgram => removeDeadCode(rewrite(program));
