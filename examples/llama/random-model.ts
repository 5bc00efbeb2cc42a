/** Writes a model with weights from a seed, for trying the decoder with no download. */
import { cdiv, empty, f32, kernel, launch, type DType, type Tensor } from "tilec";
import * as t from "tilec/lang";
import { writeSafetensors } from "tilec/ops";
import type { Config } from "./model.js";

export interface Sizes extends Config {
  readonly vocab_size: number;
  readonly hidden_size: number;
  readonly intermediate_size: number;
}

const BLOCK = 1024;

const fillNormal = kernel((out: Tensor, seed: number, mean: f32, deviation: f32) => {
  t.store(out, [t.bid(0)], mean + deviation * t.randn(seed, t.bid(0) * BLOCK + t.arange(BLOCK)));
});

/** The output layer shares the embedding's weights. */
export function writeRandomModel(path: string, sizes: Sizes, seed: number, dtype: DType<number> = f32): void {
  const { hidden_size: hidden, intermediate_size: inner } = sizes;
  const keyFeatures = (hidden / sizes.num_attention_heads) * sizes.num_key_value_heads;
  const layerShapes = {
    input_layernorm: [hidden],
    "self_attn.q_proj": [hidden, hidden],
    "self_attn.k_proj": [keyFeatures, hidden],
    "self_attn.v_proj": [keyFeatures, hidden],
    "self_attn.o_proj": [hidden, hidden],
    post_attention_layernorm: [hidden],
    "mlp.gate_proj": [inner, hidden],
    "mlp.up_proj": [inner, hidden],
    "mlp.down_proj": [hidden, inner],
  };
  const shapes = new Map(Object.entries({ embed_tokens: [sizes.vocab_size, hidden], norm: [hidden] }));
  for (let layer = 0; layer < sizes.num_hidden_layers; layer++) {
    for (const [name, shape] of Object.entries(layerShapes)) shapes.set(`layers.${layer}.${name}`, shape);
  }
  const weights = [...shapes].map(([name, shape], i): [string, Tensor] => {
    const weight = empty(shape, { dtype });
    const [mean, deviation] = shape.length === 1 ? [1, 0.1] : [0, 1 / Math.sqrt(shape[1])];
    const flat = weight.reshape([-1]);
    launch(fillNormal, [cdiv(flat.shape[0], BLOCK)], [flat, seed * shapes.size + i, f32(mean), f32(deviation)]);
    return [`model.${name}.weight`, weight];
  });
  writeSafetensors(path, new Map(weights));
}
