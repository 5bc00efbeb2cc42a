import type { Warp } from "./warp.js";

/** Something that lanes can sleep on. */
export class WaitQueue {
  readonly warps = new Set<Warp>();

  /** `describe` ends the sentence "they wait for ...", in the report of a deadlock. */
  constructor(readonly describe: () => string) {}

  wakeAll(): void {
    for (const warp of this.warps) warp.wake(this);
    this.warps.clear();
  }
}
