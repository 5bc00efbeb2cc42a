/** Calls that the threads of a block or of a warp make together. */
import type { Scope } from "../../../core/ranks/model.js";
import { kernelError } from "../../diagnostics/index.js";
import type { RankOp } from "../../ir/ranks.js";
import { elementCount } from "../../ir/tile.js";
import { WARP_SIZE, type Agent } from "../agent.js";
import type { Task, Wait } from "../block.js";

/** It gives each of its pauses, if it has any. */
type Call = () => Iterable<Wait>;

/** A call's arguments, by the names that an error gives them. */
export type Arguments = Readonly<Record<string, number | undefined>>;

interface Arrival {
  readonly thread: number;
  readonly op: RankOp;
  readonly args: Arguments;
}

/** The first thread to come to each meeting. */
const firstArrivals = new WeakMap<object, Arrival>();

function checkSameCall(first: Arrival, { thread, op, args }: Arrival, scope: Scope): void {
  const threads = `threads ${first.thread} and ${thread}`;
  const hint = `all the threads of a ${scope} make one call with the same arguments; for one thread, pass scope: "thread"`;
  if (first.op !== op) {
    const message = `${threads} of a ${scope} are in different calls, ${first.op.name}() and this ${op.name}()`;
    throw kernelError("divergent-barrier", message, op.span, { hint });
  }
  const name = Object.keys(args).find((each) => args[each] !== first.args[each]);
  if (name === undefined) return;
  throw kernelError("divergent-barrier", `${threads} of a ${scope} differ in ${name} of ${op.name}()`, op.span, {
    hint,
  });
}

/** Runs `call` once for all the threads of the scope, when all have come. None goes on until it has ended. */
export function* together(agent: Agent, op: RankOp, scope: Scope, args: Arguments, call: Call): Task<void> {
  const { block, team, thread } = agent;
  if (scope === "block" && team.number !== 0) {
    throw kernelError("divergent-barrier", `${op.name}() needs the whole block, but one role calls it`, op.span, {
      hint: 'call it outside the roles, or pass scope: "warp" or "thread"',
    });
  }
  if (scope === "thread" || !team.isThreads) return void (yield* call());

  const threads = elementCount(team.threads);
  const firstThread = scope === "warp" ? thread - (thread % WARP_SIZE) : 0;
  const count = scope === "warp" ? Math.min(WARP_SIZE, threads - firstThread) : threads;
  const name = `the call by the ${scope} of thread ${firstThread} of team ${team.number}`;

  const start = block.join(`the start of ${name}`, count, thread);
  const arrival = { thread, op, args };
  if (!firstArrivals.has(start)) firstArrivals.set(start, arrival);
  checkSameCall(firstArrivals.get(start) as Arrival, arrival, scope);
  while (start.size < count) yield op;

  if (thread === firstThread) yield* call();
  const end = block.join(`the end of ${name}`, count, thread);
  while (end.size < count) yield op;
}
