/**
 * `cp.async`. Like all asynchronous operations it moves its data at once, and the checker refuses any use of that
 * data until it has been waited for.
 */
import { accessBy, complete, manner, PLAIN, type Access } from "../checker/access.js";
import { fault } from "../checker/faults.js";
import { lanesOf } from "../machine/lanes.js";
import { MBarrier } from "../machine/mbarrier.js";
import type { Warp } from "../machine/warp.js";
import {
  ADDRESSES,
  checkGlobal,
  count,
  resolve,
  sharedAddressIn,
  STAGE_BYTES,
  STAGE_WORDS,
  transfer,
  transferUncounted,
} from "../memory/transfer.js";
import { takeSpace } from "../memory/windows.js";
import type { Opcode } from "../translate/opcode.js";
import type { Operands } from "../translate/operands.js";
import type { Decoders, Form } from "../translate/program.js";
import { bulkCopy } from "./bulk-copy.js";
import { takeCacheHints } from "./qualifiers.js";

const COPY = manner({ proxy: "neither", wait: "cp.async.wait_group" });

/** How many bytes a lane reads: the operand is `src-size`, `ignore-src` or absent. */
function sourceSize(operands: Operands, bytes: number, isLast: boolean): (warp: Warp, lane: number) => number {
  if (isLast) return () => bytes;
  if (operands.registerBits(operands.peek()) === 1) {
    const ignored = operands.source("pred");
    return (warp, lane) => ((warp.predicate(ignored) >>> lane) & 1 ? 0 : bytes);
  }
  const row = operands.source("u32");
  return ({ words }, lane) => words[row + lane] >>> 0;
}

/** Stages the first `size` bytes of a lane's source, and zeros after them. */
function stagePart(read: Access, lane: number, size: number, bytes: number): void {
  if (size > bytes)
    throw fault(read.warp, "invalid-operation", `copies ${bytes} bytes from a source of ${size}`, { lane });
  const slot = 4 * STAGE_WORDS * lane;
  STAGE_BYTES.fill(0, slot, slot + bytes);
  if (size === 0) return;
  const region = checkGlobal(read, lane, ADDRESSES[lane], size, bytes);
  const { allocation, start } = region;
  read.warp.launch.globalShadow?.read(read, lane, region, ADDRESSES[lane], size);
  read.warp.launch.ranks?.noteAccess(read, lane, region, ADDRESSES[lane], size);
  STAGE_BYTES.set(allocation.bytes.subarray(ADDRESSES[lane] - start, ADDRESSES[lane] - start + size), slot);
}

function copy(opcode: Opcode): Form {
  const sizes = opcode.oneOf("ca", "cg") === "ca" ? [4, 8, 16] : [16];
  opcode.oneOf("shared", "shared::cta");
  opcode.expect("global");
  const policies = opcode.text.includes("cache_hint") ? 1 : 0;
  const skipPolicy = takeCacheHints(opcode);
  return (operands) => {
    const destination = operands.address("shared");
    const source = operands.address("global");
    const bytes = operands.immediate(...sizes);
    const sizeOf = sourceSize(operands, bytes, operands.remaining === policies);
    skipPolicy(operands);
    operands.touches("shared", bytes);
    return (warp, mask) => {
      const read = accessBy(warp, "read", PLAIN);
      let whole = 0;
      let reading = 0;
      resolve(warp, source);
      for (let lane = 0; lane < 32; lane++) {
        if (((mask >>> lane) & 1) === 0) continue;
        const size = sizeOf(warp, lane);
        if (size === bytes) whole |= 1 << lane;
        else stagePart(read, lane, size, bytes);
        if (size > 0) reading |= 1 << lane;
      }
      transferUncounted(read, whole, "global", bytes);
      if (reading !== 0) count(warp, reading, "global", bytes);

      const write = accessBy(warp, "write", COPY);
      resolve(warp, destination);
      transfer(write, mask, "shared", bytes);
      warp.copies.add(mask, write);
    };
  };
}

/** `cp.async.mbarrier.arrive`: the phase cannot end before this thread's copies have. */
function arriveOnCompletion(opcode: Opcode): Form {
  opcode.expect("arrive", "b64");
  const isCounted = opcode.flag("noinc");
  const space = takeSpace(opcode);
  return (operands) => {
    const address = operands.address(space);
    return (warp, mask) => {
      for (const lane of lanesOf(mask)) {
        const barrier = MBarrier.at(warp, lane, sharedAddressIn(warp, address, lane)).settle(warp);
        for (const write of warp.copies.drain(1 << lane)) barrier.covers(write);
        if (!isCounted) barrier.pending++;
        barrier.arrive(warp, 1);
      }
    };
  };
}

export const ASYNC_COPY: Decoders = {
  cp(opcode) {
    opcode.expect("async");
    if (opcode.flag("bulk")) return bulkCopy(opcode);
    opcode.needs(80);
    const action = opcode.optional("commit_group", "wait_group", "wait_all", "mbarrier");
    if (action === undefined) return copy(opcode);
    if (action === "mbarrier") return arriveOnCompletion(opcode);
    return (operands) => {
      const allowed = action === "wait_group" ? operands.immediate() : 0;
      return (warp, mask) => {
        if (action !== "wait_group") warp.copies.commit(mask);
        if (action !== "commit_group") warp.copies.wait(mask, allowed).forEach(complete);
        warp.launch.tracer?.instant(warp, "copy", `cp.async.${action}`, action === "wait_group" ? { allowed } : {});
      };
    };
  },
};
