/**
 * A rough time for a product with a given tiling: that of its slowest resource, plus what starting and ending cost. It
 * scales the table's times to other sizes, and ranks the candidates where the table has no row.
 */
import { bytesOf } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Machine } from "../../registry/context.js";
import { hasWarpgroups } from "../shared/machines.js";
import { hasMatrixUnits, sharedBytesOf, stageBytes } from "./candidates.js";
import { splitsOf, tilesOf, type ProductProblem, type ProductTiling } from "./problem.js";

/** What one multiprocessor does in a microsecond. They follow the timing model. */
interface Rates {
  /** Operations on 16-bit factors, at the full clock. */
  readonly matrix: number;
  /** Bytes from memory and from L2 while all multiprocessors read, and from L2 while few do. */
  readonly memory: number;
  readonly cache: number;
  readonly port: number;
  /** Microseconds from the start of a stage's load until the stage is free again. */
  readonly latency: number;
  /** Microseconds that TMA and the largest instructions add to a launch. */
  readonly start: number;
  /** By what factor the power limit slows those instructions while every multiprocessor runs them. */
  readonly throttle: number;
}

const H100: Rates = {
  matrix: 8.1e6,
  memory: 24e3,
  cache: 69e3,
  port: 200e3,
  latency: 0.85,
  start: 0.3,
  throttle: 1.62,
};
const B200: Rates = {
  matrix: 16.1e6,
  memory: 49e3,
  cache: 143e3,
  port: 200e3,
  latency: 0.98,
  start: 0.7,
  throttle: 1.85,
};
/** Only the ranking matters, so these stand for every other GPU too. */
const A100: Rates = { matrix: 2.9e6, memory: 17e3, cache: 49e3, port: 85e3, latency: 0.7, start: 0, throttle: 1 };

/** Operations in a microsecond, where the ordinary lanes multiply. */
const LANE_RATE = 0.4e6;
/** Bytes in a microsecond that a multiprocessor stores. */
const STORE_RATE = 64e3;
/** In microseconds: a launch with its first load, the start of a further block, and one `mma.sync` after another. */
const LAUNCH = 1.9;
const BLOCK_START = 1;
const DEPENDENT_MMA = 0.026;
const MOST_RESIDENT_WARPS = 16;
/** A partial sum is read once, and part of its store is hidden. */
const PARTIAL_BYTES = 5;

const ratesOf = (machine: Machine): Rates =>
  machine.target === "sm_90a" ? H100 : hasWarpgroups(machine) ? B200 : A100;

/** Whether the tile goes to `wgmma` or `tcgen05`, which read their operands from shared memory by themselves. */
function isForWarpgroups(
  { BM, BN, SWAP, warps = 4 }: ProductTiling,
  { dtype }: ProductProblem,
  machine: Machine,
): boolean {
  const [rows, columns] = SWAP ? [BN, BM] : [BM, BN];
  return hasWarpgroups(machine) && hasMatrixUnits(machine, dtype) && warps >= 4 && rows >= 64 && columns >= 16;
}

/** How long the products of one step take. `busy` is the share of the multiprocessors that work. */
function stepTime(tiling: ProductTiling, problem: ProductProblem, machine: Machine, busy: number): number {
  const { BM, BN, BK, DOT } = tiling;
  const { dtype } = problem;
  const operations = 2 * BM * BN * BK;
  if (DOT) return (3 * operations) / LANE_RATE;
  const rate = hasMatrixUnits(machine, dtype) ? (2 * ratesOf(machine).matrix) / bytesOf(dtype) : LANE_RATE;
  // The largest instructions run into the power limit. The others lose time to reading operands, the more in small tiles.
  const slowdown = isForWarpgroups(tiling, problem, machine)
    ? Math.max(1, 0.45 + (ratesOf(machine).throttle - 0.45) * busy)
    : 1 + 8 / BM + 8 / BN;
  return (operations / rate) * slowdown;
}

/** The greater of two times. Where they are close, each unit stalls the other at times, which adds up to an eighth. */
const contended = (a: number, b: number): number => (a ** 6 + b ** 6) ** (1 / 6);

export function estimatedMicroseconds(tiling: ProductTiling, problem: ProductProblem, machine: Machine): number {
  const { BM, BN, BK, DOT, NO_TMA, PERSISTENT, warps = 4, stages = 2 } = tiling;
  const { batch, m, n, k } = problem;
  const { processors } = machine;
  const rates = ratesOf(machine);
  const bytes = bytesOf(problem.dtype);
  const splits = splitsOf(tiling, problem, machine);
  const blocks = Math.max(1, tilesOf(tiling, problem) * splits);
  const steps = cdiv(cdiv(k, BK), splits);
  // The busiest multiprocessor has `own` tiles, and works on `resident` at once.
  const own = cdiv(blocks, processors);
  const fitting = Math.floor(sharedBytesOf(machine) / (stageBytes(tiling, problem) * (tiling.stages ?? 1)));
  const resident = PERSISTENT ? 1 : Math.max(1, Math.min(fitting, MOST_RESIDENT_WARPS / warps));
  const waves = cdiv(own, resident);

  const loaded = steps * (BM + BN) * BK * bytes;
  const reading = (blocks * loaded) / (processors * rates.cache);
  const multiplying = own * steps * stepTime(tiling, problem, machine, blocks / (own * processors));
  const slowest = Math.max(
    (((problem.sharesFactors ? 1 : batch) * (m * k + k * n) + batch * m * n) * bytes) / (processors * rates.memory),
    (own * loaded) / rates.port,
    contended(reading, multiplying),
    (waves * steps * rates.latency) / (stages - 1),
    DOT || isForWarpgroups(tiling, problem, machine) ? 0 : waves * steps * ((BK * bytes) / 32) * DEPENDENT_MMA,
  );
  const ends = waves * ((BM * BN * (splits > 1 ? 4 : 2)) / STORE_RATE) + (PERSISTENT ? 0 : (waves - 1) * BLOCK_START);
  const sum = splits > 1 ? LAUNCH + (PARTIAL_BYTES * splits * batch * m * n) / (processors * rates.memory) : 0;
  return LAUNCH + (NO_TMA ? 0 : rates.start) + slowest + ends + sum;
}

/** A space has at most so many tilings, and none whose estimate is more than so many times the best. */
const MOST_CANDIDATES = 6;
const SLOWEST = 1.5;

/** The candidates that are worth trying, the best first. Of equals, the earlier is preferred. */
export function mostPromising(
  all: readonly ProductTiling[],
  problem: ProductProblem,
  machine: Machine,
): ProductTiling[] {
  const timed = all.map((tiling) => ({ tiling, time: estimatedMicroseconds(tiling, problem, machine) }));
  timed.sort((a, b) => a.time - b.time);
  const kept = timed.slice(0, MOST_CANDIDATES).filter(({ time }) => time <= SLOWEST * timed[0].time);
  return kept.map(({ tiling }) => tiling);
}
