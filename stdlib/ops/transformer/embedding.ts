import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingDType } from "../../registry/result-types.js";
import { read, readExactly, writeRows } from "../shared/plain.js";
import { RowBlock, rowGrid, rowSetup } from "../shared/rows.js";
import { mergeAxes, range } from "../shared/views.js";

const embeddingKernel = kernel(
  (table: Tensor, ids: Tensor, out: Tensor, { ROWS = 1, WIDTH = 1024, WHOLE = true }) => {
    const rows = new RowBlock(out, ROWS, WIDTH, WHOLE);
    const chosen = rows.loadColumn(ids);
    rows.write(out, (piece) => t.cast(t.gather(table, [chosen, rows.columns(piece)]), out.dtype));
  },
  { name: "embedding" },
);

const embeddingOperator = defineOperator({
  name: "embedding",
  check(check, table: Tensor, ids: Tensor, options: { readonly out?: Tensor } = {}) {
    const { out } = check.options(options, ["out"]);
    const { shape, dtype } = check.input("table", table, { shape: ["entries", "width"] });
    check.input("ids", ids, { dtype: "integer" });
    return { table, ids, out: check.result("out", out, { shape: [...ids.shape, shape[1]], dtype }) };
  },
  reference({ table, ids, out }) {
    const tableAt = readExactly(table);
    const idAt = read(ids);
    const [entries, width] = table.shape;
    writeRows(out, (...index) => {
      const id = idAt(...index);
      return range(width).map((column) => (id >= 0 && id < entries ? tableAt(id, column) : 0));
    });
  },
  implementations: [
    {
      name: "gather",
      run(call, context) {
        const [out, ids] = mergeAxes([call.out, call.ids.unsqueeze(-1)], 1);
        context.launch(embeddingKernel, rowGrid(out), [call.table, ids, out], rowSetup(context, out, 4));
      },
    },
  ],
});

/** The rows of `table` that `ids` name, as [...ids.shape, width]. An id outside the table gives zeros. */
export const embedding = keepingDType(embeddingOperator);
