/** Puts, gets, signals and atomics, for a job whose ranks cannot share memory. */
import { f16, i32 } from "tilec";
import * as dist from "tilec/dist";
import { checkAtomics, checkTiles } from "../../programs/transfers.js";

const world = dist.init();
checkTiles(world, f16);
checkAtomics(world, i32);
console.log("ok");
