/** Where each operation and value of a program stands, for the analyses that ask what comes before what. */
import { internalError } from "../../core/errors.js";
import type { Block, Op, Value } from "../ir/tile.js";
import { blocksOf, definitionsOf } from "../ir/walk.js";

/** Operations are numbered in program order, each before those nested in it. */
export interface Place {
  readonly start: number;
  /** The number of the last operation nested in it, or its own. */
  readonly end: number;
  readonly block: Block;
  /** The innermost loop around it. */
  readonly loop?: Op;
}

export class Outline {
  /** By number. */
  readonly ops: Op[] = [];
  readonly definitions: ReadonlyMap<Value, Op>;
  private readonly places = new Map<Op, Place>();
  private readonly owners = new Map<Value, Op>();

  constructor(body: Block) {
    this.definitions = definitionsOf(body);
    this.number(body, undefined);
  }

  private number(block: Block, loop: Op | undefined): void {
    for (const op of block.ops) {
      const start = this.ops.push(op) - 1;
      for (const nested of controlBlocksOf(op)) {
        for (const param of nested.params) this.owners.set(param, op);
        this.number(nested, op.kind === "if" ? loop : op);
      }
      this.places.set(op, { start, end: this.ops.length - 1, block, loop });
    }
  }

  placeOf(op: Op): Place {
    const place = this.places.get(op);
    if (!place) throw internalError(`a ${op.kind} operation is not part of the program`);
    return place;
  }

  /** Whether `value`, which is in scope at some later place, is there before `op` starts. */
  precedes(value: Value, op: Op): boolean {
    const maker = this.definitions.get(value) ?? this.owners.get(value);
    return !maker || this.placeOf(maker).start < this.placeOf(op).start;
  }

  /** The value of every element, if it is a constant. */
  constantOf(value: Value): number | undefined {
    const op = this.definitions.get(value);
    return op?.kind === "constant" ? Number(op.value) : undefined;
  }
}

/** The blocks that run as statements, which leaves out the `combine` of a reduction or a scan. */
export const controlBlocksOf = (op: Op): readonly Block[] => ("combine" in op ? [] : blocksOf(op));

/** The values that a loop carries, as its body takes and gives them. */
export function carriedBy(op: Extract<Op, { kind: "for" | "while" }>): Pick<Block, "params" | "yields"> {
  const { params, yields } = op.body;
  return op.kind === "for" ? { params: params.slice(1), yields } : { params, yields: yields.slice(1) };
}

export const isTile = (value: Value): boolean => value.shape.length > 0;
