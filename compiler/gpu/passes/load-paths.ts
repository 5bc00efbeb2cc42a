/** How each load that starts in an earlier trip travels, and how many stages its loop's ring has. */
import { isInputOf } from "../../ir/products.js";
import { elementCount, type Op, type Value } from "../../ir/tile.js";
import { someOp, walk } from "../../ir/walk.js";
import { blockedLayout } from "../../layout/blocked.js";
import { vectorIn } from "../block/accesses.js";
import type { Analysis } from "../block/analysis.js";
import { threadsIn } from "../block/groups.js";
import {
  bytesIn,
  planOf,
  productPlanOf,
  scheduleOf,
  type AccessPlan,
  type BlockProgram,
  type Group,
} from "../block/ir.js";
import type { GpuTarget } from "../target.js";
import { provenWidth } from "./indexed-width.js";
import { isLoop, Lookahead, type Loop, type Read } from "./lookahead.js";
import type { Economy } from "./pass.js";
import { obstacleToTma } from "./tma-rules.js";

const DEFAULT_STAGES = 3;
/** What a ring leaves free, for reductions and changes of layout within the loop. */
const RESERVED_BYTES = 2048;
/** The most of a thread's registers that loads in flight may take. */
const PREFETCH_REGISTERS = 64;
/** Other loads than operands take at most this share of a thread's registers, and at most half of those above. */
const SPARE_SHARE = 1 / 8;
/** A loop with no product hides latency with many resident threads, which more registers than this would cost it. */
const STREAM_REGISTERS = 12;
/** The threads that a ring should leave room for on a processor: with a product, and with none. */
const RESIDENT_THREADS = { multiplying: 256, streaming: 512 };

export interface LoopSite {
  readonly program: BlockProgram;
  readonly analysis: Analysis;
  readonly target: GpuTarget;
  readonly economy?: Economy;
  readonly group: Group;
  readonly loop: Loop;
}

/** A load that can start early. */
export interface Candidate {
  readonly load: Read;
  /**
   * What it is for: a product, or whatever `latency` or `loopStages` asks for; another early load; or other work, which is "beside"
   * in a loop that has a product or an inner pipeline, and else "stream".
   */
  readonly use: "operand" | "index" | "beside" | "stream";
  /** It is a tiled load that every trip of a plain innermost `for` makes, at a place that follows from the counter. */
  readonly isPlain: boolean;
}

export interface LoadPaths {
  /** Absent if no load starts early. */
  readonly stages?: number;
  readonly plans: Map<Op, AccessPlan>;
}

const PASSING = ["map", "inlinePtx", "call", "reshape", "permute", "broadcast", "slice", "concat", "if"];

export function feedsProduct(analysis: Analysis, value: Value, seen = new Set<Value>()): boolean {
  if (seen.has(value)) return false;
  seen.add(value);
  return analysis.usersOf(value).some((user) => {
    if (user.kind === "mma") return isInputOf(user, value);
    return PASSING.includes(user.kind) && user.results.some((result) => feedsProduct(analysis, result, seen));
  });
}

export const isCopied = ({ path }: AccessPlan): boolean => path === "tma" || path === "cp.async";

export const bytesOfAll = (loads: readonly Read[]): number =>
  loads.reduce((sum, { results }) => sum + bytesIn(results[0]), 0);

/** The most shared memory that the rings of the loops within this one take at once. */
function innerRingBytes({ body }: Loop): number {
  let most = 0;
  walk(body, (op) => {
    if (!isLoop(op)) return;
    const copied = new Lookahead(op, () => undefined).reads.filter(
      (load) => isCopied(planOf(load)) && !planOf(load).isByRole,
    );
    most = Math.max(most, (scheduleOf(op)?.stages ?? 0) * bytesOfAll(copied) + innerRingBytes(op));
  });
  return most;
}

/** The load's plan as a copy to shared memory; undefined if no copy can make it. */
function planAsCopy({ analysis, target, group }: LoopSite, { load, use }: Candidate): AccessPlan | undefined {
  const plan = planOf(load);
  const isSmall = elementCount(plan.shape) < 1 << group.laneBits;
  // A copy can only pad with zeros.
  if (use === "index" || isSmall || !analysis.hasZeroBits(load.padding)) return undefined;
  const mayUseTma = load.kind === "load" && target.tensorCopies !== undefined && use !== "stream";
  const obstacle = mayUseTma ? obstacleToTma(analysis, load) : undefined;
  if (mayUseTma && !obstacle) return { ...plan, path: "tma" };
  const vector = load.kind === "gather" ? provenWidth(analysis, load) : plan.vector;
  const whyNarrow =
    vector < plan.vector ? "the indices are not known to be aligned, consecutive and masked alike" : undefined;
  const copy: AccessPlan = { ...plan, vector, path: "cp.async", reason: whyNarrow ?? plan.reason ?? obstacle };
  const bytes = vectorIn(blockedLayout(group, copy), copy) * plan.elementBytes;
  return target.asyncCopies && bytes >= 4 ? copy : undefined;
}

/** How many blocks the loop's ring must leave room for. Only the operands of an innermost loop are worth all memory. */
function blocksToKeep({ target, group }: LoopSite, inner: number, hasOperands: boolean): number {
  if (hasOperands && inner === 0) return 1;
  const threads = hasOperands ? RESIDENT_THREADS.multiplying : RESIDENT_THREADS.streaming;
  const fitting = target.maxSharedBytes / (inner + RESERVED_BYTES);
  return Math.max(1, Math.floor(Math.min(fitting, threads / threadsIn(group))));
}

/** A few warps that multiply by themselves cannot keep the tensor cores busy, however far ahead their loads are. */
function gainsFromSecondBlock({ target, group, loop }: LoopSite, stageBytes: number, stages: number): boolean {
  const blocksWith = (count: number): number =>
    Math.floor(target.maxSharedBytes / (count * stageBytes + RESERVED_BYTES));
  const byWarps = someOp(loop.body, (op) => op.kind === "mma" && productPlanOf(op).unit === "warp");
  return byWarps && threadsIn(group) < RESIDENT_THREADS.multiplying && blocksWith(stages) < 2 && blocksWith(2) >= 2;
}

interface RingChoice {
  readonly members: readonly Read[];
  readonly stages: number;
  readonly wanted: number;
  /** Why it has no more members, or no more stages. */
  readonly limit: string;
}

/** Chooses among the loads that a copy can make. `copies` has those, operands first. */
function chooseRing(site: LoopSite, copies: readonly Candidate[]): RingChoice {
  const { analysis, target, economy, loop } = site;
  const asked = loop.stages ?? analysis.program.options.stages;
  const all = copies.map(({ load }) => load);
  const operands = copies.filter(({ use }) => use === "operand").map(({ load }) => load);
  const inner = innerRingBytes(loop);
  const blocks = blocksToKeep(site, inner, operands.length > 0);
  const room = target.maxSharedBytes / blocks - RESERVED_BYTES - inner;
  const isSaving = economy?.maxStages !== undefined;
  const limit = `there is too little shared memory${blocks > 1 && !isSaving ? ` for ${blocks} blocks on a processor` : ""}`;
  // One trip of an outer loop is long enough to hide any load.
  const wanted = loop.stages ?? (inner > 0 ? 2 : (asked ?? DEFAULT_STAGES));
  const fitting = (loads: readonly Read[]): number =>
    Math.min(wanted, economy?.maxStages ?? wanted, Math.floor(room / bytesOfAll(loads)));

  // These get the stages that the kernel asks for, or it is an error. To other loads that number is a limit.
  const plain = copies.filter(({ use, isPlain }) => use === "operand" && isPlain).map(({ load }) => load);
  const isDemanded = asked !== undefined && plain.length > 0;
  const choices = isSaving && inner > 0 ? [] : operands.length > 0 ? [operands, plain] : [all];
  const first = isDemanded ? plain : choices.find((loads) => loads.length > 0 && fitting(loads) >= 2);
  if (!first) return { members: [], stages: 2, wanted, limit };

  const stages = isDemanded ? asked : fitting(first);
  if (asked === undefined && stages > 2 && gainsFromSecondBlock(site, bytesOfAll(first), stages)) {
    return { members: first, stages: 2, wanted, limit: "a second block then fits on a processor" };
  }
  const members = [...first];
  for (const load of isSaving ? [] : all) {
    if (!members.includes(load) && fitting([...members, load]) >= stages) members.push(load);
  }
  return { members, stages, wanted, limit };
}

/** The registers in which a thread holds its part of the tile, as it is loaded. */
function registersOf({ analysis, group }: LoopSite, load: Read): number {
  const plan = { ...planOf(load), ...(load.kind === "gather" && { vector: provenWidth(analysis, load) }) };
  const layout = blockedLayout(group, plan);
  return (layout.count * plan.elementBytes) / Math.min(4, vectorIn(layout, plan) * plan.elementBytes);
}

export function choosePaths(site: LoopSite, candidates: readonly Candidate[]): LoadPaths {
  const ordered = candidates.toSorted((a, b) => Number(b.use === "operand") - Number(a.use === "operand"));
  const asCopies = new Map(ordered.map((each) => [each.load, planAsCopy(site, each)]));
  const copyable = ordered.filter(({ load }) => asCopies.get(load));
  const hasRing = copyable.some(({ use }) => use === "operand");
  // In a kernel that multiplies, shared memory is for the operands, and other loads only join a ring that those have.
  const copies = hasRing || !site.program.multipliesMatrices ? copyable : [];
  const { members, stages, wanted, limit } = chooseRing(site, copies);

  const plans = new Map<Op, AccessPlan>();
  let registers = PREFETCH_REGISTERS;
  let spare = Math.min(
    site.program.multipliesMatrices ? PREFETCH_REGISTERS / 2 : STREAM_REGISTERS,
    Math.ceil(site.group.registers * SPARE_SHARE),
  );
  for (const candidate of ordered) {
    const { load, use } = candidate;
    if (members.includes(load)) {
      const heldBack = stages < wanted ? `${stages} stages and not ${wanted}, since ${limit}` : undefined;
      plans.set(load, { ...(asCopies.get(load) as AccessPlan), heldBack });
      continue;
    }
    const needed = registersOf(site, load);
    const lacksMemory = copies.includes(candidate);
    if (needed <= Math.min(registers, use === "operand" ? Infinity : spare)) {
      registers -= needed;
      if (use !== "operand") spare -= needed;
      const heldBack = lacksMemory ? `it waits in registers, since ${limit}` : undefined;
      plans.set(load, { ...planOf(load), path: "prefetch", heldBack });
    } else {
      const inRegisters = `it would hold ${needed} more registers of each thread`;
      const heldBack = `not pipelined, since ${lacksMemory ? `${limit}, and ` : ""}${inRegisters}`;
      plans.set(load, { ...planOf(load), heldBack });
    }
  }
  return { stages: [...plans.values()].some(({ path }) => path) ? stages : undefined, plans };
}
