/** One kernel for each operation of `tilec/dist` that links much of NVSHMEM. `-D SCOPE=...` picks who takes part. */
import { kernel, type f32, type Tensor, type u64 } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";

type Vector = Tensor<f32, 1>;

interface Constants {
  readonly SCOPE?: dist.Scope;
}

export const barrier = kernel(({ SCOPE = "block" }: Constants) => dist.barrier({ scope: SCOPE }));

export const sync = kernel(({ SCOPE = "block" }: Constants) => dist.sync({ scope: SCOPE }));

export const allReduce = kernel((to: Vector, from: Vector, { SCOPE = "block" }: Constants) =>
  dist.allReduce(to, from, "sum", { scope: SCOPE }),
);

export const reduceScatter = kernel((to: Vector, from: Vector, { SCOPE = "block" }: Constants) =>
  dist.reduceScatter(to, from, "sum", { scope: SCOPE }),
);

export const allGather = kernel((to: Vector, from: Vector, { SCOPE = "block" }: Constants) =>
  dist.allGather(to, from, { scope: SCOPE }),
);

export const broadcast = kernel((to: Vector, from: Vector, { SCOPE = "block" }: Constants) =>
  dist.broadcast(to, from, 0, { scope: SCOPE }),
);

export const allToAll = kernel((to: Vector, from: Vector, { SCOPE = "block" }: Constants) =>
  dist.allToAll(to, from, { scope: SCOPE }),
);

/** The time of `ptxas` grows faster than the code does, so this takes longer than its parts together. */
export const allCollectives = kernel((to: Vector, from: Vector, { SCOPE = "block" }: Constants) => {
  dist.barrier({ scope: SCOPE });
  dist.allReduce(to, from, "sum", { scope: SCOPE });
  dist.reduceScatter(to, from, "sum", { scope: SCOPE });
  dist.allGather(to, from, { scope: SCOPE });
  dist.broadcast(to, from, 0, { scope: SCOPE });
  dist.allToAll(to, from, { scope: SCOPE });
});

/** Every way to reach one peer. */
export const transfers = kernel(
  (x: Vector, y: Vector, signals: Tensor<u64, 1>, peer: number, { SCOPE = "block" }: Constants) => {
    dist.putTensor(y, x, peer, { scope: SCOPE });
    dist.getTensor(y, x, peer, { scope: SCOPE });
    dist.putSignal(y, [0], t.load(x, [0], [1024]), signals, [0], 1, peer);
    dist.waitSignal(signals, [0], 1);
    t.store(x, [0], dist.get(y, [1], [1024], peer));
    dist.atomicAdd(signals, [1], 1, peer);
    dist.quiet();
  },
);
