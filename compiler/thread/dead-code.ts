/** Removes the instructions whose results nothing needs. */
import { unreachable } from "../../core/errors.js";
import { mapBodies, type Body, type Instruction } from "./ir.js";

/** A branch or a loop counts as having an effect, whatever its bodies hold. */
function hasEffect(instruction: Instruction): boolean {
  switch (instruction.kind) {
    case "map":
    case "pack":
    case "extract":
    case "reinterpret":
    case "wideMultiplyAdd":
    case "index":
    case "load":
    case "shuffle":
      return false;
    case "native":
      return instruction.effect === "ordered";
    case "call":
      return !instruction.isPure;
    case "store":
    case "atomic":
    case "barrier":
    case "hazard":
    case "if":
    case "loop":
      return true;
    default:
      return unreachable(instruction);
  }
}

/** Gives the body without its dead instructions, and the numbers of the registers that it still reads. */
export function removeDeadCode(whole: Body): { body: Body; used: ReadonlySet<number> } {
  const used = new Set<number>();

  /** It goes backwards, so that every use of a register has been seen by the time its definition is reached. */
  function sweep({ instructions, yields }: Body): Body {
    const kept: Instruction[] = [];
    for (const register of yields) used.add(register.id);
    for (let i = instructions.length - 1; i >= 0; i--) {
      const instruction = instructions[i];
      if (!hasEffect(instruction) && !instruction.results.some((result) => used.has(result.id))) continue;
      for (const arg of instruction.args) used.add(arg.id);
      kept.push(mapBodies(instruction, sweep));
    }
    return { instructions: kept.reverse(), yields };
  }

  return { body: sweep(whole), used };
}
