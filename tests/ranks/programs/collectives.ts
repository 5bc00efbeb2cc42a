/** Every collective, in kernels and from the host, against plain JavaScript. */
import { f32, i32, kernel, launch, tensor } from "tilec";
import * as arch from "tilec/arch";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";
import { operationsOn, part, range, reduced, same, sample } from "./oracle.js";

/** Each has a row for each operation where it takes one. */
function everyCollective(x, operations, root, options) {
  operations.forEach((operation, i) => {
    dist.barrier(options);
    dist.allReduce(x.all.select(0, i), x.from, operation, options);
    dist.sync(options);
    dist.reduceScatter(x.scattered.select(0, i), x.from, operation, options);
  });
  dist.barrier(options);
  dist.allGather(x.gathered, x.from, options);
  dist.barrier(options);
  dist.broadcast(x.copied, x.from, root, options);
  dist.barrier(options);
  dist.allToAll(x.exchanged, x.from, options);
  dist.barrier(options);
  dist.allReduce(x.from, x.from, operations[0], options);
}

const inTiles = kernel((x, root, team, { OPERATIONS, SCOPE }) => {
  everyCollective(x, OPERATIONS, root, { team, scope: SCOPE });
});

const inThreads = kernel(
  (x, root, team, { OPERATIONS, SCOPE }) => {
    const takesPart = SCOPE === "block" || (SCOPE === "warp" ? arch.warpIdx() === 1 : arch.threadIdx(0) === 37);
    if (takesPart) everyCollective(x, OPERATIONS, root, { team, scope: SCOPE });
  },
  { threads: [64] },
);

const WAYS = {
  host: (x, operations, root, team) => everyCollective(x, operations, root, { team }),
  tiles: (x, OPERATIONS, root, team, SCOPE) =>
    launch(inTiles, [1], [x, root, team], { constants: { OPERATIONS, SCOPE } }),
  threads: (x, OPERATIONS, root, team, SCOPE) =>
    launch(inThreads, [1], [x, root, team], { constants: { OPERATIONS, SCOPE } }),
};

/** `members` are the ranks of this rank's team. Every rank of the world calls it, with teams of one `size`. */
export function checkCollectives({ dtype, way, scope = "block", count, team, members, size = members.length }) {
  const operations = operationsOn(dtype);
  const whole = count * size;
  const room = (...shape) => dist.symmetric(shape, { dtype });
  const x = {
    from: room(whole),
    all: room(operations.length, whole),
    scattered: room(operations.length, count),
    gathered: room(size, whole),
    copied: room(whole),
    exchanged: room(whole),
  };
  if (team.rank >= 0) {
    const inputs = members.map((rank) => sample(dtype, rank, whole));
    const results = operations.map((operation) => reduced(dtype, operation, inputs));
    const ownParts = (lists) => lists.flatMap((list) => part(list, team.rank, size));
    const what = `${dtype.name} by ${way} (${scope}), ${count} each`;
    x.from.copyFrom(inputs[team.rank]);
    WAYS[way](x, operations, size - 1, team, scope);
    same(x.all, results.flat(), `allReduce of ${what}`);
    same(x.scattered, ownParts(results), `reduceScatter of ${what}`);
    same(x.gathered, inputs.flat(), `allGather of ${what}`);
    same(x.copied, inputs[size - 1], `broadcast of ${what}`);
    same(x.exchanged, ownParts(inputs), `allToAll of ${what}`);
    same(x.from, results[0], `allReduce in place of ${what}`);
  }
  for (const each of Object.values(x)) each.dispose();
}

const step = kernel((mine, total) => {
  t.store(mine, [0], t.full([256], dist.rank(), f32));
  dist.barrier();
  dist.allReduce(total, mine, "sum");
});

export function checkFirstExample({ size }) {
  const [mine, total] = [dist.symmetric([256], { dtype: f32 }), dist.symmetric([256], { dtype: f32 })];
  launch(step, [1], [mine, total]);
  same(total, Array(256).fill((size * (size - 1)) / 2), "the sum of the ranks");
}

const byBlocks = kernel((x, ids, seen) => {
  const team = t.load(ids, [t.bid(0)], []);
  const own = x.select(0, t.bid(0));
  t.store(seen, [t.bid(0), 0], dist.rank({ team }));
  t.store(seen, [t.bid(0), 1], dist.size({ team }));
  t.store(own, [0], t.arange(8) + dist.rank());
  dist.barrier({ team });
  dist.allReduce(own, own, "sum", { team });
});

/** Rows and columns of ranks, a team that leaves some out, and blocks that use different teams at once. */
export function checkTeams(world) {
  const width = world.size % 2 === 0 ? 2 : world.size;
  const { row, column } = dist.splitGrid(world, width);
  const inRow = range(world.size).filter((rank) => Math.floor(rank / width) === Math.floor(world.rank / width));
  const inColumn = range(world.size).filter((rank) => rank % width === world.rank % width);
  checkCollectives({ dtype: i32, way: "tiles", count: 3, team: column, members: inColumn });

  const start = Math.min(1, world.size - 1);
  const some = dist.split(world, { start, stride: 2 });
  const members = range(world.size).filter((rank) => rank >= start && (rank - start) % 2 === 0);
  checkCollectives({ dtype: i32, way: "host", count: 3, team: some, members });

  const x = dist.symmetric([2, 8], { dtype: i32 });
  const seen = tensor(new Int32Array(4), { shape: [2, 2] });
  launch(byBlocks, [2], [x, tensor([row.id, column.id], { dtype: i32 }), seen]);
  const sums = (ranks) => range(8).map((i) => ranks.reduce((sum, rank) => sum + rank + i, 0));
  same(x, [...sums(inRow), ...sums(inColumn)], "a team for each block");
  same(seen, [inRow.indexOf(world.rank), inRow.length, inColumn.indexOf(world.rank), inColumn.length], "rank and size");
  for (const team of [row, column, some]) dist.destroyTeam(team);
}
