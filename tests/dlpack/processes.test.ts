/** What needs a process of its own: real NumPy and PyTorch, the end of a worker, and the end of Node. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { transformSync } from "esbuild";
import { beforeAll, describe, expect, it } from "vitest";
import { packageRoot } from "../../core/package.js";
import { Application, withLlvm } from "../runtime/support.js";
import { succeeds, tilec } from "../support/cli.js";
import { available } from "../support/tools.js";
import { buildPeer, hasPeer, PYTORCH } from "./support.js";

const LIBPYTHON = join(PYTORCH, "lib", "libpython3.12.so");
/** PyTorch needs a newer C++ library than the system's, which Node would load first. */
const env = { PYTHONHOME: PYTORCH, LD_PRELOAD: join(PYTORCH, "lib", "libstdc++.so.6") };

describe.runIf(hasPeer() && withLlvm())("DLPack", () => {
  let peer: string;
  beforeAll(() => void (peer = buildPeer()));

  it.runIf(available("PyTorch", existsSync(LIBPYTHON)))(
    "carries tensors to and from NumPy and PyTorch, and each deleter runs once",
    async () => {
      const script = ["run", "tests/dlpack/python-script.ts", "--", LIBPYTHON, peer];
      const deletions: number[] = JSON.parse(await succeeds(tilec(script, { env })));
      expect(deletions.length).toBeGreaterThan(80);
      expect(deletions).toEqual(deletions.map(() => 1));
    },
  );

  it.runIf(existsSync(LIBPYTHON))("runs the example", async () => {
    expect(await succeeds(tilec(["run", "examples/python/run.ts", "--", LIBPYTHON], { env }))).toBe("tensor(36.)\n");
  });

  /** `main` runs on the main thread, and may start a worker that runs `worker`. */
  function run(main: string, worker = "") {
    const source = readFileSync(join(packageRoot(), "tests/dlpack/peer.ts"), "utf8");
    const koffi = JSON.stringify(join(packageRoot(), "node_modules/koffi/index.js"));
    const head = `
      import { once } from "node:events";
      import { setTimeout } from "node:timers/promises";
      import { parentPort, Worker, workerData } from "node:worker_threads";
      import { fromDLPack, tensor, toDLPack } from "tilec";
      import { openPeer } from "./peer.js";
      const peer = openPeer(${JSON.stringify(peer)});
      const lend = (options) => toDLPack(tensor([1, 2, 3], { device: "ref" }), options);
      const read = (handle) => peer.floatsAt(peer.describe(handle).data, 3).join();
    `;
    const files = { "peer.js": transformSync(source.replace('"koffi"', koffi), { loader: "ts" }).code };
    return succeeds(new Application({ ...files, "main.js": head + main, "worker.js": head + worker }).run("main.js"));
  }

  it("lets Node end with a loan open, and the deleter run after that", async () => {
    expect(await run("peer.deleteAtExit(lend());")).toBe("deleted at exit\n");
  });

  it("keeps a worker alive for its loans, and has it give back what it borrowed", async () => {
    const main = `
      const produced = peer.produce();
      const worker = new Worker("./worker.js", { workerData: produced.handle });
      let hasEnded = false;
      const ended = once(worker, "exit").then(() => (hasEnded = true));
      const [handle] = await once(worker, "message");
      await setTimeout(100);
      console.log(hasEnded, read(handle), produced.deletions());
      fromDLPack(handle, { device: "ref" }).dispose();
      await ended;
      console.log(produced.deletions());
    `;
    const worker = 'globalThis.kept = fromDLPack(workerData, { device: "ref" }); parentPort.postMessage(lend());';
    expect(await run(main, worker)).toBe("false 1,2,3 0\n1\n");
  });

  it("has a worker give back what a typed array or another import holds, after its own listeners", async () => {
    const main = `
      const produced = [peer.produce(), peer.produce(), peer.produce()];
      await once(new Worker("./worker.js", { workerData: produced.map(({ handle }) => handle) }), "exit");
      console.log(produced.map(({ deletions }) => deletions()).join());
    `;
    const worker = `
      const [x, y, z] = workerData.map((handle) => fromDLPack(handle, { device: "ref" }));
      globalThis.kept = [x.typedArray(), fromDLPack(toDLPack(y))];
      process.on("exit", () => z.item(0));
    `;
    expect(await run(main, worker)).toBe("1,1,1\n");
  });

  it("has a worker that exits keep what it has lent on", async () => {
    const main = `
      const { handle, deletions } = peer.produce();
      await once(new Worker("./worker.js", { workerData: handle }), "exit");
      console.log(deletions());
    `;
    expect(await run(main, 'toDLPack(fromDLPack(workerData, { device: "ref" })); process.exit();')).toBe("0\n");
  });

  it("has deleters, and copies, that outlive a terminated worker", async () => {
    const main = `
      const worker = new Worker("./worker.js");
      const [[lent, copied]] = await once(worker, "message");
      await worker.terminate();
      console.log(read(copied));
      peer.deleteOnThread(lent);
      peer.deleteOnThread(copied);
    `;
    expect(await run(main, "parentPort.postMessage([lend(), lend({ copy: true })]);")).toBe("1,2,3\n");
  });
});
