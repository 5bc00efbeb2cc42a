/** The built-ins that start asynchronous work, and wait for it: copies, and the tensor cores of Hopper and Blackwell. */
import { bytesOf, isFloat } from "../../../../core/dtypes.js";
import { defineBuiltin } from "../define.js";
import { tiledAxes } from "../memory.js";
import { truth } from "../../evaluate/branch.js";
import type { Tracer } from "../../tracer.js";
import { badArgument, integerArgument, optionsArgument } from "../../values/arguments.js";
import { convert } from "../../values/convert.js";
import { shapeText, type Implementation, type Term } from "../../values/terms.js";
import { tensorArgument, type TensorView } from "../../values/view.js";
import type { Shape, Value } from "../../../ir/tile.js";
import type { Element } from "../../../api/dtypes.js";
import type { Tensor } from "../../../api/tensor.js";
import { emitArch, needsThreadKernel, wordArgument } from "./emit.js";
import type { TensorTile } from "../../../ir/gpu.js";
import { storageArgument, type Storage } from "./storage.js";
import type { Accumulator, Mbarrier, SharedBuffer } from "./types.js";

type Indices = readonly number[];

function tileOfTensor(
  t: Tracer,
  view: TensorView,
  index: Term,
  shape: Shape,
  buffer: Storage,
): { tile: TensorTile; args: Value[] } {
  const { slots, dtype, address } = view.reference;
  if (dtype !== buffer.piece.of.dtype || buffer.piece.transposed || shape.length !== view.rank) {
    const hint = "the two need one dtype and rank, and the buffer must not be transposed";
    t.fail("type-mismatch", `${t.callee}() cannot copy between ${view.describe()} and ${buffer.describe()}`, hint);
  }
  const axes = tiledAxes(t, view, index, shape, true);
  if (axes.some((axis) => axis.start))
    badArgument(t, "the tensor", "a view that is not sliced", view, "offset the index instead");
  return {
    tile: { slots, dtype, shape: axes.map(({ step }) => step), axes: view.axes },
    args: [address, ...axes.flatMap((axis) => [axis.index, axis.size, axis.stride])],
  };
}

const waiting =
  (name: "cpAsyncWait" | "tmaStoreWait" | "wgmmaWait"): Implementation =>
  (t, [pending]) =>
    emitArch(t, { name, pending: integerArgument(t, pending ?? 0, "the number left pending", 0) });

/**
 * Starts this thread's copy of `count` consecutive elements, which make 4, 8 or 16 bytes, into a shared buffer. Along
 * their last axes both indices count runs of that length. Outside the tensor it copies zeros.
 */
export const cpAsync = defineBuiltin<
  (x: Tensor<Element>, index: Indices, to: SharedBuffer<Element>, at: Indices, count: number) => void
>("cpAsync", 5, (t, [x, index, to, at, countTerm]) => {
  needsThreadKernel(t);
  const [view, buffer] = [tensorArgument(t, x), storageArgument(t, to, "the destination", "shared")];
  const count = integerArgument(t, countTerm, "the count", 1);
  if (![4, 8, 16].includes(count * bytesOf(view.dtype)) || (buffer.shape.at(-1) ?? 1) % count !== 0) {
    badArgument(t, "the count", "4, 8 or 16 bytes of elements, and divide the buffer's rows", count);
  }
  const shape = view.axes.map((_, axis) => (axis === view.rank - 1 ? count : 1));
  const { tile, args } = tileOfTensor(t, view, index, shape, buffer);
  return emitArch(t, { name: "cpAsync", tile, pieces: [buffer.piece] }, [
    buffer.index(t),
    ...buffer.indices(t, at),
    ...args,
  ]);
});

/** Closes a group of this thread's copies. */
export const cpAsyncCommit = defineBuiltin<() => void>("cpAsyncCommit", 0, (t) =>
  emitArch(t, { name: "cpAsyncCommit" }),
);

/** Waits until at most `pending` of this thread's groups are in flight. */
export const cpAsyncWait = defineBuiltin<(pending?: number) => void>("cpAsyncWait", 1, waiting("cpAsyncWait"));

/**
 * Starts a copy of the tile at `index`, which counts tiles of the buffer's shape. Its bytes count towards the mbarrier.
 * `multicast` has a bit for each block of the cluster whose buffer and mbarrier get them.
 */
export const tmaLoad = defineBuiltin<
  (
    x: Tensor<Element>,
    index: Indices,
    to: SharedBuffer<Element>,
    barrier: Mbarrier,
    options?: { readonly multicast?: number },
  ) => void
>("tmaLoad", 5, (t, [x, index, to, barrierTerm, options]) => {
  const buffer = storageArgument(t, to, "the destination", "shared").whole(t);
  const barrier = storageArgument(t, barrierTerm, "the barrier", "mbarriers").whole(t);
  const { multicast } = optionsArgument(t, options, ["multicast"]);
  const mask = multicast === undefined ? [] : [wordArgument(t, multicast, "`multicast`")];
  const { tile, args } = tileOfTensor(t, tensorArgument(t, x), index, buffer.shape, buffer);
  const instruction = {
    name: "tmaLoad",
    tile,
    multicast: mask.length > 0,
    pieces: [buffer.piece, barrier.piece],
  } as const;
  return emitArch(t, instruction, [buffer.index(t), barrier.index(t), ...mask, ...args]);
});

/** Starts a copy of the buffer to the tile at `index`. What was stored in it needs `fenceProxyAsync` first. */
export const tmaStore = defineBuiltin<(x: Tensor<Element>, index: Indices, from: SharedBuffer<Element>) => void>(
  "tmaStore",
  3,
  (t, [x, index, from]) => {
    const buffer = storageArgument(t, from, "the source", "shared").whole(t);
    const { tile, args } = tileOfTensor(t, tensorArgument(t, x), index, buffer.shape, buffer);
    const instruction = { name: "tmaStore", tile, multicast: false, pieces: [buffer.piece] } as const;
    return emitArch(t, instruction, [buffer.index(t), ...args], undefined, tile.slots);
  },
);

/** Waits until at most `pending` stores are in flight. The kernel must not end before all are done. */
export const tmaStoreWait = defineBuiltin<(pending?: number) => void>("tmaStoreWait", 1, waiting("tmaStoreWait"));

/** Makes earlier ordinary accesses to memory visible to TMA and the asynchronous tensor cores. */
export const fenceProxyAsync = defineBuiltin<() => void>("fenceProxyAsync", 0, (t) =>
  emitArch(t, { name: "fenceProxyAsync" }),
);

type Multiply = (
  a: SharedBuffer,
  b: SharedBuffer,
  accumulator: Accumulator,
  options?: { readonly accumulate?: boolean },
) => void;

const multiplying =
  (name: "wgmma" | "tcgen05Mma"): Implementation =>
  (t, [aTerm, bTerm, sumTerm, options]) => {
    const all = [
      storageArgument(t, aTerm, "the first input", "shared"),
      storageArgument(t, bTerm, "the second input", "shared"),
      storageArgument(t, sumTerm, "the accumulator", name === "wgmma" ? "registers" : "tensorMemory"),
    ].map((storage) => storage.whole(t));
    const [[m, k], [depth, n], [rows, columns]] = all.map(({ shape }) => shape);
    const [input, other, sum] = all.map(({ piece }) => piece.of.dtype);
    if (all.some(({ shape }) => shape.length !== 2) || k !== depth || m !== rows || n !== columns) {
      const [a, b, c] = all.map(({ shape }) => shapeText(shape));
      t.fail(
        "shape-mismatch",
        `${name}() cannot add ${a} times ${b} to ${c}`,
        "the shapes are [M, K], [K, N] and [M, N]",
      );
    }
    if (input !== other || sum !== (isFloat(input) ? "f32" : "i32")) {
      t.fail(
        "dtype-mismatch",
        `${name}() cannot add ${input} times ${other} to ${sum}`,
        "floats sum in f32, and integers in i32",
      );
    }
    const adds = convert(t, truth(t, optionsArgument(t, options, ["accumulate"]).accumulate ?? true), "bool");
    if (adds.shape.length > 0) badArgument(t, "`accumulate`", "a scalar", options);
    return emitArch(t, { name, pieces: all.map(({ piece }) => piece) }, [
      ...all.map((storage) => storage.index(t)),
      adds,
    ]);
  };

/** Hopper: starts `accumulator += a @ b` on swizzled buffers, or `=` if `accumulate` is false. It needs four warps. */
export const wgmma = defineBuiltin<Multiply>("wgmma", 4, multiplying("wgmma"));

/** Waits until at most `pending` calls of `wgmma` are in flight. */
export const wgmmaWait = defineBuiltin<(pending?: number) => void>("wgmmaWait", 1, waiting("wgmmaWait"));

/** Blackwell: the same into tensor memory. One warp is enough to start it. */
export const tcgen05Mma = defineBuiltin<Multiply>("tcgen05Mma", 4, multiplying("tcgen05Mma"));

/** Arrives at the mbarrier once all this role's calls of `tcgen05Mma` so far are done. */
export const tcgen05Commit = defineBuiltin<(barrier: Mbarrier) => void>("tcgen05Commit", 1, (t, [term]) => {
  const barrier = storageArgument(t, term, "the barrier", "mbarriers").whole(t);
  return emitArch(t, { name: "tcgen05Commit", pieces: [barrier.piece] }, [barrier.index(t)]);
});
