"""The decoder of examples/llama in eager PyTorch. Each line of input is a JSON object, and is answered with one."""
import json, os, struct, sys, time

import torch
import torch.nn.functional as F

torch.set_num_threads(int(os.environ["TILEC_THREADS"]))


def read_safetensors(path):
    with open(path, "rb") as file:
        header = json.loads(file.read(struct.unpack("<Q", file.read(8))[0]))
        data = bytearray(file.read())
    dtypes = {"F32": torch.float32, "BF16": torch.bfloat16}
    return {
        name: torch.frombuffer(memoryview(data)[slice(*entry["data_offsets"])], dtype=dtypes[entry["dtype"]]).view(entry["shape"]).clone()
        for name, entry in header.items()
    }


class Llama:
    """It joins the same projections as ours, and has the same cache that never grows."""

    def __init__(self, path, config):
        weights = read_safetensors(path)
        self.heads, self.key_heads = config["num_attention_heads"], config["num_key_value_heads"]
        self.epsilon, self.length = config["rms_norm_eps"], 0
        self.table, self.final_norm = weights["model.embed_tokens.weight"], weights["model.norm.weight"]
        features, positions = config["hidden_size"] // self.heads, config["max_position_embeddings"]
        angles = torch.outer(torch.arange(positions), config["rope_theta"] ** (-torch.arange(0, features, 2) / features))
        self.cos, self.sin = (table.repeat(1, 2).to(self.table.dtype) for table in (angles.cos(), angles.sin()))
        self.blocks = []
        for layer in range(config["num_hidden_layers"]):
            own = lambda *names: torch.cat([weights.pop(f"model.layers.{layer}.{name}.weight") for name in names])
            self.blocks.append((
                own("input_layernorm"),
                own("self_attn.q_proj", "self_attn.k_proj", "self_attn.v_proj"),
                own("self_attn.o_proj"),
                own("post_attention_layernorm"),
                own("mlp.gate_proj", "mlp.up_proj"),
                own("mlp.down_proj"),
                torch.zeros(2, 1, self.key_heads, positions, features, dtype=self.table.dtype).unbind(),
            ))

    @torch.inference_mode()
    def forward(self, tokens):
        count, start, end = len(tokens), self.length, self.length + len(tokens)
        cos, sin = self.cos[start:end], self.sin[start:end]
        norm = lambda x, weight: F.rms_norm(x, weight.shape, weight, self.epsilon)
        x = F.embedding(torch.tensor(tokens), self.table)
        for attention_norm, qkv, output, feed_forward_norm, gate_up, down, (keys, values) in self.blocks:
            heads = F.linear(norm(x, attention_norm), qkv).view(1, count, -1, cos.shape[1]).transpose(1, 2)
            turned, v = heads.split([self.heads + self.key_heads, self.key_heads], 1)
            first, second = turned.chunk(2, -1)
            q, k = (turned * cos + torch.cat((-second, first), -1) * sin).split([self.heads, self.key_heads], 1)
            keys[:, :, start:end], values[:, :, start:end] = k, v
            mixed = F.scaled_dot_product_attention(q, keys[:, :, :end], values[:, :, :end], is_causal=count > 1, enable_gqa=True)
            x += F.linear(mixed.transpose(1, 2).reshape(count, -1), output)
            gate, up = F.linear(norm(x, feed_forward_norm), gate_up).chunk(2, -1)
            x += F.linear(F.silu(gate) * up, down)
        self.length = end
        return F.linear(norm(x[-1:], self.final_norm), self.table)[0]


for line in sys.stdin:
    request = json.loads(line)
    if "path" in request:
        model = Llama(request["path"], request["config"])
        print(json.dumps({"version": f"PyTorch {torch.__version__}"}))
        continue
    model.length, times = 0, []
    for tokens in request["steps"]:
        start = time.perf_counter()
        logits = model.forward(tokens)
        times.append((time.perf_counter() - start) * 1e3)
    print(json.dumps({"times": times, "logits": logits.float().tolist()}))
