/** How long the PTX simulator takes, with its checker on. */
import { compile, f16, launch, randn, spec, zeros } from "tilec";
import { matmul } from "../../examples/matmul.js";
import { GlobalMemory, loadPtx } from "../../simulator/ptx/index.js";
import { describeMachine, median, milliseconds } from "../support/measure.js";
import { reportTable } from "../support/report.js";

const SIZE = 512;
const TILE = 128;
const ROUNDS = 5;

const timed = (work: () => unknown): number => median(Array.from({ length: ROUNDS }, () => milliseconds(work)));

const rows = ["sm_80", "sm_90a", "sm_100a"].map((target) => {
  const options = { dtype: f16, device: `sim:${target}` };
  const a = randn([SIZE, SIZE], options);
  const b = randn([SIZE, SIZE], options);
  const c = zeros([SIZE, SIZE], options);
  const { code } = compile(matmul, { target, args: [spec(f16, 2), spec(f16, 2), spec(f16, 2)] });
  const loading = timed(() => loadPtx(code, target, new GlobalMemory()));
  const running = timed(() =>
    launch(matmul, [SIZE / TILE, SIZE / TILE], [a, b, c], { constants: { BM: TILE, BN: TILE } }),
  );
  return [`\`sim:${target}\``, code.split("\n").length, loading, running / 1000];
});

reportTable("simulator", {
  columns: ["Device", "Lines of PTX", "Loading it (ms)", `A ${SIZE}³ f16 matmul (s)`],
  rows,
  note: `Medians of ${ROUNDS}; ${describeMachine()}.`,
});
