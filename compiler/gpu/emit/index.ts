/** Turns each operation of the block IR into what one thread does for it. The passes have left nothing to choose. */
import { internalError, unreachable } from "../../../core/errors.js";
import type { BackendOptions } from "../../artifact.js";
import type { MapOp, Op } from "../../ir/tile.js";
import { broadcastMask, permutationMap } from "../../layout/position.js";
import { scalar } from "../../thread/builder.js";
import type { ThreadProgram } from "../../thread/ir.js";
import { RegisterTile, type SharedTile } from "../../thread/tiles.js";
import { scratchPurposeOf } from "../block/exchanges.js";
import type { BlockOp, BlockProgram } from "../block/ir.js";
import type { GpuTarget } from "../target.js";
import { emitTileAtomic } from "./atomic.js";
import { emitCall } from "./calls.js";
import { emitFor, emitIf, emitWhile, renewThreadAfter } from "./control.js";
import { divideAll } from "./divide.js";
import { Emitter } from "./emitter.js";
import { emitGather, emitScatter } from "./gather.js";
import { emitLoad, emitStore } from "./global.js";
import { emitGpuOp } from "./gpu.js";
import { emitInlinePtx } from "./inline-ptx.js";
import { emitMma } from "./mma.js";
import { mapInPairs } from "./paired.js";
import { emitConcat, emitIota, emitSlice, emitTake } from "./rearrange.js";
import { emitReduce } from "./reduce.js";
import { emitScan } from "./scan.js";

type Tile = RegisterTile | SharedTile;

function emitMap(emitter: Emitter, op: MapOp): RegisterTile {
  const { fn, args, isFused } = op;
  const [result] = op.results;
  const tiles = args.map((arg) => emitter.tile(arg));
  if (fn === "div" && result.dtype === "f32" && emitter.target.sharesReciprocals && !emitter.program.options.fastMath) {
    return new RegisterTile(emitter.layoutOf(result), divideAll(emitter.b, tiles[0].elements, tiles[1].elements));
  }
  const paired = mapInPairs(emitter, op, tiles);
  if (paired) return new RegisterTile(emitter.layoutOf(result), paired);
  const elements = tiles[0].elements.map((_, i) =>
    emitter.b.mapTo(
      result.dtype,
      fn,
      tiles.map((tile) => tile.elements[i]),
    ),
  );
  if (isFused)
    elements.forEach((element, i) =>
      emitter.fusedProducts.set(
        element,
        tiles.map((tile) => tile.elements[i]),
      ),
    );
  return new RegisterTile(emitter.layoutOf(result), elements);
}

/** Gives the operation's results, unless it has set them. */
function emitOp(emitter: Emitter, op: Op): Tile | readonly Tile[] | void {
  const { b } = emitter;
  const [result] = op.results;
  switch (op.kind) {
    case "constant": {
      const layout = emitter.layoutOf(result);
      return new RegisterTile(layout, Array(layout.count).fill(b.constant(result.dtype, op.value)));
    }
    case "iota":
      return emitIota(emitter, op);
    case "grid": {
      const index = b.index(op.query === "blockIndex" ? "block" : "blockCount", op.axis);
      return emitter.setScalar(result, b.cast(index, result.dtype));
    }
    case "map":
      return emitMap(emitter, op);
    case "broadcast":
      return emitter.tile(op.source).repeated(emitter.layoutOf(result), broadcastMask(op.source.shape, result.shape));
    case "reshape":
    case "assume":
      return emitter.held(op.source);
    case "permute":
      return emitter.held(op.source).permuted(permutationMap(op.source.shape, op.order));
    case "slice":
      return emitSlice(emitter, op);
    case "concat":
      return emitConcat(emitter, op);
    case "take":
      return emitTake(emitter, op);
    case "reduce":
      return emitReduce(emitter, op);
    case "scan":
      return emitScan(emitter, op);
    case "mma":
      return emitMma(emitter, op);
    case "load":
      return emitLoad(emitter, op);
    case "store":
      return emitStore(emitter, op);
    case "gather":
      return emitGather(emitter, op);
    case "scatter":
      return emitScatter(emitter, op);
    case "atomic":
      return emitTileAtomic(emitter, op);
    case "inlinePtx":
      return emitInlinePtx(emitter, op);
    case "call":
      return emitCall(emitter, op);
    case "if":
      return emitIf(emitter, op, emitOps);
    case "for":
      return emitFor(emitter, op, emitOps);
    case "while":
      return emitWhile(emitter, op, emitOps);
    case "gpu":
      return emitGpuOp(emitter, op, emitOps);
    case "repack":
    case "dist":
    case "address":
    case "print":
    case "assert":
      throw internalError(`a ${op.kind} reached the block IR`);
    default:
      return unreachable(op);
  }
}

function emitOps(emitter: Emitter, ops: readonly BlockOp[]): void {
  const { group } = emitter;
  for (const op of ops) {
    const { scratch } = op;
    emitter.b.span = op.span;
    emitter.scratch = scratch;
    if (scratch) {
      const bytes = scratch.end - scratch.start;
      emitter.remark(() => ({ kind: "sharedBuffer", what: scratchPurposeOf(op), offset: scratch.start, bytes }));
    }
    const emitted = emitOp(emitter, op);
    if (Array.isArray(emitted)) emitted.forEach((tile, i) => emitter.set(op.results[i], tile));
    else if (emitted) emitter.set(op.results[0], emitted as Tile);
    if (op.kind === "for") renewThreadAfter(emitter, op);
  }
  emitter.group = group;
}

function bindParameters(emitter: Emitter): void {
  const { b, program } = emitter;
  for (const { value, source, divisor } of program.params) {
    const register = b.parameter(scalar(value.dtype === "bool" ? "u8" : value.dtype));
    if (divisor > 1) b.assumeDivisible(register, divisor);
    emitter.params.push({ register, parameter: { kind: "scalar", dtype: value.dtype, source } });
    emitter.setScalar(value, b.cast(register, value.dtype));
  }
}

/** The result still has its hazards, for barrier placement, and whatever turned out to be unused. */
export function emitThreadProgram(program: BlockProgram, target: GpuTarget, options: BackendOptions): ThreadProgram {
  const emitter = new Emitter(program, target, options);
  bindParameters(emitter);
  emitOps(emitter, program.body.ops);
  return {
    name: program.name.replace(/\W/gu, "_").replace(/^(?![A-Za-z])/, "k"),
    span: program.span,
    options: program.options,
    params: emitter.params,
    body: emitter.b.finish(),
    threads: program.threads,
    sharedBytes: program.sharedBytes ?? 0,
    distinct: [],
    registerLimit: program.registerLimit,
    prefersRegisters: program.multipliesMatrices,
  };
}
