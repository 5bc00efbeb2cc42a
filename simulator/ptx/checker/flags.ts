/** Synchronisation through flags in memory: the release and acquire patterns of PTX ISA 8.8. The flags are in `ADDRESSES`. */
import type { Warp } from "../machine/warp.js";
import type { Space } from "../memory/windows.js";
import type { Scope } from "./access.js";
import { CONCURRENT_RELEASES, KNOWN_RELEASES, VectorClock } from "./clock.js";

/** What a strong access says of its place in the memory model. */
export interface Ordering {
  readonly semantics: "weak" | "volatile" | "relaxed" | "acquire" | "release" | "acq_rel";
  readonly scope: Scope;
  readonly space: Space;
}

const reachesOtherClusters = ({ scope, space }: Ordering): boolean =>
  scope === "device" && (space === "global" || space === "generic");

const publishedInBlock = ({ block }: Warp): VectorClock =>
  (block.cluster.publishedInBlock[block.rank] ??= new VectorClock());

/** Learns what the warps of its cluster have published within this scope. */
function acquireNearby(warp: Warp, scope: Scope): void {
  warp.clock.join(publishedInBlock(warp));
  if (scope !== "block") warp.clock.join(warp.block.cluster.published);
}

/** After a strong write. It publishes the warp's past if it releases, and otherwise what came before its last fence. */
export function publish(warp: Warp, mask: number, ordering: Ordering): void {
  const releases = ordering.semantics === "release" || ordering.semantics === "acq_rel";
  const past = releases ? warp.clock : warp.fencedForDevice;
  if (past !== undefined && reachesOtherClusters(ordering)) warp.launch.globalShadow?.order.release(warp, mask, past);
  const forCluster = releases ? warp.clock : warp.fencedForCluster;
  if (forCluster !== undefined && ordering.scope !== "block") warp.block.cluster.published.join(forCluster);
  if (releases) warp.releaseTo(publishedInBlock(warp));
  else if (warp.fenced !== undefined) publishedInBlock(warp).join(warp.fenced);
}

/** After a strong read. It learns what was published if it acquires, and otherwise at the warp's next fence. */
export function observe(warp: Warp, mask: number, ordering: Ordering): void {
  const acquires = ordering.semantics === "acquire" || ordering.semantics === "acq_rel";
  if (acquires) acquireNearby(warp, ordering.scope);
  else if (warp.observedScope === undefined || ordering.scope !== "block") warp.observedScope = ordering.scope;
  const { globalShadow } = warp.launch;
  if (globalShadow === undefined || !reachesOtherClusters(ordering)) return;
  // Another rank may pass on any release of this one, through flags that are not seen here.
  const { order } = globalShadow;
  const release = warp.launch.ranks?.hasSymmetricFlag(mask) ? order.releases : order.lastRelease(mask);
  if (acquires) warp.clock.advance(KNOWN_RELEASES, release);
  else warp.observedRelease = Math.max(warp.observedRelease, release);
  globalShadow.prerequisites.noteAcquire(warp, mask);
  globalShadow.concurrent?.observe(warp, mask, acquires);
}

/** The half of a fence that follows the relaxed load of a flag. */
export function acquireByFence(warp: Warp, scope: Scope): void {
  const observed = warp.observedScope;
  if (observed !== undefined) acquireNearby(warp, scope === "block" ? scope : observed);
  if (scope !== "block" || observed === "block") warp.observedScope = undefined;
  warp.knownBeforeRelaxedWait = undefined;
  if (scope !== "device") return;
  warp.clock.advance(KNOWN_RELEASES, warp.observedRelease);
  warp.clock.advance(CONCURRENT_RELEASES, warp.observedConcurrentRelease);
}

/** The half that precedes the relaxed store of one. */
export function releaseByFence(warp: Warp, scope: Scope): void {
  if (scope === "device") (warp.fencedForDevice ??= new VectorClock()).join(warp.clock);
  if (scope !== "block") (warp.fencedForCluster ??= new VectorClock()).join(warp.clock);
  warp.releaseTo((warp.fenced ??= new VectorClock()));
}
