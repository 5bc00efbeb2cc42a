/** The decoder of `examples/llama` against the same model in eager PyTorch, from the same file, by turns. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { bf16, f32, type DType } from "tilec";
import { Llama } from "../../examples/llama/model.js";
import { writeRandomModel, type Sizes } from "../../examples/llama/random-model.js";
import { describeMachine, median, milliseconds } from "../support/measure.js";
import { SETTLE_MS, startPeer, type PeerProcess } from "../support/peers.js";
import { reportTable } from "../support/report.js";
import { torchHasBf16Products } from "../support/torch.js";

/** 100 million parameters. */
const SIZES: Sizes = {
  vocab_size: 32000,
  hidden_size: 768,
  intermediate_size: 2048,
  num_hidden_layers: 12,
  num_attention_heads: 12,
  num_key_value_heads: 4,
  max_position_embeddings: 512,
  rms_norm_eps: 1e-5,
  rope_theta: 10000,
};
const PROMPT = 256;
const DECODED = 24;
const ROUNDS = 6;

const tokens = Array.from({ length: PROMPT + DECODED }, (_, i) => (i * 7919) % SIZES.vocab_size);
const STEPS = [tokens.slice(0, PROMPT), ...tokens.slice(PROMPT).map((token) => [token])];

interface Turn {
  readonly times: number[];
  readonly logits: ArrayLike<number>;
}

function ourTurn(model: Llama): Turn {
  model.length = 0;
  let logits;
  const times = STEPS.map((step) => milliseconds(() => (logits = model.forward(step))));
  return { times, logits: logits!.toArray() };
}

/** The logits have a deviation of about 1. */
function checkAgreement(ours: Turn, theirs: Turn, tolerance: number): void {
  const worst = Array.from(ours.logits).reduce((most, x, i) => Math.max(most, Math.abs(x - theirs.logits[i])), 0);
  if (!(worst <= tolerance)) throw new Error(`the logits differ from PyTorch's by ${worst}`);
}

async function race(peer: PeerProcess, path: string, dtype: DType<number>, tolerance: number) {
  writeRandomModel(path, SIZES, 1, dtype);
  const { version } = await peer.ask<{ version: string }>({ path, config: SIZES });
  const model = new Llama(path, SIZES);
  const turns: Turn[][] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    await sleep(SETTLE_MS);
    turns[0].push(ourTurn(model));
    turns[1].push(await peer.ask<Turn>({ steps: STEPS }));
    checkAgreement(turns[0][round], turns[1][round], tolerance);
  }
  const row = (phase: string, rate: (times: number[]) => number): (string | number)[] => {
    const [ours, theirs] = turns.map((side) => Math.max(...side.map(({ times }) => 1000 * rate(times))));
    return [`${phase}, ${dtype.name}`, ours, theirs, ours / theirs];
  };
  const rows = [row("Prefill", ([first]) => PROMPT / first), row("Decoding", (times) => 1 / median(times.slice(1)))];
  return { rows, version };
}

export async function reportLlama(): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), "tilec-llama-"));
  const peer = startPeer("torch", "bench/ops/llama.py");
  try {
    const path = join(folder, "model.safetensors");
    const races = [await race(peer, path, f32, 1e-3), await race(peer, path, bf16, 0.25)];
    reportTable("ops-llama", {
      columns: ["Phase", "tilec, tokens/s", "PyTorch, tokens/s", "Ratio"],
      rows: races.flatMap(({ rows }) => rows).filter(([phase]) => phase !== "Prefill, bf16" || torchHasBf16Products()),
      note: `${describeMachine()}; ${races[0].version}.`,
    });
  } finally {
    peer.close();
    rmSync(folder, { recursive: true });
  }
}
