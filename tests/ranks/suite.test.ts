/** One program, which checks every operation against plain JavaScript, on every engine. */
import { expect, it } from "vitest";
import { isFullTier } from "../ops/tiers.js";
import { canRun, linesOfJob } from "./jobs.js";

type Job = [device: string, ranks: number, extent: string, ranksPerMachine?: number];

const QUICK: Job[] = [
  ["cpu", 1, "core"],
  ["cpu", 2, "wide"],
  ["cpu", 3, "wide", 2],
  ["cpu", 4, "core"],
  ["ref", 2, "wide"],
  ...[3, 4, 5, 6, 7, 8].map((ranks): Job => ["ref", ranks, "core"]),
  ["sim:sm_80", 2, "wide", 1],
  ["sim:sm_90a", 3, "core"],
];

const FULL: Job[] = [
  ...[1, 2, 3, 4].map((ranks): Job => ["cpu", ranks, "all"]),
  ["cpu", 3, "all", 1],
  ["cpu", 4, "all", 2],
  ...[2, 3, 4, 5, 6, 7, 8].map((ranks): Job => ["ref", ranks, "all"]),
  ["sim:sm_80", 2, "all", 1],
  ["sim:sm_90a", 3, "all"],
  ["sim:sm_100a", 8, "wide"],
];

const LEAST_COMPARISONS = { core: 90, wide: 150, all: 400 };

it.each((isFullTier ? FULL : QUICK).filter(([device]) => canRun(device)))(
  "%s with %i ranks passes the %s suite",
  async (device, ranks, extent, ranksPerMachine) => {
    const lines = await linesOfJob(device, ranks, "tests/ranks/programs/suite.ts", [extent], ranksPerMachine);
    expect(lines).toHaveLength(ranks);
    for (const [rank, line] of lines.entries()) {
      const [, comparisons] = new RegExp(`^rank ${rank} of ${ranks} made (\\d+) comparisons$`).exec(line)!;
      expect(Number(comparisons)).toBeGreaterThan(LEAST_COMPARISONS[extent]);
    }
  },
  600_000,
);
