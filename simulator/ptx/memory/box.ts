/** What a bulk copy moves: rows of global memory, and their image in shared memory. */
import type { Access } from "../checker/access.js";
import { fault } from "../checker/faults.js";
import { PADDED_WIDTH, type TensorMap } from "../tensor-map.js";
import type { SharedMemory } from "./shared.js";
import { checkGlobal } from "./transfer.js";

/** The unit of bulk copies, of swizzles and of matrix descriptors, in bytes. */
export const CHUNK = 16;

export interface BoxRow {
  /** In global memory. */
  readonly address: number;
  readonly bytes: number;
  /** In the box, as it would lie in shared memory without a swizzle. */
  readonly offset: number;
}

export interface Box {
  readonly bytes: number;
  /** The parts that are inside the tensor. */
  readonly rows: readonly BoxRow[];
  /** 0 for none. */
  readonly swizzleBytes: number;
  /** The byte that the other parts are filled with. */
  readonly fill: number;
  /** Of the shared address. */
  readonly alignment: number;
  /** As in its map. The rows' `bytes` and the mbarrier count only these, and not the gaps. */
  readonly packedBytes?: number;
}

/** The index of a chunk within its span is xored with the low bits of the address's 128-byte line. */
export const swizzle = (address: number, swizzleBytes: number, firstLine = 0): number =>
  swizzleBytes === 0 ? address : address ^ ((((address >> 7) - firstLine) << 4) & (swizzleBytes - CHUNK));

export function linearBox(access: Access, lane: number, address: number, bytes: number): Box {
  if (bytes % CHUNK !== 0) {
    throw fault(access.warp, "misaligned-access", `copies ${bytes} bytes in bulk, which is no multiple of 16`, {
      lane,
    });
  }
  return {
    bytes,
    rows: bytes === 0 ? [] : [{ address, bytes, offset: 0 }],
    swizzleBytes: 0,
    fill: 0,
    alignment: CHUNK,
  };
}

/** Addresses wrap at 64 bits, which Triton's ragged tensor maps use to step backwards. */
function distanceOf(coordinate: number, stride: number): number {
  const product = coordinate * stride;
  return Number.isSafeInteger(product) ? product : Number(BigInt.asIntN(64, BigInt(coordinate) * BigInt(stride)));
}

/** The box whose first element is at `start`. `access` is the one to global memory. */
export function tiledBox(access: Access, lane: number, map: TensorMap, start: readonly number[]): Box {
  const { warp, kind } = access;
  const { elementBytes, sizes, strides, steps, swizzleBytes, packedBytes } = map;
  const counts = map.box.map((size, dimension) => Math.ceil(size / steps[dimension]));
  const rowBytes = counts[0] * elementBytes;
  const refuse = (problem: string): Error => fault(warp, "invalid-operation", problem, { lane });
  if (start.length !== sizes.length)
    throw refuse(`gives ${start.length} coordinates for a tensor map of rank ${sizes.length}`);
  if (kind === "write" && start.some((at) => at < 0))
    throw refuse(`stores a box at negative coordinates (${start.join(", ")})`);
  if (swizzleBytes > rowBytes)
    throw refuse("copies a box whose rows are shorter than its swizzle, which is not simulated");
  if (packedBytes && kind === "write")
    throw refuse("stores through a map that pads, which only a load is simulated to do");
  if (packedBytes && start[0] % PADDED_WIDTH !== 0)
    throw refuse(`pads a box that starts ${start[0]} elements into a row, which is no multiple of 128`);
  if ((start[0] * elementBytes) % CHUNK !== 0) {
    throw fault(
      warp,
      "misaligned-access",
      `copies a box that starts ${start[0] * elementBytes} bytes into a row, which is no multiple of 16`,
      { lane },
    );
  }

  // The hardware stores whole chunks, even past the end of a row that ends within one.
  const tensorRowBytes =
    kind === "write" ? Math.ceil((sizes[0] * elementBytes) / CHUNK) * CHUNK : sizes[0] * elementBytes;
  const first = Math.max(start[0] * elementBytes, 0);
  const density = (packedBytes ?? CHUNK) / CHUNK;
  const bytes = density * (Math.min(start[0] * elementBytes + rowBytes, tensorRowBytes) - first);
  let rows: BoxRow[] =
    bytes > 0 ? [{ address: map.address + density * first, bytes, offset: first - start[0] * elementBytes }] : [];
  let boxBytes = rowBytes;
  for (let dimension = 1; dimension < sizes.length; dimension++) {
    const inner = rows;
    rows = [];
    for (let i = 0; i < counts[dimension]; i++) {
      const at = start[dimension] + i * steps[dimension];
      if (at < 0 || at >= sizes[dimension]) continue;
      const distance = distanceOf(at, strides[dimension]);
      for (const { address, offset } of inner)
        rows.push({ address: address + distance, bytes, offset: offset + i * boxBytes });
    }
    boxBytes *= counts[dimension];
  }
  return { bytes: boxBytes, rows, swizzleBytes, fill: map.fillsWithNaN ? 0xff : 0, alignment: 128, packedBytes };
}

/** The box of a gather or a scatter. `start` is the first column, and then each row. */
export function boxOfRows(access: Access, lane: number, map: TensorMap, [column, ...rows]: readonly number[]): Box {
  if (map.box.length !== 2 || map.box[1] !== 1) {
    const message = `gathers or scatters through a map whose box is [${map.box.join(", ")}], and not one row of a matrix`;
    throw fault(access.warp, "invalid-operation", message, { lane });
  }
  const boxes = rows.map((row) => tiledBox(access, lane, map, [column, row]));
  const { bytes } = boxes[0];
  const parts = boxes.flatMap((box, i) => box.rows.map((row) => ({ ...row, offset: row.offset + i * bytes })));
  return { ...boxes[0], bytes: bytes * rows.length, rows: parts };
}

/** The bytes of global memory under each row, checked and counted. A store that replaces them gives its `image`. */
export function globalRows(access: Access, lane: number, { rows }: Box, image?: DataView): Uint8Array[] {
  const { counters, globalShadow, ranks } = access.warp.launch;
  counters.countRows(access.operation, rows);
  return rows.map(({ address, bytes, offset }) => {
    const region = checkGlobal(access, lane, address, bytes, CHUNK);
    const { allocation, start } = region;
    if (access.kind === "write") globalShadow?.write(access, lane, region, address, bytes, image, offset);
    else globalShadow?.read(access, lane, region, address, bytes);
    ranks?.noteAccess(access, lane, region, address, bytes);
    return allocation.bytes.subarray(address - start, address - start + bytes);
  });
}

/** What the hardware leaves in the gaps of a padded box is undefined, so nothing should get by with zeros there. */
const GAP = 0xa5;

/** The box as a load puts it in shared memory, but for the swizzle. `sources` has the bytes of each row. */
export function imageOf({ bytes, rows, fill, packedBytes }: Box, sources: readonly Uint8Array[]): Uint8Array {
  const image = new Uint8Array(bytes).fill(fill);
  if (!packedBytes) {
    rows.forEach(({ offset }, i) => image.set(sources[i], offset));
    return image;
  }
  for (let chunk = 0; chunk < bytes; chunk += CHUNK) image.fill(GAP, chunk + packedBytes, chunk + CHUNK);
  rows.forEach(({ offset }, i) => {
    for (let from = 0, to = offset; from < sources[i].length; from += packedBytes, to += CHUNK)
      image.set(sources[i].subarray(from, from + packedBytes), to);
  });
  return image;
}

/** What the box's mbarrier counts. */
export const bytesMovedBy = ({ bytes, packedBytes = CHUNK }: Box): number => (bytes * packedBytes) / CHUNK;

export function writeImage(
  access: Access,
  lane: number,
  shared: SharedMemory,
  address: number,
  box: Box,
  image: Uint8Array,
): void {
  shared.check(access, lane, address, box.bytes, box.alignment);
  for (let offset = 0; offset < box.bytes; offset += CHUNK) {
    shared.write(access, lane, swizzle(address + offset, box.swizzleBytes), image, offset, CHUNK);
  }
}

/** Reads only the parts that are inside the tensor, since the rest need not have been written. */
export function readImage(access: Access, lane: number, shared: SharedMemory, address: number, box: Box): Uint8Array {
  shared.check(access, lane, address, box.bytes, box.alignment);
  const image = new Uint8Array(box.bytes);
  for (const row of box.rows) {
    for (let offset = row.offset; offset < row.offset + row.bytes; offset += CHUNK) {
      const chunk = swizzle(address + offset, box.swizzleBytes);
      shared.shadow.read(access, lane, chunk, CHUNK);
      for (let i = 0; i < CHUNK; i++) image[offset + i] = shared.bytes[chunk + i];
    }
  }
  return image;
}
