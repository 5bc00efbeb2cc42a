/** The product of dense matrices. */
import { elementCount } from "../../../compiler/ir/tile.js";
import type { bf16, DType, Element, f16, f32, f64 } from "../../../compiler/api/dtypes.js";
import { showList } from "../../../runtime/checks.js";
import type { Among, DTypesOf } from "../../../runtime/tensor/host-types.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import { broadcastShapes, type Checks } from "../../registry/checks.js";
import { defineOperator, type Operator } from "../../registry/operator.js";
import type { Asking, ResultRules, Unasked, Unnamed } from "../../registry/result-types.js";
import { read, sumOver } from "../shared/plain.js";
import { sumFor } from "../shared/precision.js";
import { lastSize } from "../shared/sizes.js";
import { withRankAtLeast } from "../shared/views.js";
import { checkFinish, finishPlainly, withViews } from "./epilogue.js";
import type { Epilogue, Finish, FinishOptions, Operands } from "./epilogue.js";
import { launchesOf, launchMatmul } from "./launch.js";
import { MAX_SPLITS } from "./split.js";
import { checkFactor, productDType } from "./tiling.js";

/** The options of `matmul` that do not depend on how many results it has. */
interface CommonOptions extends Pick<FinishOptions, "alpha" | "beta" | "c"> {
  /** How many blocks share the inner axis. By default it is split only where a small result would leave a GPU idle. */
  readonly splitK?: number;
  /**
   * Memory for the partial sums of `splitK`: contiguous, of the dtype of the sums, and `splitK` times the result's
   * size.
   */
  readonly workspace?: Tensor;
}

/** The options of `matmul`, where it has one result. */
export interface MatmulOptions<O extends Operands = Operands> extends CommonOptions {
  /**
   * A function that is applied to each element before it is stored. It is compiled into the kernel, so define it once.
   */
  readonly epilogue?: Epilogue<O, number | boolean>;
  /** What the epilogue gets by name: numbers, and tensors that broadcast to the result. */
  readonly operands?: O;
  /** The dtype of the result, if there is no `out`. */
  readonly dtype?: DType<Element>;
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor<Element>;
}

/** The options of `matmul`, where its epilogue returns several values by name. */
export interface MatmulOutputsOptions<O extends Operands, Name extends string> extends CommonOptions {
  /** Gives one element of each result from an element of the product. It is compiled into the kernel. */
  readonly epilogue: Epilogue<O, Readonly<Record<NoInfer<Name>, number | boolean>>>;
  /** What the epilogue gets by name: numbers, and tensors that broadcast to the result. */
  readonly operands?: O;
  /** For each name a tensor, or the dtype of a new one. */
  readonly out: Readonly<Record<Name, Tensor<Element> | DType<Element>>>;
}

/** The dtypes of a result, given its tensor or its dtype. */
type OutputOf<Given> = Given extends DType<infer U> | { readonly dtype: DType<infer U> } ? Among<DTypesOf<U>> : number;

/** The forms of `matmul`, which differ in what TypeScript knows about the result. */
export interface MatmulFunction {
  /** Multiplies tensors whose type names no dtype. The result holds floats or `i32`. */
  <T extends number, O extends Operands = Record<never, never>>(
    a: Tensor<T> & Unnamed<T>,
    b: Tensor,
    options?: MatmulOptions<O> & Unasked,
  ): Tensor<Among<ResultRules<DTypesOf<T>>["finishedProduct"]>>;
  /** Multiplies tensors whose type names no dtype, into the dtype that the options name. */
  <T extends number, U extends Element, O extends Operands = Record<never, never>>(
    a: Tensor<T> & Unnamed<T>,
    b: Tensor,
    options: MatmulOptions<O> & Asking<U>,
  ): Tensor<Among<DTypesOf<U>>>;
  /** Multiplies floats, and gives a result of their dtype. */
  <T extends f16 | bf16 | f32 | f64, O extends Operands = Record<never, never>>(
    a: Tensor<T>,
    b: Tensor,
    options?: MatmulOptions<O> & { readonly out?: Tensor<NoInfer<T>>; readonly dtype?: undefined },
  ): Tensor<T>;
  /** Multiplies bytes, fp8 or `tf32`, and gives a wider result. */
  <T extends number, O extends Operands = Record<never, never>>(
    a: Tensor<T>,
    b: Tensor,
    options?: MatmulOptions<O> & Unasked,
  ): Tensor<Among<ResultRules<DTypesOf<T>>["finishedProduct"]>>;
  /** Multiplies into the dtype that the options name. */
  <U extends Element, O extends Operands = Record<never, never>>(
    a: Tensor,
    b: Tensor,
    options: MatmulOptions<O> & Asking<U>,
  ): Tensor<Among<DTypesOf<U>>>;
  /** Multiplies any two tensors of one dtype, and gives one result. */
  <O extends Operands = Record<never, never>>(a: Tensor, b: Tensor, options?: MatmulOptions<O>): Tensor;
  /** Multiplies, and gives a tensor for each value that the epilogue returns by name. */
  <Name extends string, O extends Operands = Record<never, never>, Out = unknown>(
    a: Tensor,
    b: Tensor,
    options: MatmulOutputsOptions<O, Name> & { readonly out: Out },
  ): { [Each in Name]: Tensor<Each extends keyof Out ? OutputOf<Out[Each]> : number> };
}

/** A checked call of `matmul`, as an implementation gets it. */
export interface MatmulCall extends Finish {
  /** The left factor, as [...batch, m, k]. */
  readonly a: Tensor;
  /** The right factor, as [...batch, k, n]. */
  readonly b: Tensor;
  /** How many blocks are to share the inner axis, if the caller has said. */
  readonly splitK: number | undefined;
  /** The caller's memory for the partial sums, if any. */
  readonly workspace: Tensor | undefined;
}

/** The options of `matmul`, with one result or with several. */
export type AnyMatmulOptions = FinishOptions & CommonOptions;

const OPTION_NAMES = ["alpha", "beta", "c", "epilogue", "operands", "dtype", "out", "splitK", "workspace"] as const;

export function checkMatmul(check: Checks, a: Tensor, b: Tensor, options: AnyMatmulOptions = {}): MatmulCall {
  const { splitK, workspace } = check.options(options, OPTION_NAMES);
  checkFactor(check, "a", a, ["...", "k"]);
  check.input("b", b, { shape: ["...", "n"], dtype: a.dtype });
  const batch = broadcastShapes([a.shape.slice(0, -2), b.shape.slice(0, -2)]);
  if (!batch || lastSize(a) !== lastSize(b, Math.min(2, b.shape.length))) {
    check.fail("shape-mismatch", `cannot multiply ${showList(a.shape)} by ${showList(b.shape)}`);
  }
  // A vector has no axis of rows or of columns to give to the result.
  const shape = [...batch, ...a.shape.slice(-2, -1), ...(b.shape.length > 1 ? [lastSize(b)] : [])];
  const finish = checkFinish(check, options, shape, productDType(a.dtype));
  if (splitK !== undefined || workspace) check.number("splitK", splitK, { whole: true, min: 1, max: MAX_SPLITS });
  if (workspace === undefined) return { a, b, ...finish, splitK, workspace };

  const sums = sumFor(a.dtype);
  const needed = elementCount([splitK ?? 1, ...shape]);
  const fits = isTensor(workspace) && workspace.dtype === sums && workspace.isContiguous;
  if (!fits || elementCount(workspace.shape) < needed) {
    check.fail("bad-workspace", `needs a contiguous workspace of ${needed} ${sums.name}, but got ${String(workspace)}`);
  }
  const used = workspace.reshape([-1]).slice(0, 0, needed);
  return { a, b, ...finish, splitK, workspace: check.result("workspace", used, { shape: used.shape, dtype: sums }) };
}

/** A vector becomes a matrix of one row as `a`, and of one column as `b`. */
function withMatrices(call: MatmulCall): MatmulCall {
  const isRow = call.a.shape.length === 1;
  const isColumn = call.b.shape.length === 1;
  if (!isRow && !isColumn) return call;
  const withColumns = (x: Tensor): Tensor => (isColumn ? x.unsqueeze(-1) : x);
  const withRows = (x: Tensor): Tensor => (isRow ? withRankAtLeast(x, 1).unsqueeze(-2) : x);
  return { ...call, ...withViews(call, (x) => withRows(withColumns(x))), a: withRows(call.a), b: withColumns(call.b) };
}

/** The methods that `matmul` has as an operator, but for `reference`, which has the overloads of `matmul` itself. */
type Methods = Omit<Operator<[a: Tensor, b: Tensor, options?: AnyMatmulOptions], MatmulCall>, "reference">;

/**
 * `epilogue(alpha * a @ b + beta * c)`, for any strides. The axes before the last two are a batch, and broadcast. A
 * vector is one row as `a` and one column as `b`, and the result lacks that axis. The result has the dtype of the
 * operands; for fp8 and `tf32` it is `f32`, and for bytes `i32`.
 */
export const matmul = defineOperator({
  name: "matmul",
  check: checkMatmul,
  canonical: withMatrices,
  reference(call) {
    const a = read(call.a);
    const b = read(call.b);
    finishPlainly(call, sumFor(call.a.dtype), (...index) => {
      const batch = index.slice(0, -2);
      const [i, j] = index.slice(-2);
      return sumOver(lastSize(call.a), (k) => a(...batch, i, k) * b(...batch, k, j));
    });
  },
  implementations: [
    {
      name: "split-k",
      supports: (call, machine) => launchesOf(call, machine).splits > 1 || "the inner axis is not split",
      run: launchMatmul,
    },
    {
      name: "tiled",
      run(call, context) {
        const launches = launchesOf(call, context);
        (launches.splits > 1 ? launchesOf({ ...call, splitK: 1 }, context) : launches).launch(context);
      },
    },
  ],
}) as unknown as MatmulFunction & Methods & { readonly reference: MatmulFunction };
