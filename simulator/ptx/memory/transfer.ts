/**
 * The one way between a warp and memory. An instruction puts each lane's address in `ADDRESSES`, and `transfer` moves
 * each lane's bytes to or from `STAGE`, checking and counting as it goes.
 */
import type { Access } from "../checker/access.js";
import { fault } from "../checker/faults.js";
import { firstLane } from "../machine/lanes.js";
import type { Warp } from "../machine/warp.js";
import type { Address } from "../translate/operands.js";
import { hex, type Region } from "./global.js";
import { sharedOfRank } from "./shared.js";
import {
  FIRST_LOCAL_ADDRESS,
  FIRST_WINDOW,
  offsetInBlock,
  rankOfAddress,
  spaceOfWindow,
  type Space,
} from "./windows.js";

/** The widest access is 32 bytes. */
export const STAGE_WORDS = 8;
export const STAGE = new Int32Array(32 * STAGE_WORDS);
export const STAGE_BYTES = new Uint8Array(STAGE.buffer);
const STAGE_VIEW = new DataView(STAGE.buffer);
export const ADDRESSES = new Float64Array(32);

export function addressIn({ words }: Warp, { row, offset, wide }: Address, lane: number): number {
  if (!wide) return (words[row + lane] + offset) >>> 0;
  return (words[row + 32 + lane] >>> 0) * 2 ** 32 + (words[row + lane] >>> 0) + offset;
}

export function resolve(warp: Warp, address: Address): void {
  for (let lane = 0; lane < 32; lane++) ADDRESSES[lane] = addressIn(warp, address, lane);
}

/** For instructions that only work on shared memory, but may be given a generic address. */
export function sharedAddressIn(warp: Warp, address: Address, lane: number): number {
  const value = addressIn(warp, address, lane);
  if (!address.wide || spaceOfWindow(value) === "cluster") return value >>> 0;
  throw fault(warp, "out-of-bounds", `gives ${warp.launch.memory.describe(value)} where shared memory is needed`, {
    lane,
  });
}

function move(view: DataView, offset: number, lane: number, bytes: number, writes: boolean): void {
  const first = lane * STAGE_WORDS;
  if (bytes >= 4) {
    if (writes) for (let i = 0; i < bytes; i += 4) view.setInt32(offset + i, STAGE[first + (i >> 2)], true);
    else for (let i = 0; i < bytes; i += 4) STAGE[first + (i >> 2)] = view.getInt32(offset + i, true);
  } else if (bytes === 2) {
    if (writes) view.setUint16(offset, STAGE[first], true);
    else STAGE[first] = view.getUint16(offset, true);
  } else if (writes) view.setUint8(offset, STAGE[first]);
  else STAGE[first] = view.getUint8(offset);
}

function misaligned({ warp, kind }: Access, lane: number, place: string, bytes: number, alignment: number): Error {
  return fault(warp, "misaligned-access", `${kind}s ${bytes} bytes at ${place}, which is not aligned to ${alignment}`, {
    lane,
  });
}

/** The allocation that holds a range of global memory. */
export function checkGlobal(access: Access, lane: number, address: number, bytes: number, alignment: number): Region {
  const { memory } = access.warp.launch;
  const region = memory.regionAt(address);
  if (region === undefined || address + bytes > region.end) {
    throw fault(access.warp, "out-of-bounds", `${access.kind}s ${bytes} bytes at ${memory.describe(address)}`, {
      lane,
    });
  }
  if (address % alignment !== 0) throw misaligned(access, lane, memory.describe(address), bytes, alignment);
  return region;
}

function transferGlobal(access: Access, mask: number, bytes: number): void {
  const writes = access.kind === "write";
  const { globalShadow, ranks } = access.warp.launch;
  let region: Region | undefined;
  for (let lane = 0; lane < 32; lane++) {
    if (((mask >>> lane) & 1) === 0) continue;
    const address = ADDRESSES[lane];
    if (
      region === undefined ||
      address < region.start ||
      address + bytes > region.end ||
      (address & (bytes - 1)) !== 0
    ) {
      region = checkGlobal(access, lane, address, bytes, bytes);
    }
    if (writes) globalShadow?.write(access, lane, region, address, bytes, STAGE_VIEW, 4 * STAGE_WORDS * lane);
    else globalShadow?.read(access, lane, region, address, bytes);
    ranks?.noteAccess(access, lane, region, address, bytes);
    move(region.view, address - region.start, lane, bytes, writes);
  }
}

function transferShared(access: Access, mask: number, bytes: number, reachesCluster: boolean): void {
  const writes = access.kind === "write";
  for (let lane = 0; lane < 32; lane++) {
    if (((mask >>> lane) & 1) === 0) continue;
    let address = ADDRESSES[lane] | 0;
    let { shared } = access.warp.block;
    const rank = rankOfAddress(address);
    if (rank === shared.block.rank) address = offsetInBlock(address);
    else if (rank < shared.block.cluster.blocks.length) {
      if (!reachesCluster) {
        const message = `${access.kind}s an address in the block of rank ${rank}, which needs .shared::cluster`;
        throw fault(access.warp, "out-of-bounds", message, { lane });
      }
      shared = sharedOfRank(access, lane, rank, address);
      shared.block.visits.checkStarted(access, lane);
      shared.block.visits.note(access);
      address = offsetInBlock(address);
    } else if (reachesCluster) shared = sharedOfRank(access, lane, rank, address);
    shared.check(access, lane, address, bytes, bytes);
    if (writes) shared.shadow.write(access, lane, address, bytes, STAGE_BYTES, 4 * STAGE_WORDS * lane);
    else shared.shadow.read(access, lane, address, bytes);
    move(shared.view, address, lane, bytes, writes);
  }
}

function transferPrivate(access: Access, mask: number, bytes: number, space: "local" | "param"): void {
  const { warp, kind } = access;
  const { parameters, program } = warp.launch;
  for (let lane = 0; lane < 32; lane++) {
    if (((mask >>> lane) & 1) === 0) continue;
    const address = ADDRESSES[lane] >>> 0;
    const isParameter = space === "param" && address < FIRST_LOCAL_ADDRESS && kind === "read";
    const offset = isParameter ? address : address - FIRST_LOCAL_ADDRESS;
    const size = isParameter ? parameters.byteLength : program.localBytes;
    if (offset < 0 || offset + bytes > size || (offset & (bytes - 1)) !== 0) {
      const place = `byte ${offset} of ${isParameter ? "the parameters" : "local memory"} (${size} bytes)`;
      if (offset >= 0 && offset + bytes <= size) throw misaligned(access, lane, place, bytes, bytes);
      throw fault(
        warp,
        "out-of-bounds",
        `${kind}s ${bytes} bytes at ${offset < 0 ? `${space} address ${hex(address)}` : place}`,
        { lane },
      );
    }
    if (isParameter) move(parameters, offset, lane, bytes, false);
    else move(warp.local, lane * size + offset, lane, bytes, kind === "write");
  }
}

/** Splits lanes with generic addresses by the space that each is in. */
function bySpace(mask: number, visit: (lanes: number, space: Space) => void): void {
  for (let rest = mask; rest !== 0;) {
    const space = spaceOfWindow(ADDRESSES[firstLane(rest)]);
    let lanes = 0;
    for (let lane = 0; lane < 32; lane++) {
      const address = ADDRESSES[lane];
      if (address < FIRST_WINDOW ? space === "global" : spaceOfWindow(address) === space) lanes |= 1 << lane;
    }
    visit(lanes & rest, space);
    rest &= ~lanes;
  }
}

export function transferUncounted(access: Access, mask: number, space: Space, bytes: number): void {
  switch (space) {
    case "global":
      return transferGlobal(access, mask, bytes);
    case "shared":
    case "cluster":
      return transferShared(access, mask, bytes, space === "cluster");
    case "local":
    case "param":
      return transferPrivate(access, mask, bytes, space);
    case "generic":
      return bySpace(mask, (lanes, found) => transferUncounted(access, lanes, found, bytes));
  }
}

export function count(warp: Warp, mask: number, space: Space, bytes: number): void {
  const { counters } = warp.launch;
  if (space === "global") counters.countGlobal(warp.operation, ADDRESSES, mask);
  else if (space === "shared" || space === "cluster") counters.countShared(warp.operation, ADDRESSES, mask, bytes);
  else if (space === "generic") bySpace(mask, (lanes, found) => count(warp, lanes, found, bytes));
}

export function transfer(access: Access, mask: number, space: Space, bytes: number): void {
  transferUncounted(access, mask, space, bytes);
  count(access.warp, mask, space, bytes);
}

/** A copy of some bytes at a generic address, for one lane. */
export function readGeneric(access: Access, lane: number, address: number, bytes: number, alignment: number): DataView {
  const copy = new Uint8Array(bytes);
  const step = Math.min(alignment, 16);
  for (let offset = 0; offset < bytes; offset += step) {
    ADDRESSES[lane] = address + offset;
    transferUncounted(access, 1 << lane, "generic", step);
    copy.set(STAGE_BYTES.subarray(4 * STAGE_WORDS * lane, 4 * STAGE_WORDS * lane + step), offset);
  }
  return new DataView(copy.buffer);
}
