/** A matrix product that is compiled once, before any tensor exists, and then takes all sizes. */
import { i64, isDType, type DType, type Element } from "../../../compiler/api/dtypes.js";
import { ALIGNMENT } from "../../../compiler/signature.js";
import { warn } from "../../../core/warnings.js";
import { Assumptions } from "../../../runtime/bundle/assumptions.js";
import { isPlainObject, show } from "../../../runtime/checks.js";
import type { Device } from "../../../runtime/devices/device.js";
import { checkStream, getDevice } from "../../../runtime/devices/registry.js";
import { signatureOf } from "../../../runtime/launch/arguments.js";
import type { Executable } from "../../../runtime/launch/executable.js";
import { resolveGrid } from "../../../runtime/launch/grid.js";
import { submit } from "../../../runtime/launch/launch.js";
import { launcherOf } from "../../../runtime/launch/launcher.js";
import { empty } from "../../../runtime/tensor/create.js";
import type { Among, DTypesOf } from "../../../runtime/tensor/host-types.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { checkDType, isTensor } from "../../../runtime/tensor/view.js";
import { BOOLEAN, Checker, type Checks } from "../../registry/checks.js";
import { inContext, machineOf, settingsOf, type Launch } from "../../registry/context.js";
import { hasLayout, MEMORY_LAYOUTS, type MemoryLayout } from "../../registry/metadata.js";
import type { ResultRules } from "../../registry/result-types.js";
import { currentSettings } from "../../registry/scope.js";
import { floatFor } from "../shared/precision.js";
import { restrided, transposed } from "../shared/views.js";
import { chooseDense } from "./dense-tilings.js";
import { checkMatmul, type MatmulCall, type MatmulOptions } from "./dense.js";
import { resultDType, type Epilogue, type Operands } from "./epilogue.js";
import { launchTiled, sumsOfCall } from "./launch.js";
import { problemOf } from "./problem.js";
import { productDType, sumsOf } from "./tiling.js";

/**
 * What an operand of the epilogue will be: a number, or a tensor. A `row` is [n], a `column` [m, 1], and a `matrix` has
 * the shape of the result.
 */
export type OperandPlan = "number" | { readonly dtype: DType<Element>; readonly shape: "row" | "column" | "matrix" };

/** What `planMatmul` compiles for: everything about the tensors but their sizes. */
export interface MatmulPlanOptions<O extends Readonly<Record<string, OperandPlan>> = Record<never, never>> {
  /** The dtype of `a` and `b`. */
  readonly dtype: DType<number>;
  /** The dtype of the result. By default as for `matmul`. */
  readonly outDType?: DType<Element>;
  /** The layout of each matrix. Each is row-major by default. */
  readonly layouts?: Readonly<Partial<Record<"a" | "b" | "out", MemoryLayout>>>;
  /** `a`, `b` and the result have a batch axis. */
  readonly batched?: boolean;
  /** Promises that addresses, strides and the sizes along a stride of 1 are multiples of 16 bytes. GPUs gain by it. */
  readonly aligned?: boolean;
  /** The [m, n, k] that the tiles are chosen for. By default large. */
  readonly typical?: readonly [m: number, n: number, k: number];
  /** A function that is applied to each element before it is stored, as for `matmul`. */
  readonly epilogue?: Epilogue<O, number | boolean>;
  /** The kind of each operand that the epilogue gets. Their values are given to `run`. */
  readonly operands?: O;
  /** The device to compile for. By default the default device. */
  readonly device?: string | Device;
}

/** A matrix product that is already compiled, for tensors of any sizes. */
export interface MatmulPlan<Result extends number = number> {
  /** As `matmul`, but it never compiles: tensors that are not as planned are an error. */
  run(a: Tensor, b: Tensor, options?: Pick<MatmulOptions, "out" | "operands">): Tensor<Result>;
}

/** A tensor that promises a kernel what the plan does, and no more. */
function exampleOf(dtype: DType<Element>, shape: number[], aligned: boolean, device: Device): Tensor {
  const memory = empty([2 * shape.reduce((a, b) => a * b)], { dtype: checkDType(dtype) as DType<number>, device });
  const strides = shape.map((_, axis) => shape.slice(axis + 1).reduce((a, b) => a * b, 1));
  return restrided(memory.slice(0, aligned ? 0 : 1), shape, strides);
}

function checkAsPlanned(check: Checks, name: string, given: unknown, example: unknown, layout: MemoryLayout): void {
  const describe = (x: unknown): string => (isTensor(x) ? `${x.dtype.name} of rank ${x.shape.length}` : typeof x);
  if (describe(given) !== describe(example)) {
    check.fail("plan-mismatch", `was made for ${describe(example)} as ${name}, but got ${describe(given)}`);
  }
  if (!isTensor(given) || !isTensor(example)) return;
  if (given.device !== example.device) check.fail("device-mismatch", `is for ${example.device.name}, not ${given}`);
  if (!hasLayout(given, layout)) check.fail("plan-mismatch", `was made for a ${layout} ${name}`);
}

/** Captured values are read once for each function that a kernel is given, and each plan must read them anew. */
function readAnew(epilogue: Epilogue | undefined): Epilogue | undefined {
  return typeof epilogue === "function" ? (product, operands) => epilogue(product, operands) : epilogue;
}

const OPTIONS = ["dtype", "outDType", "layouts", "batched", "aligned", "typical", "epilogue", "operands", "device"];

/** Compiles a product for these dtypes and layouts now. */
export function planMatmul<
  O extends Readonly<Record<string, OperandPlan>> = Record<never, never>,
  D extends DType = DType,
>(
  options: MatmulPlanOptions<O> & { readonly dtype: D; readonly outDType?: undefined },
): MatmulPlan<Among<ResultRules<DTypesOf<ReturnType<D>>>["finishedProduct"]>>;
/** Compiles a product for these dtypes and layouts now, with a result of `outDType`. */
export function planMatmul<
  O extends Readonly<Record<string, OperandPlan>> = Record<never, never>,
  Out extends DType<Element> = DType<Element>,
>(options: MatmulPlanOptions<O> & { readonly outDType?: Out }): MatmulPlan<Among<DTypesOf<ReturnType<Out>>>>;
export function planMatmul<O extends Readonly<Record<string, OperandPlan>> = Record<never, never>>(
  options: MatmulPlanOptions<O>,
): MatmulPlan {
  const planning: Checks = new Checker("planMatmul");
  planning.options(options, OPTIONS as (keyof MatmulPlanOptions)[]);
  const { dtype, layouts = {}, batched = false, aligned = false, typical = [4096, 4096, 4096] } = options;
  const epilogue = readAnew(options.epilogue as Epilogue | undefined);
  const device = getDevice(options.device);
  const plans = Object.entries<OperandPlan>(options.operands ?? {});
  planning.options(layouts, ["a", "b", "out"]);
  for (const [name, flag] of Object.entries({ batched, aligned })) planning.oneOf(name, flag, BOOLEAN);
  const [m, n, k] = [0, 1, 2].map((i) => planning.number("each typical size", typical[i], { whole: true, min: 1 }));
  const layoutOf = (name: "a" | "b" | "out"): MemoryLayout =>
    planning.oneOf(`the layout of ${name}`, layouts[name] ?? "row-major", MEMORY_LAYOUTS);

  const side = aligned ? ALIGNMENT : ALIGNMENT + 1;
  const shapes = { row: [side], column: [side, 1], matrix: batched ? [3, side, side] : [side, side] };
  const matrixOf = (name: "a" | "b" | "out", of: DType<Element>): Tensor => {
    const example = exampleOf(of, shapes.matrix, aligned, device);
    return layoutOf(name) === "row-major" ? example : transposed(example);
  };
  const operandOf = (name: string, plan: OperandPlan): Tensor | number => {
    if (plan === "number") return 0;
    if (isPlainObject(plan) && isDType(plan.dtype) && Object.hasOwn(shapes, plan.shape)) {
      return exampleOf(plan.dtype, shapes[plan.shape], aligned && plan.shape !== "column", device);
    }
    return planning.fail("bad-option", `needs "number" or { dtype, shape } for the operand ${name}, not ${show(plan)}`);
  };
  const example = checkMatmul(planning, matrixOf("a", dtype), matrixOf("b", dtype), {
    epilogue,
    operands: epilogue && Object.fromEntries(plans.map(([name, plan]) => [name, operandOf(name, plan)])),
    out: matrixOf("out", options.outDType ?? resultDType(productDType(dtype), !epilogue)),
  });

  const machine = machineOf(device);
  const sums = sumsOf(dtype, k, epilogue ? undefined : (example.out as Tensor).dtype);
  const problem = { ...problemOf(example.a, example.b, example, sums), batch: 1, m, n, k, maySplit: false };
  const { setup } = chooseDense(machine, problem);
  function launchWith(call: MatmulCall, perform: Launch): void {
    // There is one kernel for all values of a number, so it is always a float.
    const pinned = Object.entries(call.operands).map(([name, x]) => [name, isTensor(x) ? x : floatFor(sums)(x)]);
    const operands = Object.fromEntries(pinned) as MatmulCall["operands"];
    inContext(machine, device, perform, (context) => launchTiled({ ...call, operands }, context, setup, sums));
  }

  let compiled: { executable: Executable; assumptions: Assumptions };
  launchWith(example, (kernel, grid, args, kernelSetup) => {
    const executable = launcherOf(kernel).select(args, settingsOf(kernelSetup), grid);
    compiled = { executable, assumptions: new Assumptions(signatureOf(args), executable) };
  });

  function checkOperands(check: Checks, given: Operands, shape: readonly number[]): Operands {
    const checked = plans.map(([name, plan]) => {
      const operand = given[name];
      const label = `the operand "${name}"`;
      if (operand === undefined) check.fail("missing-operand", `has no operand "${name}"`);
      checkAsPlanned(check, label, operand, example.operands[name], "row-major");
      if (plan === "number") return [name, operand] as const;
      const expected = { row: shape.slice(-1), column: [shape[shape.length - 2], 1], matrix: shape }[plan.shape];
      return [name, check.input(label, operand, { shape: expected })] as const;
    });
    return Object.fromEntries(checked);
  }

  return {
    run(a, b, runOptions = {}) {
      const check: Checker = new Checker("the matmul plan");
      const { operands = {}, out: given } = check.options(runOptions, ["out", "operands"]);
      check.options(operands, Object.keys(example.operands));
      checkAsPlanned(check, "a", a, example.a, layoutOf("a"));
      checkAsPlanned(check, "b", b, example.b, layoutOf("b"));
      const batch = batched ? [a.shape[0] === 1 ? b.shape[0] : a.shape[0]] : [];
      const rows = a.shape[batch.length];
      const columns = b.shape[batch.length + 1];
      const placement = { dtype: (example.out as Tensor).dtype, device };
      const isRowMajor = layoutOf("out") === "row-major";
      const fresh = (): Tensor => empty([...batch, ...(isRowMajor ? [rows, columns] : [columns, rows])], placement);
      const out = (given as Tensor | undefined) ?? (isRowMajor ? fresh() : transposed(fresh()));
      checkAsPlanned(check, "out", out, example.out, layoutOf("out"));
      const checked = epilogue && checkOperands(check, operands, out.shape);
      const call = checkMatmul(check, a, b, { epilogue, operands: checked, out });
      if (sumsOfCall(call) === i64 && sums !== i64) {
        warn("integer-wrap", `the plan sums in i32, which an inner axis of ${b.shape[batch.length]} may overflow`, {
          hint: "give planMatmul typical sizes with such an inner axis",
        });
      }
      launchWith(call, (_, grid, args) => {
        const { executable, assumptions } = compiled;
        const blocks = resolveGrid(grid, executable);
        const broken = blocks && assumptions.brokenBy(args);
        if (broken) check.fail("plan-mismatch", `cannot take these tensors: of its kernel, ${broken}`);
        if (blocks)
          submit(executable, executable.layout.slotsOf(args), blocks, checkStream(currentSettings().stream, device));
      });
      return out;
    },
  };
}
