/** The Python environments that hold the tools we compare with. They come from conda-forge, into `.tools`. */
import { spawn, spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { packageRoot } from "../../core/package.js";
import { requireTool } from "../../core/tools.js";

const ENVIRONMENTS = {
  triton: ["python=3.12", "triton=3.6", "numpy", "cuda-nvdisasm"],
  torch: ["python=3.12", "pytorch=*=cpu*", "numpy"],
};

/** A peer's threads spin for up to 200 ms after their work, on the cores that our turn needs. */
export const SETTLE_MS = 250;

export type Peer = keyof typeof ENVIRONMENTS;

/** The peer's Python: `TILEC_BENCH_TRITON` or `TILEC_BENCH_TORCH`, or else one that is installed on first use. */
export function peerPython(peer: Peer): string {
  const named = process.env[`TILEC_BENCH_${peer.toUpperCase()}`];
  if (named) return named;
  const prefix = join(packageRoot(), ".tools", peer);
  const python = join(prefix, "bin", "python");
  if (!existsSync(python)) {
    const args = ["create", "-y", "-p", prefix, "-c", "conda-forge", ...ENVIRONMENTS[peer]];
    console.error(`$ micromamba ${args.join(" ")}`);
    if (spawnSync(requireTool("micromamba"), args, { stdio: "inherit" }).status !== 0) {
      throw new Error(`${peer} could not be installed`);
    }
  }
  return python;
}

/** The variables under which the peer finds the programs of its own environment. */
export function peerEnvironment(peer: Peer): NodeJS.ProcessEnv {
  return { ...process.env, PATH: dirname(peerPython(peer)) + delimiter + process.env.PATH };
}

export interface PeerProcess {
  ask<Reply>(request: unknown): Promise<Reply>;
  close(): void;
}

/** Starts a script, given from the package's root, that answers each line of JSON with a line of JSON. */
export function startPeer(peer: Peer, script: string, env: NodeJS.ProcessEnv = {}): PeerProcess {
  const child = spawn(peerPython(peer), ["-u", join(packageRoot(), script)], {
    env: { ...peerEnvironment(peer), ...env },
    stdio: ["pipe", "pipe", "inherit"],
  });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return {
    async ask<Reply>(request: unknown) {
      child.stdin.write(`${JSON.stringify(request)}\n`);
      const line = await lines.next();
      if (line.done) throw new Error(`${script} ended without an answer`);
      return JSON.parse(line.value) as Reply;
    },
    close: () => void child.stdin.end(),
  };
}
