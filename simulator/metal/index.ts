/** Runs a kernel in the Metal Shading Language on the host: the same text, built by clang++ as strict C++. */
import { instrument } from "../host/instrument.js";
import { emulate, type EmulatedKernel } from "../host/launch.js";
import { linkKernel, type Toolchain } from "../host/machine.js";
import { buildIr, sourceLines } from "./build.js";
import { CALLER, findKernel } from "./kernel.js";
import { checkModule, checkSource, withoutComments } from "./rules.js";

export const THREADGROUP_BYTES = 32768;

/** The launch's parameters are buffer 0. The lines of a fault are those of `source`. */
export function loadMetalKernel(toolchain: Toolchain, source: string, entry: string): EmulatedKernel {
  const code = withoutComments(source);
  checkSource(code);
  const kernel = findKernel(code, entry);
  const ir = buildIr(kernel.source);
  checkModule(ir);
  const lines = sourceLines(ir);
  const instrumented = instrument(ir, {
    siteOf: (line) => lines.get(/ !dbg !(\d+)/.exec(line)?.[1] ?? "") ?? 0,
  });
  const [, alignment = 1, size = 0] = / addrspace\(2\) [^,]*align (\d+) dereferenceable\((\d+)\)/.exec(ir) ?? [];
  const run = ["%buffer = ptrtoint ptr %parameters to i64", `call void @${CALLER}(i64 %buffer)`];
  return emulate(linkKernel(toolchain, instrumented, run), {
    name: entry,
    waveSize: 32,
    maxThreads: kernel.maxThreads,
    maxSharedBytes: THREADGROUP_BYTES,
    // The padding at a structure's end is never read.
    parameterBytes: Number(size) - Number(alignment) + 1,
    uniformBarriers: true,
  });
}
