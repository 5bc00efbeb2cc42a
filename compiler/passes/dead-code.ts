/** Removes every operation, carried value and parameter on which no effect depends. */
import type { Block, Op, TileProgram, Value } from "../ir/tile.js";
import { blocksOf, hasEffect, mapBlocks, operandsOf } from "../ir/walk.js";

/** For each result of a branch or a loop, the values that are needed if it, or the parameter that carries it, is. */
export function channelsOf(op: Op): Value[][] | undefined {
  if (op.kind === "if") return op.results.map((result, i) => [result, op.then.yields[i], op.otherwise.yields[i]]);
  if (op.kind !== "for" && op.kind !== "while") return undefined;
  const [firstParam, firstYield] = op.kind === "for" ? [1, 0] : [0, 1];
  const { params, yields } = op.body;
  return op.results.map((result, i) => [result, op.inits[i], params[firstParam + i], yields[firstYield + i]]);
}

/** The values that an operation needs in order to run at all. */
function essentialsOf(op: Op): readonly Value[] {
  if (op.kind === "if") return [op.condition];
  if (op.kind === "for") return op.first ? [op.trips, op.first] : [op.trips];
  if (op.kind === "while") return [op.condition, op.body.yields[0]];
  const blocks = blocksOf(op);
  return blocks.length === 0 ? operandsOf(op) : [...operandsOf(op), ...blocks.flatMap(({ yields }) => yields)];
}

/** The operations and values that the yields of `body`, and the operations that are roots, depend on. */
export function findLive(body: Block, isRoot = hasEffect): Set<Op | Value> {
  const needs = new Map<Op | Value, readonly (Op | Value)[]>();
  const pending: (Op | Value)[] = [];
  const survey = (block: Block, parent: readonly Op[]): void => {
    for (const op of block.ops) {
      needs.set(op, [...parent, ...essentialsOf(op)]);
      if (isRoot(op)) pending.push(op);
      const channels = channelsOf(op);
      op.results.forEach((result, i) => needs.set(result, channels ? [op, ...channels[i]] : [op]));
      if (op.kind === "for" || op.kind === "while")
        channels?.forEach(([result, , param]) => needs.set(param, [result]));
      for (const nested of blocksOf(op)) survey(nested, [op]);
    }
  };
  survey(body, []);
  pending.push(...body.yields);

  const live = new Set(pending);
  for (const item of live) for (const needed of needs.get(item) ?? []) live.add(needed);
  return live;
}

export function removeDeadCode<Program extends TileProgram>(program: Program): Program {
  const live = findLive(program.body);
  const sweep = (block: Block): Block => ({ ...block, ops: block.ops.filter((op) => live.has(op)).map(prune) });

  function prune(op: Op): Op {
    if (op.kind !== "if" && op.kind !== "for" && op.kind !== "while") return mapBlocks(op, sweep);
    /** Such lists end with one value for each result. */
    const used = (values: readonly Value[]): Value[] =>
      values.filter((_, i) => {
        const result = i - (values.length - op.results.length);
        return result < 0 || live.has(op.results[result]);
      });
    const pruned = op.kind === "if" ? op : { ...op, inits: used(op.inits) };
    return mapBlocks({ ...pruned, results: used(op.results) }, (block) =>
      sweep({ ...block, params: op.kind === "if" ? [] : used(block.params), yields: used(block.yields) }),
    );
  }

  return { ...program, params: program.params.filter(({ value }) => live.has(value)), body: sweep(program.body) };
}
