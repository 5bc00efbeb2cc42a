/**
 * Which thread holds which elements of a tile, as a linear map over GF(2) from the bits of a register's, a lane's and a
 * warp's number to an element's position (Zhou et al., "Linear Layouts", 2025).
 *
 * A 4x8 tile on 8 lanes with `register = [1, 16]` and `lane = [2, 4, 8]` lies like this, each cell naming its lane:
 *
 *     0 0 1 1 2 2 3 3
 *     4 4 5 5 6 6 7 7
 *     0 0 1 1 2 2 3 3
 *     4 4 5 5 6 6 7 7
 *
 * Each basis is one bit of the position. A lane's or a warp's may also be 0: those threads hold copies. The register
 * bits are then whichever remain, so two layouts that give each thread the same elements are the same layout.
 */
import { internalError } from "../../core/errors.js";
import { apply, bitCount, depositBits, extractBits, singleBits, union } from "./bits.js";

/** The threads that share a tile. */
export interface Geometry {
  readonly laneBits: number;
  readonly warpBits: number;
}

export class Layout {
  /** The bases of a thread's number: those of its lane, then those of its warp. */
  readonly thread: readonly number[];
  readonly registerMask: number;
  /** The register bits, in the order in which the consumer would like them packed into words. */
  readonly register: readonly number[];
  /** Equal for layouts that differ at most in that order. */
  readonly key: string;

  /** `mask` has all the bits of a position. `preferred` names the first register bits. */
  constructor(
    readonly mask: number,
    readonly lane: readonly number[],
    readonly warp: readonly number[],
    preferred: readonly number[] = [],
  ) {
    this.thread = [...lane, ...warp];
    const taken = union(this.thread);
    if (taken & ~mask || bitCount(taken) !== this.thread.filter(Boolean).length) {
      throw internalError(`the bases [${this.thread.join()}] are not distinct bits of ${mask}`);
    }
    this.registerMask = mask & ~taken;
    const first = preferred.filter((bit) => bit & this.registerMask);
    this.register = [...first, ...singleBits(this.registerMask & ~union(first))];
    this.key = `${mask}:${this.thread.join()}`;
  }

  /** Every thread holds every element. */
  static replicated({ laneBits, warpBits }: Geometry, mask = 0): Layout {
    return new Layout(mask, Array<number>(laneBits).fill(0), Array<number>(warpBits).fill(0));
  }

  /** Elements per thread. */
  get count(): number {
    return 1 << this.register.length;
  }

  /** The bits of a thread's number that choose between copies. */
  get copyMask(): number {
    return union(this.thread.map((base, i) => (base === 0 ? 1 << i : 0)));
  }

  private mapped(mask: number, f: (base: number) => number): Layout {
    return new Layout(mask, this.lane.map(f), this.warp.map(f), this.register.map(f));
  }

  /** The layout of the same elements once the bits of their positions are permuted. */
  permuted(bases: readonly number[]): Layout {
    return this.mapped(this.mask, (base) => apply(bases, base));
  }

  /** The layout of a tile that lacks these bits. The threads that they told apart hold copies. */
  without(dropped: number): Layout {
    if (dropped === 0) return this;
    const kept = this.mask & ~dropped;
    return this.mapped(extractBits(kept, kept), (base) => extractBits(base, kept));
  }

  /** The layout of a tile that also has the bits `added`, in registers. The inverse of `without`. */
  withRegisters(added: number): Layout {
    const mask = ((this.mask + 1) << bitCount(added)) - 1;
    return this.mapped(mask, (base) => depositBits(base, mask & ~added));
  }

  /** Each thread also holds what the threads that differ from it in these bits of the position did. */
  gathering(bits: number): Layout {
    return this.mapped(this.mask, (base) => base & ~bits);
  }
}
