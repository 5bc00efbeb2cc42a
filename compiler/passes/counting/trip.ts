/** What one trip of a loop computes, given the outcome of some of its conditions. */
import { newValue, type Block, type Op, type Value } from "../../ir/tile.js";
import { hasEffect, mapOperands, operandsOf, someOp } from "../../ir/walk.js";
import type { Rewriter } from "../rewriter.js";

/** A `bool` of the old body, and its outcome. */
export type Test = readonly [value: Value, outcome: boolean];
export type Known = ReadonlyMap<Value, boolean>;

/** A value that is one of two, by a scalar condition. */
interface Choice {
  readonly condition: Value;
  readonly whenTrue: Value;
  readonly whenFalse: Value;
}

/** No question about a value looks at more operations, so the pass stays linear in the program. */
const MAX_STEPS = 400;

export class TripAnalysis {
  /** The operations of the body and of its branches. A parameter has none. */
  private readonly inside = new Map<Value, Op | undefined>();
  private steps = 0;

  constructor(
    private readonly body: Block,
    readonly b: Rewriter,
  ) {
    for (const param of body.params) this.inside.set(param, undefined);
    this.collect(body);
  }

  private collect({ ops }: Block): void {
    for (const op of ops) {
      for (const result of op.results) this.inside.set(result, op);
      if (op.kind === "if") for (const branch of [op.then, op.otherwise]) this.collect(branch);
    }
  }

  definitionOf(value: Value): Op | undefined {
    return this.inside.get(value);
  }

  /** Answers one question, with a fresh allowance of steps. */
  ask<Answer>(question: () => Answer): Answer {
    this.steps = 0;
    return question();
  }

  /** Counts a step, and tells whether the question has to be given up. */
  isExhausted(): boolean {
    return ++this.steps > MAX_STEPS;
  }

  choiceOf(value: Value): Choice | undefined {
    const op = this.inside.get(value);
    if (op?.kind === "if") {
      const position = op.results.indexOf(value);
      return { condition: op.condition, whenTrue: op.then.yields[position], whenFalse: op.otherwise.yields[position] };
    }
    if (op?.kind !== "map" || op.fn !== "select" || value.shape.length > 0) return undefined;
    return { condition: op.args[0], whenTrue: op.args[1], whenFalse: op.args[2] };
  }

  /** The value that the decided branches and selects pass on. */
  chosen(value: Value, known: Known): Value {
    const choice = this.choiceOf(value);
    const outcome = choice && this.outcomeOf(choice.condition, known);
    return choice && outcome !== undefined ? this.chosen(outcome ? choice.whenTrue : choice.whenFalse, known) : value;
  }

  outcomeOf(value: Value, known: Known): boolean | undefined {
    if (known.has(value) || this.isExhausted()) return known.get(value);
    const op = this.inside.has(value) ? this.inside.get(value) : this.b.definitionOf(this.b.resolve(value));
    if (op?.kind === "constant") return Boolean(op.value);
    if (op?.kind === "map" && this.inside.has(value) && ["not", "and", "or"].includes(op.fn)) {
      const outcomes = op.args.map((arg) => this.outcomeOf(arg, known));
      const decisive = op.fn === "or";
      if (op.fn !== "not" && outcomes.includes(decisive)) return decisive;
      if (outcomes.includes(undefined)) return undefined;
      return op.fn === "not" ? !outcomes[0] : !decisive;
    }
    const chosen = this.chosen(value, known);
    return chosen === value ? undefined : this.outcomeOf(chosen, known);
  }

  /** The simplest tests that all pass exactly if `value` has this outcome, given what is known. It adds them to `known`. */
  split(value: Value, outcome: boolean, known: Map<Value, boolean>): Test[] {
    if (this.outcomeOf(value, known) === outcome) return [];
    const parts = this.isExhausted() ? undefined : this.partsOf(value, outcome, known);
    if (parts) return parts.flatMap((part) => this.split(...part, known));
    known.set(value, outcome);
    return [[value, outcome]];
  }

  private partsOf(value: Value, outcome: boolean, known: Known): Test[] | undefined {
    const op = this.inside.get(value);
    if (op?.kind === "map" && op.fn === "not") return [[op.args[0], !outcome]];
    if (op?.kind === "map" && op.fn === (outcome ? "and" : "or")) return op.args.map((arg) => [arg, outcome]);
    const choice = this.choiceOf(value);
    if (!choice) return undefined;
    const chosen = this.chosen(value, known);
    if (chosen !== value) return [[chosen, outcome]];
    const taken = (condition: boolean, yielded: Value): Test[] => [
      [choice.condition, condition],
      [yielded, outcome],
    ];
    if (this.outcomeOf(choice.whenFalse, known) === !outcome) return taken(true, choice.whenTrue);
    return this.outcomeOf(choice.whenTrue, known) === !outcome ? taken(false, choice.whenFalse) : undefined;
  }

  /**
   * Computes a value of the body outside the loop, if it takes only arithmetic. `given` holds the new values of the
   * parameters that it may use. Arithmetic cannot fail, so it may leave its branch.
   */
  recompute(original: Value, known: Known, given?: ReadonlyMap<Value, Value>): Value | undefined {
    const value = this.chosen(original, known);
    if (!this.inside.has(value)) return this.b.resolve(value);
    const outcome = value.dtype === "bool" && value.shape.length === 0 ? this.outcomeOf(value, known) : undefined;
    if (outcome !== undefined) return this.b.like(value, Number(outcome));
    const op = this.inside.get(value);
    if (!op) return given?.get(value);
    const isArithmetic =
      ["constant", "grid", "broadcast"].includes(op.kind) || (op.kind === "map" && value.shape.length === 0);
    if (!isArithmetic || this.isExhausted()) return undefined;
    const operands = new Map<Value, Value>();
    for (const operand of operandsOf(op)) {
      const recomputed = this.recompute(operand, known, given);
      if (!recomputed) return undefined;
      operands.set(operand, recomputed);
    }
    const copy = mapOperands(op, (operand) => operands.get(operand) ?? operand);
    return this.b.add({ ...copy, results: [newValue(value)] })[0];
  }

  /** Whether the trip skips a branch, and all that has an effect. */
  skipsEffects(known: Known): boolean {
    let skipsBranch = false;
    const isPure = ({ ops }: Block): boolean =>
      ops.every((op) => {
        const outcome = op.kind === "if" ? this.ask(() => this.outcomeOf(op.condition, known)) : undefined;
        if (op.kind !== "if" || outcome === undefined) return !someOp({ params: [], ops: [op], yields: [] }, mayAct);
        skipsBranch = true;
        return isPure(outcome ? op.then : op.otherwise);
      });
    return isPure(this.body) && skipsBranch;
  }
}

const mayAct = (op: Op): boolean => hasEffect(op) || op.kind === "while";

/** The block with constants in place of the known conditions. */
export function withOutcomes(block: Block, known: Known): Block {
  const ops = block.ops.map((op): Op => {
    if (op.kind === "if") {
      return { ...op, then: withOutcomes(op.then, known), otherwise: withOutcomes(op.otherwise, known) };
    }
    const outcome = known.get(op.results[0]);
    return outcome === undefined
      ? op
      : { kind: "constant", value: Number(outcome), results: op.results, span: op.span };
  });
  return { ...block, ops };
}
