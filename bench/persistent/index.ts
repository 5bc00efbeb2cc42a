/**
 * The plain persistent matmul of the examples, beside the fastest of the Gluon kernels that the timing model was
 * calibrated on. Those have their schedules written by hand.
 */
import { empty, f16, getDevice, launch } from "tilec";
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

const triton = startTritonCompiler();

async function timeTheirs(row: MatmulRow, sizes: MatmulSizes): Promise<Timed> {
  const { structure, tile, warps, stages, band } = row.kernel;
  const label = `${structure}, ${tile.join("x")}, ${warps}w ${stages}s${band ? `, bands of ${band}` : ""}`;
  return { label, seconds: predict(await timedLaunch({ ...row, sizes, timer: "graph" }, triton)).seconds };
}

const rows: (string | number)[][] = [];
for (const [gpu, target] of CARDS) {
  for (const tuning of TUNINGS) checkInSimulator(target, tuning);
  const kernels = new Map(PUBLISHED.filter((row) => row.gpu === gpu).map((row) => [JSON.stringify(row.kernel), row]));
  for (const k of DEPTHS) {
    const sizes = { m: SIDE, n: SIDE, k };
    const ours = fastest(TUNINGS.map((tuning) => timeOurs(gpu, target, sizes, tuning)));
    const all: Timed[] = [];
    for (const row of kernels.values()) all.push(await timeTheirs(row, sizes));
    const theirs = fastest(all);
    const ratio = (ours.seconds / theirs.seconds).toFixed(3);
    rows.push([gpu, k, ours.seconds * 1e6, theirs.seconds * 1e6, ratio, ours.label, theirs.label]);
  }
}
triton.close();

reportTable("persistent", {
  columns: ["Card", "K", "tilec, modelled µs", "Gluon, modelled µs", "Time ratio", "tilec's best", "Gluon's best"],
  rows,
  note: CARDS.map(([gpu]) => `Modelled for the ${gpu}: ${describeError(gpu)}.`).join(" "),
});
