/**
 * Finds the sums that can stay with the asynchronous tensor cores. A product's result is in a buffer, its home. Where
 * that result is the next product's accumulator, or a loop or a branch hands it on, they all share one home:
 *
 *     x = mma a, b, zero; z = for (y = x) { yield mma c, d, y }    // x, y and z have one home
 */
import type { Block, IfOp, MmaOp, Op, Value } from "../../ir/tile.js";
import { blocksOf } from "../../ir/walk.js";
import { productPlanOf, type BlockBuffer } from "../block/ir.js";

export interface Home {
  readonly sum: BlockBuffer;
  /** The last value that it holds. */
  readonly last: Value;
}

/** An operation turns `source` into `result` in place, by way of `product`. */
export interface Link {
  readonly result: Value;
  readonly source: Value;
  readonly product: MmaOp;
}

export const isAsync = (op: Op): op is MmaOp => op.kind === "mma" && productPlanOf(op).unit !== "warp";

/** Partial sums are added in ordinary registers. */
export const hasHome = (op: Op): op is MmaOp => isAsync(op) && !productPlanOf(op).hasPartialSums;

/** What a loop carries, or a branch yields, has one entry for each of its results, at the end of these lists. */
export function placeOf(values: readonly Value[], op: Op, result: Value): Value {
  return values[values.length - op.results.length + op.results.indexOf(result)];
}

function newHome({ result, product }: Link): Home {
  const plan = productPlanOf(product);
  const matrix = { dtype: result.dtype, shape: result.shape, name: "sum" };
  if (plan.unit !== "tcgen05") return { sum: { ...matrix, space: "registers" }, last: result };
  return { sum: { ...matrix, space: "tensorMemory", purpose: "a product", product: plan.number }, last: result };
}

export class SumHomes {
  private readonly homes = new Map<Value, Home>();
  private readonly links = new Map<Op, readonly Link[]>();

  constructor(body: Block) {
    this.assign(body);
  }

  of(value: Value): Home | undefined {
    return this.homes.get(value);
  }

  linksOf(op: Op): readonly Link[] {
    const links = this.links.get(op) ?? this.findLinks(op);
    this.links.set(op, links);
    return links;
  }

  /** The link among the block's own operations that gives this value. */
  linkTo({ ops }: Block, value: Value): Link | undefined {
    const op = ops.find(({ results }) => results.includes(value));
    return op && this.linksOf(op).find(({ result }) => result === value);
  }

  /** The product that adds to a sum which the block yields, and yields only once. */
  private productYielded(block: Block, value: Value): MmaOp | undefined {
    const product = this.linkTo(block, value)?.product;
    const isOnce = block.yields.indexOf(value) === block.yields.lastIndexOf(value);
    return product && isOnce && !productPlanOf(product).startsFromZero ? product : undefined;
  }

  /** One branch adds to the sum, and the other leaves it as it was. */
  private linkThroughBranch({ then, otherwise }: IfOp, result: Value, i: number): Link | undefined {
    for (const [adding, idle] of [
      [then, otherwise],
      [otherwise, then],
    ]) {
      const product = this.productYielded(adding, adding.yields[i]);
      const source = idle.yields[i];
      if (product && !idle.ops.some(({ results }) => results.includes(source))) return { result, source, product };
    }
    return undefined;
  }

  private findLinks(op: Op): Link[] {
    if (hasHome(op)) return [{ result: op.results[0], source: op.acc, product: op }];
    if (op.kind === "if") return op.results.flatMap((result, i) => this.linkThroughBranch(op, result, i) ?? []);
    if (op.kind !== "for" && op.kind !== "while") return [];
    return op.results.flatMap((result, i) => {
      const product = this.productYielded(op.body, placeOf(op.body.yields, op, result));
      return product ? [{ result, source: op.inits[i], product }] : [];
    });
  }

  /** From the last operation to the first, since a home spreads from a result to its source. */
  private assign(block: Block): void {
    const { homes } = this;
    const share = (within: Block, value: Value, home: Home): void => {
      if (!homes.has(value) && this.linkTo(within, value)) homes.set(value, home);
    };
    for (const op of block.ops.toReversed()) {
      for (const link of this.linksOf(op)) {
        const { result, source } = link;
        const home = homes.get(result) ?? newHome(link);
        homes.set(result, home);
        share(block, source, home);
        if (op.kind === "for" || op.kind === "while") homes.set(placeOf(op.body.params, op, result), home);
        for (const nested of blocksOf(op)) share(nested, placeOf(nested.yields, op, result), home);
      }
      for (const nested of blocksOf(op)) this.assign(nested);
    }
  }
}
