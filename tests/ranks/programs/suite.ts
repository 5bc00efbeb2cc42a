/** What every engine must do. Its argument is how much to try: `core`, `wide` or `all`. */
import { bf16, bool, f16, f32, f64, getDevice, i16, i32, i64, i8, u16, u32, u64, u8 } from "tilec";
import * as dist from "tilec/dist";
import { checkCollectives, checkFirstExample, checkTeams } from "./collectives.js";
import { range, tally } from "./oracle.js";
import { checkAtomics, checkLock, checkRing, checkTiles } from "./transfers.js";

const [extent] = process.argv.slice(2);
const pick = (core, wide, all) => [...core, ...(extent === "core" ? [] : wide), ...(extent === "all" ? all : [])];

const world = dist.init();
const whole = { team: world, members: range(world.size) };
const ways = getDevice().name === "cpu" ? ["tiles"] : ["tiles", "threads"];

checkFirstExample(world);
for (const dtype of [i8, u8, i16, u16, i32, u32, i64, u64, bool, f16, bf16, f32, f64]) {
  checkCollectives({ ...whole, dtype, way: "host", count: 5 });
}
for (const dtype of pick([i32], [f16, u8], [i8, i16, u16, u32, i64, u64, bool, bf16, f32, f64])) {
  for (const count of pick([3], [0, 301], [1, 4099])) checkCollectives({ ...whole, dtype, way: "tiles", count });
}
for (const scope of pick([], ["warp", "thread", "block"], [])) {
  for (const way of ways) checkCollectives({ ...whole, dtype: f32, way, scope, count: 7 });
}
checkTeams(world);
for (const dtype of pick([f16], [bool], [i8, f32, i64])) checkTiles(world, dtype);
for (const scope of pick(["block"], ["thread"], ["warp"])) checkRing(world, scope);
for (const dtype of pick([i32], [u64], [u32, i64])) checkAtomics(world, dtype);
checkLock(world);
dist.finalize();

console.log(`rank ${world.rank} of ${world.size} made ${tally.comparisons} comparisons`);
