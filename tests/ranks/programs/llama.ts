/** Prints the logits of a model that is split across the ranks. Its arguments are a file, and the sizes and tokens as JSON. */
import * as dist from "tilec/dist";
import { Llama } from "../../../examples/llama/model.js";
import { shardOfRank } from "../../../examples/llama/shard.js";

const [path, sizes, chunks] = process.argv.slice(2);
const { rank } = dist.init();
const model = new Llama(path, JSON.parse(sizes), undefined, shardOfRank());
const logits = JSON.parse(chunks).map((tokens) => Array.from(model.forward(tokens).toArray()));
console.log(JSON.stringify({ rank, logits }));
