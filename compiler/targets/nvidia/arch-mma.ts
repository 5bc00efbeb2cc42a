/** Lowers the accumulators and the asynchronous `mma` of `tilec/arch`. */
import { declarationsIn, pieceOf, type Declaration } from "../../ir/gpu.js";
import { kernelError } from "../../diagnostics/index.js";
import { pieceIndex, pieceTile } from "../../gpu/arch/buffers.js";
import { refuseArch, type ArchResults } from "../../gpu/arch/index.js";
import { availableRegisters } from "../../gpu/block.js";
import type { Lowering } from "../../gpu/context.js";
import { elementCount, type ArchOp } from "../../ir/tile.js";
import type { Geometry, Layout } from "../../layout/layout.js";
import type { Register } from "../../thread/ir.js";
import { hasTensorMemory, hasWarpgroupMma, type Architecture } from "./architectures.js";
import { suitsGroups } from "./group-operands.js";
import { inElectedThread } from "./mbarrier.js";
import { findOperandMatrix, type OperandMatrix } from "./descriptors.js";
import {
  emitTcgen05Product,
  hasTcgen05Kind,
  TCGEN05_ROWS,
  tcgen05Columns,
  type PlacedMatrix,
} from "./tcgen05-product.js";
import { allocateTensorMemory, TENSOR_MEMORY_COLUMNS, TensorMemoryTile } from "./tensor-memory.js";
import { declareAccumulator, WarpgroupProduct, WGMMA_ROWS } from "./wgmma-product.js";

/** Where each accumulator is: the stem of its registers' names and who uses them, or its address in tensor memory. */
const named = new WeakMap<Declaration, { readonly stem: string; owner?: Lowering["group"] }>();
const origins = new WeakMap<Declaration, Register>();

const matrixOf = ({ dtype, shape }: Declaration): TensorMemoryTile =>
  new TensorMemoryTile(dtype, shape[shape.length - 2], shape[shape.length - 1]);

export function declareAccumulators(architecture: Architecture, context: Lowering): void {
  const { b } = context;
  const columns: [Declaration, number][] = [];
  let taken = 0;
  for (const [declaration, op] of declarationsIn(context.analysis.program.body)) {
    const { space, shape } = declaration;
    if (space === "registers") {
      if (!hasWarpgroupMma(architecture)) refuseArch(context, op, "wgmma");
      named.set(declaration, { stem: declareAccumulator(context, elementCount(shape) / 128) });
    } else if (space === "tensorMemory") {
      if (!hasTensorMemory(architecture)) refuseArch(context, op, "tensor memory");
      columns.push([declaration, taken]);
      taken += elementCount(shape) / TCGEN05_ROWS;
      if (taken <= TENSOR_MEMORY_COLUMNS) continue;
      const message = `the kernel needs ${taken} columns of tensor memory, and a block has ${TENSOR_MEMORY_COLUMNS}`;
      throw kernelError("tensor-memory", message, op.span, { hint: "use smaller or fewer accumulators" });
    }
  }
  if (taken === 0) return;
  const mailbox = context.addressOf(context.shared.allocate("the address of tensor memory", 4, b.span));
  const origin = allocateTensorMemory(context, taken, mailbox);
  for (const [declaration, first] of columns) origins.set(declaration, b.map("add", origin, first));
}

/** The layout in which these warps hold the accumulator that the operation loads or stores. */
export function accumulatorLayout(op: ArchOp, geometry: Geometry): Layout | undefined {
  const { name, pieces } = op.instruction;
  const of = name === "load" || name === "store" ? pieces?.[0].of : undefined;
  if (of?.space === "registers") return WarpgroupProduct.plan(geometry, of.shape[0], of.shape[1])?.accumulator;
  return of?.space === "tensorMemory" ? matrixOf(of).layoutFor(geometry) : undefined;
}

function refuseWarps({ group }: Lowering, op: ArchOp, { shape }: Declaration): never {
  throw kernelError(
    "wrong-warps",
    `${1 << group.warpBits} warps cannot hold an accumulator of shape [${shape.slice(-2).join(", ")}]`,
    op.span,
    {
      hint: "it takes four or more warps, each with at least 16 columns, and wgmma at most 128 elements a thread",
    },
  );
}

function inRegisters(context: Lowering, op: ArchOp, i: number): { product: WarpgroupProduct; stem: string } {
  const { of } = pieceOf(op, i).piece;
  const place = named.get(of) as NonNullable<ReturnType<typeof named.get>>;
  if ((place.owner ??= context.group) !== context.group) {
    throw kernelError("role-variable", "an accumulator of wgmma is in one role's registers", op.span, {
      hint: "declare one in each role",
    });
  }
  const widest = WarpgroupProduct.plan(context.group, of.shape[0], of.shape[1]) ?? refuseWarps(context, op, of);
  // If no instruction fits, `checkRegisters` refuses the kernel at its `wgmma`.
  return { product: widest.within(availableRegisters(context)) ?? widest, stem: place.stem };
}

function inTensorMemory(context: Lowering, op: ArchOp, i: number): PlacedMatrix {
  const { b } = context;
  const { piece } = pieceOf(op, i);
  const tile = matrixOf(piece.of);
  return {
    tile,
    origin: b.map("add", origins.get(piece.of) as Register, b.map("mul", pieceIndex(context, op, i), tile.columns)),
  };
}

export function lowerAccumulatorAccess(context: Lowering, op: ArchOp, isLoad: boolean): ArchResults {
  const { b } = context;
  const { of } = pieceOf(op).piece;
  const layout = accumulatorLayout(op, context.group) ?? refuseWarps(context, op, of);
  const stored = isLoad ? undefined : context.get(op.args[1], layout);
  if (of.space === "registers") {
    const { product, stem } = inRegisters(context, op, 0);
    if (stored) product.moveIn(b, stem, stored);
    return stored ? [] : [product.moveOut(b, stem, of.dtype)];
  }
  const { tile, origin } = inTensorMemory(context, op, 0);
  b.native("tcgen05.fence::after_thread_sync;", []);
  if (stored) tile.write(context, origin, stored);
  const results = stored ? [] : [tile.read(context, origin, layout)];
  b.native("tcgen05.fence::before_thread_sync;", []);
  return results;
}

export function lowerAsyncMma(architecture: Architecture, context: Lowering, op: ArchOp): void {
  const { b } = context;
  const [left, sum] = [pieceOf(op, 0).piece, pieceOf(op, 2).piece];
  const [input, k, n] = [left.of.dtype, left.shape[left.transposed ? 0 : 1], sum.shape[1]];
  const adds = context.scalar(op.args[3]);
  const operand = (i: number, extent: number): OperandMatrix => {
    const tile = pieceTile(context, op, i);
    const matrix =
      suitsGroups(input, k) &&
      hasTcgen05Kind(architecture, input) &&
      (i === 0 ? findOperandMatrix(tile, extent, k, 1) : findOperandMatrix(tile, extent, 1, n));
    if (matrix) return matrix;
    throw kernelError(
      "bad-operand",
      `${op.instruction.name}() cannot read its ${i === 0 ? "first" : "second"} input`,
      op.span,
      {
        hint: "use a swizzled buffer of f16, bf16, tf32, fp8 or 8-bit integers, with 32 bytes or more along K; only 16-bit rows may run along M or N",
      },
    );
  };
  context.touch(
    [0, 1].flatMap((i) => context.declared.get(pieceOf(op, i).piece.of) ?? []),
    false,
  );
  if (sum.of.space === "registers") {
    const { product, stem } = inRegisters(context, op, 2);
    const { ptx, args } = product.batch(
      context,
      { input, k, a: operand(0, WGMMA_ROWS), b: operand(1, product.columns), adds },
      stem,
      0,
    );
    return void b.native(ptx, args);
  }
  const work = {
    input,
    k,
    a: operand(0, TCGEN05_ROWS),
    b: operand(1, tcgen05Columns(n)),
    sums: inTensorMemory(context, op, 2),
    adds,
  };
  if (context.group.warpBits > 0) context.barrier();
  inElectedThread(context, () => {
    b.native("tcgen05.fence::after_thread_sync;", []);
    emitTcgen05Product(context, work);
  });
}
