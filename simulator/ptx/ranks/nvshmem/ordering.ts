/**
 * What the library's fences and waits mean to the checker of one device. Two blocks may be ordered by way of other ranks,
 * which it cannot see, so whoever learns anything from another rank learns all that this one has released.
 */
import { acquireByFence, observe, publish, releaseByFence, type Ordering } from "../../checker/flags.js";
import { lanesOf } from "../../machine/lanes.js";
import type { Warp } from "../../machine/warp.js";
import { ADDRESSES } from "../../memory/transfer.js";
import type { Call, Catalogue, Stage } from "./call.js";

const RELAXED: Ordering = { semantics: "relaxed", scope: "device", space: "global" };

/** Stands for all the flags of other ranks, and the library's own. No memory lies there. */
const OUTSIDE_FLAG = 0;

/** A relaxed write that another rank can see: it passes on what the warp had done before its last fence. */
export function publishOutside(warp: Warp, mask: number): void {
  ADDRESSES.fill(OUTSIDE_FLAG);
  publish(warp, mask, RELAXED);
}

/** A relaxed read of what another rank can write. */
export function observeOutside(warp: Warp, mask: number): void {
  ADDRESSES.fill(OUTSIDE_FLAG);
  observe(warp, mask, RELAXED);
  warp.observedRelease = warp.launch.globalShadow?.order.releases ?? 0;
}

/** Whether a wait or a `sync` leaves it to the caller's fences to order memory between ranks. */
export const leavesFencesToCaller = ({ warp }: Call): boolean => warp.launch.options.requiresRankFences === true;

/** The end of a wait or of a collective. If it is relaxed, the rank acquires only at the next fence. */
export function acquireOutside({ warp, journal }: Call, mask: number, isRelaxed: boolean): void {
  journal.hasObserved ||= isRelaxed;
  observeOutside(warp, mask);
  acquireByFence(warp, "device");
  journal.noteAcquireBy(warp);
  warp.launch.noteProgress();
}

/** Both contain a `__threadfence_system`. */
export function fenceBy({ warp, journal }: Call, mask: number, kind: "fence" | "quiet"): void {
  journal.fence(warp, mask, kind);
  acquireByFence(warp, "device");
  releaseByFence(warp, "device");
}

/**
 * A put lands at once here, but an atomic only in the next turn, which the caller must therefore wait for. A fence need
 * not wait for signals, which no later put may overwrite.
 */
const order = (kind: "fence" | "quiet"): Stage[] => [
  {
    run(call, mask) {
      const { journal, tickets } = call;
      fenceBy(call, mask, kind);
      for (const lane of lanesOf(mask)) tickets[lane] = kind === "quiet" ? journal.lastAtomic : journal.lastUpdate;
    },
  },
  { run: (call, mask) => void call.awaitTickets(mask) },
];

export function addOrdering(catalogue: Catalogue): void {
  catalogue.set("nvshmem_fence", () => ({ parameters: [], stages: order("fence") }));
  catalogue.set("nvshmem_quiet", () => ({ parameters: [], stages: order("quiet") }));
}
