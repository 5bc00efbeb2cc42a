/** What a kernel's AMD assembly holds, and above all its main loop. These are counts, which say nothing of overlap. */
import { amdResources } from "../../cli/inspect/amd.js";

const PRODUCT = /^v_(mfma|wmma)_/;
const READ = /^(?:global|buffer)_load_(\w+)/;

export interface AmdCounts {
  /** The length of the shortest loop with products, else of the shortest that reads global memory, else of the kernel. */
  readonly loop: number;
  readonly hasLoop: boolean;
  /** Only a loop with no product gets unrolled, and the bytes that a lane reads in it say how often. Otherwise 0. */
  readonly bytesRead: number;
  readonly barriers: number;
  readonly registers: number;
  readonly spillBytes: number;
}

/** `form` is such as `dwordx4`, `ushort` or `b128`. */
function bytesOf(form: string): number {
  const bits = /^(?:d16_(?:hi_)?)?[biu](\d+)$/.exec(form);
  if (bits) return Number(bits[1]) / 8;
  if (form.startsWith("dword")) return 4 * Number(form.split("x")[1] ?? 1);
  return form.includes("short") ? 2 : 1;
}

const isInstruction = (line: string): boolean => /^\t[a-z]/.test(line);
const instructionsIn = (lines: readonly string[]): string[] => lines.filter(isInstruction).map((line) => line.trim());

/** The lines from a label to the last branch back to it. */
function loopsOf(lines: readonly string[]): string[][] {
  return lines.flatMap((line, first) => {
    const label = /^(\.LBB\w+):/.exec(line)?.[1];
    const branch = label && new RegExp(`^\\ts_c?branch\\w* \\${label}\\b`);
    const last = branch ? lines.findLastIndex((each) => branch.test(each)) : -1;
    const body = lines.slice(first, last + 1);
    // A block that LLVM has moved past the end of the kernel jumps back too.
    return last > first && !body.some((each) => each.includes("s_endpgm")) ? [instructionsIn(body)] : [];
  });
}

export function countAmd(assembly: string): AmdCounts {
  const lines = assembly.slice(0, assembly.indexOf(".Lfunc_end")).split("\n");
  const loops = loopsOf(lines).sort((a, b) => a.length - b.length);
  const shortestWith = (pattern: RegExp): string[] | undefined =>
    loops.find((body) => body.some((text) => pattern.test(text)));
  const multiplying = shortestWith(PRODUCT);
  const main = multiplying ?? shortestWith(READ);
  const loop = main ?? instructionsIn(lines);
  const reads = main && !multiplying ? loop.flatMap((text) => READ.exec(text)?.[1] ?? []) : [];
  return {
    loop: loop.length,
    hasLoop: main !== undefined,
    bytesRead: reads.reduce((sum, form) => sum + bytesOf(form), 0),
    barriers: loop.filter((text) => /^s_barrier(_wait)?\b/.test(text)).length,
    ...amdResources(assembly),
  };
}
