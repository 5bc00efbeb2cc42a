/**
 * Gives columns of tensor memory to the buffers that the kernel declares and to those of its products. The block takes
 * them all when it starts, and gives them back when it ends:
 *
 *     ...; mma by tcgen05; ...
 *
 * becomes
 *
 *     allocate sum; initialise the mbarriers on which products complete; tcgen05Alloc; ...; mma; ...; tcgen05Dealloc
 */
import { kernelError } from "../../diagnostics/index.js";
import { isGpuOp, walk } from "../../ir/walk.js";
import { columnsOf, MIN_ALLOCATION, TENSOR_MEMORY_COLUMNS } from "../../layout/tensor-memory.js";
import { BlockBuilder } from "../block/builder.js";
import { productPlanOf, type BlockBuffer, type BlockOp, type BlockProgram, type Completions } from "../block/ir.js";
import type { PassContext } from "./pass.js";

const ADDRESS_WORD: BlockBuffer = {
  space: "shared",
  dtype: "i32",
  shape: [],
  align: 4,
  name: "address",
  purpose: "the address of tensor memory",
};

/** A buffer of the compiler's takes whole units of allocation. */
export function columnsTakenBy(buffer: BlockBuffer): number {
  if (buffer.space !== "tensorMemory") return 0;
  return buffer.purpose ? Math.ceil(columnsOf(buffer) / MIN_ALLOCATION) * MIN_ALLOCATION : columnsOf(buffer);
}

/** Declares what the products on tensor memory need. */
function declareForProducts(b: BlockBuilder, program: BlockProgram): void {
  const all = new Set<Completions>();
  walk(program.body, (op) => {
    const plan = op.kind === "mma" ? productPlanOf(op) : undefined;
    if (plan?.unit !== "tcgen05") return;
    b.gpu({ name: "allocate", buffer: plan.sum });
    if (plan.left) b.gpu({ name: "allocate", buffer: plan.left });
    all.add(plan.completions);
  });
  for (const { barriers, count } of all) {
    b.gpu({ name: "allocate", buffer: barriers });
    b.gpu({ name: "allocate", buffer: count });
    b.gpu({ name: "store", piece: b.whole(count), value: b.int(0) });
    b.oneThread(() => b.gpu({ name: "mbarrierInit", barrier: b.whole(barriers), meets: false }));
  }
  // The block meets in `tcgen05Alloc`, which follows.
  if (all.size > 0) b.gpu({ name: "fenceProxyAsync", sharedOnly: true });
}

export function reserveTensorMemory(program: BlockProgram, { target }: PassContext): BlockProgram {
  if (!target.tensorMemory) return program;
  const { ops } = program.body;
  const declared = ops.filter((op) => isGpuOp(op, "allocate"));
  const b = new BlockBuilder(program.span);
  declareForProducts(b, program);

  let taken = 0;
  const start = [...declared, ...b.ops].map((op): BlockOp => {
    if (!isGpuOp(op, "allocate") || op.buffer.space !== "tensorMemory") return op;
    const offset = taken;
    taken += columnsTakenBy(op.buffer);
    if (taken <= TENSOR_MEMORY_COLUMNS) return { ...op, offset };
    const message = `the kernel needs ${taken} columns of tensor memory, and a block has ${TENSOR_MEMORY_COLUMNS}`;
    throw kernelError("tensor-memory", message, op.span, { hint: "use smaller or fewer accumulators" });
  });
  if (taken === 0) return program;

  const columns = Math.max(MIN_ALLOCATION, 2 ** Math.ceil(Math.log2(taken)));
  const body = b.effects(() => {
    start.forEach((op) => b.append(op));
    b.gpu({ name: "allocate", buffer: ADDRESS_WORD });
    b.gpu({ name: "tcgen05Alloc", piece: b.whole(ADDRESS_WORD), columns });
    ops.slice(declared.length).forEach((op) => b.append(op));
    b.gpu({ name: "tcgen05Dealloc", columns });
  });
  return { ...program, body };
}
