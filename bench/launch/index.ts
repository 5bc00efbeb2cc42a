/** The host's cost of a warm launch, and what a script's first GPU launch adds to Node's start. */
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { getHeapSpaceStatistics } from "node:v8";
import { autotune, bind, getDevice, launch, zeros } from "tilec";
import { packageRoot } from "../../core/package.js";
import { runTool } from "../../core/tools.js";
import { add } from "../../examples/add.js";
import { findIncludeFolder } from "../../tests/support/tools.js";
import { alternate, describeMachine, median, milliseconds, timeProcess } from "../support/measure.js";
import { reportTable } from "../support/report.js";

const CALLS = 20_000;
const ROUNDS = 15;
const LENGTH = 16;

/** The tests' stand-in driver. With no simulator attached, it checks each call and does nothing. */
function buildIdleDriver(folder: string): string {
  const source = join(packageRoot(), "tests", "runtime", "stand-in", "libcuda.c");
  const headers = findIncludeFolder("cuda.h");
  if (!headers) throw new Error("cuda.h was not found: install the CUDA toolkit");
  const library = join(folder, "libcuda.so");
  runTool("clang", ["-O2", "-shared", "-fPIC", "-DSTAND_IN_IDLE", "-isystem", headers, source, "-o", library]);
  return library;
}

function formsOn(device: string): Record<string, () => void> {
  const [x, y, out] = [0, 1, 2].map(() => zeros([LENGTH], { device }));
  const tuned = autotune(add, { space: { BLOCK: [LENGTH] } });
  return {
    "`launch` with a constant": () => launch(add, [1], [x, y, out], { constants: { BLOCK: LENGTH } }),
    "`launch` of a tuned kernel": () => launch(tuned, ({ BLOCK }) => [LENGTH / BLOCK], [x, y, out]),
    "`bind`": bind(add, [1], [x, y, out], { constants: { BLOCK: LENGTH } }),
  };
}

function repeat(call: () => void, times: number): void {
  for (let i = 0; i < times; i++) call();
}

/** Over so few calls that the collector seldom runs among them. */
function bytesAllocated(call: () => void): number {
  const calls = 500;
  const young = (): number =>
    getHeapSpaceStatistics().find((space) => space.space_name === "new_space")?.space_used_size ?? 0;
  const growth = (times: number): number => {
    const before = young();
    repeat(call, times);
    return young() - before;
  };
  return Math.round(median(Array.from({ length: ROUNDS }, () => (growth(calls) - growth(0)) / calls)));
}

async function measureWarmLaunches(): Promise<void> {
  const onCpu = formsOn("cpu");
  const onDriver = formsOn("cuda:0");
  const rows = [];
  for (const form of Object.keys(onCpu)) {
    const sides = [onCpu[form], onDriver[form]].map(
      (call) => () => (1000 * milliseconds(() => repeat(call, CALLS))) / CALLS,
    );
    const times = (await alternate(ROUNDS, sides)).map(median);
    rows.push([form, ...times, bytesAllocated(onDriver[form])]);
  }
  getDevice("cuda:0").synchronize();
  reportTable("launch-warm", {
    columns: ["Form", "`cpu` (µs)", "Idle driver (µs)", "Bytes allocated"],
    rows,
    note: `Median of ${ROUNDS} rounds of ${CALLS} launches. ${describeMachine()}.`,
  });
}

async function measureFirstLaunch(folder: string): Promise<void> {
  const built = (name: string): string => JSON.stringify(pathToFileURL(join(packageRoot(), "dist", name)).href);
  const imports = `import { kernel, launch, zeros } from ${built("index.js")}; import * as t from ${built("lang.js")};`;
  const scripts = [
    "",
    imports,
    `${imports}
    const add = kernel((x, y, out, { BLOCK = 1024 }) => {
      const i = t.bid(0);
      t.store(out, [i], t.load(x, [i], [BLOCK]) + t.load(y, [i], [BLOCK]));
    });
    const [x, y, out] = [0, 1, 2].map(() => zeros([4096], { device: "cuda:0" }));
    launch(add, ({ BLOCK }) => [4096 / BLOCK], [x, y, out]);
    out.toArray();`,
  ].map((text, index) => {
    const path = join(folder, `${index}.mjs`);
    writeFileSync(path, text);
    return path;
  });
  const run =
    (script: string, env = {}) =>
    (): number =>
      timeProcess(process.execPath, [script], { env: { ...process.env, ...env } });
  const sides = [...scripts.map((script) => run(script)), run(scripts[2], { TILEC_CACHE_MAX_MB: "0" })];
  sides[2]();
  const [bare, ...others] = (await alternate(9, sides)).map(median);
  const names = ['`import "tilec"`', "Import and first launch, warm cache", "Import and first launch, no cache"];
  reportTable("launch-first", {
    columns: ["Script", "Added to Node's start (ms)"],
    rows: names.map((name, index) => [name, others[index] - bare]),
    note: `Median of 9 processes on the idle driver; Node alone takes ${Math.round(bare)} ms.`,
  });
}

const folder = mkdtempSync(join(tmpdir(), "tilec-bench-"));
try {
  process.env.TILEC_CACHE_DIR = join(folder, "cache");
  process.env.TILEC_LIBCUDA = buildIdleDriver(folder);
  await measureWarmLaunches();
  await measureFirstLaunch(folder);
} finally {
  rmSync(folder, { recursive: true, force: true });
}
