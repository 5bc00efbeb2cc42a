/** Hands out shared memory while the program is lowered. A buffer is freed after its last use, so others reuse it. */
import type { BackendOptions } from "../artifact.js";
import { kernelError } from "../diagnostics/index.js";
import type { Span } from "../diagnostics/span.js";
import type { GpuTarget } from "./target.js";

export interface SharedBuffer {
  readonly space: "shared";
  readonly what: string;
  readonly start: number;
  readonly end: number;
}

const alignUp = (offset: number, alignment: number): number => Math.ceil(offset / alignment) * alignment;

export class SharedAllocator {
  /** The most that was ever in use. */
  peak = 0;
  /** In the order of their addresses. */
  private live: SharedBuffer[] = [];

  private readonly history: SharedBuffer[] = [];

  constructor(
    private readonly target: GpuTarget,
    private readonly options: BackendOptions,
  ) {}

  /** The most that one buffer at this alignment can have now. */
  room(alignment = 128): number {
    let [end, most] = [0, 0];
    for (const next of [...this.live, { start: this.target.maxSharedBytes, end: 0 }]) {
      most = Math.max(most, next.start - alignUp(end, alignment));
      end = Math.max(end, next.end);
    }
    return most;
  }

  /** Runs `lower`, and then takes again all the memory that it ever had, for code that runs at the same time as others. */
  keepingAll(lower: () => unknown): SharedBuffer[] {
    const first = this.history.length;
    lower();
    const kept = this.history.slice(first);
    this.live = [...this.live, ...kept].sort((a, b) => a.start - b.start);
    return kept;
  }

  /** First fit. By default a buffer starts on bank 0, or is aligned to its own size if that is less than a line. */
  allocate(what: string, bytes: number, span: Span, alignment = bytes < 128 ? 16 : 128): SharedBuffer {
    let start = 0;
    for (const other of this.live)
      if (start + bytes > other.start) start = alignUp(Math.max(start, other.end), alignment);
    const buffer = { space: "shared", what, start, end: start + bytes } as const;
    if (buffer.end > this.target.maxSharedBytes) this.refuse([buffer], span);
    this.live = [...this.live, buffer].sort((a, b) => a.start - b.start);
    this.history.push(buffer);
    this.peak = Math.max(this.peak, buffer.end);
    this.options.onRemark?.({ kind: "sharedBuffer", what, offset: start, bytes, span });
    return buffer;
  }

  free(buffer: SharedBuffer): void {
    this.live = this.live.filter((other) => other !== buffer);
  }

  /** Says that these buffers do not fit beside those in use. */
  refuse(wanted: readonly Omit<SharedBuffer, "space">[], span: Span): never {
    const { name, maxSharedBytes } = this.target;
    const buffers = [...this.live, ...wanted];
    const total = buffers.reduce((sum, { start, end }) => sum + end - start, 0);
    const message = `the kernel needs ${total} bytes of shared memory here, and ${name} has ${maxSharedBytes} for a block`;
    throw kernelError("shared-memory", message, span, {
      notes: buffers.map(({ what, start, end }) => `${end - start} bytes for ${what}`),
      hint: "use smaller tiles or fewer stages",
    });
  }
}
