/** One call of a function of NVSHMEM: its parameters, the rules on them, and the stages that it runs in. */
import { WORLD, type Scope } from "../../../../core/ranks/model.js";
import type { Request, Ticket } from "../../../../core/ranks/simulated.js";
import { fault } from "../../checker/faults.js";
import { lanesOf } from "../../machine/lanes.js";
import type { Warp } from "../../machine/warp.js";
import { addressIn } from "../../memory/transfer.js";
import { FIRST_LOCAL_ADDRESS } from "../../memory/windows.js";
import type { Address } from "../../translate/operands.js";
import { endOf } from "../heap.js";
import type { Journal } from "../journal.js";
import type { RankedLaunch } from "../ranked-launch.js";

/** The sizes of C's types. A team is an `int`. */
export const INT = 4;
export const POINTER = 8;
export const SIZE = 8;
export const UINT64 = 8;

/** A part of a function, which becomes one operation of the kernel. Lanes can sleep within one, or between two. */
export interface Stage {
  /** Whether the whole warp runs it together. */
  readonly converges?: boolean;
  run(call: Call, mask: number): void;
}

export interface LibraryFunction {
  /** The bytes of each. */
  readonly parameters: readonly number[];
  readonly result?: { readonly bytes: number; readonly isSigned?: boolean };
  /** The least that it may write to memory, in bytes. */
  readonly granule?: number;
  readonly stages: readonly Stage[];
}

/** The functions by name. Each is made when a kernel calls it. */
export type Catalogue = Map<string, () => LibraryFunction>;

export const RETURNS_INT = { bytes: INT, isSigned: true };

/** The forms for a warp and a block are NVSHMEM's own, and have its prefix for extensions. */
export const nameIn = (scope: Scope, operation: string): string =>
  scope === "thread" ? `nvshmem_${operation}` : `nvshmemx_${operation}_${scope}`;

/** What all executions of one call in the PTX text share. */
export interface CallSite {
  readonly name: string;
  readonly definition: LibraryFunction;
  /** Of the parameters, and then of the result. */
  readonly places: readonly Address[];
  /** As the module declares it. PTX widens a small integer. */
  readonly resultBytes: number;
}

/** The tickets that each warp's lanes wait for. */
const awaited = new WeakMap<Warp, (Ticket | undefined)[]>();

export class Call {
  readonly ranks: RankedLaunch;

  constructor(
    readonly warp: Warp,
    readonly site: CallSite,
  ) {
    const { ranks } = warp.launch;
    if (ranks === undefined) {
      throw fault(warp, "invalid-operation", `calls ${site.name}, but the device is no rank`, {
        hint: "call dist.init() first",
      });
    }
    this.ranks = ranks;
  }

  get journal(): Journal {
    return this.ranks.journalOf(this.warp);
  }

  get tickets(): (Ticket | undefined)[] {
    if (!awaited.has(this.warp)) awaited.set(this.warp, []);
    return awaited.get(this.warp) as (Ticket | undefined)[];
  }

  post(request: Request): Ticket {
    return this.ranks.turns.post(this.journal.callerAt(this.warp.operation), request);
  }

  /** Puts the lanes whose tickets are not done to sleep, to run this stage again. It gives the others. */
  awaitTickets(mask: number): number {
    const { tickets } = this;
    const waiting = lanesOf(mask).reduce(
      (lanes, lane) => (tickets[lane]?.isDone === false ? lanes | (1 << lane) : lanes),
      0,
    );
    if (waiting !== 0) this.warp.suspend(waiting, this.ranks.turns.sleepers, true);
    return mask & ~waiting;
  }

  int(lane: number, position: number): number {
    return this.warp.local.getInt32(this.offsetOf(lane, position), true);
  }

  /** A pointer or a size. */
  wide(lane: number, position: number): number {
    const offset = this.offsetOf(lane, position);
    return this.warp.local.getUint32(offset + 4, true) * 2 ** 32 + this.warp.local.getUint32(offset, true);
  }

  bits(lane: number, position: number): bigint {
    const { local } = this.warp;
    const offset = this.offsetOf(lane, position);
    const bytes = this.site.definition.parameters[position];
    if (bytes === 8) return local.getBigUint64(offset, true);
    if (bytes === 4) return BigInt(local.getUint32(offset, true));
    return BigInt(bytes === 2 ? local.getUint16(offset, true) : local.getUint8(offset));
  }

  /** All its arguments, to compare with another thread's. */
  argumentsOf(lane: number): bigint[] {
    return this.site.definition.parameters.map((_, position) => this.bits(lane, position));
  }

  give(lane: number, bits: bigint | number): void {
    const { definition, resultBytes } = this.site;
    if (definition.result === undefined) return;
    const { local } = this.warp;
    const { bytes, isSigned } = definition.result;
    const value = isSigned ? BigInt.asIntN(8 * bytes, BigInt(bits)) : BigInt.asUintN(8 * bytes, BigInt(bits));
    const offset = this.offsetOf(lane, definition.parameters.length);
    if (resultBytes === 8) local.setBigUint64(offset, value, true);
    else if (resultBytes === 4) local.setUint32(offset, Number(value), true);
    else if (resultBytes === 2) local.setUint16(offset, Number(value), true);
    else local.setUint8(offset, Number(value));
  }

  /** A rank of the world. */
  peer(lane: number, position: number): number {
    const peer = this.int(lane, position);
    const { size } = this.ranks.rank;
    if (peer >= 0 && peer < size) return peer;
    throw this.refuse(lane, `with rank ${peer}, but the ranks are 0 to ${size - 1}`);
  }

  /** Undefined if this rank is in no such team. */
  membersOf(team: number): readonly number[] | undefined {
    const { rank } = this.ranks;
    return team === WORLD ? Array.from({ length: rank.size }, (_, i) => i) : rank.membersOf(team);
  }

  /** Checks a range at a symmetric address, and gives the global address of a rank's copy of it. */
  symmetric(lane: number, position: number, bytes: number, alignment: number, rank = this.ranks.rank.rank): number {
    const { heap } = this.ranks;
    const address = this.wide(lane, position);
    const region = heap.allocationAt(address);
    const place = (): string => this.warp.launch.memory.describe(address);
    if (region === undefined) throw this.refuse(lane, `with ${place()}, which is not symmetric`, "out-of-bounds");
    if (address + bytes > endOf(region)) throw this.refuse(lane, `for ${bytes} bytes at ${place()}`, "out-of-bounds");
    if (address % alignment === 0) return heap.addressOn(rank, region, address);
    throw this.refuse(lane, `with ${place()}, which is not aligned to ${alignment}`, "misaligned-access");
  }

  /** `problem` ends the sentence "thread 0 calls the function ...". */
  refuse(lane: number, problem: string, code: Parameters<typeof fault>[1] = "invalid-operation"): Error {
    return fault(this.warp, code, `calls ${this.site.name} ${problem}`, { lane });
  }

  private offsetOf(lane: number, position: number): number {
    const { warp } = this;
    return (
      lane * warp.launch.program.localBytes + addressIn(warp, this.site.places[position], lane) - FIRST_LOCAL_ADDRESS
    );
  }
}

/** A stage in which each thread acts alone. */
export const perLane = (action: (call: Call, lane: number) => void): Stage => ({
  run(call, mask) {
    for (const lane of lanesOf(mask)) action(call, lane);
  },
});
