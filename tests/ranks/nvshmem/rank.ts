/**
 * One rank of a job on the stand-ins: `rank.ts SCENE [ID_FILE RANK SIZE]`. It prints the cards whose contexts are open,
 * and the default device.
 */
import assert from "node:assert/strict";
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import koffi from "koffi";
import * as tilec from "tilec";
import { capture, f32, getDevice, i32, type Tensor } from "tilec";
import * as dist from "tilec/dist";

const CARDS = 4;

const [scene, idFile, rankText, sizeText] = process.argv.slice(2);
const driver = koffi.load(process.env.TILEC_LIBCUDA!);
driver.func("void standInConfigure(int, int, int, size_t, void *)")(13000, CARDS, 80, 2 ** 28, null);

async function join(): Promise<dist.Team> {
  if (!idFile) return dist.init();
  const rank = Number(rankText);
  if (rank === 0) {
    writeFileSync(`${idFile}.new`, `${dist.uniqueId()}\n`);
    renameSync(`${idFile}.new`, idFile);
  }
  while (!existsSync(idFile)) await setTimeout(10);
  return dist.init({ uniqueId: readFileSync(idFile, "utf8"), rank, size: Number(sizeText) });
}

const world = await join();

const range = <T>(length: number, at: (i: number) => T): T[] => Array.from({ length }, (_, i) => at(i));
const numbers = (x: Tensor): number[] => Array.from(x.toArray() as ArrayLike<number>, Number);

const COMBINE: Record<dist.Reduction, (a: number, b: number) => number> = {
  sum: (a, b) => a + b,
  prod: (a, b) => a * b,
  min: Math.min,
  max: Math.max,
  and: (a, b) => a & b,
  or: (a, b) => a | b,
  xor: (a, b) => a ^ b,
};
const ARITHMETIC = ["sum", "prod", "min", "max"] as const;
const BITWISE = ["and", "or", "xor"] as const;
const INTEGERS = ["i8", "i16", "i32", "i64", "u8", "u16", "u32", "u64"] as const;
const FLOATS = ["f16", "bf16", "f32", "f64"] as const;

/** Every dtype, every collective and every reduction. All ranks allocate, and the team's members call. */
function everyCollective(team: dist.Team): void {
  const { rank, size } = team;
  const count = 6;
  for (const name of [...INTEGERS, ...FLOATS, "bool" as const]) {
    const dtype = tilec[name] as typeof f32;
    const toRoom = dist.symmetric([count * world.size], { dtype });
    const fromRoom = dist.symmetric([count * world.size], { dtype });
    if (rank < 0) continue;
    const values = name === "bool" ? [0, 1, 1] : name.startsWith("u") ? [1, 2, 3] : [-3, 1, 2];
    const element = (member: number, i: number): number => values[(member * (i + 1) + (i >> 1)) % 3];
    const expectOf = (what: string, given: number, expected: number[], call: (to: Tensor, from: Tensor) => void) => {
      const to = toRoom.slice(0, 0, expected.length);
      const from = fromRoom.slice(0, 0, given);
      from.copyFrom(range(given, (i) => (name === "bool" ? element(rank, i) === 1 : element(rank, i))));
      call(to, from);
      assert.deepEqual(numbers(to), expected, `${what} of ${name}`);
    };
    const all = count * size;
    const gathered = range(all, (i) => element(Math.floor(i / count), i % count));
    expectOf("allGather", count, gathered, (to, from) => dist.allGather(to, from, { team }));
    const exchanged = range(all, (i) => element(Math.floor(i / count), rank * count + (i % count)));
    expectOf("allToAll", all, exchanged, (to, from) => dist.allToAll(to, from, { team }));
    const ofRoot = range(count, (i) => element(size - 1, i));
    expectOf("broadcast", count, ofRoot, (to, from) => dist.broadcast(to, from, size - 1, { team }));
    const isFloat = FLOATS.some((each) => each === name);
    for (const op of [...(name === "bool" ? [] : ARITHMETIC), ...(isFloat ? [] : BITWISE)]) {
      const reduced = range(all, (i) =>
        range(size, (member) => element(member, i)).reduce((a, b) => COMBINE[op](a, b)),
      );
      expectOf(`allReduce ${op}`, all, reduced, (to, from) => dist.allReduce(to, from, op, { team }));
      const own = reduced.slice(rank * count, (rank + 1) * count);
      expectOf(`reduceScatter ${op}`, all, own, (to, from) => dist.reduceScatter(to, from, op, { team }));
    }
  }
}

/** Sizes that NVSHMEM's own reductions get wrong, at once and from a graph, on a stream. */
function largeReductions(): void {
  const { rank, size } = world;
  const count = 70_003;
  const from = dist.symmetric([count * size], { dtype: i32 });
  const to = dist.symmetric([count], { dtype: i32 });
  const stream = getDevice().createStream();
  const work = (options: dist.CollectiveOptions): void => {
    dist.reduceScatter(to, from, "sum", options);
    dist.allReduce(from, from, "sum", options);
  };
  const graph = capture(() => work({}));
  for (const [turn, run] of [() => work({ stream }), () => graph.replay(stream), () => graph.replay()].entries()) {
    from.copyFrom(
      new Int32Array(count * size).map((_, i) => i * (rank + 1) + turn),
      { stream },
    );
    run();
    const sums = new Int32Array(count * size).map((_, i) => (i * size * (size + 1)) / 2 + turn * size);
    assert.deepEqual(from.toArray(), sums);
    assert.deepEqual(to.toArray(), sums.slice(rank * count, (rank + 1) * count));
  }
  from.dispose();
}

const SCENES: Record<string, () => void> = {
  collectives() {
    assert.deepEqual(numbers(dist.symmetric([5], { dtype: f32 })), [0, 0, 0, 0, 0]);
    everyCollective(world);
    largeReductions();
    const ends = dist.split(world, { stride: world.size - 1 });
    assert.equal(ends.rank, [0, world.size - 1].indexOf(world.rank));
    everyCollective(ends);
    dist.destroyTeam(ends);
    everyCollective(dist.split(world, {}));
    const tooMany = () => dist.symmetric([4 + world.rank]);
    assert.throws(tooMany, { code: "ranks-disagree" });
    dist.barrier();
  },
  throws() {
    if (world.rank === 1) throw new Error("rank 1 gives up");
    dist.barrier();
  },
  isKilled() {
    if (world.rank === 1) process.kill(process.pid, "SIGKILL");
    dist.barrier();
  },
};

SCENES[scene]();
dist.finalize();
assert.equal(driver.func("const char *standInViolations()")(), "");
const open: number = driver.func("int standInOpenContexts()")();
console.log(
  `rank ${world.rank} opened ${range(CARDS, (i) => i).filter((i) => (open >> i) & 1)} for ${getDevice().name}`,
);
