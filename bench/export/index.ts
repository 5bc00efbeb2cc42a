/** What a call of an exported kernel costs from Python, and the example's layer norm beside PyTorch's own. */
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { packageRoot } from "../../core/package.js";
import { describeMachine, median } from "../support/measure.js";
import { peerEnvironment, peerPython } from "../support/peers.js";
import { reportTable } from "../support/report.js";

interface Measurements {
  readonly versions: string;
  /** Microseconds for a call, in rounds in which the two sides took turns. */
  readonly rows: readonly { name: string; peer: string; ours: number[]; theirs: number[] }[];
}

/** Otherwise glibc gives large results back to the system, and page faults are most of either side's time, by chance. */
const KEEP_FREED_MEMORY = { MALLOC_MMAP_THRESHOLD_: String(2 ** 25), MALLOC_TRIM_THRESHOLD_: String(2 ** 30) };

const inPackage = (path: string): string => join(packageRoot(), path);

function exportTo(folder: string, file: string, flags: readonly string[]): void {
  const args = ["compile", inPackage(file), "--python", "--target", "cpu", "-o", folder, ...flags];
  execFileSync(process.execPath, [inPackage("dist/cli.js"), ...args]);
}

const folder = mkdtempSync(join(tmpdir(), "tilec-bench-"));
try {
  exportTo(join(folder, "sums"), "examples/add.ts", ["-D", "BLOCK=16"]);
  exportTo(join(folder, "norms"), "examples/pytorch/layer-norm.ts", ["--dtype", "f32", "--no-aligned"]);
  const PYTHONPATH = [folder, inPackage("examples/pytorch")].join(delimiter);
  const env = { ...peerEnvironment("torch"), ...KEEP_FREED_MEMORY, PYTHONPATH };
  const output = execFileSync(peerPython("torch"), [inPackage("bench/export/calls.py")], { env, encoding: "utf8" });
  const { versions, rows } = JSON.parse(output) as Measurements;
  reportTable("export-calls", {
    columns: ["Call", "tilec (µs)", "Beside", "Its time (µs)", "Time over its"],
    rows: rows.map(({ name, peer, ours, theirs }) => {
      const ratio = median(ours.map((time, round) => time / theirs[round]));
      return [name, median(ours), peer, median(theirs), ratio];
    }),
    note: `Medians of ${rows[0].ours.length} paired rounds. ${describeMachine()}, ${versions}.`,
  });
} finally {
  rmSync(folder, { recursive: true, force: true });
}
