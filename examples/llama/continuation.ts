/** Loads a model and continues a list of token ids, for the two scripts. */
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { reduce } from "tilec/ops";
import { Llama, type Config, type Shard } from "./model.js";
import { writeRandomModel } from "./random-model.js";

const NEW_TOKENS = 16;

function randomModel(shard?: Shard): Llama {
  const sizes = {
    vocab_size: 256,
    hidden_size: 64,
    intermediate_size: 160,
    num_hidden_layers: 2,
    num_attention_heads: 4,
    num_key_value_heads: 2,
    max_position_embeddings: 64,
    rms_norm_eps: 1e-5,
    rope_theta: 10000,
  };
  const folder = mkdtempSync(join(tmpdir(), "llama-"));
  try {
    writeRandomModel(join(folder, "model.safetensors"), sizes, 1);
    return new Llama(join(folder, "model.safetensors"), sizes, undefined, shard);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function storedModel(folder: string, shard?: Shard): Llama {
  const config = JSON.parse(new TextDecoder().decode(readFileSync(join(folder, "config.json")))) as Config;
  const index = join(folder, "model.safetensors.index.json");
  return new Llama(existsSync(index) ? index : join(folder, "model.safetensors"), config, undefined, shard);
}

/** Takes a script's arguments: a folder, and then token ids. It gives those and the likeliest ones after them. */
export function continuation([folder, ...ids]: readonly string[], shard?: Shard): number[] {
  const model = folder === undefined ? randomModel(shard) : storedModel(folder, shard);
  const tokens = ids.length > 0 ? ids.map(Number) : [1, 2, 3, 4, 5];
  for (let step = 0; step < NEW_TOKENS; step++) {
    const logits = model.forward(tokens.slice(model.length));
    tokens.push(Number(reduce(logits, "argmax").toArray()[0]));
  }
  return tokens;
}
