import type { Block } from "../machine/block.js";
import { describeSet, lanesOf } from "../machine/lanes.js";
import type { Launch } from "../machine/launch.js";
import type { Warp } from "../machine/warp.js";
import { report, type Site } from "./faults.js";

/** Blocks usually hang alike, so a report shows only a few. */
const BLOCKS_SHOWN = 4;

function describeThreads(members: readonly (readonly [warp: Warp, lanes: number])[]): string {
  if (members.every(([warp, lanes]) => lanes === warp.live && lanes === -1)) {
    return describeSet(
      "warp",
      members.map(([{ index }]) => index),
    );
  }
  const threads = members.flatMap(([{ index }, lanes]) => lanesOf(lanes).map((lane) => 32 * index + lane));
  return describeSet(
    "thread",
    threads.sort((a, b) => a - b),
  );
}

/** One site for each set of threads that wait at the same instruction for the same thing. */
function sitesOf(block: Block): Site[] {
  const paths = block.warps.flatMap((warp) => warp.paths.map((path) => ({ warp, ...path })));
  const keyOf = ({ operation, queue }: (typeof paths)[number]): string => `${operation.pc} ${queue?.describe()}`;
  return [...new Map(paths.map((path) => [keyOf(path), path]))].map(([key, { operation, queue }]): Site => {
    const threads = describeThreads(
      paths.filter((path) => keyOf(path) === key).map(({ warp, lanes }) => [warp, lanes]),
    );
    const verb = /^\w+s /.test(threads) ? "wait" : "waits";
    return [`${threads} of ${block.name} ${verb} for ${queue?.describe()}`, operation];
  });
}

/** Says why no thread can go on. */
export function deadlock(launch: Launch): Error {
  const [cluster] = launch.resident;
  const blocks = cluster.blocks.filter(({ liveWarps }) => liveWarps > 0);
  for (const barrier of blocks.flatMap(({ mbarriers }) => [...mbarriers.values()])) {
    const starvation = barrier.starvation();
    if (starvation !== undefined) return starvation;
  }
  const sites = blocks.slice(0, BLOCKS_SHOWN).flatMap(sitesOf);
  const isSplit = ({ paths, converging }: Warp): boolean =>
    paths.length > 0 && paths.every(({ queue }) => queue === converging);
  if (blocks.some(({ warps }) => warps.some(isSplit))) {
    const hint = "all threads of a warp must reach the same barrier or collective instruction";
    return report(
      launch,
      "divergent-barrier",
      "the threads of a warp wait for each other at different places",
      sites,
      hint,
    );
  }
  return report(launch, "deadlock", "no thread can go on", sites);
}
