/** The lowering that all GPUs share: from the tile IR, through the thread IR, to a vendor's printer. */
import { archOpsIn } from "../ir/gpu.js";
import type { BackendOptions, Remark } from "../artifact.js";
import { kernelError } from "../diagnostics/index.js";
import type { Span } from "../diagnostics/span.js";
import { elementCount, type TileProgram } from "../ir/tile.js";
import { log2 } from "../layout/bits.js";
import type { GeneratedCode, Target } from "../target.js";
import { scalar } from "../thread/builder.js";
import { removeDeadCode } from "../thread/dead-code.js";
import type { ThreadProgram } from "../thread/ir.js";
import { listThreadProgram } from "../thread/print.js";
import { Analysis } from "./analysis.js";
import { allocateDeclarations } from "./arch/buffers.js";
import { placeProxyFences } from "./arch/proxy-fences.js";
import { placeBarriers } from "./barriers.js";
import { blockShape, extent3, warpBitsOf } from "./block.js";
import { Lowering } from "./context.js";
import { checkCluster, checkParameters } from "./limits.js";
import { lowerOps } from "./lower.js";
import { checkSize } from "./size.js";
import type { GpuTarget } from "./target.js";
import { widenMmaInputs } from "./widen-mma.js";

function enterBlock(context: Lowering): void {
  const { b, target, blockThreads } = context;
  const { body, options } = context.analysis.program;
  const thread = b.index("thread", 0);
  if (options.threads) return context.enterGroup(body, { laneBits: 0, warpBits: 0 }, thread);
  const geometry = { laneBits: log2(target.waveSize), warpBits: warpBitsOf(options) };
  const members = target.waveSize << geometry.warpBits;
  if (members === blockThreads) return context.enterGroup(body, geometry, thread);
  context.enterGroup(body, geometry, b.map("and", thread, members - 1), { isMember: b.map("lt", thread, members) });
}

function bindParameters(context: Lowering): void {
  const { b, analysis, target } = context;
  for (const { value, source, divisor } of analysis.program.params) {
    if (target.lacks?.includes(value.dtype) && analysis.isUsed(value)) {
      throw kernelError("unsupported-on-target", `${target.name} has no ${value.dtype}`, analysis.program.span);
    }
    const register = b.parameter(scalar(value.dtype === "bool" ? "u8" : value.dtype));
    if (divisor > 1) b.assumeDivisible(register, divisor);
    context.params.push({ register, parameter: { kind: "scalar", dtype: value.dtype, source } });
    context.setScalar(value, b.cast(register, value.dtype));
  }
}

export function lowerToThreads(program: TileProgram, target: GpuTarget, options: BackendOptions): ThreadProgram {
  const threads = blockShape(program, target);
  checkSize(program, target);
  const context = new Lowering(new Analysis(program), target, options, elementCount(threads), lowerOps);
  const { b } = context;
  enterBlock(context);
  bindParameters(context);
  if (context.analysis.hasArchOps) {
    allocateDeclarations(context);
    target.arch?.prepare(context);
  }
  lowerOps(context, program.body.ops);
  for (const finish of context.epilogue) finish();

  const ordered = placeBarriers(b.finish(), program);
  const { body, used } = removeDeadCode(ordered.body);
  return {
    name: program.name.replace(/\W/gu, "_").replace(/^(?![A-Za-z])/, "k"),
    span: program.span,
    options: program.options,
    params: context.params.filter(({ register }) => used.has(register.id)),
    body,
    threads,
    sharedBytes: context.shared.peak,
    distinct: ordered.distinct,
    registerLimit: context.registerLimit,
    prefersRegisters: context.analysis.hasMma,
  };
}

/** An operation may be lowered more than once, as in a loop that is split. */
function onceEach(report: (remark: Remark) => void): (remark: Remark) => void {
  const seen = new Map<Span, Set<string>>();
  return (remark) => {
    const [texts, text] = [seen.get(remark.span) ?? new Set<string>(), JSON.stringify({ ...remark, span: undefined })];
    if (!texts.has(text)) report(remark);
    seen.set(remark.span, texts.add(text));
  };
}

function generate(program: TileProgram, target: GpuTarget, options: BackendOptions): GeneratedCode {
  const { cluster } = program.options;
  checkCluster(program, target);
  const lowered = lowerToThreads(program, target, {
    ...options,
    onRemark: options.onRemark && onceEach(options.onRemark),
  });
  checkParameters(lowered, target);
  const startsEarly = archOpsIn(program.body).some(({ instruction }) => instruction.name === "waitForPrerequisites");
  options.onStage?.("thread", () => listThreadProgram(lowered));
  return {
    ...target.print(lowered, options),
    parameters: lowered.params.map(({ parameter }) => parameter),
    threads: lowered.threads,
    sharedBytes: lowered.sharedBytes,
    ...(lowered.distinct.length > 0 && { distinct: lowered.distinct }),
    ...(cluster && target.hasClusters && { cluster: extent3(cluster) }),
    ...(startsEarly && target.hasClusters && { dependentLaunch: true }),
  };
}

export function gpuTarget(target: GpuTarget): Target {
  return {
    name: target.name,
    needsPadding: true,
    isNative: target.isNative,
    adapt: (program) => widenMmaInputs(target.tensorCopies ? placeProxyFences(program) : program, target),
    checkSize: (program) => checkSize(program, target),
    generate: (program, options) => generate(program, target, options),
  };
}
