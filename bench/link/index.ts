/** How long a kernel that links NVSHMEM takes from source to cubin, in a new process with an empty cache. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { llvmVersion } from "../../compiler/llvm/index.js";
import { requireNvshmem } from "../../core/nvshmem.js";
import { packageRoot } from "../../core/package.js";
import { runTool } from "../../core/tools.js";
import { describeMachine, median, timeProcess } from "../support/measure.js";
import { reportTable } from "../support/report.js";

const ROUNDS = 3;
const TARGETS = ["sm_80", "sm_90a", "sm_100a"];
const SCOPES = ["block", "warp", "thread"];
const OPERATIONS = [
  "barrier",
  "sync",
  "allReduce",
  "reduceScatter",
  "allGather",
  "broadcast",
  "allToAll",
  "transfers",
  "allCollectives",
];
const EXAMPLES = ["all-gather-matmul", "matmul-reduce-scatter"];

function seconds(target: string, args: readonly string[]): number {
  const once = (): number => {
    const folder = mkdtempSync(join(tmpdir(), "tilec-"));
    const command = ["dist/cli.js", "compile", ...args, "-t", target, "--emit", "cubin", "-o", join(folder, "k.cubin")];
    try {
      const env = { ...process.env, TILEC_CACHE_DIR: join(folder, "cache") };
      return timeProcess(process.execPath, command, { cwd: packageRoot(), env }) / 1000;
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  };
  return median(Array.from({ length: ROUNDS }, once));
}

requireNvshmem("device");
const only = process.argv.slice(2);
const kernels = [
  ...OPERATIONS.map((name) => ({
    name,
    forms: SCOPES.map((scope) => ["bench/link/kernels.ts", "-k", name, "-D", `SCOPE=${scope}`]),
  })),
  ...EXAMPLES.map((name) => ({ name, forms: [[`examples/ranks/${name}.ts`]] })),
].filter(({ name }) => only.length === 0 || only.includes(name));

const results = kernels.map(({ name, forms }) => ({
  name,
  times: TARGETS.map((target) => Math.max(...forms.map((args) => seconds(target, args)))),
}));
const ptxas = /release ([\d.]+)/.exec(runTool("ptxas", ["--version"]).stdout)?.[1];
reportTable("link-cold", {
  columns: ["Kernel", ...TARGETS.map((target) => `${target} (s)`)],
  rows: results.map(({ name, times }) => [name, ...times.map((time) => time.toFixed(2))]),
  note: `The slowest scope, as the median of ${ROUNDS}. ptxas ${ptxas}, LLVM ${llvmVersion().text}; ${describeMachine()}.`,
});
