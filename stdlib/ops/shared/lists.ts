/**
 * The frame of element-wise operators on lists of tensors, such as an optimiser's. An entry is the tensors at one
 * position of the lists, which share a shape. Many entries go in one launch, and their shapes do not decide the kernel.
 */
import { ALIGNMENT } from "../../../compiler/signature.js";
import { bytesOf } from "../../../core/dtypes.js";
import { assumingOnly, type Assumed } from "../../../runtime/launch/arguments.js";
import { mayShareElements, repeatsElements } from "../../../runtime/tensor/overlap.js";
import { READ_ONLY_HINT } from "../../../runtime/tensor/storage.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { viewOf } from "../../../runtime/tensor/view.js";
import * as t from "../../lang.js";
import type { Checks } from "../../registry/checks.js";
import { coordinatesOf } from "./batches.js";
import { sumOver } from "./plain.js";
import { mergeAxes, range, restrided, withRankAtLeast } from "./views.js";

/** A tensor of each list, or `undefined` for a list that has none at this position. The first is always there. */
export type Entry = readonly [Tensor, ...(Tensor | undefined)[]];

/** The lists that one launch takes, in the order of an entry's tensors. */
export type Lists = readonly [Tensor[], ...(Tensor[] | undefined)[]];

/** A block takes this many tiles in turn, since finding its tensors among the lists costs about as much as a tile. */
const TILES_PER_BLOCK = 4;

/** In a kernel: the same elements of each tensor of an entry. */
export interface ListTile {
  load(x: Tensor): number;
  store(x: Tensor, tile: number): void;
}

/** In a kernel: this block's tiles of `BLOCK` elements, all of one entry, in a grid of `listBlocks(like, BLOCK)`. */
export class ListBlock {
  /** That of the entry in the lists. */
  readonly position: number;
  private readonly firstTile: number;
  private readonly like: Tensor;

  constructor(
    like: Tensor[],
    private readonly BLOCK: number,
  ) {
    let position = 0;
    let start = 0;
    let passed = 0;
    for (const x of like.slice(0, -1)) {
      passed += t.cdiv(x.size, BLOCK * TILES_PER_BLOCK);
      if (passed <= t.bid(0)) [position, start] = [position + 1, passed];
    }
    this.position = position;
    this.firstTile = (t.bid(0) - start) * TILES_PER_BLOCK;
    this.like = like[position];
  }

  forEachTile(visit: (tile: ListTile) => void): void {
    const { BLOCK, firstTile, like } = this;
    for (let i = firstTile; i < Math.min(firstTile + TILES_PER_BLOCK, t.cdiv(like.size, BLOCK)); i++) {
      if (like.shape.length === 1) {
        visit({ load: (x) => t.load(x, [i], [BLOCK]), store: (x, tile) => t.store(x, [i], tile) });
      } else {
        const indices = coordinatesOf(i * BLOCK + t.arange(BLOCK), like.shape);
        visit({ load: (x) => t.gather(x, indices), store: (x, tile) => t.scatter(x, indices, tile) });
      }
    }
  }
}

export const listBlocks = (like: readonly Tensor[], elements: number): number =>
  sumOver(like.length, (i) => t.cdiv(like[i].size, elements * TILES_PER_BLOCK));

/** Six lists of this many vectors fit in the 4 KiB of a GPU kernel's parameters, and so do six of `STRIDED`. */
const VECTORS_PER_LAUNCH = 32;
const STRIDED = { perLaunch: 4, rank: 4 };

/** A shorter vector is not worth cutting into an aligned part and a rest. */
const LEAST_CUT = 4096;

interface Part {
  readonly views: Entry;
  readonly assumed: Assumed;
}

const mapped = (entry: Entry, view: (x: Tensor) => Tensor): Entry => entry.map((x) => x && view(x)) as unknown as Entry;

/** With as few axes as the strides allow, in the order in which the first tensor has them in memory. */
function flattened(entry: Entry): Entry {
  const [{ size, strides }] = entry;
  if (entry.every((x) => !x || x.isContiguous)) return mapped(entry, (x) => restrided(x, [size], [1]));
  const order = range(strides.length).sort((a, b) => strides[b] - strides[a]);
  return mergeAxes(mapped(entry, (x) => x.permute(order)));
}

/** The entry as aligned vectors, as any vectors or as strided views, each of which has one kernel for its dtypes. */
function partsOf(entry: Entry): Part[] {
  const views = flattened(entry);
  const tensors = views.filter((x) => x !== undefined);
  if (!tensors.every(({ strides }) => strides.length === 1 && strides[0] === 1)) {
    return [{ views: mapped(views, (x) => withRankAtLeast(x, STRIDED.rank)), assumed: "nothing" }];
  }
  const { size } = views[0];
  const rest = size % (ALIGNMENT / Math.min(...tensors.map(({ dtype }) => bytesOf(dtype.name))));
  const isAligned = tensors.every((x) => viewOf(x).start % ALIGNMENT === 0);
  if (isAligned && rest === 0) return [{ views, assumed: "all" }];
  if (!isAligned || size < LEAST_CUT) return [{ views, assumed: "unit strides" }];
  return [
    { views: mapped(views, (x) => x.slice(0, 0, size - rest)), assumed: "all" },
    { views: mapped(views, (x) => x.slice(0, size - rest)), assumed: "unit strides" },
  ];
}

/** The lists of one launch, filled up to `length` with empty tensors, since their length is compiled in. */
function listsOf(parts: readonly Part[], length: number): Lists {
  const [{ views, assumed }] = parts;
  const loosened = (x: Tensor): Tensor =>
    assumed === "all" ? x : (assumingOnly(viewOf(x), assumed) as unknown as Tensor);
  const lists = views.map((first, list) => {
    if (!first) return undefined;
    const filler = loosened(first.slice(0, 0, 0));
    return range(length).map((i) => (i < parts.length ? loosened(parts[i].views[list] as Tensor) : filler));
  });
  return lists as unknown as Lists;
}

/** Deals the entries out to launches. Those of one launch have the same dtypes. */
export function launchesOf(entries: readonly Entry[]): Lists[] {
  const byKernel = new Map<string, Part[]>();
  for (const part of entries.filter(([first]) => first.size > 0).flatMap(partsOf)) {
    const key = [part.assumed, part.views[0].shape.length, ...part.views.map((x) => x?.dtype.name)].join();
    const parts = byKernel.get(key) ?? [];
    parts.push(part);
    byKernel.set(key, parts);
  }
  return [...byKernel.values()].flatMap((parts) => {
    const length = parts[0].assumed === "nothing" ? STRIDED.perLaunch : VECTORS_PER_LAUNCH;
    return range(t.cdiv(parts.length, length)).map((i) => listsOf(parts.slice(i * length, (i + 1) * length), length));
  });
}

/** A tensor of a call that works in place. */
export interface Access {
  readonly name: string;
  readonly tensor: Tensor;
  readonly isWritten: boolean;
}

/**
 * Checks what `check.result` would for each tensor that is written. That compares every pair, which takes too long
 * for the thousands of tensors of a model, so this sorts them by address and compares only those that meet.
 */
export function checkUpdates(check: Checks, accesses: readonly Access[]): void {
  const occupied = accesses.filter(({ tensor }) => tensor.size > 0);
  let open: Access[] = [];
  for (const access of occupied.toSorted((a, b) => viewOf(a.tensor).start - viewOf(b.tensor).start)) {
    const { name, tensor, isWritten } = access;
    if (isWritten && tensor.isReadOnly) {
      check.fail("read-only", `cannot write to ${name}, which is read-only`, READ_ONLY_HINT);
    }
    if (isWritten && repeatsElements(tensor)) {
      check.fail("overlapping-output", `cannot write to ${name}, which is a broadcast view`);
    }
    open = open.filter((other) => viewOf(other.tensor).overlaps(viewOf(tensor)));
    const clash = open.find((other) => (isWritten || other.isWritten) && mayShareElements(tensor, other.tensor));
    if (clash) {
      const [written, other] = isWritten ? [name, clash.name] : [clash.name, name];
      check.fail("overlapping-output", `cannot write to ${written}, which overlaps ${other}`, "list a tensor once");
    }
    open.push(access);
  }
  // The registry learns from a result that the call has work to do, and that it works in place.
  const first = occupied.find(({ isWritten }) => isWritten);
  if (!first) return;
  const { name, tensor } = first;
  check.result(name, tensor, { shape: tensor.shape, dtype: tensor.dtype, inPlace: [tensor] });
}
