import { f32, kernel, type Tensor, type f16 } from "tilec";
import * as t from "tilec/lang";

/** Walks the tiles in bands of `group` rows, column by column, so that blocks that run together share their loads. */
function groupedTile(index: number, rows: number, columns: number, group: number): [number, number] {
  const firstRow = Math.floor(index / (group * columns)) * group;
  const height = Math.min(rows - firstRow, group);
  const inBand = index % (group * columns);
  return [firstRow + (inBand % height), Math.floor(inBand / height)];
}

/** Launch one block for each of `device.properties.processors`: each takes tiles until there are none left. */
export const persistentMatmul = kernel(
  (a: Tensor<f16, 2>, b: Tensor<f16, 2>, c: Tensor<f16, 2>, { BM = 128, BN = 128, BK = 64, GROUP = 8 }) => {
    const [rows, columns] = [t.cdiv(c.shape[0], BM), t.cdiv(c.shape[1], BN)];
    for (let index = t.bid(0); index < rows * columns; index += t.numBlocks(0)) {
      const [i, j] = groupedTile(index, rows, columns, GROUP);
      let acc = t.zeros([BM, BN], f32);
      for (let k = 0; k < t.cdiv(a.shape[1], BK); k++) {
        acc = t.mma(t.load(a, [i, k], [BM, BK]), t.load(b, [k, j], [BK, BN]), acc);
      }
      t.store(c, [i, j], acc);
    }
  },
  { warps: 4, stages: 3 },
);
