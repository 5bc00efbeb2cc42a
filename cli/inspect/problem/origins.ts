/** What the values of a tile program are computed from. */
import type { Block, Op, TileProgram, Value } from "../../../compiler/ir/tile.js";
import { definitionsOf, isMemoryOp, operandsOf, walk } from "../../../compiler/ir/walk.js";

/** The last `count` values of a list, which in a loop are the carried ones. */
export const carried = (values: readonly Value[], count: number): readonly Value[] =>
  values.slice(values.length - count);

export class Origins {
  readonly definitions: ReadonlyMap<Value, Op>;
  /** For what comes out of a branch or a loop, or goes round one: the values that it may be. */
  private readonly merges = new Map<Value, readonly Value[]>();
  private readonly known = new Map<Value, readonly Op[]>();

  constructor({ body }: TileProgram) {
    this.definitions = definitionsOf(body);
    walk(body, (op) => {
      if (op.kind === "for" || op.kind === "while") this.addLoop(op.inits, op.body, op.results);
      if (op.kind !== "if") return;
      op.results.forEach((result, i) => this.merges.set(result, [op.then.yields[i], op.otherwise.yields[i]]));
    });
  }

  /** The queries of the grid, the reads of memory and the operations of `tilec/arch` that a value depends on. */
  of(value: Value): readonly Op[] {
    const known = this.known.get(value);
    if (known) return known;
    const found: Op[] = [];
    // A set is iterated up to its last item, even one that is added on the way.
    const reached = new Set([value]);
    for (const each of reached) {
      const op = this.definitions.get(each);
      if (op && (op.kind === "grid" || op.kind === "gpu" || isMemoryOp(op))) found.push(op);
      else for (const input of this.merges.get(each) ?? (op ? operandsOf(op) : [])) reached.add(input);
    }
    this.known.set(value, found);
    return found;
  }

  private addLoop(inits: readonly Value[], body: Block, results: readonly Value[]): void {
    const params = carried(body.params, inits.length);
    const yields = carried(body.yields, inits.length);
    inits.forEach((initial, i) => {
      this.merges.set(params[i], [initial, yields[i]]);
      this.merges.set(results[i], [params[i]]);
    });
  }
}

/** The axis of the grid along which an operation gives the block's position, if it does. */
export function gridAxisOf(op: Op): number | undefined {
  if (op.kind === "grid") return op.query === "blockIndex" ? op.axis : undefined;
  return op.kind === "gpu" && op.name === "clusterIdx" ? op.axis : undefined;
}
