/** What PTX costs once NVIDIA's `ptxas` has assembled it. */
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { runTool } from "../../core/tools.js";

export interface Assembled {
  readonly cubin: Uint8Array;
  /** Per thread. */
  readonly registers: number;
  readonly spillBytes: number;
  /** `ptxas` had to wait for each `wgmma` before the next, and warned of it. */
  readonly serialized: boolean;
}

export interface InstructionCounts {
  readonly instructions: number;
  /** In the main loop, which is the shortest one that feeds the tensor cores; 0 where there is none. */
  readonly loop: number;
  readonly loopMma: number;
}

const TENSOR_CORE = /\b([HIQOD]MMA|[HIQ]GMMA|UTC[HIQO]MMA)/;

function inScratchFolder<Result>(work: (folder: string) => Result): Result {
  const folder = mkdtempSync(join(tmpdir(), "tilec-"));
  try {
    return work(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

export function assemblePtx(ptx: string): Assembled {
  const [, architecture] = /^\.target\s+(\w+)/m.exec(ptx) ?? [];
  return inScratchFolder((folder) => {
    const input = join(folder, "kernel.ptx");
    const output = join(folder, "kernel.cubin");
    writeFileSync(input, ptx);
    const log = runTool("ptxas", ["-v", `-arch=${architecture}`, input, "-o", output]).stderr;
    return {
      cubin: readFileSync(output),
      registers: Number(/Used (\d+) registers/.exec(log)?.[1]),
      spillBytes: Number(/(\d+) bytes spill stores/.exec(log)?.[1]),
      serialized: log.includes("Potential Performance Loss"),
    };
  });
}

export function disassemble(cubin: Uint8Array): string {
  return inScratchFolder((folder) => {
    writeFileSync(join(folder, "kernel.cubin"), cubin);
    return runTool("nvdisasm", ["-c", join(folder, "kernel.cubin")]).stdout;
  });
}

export function countInstructions(sass: string): InstructionCounts {
  const code: string[] = [];
  const labels = new Map<string, number>();
  let main: string[] | undefined;
  // What follows the kernel is linked functions, and ptxas's own subroutines, such as the slow path of a division.
  for (const line of sass.split("\n$")[0].split("\n")) {
    const label = /^(\.L_\w+):/.exec(line)?.[1];
    if (label) labels.set(label, code.length);
    const instruction = /^\s+\/\*[0-9a-f]+\*\/\s+(.*);/.exec(line)?.[1];
    if (!instruction || instruction.startsWith("NOP")) continue;
    code.push(instruction);
    const loopStart = labels.get(/BRA.*(\.L_\w+)/.exec(instruction)?.[1] ?? "");
    const body = loopStart === undefined ? [] : code.slice(loopStart);
    if (body.length < (main?.length ?? Infinity) && body.some((op) => TENSOR_CORE.test(op))) main = body;
  }
  const loop = main ?? [];
  return { instructions: code.length, loop: loop.length, loopMma: loop.filter((op) => TENSOR_CORE.test(op)).length };
}

export function sassCost(ptx: string): Omit<Assembled, "cubin"> & InstructionCounts {
  const { cubin, ...resources } = assemblePtx(ptx);
  return { ...resources, ...countInstructions(disassemble(cubin)) };
}
