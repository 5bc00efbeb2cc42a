/** Follows a program's use of shared memory, in program order. Each buffer goes in the first gap that it fits. */
import { kernelError } from "../../diagnostics/index.js";
import type { Span } from "../../diagnostics/span.js";
import type { Block, Op } from "../../ir/tile.js";
import { isGpuOp, mapBlocks } from "../../ir/walk.js";
import { isInSharedMemory, purposeOf } from "../block/buffers.js";
import { bytesIn, type BlockBuffer, type ByteRange } from "../block/ir.js";
import type { GpuTarget } from "../target.js";

/** All 32 banks. */
const LINE_BYTES = 128;
/** A swizzle repeats after at most this many bytes. */
export const SWIZZLE_ALIGNMENT = 1024;

export interface Reservation extends ByteRange {
  readonly purpose: string;
}

const alignUp = (offset: number, alignment: number): number => Math.ceil(offset / alignment) * alignment;

/** By default memory starts on bank 0, unless it is less than a line. */
export const naturalAlignment = (bytes: number): number => (bytes < LINE_BYTES ? 16 : LINE_BYTES);

export function alignmentOf(buffer: BlockBuffer): number {
  const { space, swizzle, align, purpose } = buffer;
  if (purpose) return align ?? naturalAlignment(bytesIn(buffer));
  return Math.max(align ?? 0, space === "mbarriers" ? 8 : swizzle ? SWIZZLE_ALIGNMENT : LINE_BYTES);
}

const inOrder = (ranges: readonly Reservation[]): Reservation[] => ranges.toSorted((a, b) => a.start - b.start);

/** The most that one buffer at this alignment can have beside those in use. */
export function roomBeside(inUse: readonly Reservation[], target: GpuTarget, alignment = LINE_BYTES): number {
  let end = 0;
  let most = 0;
  for (const next of [...inOrder(inUse), { start: target.maxSharedBytes, end: 0 }]) {
    most = Math.max(most, next.start - alignUp(end, alignment));
    end = Math.max(end, next.end);
  }
  return most;
}

export interface Request {
  readonly purpose: string;
  readonly bytes: number;
  readonly alignment: number;
  readonly span: Span;
}

/** `upcoming` are the requests that come with this one, which the error for a lack of room also lists. */
export function placeBeside(
  inUse: readonly Reservation[],
  target: GpuTarget,
  request: Request,
  upcoming: () => readonly Request[] = () => [],
): Reservation {
  const { purpose, bytes, alignment, span } = request;
  let start = 0;
  for (const other of inOrder(inUse)) {
    if (start + bytes > other.start) start = alignUp(Math.max(start, other.end), alignment);
  }
  if (start + bytes <= target.maxSharedBytes) return { purpose, start, end: start + bytes };

  const all = [...inOrder(inUse).map((each) => ({ ...each, bytes: each.end - each.start })), request, ...upcoming()];
  const total = all.reduce((sum, each) => sum + each.bytes, 0);
  const message = `the kernel needs ${total} bytes of shared memory here, and ${target.name} has ${target.maxSharedBytes} for a block`;
  throw kernelError("shared-memory", message, span, {
    notes: all.map((each) => `${each.bytes} bytes for ${each.purpose}`),
    hint: "use smaller tiles or fewer stages",
  });
}

function requestOf(op: Op): Request | undefined {
  if (!isGpuOp(op, "allocate") || !isInSharedMemory(op.buffer)) return undefined;
  const { buffer, span } = op;
  return { purpose: purposeOf(buffer), bytes: bytesIn(buffer), alignment: alignmentOf(buffer), span };
}

/** The requests that directly follow this operation. */
function requestsAfter(op: Op, siblings: readonly Op[]): Request[] {
  const later = siblings.slice(siblings.indexOf(op) + 1).map(requestOf);
  const end = later.indexOf(undefined);
  return later.slice(0, end < 0 ? undefined : end) as Request[];
}

export class SharedMemory {
  /** The most that was ever in use. */
  peak = 0;
  private readonly live = new Map<BlockBuffer, Reservation>();
  /** What the earlier roles of the same set have ever had. They run at the same time as the one being followed. */
  private ofOtherRoles: readonly Reservation[] = [];
  private history: Reservation[] = [];

  constructor(private readonly target: GpuTarget) {}

  get inUse(): Reservation[] {
    return [...this.live.values(), ...this.ofOtherRoles];
  }

  room(alignment?: number): number {
    return roomBeside(this.inUse, this.target, alignment);
  }

  /** Takes note of an `allocate` or a `free` among these operations, and gives the place of what it allocates. */
  follow(op: Op, siblings: readonly Op[] = [op]): Reservation | undefined {
    if (op.kind !== "gpu") return undefined;
    if (op.name === "free") this.live.delete(op.buffer);
    const request = requestOf(op);
    if (!request || op.name !== "allocate") return undefined;
    const place = placeBeside(this.inUse, this.target, request, () => requestsAfter(op, siblings));
    this.live.set(op.buffer, place);
    this.history.push(place);
    this.peak = Math.max(this.peak, place.end);
    return place;
  }

  /** Follows the operation, and gives it with each of its blocks replaced by `rewrite`, which follows those. */
  followInto(op: Op, rewrite: (block: Block) => Block): Op {
    this.follow(op);
    if (!isGpuOp(op, "roles")) return mapBlocks(op, rewrite);
    const roles = [...op.roles];
    this.followRoles(op.roles, (role, i) => (roles[i] = { ...role, body: rewrite(role.body) }));
    return { ...op, roles };
  }

  /** Follows each of a set of roles, and gives all that each ever had. */
  followRoles<Role>(roles: readonly Role[], followRole: (role: Role, i: number) => void): Reservation[][] {
    const had = roles.map((role, i) => {
      this.history = [];
      followRole(role, i);
      this.ofOtherRoles = [...this.ofOtherRoles, ...this.history];
      return [...this.history];
    });
    this.ofOtherRoles = [];
    return had;
  }
}
