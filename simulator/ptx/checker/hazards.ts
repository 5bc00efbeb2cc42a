/** The reports of two accesses that are not ordered. */
import { IN_FLIGHT, type Access } from "./access.js";
import { describeActor, fault, type Site } from "./faults.js";

/** How long a kernel may run on after an uninitialised read, in warp-wide instructions. */
const GRACE_STEPS = 1_000_000;

/**
 * A read of memory that nothing has written yet. It is reported a little later, because the write may be about to
 * come from another warp; then the report is of that race, which names both lines.
 */
export class Suspicion {
  private error: Error | undefined;
  private deadline = Infinity;

  note(access: Access, describe: () => Error): void {
    if (this.error !== undefined) return;
    this.error = describe();
    this.deadline = access.warp.launch.steps + GRACE_STEPS;
  }

  /** A race has been found, which likely explains the read and says more. */
  drop(): void {
    this.error = undefined;
  }

  raiseIfStale(steps: number): void {
    if (this.error !== undefined && steps >= this.deadline) throw this.error;
  }

  /** Any later fault may have come from the poison that was read. */
  firstCause(error: unknown): unknown {
    return this.error ?? error;
  }
}

const siteOf = ({ kind, manner, operation }: Access): Site => [
  manner.wait === undefined ? kind : `asynchronous ${kind}`,
  operation,
];
const laneOf = ({ manner }: Access, lane: number | undefined): number | undefined =>
  manner.collective ? undefined : lane;

function describeOther(earlier: Access, lane: number | undefined, later: Access): string {
  const { warp } = earlier;
  const actor = warp === later.warp && lane === 32 ? "another thread" : describeActor(warp, laneOf(earlier, lane));
  return warp.block === later.warp.block ? actor : `${actor} of ${warp.block.name}`;
}

export function conflict(
  earlier: Access,
  earlierLane: number | undefined,
  later: Access,
  lane: number,
  place: string,
): Error {
  later.warp.launch.suspicion.drop();
  const other = describeOther(earlier, earlierLane, later);
  const details = { lane: laneOf(later, lane), sites: [siteOf(later), siteOf(earlier)] };
  const { wait } = earlier.manner;
  const isUnawaited = earlier.time === IN_FLIGHT || earlier.agent !== earlier.warp.agent;
  if (wait !== undefined && isUnawaited) {
    const message = `${later.kind}s ${place} while an asynchronous ${earlier.kind} by ${other} may be in flight`;
    const hint = `that operation is complete only after ${wait}, and for other threads only after a barrier too`;
    return fault(later.warp, "missing-wait", message, { ...details, hint });
  }
  const message = `${later.kind}s ${place}, which ${other} ${earlier.kind === "read" ? "read" : "wrote"}, and nothing orders the two`;
  const hint =
    later.manner.wait !== undefined && earlier.kind === "read"
      ? `if the read wants this data, it must come after ${later.manner.wait}; if it wants the old data, put a barrier after it`
      : `put a ${earlier.warp === later.warp ? "warp or block " : ""}barrier between them`;
  return fault(later.warp, "shared-race", message, { ...details, hint });
}

export function missingProxyFence(write: Access, read: Access, place: string): Error {
  const message = `reads ${place} asynchronously, but no proxy fence follows the ordinary write by ${describeOther(write, undefined, read)}`;
  return fault(read.warp, "missing-proxy-fence", message, {
    sites: [siteOf(read), siteOf(write)],
    hint: "put fence.proxy.async after the write, before the barrier",
  });
}

export function uninitializedRead(access: Access, lane: number, place: string): Error {
  return fault(access.warp, "uninitialized-read", `reads ${place}, which nothing has written`, {
    lane: laneOf(access, lane),
  });
}
