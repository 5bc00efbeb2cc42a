/** The tensor memory accelerator (`cp.async.bulk` and `cp.reduce.async.bulk`), and `st.async`. */
import { warn } from "../../../core/warnings.js";
import { accessBy, type Access, complete, manner } from "../checker/access.js";
import { fault } from "../checker/faults.js";
import { MBarrier } from "../machine/mbarrier.js";
import type { Warp } from "../machine/warp.js";
import { bytesMovedBy, globalRows, imageOf, linearBox, readImage, writeImage } from "../memory/box.js";
import { locateShared } from "../memory/shared.js";
import { toStage } from "../memory/staging.js";
import { addressIn, ADDRESSES, sharedAddressIn, transferUncounted } from "../memory/transfer.js";
import { clusterAddress, rankOfAddress, takeSpace } from "../memory/windows.js";
import type { Opcode } from "../translate/opcode.js";
import type { Operands } from "../translate/operands.js";
import type { Form } from "../translate/program.js";
import { bitsOf, type PtxType } from "../translate/types.js";
import { foldOf, REDUCTIONS, type Reduction } from "./atomic.js";
import { takeCacheHints, takeScope } from "./qualifiers.js";
import { eachLane, hint, ranksIn } from "./steps.js";
import { tensorOperand, type BoxReader, type MappedBox, type TensorForm } from "./tensor-map.js";

const MBARRIER_COMPLETION = "mbarrier::complete_tx::bytes";
const MBARRIER_WAIT = "a wait for its mbarrier's phase";
const BULK_WRITE = manner({ proxy: "async", wait: MBARRIER_WAIT });
const REMOTE_STORE = manner({ proxy: "neither", wait: MBARRIER_WAIT });
const SENDING_READ = manner({ proxy: "async", wait: MBARRIER_WAIT });
const BULK_READ = manner({ proxy: "async", wait: "cp.async.bulk.wait_group" });
/** The read of global memory counts as made when the copy is issued. */
const BULK_LOAD = manner({ proxy: "async" });
const STORE_WAIT = "cp.async.bulk.wait_group without .read";
const BULK_STORE = manner({ proxy: "async", wait: STORE_WAIT });
const BULK_REDUCTION = manner({ proxy: "async", strong: true, wait: STORE_WAIT });

/** Takes the global operand now, and gives what takes the size, which comes later if there is one. */
function globalOperand(operands: Operands, form: TensorForm | undefined): () => BoxReader {
  if (form !== undefined) {
    const reader = tensorOperand(operands, form);
    return () => reader;
  }
  const address = operands.address("global");
  return () => {
    const size = operands.source("u32");
    return (access, lane) =>
      linearBox(access, lane, addressIn(access.warp, address, lane), access.warp.words[size + lane] >>> 0);
  };
}

function requireBarrierBeside(warp: Warp, lane: number, destination: number, barrier: number, peerBit = 0): void {
  const [to, signalled] = [destination, barrier].map(rankOfAddress);
  if ((to | peerBit) === (signalled | peerBit)) return;
  const message = `writes to the block of rank ${to}, but reports to an mbarrier in the block of rank ${signalled}`;
  throw fault(warp, "invalid-operation", message, {
    lane,
    hint: "the mbarrier must be in the destination's block, or in its peer if the copy has .shared::cluster and .cta_group::2",
  });
}

function deliver(
  warp: Warp,
  lane: number,
  destination: number,
  barrierAddress: number,
  box: MappedBox,
  image: Uint8Array,
  globalRead?: Access,
): MBarrier {
  const write = accessBy(warp, "write", BULK_WRITE);
  if (globalRead) warp.launch.globalShadow?.noteDelivery(globalRead, write);
  const barrier = MBarrier.at(warp, lane, barrierAddress);
  const { shared, address } = locateShared(write, lane, destination);
  writeImage(write, lane, shared, address, box, image);
  barrier.deliverLater(write, bytesMovedBy(box));
  box.mapUse?.push(write);
  warp.launch.tracer?.instant(warp, "copy", "bulk load", { bytes: box.bytes, to: shared.describe(address) });
  return barrier;
}

/** See tile-ai/tilelang 2052. */
function warnOfDriverCall(opcode: Opcode): void {
  const cost = "calls into the driver, which is reported to reserve 3.5 GB of the GPU's memory for that";
  warn("cluster-copy", `on sm_${opcode.target.capability}, ${opcode.text} ${cost}`, {
    hint: "write .shared::cta for a copy into the block's own shared memory",
  });
}

function load(opcode: Opcode, form: TensorForm | undefined, toCluster: boolean): Form {
  opcode.expect(MBARRIER_COMPLETION);
  const multicasts = opcode.flag("multicast::cluster");
  if (toCluster && !multicasts && opcode.target.capability >= 120) warnOfDriverCall(opcode);
  const group = opcode.optional("cta_group::1", "cta_group::2");
  if (group !== undefined) opcode.needsSpecific(100, 103);
  // With `.cta_group::2` a copy may report to the other block of its destination's pair: the bit that may differ.
  const peerBit = group === "cta_group::2" && toCluster ? 1 : 0;
  const mayPad = opcode.target.capability >= 100 && !(toCluster && opcode.target.capability >= 120);
  const skipPolicy = takeCacheHints(opcode);
  return (operands) => {
    const destination = operands.address("cluster");
    const boxOf = globalOperand(operands, form)();
    const barrier = operands.address("cluster");
    const receivers = multicasts ? operands.source("b16") : undefined;
    skipPolicy(operands);
    return eachLane((warp, lane) => {
      const read = accessBy(warp, "read", BULK_LOAD);
      const box = boxOf(read, lane);
      if (box.packedBytes && !mayPad) {
        const message = `copies through a map that pads, which this instruction cannot do on sm_${opcode.target.capability}`;
        throw fault(warp, "invalid-operation", message, { lane });
      }
      const image = imageOf(box, globalRows(read, lane, box));
      const to = addressIn(warp, destination, lane);
      const signal = addressIn(warp, barrier, lane);
      if (receivers === undefined) {
        requireBarrierBeside(warp, lane, to, signal, peerBit);
        return void deliver(warp, lane, to, signal, box, image, read);
      }
      for (const rank of ranksIn(warp, lane, receivers)) {
        const signalled = (rank & ~peerBit) | (rankOfAddress(signal) & peerBit);
        deliver(warp, lane, clusterAddress(to, rank), clusterAddress(signal, signalled), box, image, read);
      }
    });
  };
}

/** From the block's own shared memory to another block's. */
function send(opcode: Opcode): Form {
  opcode.expect(MBARRIER_COMPLETION);
  return (operands) => {
    const destination = operands.address("cluster");
    const source = operands.address("shared");
    const size = operands.source("u32");
    const barrier = operands.address("cluster");
    return eachLane((warp, lane) => {
      const read = accessBy(warp, "read", SENDING_READ);
      const box = linearBox(read, lane, 0, warp.words[size + lane] >>> 0);
      const { shared, address } = locateShared(read, lane, addressIn(warp, source, lane));
      const image = readImage(read, lane, shared, address, box);
      const to = addressIn(warp, destination, lane);
      const signal = addressIn(warp, barrier, lane);
      requireBarrierBeside(warp, lane, to, signal);
      deliver(warp, lane, to, signal, box, image).deliverLater(read, 0);
    });
  };
}

type Merge = (target: Uint8Array, source: Uint8Array) => void;

function mergeOf(warp: Warp, reduction: Reduction | undefined, type: PtxType | undefined): Merge {
  if (reduction === undefined || type === undefined) return (target, source) => target.set(source);
  const fold = foldOf(reduction, type, true);
  if (fold === undefined)
    throw fault(warp, "invalid-operation", `reduces ${type} elements with ${reduction}, which they do not have`);
  return (target, source) => {
    const [into, from] = [target, source].map(
      ({ buffer, byteOffset, length }) => new DataView(buffer, byteOffset, length),
    );
    for (let at = 0; at < target.length; at += bitsOf(type) / 8) fold(into, at, from, at);
  };
}

/** Global memory changes only when the thread waits for the whole copy, or exits. */
function store(opcode: Opcode, form: TensorForm | undefined): Form {
  opcode.expect("bulk_group");
  const reduction = opcode.flag("reduce") ? opcode.oneOf(...REDUCTIONS) : undefined;
  const hasType = reduction !== undefined && form === undefined;
  const type = hasType
    ? opcode.oneOf("f16", "bf16", "b32", "u32", "s32", "b64", "u64", "s64", "f32", "f64")
    : undefined;
  if (hasType) opcode.flag("noftz");
  const skipPolicy = takeCacheHints(opcode);
  return (operands) => {
    const takeSize = globalOperand(operands, form);
    const source = operands.address("shared");
    const boxOf = takeSize();
    skipPolicy(operands);
    return eachLane((warp, lane) => {
      const read = accessBy(warp, "read", BULK_READ);
      const write = accessBy(warp, "write", reduction === undefined ? BULK_STORE : BULK_REDUCTION);
      const box = boxOf(write, lane);
      const { shared, address } = locateShared(read, lane, addressIn(warp, source, lane));
      const image = readImage(read, lane, shared, address, box);
      const targets = globalRows(write, lane, box, reduction === undefined ? new DataView(image.buffer) : undefined);
      const noteCompletion = warp.launch.globalShadow?.completionOf(write);
      const merge = mergeOf(warp, reduction, type ?? box.type);
      warp.bulkReads.add(1 << lane, read);
      warp.bulkWrites.add(1 << lane, () => {
        box.rows.forEach(({ offset, bytes }, i) => merge(targets[i], image.subarray(offset, offset + bytes)));
        noteCompletion?.();
        complete(write);
      });
      warp.launch.tracer?.instant(warp, "copy", "bulk store", { bytes: box.bytes, from: shared.describe(address) });
    });
  };
}

const commit: Form = () => (warp, mask) => {
  warp.bulkReads.commit(mask);
  warp.mapReads.commit(mask);
  warp.bulkWrites.commit(mask);
  warp.launch.tracer?.instant(warp, "copy", "cp.async.bulk.commit_group");
};

const wait =
  (onlyReads: boolean): Form =>
  (operands) => {
    const allowed = operands.immediate();
    return (warp, mask) => {
      warp.bulkReads.wait(mask, allowed).forEach(complete);
      warp.mapReads.wait(mask, allowed).forEach(complete);
      if (!onlyReads) for (const write of warp.bulkWrites.wait(mask, allowed)) write();
      warp.launch.tracer?.instant(warp, "copy", "cp.async.bulk.wait_group", { allowed });
    };
  };

/** Undefined for a copy with no tensor map. `rowMode` is the mode that this kind of copy has for rows. */
function takeTensorForm(opcode: Opcode, rowMode: "tile::gather4" | "tile::scatter4"): TensorForm | undefined {
  if (!opcode.flag("tensor")) return undefined;
  const [rank] = opcode.numbers(/^[1-5]d$/);
  const byRows = opcode.optional("tile", rowMode) === rowMode;
  if (byRows) opcode.needs(100);
  if (byRows && (rank !== 2 || opcode.flag("reduce")))
    throw opcode.unsupported(`.${rowMode} is only for plain copies with .2d`);
  return { rank, byRows };
}

/** It moves nothing here, but its map and its coordinates must be as good as a load's. */
function prefetch(opcode: Opcode): Form {
  opcode.expect("L2", "global");
  const form = takeTensorForm(opcode, "tile::gather4");
  const skipPolicy = takeCacheHints(opcode);
  if (form === undefined) return hint;
  if (form.byRows) opcode.needsSpecific(100, 103);
  return (operands) => {
    const boxOf = tensorOperand(operands, form, false);
    skipPolicy(operands);
    return eachLane((warp, lane) => void boxOf(accessBy(warp, "read", BULK_LOAD), lane));
  };
}

export function bulkCopy(opcode: Opcode): Form {
  opcode.needs(90);
  if (opcode.flag("commit_group")) return commit;
  if (opcode.flag("wait_group")) return wait(opcode.flag("read"));
  if (opcode.flag("prefetch")) return prefetch(opcode);
  const to = takeSpace(opcode);
  const from = takeSpace(opcode);
  const form = takeTensorForm(opcode, to === "global" ? "tile::scatter4" : "tile::gather4");
  if (form?.byRows && to !== "shared") opcode.needsSpecific(100, 103);
  if ((to === "shared" || to === "cluster") && from === "global") return load(opcode, form, to === "cluster");
  if (to === "global" && from === "shared") return store(opcode, form);
  if (to === "cluster" && from === "shared" && form === undefined) return send(opcode);
  throw opcode.unsupported("no bulk copy goes between these spaces");
}

/** `st.async`: a store to another block, which reports its bytes to an mbarrier there. */
export function storeAsync(
  opcode: Opcode,
  { type, length, bytes }: { type: PtxType; length: number; bytes: number },
): Form {
  opcode.needs(90);
  opcode.expect(MBARRIER_COMPLETION);
  opcode.flag("weak");
  takeScope(opcode);
  const space = takeSpace(opcode);
  return (operands) => {
    const destination = operands.address(space);
    const gather = toStage(operands.sources(type, length), type);
    const barrier = operands.address(space);
    operands.touches("cluster", bytes);
    return eachLane((warp, lane) => {
      const write = accessBy(warp, "write", REMOTE_STORE);
      gather(warp);
      ADDRESSES[lane] = sharedAddressIn(warp, destination, lane);
      const signal = sharedAddressIn(warp, barrier, lane);
      requireBarrierBeside(warp, lane, ADDRESSES[lane], signal);
      transferUncounted(write, 1 << lane, "cluster", bytes);
      MBarrier.at(warp, lane, signal).deliverLater(write, bytes);
    });
  };
}
