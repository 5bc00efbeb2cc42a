/** A pipeline with no shared memory: the next trip's tiles wait in registers. */
import type { Value } from "../../../ir/tile.js";
import { blockedLayout } from "../../../layout/blocked.js";
import type { Layout } from "../../../layout/layout.js";
import { layoutForAccess, vectorBits, vectorIn } from "../../block/accesses.js";
import { layoutOf, planOf, type PlacedValue } from "../../block/ir.js";
import { provenWidth } from "../indexed-width.js";
import { feedsProduct } from "../load-paths.js";
import type { Read } from "../lookahead.js";
import { Cursor, type CursorTrip } from "./cursor.js";
import type { Pipeline, PipelineSite } from "./pipeline.js";

/** A tile waits in the layout of its users, with copies in many threads, if it then takes at most this much of each. */
const COPIED_BYTES = 32;

function layoutToWaitIn({ analysis, group }: PipelineSite, load: Read): Layout {
  const plan = planOf(load);
  const wanted = layoutOf(load.results[0], group);
  const blocked = blockedLayout(group, plan, wanted);
  const direct = load.kind === "gather" ? wanted : layoutForAccess(group, plan, wanted, true);
  if (direct.count * plan.elementBytes <= COPIED_BYTES && direct.copyMask !== 0) return direct;
  return feedsProduct(analysis, load.results[0]) || direct.count > blocked.count ? blocked : direct;
}

export function registerPipeline(site: PipelineSite): Pipeline {
  const { b, analysis, loads } = site;
  const layouts = loads.map((load) => layoutToWaitIn(site, load));
  const cursor = new Cursor(site, loads, layouts);
  // Unpacking the elements at once would make the thread wait for them.
  const packings = loads.map((load, i) => {
    const plan = planOf(load);
    const vector = load.kind === "gather" ? provenWidth(analysis, load) : plan.vector;
    return vectorBits(plan, vectorIn(layouts[i], { ...plan, vector }));
  });

  /** Gives the tiles of this trip, and then the cursor's state for the next. */
  function fetch(trip: Value, state: readonly Value[]): Value[] {
    const tiles: PlacedValue[] = [];
    function loadTiles(later: CursorTrip): void {
      packings.forEach((packed, i) => {
        const load = later.read(i);
        tiles.push({ ...load.results[0], packed });
        b.append({ ...load, results: [tiles[i]] });
      });
    }
    const next = cursor.step(trip, state, loadTiles);
    return [...tiles, ...next];
  }

  return {
    inits: fetch(cursor.tripNumbered(0), cursor.start()),
    begin(trip, state) {
      let next: readonly Value[] = [];
      return {
        tileOf: (i) => state[i],
        startLaterLoads: () => void (next = fetch(b.apply("add", trip, 1), state.slice(loads.length))),
        end: () => next,
      };
    },
    finish() {},
  };
}
