/** Lowers accesses to the shared buffers that a kernel declares. */
import { bytesOf } from "../../../core/dtypes.js";
import { asLoad, declarationsIn, pieceOf, plainArguments, type Piece, type TensorTile } from "../../ir/gpu.js";
import { kernelError } from "../../diagnostics/index.js";
import { elementCount, type ArchOp } from "../../ir/tile.js";
import { singleBits } from "../../layout/bits.js";
import { Layout } from "../../layout/layout.js";
import { permutationMap, positionMask } from "../../layout/position.js";
import { swizzledLayout } from "../../layout/boxes.js";
import type { SharedLayout } from "../../layout/swizzle.js";
import type { Register } from "../../thread/ir.js";
import { planAccess } from "../access.js";
import type { SharedBuffer } from "../allocator.js";
import { emitAtomic } from "../atomic.js";
import { noteIndex } from "../checker-notes.js";
import type { Lowering } from "../context.js";
import { throughShared } from "../convert.js";
import { isWithin, placeTile, type Placement } from "../global.js";
import { writeShared } from "../shared.js";
import type { Address } from "../target.js";
import { RegisterTile, SharedTile } from "../tiles.js";

/** Gives every declared buffer its memory, before anything else can have used that. */
export function allocateDeclarations(context: Lowering): void {
  const declarations = [...declarationsIn(context.analysis.program.body)].map(([declaration, { span }]) => {
    const { space, swizzle, align = 0 } = declaration;
    return { declaration, span, alignment: Math.max(align, space === "mbarriers" ? 8 : swizzle ? 1024 : 128) };
  });
  for (const { declaration, span, alignment } of declarations.sort((a, b) => b.alignment - a.alignment)) {
    const { space, dtype, shape } = declaration;
    if (space !== "shared" && space !== "mbarriers") continue;
    const what = space === "shared" ? `a buffer of ${dtype}[${shape.join(", ")}]` : "mbarriers";
    context.declared.set(
      declaration,
      context.shared.allocate(what, elementCount(shape) * bytesOf(dtype), span, alignment),
    );
  }
}

const bufferOf = (context: Lowering, op: ArchOp, i = 0): SharedBuffer =>
  context.declared.get(pieceOf(op, i).piece.of) as SharedBuffer;

/** Which of its declaration's pieces an operation uses. */
export function pieceIndex(context: Lowering, op: ArchOp, i = 0): Register {
  const { piece, index } = pieceOf(op, i);
  const register = context.scalar(index);
  noteIndex(context, register, elementCount(piece.of.shape) / elementCount(piece.shape));
  return register;
}

export function pieceAddress(context: Lowering, op: ArchOp, i = 0): Address {
  const { b } = context;
  const { piece } = pieceOf(op, i);
  const { base, offset } = context.addressOf(bufferOf(context, op, i));
  const distance = b.map("mul", pieceIndex(context, op, i), elementCount(piece.shape) * bytesOf(piece.of.dtype));
  return distance.constant === undefined
    ? { base: b.map("add", base, distance), offset }
    : { base, offset: offset + Number(distance.constant) };
}

/** For extents that are powers of two. */
export function pieceLayout({ of: { dtype, swizzle }, shape }: Piece): SharedLayout {
  const elementBytes = bytesOf(dtype);
  const swizzled = swizzle && swizzledLayout({ shape, axis: shape.length - 1, elementBytes }, swizzle);
  return swizzled ?? { elementBytes, bases: singleBits(positionMask(shape)).map((bit) => bit * elementBytes) };
}

export function pieceTile(context: Lowering, op: ArchOp, i = 0): SharedTile {
  const { piece } = pieceOf(op, i);
  const tile = new SharedTile(piece.of.dtype, pieceLayout(piece), pieceAddress(context, op, i));
  return piece.transposed ? tile.permuted(permutationMap(piece.shape, [1, 0])) : tile;
}

/** Where the element at the operation's indices is. The last of them counts runs of `run` elements. */
function placeElement(context: Lowering, op: ArchOp, run = 1): Placement {
  const { b } = context;
  const { of, shape } = pieceOf(op).piece;
  const extents = shape.map((extent, axis) => (axis === shape.length - 1 ? extent / run : extent));
  const indices = plainArguments(op)
    .slice(0, shape.length)
    .map((index) => context.scalar(index));
  const position = b.map(
    "mul",
    indices.reduce((sum, index, axis) => b.map("add", b.map("mul", sum, extents[axis]), index), b.int(0)),
    run,
  );
  let distance = b.map("mul", position, bytesOf(of.dtype));
  if (of.swizzle) {
    const matrix = shape.slice(-2);
    const within = context.applyTo(
      b.map("and", position, positionMask(matrix)),
      pieceLayout({ of, shape: matrix }).bases,
    );
    distance = b.map("or", b.map("and", distance, -elementCount(matrix) * bytesOf(of.dtype)), within);
  }
  const { base, offset } = pieceAddress(context, op);
  const inside = b.all(indices.map((index, axis) => isWithin(context, index, b.int(extents[axis]))));
  return { address: { base: b.map("add", base, distance), offset }, inside };
}

export function lowerElementAccess(
  context: Lowering,
  op: ArchOp,
  name: "get" | "set" | "atomicAdd",
): Register | undefined {
  const { b } = context;
  const { uniform } = context.group;
  const { dtype } = pieceOf(op).piece.of;
  const { address, inside } = placeElement(context, op);
  const place = { space: "shared", offset: address.offset } as const;
  context.touch([bufferOf(context, op)], name !== "get");
  if (name === "get") return b.load(place, address.base, inside, [b.constant(dtype, 0)])[0];
  const [operands, isOwner] = [[context.scalar(op.args[op.args.length - 1])], context.isOwner(uniform)];
  if (name === "set") return void b.store(place, address.base, b.all([inside, isOwner]), operands);
  const access = {
    atomic: "add",
    dtype,
    space: "shared",
    address,
    operands,
    order: "relaxed",
    scope: "block",
  } as const;
  return fromOwner(context, op, emitAtomic(context, { ...access, inside: b.all([inside, isOwner]) }));
}

/** The operation's result as the group's first thread has it, in all its threads. */
export function fromOwner(context: Lowering, { results }: ArchOp, own: Register): Register {
  const { uniform } = context.group;
  if (context.isSingleThread || !context.analysis.isUsed(results[0])) return own;
  return throughShared(context, new RegisterTile(uniform, [own]), uniform, context.isOwner(uniform)).elements[0];
}

export function lowerTileAccess(context: Lowering, op: ArchOp, name: "load" | "store"): RegisterTile | undefined {
  const stored = name === "store" ? context.natural(op.args[1]) : undefined;
  context.touch([bufferOf(context, op)], name === "store");
  if (stored) return void writeShared(context, pieceTile(context, op), stored);
  return context.inLayout(pieceTile(context, op), context.layoutOf(op.results[0]));
}

/** A target with no asynchronous copies makes the copy at once. */
export function lowerCopy(context: Lowering, op: ArchOp, tile: TensorTile): void {
  const { b, target } = context;
  const [load, count] = [asLoad(op, tile), elementCount(tile.shape)];
  const { vector, reason } = planAccess(context.analysis, load);
  if (vector < count) {
    throw kernelError("misaligned-copy", `cpAsync() cannot copy ${count} elements at once: ${reason}`, op.span, {
      hint: "copy fewer",
    });
  }
  const from = placeTile(context, load, Layout.replicated(context.group, count - 1))(0);
  const to = placeElement(context, op, count);
  b.when(to.inside, () => {
    if (target.asyncCopies)
      return target.asyncCopies.copy(b, to.address, from.address, count * bytesOf(tile.dtype), from.inside);
    const zeros = Array<Register>(count).fill(b.constant(tile.dtype, 0));
    const elements = b.load({ space: "global", offset: from.address.offset }, from.address.base, from.inside, zeros);
    b.store({ space: "shared", offset: to.address.offset }, to.address.base, b.true, elements);
  });
}
