/** A generated kernel with its launch, as plain data, and how to run it. */
import { kernel } from "tilec";
import * as t from "tilec/lang";
import { dtypeNamed } from "../../compiler/language/dtypes.js";
import { DTYPE_NAMES, integerRange, isFloat, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { valuesIn, type TestDevice } from "../conformance/device.js";
import { Random } from "./random.js";

export interface TensorPlan {
  readonly name: string;
  readonly dtype: DTypeName;
  readonly shape: readonly number[];
  /** Its axes from the outermost in memory to the innermost. */
  readonly order: readonly number[];
  /** Unused elements before and after each innermost row. */
  readonly margins: readonly [number, number];
  /** Small whole numbers, or any values of the dtype. */
  readonly content: "small" | "wild";
}

export interface Statement {
  readonly text: string;
  /** What follows in braces; two for `if` and `else`. */
  readonly blocks?: readonly (readonly Statement[])[];
  /** A plainer statement that defines the same variable, for shrinking. */
  readonly simpler?: string;
}

export interface Sample {
  readonly seed: number;
  readonly statements: readonly Statement[];
  readonly tensors: readonly TensorPlan[];
  readonly scalars: readonly [number, number];
  readonly blocks: number;
  readonly warps: number;
  readonly stages: number;
  /** An unused argument is so long that the launch needs 64-bit indices. */
  readonly hasLongIndices: boolean;
}

export const SMALL = 4;

function linesOf(statements: readonly Statement[]): string[] {
  return statements.flatMap(({ text, blocks }) => {
    if (!blocks) return [text];
    const inner = blocks.flatMap((block, i) => [
      ...(i ? ["} else {"] : []),
      ...linesOf(block).map((line) => `  ${line}`),
    ]);
    return [`${text} {`, ...inner, "}"];
  });
}

function usedTensors({ statements, tensors }: Sample): TensorPlan[] {
  const words = new Set(linesOf(statements).join(" ").split(/\W+/));
  return tensors.filter(({ name }) => words.has(name));
}

export function sourceOf(sample: Sample): string {
  const params = [
    ...usedTensors(sample).map(({ name }) => name),
    "s0",
    "s1",
    ...(sample.hasLongIndices ? ["long"] : []),
  ];
  return [`(${params.join(", ")}) => {`, ...linesOf(sample.statements).map((line) => `  ${line}`), "}"].join("\n");
}

export function describeSample(sample: Sample): string {
  const { seed, blocks, warps, stages, scalars } = sample;
  const tensors = usedTensors(sample).map(
    ({ name, dtype, shape, order, margins }) =>
      `// ${name}: ${dtype}[${shape}], order [${order}], margins [${margins}]`,
  );
  const launch = `// seed ${seed}: ${blocks} blocks, ${warps} warps, ${stages} stages, s0 = ${scalars[0]}, s1 = ${scalars[1]}`;
  return [launch, ...tensors, sourceOf(sample)].join("\n");
}

const WILD_FLOATS = [0.1, -2.75, 1e-3, 1000.5, -0, Infinity, -Infinity, NaN];

function elementOf({ dtype, content }: TensorPlan, random: Random): Scalar {
  if (dtype === "bool") return random.between(0, 1);
  if (content === "small" || random.chance(0.5)) return random.between(dtype.startsWith("u") ? 0 : -SMALL, SMALL);
  if (isFloat(dtype)) return random.chance(0.05) ? random.pick(WILD_FLOATS) : (random.fraction() - 0.5) * 100;
  const [low, high] = integerRange(dtype);
  return low + ((high - low) * BigInt(random.between(0, 1000))) / 1000n;
}

/** The contents of every tensor afterwards, margins included, by name. */
export function runSample(sample: Sample, device: TestDevice): Map<string, Scalar[]> {
  const tensors = usedTensors(sample).map((plan) => {
    const { name, dtype, shape, order, margins } = plan;
    const random = new Random(sample.seed * 1000 + Number(name.slice(1)));
    const last = shape.length - 1;
    const extents = order.map((axis, i) => shape[axis] + (i === last ? margins[0] + margins[1] : 0));
    const whole = device.tensor(dtype, extents, () => elementOf(plan, random));
    const rows = whole.slice(last, margins[0], margins[0] + shape[order[last]]);
    return { name, whole, view: rows.permute(shape.map((_, axis) => order.indexOf(axis))) };
  });
  const fn = new Function("t", ...DTYPE_NAMES, `return ${sourceOf(sample)}`)(t, ...DTYPE_NAMES.map(dtypeNamed));
  const { blocks, warps, stages, scalars } = sample;
  const long = sample.hasLongIndices ? [device.tensor("u8", [1]).broadcastTo([2 ** 31])] : [];
  try {
    device.launch(kernel(fn), [blocks], [...tensors.map(({ view }) => view), ...scalars, ...long], { warps, stages });
    return new Map(tensors.map(({ name, whole }) => [name, valuesIn(whole)]));
  } finally {
    for (const { whole } of tensors) whole.dispose();
  }
}
