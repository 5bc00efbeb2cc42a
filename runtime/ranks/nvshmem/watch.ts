/**
 * In a job with no launcher, nothing tells a rank that another has died. So each watches the processes of the ranks on
 * its machine, from a thread of its own, since the main one may be waiting for a kernel that will never end.
 */
import { readFileSync, readlinkSync } from "node:fs";
import { Worker } from "node:worker_threads";
import { WORLD } from "../../../core/ranks/model.js";
import { GATHERED_BYTES, type Engine } from "../engine.js";
import { failExit } from "../failures.js";
import type { Supervisor } from "./engine.js";

const POLL_MS = 200;
/** Ranks often fail together, and each should get to print its own error. */
const GRACE_MS = 1000;

/** A process that has died stays in /proc, in the state Z, until its parent has waited for it. */
const WATCHER = `
const { readFileSync, writeSync } = process.getBuiltinModule("node:fs");
const { own, peers, ended } = process.getBuiltinModule("node:worker_threads").workerData;
const hasDied = ({ pid }) => {
  try {
    return /\\) [ZX] [^)]*$/.test(readFileSync("/proc/" + pid + "/stat", "latin1"));
  } catch (error) {
    return error.code === "ENOENT" || error.code === "ESRCH";
  }
};
const goesOn = (milliseconds) => Atomics.wait(ended, 0, 0, milliseconds) === "timed-out";
while (goesOn(${POLL_MS})) {
  const dead = peers.find(hasDied);
  if (!dead || !goesOn(${GRACE_MS})) continue;
  try {
    writeSync(2, "error: rank " + dead.rank + " has died, so rank " + own + " ends too\\n");
  } finally {
    process.kill(process.pid, "SIGKILL");
  }
}`;

/** Processes that have the same one can see each other, by the same numbers. It is empty if that cannot be known. */
function processSpace(): string {
  try {
    const boot = readFileSync("/proc/sys/kernel/random/boot_id", "latin1").trim();
    const isOwnProc = readlinkSync("/proc/self") === String(process.pid);
    return isOwnProc ? `${boot}/${readlinkSync("/proc/self/ns/pid")}/${process.getuid?.()}` : "";
  } catch {
    return "";
  }
}

function neighbours(engine: Engine): { readonly rank: number; readonly pid: number }[] {
  const ownSpace = processSpace();
  const own = Buffer.alloc(GATHERED_BYTES);
  own.write(`${ownSpace} ${process.pid} `);
  return engine.gather(WORLD, own).flatMap((bytes, rank) => {
    const [space, pid] = Buffer.from(bytes).toString().split(" ");
    return ownSpace !== "" && space === ownSpace && rank !== engine.rank ? [{ rank, pid: Number(pid) }] : [];
  });
}

/** Every rank calls it. */
export function watchNeighbours(engine: Engine): Supervisor {
  const ended = new Int32Array(new SharedArrayBuffer(4));
  const workerData = { own: engine.rank, peers: neighbours(engine), ended };
  if (workerData.peers.length > 0) new Worker(WATCHER, { eval: true, execArgv: [], workerData }).unref();
  const stop = (): void => {
    Atomics.store(ended, 0, 1);
    Atomics.notify(ended, 0);
  };
  return {
    end(finalize) {
      stop();
      finalize();
    },
    abort(status) {
      stop();
      failExit(engine.rank, status);
    },
  };
}
