/** When a launch lets the other ranks have a turn, and whether it tells them that it is stuck. */
import type { Caller, Request, SimulatedRank, Ticket } from "../../../core/ranks/simulated.js";
import { WaitQueue } from "../machine/wait-queue.js";
import type { Warp } from "../machine/warp.js";

/**
 * A turn costs far more than a poll, and it takes thousands of polls to show that a loop is hopeless. So after this many
 * turns that changed nothing, polls go on for many rounds between turns.
 */
const EAGER_TURNS = 64;
const ROUNDS_BETWEEN_LATE_TURNS = 256;
/** A loop that polls another rank sees a change only some turns after it was made. */
const TURNS_TO_SEE_A_CHANGE = 3;

/** Unless some warp is `running`, some still poll, they have polled for so long that it is hopeless, or all sleep. */
export type LaunchState = "running" | "polling" | "hopeless" | "asleep";

export class Turns {
  /** Those that wait for a ticket. They look at it again after each turn. */
  readonly sleepers = new WaitQueue(() => "another rank");

  /** Those that have read a symmetric flag since the launch last got further. */
  private readonly pollers = new Map<Warp, Caller>();
  private hasPolled = false;
  private hasPosted = false;
  private quietTurns = 0;
  private skippedRounds = 0;

  constructor(
    private readonly rank: SimulatedRank,
    private readonly beforeTurn: () => void,
  ) {}

  get hasSleepers(): boolean {
    return this.sleepers.warps.size > 0;
  }

  get hasPollers(): boolean {
    return this.pollers.size > 0;
  }

  post(caller: Caller, request: Request): Ticket {
    this.hasPosted = true;
    return this.rank.post(caller, request);
  }

  notePoll(warp: Warp, caller: Caller): void {
    this.pollers.set(warp, caller);
    this.hasPolled = true;
  }

  noteProgress(): void {
    if (this.pollers.size > 0) this.pollers.clear();
  }

  /** Takes a turn if one is due. */
  offer(state: LaunchState): void {
    if (!this.hasSleepers && !this.hasPollers && !this.hasPolled && !this.hasPosted) return;
    const canSkip = state === "polling" && !this.hasPosted && this.quietTurns > EAGER_TURNS;
    if (canSkip && ++this.skippedRounds % ROUNDS_BETWEEN_LATE_TURNS !== 0) return;
    const isStuck =
      state === "asleep" ? !this.hasPosted : state === "hopeless" && this.quietTurns >= TURNS_TO_SEE_A_CHANGE;
    this.hasPolled = this.hasPosted = false;
    this.beforeTurn();
    const hasChanged = this.rank.takeTurns([...this.pollers.values()], isStuck);
    this.quietTurns = hasChanged ? 0 : this.quietTurns + 1;
    this.sleepers.wakeAll();
  }
}
