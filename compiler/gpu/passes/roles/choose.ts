/**
 * Decides whether the kernel's warps get others to help them, and with what. One warp can make the loads that TMA can
 * copy, if it can tell by itself which tiles come next. On tensor memory, another can start the products of such tiles.
 * It only writes the plan down; `splitRoles` carries it out.
 *
 *     a = load ...; b = load ...; sum = mma a, b, sum
 *
 * becomes
 *
 *     a = load ...  // by the loading role
 *     b = load ...  // by the loading role
 *     sum = mma a, b, sum  // by the multiplying role
 */
import { elementCount, type LoadOp, type MmaOp, type Op, type Value } from "../../../ir/tile.js";
import { isGpuOp, operandsOf, someOp, walk } from "../../../ir/walk.js";
import { swizzledLayout } from "../../../layout/boxes.js";
import { findOperandMatrix } from "../../../layout/operand-matrix.js";
import { permutationMap } from "../../../layout/position.js";
import { permutedShared, type SharedLayout } from "../../../layout/swizzle.js";
import { TensorMemoryMatrix } from "../../../layout/tensor-memory.js";
import { Analysis } from "../../block/analysis.js";
import { operandShape } from "../../block/buffers.js";
import { replaceOps, threadsIn } from "../../block/groups.js";
import { bytesIn, planOf, productPlanOf, type BlockProgram, type PlannedRole } from "../../block/ir.js";
import type { GpuTarget } from "../../target.js";
import type { PassContext } from "../pass.js";
import { obstacleToTma } from "../tma-rules.js";
import { Sources } from "../unpacking/sources.js";
import { divideRegisters } from "./budgets.js";
import { Outline } from "./outline.js";
import { planTraffic } from "./transfers.js";

const DEFAULT_STAGES = 4;
/** What the default number of stages leaves free, for barriers, reductions and changes of layout. */
const RESERVED_BYTES = 3072;
/** What a thread needs beside the sums of one trip. */
const WORKING_REGISTERS = 64;
const MAX_OWN_WARPS = 8;

/** What is broadcast into an operand, such as a scale for each row, is too small to count. */
const PASSING: readonly Op["kind"][] = ["map", "reshape", "permute", "slice", "concat"];

/** The loads and the gathers of whole tiles that this operand is made from, element by element. */
function sourcesOf(analysis: Analysis, operand: Value, seen = new Set<Value>()): Op[] {
  const op = seen.has(operand) || elementCount(operand.shape) === 1 ? undefined : analysis.definitionOf(operand);
  seen.add(operand);
  if (op?.kind === "load" || op?.kind === "gather") return [op];
  return op && PASSING.includes(op.kind) ? operandsOf(op).flatMap((each) => sourcesOf(analysis, each, seen)) : [];
}

/** The load that this operand is, but for the order of its axes, and where its elements would be in a ring. */
function inRing(analysis: Analysis, operand: Value): { load: LoadOp; layout: SharedLayout } | undefined {
  const op = analysis.definitionOf(operand);
  const layout = op?.kind === "load" ? swizzledLayout(planOf(op)) : undefined;
  if (op?.kind === "load") return layout && { load: op, layout };
  const source = op?.kind === "reshape" || op?.kind === "permute" ? inRing(analysis, op.source) : undefined;
  if (!source || op?.kind !== "permute") return source;
  return { ...source, layout: permutedShared(source.layout, permutationMap(op.source.shape, op.order)) };
}

/** Why the loading role cannot make this load; undefined if it can. */
function obstacleToLoading(outline: Outline, op: Op): string | undefined {
  const { analysis } = outline;
  if (op.kind !== "load") return "TMA cannot gather";
  if (op.hints.latency === 1) return "the load asks not to be pipelined";
  if (!Object.is(analysis.constantOf(op.padding), 0)) return "TMA can only pad with zeros";
  const obstacle = obstacleToTma(analysis, op);
  if (obstacle) return obstacle;
  const { block } = outline.positionOf(op);
  const { readers } = outline.usesOfTile(op.results[0]);
  if (readers.length === 0 || readers.some((reader) => outline.indexIn(block, reader) === block.ops.length)) {
    return "a loaded tile outlives its trip or its branch";
  }
  return outline.isPredictable(op)
    ? undefined
    : "which tile comes next depends on a tile, or on memory that may change";
}

/** Whether the sum starts from zero, either in the product or before a loop that does nothing else with it. */
function isSelfContained(outline: Outline, op: MmaOp): boolean {
  if (productPlanOf(op).startsFromZero) return true;
  const { analysis } = outline;
  const { parent: loop } = outline.positionOf(op);
  const place = loop?.kind === "for" ? loop.body.yields.indexOf(op.results[0]) : -1;
  return (
    loop?.kind === "for" &&
    place >= 0 &&
    loop.body.params[1 + place] === op.acc &&
    Object.is(analysis.constantOf(loop.inits[place]), 0) &&
    [op.acc, op.results[0]].every((value) => analysis.usersOf(value).length === 1)
  );
}

function suitsIssuer(outline: Outline, op: MmaOp, loads: ReadonlySet<Op>): boolean {
  const isReadInPlace = (side: "a" | "b"): boolean => {
    const found = inRing(outline.analysis, op[side]);
    const shape = operandShape(new TensorMemoryMatrix(op.acc), side, op[side].shape.at(-1) as number);
    return found !== undefined && loads.has(found.load) && !!findOperandMatrix(found.layout, shape);
  };
  const { parent } = outline.positionOf(op);
  return (
    productPlanOf(op).unit === "tcgen05" &&
    isReadInPlace("a") &&
    isReadInPlace("b") &&
    isSelfContained(outline, op) &&
    (parent === undefined || outline.isPredictable(parent))
  );
}

/** What rules out roles, whatever the kernel's loops hold. */
function obstacleInKernel(
  analysis: Analysis,
  program: BlockProgram,
  { target, economy }: PassContext,
): string | undefined {
  // The helpers can repeat a wait for an earlier kernel, if it is under no condition.
  const isLaunchOrder = (op: Op): boolean =>
    isGpuOp(op, "launchDependents") || (isGpuOp(op, "waitForPrerequisites") && program.body.ops.includes(op));
  if (!target.tensorCopies || !target.setRegisters) return `${target.name} lacks TMA or register budgets`;
  if (program.options.threads || someOp(program.body, (op) => op.kind === "gpu" && !isLaunchOrder(op)))
    return "the kernel uses tilec/arch";
  if (1 << program.group.warpBits > MAX_OWN_WARPS) return `the kernel has more than ${MAX_OWN_WARPS} warps`;
  if (someOp(program.body, (op) => analysis.ordering.acquires(op) && !isLaunchOrder(op)))
    return "the kernel acquires, and no load may start before that";
  return economy?.noRoles && `${economy.noRoles} is short`;
}

interface Candidates {
  readonly loads: ReadonlySet<Op>;
  /** Why an operand of a product in a loop is not among them. */
  readonly leftOut?: string;
}

/** The operands of products, and in a kernel that has none in a loop, whatever its loops load. */
function findLoads(outline: Outline, products: readonly MmaOp[]): Candidates {
  const { analysis } = outline;
  const wanted = new Set<Op>();
  for (const op of products) {
    const plan = productPlanOf(op);
    for (const side of ["a", "b"] as const) {
      const isReadInPlace = plan.unit !== "warp" && !plan[side] && inRing(analysis, op[side]) !== undefined;
      const isWanted = (source: Op): boolean => isReadInPlace || outline.loopOf(source) !== undefined;
      for (const source of sourcesOf(analysis, op[side]).filter(isWanted)) wanted.add(source);
    }
  }
  if (![...wanted].some((op) => outline.loopOf(op))) {
    walk(analysis.program.body, (op) => op.kind === "load" && outline.loopOf(op) && wanted.add(op));
  }
  const obstacles = new Map([...wanted].map((op) => [op, obstacleToLoading(outline, op)]));
  const inLoops = [...wanted].filter((op) => outline.loopOf(op));
  const leftOut = inLoops.map((op) => obstacles.get(op)).find(Boolean);
  const hasWork = inLoops.some((op) => !obstacles.get(op));
  return { loads: new Set(hasWork ? [...wanted].filter((op) => !obstacles.get(op)) : []), leftOut };
}

function ringBytes(outline: Outline, program: BlockProgram, stages: number): number {
  const channels = new Set(planTraffic(outline, program.group, { stages, blocks: 1 }).channels.values());
  const buffers = [...channels].flatMap((channel) => channel.buffers).filter(({ space }) => space === "shared");
  return buffers.reduce((sum, buffer) => sum + bytesIn(buffer), 0);
}

/** The registers of a thread's share of the sums in one loop, and of the widest instruction. */
function registersFor(outline: Outline, program: BlockProgram, target: GpuTarget, products: readonly MmaOp[]) {
  const byLoop = new Map<Op | undefined, number>();
  let ofOneInstruction = 0;
  for (const op of products) {
    const plan = productPlanOf(op);
    const copies = plan.hasPartialSums ? 2 : 1;
    const share = elementCount(op.acc.shape) / threadsIn(program.group);
    const own = copies * (plan.unit === "wgmma" ? plan.product.registersFor(op.extents?.[1]) : share);
    byLoop.set(outline.loopOf(op), (byLoop.get(outline.loopOf(op)) ?? 0) + own);
    if (plan.unit !== "wgmma") continue;
    const spare = target.warpgroupMma?.spareRegisters.least ?? 0;
    ofOneInstruction = Math.max(ofOneInstruction, plan.product.columns / 2 + (plan.a ? 4 : 0) + spare);
  }
  return { registers: Math.max(0, ...byLoop.values()) + WORKING_REGISTERS, ofOneInstruction };
}

/**
 * Where a trip only loads, unpacks and multiplies, and the block has one such loop, a second block on the multiprocessor fills the
 * gaps as well as roles would.
 */
function isPlain(outline: Outline, products: readonly MmaOp[], target: GpuTarget): boolean {
  const [loop, ...others] = new Set(products.map((op) => outline.loopOf(op)));
  if (loop?.kind !== "for" || others.length > 0 || outline.loopOf(loop)) return false;
  const sources = new Sources(outline.analysis.program, target);
  if (products.every((op) => sources.packedSourceOf(op.a))) return true;
  const isLight = (op: Op): boolean =>
    op.kind !== "if" &&
    (["load", "mma", "reshape", "permute"].includes(op.kind) ||
      op.results.some(({ shape }) => elementCount(shape) === 1));
  return loop.body.ops.every(isLight);
}

/** Whether a multiprocessor holds two blocks with no roles, whose rings have this many bytes. */
function holdsTwoBlocks(
  { options, threads }: BlockProgram,
  target: GpuTarget,
  bytes: number,
  registers: number,
): boolean {
  const available = target.registersPerThread?.({ threads, options: { ...options, occupancy: 2 } }) ?? Infinity;
  return 2 * bytes <= target.maxSharedBytes && registers <= available;
}

/** Gives the program with its plan, or else why it has none. */
function specialize(program: BlockProgram, context: PassContext, products: readonly MmaOp[]): BlockProgram | string {
  const { target, economy } = context;
  const { options, group } = program;
  const analysis = new Analysis(program);
  const obstacle = obstacleInKernel(analysis, program, context);
  if (obstacle) return obstacle;
  const outline = new Outline(analysis);
  const { loads, leftOut } = findLoads(outline, products);
  if (loads.size === 0 || (leftOut && !options.specialize)) return leftOut ?? "no loop loads a tile";

  const issued = new Set<Op>(products.filter((op) => suitsIssuer(outline, op, loads)));
  const marked = replaceOps(program, (op, _, original) => {
    if (op.kind === "load" && loads.has(original))
      return { ...op, plan: { ...planOf(op), path: "tma", isByRole: true } };
    return op.kind === "mma" && issued.has(original) ? { ...op, plan: { ...productPlanOf(op), isByRole: true } } : op;
  });
  const markedOutline = new Outline(new Analysis(marked));
  const bytesWith = (stages: number): number => ringBytes(markedOutline, marked, stages) + RESERVED_BYTES;
  let stages = options.stages ?? economy?.maxStages ?? DEFAULT_STAGES;
  while (options.stages === undefined && stages > 2 && bytesWith(stages) > target.maxSharedBytes) stages--;

  const registers = registersFor(outline, program, target, products);
  const plainBytes = bytesWith(options.stages ?? DEFAULT_STAGES - 1);
  if (
    !options.specialize &&
    isPlain(outline, products, target) &&
    holdsTwoBlocks(program, target, plainBytes, registers.registers)
  )
    return "a second block fills the gaps in a loop this plain";

  const plainRoles: PlannedRole[] = [
    { name: "loader", warps: 1 },
    ...(issued.size > 0 ? [{ name: "issuer", warps: 1 } as const] : []),
    { name: "own", warps: 1 << group.warpBits },
  ];
  const blocks = Math.min(2, Math.floor(target.maxSharedBytes / bytesWith(stages)));
  const division = divideRegisters(program, target, plainRoles, { ...registers, blocks });
  if (!division) return "the registers would not suffice for its products";
  return { ...marked, specialization: { stages, ...division } };
}

export function chooseRoles(program: BlockProgram, context: PassContext): BlockProgram {
  const { options, body, span } = program;
  const { target, onRemark } = context;
  if (options.specialize === undefined && !target.warpgroupMma && !target.tensorMemory) return program;
  const products: MmaOp[] = [];
  walk(body, (op) => op.kind === "mma" && products.push(op));
  const isAsync = (op: Op): boolean => op.kind === "mma" && productPlanOf(op).unit !== "warp";
  const hasLoopOfProducts = someOp(
    body,
    (op) => (op.kind === "for" || op.kind === "while") && someOp(op.body, isAsync),
  );
  if (!(options.specialize ?? (hasLoopOfProducts && options.stages !== 1))) return program;

  const outcome = specialize(program, context, products);
  if (typeof outcome === "string") {
    onRemark?.({
      kind: "role",
      what: "all",
      warps: 1 << program.group.warpBits,
      reason: `no roles, since ${outcome}`,
      span,
    });
    return program;
  }
  for (const { name, warps, registers } of outcome.specialization?.roles ?? []) {
    onRemark?.({ kind: "role", what: name, warps, registers, span });
  }
  return outcome;
}
