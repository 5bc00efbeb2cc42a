/** Which loads a loading role can make, and which products a multiplying role can start. */
import { elementCount, type LoadOp, type MmaOp, type Op, type Value } from "../../../ir/tile.js";
import { operandsOf, walk } from "../../../ir/walk.js";
import { findOperandMatrix } from "../../../layout/operand-matrix.js";
import { permutationMap } from "../../../layout/position.js";
import { SCALE_INPUTS, ScaleMatrix, type ScaleInput } from "../../../layout/scales.js";
import { permutedShared, type SharedLayout } from "../../../layout/swizzle.js";
import { TensorMemoryMatrix } from "../../../layout/tensor-memory.js";
import type { Analysis } from "../../block/analysis.js";
import { operandShape } from "../../block/buffers.js";
import { planOf, productPlanOf, tmaLayoutOf } from "../../block/ir.js";
import { isShortRow, obstacleToTma } from "../tma-rules.js";
import { stagesAskedBy } from "../lookahead.js";
import { obstacleInCalls } from "./calls.js";
import type { Outline } from "./outline.js";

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
export function inRing(analysis: Analysis, operand: Value): { load: LoadOp; layout: SharedLayout } | undefined {
  const op = analysis.definitionOf(operand);
  const layout = op?.kind === "load" ? tmaLayoutOf(planOf(op)) : undefined;
  if (op?.kind === "load") return layout && { load: op, layout };
  const source = op?.kind === "reshape" || op?.kind === "permute" ? inRing(analysis, op.source) : undefined;
  if (!source || op?.kind !== "permute") return source;
  return { ...source, layout: permutedShared(source.layout, permutationMap(op.source.shape, op.order)) };
}

/** Why the loading role cannot make this load; undefined if it can. */
function obstacleToLoading(outline: Outline, op: Op): string | undefined {
  const { analysis } = outline;
  if (op.kind !== "load") return "TMA cannot gather";
  if (op.hints.isOnPeer) return "TMA cannot reach a peer's tensor";
  if (op.hints.latency === 1) return "the load asks not to be pipelined";
  if (stagesAskedBy(outline.loopOf(op)) === 1) return "the loop asks for one stage";
  if (!analysis.hasZeroBits(op.padding)) return "TMA can only pad with zeros";
  const obstacle = obstacleToTma(analysis, op, true);
  if (obstacle) return obstacle;
  const { block } = outline.positionOf(op);
  const { readers } = outline.usesOfTile(op.results[0]);
  if (readers.length === 0 || readers.some((reader) => outline.indexIn(block, reader) === block.ops.length)) {
    return "a loaded tile outlives its trip or its branch";
  }
  const ofCalls = obstacleInCalls(outline, op, readers);
  if (ofCalls) return ofCalls;
  return outline.isPredictable(op)
    ? undefined
    : "which load comes next, or whether it does, depends on a tile or on memory that may change";
}

/** The load of these scales, if TMA would put them where the tensor cores can read them. */
function loadOfScales(analysis: Analysis, op: MmaOp, input: ScaleInput): LoadOp | undefined {
  const scales = op[input];
  const found = scales && inRing(analysis, scales);
  return found && new ScaleMatrix(input, scales.shape).suits(found.layout) ? found.load : undefined;
}

/** Whether the multiplying role could start it, if it had the sum. */
export function suitsIssuer(outline: Outline, op: MmaOp, loads: ReadonlySet<Op>): boolean {
  const isReadInPlace = (side: "a" | "b"): boolean => {
    const found = inRing(outline.analysis, op[side]);
    const shape = operandShape(new TensorMemoryMatrix(op.acc), side, op[side].shape.at(-1) as number);
    return found !== undefined && loads.has(found.load) && !!findOperandMatrix(found.layout, shape);
  };
  const { parent } = outline.positionOf(op);
  return (
    productPlanOf(op).unit === "tcgen05" &&
    op.metadata === undefined &&
    isReadInPlace("a") &&
    isReadInPlace("b") &&
    SCALE_INPUTS.every((input) => !op[input] || loads.has(loadOfScales(outline.analysis, op, input) as Op)) &&
    (parent === undefined || outline.isPredictable(parent))
  );
}

/** The operands that the threads must put in shared memory themselves, once the loader's loads are marked. */
export function stagedOperandsOf({ analysis }: Outline, op: MmaOp): Value[] {
  const plan = productPlanOf(op);
  const isStaged = (side: "a" | "b"): boolean => {
    const load = inRing(analysis, op[side])?.load;
    return plan.unit !== "warp" && !plan[side] && !(load && planOf(load).isByRole);
  };
  return (["a", "b"] as const).filter(isStaged).map((side) => op[side]);
}

export interface Candidates {
  readonly loads: ReadonlySet<Op>;
  /** Why an operand of a product in a loop is not among them. */
  readonly leftOut?: string;
}

/** Outside a loop, only a tile that the tensor cores read where it lands gains by it. */
function operandLoads(outline: Outline, op: MmaOp): Op[] {
  const { analysis } = outline;
  const plan = productPlanOf(op);
  return (["a", "b"] as const).flatMap((side) => {
    const isReadInPlace = plan.unit !== "warp" && !plan[side] && inRing(analysis, op[side]) !== undefined;
    return sourcesOf(analysis, op[side]).filter((source) => isReadInPlace || outline.loopOf(source));
  });
}

/**
 * The operands of products, with the rows of scales or statistics that their loops load. In a kernel whose loops load no
 * operand, whatever they do load.
 */
export function findLoads(outline: Outline): Candidates {
  const operands = new Set(outline.products.flatMap((op) => operandLoads(outline, op)));
  const inLoops: LoadOp[] = [];
  walk(outline.analysis.program.body, (op) => op.kind === "load" && outline.loopOf(op) && inLoops.push(op));
  const hasOperands = [...operands].some((op) => outline.loopOf(op));
  const wanted = [...operands, ...(hasOperands ? [] : inLoops)];

  const obstacles = new Map(wanted.map((op) => [op, obstacleToLoading(outline, op)]));
  const taken = wanted.filter((op) => !obstacles.get(op));
  const leftOut = wanted.map((op) => outline.loopOf(op) && obstacles.get(op)).find(Boolean);
  const loops = new Set<Op>(taken.flatMap((op) => outline.loopOf(op) ?? []));
  const rows = inLoops.filter(
    (op) => isShortRow(planOf(op)) && loops.has(outline.loopOf(op) as Op) && !obstacleToLoading(outline, op),
  );
  const scales = outline.products.flatMap((op) =>
    SCALE_INPUTS.map((input) => loadOfScales(outline.analysis, op, input)),
  );
  const metadata = outline.products.map(
    (op) => op.metadata && outline.loopOf(op) && inRing(outline.analysis, op.metadata)?.load,
  );
  const further = [...scales, ...metadata]
    .filter((op) => op !== undefined)
    .filter((op) => !obstacleToLoading(outline, op));
  return { loads: new Set(loops.size > 0 ? [...taken, ...rows, ...further] : []), leftOut };
}
