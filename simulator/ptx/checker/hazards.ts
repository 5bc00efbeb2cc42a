/** The reports of two accesses that are not ordered. */
import type { TilecError } from "../../../core/errors.js";
import { IN_FLIGHT, type Access } from "./access.js";
import { describeActor, fault, type Site } from "./faults.js";

export const siteOf = ({ kind, manner, operation }: Pick<Access, "kind" | "manner" | "operation">): Site => [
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

/** An access, and its lane if that is known. */
export type Party = readonly [access: Access, lane: number | undefined];

function missingWait([user, userLane]: Party, [pending, lane]: Party, place: string): TilecError {
  const operation = `an asynchronous ${pending.kind} by ${describeOther(pending, lane, user)}`;
  return fault(user.warp, "missing-wait", `${user.kind}s ${place} before ${operation} is known to be complete`, {
    lane: laneOf(user, userLane),
    sites: [siteOf(user), siteOf(pending)],
    hint: `that operation is complete only after ${pending.manner.wait}, and for other threads only after a barrier too`,
  });
}

/** `isFirstWrite` says that the place had never been written, so the earlier read must have wanted the later write. */
export function conflict(first: Party, second: Party, place: string, isFirstWrite: boolean): TilecError {
  const [earlier, earlierLane] = first;
  const [later, lane] = second;
  const isUnawaited = earlier.time === IN_FLIGHT || earlier.agent !== earlier.warp.agent;
  if (isFirstWrite && later.manner.wait !== undefined) return missingWait(first, second, place);
  if (isUnawaited && earlier.manner.wait !== undefined) return missingWait(second, first, place);
  const other = `${describeOther(earlier, earlierLane, later)} ${earlier.kind === "read" ? "read" : "wrote"}`;
  const hint =
    later.manner.wait !== undefined && earlier.kind === "read"
      ? `if the read wants this data, it must come after ${later.manner.wait}; if it wants the old data, put a barrier after it`
      : `put a ${earlier.warp === later.warp ? "warp or block " : ""}barrier between them`;
  return fault(later.warp, "shared-race", `${later.kind}s ${place}, which ${other}, and nothing orders the two`, {
    lane: laneOf(later, lane),
    sites: [siteOf(later), siteOf(earlier)],
    hint,
  });
}

export function uninitializedRead(access: Access, lane: number, place: string): TilecError {
  return fault(access.warp, "uninitialized-read", `reads ${place}, which nothing has written`, {
    lane: laneOf(access, lane),
  });
}
