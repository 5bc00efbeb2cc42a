/** A Llama-style decoder on `tilec/ops` alone. It reads the weights under the names that Hugging Face gives them. */
import { empty, i32, tensor, type Tensor } from "tilec";
import {
  attention,
  copy,
  embedding,
  matmul,
  readSafetensors,
  rmsNorm,
  rotary,
  rotaryTables,
  siluAndMultiply,
  type RotaryTables,
} from "tilec/ops";

/** What the weights' shapes do not say. The names are those of a model's `config.json`. */
export interface Config {
  readonly num_hidden_layers: number;
  readonly num_attention_heads: number;
  readonly num_key_value_heads: number;
  readonly max_position_embeddings: number;
  readonly rms_norm_eps: number;
  readonly rope_theta: number;
}

/** Each matrix is [input, output]. */
interface Block {
  readonly attentionNorm: Tensor;
  readonly queryKeyValue: Tensor;
  readonly attentionOutput: Tensor;
  readonly feedForwardNorm: Tensor;
  readonly gateUp: Tensor;
  readonly down: Tensor;
  /** The cache, as [1, head, position, feature]. */
  readonly keys: Tensor;
  readonly values: Tensor;
}

/** One of several equal parts of a model. It has its share of each layer's heads and of its hidden features. */
export interface Shard {
  readonly index: number;
  readonly count: number;
  /** Adds `a @ b` of every shard to `x`. */
  addProducts(x: Tensor, a: Tensor, b: Tensor): void;
}

const WHOLE: Shard = { index: 0, count: 1, addProducts: (x, a, b) => void matmul(a, b, { c: x, out: x }) };

function share(weight: Tensor, axis: number, { index, count }: Shard): Tensor {
  const size = weight.shape[axis] / count;
  if (!Number.isInteger(size))
    throw new RangeError(`${weight.shape[axis]} features do not divide among ${count} shards`);
  return weight.slice(axis, index * size, (index + 1) * size);
}

/** Linear layers that take the same input, as one. It frees them, and the tensors that they are parts of. */
function joined(weights: readonly Tensor[]): Tensor {
  const [{ shape, dtype, device }] = weights;
  const all = empty([weights.reduce((rows, weight) => rows + weight.shape[0], 0), shape[1]], { dtype, device });
  let row = 0;
  for (const weight of weights) copy(weight, { out: all.slice(0, row, (row += weight.shape[0])) });
  for (const weight of weights) weight.dispose();
  return all;
}

const transposed = (weight: Tensor): Tensor => weight.permute([1, 0]);

export class Llama {
  /** How many tokens the cache holds. Setting it to 0 starts a new sequence. */
  length = 0;
  private readonly table: Tensor;
  private readonly blocks: readonly Block[];
  private readonly finalNorm: Tensor;
  private readonly head: Tensor;
  private readonly angles: RotaryTables;

  constructor(
    path: string,
    private readonly config: Config,
    device?: string,
    private readonly shard = WHOLE,
  ) {
    if (config.num_key_value_heads % shard.count !== 0) {
      throw new RangeError(`${config.num_key_value_heads} heads of keys do not divide among ${shard.count} shards`);
    }
    const { tensors } = readSafetensors(path, { device });
    const weight = (name: string): Tensor => {
      const found = tensors.get(`${name}.weight`);
      if (!found) throw new Error(`${path} has no ${name}.weight`);
      return found;
    };
    this.table = weight("model.embed_tokens");
    this.finalNorm = weight("model.norm");
    this.head = transposed(tensors.get("lm_head.weight") ?? this.table);

    const features = weight("model.layers.0.self_attn.q_proj").shape[0] / config.num_attention_heads;
    const cacheShape = [1, config.num_key_value_heads / shard.count, config.max_position_embeddings, features];
    this.angles = rotaryTables(config.max_position_embeddings, features, { base: config.rope_theta, device });
    this.blocks = Array.from({ length: config.num_hidden_layers }, (_, layer) => {
      const own = (name: string): Tensor => weight(`model.layers.${layer}.${name}`);
      const byOutputs = (...names: string[]): Tensor =>
        transposed(joined(names.map((name) => share(own(name), 0, shard))));
      const byInputs = (name: string): Tensor =>
        transposed(shard.count > 1 ? joined([share(own(name), 1, shard)]) : own(name));
      return {
        attentionNorm: own("input_layernorm"),
        queryKeyValue: byOutputs("self_attn.q_proj", "self_attn.k_proj", "self_attn.v_proj"),
        attentionOutput: byInputs("self_attn.o_proj"),
        feedForwardNorm: own("post_attention_layernorm"),
        gateUp: byOutputs("mlp.gate_proj", "mlp.up_proj"),
        down: byInputs("mlp.down_proj"),
        keys: empty(cacheShape, { dtype: this.table.dtype, device }),
        values: empty(cacheShape, { dtype: this.table.dtype, device }),
      };
    });
  }

  /** Takes the next tokens, a whole prompt or one, and gives the logits of the token after them. */
  forward(tokens: readonly number[]): Tensor {
    const heads = this.config.num_attention_heads / this.shard.count;
    const keyHeads = this.config.num_key_value_heads / this.shard.count;
    const epsilon = this.config.rms_norm_eps;
    const offset = this.length;
    const end = this.length + tokens.length;
    if (tokens.length === 0 || end > this.config.max_position_embeddings) {
      throw new RangeError(`cannot take ${tokens.length} tokens after ${offset}`);
    }
    const { dtype, device } = this.table;
    const buffer = (width: number): Tensor => empty([tokens.length, width], { dtype, device });
    const [{ queryKeyValue, attentionOutput, gateUp, down, keys }] = this.blocks;
    const asHeads = (x: Tensor): Tensor => x.reshape([1, tokens.length, -1, keys.shape[3]]).permute([0, 2, 1, 3]);

    // Every layer works in the same few buffers.
    const x = embedding(this.table, tensor(tokens, { dtype: i32, device }));
    const [normal, projected, mixed] = [x.shape[1], queryKeyValue.shape[1], attentionOutput.shape[0]].map(buffer);
    const [gated, hidden] = [gateUp.shape[1], down.shape[0]].map(buffer);
    const [allHeads, mixedHeads] = [projected, mixed].map(asHeads);
    const turned = allHeads.slice(1, 0, heads + keyHeads);
    const q = turned.slice(1, 0, heads);
    const k = turned.slice(1, heads);
    const v = allHeads.slice(1, heads + keyHeads);

    for (const block of this.blocks) {
      rmsNorm(x, { weight: block.attentionNorm, epsilon, out: normal });
      matmul(normal, block.queryKeyValue, { out: projected });
      rotary(turned, this.angles, { offset, out: turned });
      copy(k, { out: block.keys.slice(2, offset, end) });
      copy(v, { out: block.values.slice(2, offset, end) });
      attention(q, block.keys.slice(2, 0, end), block.values.slice(2, 0, end), { causal: true, out: mixedHeads });
      this.shard.addProducts(x, mixed, block.attentionOutput);

      rmsNorm(x, { weight: block.feedForwardNorm, epsilon, out: normal });
      matmul(normal, block.gateUp, { out: gated });
      siluAndMultiply(gated, { out: hidden });
      this.shard.addProducts(x, hidden, block.down);
    }
    this.length = end;
    const last = rmsNorm(x.slice(0, tokens.length - 1), { weight: this.finalNorm, epsilon });
    return matmul(last, this.head).select(0, 0);
  }
}
