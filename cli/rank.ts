/** What the thread of a simulated rank runs: the user's script, loaded as `tilec run` loads it. */
import { workerData } from "node:worker_threads";
import type { RankStart } from "../runtime/ranks/simulated/link.js";
import { RankThread, simulation } from "../runtime/ranks/simulated/thread.js";
import { openUserModule } from "./loader/index.js";

const start = workerData as RankStart;
const thread = new RankThread(start);
simulation.thread = thread;

async function runScript(): Promise<void> {
  const module = openUserModule(start.script, start.transpiler);
  process.argv = [process.execPath, module.path, ...start.args];
  const exports = await module.load();
  if (start.wantsResult) thread.sendResult(await exports.default);
}

process.on("uncaughtException", (error) => {
  // A script that handles these itself has the last word.
  if (process.listenerCount("uncaughtException") === 1) thread.fail(error);
});
runScript().catch((error: unknown) => thread.fail(error));
