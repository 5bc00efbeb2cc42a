/** Runs a kernel's LLVM IR for AMDGPU on the host: the same instructions, with `llvm.amdgcn.*` emulated. */
import { TilecError } from "../../core/errors.js";
import { instrument, SHARED_BASE } from "../host/instrument.js";
import { emulate, type EmulatedKernel } from "../host/launch.js";
import { parseHeader, sizeOf, typeOfVariable, unsupported } from "../host/llvm-text.js";
import { linkKernel, type Toolchain } from "../host/machine.js";
import { defineExtremum, EXTREMUM } from "./extrema.js";
import { defineIntrinsic, withoutResources } from "./intrinsics.js";

export interface AmdProcessor {
  readonly waveSize: 32 | 64;
  readonly maxSharedBytes: number;
}

export const AMD_PROCESSORS: Readonly<Record<string, AmdProcessor>> = {
  gfx90a: { waveSize: 64, maxSharedBytes: 65536 },
  gfx942: { waveSize: 64, maxSharedBytes: 65536 },
  gfx950: { waveSize: 64, maxSharedBytes: 163840 },
  gfx1100: { waveSize: 32, maxSharedBytes: 65536 },
  gfx1201: { waveSize: 32, maxSharedBytes: 65536 },
};

const MAX_THREADS = 1024;
const CONSTANT_GLOBAL = /^(@[\w.$]+) = [a-z_ ]*addrspace\(1\) constant (.*)/;
const SHARED_GLOBAL = /^(@[\w.$]+) = .*addrspace\(3\) global /;
const ABSOLUTE_SHARED = /= inttoptr (i32 \S+) to ptr addrspace\(3\)/;
const SHARED_START = `inttoptr (i64 ${SHARED_BASE} to ptr)`;

/** Loads the kernel's arguments, which lie at their natural alignment, and calls it. */
function callKernel(entry: string, types: readonly string[]): { run: string[]; parameterBytes: number } {
  const run: string[] = [];
  let end = 0;
  const args = types.map((declared, i) => {
    const type = declared.startsWith("ptr") ? "ptr" : declared;
    const bytes = sizeOf(declared);
    const offset = Math.ceil(end / bytes) * bytes;
    end = offset + bytes;
    run.push(
      `%at${i} = getelementptr i8, ptr %parameters, i32 ${offset}`,
      `%arg${i} = load ${type}, ptr %at${i}, align 1`,
    );
    return `${type} %arg${i}`;
  });
  return { run: [...run, `call void @kernel.${entry}(${args.join(", ")})`], parameterBytes: end };
}

/** The lines of a fault are those of `ir`. */
export function loadAmdKernel(
  toolchain: Toolchain,
  ir: string,
  entry: string,
  processor: AmdProcessor,
): EmulatedKernel {
  if (!ir.includes("amdgpu_kernel ")) {
    throw new TilecError("invalid-module", "the emulation runs LLVM IR for AMDGPU, not assembly or a code object", {
      hint: "launch the kernel itself on this device, or load what `tilec compile --emit llvm` prints",
    });
  }
  const lines = ir.split("\n");
  const header = lines.find((line) => /^define .*amdgpu_kernel /.test(line) && line.includes(` @${entry}(`));
  if (header === undefined) throw new TilecError("unknown-entry", `the module has no kernel named ${entry}`);
  const intrinsics = lines
    .filter((line) => /^declare .* @llvm\.amdgcn\./.test(line))
    .map((line) => defineIntrinsic(parseHeader(line)));
  const extrema = lines
    .filter((line) => line.startsWith("declare ") && EXTREMUM.test(line))
    .map((line) => defineExtremum(parseHeader(line)));
  const [shared, second] = lines.flatMap((line) => SHARED_GLOBAL.exec(line)?.[1] ?? []);
  if (second) throw unsupported("more than one variable in shared memory");
  const usesOfShared = shared && new RegExp(`${shared.replace(/[.$]/g, "\\$&")}(?![\\w.$])`, "g");

  const instrumented = instrument(ir, {
    hasGenericPointers: true,
    siteOf: (_, number) => number,
    rewrite(line, site) {
      if (SHARED_GLOBAL.test(line) || (line.startsWith("declare ") && line.includes("@llvm.amdgcn."))) return "";
      if (EXTREMUM.test(line)) return line.startsWith("declare ") ? "" : line.replace(EXTREMUM, "@$1(");
      if (CONSTANT_GLOBAL.test(line)) return line.replace(" constant ", " global ");
      // The prefix keeps a kernel called `fmaf` from standing in for the C library's.
      if (line.startsWith("define ")) {
        return line.replace(/amdgpu_kernel | inreg/g, "").replace(` @${entry}(`, ` @kernel.${entry}(`);
      }
      // A module with no variable in shared memory counts its addresses from the first byte.
      if (!shared && ABSOLUTE_SHARED.test(line)) {
        return line.replace(ABSOLUTE_SHARED, `= getelementptr i8, ptr addrspace(3) ${SHARED_START}, $1`);
      }
      if (!line.includes("@")) return line;
      const called = withoutResources(line).replace(
        /@llvm\.(amdgcn\.[\w.]+)\((\)?)/,
        (_, name: string, end: string) => `@${name}(i32 ${site}${end || ", "}`,
      );
      return usesOfShared ? called.replace(usesOfShared, SHARED_START) : called;
    },
  });
  const emulations = new Set(intrinsics.flatMap(({ definition, declaration }) => [definition, declaration]));
  const { run, parameterBytes } = callKernel(entry, parseHeader(header).parameters);
  const mappings = lines.flatMap((line) => {
    const match = CONSTANT_GLOBAL.exec(line);
    if (!match) return [];
    const type = typeOfVariable(match[2]).replace(/\bbfloat\b/g, "i16");
    return `call void @tilec_map_variable(ptr ${match[1]}, i64 ptrtoint (ptr getelementptr (${type}, ptr null, i32 1) to i64))`;
  });
  const maxThreads = Number(/"amdgpu-flat-work-group-size"="\d+,\s*(\d+)"/.exec(ir)?.[1] ?? MAX_THREADS);
  return emulate(linkKernel(toolchain, [instrumented, ...emulations, ...extrema].join("\n"), [...mappings, ...run]), {
    ...processor,
    name: entry,
    maxThreads: Math.min(maxThreads, MAX_THREADS),
    parameterBytes,
    uniformBarriers: false,
  });
}
