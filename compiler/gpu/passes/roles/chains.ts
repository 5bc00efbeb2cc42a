/** The sums that only products add to, from zero until something else first reads them. One role can make such a sum. */
import type { Block, MmaOp, Op, Value } from "../../../ir/tile.js";
import { blocksOf, walk } from "../../../ir/walk.js";
import { placeOf, SumHomes } from "../sum-homes.js";
import type { Outline } from "./outline.js";

export interface Chain {
  readonly products: readonly MmaOp[];
  readonly sum: Value;
  /** The operations, of one block, that start the sum and that give it. Either may be a loop or a branch. */
  readonly first: Op;
  readonly last: Op;
}

/** Follows a sum back from where it is read. */
class Trace {
  readonly products: MmaOp[] = [];
  /** How often each of its values is handed on within the chain. */
  readonly uses = new Map<Value, number>();

  constructor(private readonly homes: SumHomes) {}

  private use(value: Value): Value {
    this.uses.set(value, (this.uses.get(value) ?? 0) + 1);
    return value;
  }

  /** Gives the sum that the operation starts from, or undefined if a path through it starts from another. */
  through(op: Op, result: Value): Value | undefined {
    const source = this.homes.linksOf(op).find((link) => link.result === result)?.source as Value;
    if (op.kind === "mma") this.products.push(op);
    const isWhole = blocksOf(op).every((block) => {
      const start = op.kind === "if" ? source : placeOf(block.params, op, result);
      return this.back(block, this.use(placeOf(block.yields, op, result))).source === start;
    });
    if (!isWhole) return undefined;
    return op.kind === "if" ? source : this.use(source);
  }

  /** Gives what the block's operations start from, and the first of those. */
  back(block: Block, value: Value, first?: Op): { source: Value | undefined; first?: Op } {
    if (!this.homes.linkTo(block, value)) return { source: value, first };
    const op = block.ops.find(({ results }) => results.includes(value)) as Op;
    const source = this.through(op, value);
    return source ? this.back(block, source, op) : { source };
  }
}

/** The longest chains all of whose products pass the test. */
export function findChains(outline: Outline, test: (product: MmaOp) => boolean): Chain[] {
  const { analysis } = outline;
  const homes = new SumHomes(analysis.program.body);
  const ends: [Op, Value][] = [];
  walk(analysis.program.body, (op) => homes.linksOf(op).forEach(({ result }) => ends.push([op, result])));
  const isZero = (value: Value | undefined): boolean => value !== undefined && Object.is(analysis.constantOf(value), 0);

  const chains: Chain[] = [];
  const taken = new Set<Op>();
  for (const [last, sum] of ends.sort(([a], [b]) => outline.positionOf(b).last - outline.positionOf(a).last)) {
    const trace = new Trace(homes);
    const { source, first = last } = trace.back(outline.positionOf(last).block, sum);
    const { products, uses } = trace;
    const isPrivate = [...uses].every(([value, count]) => value === source || analysis.usersOf(value).length === count);
    if (!isZero(source) || !isPrivate || !products.every((op) => !taken.has(op) && test(op))) continue;
    for (const op of products) taken.add(op);
    chains.push({ products, sum, first, last });
  }
  return chains.reverse();
}
