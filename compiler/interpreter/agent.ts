/** What an operation sees of whoever runs it: a block, a role, or at the thread level, a thread. */
import type { Scalar } from "../../core/dtypes.js";
import { fromBits } from "../../core/scalars.js";
import type { Block, Op, Value } from "../ir/tile.js";
import type { BlockState, Task } from "./block.js";
import type { Elements } from "./elements.js";
import type { Poll } from "./polling.js";
import type { RankLink } from "./ranks/link.js";
import type { WrapWatcher } from "./wraps.js";

export const WARP_SIZE = 32;

/** What all the blocks of a launch share. */
export interface Environment {
  readonly grid: readonly number[];
  /** The bytes from the first element of the tensor at this address. */
  memoryAt(address: Scalar): DataView;
  print(line: string): void;
  definitionOf(value: Value): Op | undefined;
  /** Keeps the next cluster from starting, if there is one, and gives the indices of its first block. */
  cancelCluster(): readonly number[] | undefined;
  readonly wraps?: WrapWatcher;
  /** On a simulated rank. */
  readonly link?: RankLink;
}

/** Puts the elements of an asynchronous copy into their buffer. */
export type Landing = () => void;

/** The `cpAsync` copies that are in flight, in their groups. */
export interface CopyQueue {
  readonly open: Landing[];
  readonly committed: Landing[][];
}

/** The threads among which an agent counts, and with which it meets: those of the block, or of a role. */
export interface Team {
  /** 0 for the block. */
  readonly number: number;
  /** Along each axis. */
  readonly threads: readonly number[];
  /** Each of them is an agent. Otherwise one agent stands for all. */
  readonly isThreads: boolean;
}

export interface Agent {
  readonly environment: Environment;
  readonly blockIndex: readonly number[];
  readonly block: BlockState;
  readonly team: Team;
  readonly thread: number;
  readonly copies: CopyQueue;
  /** The innermost `while` loop that it is in. */
  readonly loop?: Poll;
  readonly read: (value: Value) => Elements;
  run(block: Block): Task<readonly Elements[]>;
  /** An agent that goes on from here by itself. */
  fork(team: Team, thread?: number): Agent;
}

export const numberIn = (agent: Agent, value: Value): number => Number(fromBits(value.dtype, agent.read(value)[0]));
