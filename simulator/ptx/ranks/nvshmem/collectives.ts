/**
 * Barriers and the collectives that move data (non_abi/device/coll). The ranks' turns carry them out. Here each thread
 * of the group answers for its share of the rank's own `dest` and `source`, and the last one to do so posts the call.
 */
import { bytesOf, type DTypeName } from "../../../../core/dtypes.js";
import { bytesMoved, SCOPES, WORLD } from "../../../../core/ranks/model.js";
import type { Collective, Exchange, Meeting, Reduction, Scope } from "../../../../core/ranks/model.js";
import { accessBy, PLAIN, type Access } from "../../checker/access.js";
import { releaseByFence } from "../../checker/flags.js";
import { firstLane, lanesOf, populationCount } from "../../machine/lanes.js";
import { checkGlobal } from "../../memory/transfer.js";
import { INT, nameIn, POINTER, RETURNS_INT, SIZE } from "./call.js";
import type { Call, Catalogue, LibraryFunction, Stage } from "./call.js";
import { groupOf, shareOf, together, type Group } from "./groups.js";
import { acquireOutside, leavesFencesToCaller, publishOutside } from "./ordering.js";
import { ALL_TYPES, ARITHMETIC_TYPES, BITWISE_TYPES, DTYPES, type TypeName } from "./types.js";

/** Reads a lane's arguments, and checks them. */
type Describe = (call: Call, lane: number) => Collective;

const REDUCED_TYPES: Readonly<Record<Reduction, readonly TypeName[]>> = {
  sum: ARITHMETIC_TYPES,
  prod: ARITHMETIC_TYPES,
  min: ARITHMETIC_TYPES,
  max: ARITHMETIC_TYPES,
  and: BITWISE_TYPES,
  or: BITWISE_TYPES,
  xor: BITWISE_TYPES,
};

function membersOf(call: Call, lane: number, team: number): readonly number[] {
  const members = call.membersOf(team);
  if (members !== undefined) return members;
  throw call.refuse(lane, `with team ${team}, which this rank is not in`);
}

function touchShare(group: Group | undefined, access: Access, lane: number, address: number, total: number): void {
  const [offset, bytes] = shareOf(group, access, lane, total);
  if (bytes === 0) return;
  const region = checkGlobal(access, lane, address + offset, bytes, 1);
  access.warp.launch.globalShadow?.[access.kind](access, lane, region, address + offset, bytes);
}

function touchShares(call: Call, mask: number, group: Group | undefined, collective: Collective): void {
  if (!("to" in collective)) return;
  const { team, to, from, root } = collective;
  const members = membersOf(call, firstLane(mask), team);
  const bytes = bytesMoved(collective, members.length);
  // In place, the write stands for the read too.
  const reads = (from < to || from >= to + bytes.to) && (root === undefined || members[root] === call.ranks.rank.rank);
  const read = accessBy(call.warp, "read", PLAIN);
  const write = accessBy(call.warp, "write", PLAIN);
  for (const lane of reads ? lanesOf(mask) : []) touchShare(group, read, lane, from, bytes.from);
  for (const lane of lanesOf(mask)) touchShare(group, write, lane, to, bytes.to);
}

function stagesOf(name: Meeting | Exchange, scope: Scope, describe: Describe): readonly Stage[] {
  const group = groupOf(scope);
  // These two start to copy as soon as each thread arrives.
  const syncsFirst = name !== "broadcast" && name !== "allToAll";
  const isRelaxed = (call: Call): boolean => name === "sync" && leavesFencesToCaller(call);
  const begin: Stage = {
    run(call, mask) {
      const { warp } = call;
      for (const lanes of group ? [mask] : lanesOf(mask).map((lane) => 1 << lane)) {
        const lane = firstLane(lanes);
        const collective = describe(call, lane);
        const request = { kind: "collective", call: collective, scope, isRelaxed: isRelaxed(call) } as const;
        touchShares(call, lanes, group, collective);
        call.journal.noteKnownTo(warp, lanes);
        const gathering = group?.gatheringOf(warp);
        if (gathering === undefined) call.tickets[lane] = call.post(request);
        else if ((gathering.served += populationCount(lanes)) === gathering.size) {
          gathering.ticket = call.post(request);
          gathering.latecomers.wakeAll();
        }
      }
      releaseByFence(warp, "device");
      publishOutside(warp, mask);
    },
  };
  const end: Stage = {
    run(call, mask) {
      const gathering = group?.gatheringOf(call.warp);
      if (gathering !== undefined) {
        if (gathering.ticket === undefined) return call.warp.suspend(mask, gathering.latecomers, true);
        for (const lane of lanesOf(mask)) call.tickets[lane] = gathering.ticket;
      }
      const done = call.awaitTickets(mask);
      for (const lane of lanesOf(done)) call.give(lane, 0);
      if (done !== 0) acquireOutside(call, done, isRelaxed(call));
    },
  };
  return together(group, syncsFirst, [begin, end]);
}

function meeting(name: Meeting, scope: Scope, takesTeam: boolean): LibraryFunction {
  const stages = stagesOf(name, scope, (call, lane) => {
    const team = takesTeam ? call.int(lane, 0) : WORLD;
    membersOf(call, lane, team);
    return { name, team };
  });
  return takesTeam ? { parameters: [INT], result: RETURNS_INT, stages } : { parameters: [], stages };
}

/** `(team, dest, source, nelems)`, and then the root of a broadcast. */
function exchange(name: Exchange, scope: Scope, dtype: DTypeName, reduction?: Reduction): LibraryFunction {
  const elementBytes = bytesOf(dtype);
  const stages = stagesOf(name, scope, (call, lane) => {
    const team = call.int(lane, 0);
    const { length } = membersOf(call, lane, team);
    const root = name === "broadcast" ? call.int(lane, 4) : undefined;
    if (root !== undefined && (root < 0 || root >= length)) {
      throw call.refuse(lane, `with the root ${root}, but the team's ranks are 0 to ${length - 1}`);
    }
    const [to, from, count] = [1, 2, 3].map((position) => call.wide(lane, position));
    const collective = { name, team, dtype, to, from, count, reduction, root };
    if (count === 0) return collective;
    const bytes = bytesMoved(collective, length);
    call.symmetric(lane, 1, bytes.to, elementBytes);
    call.symmetric(lane, 2, bytes.from, elementBytes);
    return collective;
  });
  const parameters = [INT, POINTER, POINTER, SIZE, ...(name === "broadcast" ? [INT] : [])];
  return { parameters, result: RETURNS_INT, granule: elementBytes, stages };
}

const COPYING = { fcollect: "allGather", broadcast: "broadcast", alltoall: "allToAll" } as const;
const REDUCING = { reduce: "allReduce", reducescatter: "reduceScatter" } as const;

export function addCollectives(catalogue: Catalogue): void {
  for (const scope of SCOPES) {
    const add = (operation: string, make: () => LibraryFunction): void =>
      void catalogue.set(nameIn(scope, operation), make);
    add("barrier", () => meeting("barrier", scope, true));
    add("barrier_all", () => meeting("barrier", scope, false));
    add("team_sync", () => meeting("sync", scope, true));
    add("sync_all", () => meeting("sync", scope, false));
    for (const [word, name] of Object.entries(COPYING)) {
      add(`${word}mem`, () => exchange(name, scope, "u8"));
      for (const type of ALL_TYPES) add(`${type}_${word}`, () => exchange(name, scope, DTYPES[type]));
    }
    for (const [word, name] of Object.entries(REDUCING)) {
      for (const [reduction, types] of Object.entries(REDUCED_TYPES) as [Reduction, TypeName[]][]) {
        for (const type of types)
          add(`${type}_${reduction}_${word}`, () => exchange(name, scope, DTYPES[type], reduction));
      }
    }
  }
}
