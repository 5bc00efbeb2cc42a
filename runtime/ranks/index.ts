/**
 * Many GPUs and many machines: ranks, symmetric tensors, and collectives within kernels.
 *
 * @module tilec/dist
 */
import { hostOnly } from "../../compiler/frontend/builtins/define.js";
import { finalize, init } from "./lifecycle.js";
import { simulate } from "./simulated/simulate.js";
import { uniqueId } from "./nvshmem/bootstrap.js";
import { symmetric } from "./symmetric.js";
import { destroyTeam, split, splitGrid } from "./teams.js";

export type { ScopeOptions, Team, TeamOptions } from "../../compiler/api/ranks.js";
export {
  atomicAdd,
  atomicAnd,
  atomicCas,
  atomicExchange,
  atomicLoad,
  atomicOr,
  atomicStore,
  atomicXor,
} from "../../compiler/frontend/builtins/ranks/atomics.js";
export {
  fence,
  get,
  getTensor,
  put,
  putSignal,
  putTensor,
  quiet,
  signal,
  waitSignal,
} from "../../compiler/frontend/builtins/ranks/transfers.js";
export type { Reduction, Scope } from "../../core/ranks/model.js";
export { allGather, allReduce, allToAll, barrier, broadcast, rank, reduceScatter, size, sync } from "./collectives.js";
export type { InitOptions } from "./open.js";
export type { CollectiveOptions } from "./queued.js";
export type { SimulateOptions } from "./simulated/simulate.js";
export { destroyTeam, finalize, init, simulate, split, splitGrid, symmetric, uniqueId };

hostOnly(
  "call it before or after the launch, and pass the kernel its tensors and teams",
  {
    destroyTeam,
    finalize,
    init,
    simulate,
    split,
    splitGrid,
    symmetric,
    uniqueId,
  },
  "tilec/dist",
);
