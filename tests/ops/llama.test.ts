import { join } from "node:path";
import { bf16, f32 } from "tilec";
import { readSafetensors } from "tilec/ops";
import { describe, expect, it } from "vitest";
import { Llama } from "../../examples/llama/model.js";
import { writeRandomModel } from "../../examples/llama/random-model.js";
import { succeeds, tilec } from "../support/cli.js";
import { present } from "../support/devices.js";
import { scratchFolder } from "../support/scratch.js";
import { assertClose } from "./harness.js";
import { SIZES } from "./small-llama.js";
import { isFullTier } from "./tiers.js";

const TOKENS = [3, 49, 0, 17, 17, 8, 21, 30, 2, 44, 5];

/** The logits after every token, from arrays and loops, with no cache and nothing of `tilec/ops` but the file. */
function plainLogits(path: string): number[][] {
  const { tensors } = readSafetensors(path, { device: "ref" });
  const vector = (name) => Array.from(tensors.get(`model.${name}.weight`)!.toArray(), Number);
  const chunks = (x, size) => Array.from({ length: x.length / size }, (_, i) => x.slice(i * size, (i + 1) * size));
  const dot = (x, y) => x.reduce((sum, value, i) => sum + value * y[i], 0);
  const add = (x, y) => x.map((value, i) => value + y[i]);
  const linear = (x, name) => chunks(vector(name), x.length).map((row) => dot(row, x));
  const norm = (x, name) =>
    vector(name).map((w, i) => (w * x[i]) / Math.sqrt(dot(x, x) / x.length + SIZES.rms_norm_eps));
  const features = SIZES.hidden_size / SIZES.num_attention_heads;
  const half = features / 2;
  const turn = (head, position) =>
    head.map((value, i) => {
      const angle = position / SIZES.rope_theta ** ((i % half) / half);
      return value * Math.cos(angle) + (i < half ? -head[i + half] : head[i - half]) * Math.sin(angle);
    });

  let states = TOKENS.map((token) => chunks(vector("embed_tokens"), SIZES.hidden_size)[token]);
  for (let layer = 0; layer < SIZES.num_hidden_layers; layer++) {
    const own = (name) => `layers.${layer}.${name}`;
    const [queries, keys, values] = ["q", "k", "v"].map((kind) =>
      states.map((x, position) => {
        const heads = chunks(linear(norm(x, own("input_layernorm")), own(`self_attn.${kind}_proj`)), features);
        return kind === "v" ? heads : heads.map((head) => turn(head, position));
      }),
    );
    states = states.map((x, position) => {
      const mixed = queries[position].flatMap((query, head) => {
        const shared = Math.floor((head * SIZES.num_key_value_heads) / SIZES.num_attention_heads);
        const weights = keys
          .slice(0, position + 1)
          .map((key) => Math.exp(dot(query, key[shared]) / Math.sqrt(features)));
        const total = weights.reduce((a, b) => a + b);
        return query.map(
          (_, i) =>
            dot(
              weights,
              values.map((value) => value[shared][i]),
            ) / total,
        );
      });
      const attended = add(x, linear(mixed, own("self_attn.o_proj")));
      const normal = norm(attended, own("post_attention_layernorm"));
      const up = linear(normal, own("mlp.up_proj"));
      const hidden = linear(normal, own("mlp.gate_proj")).map((gate, i) => (gate / (1 + Math.exp(-gate))) * up[i]);
      return add(attended, linear(hidden, own("mlp.down_proj")));
    });
  }
  return states.map((x) => linear(norm(x, "norm"), "embed_tokens"));
}

const runs = [
  ...present("cpu", ...(isFullTier ? ["sim:sm_90a", "sim:gfx942", "sim:metal"] : [])).map((device) => [
    device,
    f32,
    1e-5,
  ]),
  ...present("sim:sm_80").map((device) => [device, bf16, 4e-2]),
];

it.each(runs)(
  "prefill, cached decoding and a second chunk on %s in %s match plain JavaScript",
  (device, dtype, tolerance) => {
    const path = join(scratchFolder(), "model.safetensors");
    writeRandomModel(path, SIZES, 7, dtype);
    const [model, expected] = [new Llama(path, SIZES, device), plainLogits(path)];
    for (const end of [5, 6, 11]) {
      assertClose(
        model.forward(TOKENS.slice(model.length, end)).toArray(),
        expected[end - 1],
        tolerance,
        `logits at ${end}`,
      );
    }
    expect(() => model.forward(TOKENS)).toThrow("cannot take 11 tokens after 11");
  },
);

describe.runIf(present("cpu").length > 0)("the script", () => {
  it("continues its prompt", async () => {
    expect(await succeeds(tilec(["run", "examples/llama/generate.ts"]))).toMatch(/^1 2 3 4 5( \d+){16}$/m);
  });
});
