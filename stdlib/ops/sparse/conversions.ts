/** Between dense and block-sparse matrices. */
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { launchMap } from "../shared/map.js";
import { readExactly, write } from "../shared/plain.js";
import { divisorUpTo } from "../shared/sizes.js";
import { checkPattern, checkSparse, readSparse, sampled, valuesShape } from "./pattern.js";
import type { BlockPattern, BlockSparseMatrix } from "./pattern.js";

/** The grid is [stored block, tile down it, tile across it]. */
const moveKernel = kernel(
  (dense: Tensor, values: Tensor, coordinates: Tensor, { SIDE = 32, TO_DENSE = false }) => {
    const block = values.select(0, t.bid(0));
    const inBlock = [t.bid(1), t.bid(2)];
    const inDense = inBlock.map((tile, axis) => t.load(coordinates, [axis, t.bid(0)], []) * t.numBlocks(1) + tile);
    if (TO_DENSE) t.store(dense, inDense, t.cast(t.load(block, inBlock, [SIDE, SIDE]), dense.dtype));
    else t.store(block, inBlock, t.cast(t.load(dense, inDense, [SIDE, SIDE]), block.dtype));
  },
  { name: "move_blocks" },
);

function launchMove(context: Context, dense: Tensor, { pattern, values }: BlockSparseMatrix, TO_DENSE: boolean): void {
  const SIDE = divisorUpTo(pattern.blockSize, 32);
  const grid = [pattern.count, pattern.blockSize / SIDE, pattern.blockSize / SIDE];
  context.launch(moveKernel, grid, [dense, values, pattern.coordinates], {
    constants: { SIDE, TO_DENSE },
    space: { gpu: { warps: [1, 2, 4] } },
  });
}

const toBlockSparseOperator = defineOperator({
  name: "toBlockSparse",
  check(check, x: Tensor, pattern: BlockPattern, options: { readonly out?: Tensor } = {}) {
    const { out } = check.options(options, ["out"]);
    const { dtype } = check.input("x", x, { shape: checkPattern(check, "pattern", pattern).shape });
    return { x, out: { pattern, values: check.result("out", out, { shape: valuesShape(pattern), dtype }) } };
  },
  reference: ({ x, out }) => write(out.values, sampled(out.pattern, readExactly(x))),
  implementations: [{ name: "tiled", run: ({ x, out }, context) => launchMove(context, x, out, false) }],
});

/** The blocks of `x` that the pattern has. `out` takes their values. */
export const toBlockSparse = toBlockSparseOperator as WithResults<typeof toBlockSparseOperator, { values: "same" }>;

const zero = (): number => 0;

const toDenseOperator = defineOperator({
  name: "toDense",
  check(check, matrix: BlockSparseMatrix, options: { readonly out?: Tensor } = {}) {
    const { out } = check.options(options, ["out"]);
    const x = checkSparse(check, "x", matrix);
    return { x, out: check.result("out", out, { shape: x.pattern.shape, dtype: x.values.dtype }) };
  },
  reference({ x, out }) {
    const at = readSparse(x);
    write(out, (i, j) => at(i, j) ?? 0);
  },
  implementations: [
    {
      name: "tiled",
      run({ x, out }, context) {
        launchMap(context, zero, [], [out]);
        launchMove(context, out, x, true);
      },
    },
  ],
});

/** The whole matrix, with zeros where no block is stored. */
export const toDense = toDenseOperator as WithResults<typeof toDenseOperator, "same">;
