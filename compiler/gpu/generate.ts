/** The way that all GPUs share: from the tile IR, through the block IR and the thread IR, to a vendor's printer. */
import type { BackendOptions, Remark } from "../artifact.js";
import type { Span } from "../diagnostics/span.js";
import type { TileProgram } from "../ir/tile.js";
import { isGpuOp, someOp } from "../ir/walk.js";
import { testOfFiles } from "../llvm/link/choose.js";
import type { GeneratedCode, Target } from "../target.js";
import { placeBarriers } from "../thread/barriers.js";
import { removeDeadCode } from "../thread/dead-code.js";
import type { ThreadProgram } from "../thread/ir.js";
import { listThreadProgram } from "../thread/print.js";
import { orderInStrips } from "../thread/strips.js";
import { verifyThreadProgram } from "../thread/verify.js";
import type { BlockProgram } from "./block/ir.js";
import { listBlockProgram } from "./block/print.js";
import { verifyBlockProgram } from "./block/verify.js";
import { emitThreadProgram } from "./emit/index.js";
import { checkCluster, checkParameters, extent3 } from "./block/limits.js";
import { canCancelBlocks } from "./passes/check-clusters.js";
import { lowerToBlocks } from "./passes/index.js";
import { adaptScaledProducts } from "./passes/scaled/adapt.js";
import { checkSize } from "./passes/size.js";
import { shareWarpgroups } from "./passes/share-warpgroups.js";
import { widenMmaInputs } from "./passes/widen-mma.js";
import type { GpuTarget } from "./target.js";

/** An operation may be emitted more than once, as in a loop that is split. */
function onceEach(report: (remark: Remark) => void): (remark: Remark) => void {
  const seen = new Map<Span, Set<string>>();
  return (remark) => {
    const texts = seen.get(remark.span) ?? new Set<string>();
    const text = JSON.stringify({ ...remark, span: undefined });
    if (!texts.has(text)) report(remark);
    seen.set(remark.span, texts.add(text));
  };
}

function toBlockIr(program: TileProgram, target: GpuTarget, options: BackendOptions): BlockProgram {
  const result = lowerToBlocks(program, { target, onRemark: options.onRemark }, (pass, after) => {
    options.onPass?.(pass, () => listBlockProgram(after));
    if (options.verifies) verifyBlockProgram(after, pass);
  });
  options.onStage?.("block", () => listBlockProgram(result));
  return result;
}

function toThreadIr(program: BlockProgram, target: GpuTarget, options: BackendOptions): ThreadProgram {
  function after(pass: string, result: ThreadProgram, allowsHazards = false): ThreadProgram {
    options.onPass?.(pass, () => listThreadProgram(result));
    if (options.verifies) verifyThreadProgram(result, pass, { allowsHazards });
    return result;
  }
  const emitted = after("emitThreads", emitThreadProgram(program, target, options), true);
  const ordered = after("placeBarriers", { ...emitted, ...placeBarriers(emitted.body, program) });
  const { body, used } = removeDeadCode(ordered.body);
  const params = ordered.params.filter(({ register }) => used.has(register.id));
  const pruned = after("removeDeadInstructions", { ...ordered, params, body });
  return after("orderInStrips", { ...pruned, body: orderInStrips(body) });
}

function generate(program: TileProgram, target: GpuTarget, given: BackendOptions): GeneratedCode {
  const options = { ...given, onRemark: given.onRemark && onceEach(given.onRemark) };
  const { cluster } = program.options;
  checkCluster(program, target);
  checkSize(program, target);
  const lowered = toThreadIr(toBlockIr(program, target, options), target, options);
  checkParameters(lowered, target);
  options.onStage?.("thread", () => listThreadProgram(lowered));
  const waits = someOp(program.body, (op) => isGpuOp(op, "waitForPrerequisites"));
  return {
    ...target.print(lowered, options),
    parameters: lowered.params.map(({ parameter }) => parameter),
    threads: lowered.threads,
    sharedBytes: lowered.sharedBytes,
    ...(lowered.distinct.length > 0 && { distinct: lowered.distinct }),
    ...(cluster && target.clusters && { cluster: extent3(cluster) }),
    ...(waits && target.dependentLaunch !== "ignored" && { dependentLaunch: true }),
  };
}

export function gpuTarget(target: GpuTarget): Target {
  return {
    name: target.name,
    needsPadding: true,
    isNative: target.isNative,
    canCancelBlocks: (program) => canCancelBlocks(target, program),
    checkPtx: target.inlineAssembly?.check,
    hasFileAmong: target.triple ? testOfFiles(target.triple) : undefined,
    rankLibrary: target.rankLibrary,
    adapt: (program, refusals) =>
      shareWarpgroups(widenMmaInputs(adaptScaledProducts(program, target, refusals), target)),
    checkSize: (program) => checkSize(program, target),
    generate: (program, options) => generate(program, target, options),
  };
}
