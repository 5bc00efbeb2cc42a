/** `break`, `continue` and `return` set flags, and what follows them runs only while no flag is set. */
import type { Tracer } from "../tracer.js";
import type { Cell } from "../values/cells.js";
import { connect, not } from "../values/operators.js";
import type { Frame, JumpTarget } from "../values/scope.js";
import type { Condition } from "../values/terms.js";
import { branch } from "./branch.js";

export function flagsOf({ returned, targets }: Frame): Cell[] {
  const flags = [returned];
  for (const { broke, continued } of targets) flags.push(broke, continued);
  return flags;
}

/** Whether no jump is under way, on any path. */
export function proceeds({ returned, targets }: Frame): boolean {
  return (
    returned.term === false && targets.every(({ broke, continued }) => broke.term === false && continued.term === false)
  );
}

/** Evaluates `rest` on the paths that have not jumped. The result is false on the others. */
export function unlessJumped(t: Tracer, frame: Frame, rest: () => Condition | void): Condition {
  const raised = flagsOf(frame).filter(({ term }) => term !== false);
  const jumped = raised.reduce<Condition>((any, { term }) => connect(t, "or", any, term as Condition), false);
  const proceed = (): Condition => {
    for (const flag of raised) t.write(flag, false);
    return rest() ?? false;
  };
  const skip = (): Condition => {
    if (raised.length === 1) t.write(raised[0], true);
    return false;
  };
  return branch(t, not(t, jumped), proceed, skip) as Condition;
}

export function withTarget<T>(
  t: Tracer,
  frame: Frame,
  kind: JumpTarget["kind"],
  labels: readonly string[],
  run: (target: JumpTarget) => T,
): T {
  const target = { kind, labels, broke: t.cell(false), continued: t.cell(false) };
  frame.targets.push(target);
  try {
    return run(target);
  } finally {
    frame.targets.pop();
  }
}

export function jump(t: Tracer, { targets }: Frame, kind: "break" | "continue", label?: string): void {
  const target = targets.findLast((each) =>
    label ? each.labels.includes(label) : each.kind === "loop" || (kind === "break" && each.kind === "switch"),
  ) as JumpTarget;
  t.write(kind === "break" ? target.broke : target.continued, true);
}
