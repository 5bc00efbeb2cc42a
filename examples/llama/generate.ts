/**
 * Continues a list of token ids, always with the likeliest token:
 *
 *     tilec run examples/llama/generate.ts -- FOLDER 1 450 7483
 *
 * FOLDER holds `config.json`, and `model.safetensors` or its shards with their index. Without one, a small random model is made.
 */
import { continuation } from "./continuation.js";

console.log(continuation(process.argv.slice(2)).join(" "));
