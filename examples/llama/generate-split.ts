/**
 * As `generate.ts`, with the model split across the ranks:
 *
 *     mpirun -n 2 tilec run examples/llama/generate-split.ts -- FOLDER 1 450 7483
 */
import * as dist from "tilec/dist";
import { continuation } from "./continuation.js";
import { shardOfRank } from "./shard.js";

const { rank } = dist.init();
const tokens = continuation(process.argv.slice(2), shardOfRank());
if (rank === 0) console.log(tokens.join(" "));
dist.finalize();
