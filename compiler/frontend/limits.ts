/** What keeps any kernel, however wrong, from taking more than a moment or much memory to refuse. */
export const LIMITS = {
  /** Elements in one tile. */
  tileElements: 2 ** 20,
  /** Axes of one tile. */
  rank: 16,
  /** Trips of one unrolled loop. */
  unrolledTrips: 4096,
  /** Items in a compile-time array, and characters in a string. */
  length: 65536,
  /** Calls inside calls. */
  inliningDepth: 64,
  /** Run-time branches and loops inside each other. What follows a run-time `return` or `break` is inside a branch. */
  nesting: 160,
  /** Operations, after inlining and unrolling. */
  operations: 100_000,
  /** Expressions and statements evaluated while compiling. */
  steps: 1_000_000,
} as const;
