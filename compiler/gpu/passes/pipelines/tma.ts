/**
 * A pipeline of TMA copies. Each slot of the ring has an mbarrier that counts its bytes in. A trip ends with the threads
 * meeting, after which one of them refills the slot that the trip read; or, where a product is still reading that one,
 * the slot before it.
 */
import type { Value } from "../../../ir/tile.js";
import { swizzledLayout, type SwizzledLayout } from "../../../layout/boxes.js";
import { bytesIn, planOf, type BlockBuffer } from "../../block/ir.js";
import { loadsOfTrip, Ring, tileOf, tripExists, type Pipeline, type PipelineSite } from "./pipeline.js";

export function tmaPipeline(site: PipelineSite): Pipeline {
  const { b, analysis, loop, loads } = site;
  const { stages, productSpansTrips } = site.schedule;
  const tripsAhead = productSpansTrips ? stages - 1 : stages;
  const bytes = loads.reduce((sum, load) => sum + bytesIn(load.results[0]), 0);
  const ring = new Ring(
    site,
    loads.map((load) => swizzledLayout(planOf(load)) as SwizzledLayout),
  );
  const full: BlockBuffer = {
    space: "mbarriers",
    dtype: "u64",
    shape: [stages],
    name: "full",
    purpose: "the barriers of a pipeline",
    isPipelined: true,
  };

  function fill(trip: Value, slot: Value): void {
    const barrier = b.at(full, slot);
    function copyTiles(): void {
      b.gpu({ name: "mbarrierArrive", barrier, bytes: b.int(bytes) });
      loadsOfTrip(site, trip).forEach((load, i) => {
        b.span = load.span;
        b.gpu({ name: "tmaLoad", tile: tileOf(load), piece: ring.piece(i, slot), barrier });
      });
    }
    b.span = loop.span;
    b.oneThread(copyTiles, tripExists(site, trip));
  }

  b.gpu({ name: "allocate", buffer: full });
  b.oneThread(() => b.gpu({ name: "mbarrierInit", barrier: b.whole(full), meets: false }));
  // TMA must see the mbarriers, and in global memory whatever the kernel has acquired.
  b.gpu({ name: "fenceProxyAsync", sharedOnly: !analysis.ordering.hasAcquire });
  b.gpu({ name: "syncThreads" });
  ring.prime(tripsAhead, fill);
  return {
    inits: [ring.slot("slot", 0), Object.assign(b.int(0), { name: "parity" }), ring.slot("previousSlot", stages - 1)],
    begin(trip, [slot, parity, previous]) {
      b.gpu({ name: "mbarrierWait", barrier: b.at(full, slot), parity });
      ring.expose(slot);
      return {
        end() {
          ring.release();
          fill(b.apply("add", trip, tripsAhead), productSpansTrips ? previous : slot);
          const wraps = ring.isLast(slot);
          return [ring.after(slot, wraps), b.apply("select", wraps, b.apply("xor", parity, 1), parity), slot];
        },
      };
    },
    finish() {
      b.oneThread(() => b.gpu({ name: "mbarrierInvalidate", barrier: b.whole(full) }));
      b.gpu({ name: "free", buffer: full });
      ring.free();
    },
  };
}
