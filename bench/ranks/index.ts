/**
 * `allReduce` from a `cpu` kernel, against `MPI_Allreduce` from a C program. Each side is a job of two ranks, bound to a
 * core each. The two jobs take turns, and the idle one sleeps on a pipe.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { open } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { packageRoot } from "../../core/package.js";
import { requireTool, runTool } from "../../core/tools.js";
import { loadMpi } from "../../runtime/ranks/mpi/library.js";
import { LOOPBACK } from "../../tests/support/loopback.js";
import { bundleScript } from "../support/bundle.js";
import { alternate, describeMachine, median } from "../support/measure.js";
import { reportTable } from "../support/report.js";

const RANKS = [0, 1];
const ROUNDS = 101;
const WARM_ROUNDS = 5;
const TIMEOUT_SECONDS = 300;
/** A sample is shorter than a time slice, so that few are interrupted. Each comes after as many calls that warm up. */
const SIZES = [
  { name: "4 KiB", bytes: 4 * 2 ** 10, calls: 200 },
  { name: "16 MiB", bytes: 16 * 2 ** 20, calls: 1 },
];
const OUR_FORMS = { loop: "a loop in one kernel", launches: "a launch for each call" };
/** The pages of the C side's buffers. The faster of the two counts. */
const PEER_FORMS = ["small", "huge"];

interface Side {
  /** In microseconds for each call. */
  time(form: string, bytes: number, calls: number): Promise<number>;
  close(): Promise<void>;
}

async function startSide(command: readonly string[], pipe: string): Promise<Side> {
  const paths = RANKS.map((rank) => `${pipe}.${rank}`);
  runTool("mkfifo", paths);
  const placement = ["--allow-run-as-root", "-H", `localhost:${RANKS.length}`, "--bind-to", "hwthread"];
  const args = [...placement, "--timeout", `${TIMEOUT_SECONDS}`, "-n", `${RANKS.length}`, ...command, pipe];
  const job = spawn(requireTool("mpirun"), args, {
    env: { ...process.env, ...LOOPBACK },
    stdio: ["ignore", "pipe", "inherit"],
  });
  const ended = once(job, "exit");
  const answers = createInterface({ input: job.stdout })[Symbol.asyncIterator]();
  // Opened for reading too, a pipe does not wait for a rank that may have failed to start.
  const pipes = await Promise.all(paths.map((path) => open(path, "r+")));
  return {
    async time(form, bytes, calls) {
      await Promise.all(pipes.map((each) => each.write(`${form} ${bytes} ${calls}\n`)));
      const answer = await answers.next();
      if (answer.done || !(Number(answer.value) > 0)) throw new Error(`${command.join(" ")} gave no time`);
      return Number(answer.value);
    },
    async close() {
      await Promise.all(pipes.map((each) => each.close()));
      await ended;
    },
  };
}

function quartiles(values: readonly number[]): string {
  const sorted = values.toSorted((a, b) => a - b);
  return [1, 3].map((quarter) => sorted[Math.round((quarter * (sorted.length - 1)) / 4)].toFixed(2)).join(" to ");
}

async function compare(ours: Side, peer: Side): Promise<void> {
  const rows = [];
  for (const { name, bytes, calls } of SIZES) {
    const turns = [
      ...Object.keys(OUR_FORMS).map((form) => () => ours.time(form, bytes, calls)),
      ...PEER_FORMS.map((form) => () => peer.time(form, bytes, calls)),
    ];
    await alternate(WARM_ROUNDS, turns);
    const samples = await alternate(ROUNDS, turns);
    const [best] = samples.splice(-PEER_FORMS.length).sort((a, b) => median(a) - median(b));
    for (const [i, form] of Object.values(OUR_FORMS).entries()) {
      const ratios = samples[i].map((time, round) => time / best[round]);
      rows.push([`${name}, ${form}`, median(samples[i]), median(best), median(ratios), quartiles(ratios)]);
    }
  }
  reportTable("ranks-all-reduce", {
    columns: ["Sum of `f32`", "tilec (µs)", "C (µs)", "Time over C's", "Middle half of the ratios"],
    rows,
    note: `Medians of ${ROUNDS} paired rounds, on ${RANKS.length} ranks. ${describeMachine()}, ${loadMpi().version}.`,
  });
}

const sources = join(packageRoot(), "bench", "ranks");
const folder = mkdtempSync(join(tmpdir(), "tilec-bench-"));
const sides: Side[] = [];
try {
  const script = join(dirname(process.argv[1]), "ranks-rank.mjs");
  bundleScript(join(sources, "rank.ts"), script);
  runTool("mpicc", ["-O2", join(sources, "peer.c"), "-o", join(folder, "peer")]);
  sides.push(await startSide([process.execPath, script], join(folder, "ours")));
  sides.push(await startSide([join(folder, "peer")], join(folder, "peer")));
  await compare(sides[0], sides[1]);
} finally {
  await Promise.all(sides.map((side) => side.close()));
  rmSync(folder, { recursive: true, force: true });
}
