/** Clusters of blocks, from sm_90 on. */
import type { Clusters } from "../../gpu/instructions.js";
import { scalar, type ThreadBuilder } from "../../thread/builder.js";
import type { Register } from "../../thread/ir.js";
import type { Architecture } from "./architectures.js";
import { nativeMbarriers } from "./mbarrier.js";

const SYNC = "barrier.cluster.arrive; barrier.cluster.wait;";

const specialRegister = (b: ThreadBuilder, name: string): Register =>
  b.native(`mov.u32 $0, %${name};`, [], [scalar("i32")], "pure")[0];

export function clustersOf({ sm }: Architecture): Clusters {
  return {
    index: (b, axis) => specialRegister(b, `clusterid.${"xyz"[axis]}`),
    rank: (b) => specialRegister(b, "cluster_ctarank"),
    sync: (b) => void b.native(SYNC, []),
    publishMbarriers: (b) => void b.native(`fence.mbarrier_init.release.cluster; ${SYNC}`, []),
    arriveAt(b, barrier, block) {
      const arrive = `mbarrier.arrive.release.cluster.shared::cluster.b64 _, [there+${barrier.offset}];`;
      b.native(`{ .reg .b32 there; mapa.shared::cluster.u32 there, $0, $1; ${arrive} }`, [barrier.base, block]);
    },
    mbarriers: nativeMbarriers(sm, ".acquire.cluster"),
  };
}
