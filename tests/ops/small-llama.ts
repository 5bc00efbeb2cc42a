/** The sizes of a Llama that is small enough to simulate. */
export const SIZES = {
  vocab_size: 50,
  hidden_size: 48,
  intermediate_size: 72,
  num_hidden_layers: 2,
  num_attention_heads: 4,
  num_key_value_heads: 2,
  max_position_embeddings: 16,
  rms_norm_eps: 1e-5,
  rope_theta: 500,
};
