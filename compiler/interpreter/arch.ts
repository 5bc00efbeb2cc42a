/** The meaning of the operations of `tilec/arch` that every vendor has. Warps have 32 lanes, and copies take no time. */
import type { Scalar } from "../../core/dtypes.js";
import { fromBits, toBits } from "../../core/scalars.js";
import { asLoad, pieceOf, plainArguments } from "../ir/gpu.js";
import { kernelError } from "../diagnostics/index.js";
import { elementCount, rowMajorStrides, type ArchOp, type Value } from "../ir/tile.js";
import { ELEMENT_OPS } from "../ir/elementwise/index.js";
import type { Task } from "./block.js";
import { generate, zeroBits, type Elements } from "./elements.js";
import type { Frame } from "./frame.js";
import { access } from "./memory.js";
import { permute } from "./shapes.js";

const WARP_SIZE = 32;

const numberIn = (frame: Frame, value: Value): number => Number(fromBits(value.dtype, frame.read(value)[0]));

/** The cells of the operation's declaration, and the first of its piece. */
function locate(frame: Frame, op: ArchOp): { cells: (Scalar | undefined)[]; first: number } {
  const { piece, index } = pieceOf(op);
  const [cells, first] = [frame.block.cellsOf(piece.of), numberIn(frame, index) * elementCount(piece.shape)];
  if (first >= 0 && first < cells.length) return { cells, first };
  throw kernelError(
    "out-of-bounds",
    `an index given to at() is outside the shape [${piece.of.shape.join(", ")}]`,
    op.span,
  );
}

function readCell(op: ArchOp, cell: Scalar | undefined): Scalar {
  if (cell !== undefined) return cell;
  throw kernelError("uninitialized-read", "this reads an element of a shared buffer that nothing has written", op.span);
}

/** The position in its piece that the operation's indices name, if that is inside. The last counts runs of `run`. */
function positionOf(frame: Frame, op: ArchOp, run = 1): number | undefined {
  const { shape } = pieceOf(op).piece;
  const indices = shape.map(
    (_, axis) => numberIn(frame, plainArguments(op)[axis]) * (axis === shape.length - 1 ? run : 1),
  );
  if (indices.some((index, axis) => index < 0 || index >= shape[axis])) return undefined;
  return rowMajorStrides(shape).reduce((sum, stride, axis) => sum + stride * indices[axis], 0);
}

function accessBuffer(frame: Frame, op: ArchOp): Elements[] {
  const { instruction } = op;
  const { of, shape, transposed } = pieceOf(op).piece;
  const { cells, first } = locate(frame, op);
  const write = (at: number, elements: Elements): void => elements.forEach((bits, i) => (cells[first + at + i] = bits));
  const last = frame.read(op.args[op.args.length - 1]);
  if (instruction.name === "load") {
    const tile = generate(elementCount(shape), (i) => readCell(op, cells[first + i]));
    return [transposed ? permute(tile, shape, [1, 0]) : tile];
  }
  if (instruction.name === "store") {
    write(0, transposed ? permute(last, shape.toReversed(), [1, 0]) : last);
    return [];
  }
  const at = positionOf(frame, op, instruction.name === "cpAsync" ? elementCount(instruction.tile.shape) : 1);
  if (at === undefined) return [[zeroBits(of.dtype)]];
  if (instruction.name === "cpAsync") {
    const load = asLoad(op, instruction.tile);
    const read = (value: Value): Elements => (value === load.padding ? [zeroBits(of.dtype)] : frame.read(value));
    write(at, access(load, frame.environment.memoryAt(frame.read(load.tensor.address)[0]), read)[0]);
    return [];
  }
  if (instruction.name === "set") write(at, last);
  const old = readCell(op, cells[first + at]);
  if (instruction.name === "atomicAdd") {
    const add = ELEMENT_OPS.add.meaning(of.dtype, of.dtype);
    write(at, [toBits(of.dtype, add(fromBits(of.dtype, old), fromBits(of.dtype, last[0])))]);
  }
  return [[old]];
}

function phaseIsOver(frame: Frame, op: ArchOp): boolean {
  const { cells, first } = locate(frame, op);
  const phase = Math.floor(Number(cells[first] ?? 0) / (pieceOf(op).piece.of.arrivals ?? 1));
  return phase % 2 !== numberIn(frame, op.args[1]);
}

export function* runArch(frame: Frame, op: ArchOp): Task<readonly Elements[]> {
  const { instruction } = op;
  const { block, thread } = frame;
  const [lane, warp, threads] = [thread % WARP_SIZE, Math.floor(thread / WARP_SIZE), elementCount(block.threads)];
  function* meet(name: string, count: number, member: number, gift?: Scalar): Task<ReadonlyMap<number, Scalar>> {
    const meeting = block.join(name, count, member, gift);
    while (meeting.size < count) yield op;
    return meeting;
  }
  const meetWarp = (gift?: Scalar): Task<ReadonlyMap<number, Scalar>> =>
    meet(`warp ${warp}`, Math.min(WARP_SIZE, threads - warp * WARP_SIZE), lane, gift);

  switch (instruction.name) {
    case "threadIdx":
      return [
        [
          Math.floor(thread / elementCount(block.threads.slice(0, instruction.axis))) %
            (block.threads[instruction.axis] ?? 1),
        ],
      ];
    case "laneIdx":
      return [[lane]];
    case "warpIdx":
      return [[warp]];
    case "warpSize":
      return [[WARP_SIZE]];
    case "electOne":
      return [[Number(lane === 0)]];
    case "shuffle": {
      const [[own], n] = [frame.read(op.args[0]), numberIn(frame, op.args[1])];
      const source = { lane: n & (WARP_SIZE - 1), xor: lane ^ (n & (WARP_SIZE - 1)), up: lane - n, down: lane + n }[
        instruction.mode
      ];
      return [[(yield* meetWarp(own)).get(source) ?? own]];
    }
    case "ballot": {
      const votes = yield* meetWarp(frame.read(op.args[0])[0]);
      return [[[...votes].reduce((bits, [voter, vote]) => bits | (BigInt(vote) << BigInt(voter)), 0n)]];
    }
    case "syncWarp":
      yield* meetWarp();
      return [];
    case "mbarrierInit":
    case "syncThreads":
      yield* meet("block", threads, thread);
      return [];
    case "namedBarrier":
      if (instruction.waits) yield* meet(`barrier ${instruction.id}`, instruction.threads, thread);
      else block.join(`barrier ${instruction.id}`, instruction.threads, thread);
      return [];
    case "roles":
      yield* block.runTogether(op.blocks.map((role) => frame.fork().run(role)));
      return [];
    case "get":
    case "set":
    case "atomicAdd":
    case "load":
    case "store":
    case "cpAsync":
      if (pieceOf(op).piece.of.space !== "shared") break;
      return accessBuffer(frame, op);
    case "mbarrierArrive": {
      if (instruction.expects || instruction.remote) break;
      const { cells, first } = locate(frame, op);
      cells[first] = Number(cells[first] ?? 0) + 1;
      block.advance();
      return [];
    }
    case "mbarrierWait":
      while (!phaseIsOver(frame, op)) yield op;
      block.advance();
      return [];
    case "mbarrierTryWait":
      // The caller may be polling, so the others get a turn.
      block.advance();
      yield op;
      return [[Number(phaseIsOver(frame, op))]];
    case "cpAsyncCommit":
    case "cpAsyncWait":
    case "waitForPrerequisites":
    case "launchDependents":
      return [];
    default:
  }
  throw kernelError(
    "unsupported-on-target",
    `ref cannot run this ${instruction.name}, which only NVIDIA has`,
    op.span,
    {
      hint: "run the kernel on sim:sm_90a or sim:sm_100a",
    },
  );
}
