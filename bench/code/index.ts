/** The code of each pair for AMD's GPUs, beside Triton's. bench/pairs compares the code for NVIDIA. */
import { join } from "node:path";
import { compile } from "tilec";
import { llvmVersion } from "../../compiler/llvm/index.js";
import { packageRoot } from "../../core/package.js";
import { RecordingDevice } from "../../runtime/devices/sim/recording-device.js";
import { countRatio } from "../pairs/counts.js";
import { PAIRS } from "../pairs/list.js";
import { tritonCall, type Pair } from "../pairs/pair.js";
import { startPeer } from "../support/peers.js";
import { reportTable, type Table } from "../support/report.js";
import { describeCall } from "../triton/call.js";
import { tritonVersion } from "../triton/launch.js";
import { countAmd, type AmdCounts } from "./counts.js";

/** It is Triton's default on AMD, and any number above 1 means the same to tilec there. */
const STAGES = 2;
/** Triton's side of these has inline PTX. */
const ONLY_FOR_NVIDIA = ["gated-mlp"];

const triton = startPeer("triton", "bench/triton/amdgcn.py", {
  TRITON_CACHE_DIR: join(packageRoot(), "node_modules", ".cache", "tilec", "triton"),
  TRITON_DISABLE_LINE_INFO: "1",
});

async function countBoth(pair: Pair, target: string): Promise<[ours: AmdCounts, theirs: AmdCounts]> {
  const tuning = { warps: pair.tunings[0].warps, stages: STAGES };
  // Only the shapes of the tensors matter, and this device holds no values.
  const problem = pair.create("small", new RecordingDevice("sm_80"));
  const ours = compile(pair.kernel, { target, args: problem.args, constants: pair.constants, ...tuning }).code;
  const call = describeCall(tritonCall(problem, { form: [], tuning }));
  const theirs = await triton.ask<string>({ call, target });
  problem.dispose();
  return [countAmd(ours), countAmd(theirs)];
}

const rows: Table["rows"][number][] = [];
for (const pair of PAIRS.filter(({ name }) => !ONLY_FOR_NVIDIA.includes(name))) {
  const cdna = await countBoth(pair, "gfx942");
  const rdna = await countBoth(pair, "gfx1100");
  rows.push([
    cdna[0].hasLoop ? pair.name : `${pair.name} (no loop)`,
    cdna.map(({ loop }) => loop).join(" / "),
    countRatio(...cdna).toFixed(2),
    cdna.map(({ barriers }) => barriers).join(" / "),
    cdna.map(({ registers }) => registers).join(" / "),
    cdna.map(({ spillBytes }) => spillBytes).join(" / "),
    rdna.map(({ spillBytes }) => spillBytes).join(" / "),
  ]);
}
triton.close();
reportTable("code-amd", {
  columns: ["Pair", "Instructions", "Ratio", "Barriers", "VGPRs", "Spilled bytes", "Spilled on gfx1100"],
  rows,
  note: `Triton ${tritonVersion()}; tilec with LLVM ${llvmVersion().text}.`,
});
