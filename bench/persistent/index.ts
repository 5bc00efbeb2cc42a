/**
 * The plain persistent matmul of the examples, and the operator `matmul`, beside the fastest of the Gluon kernels that
 * the timing model was calibrated on. Those have their schedules written by hand.
 */
import { bf16, empty, f16, getDevice, launch, type DType } from "tilec";
import { matmul } from "tilec/ops";
import { persistentMatmul } from "../../examples/persistent-matmul.js";
import { RecordingDevice } from "../../runtime/devices/sim/recording-device.js";
import { describeError, predict, type GpuName } from "../../simulator/timing/index.js";
import { timedLaunch } from "../model/launches.js";
import { MULTIPROCESSORS, PUBLISHED, type MatmulRow, type MatmulSizes } from "../model/published.js";
import { filledTensors, numbersOf, productOf } from "../model/workload.js";
import { reportTable } from "../support/report.js";
import { startTritonCompiler } from "../triton/launch.js";

const CARDS = [
  ["H100", "sm_90a"],
  ["B200", "sm_100a"],
] as const;
const DEPTHS = [512, 16384];
const SIDE = 8192;
/** Layers of Llama 3.1 8B, for 4,096 tokens: the query, key and value projection, gate and up, and down. */
const LAYERS: readonly MatmulSizes[] = [
  { m: 4096, n: 6144, k: 4096 },
  { m: 4096, n: 28672, k: 4096 },
  { m: 4096, n: 4096, k: 14336 },
];
/** The tile of the fastest Gluon kernels. Like them, it tries several depths. */
const TILE = { BM: 128, BN: 256, GROUP: 8 };

interface Tuning {
  readonly constants: { readonly BK: number };
  readonly warps: number;
  readonly stages: number;
}

const TUNINGS: readonly Tuning[] = [
  { constants: { ...TILE, BK: 64 }, warps: 8, stages: 3 },
  { constants: { ...TILE, BK: 64 }, warps: 8, stages: 4 },
  { constants: { ...TILE, BK: 32 }, warps: 8, stages: 8 },
];

interface Timed {
  readonly label: string;
  readonly seconds: number;
}

const fastest = (all: readonly Timed[]): Timed => all.reduce((a, b) => (b.seconds < a.seconds ? b : a));

/** Two blocks take several ragged tiles each. */
function checkInSimulator(target: string, tuning: Tuning): void {
  const tensors = filledTensors(getDevice(`sim:${target}`));
  const a = tensors.input([376, 312], f16);
  const b = tensors.input([312, 504], f16);
  const c = tensors.output([376, 504], f16);
  launch(persistentMatmul, [2], [a, b, c] as never, tuning);
  const expected = productOf(a, b);
  if (numbersOf(c).some((value, i) => value !== expected[i])) throw new Error(`wrong numbers on ${target}`);
}

function timeOurs(gpu: GpuName, target: string, { m, n, k }: MatmulSizes, tuning: Tuning): Timed {
  const device = new RecordingDevice(target);
  const matrix = (rows: number, columns: number) => empty([rows, columns], { dtype: f16, device });
  const args = [matrix(m, k), matrix(k, n), matrix(m, n)] as const;
  const [recorded] = device.record(() => launch(persistentMatmul, [MULTIPROCESSORS[gpu]], args, tuning));
  return {
    label: `${TILE.BM}x${TILE.BN}x${tuning.constants.BK}, ${tuning.warps}w ${tuning.stages}s`,
    seconds: predict(recorded).seconds,
  };
}

/** With the operator's default tiles. A transposed `b` lies as the weight of a linear layer does. */
function timeOperator(target: string, { m, n, k }: MatmulSizes, dtype: DType<number>, isTransposed: boolean): number {
  const device = new RecordingDevice(target);
  const matrix = (rows: number, columns: number) => empty([rows, columns], { dtype, device });
  const b = isTransposed ? matrix(n, k).permute([1, 0]) : matrix(k, n);
  const launches = device.record(() => matmul(matrix(m, k), b));
  return launches.reduce((total, each) => total + predict(each).seconds, 0);
}

const triton = startTritonCompiler();

async function timeTheirs(row: MatmulRow, sizes: MatmulSizes): Promise<Timed> {
  const { structure, tile, warps, stages, band } = row.kernel;
  const label = `${structure}, ${tile.join("x")}, ${warps}w ${stages}s${band ? `, bands of ${band}` : ""}`;
  return { label, seconds: predict(await timedLaunch({ ...row, sizes, timer: "graph" }, triton)).seconds };
}

async function timeBestOfTheirs(gpu: GpuName, sizes: MatmulSizes): Promise<Timed> {
  const kernels = new Map(PUBLISHED.filter((row) => row.gpu === gpu).map((row) => [JSON.stringify(row.kernel), row]));
  const all: Timed[] = [];
  for (const row of kernels.values()) all.push(await timeTheirs(row, sizes));
  return fastest(all);
}

const squares = DEPTHS.map((k): MatmulSizes => ({ m: SIDE, n: SIDE, k }));
const rows: (string | number)[][] = [];
const operatorRows: (string | number)[][] = [];
for (const [gpu, target] of CARDS) {
  for (const tuning of TUNINGS) checkInSimulator(target, tuning);
  for (const sizes of [...squares, ...LAYERS]) {
    const { m, n, k } = sizes;
    const theirs = await timeBestOfTheirs(gpu, sizes);
    const times = [timeOperator(target, sizes, f16, false), timeOperator(target, sizes, bf16, true)];
    const cells = times.flatMap((seconds) => [seconds * 1e6, `${Math.round((100 * theirs.seconds) / seconds)}%`]);
    operatorRows.push([gpu, `${m} x ${n} x ${k}`, theirs.seconds * 1e6, ...cells]);
    if (!squares.includes(sizes)) continue;
    const ours = fastest(TUNINGS.map((tuning) => timeOurs(gpu, target, sizes, tuning)));
    const ratio = (ours.seconds / theirs.seconds).toFixed(3);
    rows.push([gpu, k, ours.seconds * 1e6, theirs.seconds * 1e6, ratio, ours.label, theirs.label]);
  }
}
triton.close();

const note = CARDS.map(([gpu]) => `Modelled for the ${gpu}: ${describeError(gpu)}.`).join(" ");
reportTable("persistent", {
  columns: ["Card", "K", "tilec, modelled µs", "Gluon, modelled µs", "Time ratio", "tilec's best", "Gluon's best"],
  rows,
  note,
});
reportTable("persistent-operator", {
  columns: [
    "Card",
    "M x N x K",
    "Gluon, modelled µs",
    "`f16`, µs",
    "Of Gluon's rate",
    "`bf16` by a weight, µs",
    "Of Gluon's rate",
  ],
  rows: operatorRows,
  note,
});
