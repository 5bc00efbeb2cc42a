/** A pipeline with no shared memory: the next trip's tiles wait in registers. */
import type { Value } from "../../../ir/tile.js";
import { blockedLayout } from "../../../layout/blocked.js";
import { vectorBits, vectorIn } from "../../block/accesses.js";
import { inLayout, layoutOf, planOf, type PlacedValue } from "../../block/ir.js";
import { loadsOfTrip, tripExists, type Pipeline, type PipelineSite } from "./pipeline.js";

export function registerPipeline(site: PipelineSite): Pipeline {
  const { b, group, loop, loads } = site;

  function fetch(trip: Value): PlacedValue[] {
    const moved = loadsOfTrip(site, trip);
    const enabled = tripExists(site, trip);
    return moved.map((load) => {
      const plan = planOf(load);
      const layout = blockedLayout(group, plan, layoutOf(load.results[0], group));
      // Unpacking the elements now would make the thread wait for them.
      const tile = { ...inLayout(load.results[0], layout), packed: vectorBits(plan, vectorIn(layout, plan)) };
      b.append({ ...load, enabled, results: [tile] });
      return tile;
    });
  }

  return {
    inits: fetch(b.constant(loop.trips.dtype, 0)),
    begin(trip, tiles, replacements) {
      loads.forEach((load, i) => replacements.set(load.results[0], tiles[i]));
      let next: readonly Value[] = [];
      return { startLaterLoads: () => void (next = fetch(b.apply("add", trip, 1))), end: () => next };
    },
    finish() {},
  };
}
