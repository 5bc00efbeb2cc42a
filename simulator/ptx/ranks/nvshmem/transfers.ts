/** Puts and gets (nvshmemi_common_device.cuh). They are accesses of the calling threads to the window onto the peer. */
import { bytesOf } from "../../../../core/dtypes.js";
import { SCOPES, type Scope } from "../../../../core/ranks/model.js";
import { accessBy, PLAIN, type Access } from "../../checker/access.js";
import { lanesOf } from "../../machine/lanes.js";
import { ADDRESSES, checkGlobal, STAGE, STAGE_WORDS, transferUncounted } from "../../memory/transfer.js";
import { TRANSFER } from "../journal.js";
import { sendSignal, SIGNAL_PARAMETERS } from "./atomics.js";
import { INT, nameIn, perLane, POINTER, SIZE, type Catalogue, type LibraryFunction, type Stage } from "./call.js";
import { groupOf, shareOf, together } from "./groups.js";
import { fenceBy } from "./ordering.js";
import { ALL_TYPES, DTYPES } from "./types.js";

const STAGE_VIEW = new DataView(STAGE.buffer);
const slotOf = (lane: number): number => 4 * STAGE_WORDS * lane;

/** `nvshmem_TYPE_p(dest, value, pe)`. */
function putElement(bytes: number): LibraryFunction {
  const run: Stage["run"] = (call, mask) => {
    for (const lane of lanesOf(mask)) {
      ADDRESSES[lane] = call.symmetric(lane, 0, bytes, bytes, call.peer(lane, 2));
      STAGE_VIEW.setBigUint64(slotOf(lane), call.bits(lane, 1), true);
    }
    transferUncounted(accessBy(call.warp, "write", TRANSFER), mask, "global", bytes);
    call.warp.noteStore(mask, false);
  };
  return { parameters: [POINTER, bytes, INT], granule: bytes, stages: [{ run }] };
}

/** `nvshmem_TYPE_g(source, pe)`. */
function getElement(bytes: number, isSigned: boolean): LibraryFunction {
  const run: Stage["run"] = (call, mask) => {
    for (const lane of lanesOf(mask)) ADDRESSES[lane] = call.symmetric(lane, 0, bytes, bytes, call.peer(lane, 1));
    transferUncounted(accessBy(call.warp, "read", TRANSFER), mask, "global", bytes);
    for (const lane of lanesOf(mask)) call.give(lane, STAGE_VIEW.getBigUint64(slotOf(lane), true));
  };
  return { parameters: [POINTER, INT], result: { bytes, isSigned }, stages: [{ run }] };
}

/** Shows one lane's access to both checkers, and gives its bytes. */
function touch(access: Access, lane: number, address: number, bytes: number): Uint8Array {
  const { globalShadow, ranks } = access.warp.launch;
  const region = checkGlobal(access, lane, address, bytes, 1);
  globalShadow?.[access.kind](access, lane, region, address, bytes);
  ranks?.noteAccess(access, lane, region, address, bytes);
  return region.allocation.bytes.subarray(address - region.start, address - region.start + bytes);
}

/** `(dest, source, nelems, pe)`, with the parameters of a signal in place of `pe` if it sends one. */
function copy(direction: "put" | "get", scope: Scope, elementBytes: number, signals: boolean): LibraryFunction {
  const group = groupOf(scope);
  const parameters = [POINTER, POINTER, SIZE, ...(signals ? SIGNAL_PARAMETERS : [INT])];
  const move: Stage = {
    run(call, mask) {
      const read = accessBy(call.warp, "read", direction === "get" ? TRANSFER : PLAIN);
      const write = accessBy(call.warp, "write", direction === "put" ? TRANSFER : PLAIN);
      for (const lane of lanesOf(mask)) {
        const peer = call.peer(lane, parameters.length - 1);
        const total = call.wide(lane, 2) * elementBytes;
        const [offset, bytes] = shareOf(group, read, lane, total);
        if (bytes === 0) continue;
        const to = call.symmetric(lane, 0, total, elementBytes, direction === "put" ? peer : undefined);
        const from = call.symmetric(lane, 1, total, elementBytes, direction === "get" ? peer : undefined);
        if (to === from) continue;
        const source = touch(read, lane, from + offset, bytes);
        touch(write, lane, to + offset, bytes).set(source);
      }
      call.warp.noteStore(mask, false);
    },
  };
  const signal = perLane((call, lane) => {
    if (group !== undefined && group.threadOf(call.warp, lane) !== 0) return;
    fenceBy(call, 1 << lane, "fence");
    sendSignal(call, lane, 3);
  });
  const stages = signals ? [move, ...(group ? [group.sync] : []), signal] : [move];
  return { parameters, granule: elementBytes, stages: together(group, true, stages) };
}

export function addTransfers(catalogue: Catalogue): void {
  const addCopies = (put: string, get: string, elementBytes: number): void => {
    for (const scope of SCOPES) {
      catalogue.set(nameIn(scope, put), () => copy("put", scope, elementBytes, false));
      catalogue.set(nameIn(scope, `${put}_signal`), () => copy("put", scope, elementBytes, true));
      catalogue.set(nameIn(scope, get), () => copy("get", scope, elementBytes, false));
    }
  };
  addCopies("putmem", "getmem", 1);
  for (const type of ALL_TYPES) {
    const bytes = bytesOf(DTYPES[type]);
    addCopies(`${type}_put`, `${type}_get`, bytes);
    catalogue.set(`nvshmem_${type}_p`, () => putElement(bytes));
    catalogue.set(`nvshmem_${type}_g`, () => getElement(bytes, DTYPES[type].startsWith("i")));
  }
}
