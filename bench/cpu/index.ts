/**
 * The `cpu` device against OpenBLAS and PyTorch, on two threads, by turns. Words on the command line choose workloads
 * by name.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { compile, f32, getDevice, launch, spec, zeros } from "tilec";
import { add } from "../../examples/add.js";
import { matmulKernel } from "../../stdlib/ops/matmul/dense-kernels.js";
import { alternate, describeMachine, median, milliseconds } from "../support/measure.js";
import { SETTLE_MS, startPeer } from "../support/peers.js";
import { reportFigure, reportTable } from "../support/report.js";
import { peakMeter } from "./peak.js";
import { WORKLOADS, type Workload } from "./workloads.js";

const ROUNDS = 6;
/** A turn repeats its workload for about this long, and at least `MIN_REPEATS` times. */
const TURN_MS = 200;
const MIN_REPEATS = 3;
const LAUNCHES = 100_000;

process.env.TILEC_THREADS ??= "2";
process.env.TILEC_CACHE_MAX_MB = "0";
const device = getDevice("cpu");
const peers = { OpenBLAS: startPeer("triton", "bench/cpu/peer.py"), PyTorch: startPeer("torch", "bench/cpu/peer.py") };
const meters = { f32: peakMeter(device, "f32"), bf16: peakMeter(device, "bf16") };
const peaks = { f32: 0, bf16: 0 };
const versions = new Set<string>();

/** The best times, ours and the peer's. */
async function race({ peer, against: [workload, ...sizes], arithmetic, prepare }: Workload): Promise<number[]> {
  const first = await peers[peer].ask<{ version: string; ms: number }>({ workload, sizes, repeats: 1 });
  versions.add(first.version);
  const { run, check } = prepare();
  run();
  check();
  const repeats = Math.max(MIN_REPEATS, Math.round(TURN_MS / milliseconds(run)));
  const ours = async (): Promise<number> => {
    await sleep(SETTLE_MS);
    if (arithmetic) peaks[arithmetic.dtype] = Math.max(peaks[arithmetic.dtype], meters[arithmetic.dtype]());
    return Math.min(...Array.from({ length: repeats }, () => milliseconds(run)));
  };
  const theirs = async (): Promise<number> => (await peers[peer].ask<{ ms: number }>({ repeats })).ms;
  return (await alternate(ROUNDS, [ours, theirs])).map((samples) => Math.min(...samples));
}

async function reportSpeeds(workloads: readonly Workload[]): Promise<void> {
  const times: number[][] = [];
  for (const workload of workloads) times.push(await race(workload));
  const rows = workloads.map(({ name, peer, goal, arithmetic }, i) => {
    const [ours, theirs] = times[i];
    const share = arithmetic ? `${Math.round(arithmetic.flops / ours / 1e4 / peaks[arithmetic.dtype])}%` : "";
    return [name, ours, peer, theirs, theirs / ours, `${goal}`, share];
  });
  if (workloads[0] === WORKLOADS[0]) reportFigure("cpu-matmul", `${(times[0][1] / times[0][0]).toFixed(2)} times`);
  const inBf16 = peaks.bf16 > 0 ? ` and ${Math.round(peaks.bf16)} in bf16` : "";
  const peak = `the measured peak is ${Math.round(peaks.f32)} GFLOP/s in f32${inBf16}`;
  reportTable("cpu-speed", {
    columns: ["Workload", "tilec, ms", "Peer", "Peer, ms", "Speed over the peer's", "Goal", "Share of peak"],
    rows,
    note: `${describeMachine()}; ${[...versions].join(", ")}; ${peak}.`,
  });
}

/** From the function's text to an object file. Each sample has another tile, so that nothing can be reused. */
function reportCompileTime(): void {
  const args = [spec(f32, 2), spec(f32, 2), { out: spec(f32, 2) }] as const;
  const time = (i: number): number =>
    milliseconds(() =>
      compile(matmulKernel, { target: "cpu", args, constants: { BM: 512 + 6 * i, BN: 256, BK: 256 } }),
    );
  reportFigure("cpu-compile", `${Math.round(median([0, 1, 2, 3, 4, 5, 6].map(time)))} ms`);
}

function reportMemoryGrowth(): void {
  const x = zeros([2 ** 16], { device });
  const out = zeros([2 ** 16], { device });
  const residentAfter = (launches: number): number => {
    for (let i = 0; i < launches; i++) launch(add, [64], [x, x, out]);
    return process.memoryUsage.rss();
  };
  const before = residentAfter(LAUNCHES);
  reportFigure("cpu-memory", `${((residentAfter(LAUNCHES) - before) / 2 ** 20).toFixed(1)} MiB`);
}

const words = process.argv.slice(2);
if (words.length === 0) reportMemoryGrowth();
await reportSpeeds(WORKLOADS.filter(({ name }) => words.length === 0 || words.some((word) => name.includes(word))));
for (const peer of Object.values(peers)) peer.close();
if (words.length === 0) reportCompileTime();
