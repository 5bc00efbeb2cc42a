/** A ring of slots that a producer fills and a consumer empties, with a pair of mbarriers for each slot. */
import { markAsLibrary } from "../../compiler/frontend/builtins/define.js";
import { mbarriers } from "../../compiler/frontend/builtins/arch/storage.js";
import type { Mbarrier } from "../../compiler/frontend/builtins/arch/types.js";

export interface PipelineOptions {
  readonly stages: number;
  /** How many arrivals fill a slot: threads in a thread kernel, roles in a tile kernel. The default is 1. */
  readonly producers?: number;
  /** How many arrivals empty one. */
  readonly consumers?: number;
}

export interface EmptySlot {
  readonly index: number;
  /** The mbarrier that the consumer waits on, for `tmaLoad` and `tcgen05Commit`. */
  readonly barrier: Mbarrier;
  /** Hands the slot over; with `bytes`, once TMA has delivered that many. */
  commit(bytes?: number): void;
}

export interface FullSlot {
  readonly index: number;
  /** The mbarrier that the producer waits on. */
  readonly barrier: Mbarrier;
  /** Hands the slot back. */
  release(): void;
}

export interface Producer {
  /** Waits until the next slot is empty, and takes it. */
  acquire(): EmptySlot;
  /** Whether `acquire` would return at once. */
  tryAcquire(): boolean;
  /** Waits until every slot has been handed back. Call it last. */
  tail(): void;
}

export interface Consumer {
  /** Waits until the next slot is full, and takes it. */
  wait(): FullSlot;
  /** Whether `wait` would return at once. */
  tryWait(): boolean;
}

/** One side's place in the ring. `take` waits for the next slot and gives its index. */
function cursor(
  stages: number,
  ready: { at(index: number): Mbarrier },
  firstPhase: number,
): { take(): number; isReady(): boolean } {
  let [index, phase] = [0, firstPhase];
  return {
    take() {
      const taken = index;
      ready.at(taken).wait(phase);
      phase = taken === stages - 1 ? phase ^ 1 : phase;
      index = taken === stages - 1 ? 0 : taken + 1;
      return taken;
    },
    isReady: () => ready.at(index).tryWait(phase),
  };
}

/** The whole block must call it. The slots themselves are the caller's: a shared buffer with `stages` as its first axis. */
export function pipeline({ stages, producers = 1, consumers = 1 }: PipelineOptions): {
  producer: Producer;
  consumer: Consumer;
} {
  const [full, empty] = [mbarriers(stages, producers), mbarriers(stages, consumers)];
  // The phase before the first has ended, so the producer finds every slot empty at the start.
  const [writing, reading] = [cursor(stages, empty, 1), cursor(stages, full, 0)];
  return {
    producer: {
      acquire() {
        const index = writing.take();
        const barrier = full.at(index);
        return {
          index,
          barrier,
          commit: (bytes) => (bytes === undefined ? barrier.arrive() : barrier.expectBytes(bytes)),
        };
      },
      tryAcquire: writing.isReady,
      tail() {
        for (let slot = 0; slot < stages; slot++) writing.take();
      },
    },
    consumer: {
      wait() {
        const index = reading.take();
        const barrier = empty.at(index);
        return { index, barrier, release: () => barrier.arrive() };
      },
      tryWait: reading.isReady,
    },
  };
}

markAsLibrary(pipeline);
