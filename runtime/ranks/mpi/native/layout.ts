/** What the host and the native functions share. */
import { CACHE_LINE } from "../../../../compiler/cpu/processor.js";
import { MOST_FACTS } from "../../../../compiler/ir/ranks.js";
import { GATHERED_BYTES } from "../../engine.js";
import { Structure } from "./structure.js";

/** How many teams a rank can be in at once. The remainder of a handle by this is the team's place in the table. */
export const MOST_TEAMS = 256;

/** A type and an operation for each dtype and reduction. */
export const REDUCER = new Structure({ type: "ptr", op: "ptr" });

/** There is one, `@tilec_mpi_state`. */
export const STATE = new Structure({
  /** A `pthread_mutex_t`. It is held around every call of MPI, which then need not be `MPI_THREAD_MULTIPLE`. */
  lock: 128,
  /** The `pthread_key_t` of each thread's `FRAME`. */
  key: "i64",
  progressThread: "ptr",
  /** While it is not 0, the progress thread runs. */
  isProgressing: "i32",
  /** Set once this rank has left a collective that it had entered, after which the ranks cannot get back in step. */
  isBroken: "i32",
  worldRank: "i32",
  worldSize: "i32",
  teams: "ptr",
  segments: "ptr",
  segmentCount: "i64",
  /** Whether any segment has a `window`. */
  hasWindows: "i32",
  /** Of `REDUCER`, by the dtype's code and then the reduction's. */
  reducers: "ptr",
  /** The most that one call of MPI moves, since its counts have 32 bits. */
  messageBytes: "i64",
  noticeComm: "ptr",
  /** The latest `NOTICE` from each rank of the world, and then the outboxes. */
  notices: "ptr",
  /** The number, from 1, of the current vote on whether all blocks wait. `deadlocks.ts` explains these three. */
  ballot: "i64",
  votes: "i64",
  /** Whether no block has woken since this rank's last notice. */
  isSteady: "i32",
});

/** One rank's call of a collective. All but `payload` is one cache line. */
export const CALL = new Structure(
  {
    /** Its number among the team's collectives. */
    sequence: "i64",
    /** These five must be the same on every member. `to` and `from` are positions in the heap. */
    kind: "i32",
    root: "i32",
    count: "i64",
    to: "i64",
    from: "i64",
    handle: "i32",
    /** Whether nothing else runs on the rank: the caller is the host, or a kernel's only block. */
    isAlone: "i32",
    padding: 16,
    /** What a `gather` brings. */
    payload: GATHERED_BYTES,
  },
  CACHE_LINE,
);

export const TEAM = new Structure({
  /** -1 if this place in the table is free. */
  handle: "i32",
  rank: "i32",
  size: "i32",
  isBusy: "i32",
  /** Of the last collective that this rank has entered. It only grows, even when a new team takes the place. */
  sequence: "i64",
  comm: "ptr",
  /** The world's rank, an `i32`, of each member. */
  members: "ptr",
  /** The address of each member's two `CALL`s in shared memory, or null unless all members share memory. */
  boards: "ptr",
  /** Each member's latest `CALL`. */
  calls: "ptr",
});

/** Says that all the blocks of a rank have waited long, and what one of them waits for. */
export const NOTICE = new Structure({
  round: "i64",
  /** The round of the first notice after which no block has woken. */
  steadySince: "i64",
  /** The `sequence` of each place in the table of teams. */
  sequences: 8 * MOST_TEAMS,
  /** It is 0 for a signal. These four describe a collective, whose members are evenly spaced in the world. */
  teamSize: "i32",
  firstMember: "i32",
  lastMember: "i32",
  call: CALL.bytes,
  /** These four describe a signal. The flag is a position in the heap. */
  flag: "i64",
  seen: "i64",
  comparison: "i32",
  wanted: "i64",
});

/** Notices are sent from so many places, after those of the ranks. */
export const OUTBOXES = 2;

/** A piece of the symmetric heap. */
export const SEGMENT = new Structure({
  base: "ptr",
  bytes: "i64",
  /** The position of `base` in the heap, which is the same on every rank. */
  origin: "i64",
  /** The address here of each rank's `base`, or null. */
  peers: "ptr",
  /** An `MPI_Win` over the world, if some ranks cannot address each other's copies. */
  window: "ptr",
  /** Whether puts through `window` may be in flight. */
  isDirty: "i32",
});

/** Why a launch has failed. */
export const FAILURE = {
  none: 0,
  check: 1,
  disagreed: 2,
  deadlock: 3,
  busy: 4,
  exhausted: 5,
  noWindow: 6,
  assertion: 7,
} as const;

/** The site of a collective of the host. That of a kernel's wait is its position in `waitsIn`. */
export const NO_SITE = -1;

/** A kernel's launch, or a collective of the host. */
export const LAUNCH = new Structure({
  entry: "ptr",
  parameters: "ptr",
  scratchBytes: "i64",
  waits: "i32",
  /** The word of the device log that a failed assertion sets, or null. */
  assertionFlag: "ptr",
  /** These two count only if the kernel waits and has several blocks. */
  nextBlock: "i64",
  finishedBlocks: "i64",
  /** The threads that have been started beyond the pool's, and are still running. */
  extraThreads: "i32",
  failure: "i32",
  /** Which check failed, or on which team. */
  subject: "i32",
  facts: 8 * MOST_FACTS,
});

/** The parameters of a collective of the host. */
export const HOST_CALL = new Structure({
  handle: "i32",
  kind: "i32",
  to: "ptr",
  from: "ptr",
  count: "i64",
  root: "i32",
});

/** A thread's state while it runs blocks. */
export const FRAME = new Structure({
  /** Room for the `jmp_buf` of any C library. */
  exit: 512,
  launch: "ptr",
  grid: "ptr",
  blocks: "i64",
  /** These two are of the current block. */
  hasRecruited: "i32",
  polls: "i32",
  /** The buffer of a tile that is put or got through a window, and the run of consecutive elements at its end. */
  staging: "ptr",
  isPut: "i32",
  runPeer: "i32",
  runAddress: "ptr",
  runStart: "i64",
  runEnd: "i64",
});

/** The state of one wait. It starts as zeros. */
export const WAIT = new Structure({
  since: "i64",
  turns: "i32",
  site: "i32",
  /** The last ballot that the block has heard of, and the last in which it has voted. */
  knownBallot: "i64",
  votedBallot: "i64",
  /** The `TEAM` of a collective, or null for a signal, which the other three describe. */
  team: "ptr",
  flag: "ptr",
  comparison: "i32",
  wanted: "i64",
});

export const state = "@tilec_mpi_state";
