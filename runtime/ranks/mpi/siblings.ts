/**
 * Open MPI ends a job in which a rank exits with status 0 and no `MPI_Init`, but only if another rank has begun that call
 * by then. Otherwise the rest wait in it for ever. So while it lasts, a thread counts the launcher's children, on Linux.
 */
import { Worker } from "node:worker_threads";
import { readIfPresent } from "../../devices/cpu/threads.js";

const LAUNCHERS = /^(mpirun|mpiexec|orterun|orted|prterun|prted)\b/;
/** Long enough for the launcher to have started every rank. */
const PATIENCE_MS = 3000;

const WATCHER = `
const { readdirSync, readFileSync, writeSync } = require("node:fs");
const { launcher, ranks, isOver } = require("node:worker_threads").workerData;
const tasks = "/proc/" + launcher + "/task/";
const children = () => readdirSync(tasks).flatMap((task) => readFileSync(tasks + task + "/children", "utf8").match(/\\d+/g) ?? []);
while (Atomics.wait(isOver, 0, 0, ${PATIENCE_MS}) === "timed-out") {
  if (children().length >= ranks) continue;
  writeSync(2, "error: a rank exited before dist.init(), which ends the job\\n");
  process.kill(process.pid, "SIGKILL");
}`;

/** It may be further up than the parent, as under `npx`. */
function findLauncher(): number | undefined {
  for (let id = process.ppid; id > 0;) {
    const [, name = "", parent = 0] = /\((.*)\) \S (\d+)/.exec(readIfPresent(`/proc/${id}/stat`) ?? "") ?? [];
    if (LAUNCHERS.test(name)) return id;
    id = Number(parent);
  }
  return undefined;
}

/** Ends this process, and so the job, if another rank of this machine is gone while `body` waits for it. */
export function watchingSiblings(body: () => void): void {
  const ranks = Number(process.env.OMPI_COMM_WORLD_LOCAL_SIZE);
  const launcher = ranks > 1 ? findLauncher() : undefined;
  if (launcher === undefined) return body();
  const isOver = new Int32Array(new SharedArrayBuffer(4));
  const watcher = new Worker(WATCHER, { eval: true, execArgv: [], workerData: { launcher, ranks, isOver } });
  // Not every kernel lists a process's children, and the job is as well off without the watcher.
  watcher.on("error", () => undefined).unref();
  try {
    body();
  } finally {
    Atomics.store(isOver, 0, 1);
    Atomics.notify(isOver, 0);
  }
}
