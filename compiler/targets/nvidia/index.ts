/** NVIDIA's GPUs, as the shared passes see them. */
import { isFloat, type DTypeName } from "../../../core/dtypes.js";
import { PARAMETER_SPACE } from "../../../core/ptx/requirements.js";
import type { AsyncCopies, DependentLaunch, RegisterArrays } from "../../gpu/instructions.js";
import type { GpuTarget, GpuVendor } from "../../gpu/target.js";
import type { AtomicKind } from "../../ir/tile.js";
import { modeOf } from "../../ir/elementwise/rounded.js";
import { scalar } from "../../thread/builder.js";
import { ARCHITECTURES, hasTensorMemory, hasWarpgroupMma, type Architecture } from "./architectures.js";
import { addressText, asWarpUniform, operandLists, SHARED_SYMBOL } from "./assembly.js";
import { evictionOfCopy, withPolicy } from "./caching.js";
import { clustersOf } from "./clusters.js";
import { hasCast, roundedPtx } from "./conversions.js";
import { hasFunction, scopeOn } from "./dialect.js";
import { NvidiaIdioms } from "./idioms.js";
import { inlinePtxOf } from "./inline-ptx.js";
import { TRIPLE } from "./link.js";
import { nativeMbarriers } from "./mbarrier.js";
import { hasScaledMmaSync, loadPaddedMatrices, kindInstructions } from "./mma-kinds.js";
import { sparseInstructions } from "./mma-sparse.js";
import { mmaSyncInstructions } from "./mma-sync.js";
import { NVSHMEM } from "./nvshmem.js";
import { printPtx } from "./print.js";
import { registersPerThread } from "./registers.js";
import { tcgen05Of } from "./tcgen05.js";
import { tmaOf } from "./tma.js";
import { WGMMA } from "./wgmma.js";

const cpAsyncOf = (sm: number): AsyncCopies => ({
  copy(b, to, from, bytes, inside, hints) {
    // `cg` skips the L1 cache, but copies nothing narrower than 16 bytes.
    const opcode = `cp.async.${bytes === 16 && hints?.cache !== "all" ? "cg" : "ca"}.shared.global`;
    const skips = inside === b.true ? [] : [b.map("not", inside)];
    const operands = [addressText(0, to), addressText(1, from), bytes, ...skips.map(() => "$2")].join(", ");
    const ptx = withPolicy(sm, evictionOfCopy(hints), (hint, policy) => `${opcode}${hint} ${operands}${policy};`);
    b.native(ptx, [to.base, from.base, ...skips]);
  },
  commit: (b) => void b.native("cp.async.commit_group;", []),
  wait: (b, pending) => void b.native(`cp.async.wait_group ${pending};`, []),
});

const DEPENDENT_LAUNCH: DependentLaunch = {
  waitForPrerequisites: (b) => void b.native("griddepcontrol.wait;", []),
  launchDependents: (b) => void b.native("griddepcontrol.launch_dependents;", []),
};

/** Registers that are in flight across other instructions must never be copied, so LLVM is not told of them. */
const REGISTER_ARRAYS: RegisterArrays = {
  declare: (b, name, count) => void b.native(`.reg .b32 ${name}<${count}>;`, []),
  write(b, name, values) {
    const moves = [...values.keys()].map((index, i) => `mov.b32 ${name}${index}, $${i};`);
    b.native(moves.join("\n\t"), [...values.values()]);
  },
  read(b, name, indices, type) {
    const moves = indices.map((index, i) => `mov.b32 $${i}, ${name}${index};`);
    return b.native(moves.join("\n\t"), [], Array(indices.length).fill(type));
  },
};

/** The first architecture with an atomic add on each float. */
const FLOAT_ATOMICS: Partial<Record<DTypeName, number>> = { f16: 75, f32: 75, f64: 75, bf16: 90 };

/** Before sm_90 only `f16` has a wider sum, of one pair. */
function atomicVectorBytes(sm: number, atomic: AtomicKind, dtype: DTypeName): number | undefined {
  if (atomic === "load" || atomic === "store") return 16;
  if (atomic !== "add" || !["f16", "bf16", "f32"].includes(dtype)) return undefined;
  return sm >= 90 ? 16 : dtype === "f16" ? 4 : undefined;
}

const matricesOpcode = (name: string, count: number, transposed: boolean): string =>
  `${name}.sync.aligned.m8n8.x${count}${transposed ? ".trans" : ""}.shared.b16`;

function describe(architecture: Architecture): GpuTarget {
  const { name, sm, maxSharedBytes } = architecture;
  const has = (first: number | undefined): boolean => first !== undefined && sm >= first;
  return {
    name,
    waveSize: 32,
    maxThreads: 1024,
    maxBlockDepth: 64,
    maxSharedBytes,
    maxParameterBytes: PARAMETER_SPACE.large,
    registersPerThread: (block) => registersPerThread(architecture, block),
    isNative(fn, operand, result, fastMath) {
      const mode = modeOf(fn);
      if (mode) return roundedPtx(architecture, mode, operand, result) !== undefined;
      return fn === "cast" ? hasCast(architecture, operand, result) : hasFunction(fn, operand, fastMath);
    },
    pairedCasts: has(80),
    idioms: (b) => new NvidiaIdioms(b, architecture),
    sharesReciprocals: true,
    readsCheckerNotes: true,
    matrixInstructions: [...mmaSyncInstructions(sm), ...sparseInstructions(sm), ...kindInstructions(architecture)],
    hasScaledMma: hasTensorMemory(architecture) || hasScaledMmaSync(architecture),
    hasAtomic: (_, dtype) => !isFloat(dtype) || has(FLOAT_ATOMICS[dtype]),
    atomicVectorBytes: (atomic, dtype) => atomicVectorBytes(sm, atomic, dtype),
    fenceInScope(b, { order, scope }) {
      // Fences that order in only one direction came with PTX 8.6, which a driver for an earlier GPU may not know.
      const semantics = order === "seq_cst" ? "sc" : has(100) ? order : "acq_rel";
      b.native(`fence.${semantics}.${scopeOn(architecture, scope)};`, []);
    },
    sharedBase: (b) => b.native(SHARED_SYMBOL, [], [scalar("i32")], "pure")[0],
    // An A100 reads 1.8 TB/s with a latency of 400 ns, over 108 multiprocessors. The others before sm_90 read less.
    bytesInFlight: has(90) ? undefined : 7000,
    asyncCopies: has(80) ? cpAsyncOf(sm) : undefined,
    triple: TRIPLE,
    inlineAssembly: inlinePtxOf(architecture),
    rankLibrary: NVSHMEM,
    dependentLaunch: has(90) ? DEPENDENT_LAUNCH : "ignored",
    registerArrays: REGISTER_ARRAYS,
    namedBarrier: (b, id, threads, waits) =>
      void b.native(`barrier.${waits ? "sync" : "arrive"} ${id}, ${threads};`, []),
    ballot: (b, condition) =>
      b.cast(b.native("vote.sync.ballot.b32 $0, $1, -1;", [condition], [scalar("u32")])[0], "u64"),
    mbarriers: has(80) ? nativeMbarriers(sm) : undefined,
    warpUniform: asWarpUniform,
    syncWarp: (b) => void b.native("bar.warp.sync -1;", []),
    ...(architecture.isSpecific && {
      setRegisters(b, from, to) {
        if (from !== to) b.native(`setmaxnreg.${to > from ? "inc" : "dec"}.sync.aligned.u32 ${to};`, []);
      },
    }),
    loadMatrices(b, row, count, transposed) {
      const ptx = `${matricesOpcode("ldmatrix", count, transposed)} ${operandLists(count)[0]}, ${addressText(count, row)};`;
      return b.native(ptx, [row.base], Array(count).fill(scalar("u32")), "removable");
    },
    ...(hasScaledMmaSync(architecture) && { loadPaddedMatrices }),
    ...(hasWarpgroupMma(architecture) && { warpgroupMma: WGMMA }),
    ...(hasTensorMemory(architecture) && { tensorMemory: tcgen05Of(architecture) }),
    ...(has(90) && {
      clusters: clustersOf(architecture),
      tensorCopies: tmaOf(architecture),
      elect: (b) => b.native("elect.sync _|$0, -1;", [], [scalar("bool")])[0],
      storeMatrices(b, row, words, transposed) {
        const count = words.length;
        const ptx = `${matricesOpcode("stmatrix", count, transposed)} ${addressText(count, row)}, ${operandLists(count)[0]};`;
        b.native(ptx, [...words, row.base]);
      },
    }),
    print: (program, options) => printPtx(architecture, program, options),
  };
}

export const NVIDIA: GpuVendor = {
  names: ARCHITECTURES.map(({ name }) => name),
  describe: (name) => describe(ARCHITECTURES[NVIDIA.names.indexOf(name)]),
};
