/** The state of lowering one kernel: the analyses' results, and where each value is. */
import { bytesOf } from "../../core/dtypes.js";
import { internalError } from "../../core/errors.js";
import type { BackendOptions } from "../artifact.js";
import { kernelError, type Span } from "../diagnostics/index.js";
import { typeText } from "../ir/print.js";
import type { LoadOp, TiledAxis, TileProgram, TileType, Value } from "../ir/tile.js";
import { LoopBuilder, type Index } from "./builder.js";
import { neededExtents, type Extent } from "./extents.js";
import { Fusion } from "./fusion.js";
import { Outline } from "./outline.js";
import { denseStrides } from "./points.js";
import { Scratch, type Allocation } from "./scratch.js";
import type { Processor } from "./processor.js";
import { shareBuffers } from "./sharing.js";
import type { Vector } from "./vectors.js";
import type { View } from "./views.js";

const MAX_SCRATCH_BYTES = 2 ** 28;
/** Far outside any tensor, yet small enough to compute with. */
const FAR = 2n ** 60n;

function required<Found>(found: Found | undefined, value: Value): Found {
  if (found === undefined) throw internalError(`a ${typeText(value)} is used before it is made`);
  return found;
}

/** A tile that a load is about to read. Its address is a guess, and may be outside the tensor. */
export interface Upcoming {
  readonly load: LoadOp;
  readonly view: View;
  /** How much of each axis is worth fetching. */
  readonly bounds: readonly Index[];
}

export class Frame {
  readonly f = new LoopBuilder();
  readonly scratch = new Scratch();
  readonly outline: Outline;
  readonly fusion: Fusion;
  readonly scalars = new Map<Value, string>();
  /** The tiles in memory. */
  readonly views = new Map<Value, View>();
  /** The buffers in use, by the tile that owns each. */
  readonly allocations = new Map<Value, Allocation>();
  /** The tiles that loads will read next, and that no operation has begun to prefetch. */
  readonly upcoming = new Set<Upcoming>();
  /** The loaded tiles for which the address of the next one is known early enough to prefetch it. */
  readonly anticipated = new Set<Value>();
  /** The span of the operation being lowered. */
  span: Span;
  /** Whether some store may have bypassed the cache. */
  streams = false;
  private readonly buffers = new Map<Value, View>();
  private readonly hosts: ReadonlyMap<Value, Value>;
  private readonly needed: ReadonlyMap<Value, readonly Extent[]>;

  constructor(
    readonly program: TileProgram,
    readonly processor: Processor,
    readonly options: BackendOptions,
  ) {
    this.span = program.span;
    this.outline = new Outline(program.body);
    this.fusion = new Fusion(program, this.outline);
    this.hosts = shareBuffers(this.outline, this.fusion);
    this.needed = neededExtents(program.body, this.outline);
  }

  /** The lanes of one register. Narrow dtypes count as the 32 bits that they are computed in. */
  lanesFor({ dtype }: Pick<TileType, "dtype">): number {
    return this.processor.vectorBytes / Math.max(4, bytesOf(dtype));
  }

  scalar(value: Value): Vector {
    return { dtype: value.dtype, lanes: 1, text: required(this.scalars.get(value), value) };
  }

  /** A scalar of the index type. */
  index(value: Value): Index {
    const constant = this.outline.constantOf(value);
    if (constant !== undefined && Math.abs(constant) < 2 ** 31) return constant;
    const { text } = this.scalar(value);
    return value.dtype === "i64" ? text : this.f.value(`sext i32 ${text} to i64`);
  }

  viewOf(value: Value): View {
    return required(this.views.get(value), value);
  }

  /** The scratch memory for a tile, which it may share with the loop or branch that yields it. */
  bufferOf(value: Value): View {
    const host = this.hosts.get(value) ?? value;
    let buffer = this.buffers.get(host);
    if (!buffer) {
      const { view, allocation } = this.allocate(host);
      this.buffers.set(host, (buffer = view));
      this.allocations.set(host, allocation);
    }
    this.views.set(value, buffer);
    return buffer;
  }

  release(value: Value): void {
    const allocation = this.allocations.get(value);
    if (allocation) this.scratch.free(allocation);
    this.allocations.delete(value);
  }

  withTemporary(type: TileType, use: (view: View) => void): void {
    this.withTemporaries([type], ([view]) => use(view));
  }

  withTemporaries(types: readonly TileType[], use: (views: readonly View[]) => void): void {
    const temporaries = types.map((type) => this.allocate(type));
    use(temporaries.map(({ view }) => view));
    for (const { allocation } of temporaries) this.scratch.free(allocation);
  }

  private allocate(type: TileType): { view: View; allocation: Allocation } {
    const allocation = this.scratch.allocate(type);
    if (this.scratch.bytes > MAX_SCRATCH_BYTES) {
      const message = `with this ${typeText(type)}, a block needs more than ${MAX_SCRATCH_BYTES >> 20} MiB for its tiles`;
      throw kernelError("tile-too-large", message, this.span, { hint: "use smaller tiles, and a loop over them" });
    }
    const pointer = this.f.value(`getelementptr i8, ptr %scratch, i64 ${allocation.offset}`);
    return { view: { dtype: type.dtype, pointer, strides: denseStrides(type.shape) }, allocation };
  }

  /** The tensor coordinate of a tile's first element. One far outside any tensor is clamped, so it cannot overflow. */
  originOf({ index, step }: TiledAxis): Index {
    const { f } = this;
    const at = this.index(index);
    const limit = FAR / BigInt(step);
    return f.multiply(
      index.dtype === "i64" && typeof at === "string" ? f.max(f.min(at, `${limit}`), `${-limit}`) : at,
      step,
    );
  }

  /** How many of the `length` elements of an axis come before the end of `extent`. */
  boundOf(extent: Extent, length: number): Index {
    if (!extent) return length;
    const { f } = this;
    const ends = extent.map((axis) => f.subtract(this.index(axis.size), this.originOf(axis)));
    return f.min(
      ends.reduce((a, b) => f.max(a, b), 0),
      length,
    );
  }

  /** How much of each axis of a tile must be computed. */
  boundsOf(value: Value): Index[] {
    const needed = this.needed.get(value);
    return value.shape.map((length, axis) => this.boundOf(needed?.[axis], length));
  }
}
