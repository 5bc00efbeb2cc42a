/** What the checker holds for one rank: its agents, and the state of its memory. */
import { HOST, type SymmetricRegion } from "../../../core/ranks/simulated.js";
import type { RunningKernel } from "../protocol.js";
import { Agent, type Timeline } from "./agent.js";
import { firstClock, type Clock } from "./clocks.js";
import type { Flag } from "./flags.js";
import { Shadow } from "./shadow.js";

export class CheckedRank implements Timeline {
  time = 0;
  readonly host: Agent;
  readonly shadow = new Shadow();
  /** By address. */
  readonly flags = new Map<number, Flag>();
  /** What the running kernel has released through words that are not symmetric, by address. */
  readonly ownWords = new Map<number, Clock>();
  /** Those of the running kernel that have done something. */
  readonly blocks = new Map<number, Agent>();
  private kernel: RunningKernel | undefined;

  constructor(
    readonly rank: number,
    size: number,
  ) {
    this.host = new Agent(rank, HOST, undefined, this, firstClock(size));
  }

  agentOf(block: number): Agent {
    // The end of a kernel that has failed may never have been read.
    if (block === HOST && this.kernel) this.endKernel();
    if (!this.kernel) return this.host;
    let agent = this.blocks.get(block);
    if (!agent) this.blocks.set(block, (agent = new Agent(this.rank, block, this.kernel, this, this.host.clock)));
    return agent;
  }

  beginKernel(kernel: RunningKernel): void {
    this.endKernel();
    this.kernel = kernel;
  }

  /** The host learns all that the blocks have known or read. It completes none of their puts. */
  endKernel(): void {
    const { host } = this;
    host.tick();
    host.now();
    for (const { clock, pending } of this.blocks.values()) {
      host.learn(clock);
      host.learn(pending);
    }
    this.blocks.clear();
    this.ownWords.clear();
    this.kernel = undefined;
  }

  forget({ address, byteLength }: SymmetricRegion): void {
    this.shadow.forget(address, address + byteLength);
    for (const word of this.flags.keys()) if (word >= address && word < address + byteLength) this.flags.delete(word);
  }
}
