/** Removes the instructions whose results nothing needs. */
import type { Body, Instruction } from "./ir.js";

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
    default:
      return true;
  }
}

/** Also gives the numbers of the registers that are still read. */
export function removeDeadCode(whole: Body): { body: Body; used: ReadonlySet<number> } {
  const used = new Set<number>();
  function sweep({ instructions, yields }: Body): Body {
    const kept: Instruction[] = [];
    for (const register of yields) used.add(register.id);
    for (let i = instructions.length - 1; i >= 0; i--) {
      const instruction = instructions[i];
      if (!hasEffect(instruction) && !instruction.results.some((result) => used.has(result.id))) continue;
      for (const arg of instruction.args) used.add(arg.id);
      if (instruction.kind === "loop") kept.push({ ...instruction, body: sweep(instruction.body) });
      else if (instruction.kind !== "if") kept.push(instruction);
      else kept.push({ ...instruction, then: sweep(instruction.then), otherwise: sweep(instruction.otherwise) });
    }
    return { instructions: kept.reverse(), yields };
  }
  return { body: sweep(whole), used };
}
