/**
 * Places barriers. Emission marks each time that the threads read or write a region together. A barrier goes
 * before a mark that conflicts with one that may have been passed since the last barrier.
 */
import type { TileProgram } from "../ir/tile.js";
import { mayAlias } from "../ir/walk.js";
import type { Slot } from "../signature.js";
import { mapBodies, type Body, type HazardInstruction, type Instruction, type LoopInstruction } from "./ir.js";

type Touch = HazardInstruction["touches"][number];
type Group = HazardInstruction["group"];
/** What may have been touched since the last barrier. */
type Pending = ReadonlySet<Touch>;

const NONE: Pending = new Set();
const merged = (a: Pending, b: Pending): Pending => new Set([...a, ...b]);

/** What a walk through a loop gave, and the missing barrier that it found if it was part of a trial. */
interface Outcome {
  readonly pending: Pending;
  readonly found: Placement["trial"];
}

class Placement {
  /** The barrier that goes before an instruction. */
  private readonly barriers = new Map<Instruction, { global: boolean; group: Group }>();
  /** Set while asking whether some barrier is missing, without adding it. */
  private trial: { missing: boolean; group: Group } | undefined;
  /** Each touch of a long kernel is like one of a few, and only those are kept. */
  private readonly alike = new Map<string, Touch>();
  /** Each loop is walked several times for each walk of the loop around it. These hold until a barrier changes. */
  private outcomes = new Map<LoopInstruction, Map<string, Outcome>>();
  private readonly numbers = new Map<Touch, number>();
  /** The tensors that were spared a barrier because each of their addresses belongs to one thread. */
  readonly distinct = new Set<Slot>();

  constructor(private readonly program: TileProgram) {}

  private conflicts({ region: a, writes: aWrites }: Touch, { region: b, writes: bWrites }: Touch): boolean {
    if (!aWrites && !bWrites) return false;
    if (a.space === "shared" || b.space === "shared") {
      return a.space === "shared" && b.space === "shared" && a.start < b.end && b.start < a.end;
    }
    if (a.space === "fence" && b.space === "fence") return !a.isByFirstWarp || !b.isByFirstWarp;
    if (a.space === "fence" || b.space === "fence") return true;
    if (a.owner !== undefined && a.owner === b.owner) {
      this.distinct.add(a.slots[0]);
      return false;
    }
    const areLog = a.slots.length + b.slots.length === 0;
    return areLog || mayAlias(this.program, a.slots, b.slots);
  }

  private pass(instruction: Instruction, pending: Pending, group: Group): Pending {
    const global = [...pending].some(({ region }) => region.space !== "shared");
    const placed = this.barriers.get(instruction);
    if (this.trial || (placed && (placed.global || !global))) return NONE;
    this.barriers.set(instruction, { global, group });
    this.outcomes = new Map();
    return NONE;
  }

  private mark(hazard: HazardInstruction, before: Pending): Pending {
    const { touches, group, synchronised } = hazard;
    const clashes = !synchronised && touches.some((touch) => [...before].some((old) => this.conflicts(old, touch)));
    if (this.trial && clashes && !this.barriers.has(hazard)) this.trial = { missing: true, group };
    const pending = new Set(clashes || this.barriers.has(hazard) ? this.pass(hazard, before, group) : before);
    for (const touch of touches) {
      const key = JSON.stringify(touch);
      if (!this.alike.has(key)) {
        this.alike.set(key, touch);
        this.numbers.set(touch, this.numbers.size);
      }
      pending.add(this.alike.get(key) as Touch);
    }
    return pending;
  }

  /** What is pending at the end of any trip. */
  private fixedPoint(loop: LoopInstruction, before: Pending): Pending {
    for (let start = before; ;) {
      const end = this.visit(loop.body, start);
      const next = merged(start, end);
      if (next.size === start.size) return end;
      start = next;
    }
  }

  /** A barrier that only the first trip needs goes before the loop. */
  private loop(loop: LoopInstruction, before: Pending): Pending {
    if (!this.trial && !this.barriers.has(loop) && before.size > 0) {
      this.fixedPoint(loop, NONE);
      this.trial = { missing: false, group: undefined };
      this.visit(loop.body, before);
      const { missing, group } = this.trial;
      this.trial = undefined;
      if (missing) this.pass(loop, before, group);
    }
    const barrier = this.barriers.get(loop);
    const entry = barrier ? this.pass(loop, before, barrier.group) : before;
    return merged(entry, this.fixedPoint(loop, entry));
  }

  /** As `loop`, but in time that does not grow exponentially with the depth of a nest. */
  private loopOnce(loop: LoopInstruction, before: Pending): Pending {
    const { outcomes, trial } = this;
    const key = `${!!trial} ${[...before]
      .map((touch) => this.numbers.get(touch))
      .sort()
      .join()}`;
    const known = outcomes.get(loop) ?? new Map<string, Outcome>();
    const outcome = known.get(key) ?? {
      pending: this.loop(loop, before),
      found: this.trial === trial ? undefined : this.trial,
    };
    outcomes.set(loop, known.set(key, outcome));
    if (outcome.found) this.trial = { ...outcome.found };
    return outcome.pending;
  }

  visit({ instructions }: Body, before: Pending): Pending {
    let pending = before;
    for (const instruction of instructions) {
      if (instruction.kind === "hazard") pending = this.mark(instruction, pending);
      else if (instruction.kind === "barrier") pending = this.pass(instruction, pending, instruction.group);
      else if (instruction.kind === "loop") pending = this.loopOnce(instruction, pending);
      else if (instruction.kind === "if") {
        pending = merged(this.visit(instruction.then, pending), this.visit(instruction.otherwise, pending));
      }
    }
    return pending;
  }

  rewrite(body: Body): Body {
    const instructions: Instruction[] = [];
    for (const instruction of body.instructions) {
      const barrier = this.barriers.get(instruction);
      if (instruction.kind === "barrier") {
        instructions.push({ ...instruction, global: instruction.global || !!barrier?.global });
        continue;
      }
      if (barrier) instructions.push({ kind: "barrier", args: [], results: [], span: instruction.span, ...barrier });
      if (instruction.kind !== "hazard") instructions.push(mapBodies(instruction, (nested) => this.rewrite(nested)));
    }
    return { instructions, yields: body.yields };
  }
}

export function placeBarriers(body: Body, program: TileProgram): { body: Body; distinct: Slot[] } {
  const placement = new Placement(program);
  placement.visit(body, NONE);
  return { body: placement.rewrite(body), distinct: [...placement.distinct] };
}
