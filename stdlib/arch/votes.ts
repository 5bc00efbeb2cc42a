/** Votes among the lanes of a warp, all of which must take part. */
import { markAsLibrary } from "../../compiler/frontend/builtins/define.js";
import { ballot } from "../../compiler/frontend/builtins/arch/threads.js";

/** Whether the condition holds in any lane. */
export function voteAny(condition: boolean): boolean {
  return ballot(condition) !== 0;
}

/** Whether the condition holds in every lane. */
export function voteAll(condition: boolean): boolean {
  return ballot(!condition) === 0;
}

markAsLibrary(voteAny, voteAll);
