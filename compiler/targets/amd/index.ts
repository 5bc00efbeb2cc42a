/** AMD's GPUs. */
import { isFloat } from "../../../core/dtypes.js";
import type { GpuTarget, GpuVendor } from "../../gpu/target.js";
import { bufferAccessesOf } from "./buffers.js";
import { fenceText, isNative, SYNC_WAVE } from "./dialect.js";
import { amdIdioms } from "./idioms.js";
import { printAmd, TRIPLE } from "./print.js";
import { PROCESSORS, registersPerThread, type Processor } from "./processors.js";

/** What LLVM's scheduler may move across a `sched.barrier`: vector, scalar, LDS and transcendental instructions. */
const ALL_BUT_PRODUCTS_AND_GLOBAL = 0x2 | 0x4 | 0x380 | 0x400;

function describe(processor: Processor): GpuTarget {
  const { name, waveSize, maxSharedBytes, matrixInstructions } = processor;
  return {
    name,
    waveSize,
    maxThreads: 1024,
    maxSharedBytes,
    matrixInstructions,
    registersPerThread: (block) => registersPerThread(processor, block),
    isNative,
    pairedCasts: true,
    idioms: amdIdioms,
    hasScalarBases: true,
    bufferAccesses: bufferAccessesOf(processor),
    hasAtomic: (atomic, dtype) => !isFloat(dtype) || (atomic === "add" && (dtype === "f32" || dtype === "f64")),
    // Where a processor has no packed sum, LLVM makes one loop of compare-and-swap for the pair.
    atomicVectorBytes: (atomic, dtype) => (atomic === "add" && (dtype === "f16" || dtype === "bf16") ? 4 : undefined),
    fenceInScope: (b, ordering) => void b.native(fenceText(ordering), []),
    triple: TRIPLE,
    syncWarp: (b) => void b.native(SYNC_WAVE, []),
    keepLoadsAhead: (b) => void b.native(`sched.barrier(i32 ${ALL_BUT_PRODUCTS_AND_GLOBAL})`, []),
    print: (program, options) => printAmd(processor, program, options),
  };
}

export const AMD: GpuVendor = {
  names: PROCESSORS.map(({ name }) => name),
  describe: (name) => describe(PROCESSORS[AMD.names.indexOf(name)]),
};
