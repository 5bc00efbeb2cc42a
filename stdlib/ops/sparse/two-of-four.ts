/** Between dense matrices and the 2:4 format of `t.mmaSparse`. */
import { bf16, f16, f32, f64, f8e4m3, f8e5m2, i8, tf32, u16, u8 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { DEPTH_PER_METADATA, FIRST_TWO } from "../../../compiler/ir/sparsity.js";
import { TilecError } from "../../../core/errors.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { BOOLEAN, type Checks } from "../../registry/checks.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { ranking } from "../basics/ranking.js";
import { ownTile, tileCount } from "../shared/batches.js";
import { asRows, writingRows } from "../shared/flatten.js";
import { read, readRows, write, writeRows } from "../shared/plain.js";
import { lastSize } from "../shared/sizes.js";
import { range } from "../shared/views.js";

/** A matrix of [..., K] that keeps two of every four elements along K, as `t.mmaSparse` takes it. */
export interface CompressedMatrix {
  /** The elements that it keeps, as [..., K / 2]. */
  readonly values: Tensor;
  /** Their places, as `u16` of [..., K / 16]. */
  readonly metadata: Tensor;
}

/** The options of `compressSparse`. */
export interface CompressSparseOptions {
  /** Keeps the two largest magnitudes of each four elements. Without it, a third element that is not zero is an error. */
  readonly prune?: boolean;
  /** Tensors that take the `values` and the `metadata`, in place of new ones. */
  readonly out?: Partial<CompressedMatrix>;
}

const DTYPES = [f16, bf16, tf32, f32, f64, f8e4m3, f8e5m2, i8, u8];

const TOO_DENSE = "compressSparse needs at most two elements of each four to be other than zero, unless prune is set";

const compressKernel = kernel(
  (x: Tensor, values: Tensor, metadata: Tensor, { PRUNE = false, BM = 16, BN = 128 }) => {
    const index = ownTile(x, BM);
    const tile = t.load(x, index, [BM, BN]);
    if (!PRUNE) t.assert(t.sum(t.reshape(tile !== 0 ? 1 : 0, [BM, BN / 4, 4]), { axis: 2 }) <= 2, TOO_DENSE);
    const [kept, places] = t.compressSparse(tile);
    t.store(values, index, t.cast(kept, values.dtype));
    t.store(metadata, index, places);
  },
  { name: "compress_sparse" },
);

const expandKernel = kernel(
  (x: Tensor, values: Tensor, metadata: Tensor, { BM = 16, BN = 128 }) => {
    const index = ownTile(x, BM);
    const places = t.load(metadata, index, [BM, BN / DEPTH_PER_METADATA]);
    t.store(x, index, t.cast(t.expandSparse(t.load(values, index, [BM, BN / 2]), places), x.dtype));
  },
  { name: "expand_sparse" },
);

const TILING = { BM: 16, BN: 128 };
const SPACE = { cpu: { BN: [128, 512] }, gpu: { BM: [8, 16, 32], warps: [4, 8] } };

function checkDepth(check: Checks, name: string, x: Tensor, multiple: number): number {
  if (lastSize(x) % multiple === 0) return lastSize(x);
  const problem = `needs the last axis of ${name} to be a multiple of ${multiple}, but it is ${lastSize(x)}`;
  return check.fail("shape-mismatch", problem, "pad it with zeros");
}

/** The places in its row of each element that is kept. */
function keptOf(row: readonly number[], prune: boolean): number[] {
  return range(row.length / 4).flatMap((group) => {
    const magnitudes = row.slice(4 * group, 4 * group + 4).map(Math.abs);
    if (!prune && magnitudes.filter((x) => x !== 0).length > 2) throw new TilecError("assertion-failed", TOO_DENSE);
    const places = ranking(magnitudes, "descending").slice(0, 2);
    return places.sort().map((place) => 4 * group + place);
  });
}

const compressSparseOperator = defineOperator({
  name: "compressSparse",
  check(check, x: Tensor, options: CompressSparseOptions = {}) {
    const { prune = false, out = {} } = check.options(options, ["prune", "out"]);
    check.options(out, ["values", "metadata"]);
    const { shape, dtype } = check.input("x", x, { shape: ["...", "k"], dtype: DTYPES });
    const k = checkDepth(check, "x", x, DEPTH_PER_METADATA);
    const values = check.result("out.values", out.values, { shape: shape.with(-1, k / 2), dtype });
    const words = shape.with(-1, k / DEPTH_PER_METADATA);
    const metadata = check.result("out.metadata", out.metadata, { shape: words, dtype: u16 });
    check.input("out.metadata", metadata, { dtype: u16 });
    return { x, prune: check.oneOf("prune", prune, BOOLEAN), out: { values, metadata } };
  },
  reference({ x, prune, out }) {
    const rowAt = readRows(x);
    writeRows(out.values, (...index) => {
      const row = rowAt(...index);
      return keptOf(row, prune).map((k) => row[k]);
    });
    writeRows(out.metadata, (...index) => {
      const kept = keptOf(rowAt(...index), prune);
      const wordAt = (i: number): number =>
        kept.slice(8 * i, 8 * i + 8).reduceRight((word, k) => 4 * word + (k % 4), 0);
      return range(lastSize(out.metadata)).map(wordAt);
    });
  },
  implementations: [
    {
      name: "tiled",
      run({ prune, out, ...call }, context) {
        const x = asRows(context, call.x);
        const setup = { constants: { PRUNE: prune }, tiling: TILING, space: SPACE };
        writingRows(context, out.values, (values) =>
          writingRows(context, out.metadata, (metadata) =>
            context.launch(compressKernel, (tiles) => tileCount(x, tiles), [x, values, metadata], setup),
          ),
        );
      },
    },
  ],
});

/**
 * The 2:4 form of `x`, along its last axis, whose size is a multiple of 16. It fails if more than two of any four elements
 * are other than zero, unless `prune` is set.
 */
export const compressSparse = compressSparseOperator as WithResults<
  typeof compressSparseOperator,
  { values: "factor"; metadata: "metadata" }
>;

const expandSparseOperator = defineOperator({
  name: "expandSparse",
  check(check, matrix: CompressedMatrix, options: { readonly out?: Tensor } = {}) {
    const { out } = check.options(options, ["out"]);
    const values = check.input("values", matrix?.values, { shape: ["...", "k / 2"], dtype: DTYPES });
    const k = 2 * checkDepth(check, "values", values, DEPTH_PER_METADATA / 2);
    const words = values.shape.with(-1, k / DEPTH_PER_METADATA);
    return {
      values,
      metadata: check.input("metadata", matrix.metadata, { shape: words, dtype: u16 }),
      out: check.result("out", out, { shape: values.shape.with(-1, k), dtype: values.dtype }),
    };
  },
  reference({ values, metadata, out }) {
    const [valueAt, wordAt] = [values, metadata].map(read);
    write(out, (...index) => {
      const row = index.slice(0, -1);
      const k = index[row.length];
      const given = (wordAt(...row, k >> 4) >> (k & 12)) & 15;
      const field = (given & 3) < given >> 2 ? given : FIRST_TWO;
      const which = [field & 3, field >> 2].indexOf(k & 3);
      return which < 0 ? 0 : valueAt(...row, 2 * (k >> 2) + which);
    });
  },
  implementations: [
    {
      name: "tiled",
      run(call, context) {
        const [values, metadata] = [call.values, call.metadata].map((each) => asRows(context, each));
        const setup = { tiling: TILING, space: SPACE };
        writingRows(context, call.out, (x) =>
          context.launch(expandKernel, (tiles) => tileCount(x, tiles), [x, values, metadata], setup),
        );
      },
    },
  ],
});

/** The whole matrix, with zeros for the elements that it does not keep. */
export const expandSparse = expandSparseOperator as WithResults<typeof expandSparseOperator, "factor">;
