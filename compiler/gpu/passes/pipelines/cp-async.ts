/**
 * A pipeline of `cp.async`. Each trip waits for its own copies, meets the other threads, and refills the slot that the
 * trip before it read. The one barrier both publishes the new tile and frees the old one.
 */
import type { LoadOp, Value } from "../../../ir/tile.js";
import { blockedLayout } from "../../../layout/blocked.js";
import { swizzledLayout } from "../../../layout/boxes.js";
import type { Layout } from "../../../layout/layout.js";
import { exchangeLayout, type SharedLayout } from "../../../layout/swizzle.js";
import { vectorBits, vectorIn } from "../../block/accesses.js";
import type { Analysis } from "../../block/analysis.js";
import { layoutOf, planOf, productPlanOf } from "../../block/ir.js";
import { loadsOfTrip, Ring, tileOf, tripExists, type Pipeline, type PipelineSite } from "./pipeline.js";

/** Whether the tensor cores read the tile straight from shared memory. */
function isReadInPlace(analysis: Analysis, tile: Value): boolean {
  return analysis.usersOf(tile).some((user) => {
    if (user.kind === "reshape" || user.kind === "permute") return isReadInPlace(analysis, user.results[0]);
    return (
      user.kind === "mma" && (["a", "b"] as const).some((side) => user[side] === tile && !productPlanOf(user)[side])
    );
  });
}

/** The layout of a tile that the threads copy in and read out. */
function layoutForThreads({ target, group }: PipelineSite, load: LoadOp, writer: Layout): SharedLayout {
  const plan = planOf(load);
  return exchangeLayout({
    writer,
    reader: layoutOf(load.results[0], group),
    elementBytes: plan.elementBytes,
    readsMatrices: target.loadMatrices !== undefined,
    required: vectorBits(plan, vectorIn(writer, plan)),
  });
}

export function copyPipeline(site: PipelineSite): Pipeline {
  const { b, analysis, group, loop, loads } = site;
  const { stages } = site.schedule;
  const copiers = loads.map((load) => blockedLayout(group, planOf(load)));
  const forTensorCores = loads.map((load) =>
    isReadInPlace(analysis, load.results[0]) ? swizzledLayout(planOf(load)) : undefined,
  );
  const ring = new Ring(
    site,
    loads.map((load, i) => forTensorCores[i] ?? layoutForThreads(site, load, copiers[i])),
  );

  function fill(trip: Value, slot: Value): void {
    const moved = loadsOfTrip(site, trip);
    const exists = tripExists(site, trip);
    moved.forEach((load, i) => {
      b.span = load.span;
      const tile = tileOf(load, { ...planOf(load), copiers: copiers[i] }, exists);
      b.gpu({ name: "cpAsync", tile, piece: ring.piece(i, slot) });
    });
    b.gpu({ name: "cpAsyncCommit" });
    b.span = loop.span;
  }

  ring.prime(stages - 1, fill);
  return {
    inits: [ring.slot("slot", 0), ring.slot("previousSlot", stages - 1)],
    begin(trip, [slot, previous]) {
      b.gpu({ name: "cpAsyncWait", pending: stages - 2 });
      if (forTensorCores.some(Boolean)) b.gpu({ name: "fenceProxyAsync", sharedOnly: true });
      ring.release(true);
      ring.expose(slot);
      return {
        startLaterLoads: () => fill(b.apply("add", trip, stages - 1), previous),
        end: () => [ring.after(slot), slot],
      };
    },
    finish() {
      b.gpu({ name: "cpAsyncWait", pending: 0 });
      ring.free();
    },
  };
}
