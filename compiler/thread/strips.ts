/**
 * Emission takes one operation at a time over all of a thread's elements, so in a long formula several whole tiles are live
 * at once. An assembler shortens those lives only in part, and spills the rest. This finishes a few results at a time:
 *
 *     a0 = mul x0; a1 = mul x1; b0 = add a0; b1 = add a1    becomes    a0 = mul x0; b0 = add a0; a1 = mul x1; b1 = add a1
 */
import { mapBodies, type Body, type Instruction } from "./ir.js";

/** Enough independent results to hide the latency of arithmetic. */
const RESULTS_IN_STRIP = 16;
/** A shorter run is left to the assembler. */
const MIN_RUN = 1024;

const isArithmetic = (each: Instruction): boolean =>
  each.kind === "native" ? each.effect === "pure" : ["map", "pack", "extract", "reinterpret"].includes(each.kind);

/** Each instruction joins the first strip that needs it. */
function inStrips(run: readonly Instruction[]): readonly Instruction[] {
  if (run.length < MIN_RUN) return run;
  const used = new Set(run.flatMap(({ args }) => args.map(({ id }) => id)));
  let ends = run.filter(({ results }) => !results.some(({ id }) => used.has(id))).length;
  const firstNeed = new Map<number, number>();
  const strips = Array.from({ length: Math.ceil(ends / RESULTS_IN_STRIP) }, (): Instruction[] => []);
  for (const each of run.toReversed()) {
    const needs = each.results.flatMap(({ id }) => firstNeed.get(id) ?? []);
    const strip = needs.length > 0 ? Math.min(...needs) : Math.floor(--ends / RESULTS_IN_STRIP);
    strips[strip].push(each);
    for (const { id } of each.args) firstNeed.set(id, Math.min(strip, firstNeed.get(id) ?? strip));
  }
  return strips.flatMap((strip) => strip.reverse());
}

export function orderInStrips({ instructions, yields }: Body): Body {
  const parts: (readonly Instruction[])[] = [];
  let start = 0;
  instructions.forEach((each, i) => {
    if (isArithmetic(each)) return;
    parts.push(inStrips(instructions.slice(start, i)), [mapBodies(each, orderInStrips)]);
    start = i + 1;
  });
  return { instructions: [...parts, inStrips(instructions.slice(start))].flat(), yields };
}
