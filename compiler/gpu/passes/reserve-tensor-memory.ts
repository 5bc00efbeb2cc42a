/**
 * Has the block take tensor memory when it starts, and give it back when it ends, if the kernel declares buffers there or
 * has products that use it:
 *
 *     ...; mma by tcgen05; ...
 *
 * becomes
 *
 *     initialise the mbarriers on which products complete; tcgen05Alloc; ...; mma; ...; tcgen05Dealloc
 *
 * It takes all the columns, until `allocateTensorMemory` finds how many it needs.
 */
import { isGpuOp, someOp, walk } from "../../ir/walk.js";
import { TENSOR_MEMORY_COLUMNS } from "../../layout/tensor-memory.js";
import { BlockBuilder } from "../block/builder.js";
import { productPlanOf, type BlockBuffer, type BlockProgram, type Completions } from "../block/ir.js";
import type { PassContext } from "./pass.js";

const ADDRESS_WORD: BlockBuffer = {
  space: "shared",
  dtype: "i32",
  shape: [],
  align: 4,
  name: "address",
  purpose: "the address of tensor memory",
};

function completionsIn({ body }: BlockProgram): Set<Completions> {
  const all = new Set<Completions>();
  walk(body, (op) => {
    const plan = op.kind === "mma" ? productPlanOf(op) : undefined;
    if (plan?.unit === "tcgen05") all.add(plan.completions);
  });
  return all;
}

function declare(b: BlockBuilder, { ready, barriers, count }: Completions): void {
  const all = ready ? [barriers, ready] : [barriers];
  for (const buffer of [...all, count]) b.gpu({ name: "allocate", buffer });
  b.gpu({ name: "store", piece: b.whole(count), value: b.int(0) });
  b.oneThread(() => all.forEach((each) => b.gpu({ name: "mbarrierInit", barrier: b.whole(each), meets: false })));
}

export function reserveTensorMemory(program: BlockProgram, { target }: PassContext): BlockProgram {
  if (!target.tensorMemory) return program;
  const all = completionsIn(program);
  const hasBuffers = someOp(program.body, (op) => isGpuOp(op, "allocate") && op.buffer.space === "tensorMemory");
  if (all.size === 0 && !hasBuffers) return program;

  const { ops } = program.body;
  const declarations = ops.findIndex((op) => !isGpuOp(op, "allocate"));
  const b = new BlockBuilder(program.span);
  const body = b.effects(() => {
    for (const op of ops.slice(0, declarations)) b.append(op);
    for (const completions of all) declare(b, completions);
    // The block meets in `tcgen05Alloc`.
    if (all.size > 0) b.gpu({ name: "fenceProxyAsync", sharedOnly: true });
    b.gpu({ name: "allocate", buffer: ADDRESS_WORD });
    b.gpu({ name: "tcgen05Alloc", piece: b.whole(ADDRESS_WORD), columns: TENSOR_MEMORY_COLUMNS });
    for (const op of ops.slice(declarations)) b.append(op);
    b.gpu({ name: "tcgen05Dealloc", columns: TENSOR_MEMORY_COLUMNS });
  });
  return { ...program, body };
}
