/** Finds what a loop can compute for a later trip. */
import { elementCount, type ForOp, type Op, type TensorRef, type Value } from "../../ir/tile.js";
import { mayAlias, operandsOf, someOp, writtenSlots } from "../../ir/walk.js";
import type { Slot } from "../../signature.js";
import type { Analysis } from "../block/analysis.js";
import { mayWait } from "../block/ordering.js";

const PURE: readonly Op["kind"][] = ["constant", "grid", "map", "assume", "reshape"];

const definitionsIn = ({ body }: ForOp): Map<Value, Op> =>
  new Map(body.ops.flatMap((op) => op.results.map((result) => [result, op] as const)));

export class Lookahead {
  private readonly local: Map<Value, Op>;
  private readonly written: readonly Slot[];
  private readonly acquires: boolean;
  private readonly verdicts = new Map<Value, boolean>();

  constructor(
    private readonly analysis: Analysis,
    private readonly loop: ForOp,
  ) {
    this.local = definitionsIn(loop);
    this.acquires = someOp(loop.body, (op) => analysis.ordering.revealsWrites(op));
    // A loop that waits may be waiting for what another role of this kernel writes.
    this.written = someOp(loop.body, mayWait) ? analysis.written : writtenSlots(loop.body);
  }

  /** Why this tensor may hold something else in an earlier trip; undefined if it cannot. */
  obstacleToReading({ slots }: TensorRef): string | undefined {
    if (this.acquires) return "not pipelined, since the loop acquires, and no load may start before that";
    const isWritten = mayAlias(this.analysis.program, slots, this.written);
    return isWritten ? "not pipelined, since the tensor may be written while the loop runs" : undefined;
  }

  canRunEarly(op: Op): boolean {
    const isRead = op.kind === "load" || op.kind === "gather";
    if (isRead && this.obstacleToReading(op.tensor)) return false;
    return (isRead || PURE.includes(op.kind)) && operandsOf(op).every((operand) => this.isKnownEarly(operand));
  }

  private isKnownEarly(value: Value): boolean {
    const { params } = this.loop.body;
    if (params.includes(value)) return value === params[0];
    const op = this.local.get(value);
    if (!op) return true;
    if (!this.verdicts.has(value)) this.verdicts.set(value, elementCount(value.shape) === 1 && this.canRunEarly(op));
    return this.verdicts.get(value) as boolean;
  }
}

/** The operations of the loop's body, in order, that compute the operands of these loads. */
export function addressingOf(loop: ForOp, loads: readonly Op[]): Op[] {
  const local = definitionsIn(loop);
  const needed = new Set<Op>();
  function require(op: Op): void {
    for (const operand of operandsOf(op)) {
      const source = local.get(operand);
      if (!source || needed.has(source)) continue;
      needed.add(source);
      require(source);
    }
  }
  loads.forEach(require);
  return loop.body.ops.filter((op) => needed.has(op));
}
