/** How a block waits for what it has asked of the other ranks. */
import type { Ticket } from "../../../core/ranks/simulated.js";
import type { Op } from "../../ir/tile.js";
import type { Agent } from "../agent.js";
import type { Task } from "../block.js";
import type { Pause } from "../polling.js";

/** The pause for an atomic, which always ends in the next turn. */
export class AtomicPause implements Pause {
  readonly repeats = 0;

  constructor(readonly span: Op["span"]) {}
}

/** Waits for a signal or a collective, which may never come. */
export function* awaitTicket({ span }: Op, ticket: Ticket): Task<void> {
  const pause = { span, repeats: 0 };
  for (; !ticket.isDone; pause.repeats++) yield [pause];
}

/** In a loop that polls, the pause is that loop's, since only the loop knows whether it is getting anywhere. */
export function* awaitAtomic(agent: Agent, { span }: Op, ticket: Ticket): Task<void> {
  let pause: Pause | undefined;
  for (let loop = agent.loop; loop; loop = loop.outer) {
    if (loop.deciders.polled.length > 0 && loop.repeats > (pause?.repeats ?? -1)) pause = loop;
  }
  while (!ticket.isDone) yield [pause ?? new AtomicPause(span)];
}
