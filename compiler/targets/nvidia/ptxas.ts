/** NVIDIA's assembler as a judge of PTX. No kernel needs it. */
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { TilecError } from "../../../core/errors.js";
import { findTool, runTool } from "../../../core/tools.js";

export interface Complaint {
  readonly line: number | undefined;
  readonly message: string;
}

/** What a toolkit says that is older than the target or the version. The driver may well be newer. */
const TOO_OLD = /Unsupported \.version|not defined for option/;
const COMPLAINT = /(?:line (\d+); |^ptxas )(?:error|fatal)\s*: (.*)/gm;

/** Why `ptxas` refuses the code. There is no reason if it accepts it, is not installed, or cannot judge it. */
export function complaintsOfPtxas(code: string, target: string): Complaint[] {
  if (findTool("ptxas") === undefined) return [];
  let folder: string | undefined;
  try {
    folder = mkdtempSync(join(tmpdir(), "tilec-"));
    writeFileSync(join(folder, "kernel.ptx"), code);
    // On a simulated device, NVSHMEM's functions are left for the simulator to supply.
    const partial = /^\.extern \.func.* nvshmem/m.test(code) ? ["--compile-only"] : [];
    runTool("ptxas", [`-arch=${target}`, ...partial, join(folder, "kernel.ptx"), "-o", join(folder, "kernel.cubin")]);
    return [];
  } catch (error) {
    if (!(error instanceof TilecError) || TOO_OLD.test(error.message)) return [];
    return [...error.message.replace("ptxas failed: ", "").matchAll(COMPLAINT)].map(([, line, message]) => ({
      line: line ? Number(line) : undefined,
      message,
    }));
  } finally {
    if (folder !== undefined) rmSync(folder, { recursive: true, force: true });
  }
}
