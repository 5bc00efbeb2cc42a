/** Emits accesses to single elements of shared buffers. */
import { bytesOf } from "../../../core/dtypes.js";
import type { GetOp, Piece, UpdateOp } from "../../ir/gpu.js";
import { elementCount, type Value } from "../../ir/tile.js";
import { positionMask } from "../../layout/position.js";
import type { Register } from "../../thread/ir.js";
import { applyLinear } from "../../thread/linear.js";
import { RegisterTile } from "../../thread/tiles.js";
import { pieceLayout } from "../block/ir.js";
import { emitAtomic } from "./atomic.js";
import { throughShared } from "./convert.js";
import type { Emitter } from "./emitter.js";
import { isWithin, type Placement } from "./global.js";
import { pieceAddress } from "./pieces.js";

/** Where the element at these indices is. The last of them counts runs of `run` elements. */
export function placeElement(emitter: Emitter, piece: Piece, at: readonly Value[], run = 1): Placement {
  const { b } = emitter;
  const { buffer, shape } = piece;
  const extents = shape.map((extent, axis) => (axis === shape.length - 1 ? extent / run : extent));
  const indices = at.map((index) => emitter.scalar(index));
  const position = b.map(
    "mul",
    indices.reduce((sum, index, axis) => b.map("add", b.map("mul", sum, extents[axis]), index), b.int(0)),
    run,
  );
  let distance = b.map("mul", position, bytesOf(buffer.dtype));
  if (buffer.swizzle) {
    const matrix = shape.slice(-2);
    const within = applyLinear(
      b,
      b.map("and", position, positionMask(matrix)),
      pieceLayout({ buffer, shape: matrix }).bases,
    );
    distance = b.map("or", b.map("and", distance, -elementCount(matrix) * bytesOf(buffer.dtype)), within);
  }
  const { base, offset } = pieceAddress(emitter, piece);
  const inside = b.all(indices.map((index, axis) => isWithin(emitter, index, b.int(extents[axis]))));
  return { address: { base: b.map("add", base, distance), offset }, inside };
}

/** The group's first thread has this value. If the operation has scratch memory, the others need it too. */
export function fromOwner(emitter: Emitter, own: Register): Register {
  const { uniform } = emitter;
  if (!emitter.scratch) return own;
  return throughShared(emitter, new RegisterTile(uniform, [own]), uniform, emitter.isOwner(uniform)).elements[0];
}

export function emitElementAccess(emitter: Emitter, op: GetOp | UpdateOp): Register | undefined {
  const { b } = emitter;
  const { dtype } = op.piece.buffer;
  const { address, inside } = placeElement(emitter, op.piece, op.at);
  const place = { space: "shared", offset: address.offset } as const;
  if (op.name === "get") return b.load(place, address.base, inside, [b.constant(dtype, 0)])[0];
  const operands = [emitter.scalar(op.value)];
  const writes = b.all([inside, emitter.isOwner(emitter.uniform)]);
  if (op.name === "set") return void b.store(place, address.base, writes, operands);
  const access = { atomic: "add", space: "shared", order: "relaxed", scope: "block" } as const;
  return fromOwner(emitter, emitAtomic(emitter, { ...access, dtype, address, inside: writes, operands }));
}
