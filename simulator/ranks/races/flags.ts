/** A flag is a symmetric word on which atomics have worked. It holds what they have released. */
import { join, type Clock } from "./clocks.js";

/** The word as one atomic has left it. */
export interface Change {
  /** How many atomics had written the word by then. */
  readonly atomics: number;
  readonly released: Clock | undefined;
  /** The word before that atomic. It is unknown for an atomic of the device itself. */
  readonly before?: bigint;
}

/** A wait that could have ended longer ago than this acquires too much, which can only hide a fault. */
const CHANGES_KEPT = 256;

export class Flag {
  private readonly changes: Change[] = [{ atomics: 0, released: undefined }];

  constructor(readonly number: number) {}

  get latest(): Change {
    return this.changes[this.changes.length - 1];
  }

  /** A store releases only its own clock. Any other atomic also passes on what the word held. */
  write(clock: Clock, isStore: boolean, before?: bigint): void {
    const { atomics, released } = this.latest;
    this.changes.push({ atomics: atomics + 1, released: released && !isStore ? join(released, clock) : clock, before });
    if (this.changes.length > CHANGES_KEPT) this.changes.shift();
  }

  /** No wait can now end on the word as it was before so many atomics. */
  forgetBefore(atomics: number): void {
    while (this.changes.length > 1 && this.changes[0].atomics < atomics) this.changes.shift();
  }

  /** The change since which the condition has held. A wait that came sooner would have ended there. */
  firstToSatisfy(holds: (word: bigint) => boolean): Change {
    const changed = this.changes.findLast(({ before }) => before === undefined || !holds(before));
    return changed ?? this.changes[0];
  }
}
