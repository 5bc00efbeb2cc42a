/** AMD's GPUs. */
import { isFloat } from "../../../core/dtypes.js";
import type { GpuTarget, GpuVendor } from "../../gpu/target.js";
import { bufferLoadOf } from "./buffers.js";
import { isNative, SYNC_WAVE } from "./dialect.js";
import { printAmd } from "./print.js";
import { PROCESSORS, type Processor } from "./processors.js";

function describe(processor: Processor): GpuTarget {
  const { name, waveSize, maxSharedBytes, matrixInstructions } = processor;
  return {
    name,
    waveSize,
    maxThreads: 1024,
    maxSharedBytes,
    matrixInstructions,
    isNative,
    pairedCasts: true,
    hasScalarBases: true,
    bufferLoad: bufferLoadOf(processor),
    hasAtomic: (atomic, dtype) => !isFloat(dtype) || (atomic === "add" && (dtype === "f32" || dtype === "f64")),
    syncWarp: (b) => void b.native(SYNC_WAVE, []),
    print: (program, options) => printAmd(processor, program, options),
  };
}

export const AMD: GpuVendor = {
  names: PROCESSORS.map(({ name }) => name),
  describe: (name) => describe(PROCESSORS[AMD.names.indexOf(name)]),
};
