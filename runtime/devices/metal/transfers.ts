/** Fills and copies as commands for the GPU. */
import { elementCount } from "../../../compiler/ir/tile.js";
import { once } from "../../checks.js";
import { CachingAllocator, type Heap } from "../gpu/allocator.js";
import { oneRow, splitRows, type StridedCopy } from "../strided.js";
import { hostView } from "./memory.js";
import { MetalModule, type MetalContext } from "./module.js";
import type { MetalBuffer, Operand } from "./queue.js";

/** On macOS, the offsets and the length of a blit are multiples of this. */
const BLIT_ALIGNMENT = 4;
/** The host's bytes wait for the GPU in pieces of this size. Beyond the budget, the host waits instead. */
const PIECE_BYTES = 4 * 2 ** 20;
const STAGING_BUDGET = 16 * PIECE_BYTES;

/** Each axis has two elements or more, so no buffer has room for a view with more axes. */
const MAX_AXES = 48;
const THREADS = 256;
const MAX_THREADGROUPS = 4096;

/** For what a blit cannot do. The axes go from the innermost, and their steps count bytes. */
const COPY_SOURCE = `#include <metal_stdlib>
using namespace metal;

struct Axis { ulong size; ulong toStep; ulong fromStep; };
struct Arguments {
  device uchar* to;
  device uchar* from;
  ulong count;
  ulong elementBytes;
  ulong rank;
  Axis axes[${MAX_AXES}];
};

kernel void tilec_copy(
    constant Arguments& args [[buffer(0)]],
    uint lane [[thread_position_in_threadgroup]],
    uint group [[threadgroup_position_in_grid]],
    uint groups [[threadgroups_per_grid]]) {
  for (ulong element = ulong(group) * ${THREADS} + lane; element < args.count; element += ulong(groups) * ${THREADS}) {
    ulong rest = element;
    ulong to = 0;
    ulong from = 0;
    for (ulong axis = 0; axis < args.rank; axis++) {
      ulong index = rest % args.axes[axis].size;
      rest /= args.axes[axis].size;
      to += index * args.axes[axis].toStep;
      from += index * args.axes[axis].fromStep;
    }
    for (ulong i = 0; i < args.elementBytes; i++) args.to[to + i] = args.from[from + i];
  }
}
`;
const ARGUMENT_WORDS = 5 + 3 * MAX_AXES;

export class Transfers {
  private readonly staging: CachingAllocator<MetalBuffer>;
  private readonly copyArguments = new BigUint64Array(ARGUMENT_WORDS);
  private readonly copyKernel = once(() => {
    const bytes = new Uint8Array(this.copyArguments.buffer);
    const module = new MetalModule(this.context, COPY_SOURCE);
    try {
      const shape = { threads: [THREADS, 1, 1], sharedBytes: 0 } as const;
      return module.kernel("tilec_copy", shape, { bytes, offsets: [0], sizes: [bytes.length] });
    } finally {
      module.unload();
    }
  });

  constructor(
    private readonly context: MetalContext,
    heap: Heap<MetalBuffer>,
  ) {
    this.staging = new CachingAllocator(heap, STAGING_BUDGET);
  }

  clear(target: Operand): void {
    if (target.byteLength === 0) return;
    const { objc, queue } = this.context;
    // The allocator's sizes are multiples of the alignment, so the buffer has room for the rounding.
    const range = { location: 0, length: Math.ceil(target.byteLength / BLIT_ALIGNMENT) * BLIT_ALIGNMENT };
    queue.add({ encoder: "blitCommandEncoder", reads: [], writes: [target], replaces: true }, (encoder) =>
      objc.send(encoder, "fillBuffer:range:value:", target.buffer.id, range, 0),
    );
  }

  copy(
    target: Operand,
    offset: number,
    source: Operand,
    sourceOffset: number,
    byteLength: number,
    replaces = byteLength === target.byteLength,
  ): void {
    if (byteLength === 0) return;
    const { objc, queue } = this.context;
    // Past its end, the target's buffer holds nothing, and so a copy to there may be rounded up. Only a buffer of
    // another library's can lack the room for that.
    const endsTarget = offset + byteLength === target.byteLength;
    const rounded = Math.ceil(byteLength / BLIT_ALIGNMENT) * BLIT_ALIGNMENT;
    const hasRoom = offset + rounded <= target.buffer.length && sourceOffset + rounded <= source.buffer.length;
    const length = endsTarget && hasRoom ? rounded : byteLength;
    if ([offset, sourceOffset, length].some((bytes) => bytes % BLIT_ALIGNMENT !== 0)) {
      const to = { offset, strides: [1] };
      const from = { offset: sourceOffset, strides: [1] };
      return this.copyStrided(target, source, { shape: [byteLength], elementBytes: 1, to, from }, replaces);
    }
    queue.add({ encoder: "blitCommandEncoder", reads: [source], writes: [target], replaces }, (encoder) =>
      objc.send(
        encoder,
        "copyFromBuffer:sourceOffset:toBuffer:destinationOffset:size:",
        source.buffer.id,
        sourceOffset,
        target.buffer.id,
        offset,
        length,
      ),
    );
  }

  copyStrided(
    target: Operand,
    source: Operand,
    { shape, elementBytes, to, from }: StridedCopy,
    replaces = elementCount(shape) * elementBytes === target.byteLength,
  ): void {
    const count = elementCount(shape);
    if (count === 0) return;
    const axes = [...shape.keys()].filter((axis) => shape[axis] > 1).reverse();
    const words = [
      target.buffer.gpuAddress + to.offset,
      source.buffer.gpuAddress + from.offset,
      count,
      elementBytes,
      axes.length,
      ...axes.flatMap((axis) => [shape[axis], to.strides[axis] * elementBytes, from.strides[axis] * elementBytes]),
    ];
    this.copyArguments.set(words.map(BigInt));
    const grid = { width: Math.min(Math.ceil(count / THREADS), MAX_THREADGROUPS), height: 1, depth: 1 };
    this.copyKernel().dispatch(grid, { reads: [source], writes: [target], replaces });
  }

  /** Queues a write of the host's bytes, which it does not need afterwards. */
  upload(target: Operand, offset: number, source: Uint8Array): void {
    const { queue } = this.context;
    for (const { offset: start, rowBytes } of splitRows(oneRow(0, source.length), PIECE_BYTES)) {
      const block = this.staging.allocate(rowBytes);
      try {
        hostView(block.memory, 0, rowBytes).set(source.subarray(start, start + rowBytes));
        const piece = { buffer: block.memory, byteLength: rowBytes, failure: undefined };
        // The first piece of a whole write ends an earlier failure, and any later piece can bring a new one.
        this.copy(target, offset + start, piece, 0, rowBytes, start === 0 && source.length === target.byteLength);
      } finally {
        const batch = block.memory.lastUse;
        const fence = {
          // The queue looks at its batches whenever it begins one, so each waiting block need not ask Metal.
          isDone: () => batch.busySeconds !== undefined,
          synchronize: () => queue.waitForEnd(batch),
          dispose: () => undefined,
        };
        this.staging.release(block, [fence]);
      }
    }
  }

  trim(): void {
    this.staging.trim();
  }
}
